"""Iteratively re-weighted surrogate variable analysis."""

import numpy as np
from scipy import special

from transposable_core import Array, Design, Note, Sphered, method
from transposable_methods.numerics.factors import (
    adjusted_for,
    chosen_count,
    complete_rows,
    leading_vectors,
    with_factors,
)
from transposable_methods.numerics.rows import row_dots

_ROUNDS = 5
# The local fdr behind the weights: p-values above this are taken as null, and are kept this far from 0 and 1.
_NULL_FROM = 0.8
_EDGE = 1e-8
# Its density is estimated on a grid of this many points, with this many times the usual bandwidth.
_GRID = 512
_SMOOTHING = 1.5
# A residual sum of squares below this share of the total is rounding error.
_ROUNDING = 1e-15


@method(
    "sphering",
    title="a surrogate variable analysis",
    supports={"missing", "joint"},
    gives="new_design",
    max_samples=5_000,
    reference="Leek and Storey (2008), PNAS 105:18718",
    phrases={"n_sv": "the number of variables fixed at {}"},
)
def sva(data: Array, design: Design, *, rng: np.random.Generator, n_sv: int | None = None) -> Sphered:
    """Add surrogate variables to the design, learnt from features that follow them and not the contrast.

    Args:
        n_sv: The number of surrogate variables; by default it is chosen by permutation.
    """
    complete = complete_rows(data, "features")
    count = chosen_count("n_sv", n_sv, complete, design, rng)
    surrogates = _surrogates(complete, design, count) if count else np.empty((design.n_samples, 0))
    how = "as asked" if n_sv is not None else "chosen by permutation"
    note = Note(f"Surrogate variables added to the design: {count or 'none'}, {how}.")
    return adjusted_for(data, design, surrogates, [note], n_sv=count)


def _surrogates(data: Array, design: Design, count: int) -> Array:
    """The leading components of the features, each weighted by the chance that it follows them and not the contrast."""
    nuisance = design.nuisance_basis
    rank = len(np.atleast_2d(design.contrast))
    centred = data - data.mean(axis=1, keepdims=True)
    free = data - (data @ nuisance) @ nuisance.T
    total = row_dots(free, free)
    surrogates = leading_vectors(design.residuals(data), count)
    df = design.df - count
    for _ in range(_ROUNDS):
        # This is called for its refusal of surrogates that hide the contrast.
        with_factors(design, surrogates)
        # Orthogonalised in this order, the columns give the sums of squares of both nested F tests.
        basis = np.linalg.qr(np.column_stack([nuisance, surrogates, design.weights]))[0]
        squares = np.square(free @ basis[:, nuisance.shape[1] :])
        hidden = squares[:, :count].sum(axis=1)
        tested = squares[:, count:].sum(axis=1)
        left = np.maximum(total - hidden - tested, _ROUNDING * total)
        p_contrast = special.fdtrc(rank, df, tested / rank / (left / df))
        p_hidden = special.fdtrc(count, df + rank, hidden / count / ((left + tested) / (df + rank)))
        weights = (1 - _null_chance(p_hidden)) * _null_chance(p_contrast)
        if np.count_nonzero(weights) <= count:
            # So few features cannot improve on the last estimate.
            break
        surrogates = leading_vectors(centred * weights[:, None], count)
    return surrogates


def _null_chance(p_values: Array) -> Array:
    """The local fdr from a kernel density of the probits (Storey, Akey and Kruglyak 2005), rising with p."""
    share = min(1.0, np.mean(p_values >= _NULL_FROM) / (1 - _NULL_FROM))
    probits = special.ndtri(np.clip(p_values, _EDGE, 1 - _EDGE))
    chance = np.minimum(1, share * np.exp(-0.5 * probits**2) / _density(probits))
    order = np.argsort(probits)
    chance[order] = np.maximum.accumulate(chance[order])
    return chance


def _density(values: Array) -> Array:
    """A normal kernel density at each of the values, times √(2π)."""
    # The usual bandwidth is Silverman's rule of thumb.
    sd = values.std(ddof=1)
    quartiles = np.quantile(values, [0.25, 0.75])
    spread = min(sd, np.ptp(quartiles) / 1.34) or sd or 1.0
    width = _SMOOTHING * 0.9 * spread * len(values) ** -0.2

    # Each value is shared between the two points of the grid beside it.
    grid, spacing = np.linspace(values.min(), values.max() + width, _GRID, retstep=True)
    below, part = np.divmod((values - grid[0]) / spacing, 1)
    below = below.astype(int)
    mass = np.bincount(below, 1 - part, _GRID + 1) + np.bincount(below + 1, part, _GRID + 1)
    kernel = np.exp(-0.5 * np.square(np.arange(-_GRID, _GRID) * spacing / width)) / width
    density = np.convolve(kernel, mass[:_GRID], "valid")[1:] / len(values)
    return np.interp(values, grid, density)
