"""Cells with donors as random terms: depth, and matrices that stay sparse."""

from contextlib import nullcontext

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special, stats

import transposable_core as tx
from helpers import CONTRAST
from single_cell.simulated_cells import fdp_and_power, simulate_cells
from transposable_methods.numerics.depth_free import depth_free

DESIGN = "~ group + cell_type + (1|donor)"


@pytest.mark.parametrize("rate", [0.05, 1, 8, 300])
def test_the_depth_free_log_has_one_mean_at_every_depth(rate):
    sizes = np.array([0.4, 0.7, 1, 3, 40])
    counts = np.arange(1.0, 20_000)
    logs = depth_free(sizes, np.log(2))
    means = [stats.poisson.pmf(counts, rate * s) @ logs(counts, np.full(len(counts), i)) for i, s in enumerate(sizes)]
    common = np.log(2) * rate
    np.testing.assert_allclose(means, (special.exp1(common) + np.log(common) + np.euler_gamma) / np.log(2), rtol=1e-3)


@pytest.mark.parametrize(
    "arguments", [{"design": "~ t + (1|donor)", "workflow": "mixed"}, {"workflow": "block", "block": "donor"}]
)
@pytest.mark.filterwarnings("ignore:The groups are compared inside")
def test_a_covariate_that_only_changes_the_depth_gives_no_calls(arguments):
    te = simulate_cells(n_cells=400, n_genes=150)
    rng = np.random.default_rng(1)
    te.col_data["t"] = rng.uniform(size=te.shape[1])
    te.adata.X = rng.binomial(te.adata.X.toarray().astype(int), 0.4 + 0.6 * te.col_data[["t"]].to_numpy())
    table = te.analyze(contrast="t", **arguments).results()
    assert (table["adj_p_value"] > 0.1).all()
    assert abs(table["statistic"].mean()) < 0.3


def test_effects_keep_their_size_where_depth_follows_the_groups():
    te = simulate_cells(n_cells=200, n_genes=100)
    rng = np.random.default_rng(1)
    shares = rng.lognormal(-1.5, 0.9, te.shape[1]).clip(0.05, 1)
    plenty = 8 * te.adata.X.toarray().astype(int)
    shares = shares / plenty.sum(axis=1) * plenty.sum(axis=1).min()
    effects = []
    for thinner in (1, np.where(te.col_data["group"] == "treated", 0.8, 1)):
        te.adata.X = rng.binomial(plenty, (shares * thinner)[:, None])
        effects.append(te.analyze(DESIGN, contrast=CONTRAST, workflow="mixed").results()["log_fc"][:10])
        assert ("does not bias" in " ".join(te.summary().done)) == (len(effects) == 2)
    assert (effects[1] / effects[0]).median() == pytest.approx(1, abs=0.15)


def test_donors_as_a_random_term_hold_the_fdr_with_no_warning():
    found = [
        fdp_and_power(simulate_cells(seed).analyze(DESIGN, contrast=CONTRAST, workflow="mixed")) for seed in range(4)
    ]
    fdp, power = np.mean(found, axis=0)
    assert fdp < 0.15
    assert power > 0.85


def test_groups_within_donors_are_warned_of_until_each_has_its_own_response():
    te = simulate_cells(paired=True, n_genes=40)
    with pytest.warns(tx.TransposableWarning, match=r"as if all responded alike.*\(group\|donor\)"):
        te.analyze("~ group + (1|donor)", contrast=CONTRAST, workflow="mixed")
    assert not te.analyze("~ group + (group|donor)", contrast=CONTRAST, workflow="mixed").summary().warnings


@pytest.fixture
def never_dense(monkeypatch):
    """From here on, the simulated cells are too large to be made dense."""

    def switch():
        monkeypatch.setattr("transposable_core.storage.values.SPARSE_FROM", 1000)
        monkeypatch.setattr("transposable_core.storage.values.MAX_VALUES", 100_000)

    return switch


@pytest.mark.parametrize("form", ["csr", "csc", "int8", "backed", "logs", "gaps in the sheet"])
def test_a_matrix_that_stays_sparse_gives_the_same_results(form, never_dense, tmp_path):
    cells = simulate_cells().adata
    cells.X = (cells.X @ sparse.diags(1.0 * (np.arange(300) != 7))).minimum(100)
    if form in ("csc", "int8"):
        cells.X = cells.X.tocsc() if form == "csc" else cells.X.astype("int8")
    elif form == "logs":
        cells.X = cells.X.log1p()
    elif form == "gaps in the sheet":
        cells.obs.loc[["c3", "c400"], "cell_type"] = None
    cells.write(tmp_path / "cells.h5ad")

    options = {"transform": "none" if form == "logs" else "auto", "checks": form == "csr"}

    def results():
        te = tx.TransposableExperiment(ad.read_h5ad(tmp_path / "cells.h5ad", backed="r" if form == "backed" else None))
        with pytest.warns(tx.TransposableWarning) if form == "gaps in the sheet" else nullcontext():
            te.analyze(DESIGN, contrast=CONTRAST, workflow="mixed", drop_missing=True, **options)
        return te, te.results()

    dense = results()[1]
    never_dense()
    te, table = results()
    pd.testing.assert_frame_equal(table, dense, rtol=1e-4, atol=1e-6)
    if form == "csr":
        assert "kept sparse" in " ".join(te.summary().done)
        te.write(tmp_path / "done.h5ad")
        pd.testing.assert_frame_equal(tx.read(tmp_path / "done.h5ad").results(), table)
        assert te.variance_shares("~ (1|donor)")["donor"].median() > 0.01
        with pytest.raises(tx.InputError, match="take a larger sparse matrix"):
            te.analyze(contrast=CONTRAST, workflow="block", block="donor")
