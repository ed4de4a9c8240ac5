"""ComBat: empirical Bayes adjustment of each batch's location and scale."""

import numpy as np

from transposable_core import Array, Design, InputError, Note, Sphered, method
from transposable_methods.numerics.blocks import membership
from transposable_methods.numerics.option_checks import check_flag
from transposable_methods.numerics.wording import listed

_TOLERANCE = 1e-4
_MOST_STEPS = 1000
# A unit vector lies in the span of others if the part outside it is shorter than this.
_NEGLIGIBLE = 1e-7
_ROUNDING = 1e-10
_TINY = 1e-30
# The user is warned once the test may understate variances by this factor.
_UNBALANCED = 1.1


@method(
    "sphering",
    title="the ComBat batch correction",
    supports="joint",
    sample_columns="batch",
    reference="Johnson, Li and Rabinovic (2007), Biostatistics 8:118",
    phrases={"reference": "{} as the reference batch", "mean_only": "only the means adjusted"},
)
def combat(
    data: Array, design: Design, *, batch: Array, reference: str | None = None, mean_only: bool = False
) -> Sphered:
    """Remove a known batch's shift and scale, keeping the design's other columns as covariates.

    Args:
        batch: The column that names each sample's batch. It may be in the design too.
        reference: A batch to leave as it is, and to bring the others to.
        mean_only: Adjust the shifts and not the scales.
    """
    names, codes, sizes = np.unique(batch, return_inverse=True, return_counts=True)
    check_flag(mean_only=mean_only)
    if len(names) == 1:
        raise InputError(f"All samples are in the batch {str(names[0])!r}, so ComBat has nothing to remove.")
    anchor = None if reference is None else _code_of(reference, names, sizes)
    indicators = membership(codes).toarray()
    notes = _balance(design, indicators)
    if (sizes == 1).any() and not mean_only:
        text = f"A batch of one sample has no scale ({listed(names[sizes == 1])}), so only shifts were adjusted."
        notes.append(Note(text, warning=True))
        mean_only = True

    model = _model(design, indicators)
    flat = np.any([np.ptp(data[:, codes == code], axis=1) == 0 for code in np.flatnonzero(sizes > 1)], axis=0)
    if (~flat).sum() < 2:
        raise InputError("ComBat pools features, and needs two or more that vary within every batch.")
    adjusted = data.copy()
    adjusted[~flat] = _adjust(data[~flat], model, codes, anchor, mean_only)
    skipped = {"constant within a batch": flat}
    return Sphered(adjusted, design, corrected=adjusted, skipped=skipped, info={"n_batches": len(names)}, notes=notes)


def _code_of(reference: str, names: Array, sizes: Array) -> int:
    """The position of the reference batch among the sorted names."""
    if str(reference) not in names:
        raise InputError(f"reference={reference!r} is no batch. The batches are {listed(names)}.")
    code = int(np.searchsorted(names, str(reference)))
    if sizes[code] == 1:
        raise InputError(f"The reference batch {reference!r} has one sample, which gives no scale. Choose another.")
    return code


def _balance(design: Design, indicators: Array) -> list[Note]:
    """Refuse a batch that hides the contrast, and warn of one that the test will wrongly take as known."""
    tested = design.tested_basis
    others = np.hstack([design.nuisance_basis, indicators])
    unexplained = tested - others @ np.linalg.lstsq(others, tested, rcond=_ROUNDING)[0]
    least_left = np.linalg.svd(unexplained, compute_uv=False).min()
    if least_left < _NEGLIGIBLE:
        raise InputError(
            "The batch is confounded with the contrast, so removing one would remove the other. "
            "If each group has several batches of its own, use the workflow 'block'."
        )
    lost_df = np.linalg.matrix_rank(np.hstack([design.basis, indicators]), tol=_NEGLIGIBLE) - design.matrix.shape[1]
    inflation = design.df / max(design.df - lost_df, 1) / least_left**2
    if inflation < _UNBALANCED:
        return []
    text = (
        "The test takes ComBat's batch effects as known. With batches this small or this unevenly spread over "
        f"the groups, it may understate variances by a factor of up to {inflation:.1f} (Nygaard et al. 2016). "
        "Put the batch in the design too."
    )
    return [Note(text, warning=True)]


def _model(design: Design, indicators: Array) -> Design:
    """The batches, then each column of the design that adds to them."""
    matrix = indicators
    for column in design.matrix.T:
        left = column - matrix @ np.linalg.lstsq(matrix, column, rcond=None)[0]
        if np.linalg.norm(left) > _NEGLIGIBLE * np.linalg.norm(column):
            matrix = np.column_stack([matrix, column])
    if matrix.shape[1] >= design.n_samples:
        raise InputError(
            f"The {indicators.shape[1]} batches and the design leave no residual degrees of freedom. "
            "Give batch= a column with fewer levels.",
            options=["batch"],
        )
    return Design(matrix, np.zeros(matrix.shape[1]))


def _adjust(data: Array, model: Design, codes: Array, anchor: int | None, mean_only: bool) -> Array:
    """Standardise each feature, take out each batch's shrunken shift and scale, and restore the units."""
    n_batches = int(codes.max()) + 1
    base = np.ones(len(codes), dtype=bool) if anchor is None else codes == anchor
    coefficients = model.coefficients(data)
    scale = np.sqrt(np.square(model.residuals(data)[:, base]).mean(axis=1, keepdims=True))
    if not (scale > 0).all():
        raise InputError("The batches and the design leave a feature no noise. Use a larger reference batch, or none.")
    level = coefficients[:, :n_batches] @ model.matrix[base, :n_batches].mean(axis=0)
    kept = level[:, None] + coefficients[:, n_batches:] @ model.matrix[:, n_batches:].T
    standard = (data - kept) / scale
    for code in set(range(n_batches)) - {anchor}:
        members = standard[:, codes == code]
        shift, variance = _shrunk_shift(members) if mean_only else _shrunk_shift_and_variance(members)
        standard[:, codes == code] = (members - shift[:, None]) / np.sqrt(variance)[:, None]
    return standard * scale + kept


def _posterior_shift(means: Array, precision: Array | float) -> Array:
    """Means of that precision, under a normal prior with their own mean and variance."""
    odds = means.var(ddof=1) * precision
    return (odds * means + means.mean()) / (odds + 1)


def _shrunk_shift(members: Array) -> tuple[Array, Array]:
    # Each mean counts as one observation here, as it does in R, whatever the batch's size.
    return _posterior_shift(members.mean(axis=1), 1.0), np.ones(len(members))


def _shrunk_shift_and_variance(members: Array) -> tuple[Array, Array]:
    """The joint posterior means, under an inverse gamma prior on the variances fitted by its moments."""
    size = members.shape[1]
    means = members.mean(axis=1)
    spreads = members.var(axis=1, ddof=1)
    shape = 2 + spreads.mean() ** 2 / max(spreads.var(ddof=1), _TINY)
    rate = spreads.mean() * (shape - 1)
    shift = means
    variance = spreads
    for _ in range(_MOST_STEPS):
        before = np.concatenate([shift, variance])
        shift = _posterior_shift(means, size / np.maximum(variance, _TINY))
        squares = (size - 1) * spreads + size * np.square(means - shift)
        variance = (rate + squares / 2) / (shape + size / 2 - 1)
        change = np.abs(np.concatenate([shift, variance]) - before)
        # R watches only the positive values settle, and stopping with it gives its digits.
        if np.all(change <= _TOLERANCE * before, where=before > 0):
            break
    return shift, variance
