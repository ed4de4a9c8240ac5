"""Which metadata the structure that the design leaves unexplained follows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError
from transposable_core.plot import style
from transposable_core.plot.metadata import Variable, informative
from transposable_core.plot.view import MOST_SAMPLES, Source, View, principal_components, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_FACTORS, _MOST_COLUMNS = 5, 10
_FEWEST_DF = 2


def hidden_structure(te: Source, *, key: str | None = None, ax: Axes | None = None) -> Axes:
    """The share of each hidden factor that each column of the sample sheet explains.

    The factors are the analysis's surrogate variables if it has any. Otherwise they are the leading principal
    components of the residuals, and a column counts for what it adds to the design. The share is an adjusted
    R², so a column gains nothing by having many levels. Before an analysis, they are the components of the values.

    Returns:
        The axes.

    Examples:
        >>> te = tx.datasets.golub()[:200].analyze(contrast=("leukemia", "AML", "ALL"))
        >>> te.col_data["batch"] = ["a", "b"] * 19
        >>> ax = tx.plot.hidden_structure(te)
    """
    view = View.of(te, key, needs_analysis=False)
    table = _explained_shares(view).head(_MOST_COLUMNS)
    if table.empty:
        raise InputError(
            "The sample sheet has no column outside the design that the hidden structure could follow, "
            "or the samples are too few to tell. Add what you know of them, such as batch or date, to col_data."
        )
    ax = style.axes(ax, str(table.columns.name), "", "Share explained (adjusted R²)", (5.2, 1.4 + 0.4 * len(table)))
    ax.imshow(table, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="none")
    for (row, column), share in np.ndenumerate(table.to_numpy()):
        color = "white" if share > 0.55 else style.INK
        ax.text(column, row, f"{share:.2f}", ha="center", va="center", fontsize="small", color=color)
    ax.set_xticks(range(table.shape[1]), table.columns)
    ax.set_yticks(range(len(table)), [style.plain(name, 20) for name in table.index])
    ax.set_box_aspect(0.14 * len(table))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return ax


def _explained_shares(view: View) -> pd.DataFrame:
    """Columns of the sheet by hidden factors, the column that explains most first."""
    samples = thinned(view.samples, MOST_SAMPLES)
    if (surrogates := view.analysis.surrogates) is not None:
        given = np.ones((len(samples), 1))
        factors = surrogates[samples, :_MOST_FACTORS]
        names = pd.Index([f"SV{number + 1}" for number in range(factors.shape[1])], name="Surrogate variable")
    else:
        given = np.ones((len(samples), 1)) if view.is_preview else view.analysis.design_matrix[samples]
        residuals = _residuals(view.standardized(samples, before=True).T, given)[0]
        factors, shares = principal_components(residuals.T, _MOST_FACTORS)
        labels = [f"PC{number + 1}\n{share:.0%}" for number, share in enumerate(shares)]
        subject = "values" if view.is_preview else "residuals"
        names = pd.Index(labels, name=f"Component of the {subject}, and its share of them")
    rows = {variable.name: adjusted_r2(factors, given, variable) for variable in informative(view, samples)}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=names, dtype=float).dropna()
    return table.iloc[np.argsort(-(table.to_numpy() @ factors.var(axis=0)), kind="stable")]


def most_followed(view: View) -> list[str]:
    """The columns worth showing: by how much hidden structure they explain, then those of the design."""
    others = (variable.name for variable in informative(view, thinned(view.samples, MOST_SAMPLES)))
    return list(dict.fromkeys([*_explained_shares(view).index, *others]))


def adjusted_r2(factors: Array, given: Array, variable: Variable) -> Array:
    """The share of each column of `factors` that a variable explains, of what the `given` columns leave.

    It is NaN where the variable adds nothing to those, or leaves too little to judge by.
    """
    known = variable.known
    values, factors, given = variable.values[known], factors[known], given[known]
    added = (values - values.mean())[:, None] if variable.levels is None else values[:, None] == np.unique(values)
    without, df_without = _residuals(factors, given)
    left, df_left = _residuals(factors, np.hstack([given, added]))
    if not _FEWEST_DF <= df_left < df_without:
        return np.full(factors.shape[1], np.nan)
    total = np.square(without).sum(axis=0) / df_without
    ratio = np.divide(np.square(left).sum(axis=0) / df_left, total, out=np.ones_like(total), where=total > 0)
    return np.maximum(1 - ratio, 0)


def _residuals(values: Array, columns: Array) -> tuple[Array, int]:
    """What least squares on columns of any rank leaves, and its degrees of freedom."""
    norms = np.linalg.norm(columns, axis=0)
    vectors, singular, _ = np.linalg.svd(columns / np.where(norms > 0, norms, 1), full_matrices=False)
    basis = vectors[:, singular > 1e-8]
    return values - basis @ (basis.T @ values), len(values) - basis.shape[1]
