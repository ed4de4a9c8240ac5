"""How the errors of the analyses correlate, through shared samples or shared donors.

The z-scores alone can hardly tell: an error that all cell types share looks like an effect that they share. But the
design shows which samples the contrasts have in common, and the residuals show what a donor's cell types have.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from transposable_core import Array, Design, InputError, row_chunks
from transposable_methods.numerics.filling import filled
from transposable_methods.numerics.moderation import squeeze_variances
from transposable_methods.numerics.wording import listed
from transposable_methods.step.multivariate_shrinkage.estimates import as_correlation

# A column can name donors only if two levels have, on average, more of its values in common than two groups give.
_FEWEST_DONORS = 2.5
# This many rows of each sheet are looked at. A column of numbers with more values than the second is a measurement.
_MOST_LOOKED_AT, _MOST_NUMBERED_DONORS = 2000, 100
# A few genes vary by donor far more than a fitted prior expects. They would give the smallest p-values, so for those
# the prior has no more degrees of freedom than this.
_PRIOR_DF_IN_THE_TAIL = 4
_TRACE = 1e-6


@dataclass(frozen=True, eq=False)
class Errors:
    """How the errors correlate. Features differ in that: a donor's genotype can set a gene's level in all its cells.

    Attributes:
        source: What shows it, in words.
        correlation: V, for the typical feature; None if only the z-scores can show it.
        df: The residual degrees of freedom that show it.
        observed: Where donors are shared, the variance of the sum of each feature's errors, as its residuals show it.
    """

    source: str
    correlation: Array | None = None
    df: int = 0
    observed: Array | None = None

    def excess(self, tested: Array) -> Array:
        """By how much each feature's errors correlate more than V says, on average."""
        excess = np.zeros(len(tested))
        if self.observed is not None:
            rows, expected, variances, df = self._sums(tested, None)
            n_tested = tested[rows].sum(axis=1)
            # A t on ν degrees of freedom has the variance ν/(ν − 2).
            excess[rows] = (variances * df / np.maximum(df - 2, 1) - expected) / (n_tested * (n_tested - 1))
        return excess

    def p_values_of_sums(self, z: Array, tested: Array) -> Array:
        """Of a t test of the sum of the z-scores, for each feature that has several; none if V is not known."""
        if self.correlation is None:
            return np.empty(0)
        rows, _, variances, df = self._sums(tested, _PRIOR_DF_IN_THE_TAIL)
        return np.asarray(2 * special.stdtr(df, -np.abs(z[rows].sum(axis=1)) / np.sqrt(variances)))

    def _sums(self, tested: Array, max_prior_df: float | None) -> tuple[Array, Array, Array, Array]:
        """The features with several errors; the variance of their sum, by V and moderated; and the latter's df."""
        rows = tested.sum(axis=1) > 1
        expected = np.einsum("ia,ia->i", tested[rows] @ self.correlation, tested[rows])
        if self.observed is None or not rows.any():
            return rows, expected, expected, np.full(len(expected), self.df)
        n_tested = tested[rows].sum(axis=1)
        # Each of the k terms has a fixed length, so only 1 − 1/k of the sum's usual scatter is left.
        own_df = self.df * n_tested / (n_tested - 1)
        ratios = squeeze_variances(self.observed[rows] / expected, own_df, max_prior_df=max_prior_df)
        return rows, expected, expected * ratios.variances, ratios.df


def error_model(
    tested: Array,
    data: Mapping[str, Array],
    designs: Mapping[str, Design],
    sheets: Mapping[str, pd.DataFrame],
    donor: str | None,
) -> Errors:
    """The errors of analyses that tested those features (features by analyses)."""
    first, *others = sheets.values()
    if donor is None and all(sheet.equals(first) for sheet in others):
        name = next(iter(designs))
        spread = _spread_of_samples(_residuals(data[name][tested[:, 0]], designs[name]), designs[name])
        weights = _at_length_one(np.array([design.weights * spread for design in designs.values()]))
        return Errors("the samples that the contrasts share", as_correlation(weights @ weights.T), designs[name].df)
    donor = _donor_column(list(sheets.values())) if donor is None else donor
    if donor is None:
        return Errors("the z-scores alone, since no column names shared donors (donor=)")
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
    return Errors(f"the residuals of each {donor!r}", correlation, df, np.square(sum(parts)).sum(axis=1, dtype=float))


def _donor_column(sheets: list[pd.DataFrame]) -> str | None:
    """The column of which two levels have the most values in common."""
    n_pairs = len(sheets) * (len(sheets) - 1)
    shared = {}
    for name in sheets[0].columns[~sheets[0].columns.duplicated(keep=False)]:
        columns = [sheet[name].iloc[:_MOST_LOOKED_AT] for sheet in sheets]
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
    parts = np.zeros((len(rows), membership.shape[1]), dtype=np.float32)
    parts[rows] = _at_length_one(_residuals(data[rows], design) @ (design.weights[:, None] * membership))
    return parts


def _spread_of_samples(residuals: Array, design: Design) -> Array:
    """Each sample's noise, up to a factor. A screen's control has many cells, and so adds little to the errors."""
    left = 1 - np.square(design.basis).sum(axis=1)
    squares = np.square(_at_length_one(residuals)).mean(axis=0) * design.df
    # A sample that the design fits exactly shows no noise, and is taken to be typical.
    return np.sqrt((squares + _TRACE) / (left + _TRACE))


def _residuals(values: Array, design: Design) -> Array:
    return design.residuals(filled(values, design.basis) if np.isnan(values).any() else values)


def _at_length_one(rows: Array) -> Array:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)
