"""How the errors of the analyses correlate, through shared samples or shared donors.

The z-scores alone can hardly tell: an error that all cell types share looks like an effect that they share. But the
design shows which samples the contrasts have in common, and the residuals show what a donor's cell types have.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from transposable_core import Array, Design, InputError, row_chunks
from transposable_methods.numerics.filling import fill_from_fit
from transposable_methods.numerics.moderation import squeeze_variances
from transposable_methods.numerics.wording import listed
from transposable_methods.step.multivariate_shrinkage.estimates import as_correlation

# A column can name donors only if two levels have, on average, more of its values in common than two groups give.
_FEWEST_DONORS = 2.5
_MOST_LOOKED_AT = 2000
_MOST_NUMBERED_DONORS = 100


@dataclass(frozen=True, eq=False)
class Errors:
    """The correlation of a feature's errors is V, with δ added off the diagonal.

    Attributes:
        correlation: V; None if only the z-scores can show it.
        excess: Each feature's δ. It is high for a gene that a donor's genotype sets in all its cells.
        source: What shows it, in words.
    """

    correlation: Array | None
    excess: Array
    source: str


def error_model(
    tested: Array,
    data: Mapping[str, Array],
    designs: Mapping[str, Design],
    sheets: Mapping[str, pd.DataFrame],
    donor: str | None,
) -> Errors:
    """The errors of analyses that tested those features (features by analyses)."""
    no_excess = np.zeros(len(tested))
    first, *others = sheets.values()
    if donor is None and all(sheet.index.equals(first.index) for sheet in others):
        # The contrasts' weights give the correlation exactly, for samples that are independent.
        weights = np.array([design.weights / np.linalg.norm(design.weights) for design in designs.values()])
        return Errors(as_correlation(weights @ weights.T), no_excess, "the samples that the contrasts share")
    donor = _donor_column(list(sheets.values())) if donor is None else donor
    if donor is None:
        return Errors(None, no_excess, "the z-scores alone, since no column names shared donors (donor=)")
    if any(donor not in sheet or sheet[donor].isna().any() for sheet in sheets.values()):
        raise InputError(f"donor= must name a column with a value for every sample, among {listed(first.columns)}.")

    codes, donors = pd.factorize(np.concatenate([sheet[donor].to_numpy(dtype=str) for sheet in sheets.values()]))
    own_codes = np.split(codes, np.cumsum([len(sheet) for sheet in sheets.values()])[:-1])
    parts = [
        _parts_of_donors(data[name], rows, designs[name], np.eye(len(donors))[own])
        for name, rows, own in zip(designs, tested.T, own_codes, strict=True)
    ]
    products = np.zeros((len(parts), len(parts)))
    for rows in row_chunks(len(tested), len(parts) * len(donors)):
        flat = np.array([part[rows].ravel() for part in parts], dtype=float)
        products += flat @ flat.T
    correlation = as_correlation(products / np.maximum(tested.T @ tested.astype(float), 1))
    df = min(len(donors) - 1, int(np.median([design.df for design in designs.values()])))
    excess = _excess(np.square(sum(parts)).sum(axis=1, dtype=float), df, tested, correlation)
    return Errors(correlation, excess, f"the residuals of each {donor!r}")


def _donor_column(sheets: list[pd.DataFrame]) -> str | None:
    """The column of which two levels have the most values in common."""
    n_pairs = len(sheets) * (len(sheets) - 1)
    shared = {}
    for name in sheets[0].columns[~sheets[0].columns.duplicated(keep=False)]:
        columns = [sheet[name].iloc[:_MOST_LOOKED_AT] for sheet in sheets]
        # In a sheet of cells, measurements such as the number of genes have many values in common too.
        if all(values.notna().all() and _may_label(values) for values in columns):
            n_levels = pd.Series(np.concatenate([values.astype(str).unique() for values in columns])).value_counts()
            shared[name] = (n_levels * (n_levels - 1)).sum() / n_pairs
    best = max(shared, key=shared.__getitem__, default=None)
    return best if best is not None and shared[best] > _FEWEST_DONORS else None


def _may_label(values: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(values) or values.nunique() <= _MOST_NUMBERED_DONORS


def _parts_of_donors(data: Array, rows: Array, design: Design, membership: Array) -> Array:
    """What each donor's residuals add to each feature's effect, at length one; zero for a feature that was not tested.

    The product of two analyses' rows is the correlation of their errors, as in a sandwich estimate.
    """
    values = data[rows]
    if (missing := np.isnan(values)).any():
        values = np.where(missing, np.nanmean(values, axis=1, keepdims=True), values)
        fill_from_fit(values, missing, lambda filled: filled - design.residuals(filled))
    own = design.residuals(values) @ (design.weights[:, None] * membership)
    parts = np.zeros((len(rows), membership.shape[1]), dtype=np.float32)
    parts[rows] = own / np.maximum(np.linalg.norm(own, axis=1, keepdims=True), np.finfo(float).tiny)
    return parts


def _excess(observed: Array, df: int, tested: Array, correlation: Array) -> Array:
    """The δ that gives the sum of each feature's errors its moderated variance, given the one `observed` on `df`."""
    n_tested = tested.sum(axis=1)
    several = n_tested > 1
    expected = np.einsum("ia,ia->i", tested @ correlation, tested)
    ratios = squeeze_variances(np.where(several, observed / np.where(several, expected, 1), np.nan), df)
    if not several.any() or np.isinf(ratios.prior_df):
        return np.zeros(len(tested))
    # A t on ν degrees of freedom has the variance ν/(ν − 2).
    variances = ratios.variances * ratios.df / np.maximum(ratios.df - 2, 1)
    return np.where(several, (variances - 1) * expected / np.maximum(n_tested * (n_tested - 1), 1), 0.0)
