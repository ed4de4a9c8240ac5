"""Numbers of cells of each type, as logs against the types that do not change. docs/proportions.md gives the model."""

import numpy as np
from scipy import special

from transposable_core import Array, Design, InputError, Note, Transformed, method
from transposable_methods.numerics.depth_free import common_depth, depth_free
from transposable_methods.numerics.rows import NORMAL_MAD
from transposable_methods.numerics.wording import listed
from transposable_methods.transform.counts.libraries import names_or_numbers

# No type's variance between samples, beyond that of counting, is taken to be below this share of its mean squared.
_LEAST_DISPERSION = 0.002
# Tukey's biweight keeps 95% of the mean's precision if it reaches zero at this many standard errors.
_BIWEIGHT_REACH = 4.685
_LEAST_DEPTH = 0.2
_ROUNDS = 10
_TINY = 1e-12


@method(
    "transform",
    asks="sample_names",
    needs="counts",
    gives={"log2", "composition"},
    feature_sets="reference",
    reference="related to Zhou, He, Chen and Zhang (2022), Genome Biol 23:95",
)
def proportions(
    data: Array, design: Design, *, sample_names: Array | None = None, reference: Array | None = None
) -> Transformed:
    """Take the log2 of each cell type's number against the types that change least, and weight it by its precision.

    Args:
        reference: The types that are known not to change. By default they are found, which assumes that most do not.
    """
    names = names_or_numbers(sample_names, design)
    _check_counts(data, names)
    is_seen = data.sum(axis=1) > 0
    if is_seen.sum() < 2:
        raise InputError("Proportions need cells of at least two types.")
    if reference is not None and (lacking := data[reference].sum(axis=0) == 0).any():
        raise InputError(
            f"The reference types have no cells in the samples {listed(names[lacking])}, so nothing can be set "
            "against them. Name more or commoner types, or leave reference out."
        )
    counts = data[is_seen]
    totals = counts.sum(axis=0)
    typical_total = np.exp(np.log(totals).mean())
    sizes, parts = _reference_sizes(
        counts, totals / typical_total, design, None if reference is None else reference[is_seen]
    )

    logs = _logs(data, sizes)
    weights = np.ones(data.shape)
    own = _variances(counts, logs[is_seen], sizes, design)
    # A type's ratio to the reference has the noise of both, less what they share.
    weights[is_seen] = 1 / (own * (1 - 2 * parts[:, None]) + parts**2 @ own + _TINY)
    skipped = {"no cells": ~is_seen}
    if np.count_nonzero(parts) == 1:
        skipped["the reference"] = np.isin(np.arange(len(data)), np.flatnonzero(is_seen)[parts > 0])
    against = "the types that change least" if reference is None else "the reference types"
    text = (
        f"Shares sum to one, so when one type grows, those of all others fall. Each type was therefore set against "
        f"{against}, and a fall that it only shares with those is no finding."
    )
    if not design.is_joint:
        shift = np.log2(sizes / totals) @ design.weights
        text += f" For the change in a type's share of all cells, add {shift:+z.2f} to its log_fc."
    if reference is None and len(counts) == 2:
        text += " Of two types it cannot be told which changed, so each gets half of the change in their ratio."
    elif reference is None:
        text += " This assumes that most types do not change; reference= names some that are known not to."
    return Transformed(
        (logs - np.log(typical_total)) / np.log(2),
        skipped=skipped,
        weights=weights,
        description=(
            f"The number of cells of each type was converted to a log2 ratio to a weighted geometric mean of "
            f"{against}, and weighted by its precision."
        ),
        info={"reference_weights": np.bincount(np.flatnonzero(is_seen), parts, len(data))},
        notes=[Note(text)],
    )


def _check_counts(data: Array, names: Array) -> None:
    if (unusable := ~(np.isfinite(data) & (data >= 0)).all(axis=0)).any():
        raise InputError(
            f"The samples {listed(names[unusable])} have missing or negative numbers of cells. "
            "Give 0 for a type that was not seen."
        )
    totals = data.sum(axis=0)
    if not totals.all():
        raise InputError(f"The samples {listed(names[totals == 0])} have no cells. Remove them.")
    if (data != np.round(data)).any() and (np.isclose(totals, 1, rtol=0.05) | np.isclose(totals, 100, rtol=0.05)).all():
        raise InputError(
            "These are shares, and their noise depends on how many cells were counted. "
            "Give the numbers of cells: multiply each sample's shares by its total."
        )


def _depth(sizes: Array) -> float:
    """A few tiny samples have little weight, and must not flatten the logs of all the others."""
    return max(common_depth(sizes), _LEAST_DEPTH)


def _logs(counts: Array, sizes: Array) -> Array:
    """Natural logs of the cells in a sample of typical size. Their mean is the same in small samples and large ones."""
    depth = _depth(sizes)
    logs = depth_free(sizes, depth)(counts, np.broadcast_to(np.arange(len(sizes)), counts.shape))
    return logs * np.log(2) - np.log(depth) - np.euler_gamma


def _slopes(counts: Array, sizes: Array) -> Array:
    """How far each type's log follows that of its true number: near 1, and less for a type that is often absent."""
    return -np.expm1(-_depth(sizes) * counts.sum(axis=1) / sizes.sum())


def _variances(counts: Array, logs: Array, sizes: Array, design: Design) -> Array:
    """The variance of each log, slope² · (1/μ + φ), for a count whose mean is μ.

    φ is the typical type's dispersion. A type's own would hide its variance from the test's prior. μ ignores the
    design, so a group that happens to lack a rare type does not pass for a precise one.
    """
    means = np.outer(counts.sum(axis=1) / sizes.sum(), sizes)
    slopes = _slopes(counts, sizes)[:, None]
    counting = slopes**2 / means
    beyond = design.fit(logs).variance - counting.mean(axis=1)
    dispersion = max(np.median(beyond / slopes[:, 0] ** 2), _LEAST_DISPERSION)
    return counting + dispersion * slopes**2


def _reference_sizes(counts: Array, sizes: Array, design: Design, known: Array | None) -> tuple[Array, Array]:
    """Each sample's size by the reference, with a geometric mean of one, and each type's part in that reference."""
    tested = design.tested_basis
    # The biweight finds the nearest agreement among the types, so it starts from the median one.
    sizes = sizes * np.exp(tested @ np.median(_logs(counts, sizes) @ tested, axis=0))
    inflation = _design_effect(_logs(counts, sizes), design)
    for _ in range(_ROUNDS):
        sizes /= np.exp(np.log(sizes).mean())
        logs = _logs(counts, sizes)
        precisions = 1 / _variances(counts, logs, sizes, design)
        fit = design.fit(logs, precisions / precisions.mean(axis=1, keepdims=True))
        # The log of a rare type is flat, and so says less of a sample's size than it seems to.
        slopes = _slopes(counts, sizes)
        variances = fit.variance / slopes**2 + _TINY
        # A type that dominates the reference looks quiet against it, so none counts for more than the median one.
        parts = 1 / np.maximum(variances, np.median(variances))
        parts *= (
            _agreement(fit.explained / (inflation * fit.variance + _TINY), tested.shape[1]) if known is None else known
        )
        parts /= parts.sum()
        # A sample that lacks the whole reference would shrink without end. It is taken to have half a cell of it.
        least = 0.5 * sizes.sum() / counts[parts > 0].sum()
        sizes = np.maximum(sizes * np.exp((parts / slopes) @ (logs - logs.mean(axis=1, keepdims=True))), least)
    return sizes, parts


def _design_effect(logs: Array, design: Design) -> float:
    """By how much repeated measures raise the typical type's variance of its effect, as a sandwich estimate has it."""
    parts = design.residuals(logs).T[:, :, None] * design.tested_basis[:, None, :]
    ratios = [1.0]
    for term in design.random:
        sums = np.zeros((term.levels.max() + 1, *parts.shape[1:]))
        np.add.at(sums, term.levels, parts)
        ratios.append(np.median(np.square(sums).sum(axis=(0, 2)) / (np.square(parts).sum(axis=(0, 2)) + _TINY)))
    return max(ratios)


def _agreement(chi_squares: Array, rank: int) -> Array:
    """The biweight of each type's distance from the reference, in standard errors."""
    distances = np.sqrt(chi_squares / special.chdtri(rank, 0.5)) * NORMAL_MAD
    # In a large study no two types may agree, and the nearest two then serve.
    reach = max(_BIWEIGHT_REACH, 2 * np.sort(distances)[1])
    return np.square(1 - np.minimum(distances / reach, 1) ** 2)
