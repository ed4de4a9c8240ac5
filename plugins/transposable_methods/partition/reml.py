"""Each feature's variance by term, from its mixed model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from transposable_core import Array, Covariance, Design, Findings, InputError, Note, Progress, RandomTerm, method
from transposable_methods.numerics.factors import factors_in
from transposable_methods.numerics.mixed.layout import Products
from transposable_methods.numerics.mixed.likelihood import Likelihood
from transposable_methods.numerics.mixed.reml import fit_components, in_chunks
from transposable_methods.numerics.mixed.terms import are_identified, indistinct_terms
from transposable_methods.numerics.repeats import covariance_of_means, units_of
from transposable_methods.numerics.reuse import no_progress
from transposable_methods.numerics.rows import dense_rows, row_dots
from transposable_methods.numerics.weighted_fit import weighted_fit
from transposable_methods.numerics.wording import listed

_HIDDEN, _RESIDUAL = "hidden", "residual"
# A hidden factor with less than this share of its length outside the fixed terms is one of them.
_NEGLIGIBLE = 1e-6


@method(
    "partition",
    title="variance components by REML",
    supports={"missing", "random", "sparse"},
    asks=("fixed_terms", "weights", "surrogates", "covariance", "analysed_design"),
    reference="related to Hoffman and Schadt (2016), BMC Bioinformatics 17:483",
)
def reml(
    data: Any,
    design: Design,
    *,
    fixed_terms: Mapping[str, Array],
    weights: Array | None = None,
    surrogates: Array | None = None,
    covariance: Covariance | None = None,
    analysed_design: Design | None = None,
    progress: Progress = no_progress,
) -> Findings:
    """A random term's share is that of its variance component, and a fixed term's that of its fitted values."""
    fixed, basis = dict(fixed_terms), design.basis
    if analysed_design is not None:
        factors = _hidden_factors(covariance, analysed_design) if surrogates is None else surrogates
        fixed[_HIDDEN], basis = _beside(factors, basis)
    terms, notes = _distinct(basis, design.random)
    coefficients, variances = (_mixed if terms else _fixed_only)(data, weights, basis, terms, progress)

    columns = np.hstack([np.ones((len(basis), 1)), *fixed.values()])
    coefficients = coefficients @ np.linalg.lstsq(columns, basis)[0].T
    residual = variances.pop(_RESIDUAL)
    stops = 1 + np.cumsum([matrix.shape[1] for matrix in fixed.values()])
    for (name, matrix), stop in zip(fixed.items(), stops, strict=True):
        own = coefficients[:, stop - matrix.shape[1] : stop]
        centred = matrix - matrix.mean(axis=0)
        variances[name] = variances.get(name, 0) + row_dots(own @ (centred.T @ centred), own) / (len(basis) - 1)
    variances[_RESIDUAL] = residual
    total = sum(variances.values())
    if n_failed := int(np.isnan(total).sum()):
        notes.append(Note(f"{n_failed:,} features have no shares: their fit did not converge, or has too few values."))
    return Findings({name: variance / total for name, variance in variances.items()}, notes=notes)


def _mixed(
    data: Any, weights: Array | None, basis: Array, terms: list[RandomTerm], progress: Progress
) -> tuple[Array, dict[str, Array]]:
    """The coefficients of the basis, and the variances of the groupings and the residual."""
    fit = fit_components(data, weights, basis, terms, progress)

    def estimate(products: Products, rows: slice) -> Array:
        at = Likelihood(fit.layout, products, fit.roots[rows])
        is_fitted = fit.converged[rows] & are_identified(fit.layout, products)
        return np.column_stack([at.coefficients, np.where(is_fitted, at.squares / at.df, np.nan)])

    estimates = np.concatenate(in_chunks(fit.layout, data, weights, estimate))
    roots = fit.layout.among_terms(fit.roots)
    variances: dict[str, Array] = {}
    for term, place in zip(terms, fit.layout.places, strict=True):
        # A term's columns were made orthonormal, so tr Γ is the mean over the samples of the variance that it adds.
        ratio = np.square(roots[:, place, place]).sum(axis=(1, 2))
        variances[term.name] = variances.get(term.name, 0) + ratio * estimates[:, -1]
    return estimates[:, :-1], variances | {_RESIDUAL: estimates[:, -1]}


def _fixed_only(
    data: Any, weights: Array | None, basis: Array, terms: list[RandomTerm], progress: Progress
) -> tuple[Array, dict[str, Array]]:
    """As `_mixed`, by least squares."""
    relative = np.ones(len(basis)) if weights is None else weights / np.nanmean(weights, axis=1, keepdims=True)
    fit = weighted_fit(dense_rows(data), np.nan_to_num(relative), basis)
    return fit.fitted @ basis, {_RESIDUAL: fit.variances}


def _distinct(basis: Array, terms: tuple[RandomTerm, ...]) -> tuple[list[RandomTerm], list[Note]]:
    """The terms that can be told from those before them, and a warning for each that cannot."""
    kept = list(terms)
    notes = []
    while kept and (indistinct := indistinct_terms(basis, kept)):
        *others, term = indistinct
        assert term is not None
        kept.remove(term)
        rivals = listed(_RESIDUAL if other is None else other.name for other in others) or "the fixed terms"
        notes.append(Note(f"{term.name!r} cannot be told apart from {rivals}, which took its share.", warning=True))
    return kept, notes


def _hidden_factors(covariance: Covariance | None, design: Design) -> Array:
    """Those of an analysis that gave no surrogate variables, samples by factors."""
    covariance = None if covariance is None else covariance.answers.get("cautious", covariance)
    if covariance is None or covariance.answer is None:
        raise InputError("The analysis looked for no hidden factors. Run the default workflow or 'sva' first.")
    units = None if covariance.blocks is None else units_of(design, covariance.blocks)
    if units is not None:
        covariance, design = covariance_of_means(covariance, units), units.design
    factors = np.empty((design.n_samples, 0)) if covariance.sample is None else factors_in(covariance.sample, design)
    return factors if units is None else factors[units.codes]


def _beside(factors: Array, basis: Array) -> tuple[Array, Array]:
    """The combinations of the factors that add to the basis, and an orthonormal basis of both."""
    factors = factors / np.linalg.norm(factors, axis=0)
    added, sizes, combinations = np.linalg.svd(factors - basis @ (basis.T @ factors), full_matrices=False)
    is_new = sizes > _NEGLIGIBLE
    return factors @ combinations[is_new].T, np.hstack([basis, added[:, is_new]])
