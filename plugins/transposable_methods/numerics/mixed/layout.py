"""The columns of a mixed model, and each feature's sums of squares and products with them.

A feature has the covariance σ²V, with V = W⁻¹ + Σ Z(I ⊗ Γ)Zᵀ summed over the random terms. W holds the weights, and
is zero in a missing cell. The likelihood needs nothing of the samples but their weighted sums of products.

One grouping, with all the terms that are nested in it, gives a small block for each of its levels. Those are the
*inner* effects, and their cost is linear in the samples. The other terms, the fixed effects and the feature's own
values are the *outer* columns, which make one dense matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from transposable_core import Array, InputError, RandomTerm
from transposable_methods.numerics.blocks import membership
from transposable_methods.numerics.rows import dense_rows, row_dots

# The work on one feature may hold this many numbers (800 MB), and that on a chunk of them aims at this many.
_MOST_NUMBERS = 100_000_000
_CHUNK_NUMBERS = 1_500_000
# An iteration keeps about this many arrays for each variance parameter.
_ARRAYS_PER_PARAMETER = 4
# The observed samples say nothing of a direction that keeps less than this share of its information.
_LOST = 1e-10
_Rows = TypeVar("_Rows")


@dataclass(frozen=True, eq=False)
class Products:
    """The sums of some features. Each array has the features first.

    Attributes:
        inner: ZᵀWZ of the inner effects, a square for each level.
        cross: Their products with the outer columns, levels by effects by columns.
        outer: The outer columns' products with one another.
        lost: The projection on the fixed effects that only missing cells would inform.
        df: The number of values less the number of fixed effects that they inform.
        shift: The coefficients of a first fit, which was taken from the values so that no digits are lost in the sums.
    """

    inner: Array
    cross: Array
    outer: Array
    lost: Array
    df: Array
    shift: Array


def some_of(arrays: _Rows, rows: Array) -> _Rows:
    """A dataclass of arrays with the features first, for some of those features."""
    return type(arrays)(*(getattr(arrays, field.name)[rows] for field in fields(arrays)))  # type: ignore[arg-type]


def joined(parts: Sequence[_Rows]) -> _Rows:
    """Several such dataclasses as one."""
    names = [field.name for field in fields(parts[0])]  # type: ignore[arg-type]
    return type(parts[0])(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


class Layout:
    """Where each effect lies, for an orthonormal basis of the fixed effects and some random terms.

    The parameters are the entries of each term's Γ on and below its diagonal. The term's columns are first made
    orthonormal, so that neither a slope's units nor its origin play a part in the fit.

    Attributes:
        units: For each parameter, the symmetric matrix E of ones and zeros that places it among the terms' Γ, which
            lie along one diagonal.
        inner_units: The same among the inner effects of a level.
        outer_units: The same among the outer columns.
        places: Each term's place on that diagonal.
        codings: For each term, the matrix that its columns were multiplied by.
        fixed: The place of the fixed effects among the outer columns. The feature's values come after them.
    """

    def __init__(self, basis: Array, terms: Sequence[RandomTerm]) -> None:
        self.basis = basis
        self.terms = terms
        widths = [term.matrix.shape[1] for term in terms]
        self.places = [slice(stop - width, stop) for width, stop in zip(widths, np.cumsum(widths), strict=True)]
        self.codings = [_orthonormal_coding(term) for term in terms]
        entries = [(t, *entry) for t, width in enumerate(widths) for entry in zip(*np.tril_indices(width), strict=True)]
        self.term_of_parameter = np.array([t for t, _, _ in entries], dtype=int)
        self.units = np.zeros((len(entries), sum(widths), sum(widths)))
        for unit, (t, row, column) in zip(self.units, entries, strict=True):
            block = unit[self.places[t], self.places[t]]
            block[row, column] = block[column, row] = 1

        groupings = [term.levels for term in terms]
        blocks = min(groupings, key=self._numbers_per_feature)
        numbers = self._numbers_per_feature(blocks)
        if numbers > _MOST_NUMBERS:
            sizes = ", ".join(f"{term} has {term.levels.max() + 1:,} levels" for term in terms)
            raise InputError(
                f"The mixed model is too large for memory: {sizes}, and one feature would take {8e-9 * numbers:,.1f} "
                "GB. Leave out a term that is crossed with the others, or analyse fewer samples."
            )
        self.chunk_size = max(1, _CHUNK_NUMBERS // numbers)

        within = [_levels_within(term.levels, blocks) for term in terms]
        self._inner, self.inner_units = self._columns({t: own for t, own in enumerate(within) if own is not None})
        random, units = self._columns({t: terms[t].levels for t, own in enumerate(within) if own is None})
        self.fixed = slice(random.shape[1], random.shape[1] + basis.shape[1])
        self._outer = np.hstack([random, basis])
        self.outer_units = np.pad(units, [(0, 0), *2 * [(0, basis.shape[1] + 1)]])
        by_block = membership(blocks).T.tocsr()
        # Zᵀ, with a row for each inner effect of each level.
        self._effects = sparse.vstack([by_block * column for column in self._inner.T])
        self._unweighted = self._of_design(np.ones((1, len(basis))))

    def products(self, data: Any, weights: Array | None) -> Products:
        """The sums of a few features, with NaN for a missing cell. Each one's weights are given a mean of one."""
        values = dense_rows(data)
        seen = ~np.isnan(values)
        n_seen = seen.sum(axis=1)
        is_plain = weights is None and seen.all()
        if not is_plain:
            values = np.where(seen, values, np.nansum(values, axis=1, keepdims=True) / np.maximum(n_seen, 1)[:, None])
        shift = values @ self.basis
        weighted = values = values - shift @ self.basis.T
        inner, cross, outer, lost = self._unweighted
        if not is_plain:
            precisions = np.where(seen, 1.0 if weights is None else weights, 0.0)
            precisions *= (n_seen / np.where(n_seen, precisions.sum(axis=1), 1))[:, None]
            weighted = precisions * values
            inner, cross, outer, lost = self._of_design(precisions)

        def for_each(shared: Array) -> Array:
            return np.broadcast_to(shared, (len(values), *shared.shape[1:])).copy()

        inner, cross, outer, lost = map(for_each, (inner, cross, outer, lost))
        cross[..., -1] = (self._effects @ weighted.T).reshape(inner.shape[2], inner.shape[1], len(values)).T
        outer[:, -1, :-1] = outer[:, :-1, -1] = weighted @ self._outer
        outer[:, -1, -1] = row_dots(weighted, values)
        df = n_seen - self.basis.shape[1] + np.rint(np.trace(lost, axis1=1, axis2=2))
        return Products(inner, cross, outer, lost, df, shift)

    @property
    def unit_roots(self) -> Array:
        """The θ at which every Γ is the identity."""
        return self.parameters_of(np.eye(self.units.shape[1]))

    def loadings(self, roots: Array) -> Array:
        """Z(I ⊗ √Γ), samples by all random effects, for one θ. Without weights, V is I plus its outer product."""
        columns, units = self._columns({t: term.levels for t, term in enumerate(self.terms)})
        return columns @ np.tensordot(roots, units, 1)

    def among_terms(self, parameters: Array) -> Array:
        """Σ θE: features by parameters become each feature's symmetric matrix, with a block for each term."""
        return np.tensordot(parameters, self.units, 1)

    def parameters_of(self, matrices: Array) -> Array:
        """Undo `among_terms`."""
        return np.tensordot(matrices, self.units, ([-2, -1], [1, 2])) / self.units.sum(axis=(1, 2))

    def with_eigenvalues(self, parameters: Array, function: Callable[[Array], Array]) -> Array:
        """Apply a function to the eigenvalues of each term's matrix."""
        if len(self.units) == len(self.terms):
            return function(parameters)
        values, vectors = np.linalg.eigh(self.among_terms(parameters))
        return self.parameters_of((vectors * function(values)[..., None, :]) @ vectors.mT)

    def _of_design(self, precisions: Array) -> tuple[Array, Array, Array, Array]:
        """The first fields of `Products` under each row of weights, with zeros in the place of the values."""
        n_rows, n_samples = precisions.shape
        size, width = self._inner.shape[1], self._outer.shape[1]
        weighted = precisions.T[:, :, None] * np.hstack([self._inner, self._outer])[:, None, :]
        sums = (self._effects @ weighted.reshape(n_samples, -1)).reshape(size, -1, n_rows, size + width)
        sums = sums.transpose(2, 1, 0, 3)
        outer = np.zeros((n_rows, width + 1, width + 1))
        outer[:, :-1, :-1] = np.tensordot(weighted[:, :, size:], self._outer, (0, 0))
        lost = np.zeros_like(outer[:, self.fixed, self.fixed])
        if (incomplete := (precisions == 0).any(axis=1)).any():
            information, directions = np.linalg.eigh(outer[incomplete][:, self.fixed, self.fixed])
            lost[incomplete] = (directions * (information < _LOST)[:, None, :]) @ directions.mT
        return sums[..., :size], np.pad(sums[..., size:], [*3 * [(0, 0)], (0, 1)]), outer, lost

    def _columns(self, levels: dict[int, Array]) -> tuple[Array, Array]:
        """Z for some terms with these codes for their levels, and each parameter's E among its columns."""
        sizes = {t: (int(codes.max()) + 1) * len(self.codings[t]) for t, codes in levels.items()}
        columns = np.zeros((len(self.basis), sum(sizes.values())))
        units = np.zeros((len(self.units), columns.shape[1], columns.shape[1]))
        start = 0
        for t, codes in levels.items():
            width = len(self.codings[t])
            places = start + width * codes[:, None] + np.arange(width)
            np.put_along_axis(columns, places, self.terms[t].matrix @ self.codings[t], axis=1)
            own = slice(start, start + sizes[t])
            units[:, own, own] = np.kron(np.eye(codes.max() + 1), self.units[:, self.places[t], self.places[t]])
            start = own.stop
        return columns, units

    def _numbers_per_feature(self, blocks: Array) -> int:
        """The memory that one feature takes if these are the levels of the inner effects. Time goes with it."""
        inner, outer = 0, self.basis.shape[1] + 1
        for term in self.terms:
            if (within := _levels_within(term.levels, blocks)) is None:
                outer += (int(term.levels.max()) + 1) * term.matrix.shape[1]
            else:
                inner += (int(within.max()) + 1) * term.matrix.shape[1]
        per_parameter = (int(blocks.max()) + 1) * inner * (inner + outer) + outer**2
        return _ARRAYS_PER_PARAMETER * len(self.units) * per_parameter + len(blocks) * (inner + outer)


def _levels_within(levels: Array, blocks: Array) -> Array | None:
    """Number the levels from zero inside each block; None if some level spans several blocks."""
    pairs, codes = np.unique(blocks * (levels.max() + 1) + levels, return_inverse=True)
    if len(pairs) > levels.max() + 1:
        return None
    block_of_pair = pairs // (levels.max() + 1)
    return (np.arange(len(pairs)) - np.searchsorted(block_of_pair, block_of_pair))[codes]


def _orthonormal_coding(term: RandomTerm) -> Array:
    """The matrix that turns a term's columns into uncorrelated ones with a mean square of one."""
    lengths = np.linalg.norm(term.matrix, axis=0)
    scaled = term.matrix / np.where(lengths > 0, lengths, 1)
    if np.linalg.matrix_rank(scaled) < len(lengths):
        raise InputError(f"The effects of the random term {term} repeat one another. Leave one of them out.")
    return np.linalg.inv(np.linalg.qr(scaled, mode="r") * lengths) * np.sqrt(len(scaled))
