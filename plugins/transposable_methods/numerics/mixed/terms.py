"""What the design alone says of its random terms: whether they can be fitted, and the degrees of freedom they leave."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from transposable_core import Array, Design, InputError, Note, RandomTerm
from transposable_methods.numerics.blocks import LARGE_BLOCK
from transposable_methods.numerics.mixed.layout import Layout, Products, some_of
from transposable_methods.numerics.mixed.likelihood import Likelihood
from transposable_methods.numerics.mixed.reml import solve_curved
from transposable_methods.numerics.wording import listed

INTERCEPT = "Intercept"
_FEWEST_LEVELS = 4
# A matrix of correlations between the variance parameters is singular if it has an eigenvalue below this.
_SINGULAR = 1e-9
# A parameter takes part in such a dependence from this weight on.
_INVOLVED = 1e-4


def intercepts(name: str, levels: Array) -> RandomTerm:
    """The term `(1|name)`."""
    return RandomTerm(name, levels, np.ones((len(levels), 1)))


def check_terms(design: Design) -> list[Note]:
    """Refuse a term whose variance cannot be estimated, and warn of one that has few levels."""
    terms = design.random
    for term in terms:
        if not term.levels.any():
            raise InputError(f"The random term {term} has one level, and so no variance. Take it out of the design.")
    if indistinct := indistinct_terms(design.basis, terms):
        raise InputError(_why_indistinct(design, indistinct))
    few = {term.name: count for term in terms if (count := term.levels.max() + 1) < _FEWEST_LEVELS}
    advice = "If the comparison is made within them, make it a fixed term."
    texts = [
        f"The random term of {name!r} has only {count} levels, too few for a variance." for name, count in few.items()
    ]
    return [Note(f"{text} {advice}", warning=True) for text in texts] + _shared_response(design)


def _shared_response(design: Design) -> list[Note]:
    """Warn where groups are compared among the many cells of each donor, as if all donors responded alike."""
    finest = max(design.random, key=lambda term: term.levels.max())
    n_levels = finest.levels.max() + 1
    if design.groups is None or design.n_samples < LARGE_BLOCK * n_levels:
        return []
    layout = Layout(design.basis, design.random)
    if typical_df(design, layout.unit_roots) < design.df / 2:
        return []
    text = (
        f"The groups are compared among the many samples of each {finest.name!r}, as if all responded alike. "
        f"Otherwise the p-values are far too small. Put their column before the bar, as in (group|{finest.name})."
    )
    return [Note(text, warning=True)]


def indistinct_terms(basis: Array, terms: Sequence[RandomTerm]) -> list[RandomTerm | None]:
    """Some terms that add the same to the residuals' covariance, with None for the noise; or one that adds nothing."""
    at = _without_values(Layout(basis, terms))
    layout = at.layout
    gram = _inner_products(at)[0]
    owners = [None, *(terms[t] for t in layout.term_of_parameter)]
    for owner, square in zip(owners, np.diag(gram), strict=True):
        # Rounding is in proportion to what the square is before the fixed effects are taken out.
        if owner is not None and square < _SINGULAR * np.square(np.bincount(owner.levels)).sum():
            return [owner]
    lengths = np.sqrt(np.diag(gram))
    for count in range(2, len(gram) + 1):
        values, vectors = np.linalg.eigh((gram / lengths / lengths[:, None])[:count, :count])
        if values[0] < _SINGULAR:
            return list(dict.fromkeys(owners[index] for index in np.flatnonzero(np.abs(vectors[:, 0]) > _INVOLVED)))
    return []


def are_identified(layout: Layout, products: Products) -> Array:
    """A mask of the features whose observed samples tell all the components apart, as one value a subject does not."""
    identified = np.ones(len(products.df), dtype=bool)
    if (incomplete := products.df < np.subtract(*layout.basis.shape)).any():
        gram = _inner_products(Likelihood(layout, some_of(products, incomplete), np.zeros(1)))
        values = np.linalg.eigvalsh(gram)
        identified[incomplete] = values[:, 0] > _SINGULAR * values[:, -1]
    return identified


def typical_df(design: Design, roots: Array) -> float:
    """The contrast's degrees of freedom for a complete feature with this θ; of a joint one, the fewest."""
    at = _without_values(Layout(design.basis, design.random), roots)
    vectors, covariance = at.estimator(design.basis.T @ design.tested_basis)
    values, axes = np.linalg.eigh(covariance)
    return float(expected_df(at, variance_slopes(at, vectors @ axes, values)).min())


def variance_slopes(at: Likelihood, vectors: Array, unscaled: Array) -> Array:
    """The gradient in γ of each estimator's log variance at a fixed σ², features by parameters by estimators."""
    return np.diagonal(at.quadratic(vectors), axis1=2, axis2=3) / unscaled[:, None, :]


def expected_df(at: Likelihood, slopes: Array) -> Array:
    """Satterthwaite's, by the expected information. A component at zero is then as uncertain as any other."""
    with_residual = slopes - (at.traces / at.df[:, None])[:, :, None]
    return 1 / (1 / at.df[:, None] + (with_residual * solve_curved(at.expected_hessian, with_residual)).sum(axis=1))


def _inner_products(at: Likelihood) -> Array:
    """Each feature's tr(PVₐPV_b) where all components are zero, with the noise as a first parameter."""
    return np.block([[at.df[:, None, None], at.traces[:, None]], [at.traces[:, :, None], at.trace_products]])


def _without_values(layout: Layout, roots: Array | float = 0.0) -> Likelihood:
    return Likelihood(layout, layout.products(np.zeros((1, len(layout.basis))), None), np.asarray(roots))


def _why_indistinct(design: Design, indistinct: list[RandomTerm | None]) -> str:
    *others, term = indistinct
    assert term is not None
    if others == [None] or (not others and term.levels.max() + 1 == design.n_samples):
        way_out = f"Use (1|{term.name}) alone." if term.effects != (INTERCEPT,) else "Take it out of the design."
        return f"The random term {term} has too few samples in each level to be told from the noise. {way_out}"
    if others:
        names = listed("the noise" if other is None else other for other in others)
        return f"The random term {term} cannot be told from {names}. Take one of them out of the design."
    if len(term.effects) > 1 and not indistinct_terms(design.basis, [intercepts(term.name, term.levels)]):
        return f"The effects of the random term {term} cannot be told apart within its levels. Use (1|{term.name})."
    if design.nuisance_basis.size and indistinct_terms(design.nuisance_basis, [term]):
        return f"The fixed terms already account for the random term {term}. Give {term.name!r} in one way only."
    return (
        f"The random term {term} is confounded with the contrast: the design uses up all its {term.levels.max() + 1} "
        "levels, so a difference between the groups cannot be told from one between those. It takes more levels."
    )
