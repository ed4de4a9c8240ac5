"""Parse a file that R saved, and expand its compactly stored (ALTREP) vectors as R does.

`rdata` does the parsing. Its own expansions cut descending sequences short and misspell numbers
and NA that were turned into text, so those are replaced here.
"""

import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from rdata.parser import CharFlags, RObject, RObjectInfo, RObjectType, parse_data
from rdata.parser._parser import BYTECODE_SPECIAL_SET
from rdata.parser._xdr import ParserXDR

from transposable_core.errors import InputError
from transposable_core.io.formats.r_values import RValue

_Expanded: TypeAlias = tuple[RObjectInfo, Any]

_START = re.compile(rb"(RDX[23]\n)?X\n")  # R's usual binary format, in an .rda or an .rds
# Codes of R's serialization format, from "R Internals".
_PACKAGE = 248
_BASE_NAMESPACE = 250
_UNBOUND_VALUE = 252
_TYPE_BITS = 0xFF
_HAS_ATTRIBUTES = 1 << 9

_DIGITS = 15  # the significant digits of R's as.character
_NA_PAYLOAD = 1954  # R's NA is the NaN that has this number in its lower 32 bits


def parse_r(data: bytes) -> RValue:
    """The object in an `.rds`, or the pairlist of those in an `.rda`."""
    expansions = _Expansions(
        {
            b"compact_intseq": partial(_sequence, RObjectType.INT, np.int32),
            b"compact_realseq": partial(_sequence, RObjectType.REAL, np.float64),
            b"deferred_string": _deferred_strings,
        }
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the file's extension
        try:
            return RValue.of(_parsed(data, expansions))
        except (RecursionError, NotImplementedError) as error:
            if not _START.match(data):
                raise
            raise InputError(
                f"it holds more than can be parsed ({error}). In R, save the data alone with saveRDS()."
            ) from error


def _parsed(data: bytes, expansions: "_Expansions") -> RObject:
    start = _START.match(data)
    if start is None:  # R's text format, or no R file at all
        return parse_data(data, altrep_constructor_dict=expansions).object
    parser = _Parser(memoryview(data)[start.end() :], expand_altrep=True, altrep_constructor_dict=expansions)
    top = parser.parse_all().object
    parser.check_complete()
    return top


class _Parser(ParserXDR):
    """Passes over the types that `rdata` stops at. Fitted models and functions in a workspace hold them."""

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        if info_int is not None and RObjectType(info_int) in BYTECODE_SPECIAL_SET:
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        start = self.file.tell()
        flags = int.from_bytes(self.file.read(4))
        kind = flags & _TYPE_BITS
        if kind == RObjectType.RAW.value:
            self.file.seek(self.parse_int(), io.SEEK_CUR)
            attributes = self.parse_R_object(reference_list) if flags & _HAS_ATTRIBUTES else None
            return RObject(_info(RObjectType.RAW), None, attributes)
        if kind in (_BASE_NAMESPACE, _UNBOUND_VALUE):
            return RObject(_info(RObjectType.NILVALUE), None, None)
        if kind == _PACKAGE:
            self.parse_int()  # always zero
            names = self._parse_vector_value(reference_list)
            reference_list.append(RObject(_info(RObjectType.NAMESPACE), names, None))
            return reference_list[-1]
        self.file.seek(start)
        # A function within compiled code starts afresh, with its own table of repeated parts.
        return super().parse_R_object(reference_list)


class _Expansions(dict[bytes, Callable[[RObject], _Expanded]]):
    """How to expand each class of compact vector, by the name that R stores."""

    def __missing__(self, name: bytes) -> Callable[[RObject], _Expanded]:
        if name.startswith(b"wrap_"):
            return lambda state: _as_stored(state.value[0])
        if name.startswith(b"arrow::"):  # the arrow package stores the plain vector
            return _as_stored
        raise InputError(
            f"it holds a vector in a package's own form, {name.decode(errors='replace')!r}. "
            "In R, save it again with version = 2."
        )


def _info(kind: RObjectType, flags: int = 0) -> RObjectInfo:
    return RObjectInfo(type=kind, object=False, attributes=False, tag=False, gp=flags, reference=0)


def _as_stored(vector: RObject) -> _Expanded:
    return _info(vector.info.type), vector.value


def _sequence(kind: RObjectType, dtype: type, state: RObject) -> _Expanded:
    """A sequence such as `8:1`, which R stores as its length, its start and a step of 1 or -1."""
    length, start, step = state.value
    return _info(kind), (start + step * np.arange(int(length))).astype(dtype)


def _deferred_strings(state: RObject) -> _Expanded:
    """The result of `as.character(numbers)`, which R stores as the numbers and its option `scipen`."""
    numbers, scipen = state.value
    if numbers.info.type is RObjectType.INT:
        texts = [None if number is None else str(number) for number in numbers.value.tolist()]
    else:
        is_na = np.isnan(numbers.value) & (numbers.value.view(np.uint64).astype(np.uint32) == _NA_PAYLOAD)
        cells = zip(numbers.value.tolist(), is_na, strict=True)
        texts = [None if missing else _as_character(number, int(scipen.value[0])) for number, missing in cells]
    info = _info(RObjectType.CHAR, CharFlags.ASCII)
    return _info(RObjectType.STR), [RObject(info, None if text is None else text.encode(), None) for text in texts]


def _as_character(number: float, scipen: int) -> str:
    """A double as R spells it: in fixed notation, unless that is more than `scipen` characters longer."""
    if not np.isfinite(number):
        return {"nan": "NaN", "inf": "Inf", "-inf": "-Inf"}[str(number)]
    if number == 0:
        return "0"
    mantissa, exponent = f"{number:.{_DIGITS - 1}e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    scientific = f"{mantissa}e{exponent}"
    decimals = len(mantissa.partition(".")[2]) - int(exponent)
    fixed = f"{number:.{max(decimals, 0)}f}"
    return fixed if len(fixed) <= len(scientific) + scipen else scientific
