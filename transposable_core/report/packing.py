"""Data as small blocks of text inside the page, which `script/blocks.js` opens when they are needed."""

from __future__ import annotations

import base64
import json
import zlib
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array

Block: TypeAlias = dict[str, Any]
"""What stands for a block in the page's data: its number, and how to read it."""

# These make a mantissa and an exponent positive, so that they fit in 16 bits each.
_MANTISSA_BIAS = 20_000
_EXPONENT_BIAS = 500
_EXPONENT_OF_INFINITY = 400
# Smaller numbers are kept as zero, so that every power of ten that is needed is a normal float.
_SMALLEST = 1e-300
_FASTEST = 1


class Packer:
    """Collects the blocks of one page. Equal ones are kept once."""

    def __init__(self) -> None:
        self._numbers: dict[bytes, int] = {}
        self.texts: list[str] = []

    def json(self, value: Any) -> Block:
        """Plain data, which may hold other blocks."""
        text = json.dumps(value, separators=(",", ":"), allow_nan=False)
        return {"block": self._add(text.encode(), _FASTEST, zlib.Z_DEFAULT_STRATEGY), "kind": "json"}

    def strings(self, values: pd.Series, longest: int | None = None) -> Block:
        """A column as text, cut to a length if one is given. A missing value is blank."""
        return self.json(values.astype("string").fillna("").str[:longest].tolist())

    def integers(self, values: Array, *, compress: bool = True) -> Block:
        """Whole numbers below 2³². All their first bytes come before the second ones, since like bytes pack better."""
        width = max(1, -(-int(np.max(values, initial=0)).bit_length() // 8))
        planes = np.ascontiguousarray(values, dtype="<u4").reshape(-1, 1).view(np.uint8)[:, :width].T
        number = self._add(planes.tobytes(), _FASTEST if compress else 0, zlib.Z_RLE)
        return {"block": number, "kind": "integers", "width": width}

    def masks(self, masks: Array) -> Block:
        """Up to eight rows of booleans, as a bit each."""
        return self.integers(np.packbits(masks, axis=0, bitorder="little")[0])

    def numbers(self, values: Any, digits: int = 3) -> Block:
        """Numbers of any size, to at most four significant digits. NaN and infinity stay what they are."""
        values = np.asarray(values, dtype=float).ravel()
        is_present = ~np.isnan(values)
        mantissas, exponents = _decimal(values[is_present], digits)
        codes = (exponents + _EXPONENT_BIAS) * 2**16 + mantissas + _MANTISSA_BIAS
        # Many columns lack the same untested features, and so share one mask.
        present = None if is_present.all() else self.integers(is_present)
        return {**self.integers(codes), "kind": "numbers", "present": present}

    def matrix(self, values: Array) -> dict[str, Block]:
        """Features by samples, in 16 bits that span each feature's own values. Zero stands for a missing one."""
        values = np.where(np.isfinite(values), values, np.nan)
        low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        centres = _rounded(np.nan_to_num(low / 2 + high / 2), 4)
        # Rounding to two digits takes at most a twentieth off.
        reaches = _rounded(1.06 * np.nan_to_num(np.maximum(high - centres, centres - low)), 2)
        values -= centres[:, None]
        values /= np.where(reaches > 0, reaches, 1)[:, None]
        values *= 2**15 - 1
        values += 2**15 + 0.5
        # Noise does not compress, and trying would take longer than the rest of the page.
        codes = self.integers(np.fmax(values, 0, out=values), compress=False)
        return {"codes": codes, "centres": self.numbers(centres, 4), "reaches": self.numbers(reaches, 2)}

    def _add(self, content: bytes, level: int, strategy: int) -> int:
        if content not in self._numbers:
            self._numbers[content] = len(self.texts)
            deflater = zlib.compressobj(level, strategy=strategy)
            self.texts.append(base64.b64encode(deflater.compress(content) + deflater.flush()).decode())
        return self._numbers[content]


def listed(values: Any) -> list[float | None]:
    """A few numbers as JSON holds them, which is without NaN or infinity."""
    numbers = np.asarray(values, dtype=float)
    return np.where(np.isfinite(numbers), numbers, None).tolist()  # type: ignore[call-overload]


def _decimal(values: Array, digits: int) -> tuple[Array, Array]:
    """Whole mantissas of that many digits, and the powers of ten to multiply them by."""
    is_infinite = np.isinf(values)
    is_plain = ~is_infinite & (np.abs(values) >= _SMALLEST)
    exponents = np.where(is_plain, np.floor(np.log10(np.where(is_plain, np.abs(values), 1))) - (digits - 1), 0)
    mantissas = np.where(is_infinite, np.sign(values), np.rint(values / 10.0**exponents))
    return mantissas, np.where(is_infinite, _EXPONENT_OF_INFINITY, exponents)


def _rounded(values: Array, digits: int) -> Array:
    """Finite numbers as the page will read them."""
    mantissas, exponents = _decimal(values, digits)
    return mantissas * 10.0**exponents
