"""Which columns of the sample sheet follow the hidden structure that a covariance found."""

from __future__ import annotations

import numpy as np
import pandas as pd

from transposable_core import Array, CovarianceMatrix, Design
from transposable_methods.numerics.directions import chance_of_share
from transposable_methods.numerics.repeats import units_of

MOST_SAMPLES = 1_000
# The chance of naming any column of a sheet that has nothing to do with the structure.
_LEVEL = 0.05
# A column is worth naming only if the noise along it has this many times the variance that it has elsewhere.
_NOTABLE_RATIO = 1.5
# Or if it accounts for this share of the direction that runs along the comparison, beyond its chance share.
_NOTABLE_SHARE = 0.3
# That direction is looked at only if it accounts for this share of the noise in the effects.
_NOTABLE_DIRECTION = 0.2
_MOST_NAMED = 3
_NEGLIGIBLE = 1e-8


def followed_columns(sheet: pd.DataFrame, covariance: CovarianceMatrix, design: Design) -> list[str]:
    """The columns that the design lacks and that follow the structure more than chance would, the clearest first.

    Two things are looked at, among the residual directions Q: the covariance C = QᵀΔQ as a whole, and the one
    direction QᵀΔu through which the residuals predict the noise along the contrast u.
    """
    basis = design.residual_basis
    spans = {str(name): span for name, values in sheet.items() if (span := _residual_span(values, basis)) is not None}
    if not spans:
        return []
    spread = covariance.apply(basis, 1.0)
    residual = basis.T @ spread
    structure = residual - np.linalg.eigvalsh(residual)[0] * np.eye(design.df)
    unit = _noisiest_direction(covariance, design)
    direction = unit @ spread
    predicted = direction @ np.linalg.solve(residual, direction)
    total = unit @ covariance.apply(unit[:, None], 1.0)[:, 0]

    chances = {}
    for name, span in spans.items():
        found = [1.0]
        inside = _variance_within(residual, span)
        outside = np.trace(residual) - inside
        if inside / span.shape[1] > _NOTABLE_RATIO * outside / (design.df - span.shape[1]):
            found.append(_chance_of_as_much(structure, span))
        if predicted > _NOTABLE_DIRECTION * total:
            unexplained = 1 - np.square(direction @ span).sum() / (direction @ direction)
            if 1 - unexplained / (1 - span.shape[1] / design.df) > _NOTABLE_SHARE:
                found.append(_chance_of_as_much(np.outer(direction, direction), span))
        chances[name] = min(found)
    # Bonferroni's bound is over two looks at every column.
    named = [name for name, chance in chances.items() if chance < _LEVEL / (2 * len(spans))]
    return sorted(named, key=chances.__getitem__)[:_MOST_NAMED]


def remedies(sheet: pd.DataFrame, followed: list[str], design: Design, blocks: Array | None) -> dict[str, str]:
    """Where each column can go, `design` or `block`, with those before it in their places. Some can go nowhere."""
    found = {}
    for name in followed:
        values = sheet.iloc[:, list(sheet.columns).index(name)]
        span = _residual_span(values, design.residual_basis)
        if values.hasnans or span is None:
            continue
        is_factor = values.dtype == "category"
        codes = pd.factorize(values)[0]
        columns = np.eye(codes.max() + 1)[codes] if is_factor else values.to_numpy(dtype=float)[:, None]
        extended = _with_columns(design, columns)
        if extended is not None and _has_error(extended, blocks):
            found[name] = "design"
            design = extended
        elif is_factor and blocks is None and _has_error(design, codes):
            found[name] = "block"
            blocks = codes
    return found


def _with_columns(design: Design, columns: Array) -> Design | None:
    """The comparison with those of the columns that add to it; None if they are confounded with it."""
    if _rank(design.basis, columns) - _rank(design.nuisance_basis, columns) < design.tested_basis.shape[1]:
        return None
    # The columns stay as they are coded, since that shows which samples of a block are replicates.
    for column in columns.T:
        if _rank(design.basis, column[:, None]) > design.matrix.shape[1]:
            design = design.extend(column[:, None])
    return design


def _rank(basis: Array, columns: Array) -> int:
    return int(np.linalg.matrix_rank(np.hstack([basis, columns / np.linalg.norm(columns, axis=0)]), tol=_NEGLIGIBLE))


def _has_error(design: Design, blocks: Array | None) -> bool:
    """Whether repeated measures on these blocks leave something to measure the comparison's error by."""
    return blocks is None or units_of(design, blocks) is not None


def _noisiest_direction(covariance: CovarianceMatrix, design: Design) -> Array:
    """u, the contrast as a unit vector; of a joint contrast's directions, the one with the most noise."""
    tested = design.tested_basis
    return tested @ np.linalg.eigh(tested.T @ covariance.apply(tested, 1.0)).eigenvectors[:, -1]


def _residual_span(values: pd.Series, basis: Array) -> Array | None:
    """An orthonormal basis of what a column adds to the design; None if that is nothing, or nearly everything."""
    if values.dtype == "category":
        codes, levels = pd.factorize(values, use_na_sentinel=False)
        if len(levels) > len(values) / 2:
            return None
        columns = np.eye(len(levels))[codes]
    else:
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        known = np.isfinite(numbers)
        if not known.any() or not np.ptp(numbers[known]):
            return None
        columns = np.where(known, (numbers - numbers[known].mean()) / numbers[known].std(), 0)[:, None]
    vectors, sizes, _ = np.linalg.svd(basis.T @ columns, full_matrices=False)
    span = vectors[:, sizes > _NEGLIGIBLE]
    return span if 0 < span.shape[1] < len(span) - 1 else None


def _variance_within(matrix: Array, span: Array) -> float:
    return float(np.sum(span * (matrix @ span)))


def _chance_of_as_much(matrix: Array, span: Array) -> float:
    """The chance that as many random directions hold as much of a matrix's trace as the span does."""
    trace = np.trace(matrix)
    share = _variance_within(matrix, span) / trace
    return chance_of_share(share, span.shape[1], len(span), np.square(matrix).sum() / trace**2)
