"""Analysed studies, ordinary and awkward, that the tests of the plots and of the report share."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study

NAMES = ["<b>", "</script><script>alert(1)</script>", "$x^$", "_x", "基因", "a\x00\nb", "{{ 7 * 7 }}", "twin", "twin"]
CURVE = {"penalty": [0.8, 0.4, 0.2, 0.1], "error": [1.0, 0.9, 0.85, 0.95], "se": [0.02] * 4}


@tx.method("covariance")
def chain(data, design):
    """Links each feature to the next, at a partial correlation of 0.4."""
    precision = sparse.diags_array([-0.8, 2.0, -0.8], offsets=[-1, 0, 1], shape=(len(data), len(data)))
    return tx.Covariance(feature=tx.SparsePrecision(precision.tocsr()), info={"cv": CURVE, "penalty": 0.2})


def drawn(function, te, *arguments, **options):
    """Draw a plot on axes of their own, which it must return."""
    ax = Figure().subplots()
    assert function(te, *arguments, ax=ax, **options) is ax
    return ax


def hidden_batch():
    """Twenty samples whose `batch` moves every feature, and is not in the design."""
    values = small_study(300, 20, effect=3.0).layer().to_numpy()
    shifts = np.random.default_rng(1).normal(size=(300, 1)) * 3
    return experiment_of(values + shifts * (np.arange(20) % 2)).analyze(contrast=CONTRAST)


def awkward():
    """Markup for names, missing and infinite cells, a dropped sample, and metadata of every type."""
    adata = small_study(120, 14, effect=5.0).adata.copy()
    adata.var_names = [*NAMES, *adata.var_names[len(NAMES) :]]
    adata.obs_names = [*NAMES[:7], *adata.obs_names[7:]]
    adata.var["symbol"] = [None, "<i>", *(f"SYM{i}" for i in range(2, 120))]
    adata.X[:, 20], adata.X[2, 21], adata.X[:, 22], adata.X[3, 30:60] = 1.0, np.inf, np.nan, np.nan
    adata.obs = pd.DataFrame(
        {
            "<b>$x^$": ["_low"] * 7 + ["$高^$"] * 6 + [None],
            "_mixed": [1, "a", None, "A", 1.0, "a", "A"] * 2,
            "empty": np.nan,
            "count": pd.array([None, *range(20, 33)], dtype="Int64"),
            "flag": pd.array([True, False, None, True, False, False, True] * 2, dtype="boolean"),
            "day": pd.to_datetime(["2020-01-01", "2020-02-01"] * 7),
            "id": [f"id{i}" for i in range(14)],
            "wild": [np.inf, *np.linspace(0, 1, 13)],
        },
        index=adata.obs_names,
    )
    contrast = ("<b>$x^$", "$高^$", "_low")
    te = tx.TransposableExperiment(adata)
    with pytest.warns(tx.TransposableWarning, match="Left out 1 sample"):
        return te.analyze(contrast=contrast, covariance=chain, key="_<k>", drop_missing=True)


def _three_groups():
    return small_study(60, 12, dose=list("xyz") * 4).analyze(contrast="dose", workflow="moderated", test="f")


STUDIES = {
    "hidden batch": hidden_batch,
    "awkward": awkward,
    "four samples, no calls": lambda: small_study(60, 4, effect=0).analyze(contrast=CONTRAST),
    "slope": lambda: small_study(60).analyze(contrast="age", workflow="standard"),
    "joint": _three_groups,
    "weights": lambda: small_study(60).analyze("~ group", contrast=[0, 1], workflow="moderated"),
    "one feature": lambda: small_study(1, 6).analyze(contrast=CONTRAST, workflow="moderated"),
    "subset": lambda: hidden_batch()[:50, 3:15],
}
