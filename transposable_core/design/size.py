"""Refuse an oversized design from its formula, before the terms or the matrix are expanded."""

import ast
import math
from collections.abc import Iterable
from typing import Any

from transposable_core.errors import InputError

_MAX_TERMS = 2_000
# formulaic expands (a + b + c) ** k by listing every ordered product, of which most are repeats.
_MAX_PRODUCTS = 1_000_000
_MAX_COEFFICIENTS = 5_000
_MAX_CELLS = 500_000_000
# Nested factors expand to many empty or redundant columns, which are dropped later. This leaves room for them.
_MAX_COEFFICIENTS_PER_SAMPLE = 20

_CURVES = ("bs", "cc", "cr", "cs", "poly")
_ADVICE = "Join columns with + where their interaction is not needed, and use no column that tells all samples apart."


def check_term_count(tree: Any, formula: str) -> int:
    """An upper bound on the terms of formulaic's syntax tree. A formula with too many is refused."""
    if not hasattr(tree, "operator"):
        return 1
    counts = [check_term_count(branch, formula) for branch in tree.args]
    symbol = tree.operator.symbol
    if symbol == "*":
        count = sum(counts) + math.prod(counts)
    elif symbol == ":":
        count = math.prod(counts)
    elif symbol in ("**", "^"):
        count = _terms_of_power(counts[0], str(tree.args[1]))
    else:
        count = sum(counts)
    if count > _MAX_TERMS:
        raise InputError(f"The design {formula!r} expands to more than {_MAX_TERMS:,} terms. {_ADVICE}")
    return count


def _terms_of_power(n_terms: int, exponent: str) -> int:
    """The terms of (a + b + ...) ** k, which are the interactions of up to k of them."""
    if not exponent.isdecimal():
        # The parser refuses this exponent with its own message.
        return n_terms
    order = int(exponent)
    if order * math.log(max(n_terms, 2)) > math.log(_MAX_PRODUCTS):
        return _MAX_PRODUCTS
    return sum(math.comb(n_terms, size) for size in range(1, order + 1))


def curve_width(expression: str) -> int:
    """The columns that a spline or polynomial asks for, as far as its text tells; 1 for other code."""
    widths = [1]
    for node in ast.walk(ast.parse(expression, mode="eval")):
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in _CURVES:
            sizes = [*node.args[1:2], *(each.value for each in node.keywords if each.arg in ("df", "degree"))]
            widths += [size.value for size in sizes if isinstance(size, ast.Constant) and isinstance(size.value, int)]
    return max(widths)


def check_coefficient_count(widths: Iterable[Iterable[int]], n_samples: int, formula: str) -> None:
    """Refuse a design that is too wide. `widths` has, for each term, the columns or levels of its factors."""
    terms = [list(term) for term in widths]
    # A term adds one column for each combination of levels other than the first, and spans all combinations.
    added = sum(math.prod(max(width - 1, 1) for width in term) for term in terms)
    spanned = max((math.prod(term) for term in terms), default=0)
    count = max(added, spanned)
    limit = min(_MAX_COEFFICIENTS, _MAX_CELLS // n_samples, _MAX_COEFFICIENTS_PER_SAMPLE * n_samples)
    if count > limit:
        raise InputError(
            f"The design {formula!r} has at least {count:,} coefficients for {n_samples:,} samples, "
            f"which is too many to fit. {_ADVICE}"
        )
