"""Read a sum of levels, such as `(a + b)/2 - c`, into a weight for each level. It is parsed, never evaluated.

    sum     = [sign] product {sign product}
    product = [number "*"] (level | "(" sum ")") ["/" number]

A number is thus a multiplier only before `*` or after `/`, and anywhere else it is a level.
"""

import re

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError, listing
from transposable_core.metadata.labels import find_level

_NUMBER = r"(\d+\.?\d*|\.\d+)"
_MULTIPLIER = re.compile(rf"{_NUMBER}\s*(?:/\s*{_NUMBER}\s*)?\*")
_DIVISOR = re.compile(rf"/\s*{_NUMBER}")
_SIGN = re.compile(r"[+-]")
_OPEN = re.compile(r"\(")
_CLOSE = re.compile(r"\)")
_ENDS_LEVEL = re.compile(r"\s*(?:[-+/)]|$)")
_OTHER_WORD = re.compile(r"[^-+*/()]+")
# Thirds may be typed as 0.333, so the weights need add up to zero only this closely, relative to the largest.
_ROUNDING = 0.002


def level_weights(text: str, levels: list[str], name: str) -> Array:
    """One weight for each of the `levels` of the column `name`. The weights add up to zero."""
    reader = _Reader(text, levels, name)
    weights = reader.sum()
    if reader.rest:
        raise reader.refusal(f"{reader.rest!r} was not expected")
    largest = np.abs(weights).max()
    if largest == 0 or abs(weights.sum()) > _ROUNDING * largest:
        raise InputError(
            f"The contrast {text!r} of {name!r} is no comparison, as its weights add up to {weights.sum():g}"
            f"{' and are all zero' if largest == 0 else ''}. It must be (column, level, reference level), "
            "or a sum of levels in balance, such as '(a + b)/2 - c'."
        )
    # What rounding left over would otherwise test a share of the features' mean.
    used = weights != 0
    return weights - used * weights.sum() / used.sum()


def describe_sum(weights: Array, levels: list[str]) -> str:
    """The sum in words: '0.5 × a + 0.5 × b minus c'."""
    sides = []
    for sign in (1, -1):
        sizes = {level: sign * weight for level, weight in zip(levels, weights, strict=True) if sign * weight > 0}
        side = " + ".join(level if np.isclose(size, 1) else f"{size:.3g} × {level}" for level, size in sizes.items())
        sides.append(f"({side})" if len(sizes) > 1 else side)
    return " minus ".join(sides)


class _Reader:
    """A recursive-descent parser. `rest` is the text that it has not read yet."""

    def __init__(self, text: str, levels: list[str], name: str) -> None:
        self.text = text
        self.levels = levels
        self.name = name
        self.rest = text.strip()

    def sum(self) -> Array:
        # A level such as -1 starts with a sign of its own.
        sign = None if self._spelling() else self._take(_SIGN)
        total = np.zeros(len(self.levels))
        while True:
            total += self._product() * (-1 if sign and sign[0] == "-" else 1)
            sign = self._take(_SIGN)
            if sign is None:
                return total

    def refusal(self, reason: str) -> InputError:
        return InputError(
            f"Cannot read the contrast {self.text!r}: {reason}. Write it like '(a + b)/2 - c' or '2*a - b - c', "
            f"with the levels of {self.name!r}: {listing(self.levels, most=20)}."
        )

    def _product(self) -> Array:
        factor = 1.0
        if not self._spelling() and (multiplier := self._take(_MULTIPLIER)):
            factor = float(multiplier[1]) / self._divisor(multiplier[2] or "1")
        weights = self._operand()
        if divisor := self._take(_DIVISOR):
            factor /= self._divisor(divisor[1])
        return factor * weights

    def _operand(self) -> Array:
        if spelling := self._spelling():
            self.rest = self.rest.removeprefix(spelling).lstrip()
            level = spelling if spelling in self.levels else spelling[1:-1]
        elif self._take(_OPEN):
            weights = self.sum()
            if not self._take(_CLOSE):
                raise self.refusal("a bracket is not closed")
            return weights
        elif word := self._take(_OTHER_WORD):
            level = find_level(word[0].strip("` "), self.levels, self.name)
        else:
            raise self.refusal("a level is missing")
        return np.array([float(each == level) for each in self.levels])

    def _spelling(self) -> str | None:
        """The longest level, plain or in backticks, with which the rest starts. So a level may hold any mark."""
        spellings = [*self.levels, *(f"`{level}`" for level in self.levels)]
        fitting = [each for each in spellings if self.rest.startswith(each) and _ENDS_LEVEL.match(self.rest, len(each))]
        # In 1/2*a the 1 is part of the multiplier, even where a level has that name.
        if multiplier := _MULTIPLIER.match(self.rest):
            fitting = [each for each in fitting if len(each) >= multiplier.end()]
        return max(fitting, key=len, default=None)

    def _divisor(self, number: str) -> float:
        if float(number) == 0:
            raise self.refusal("it divides by zero")
        return float(number)

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        match = pattern.match(self.rest)
        if match:
            self.rest = self.rest[match.end() :].lstrip()
        return match
