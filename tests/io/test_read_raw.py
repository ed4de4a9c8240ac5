"""An AnnData's .raw, read in place of X or named as a layer."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse
from typer.testing import CliRunner

import transposable_core as tx
from transposable_core.cli import app

COUNTS = np.random.default_rng(0).poisson(20, size=(60, 40)).astype(float)
CELLS = pd.DataFrame({"donor": np.repeat(list("abcdef"), 10), "group": np.repeat(["x", "y"], 30)}).rename(index=str)
GENES = pd.DataFrame(index=[f"g{number}" for number in range(40)])
SUMS = COUNTS.reshape(6, 10, 40).sum(axis=1)
KEPT = list(range(38, 0, -2))
ANALYSIS = {"contrast": ("group", "y", "x"), "workflow": "moderated", "transform": "log2"}


def after_scanpy(form=np.array):
    """The counts in .raw, and in X the centred logs of some genes, in another order."""
    adata = AnnData(np.log1p(COUNTS[:, KEPT]) - 3, obs=CELLS, var=GENES.iloc[KEPT], uns={"log1p": {"base": np.e}})
    adata.raw = AnnData(form(COUNTS), obs=CELLS, var=GENES)
    return adata


def saved(path, form=np.array):
    tx.TransposableExperiment(after_scanpy(form)).write(path)
    return path


@pytest.mark.parametrize(
    ("name", "form", "backed"),
    [
        ("cells.h5ad", sparse.csr_matrix, False),
        ("cells.h5ad", sparse.csr_matrix, True),
        ("cells.h5ad", np.array, True),
        ("cells.zarr", sparse.csr_matrix, True),
    ],
)
def test_raw_is_summed_and_analysed(tmp_path, name, form, backed):
    path = saved(tmp_path / name, form)
    as_x = tx.read(path, raw=True, backed=backed)
    te = tx.read(path, backed=backed)
    for bulk in (as_x.pseudobulk("donor"), te.pseudobulk("donor", layer="raw")):
        np.testing.assert_array_equal(bulk.adata.X, SUMS)
        assert list(bulk.row_data.index) == list(GENES.index)

    with pytest.warns(tx.TransposableWarning, match="own 19 features were taken from the 40"):
        te.analyze(layer="raw", **ANALYSIS)
    expected = tx.TransposableExperiment(AnnData(COUNTS[:, KEPT], obs=CELLS, var=GENES.iloc[KEPT])).analyze(**ANALYSIS)
    pd.testing.assert_series_equal(te.results()["p_value"], expected.results()["p_value"], check_index_type=False)

    as_x.analyze(**ANALYSIS).write(tmp_path / "out.h5ad")
    np.testing.assert_array_equal(tx.read(tmp_path / "out.h5ad").layer("X").T, COUNTS)


def test_raw_follows_a_subset_of_cells():
    bulk = tx.TransposableExperiment(after_scanpy()[20:]).pseudobulk("donor", layer="raw")
    np.testing.assert_array_equal(bulk.adata.X, SUMS[2:])


def test_refusals(tmp_path):
    adata = after_scanpy()
    adata.var_names = adata.var_names.str.upper()
    with pytest.raises(tx.InputError, match=r"\.raw lacks the features 'G38'"):
        tx.TransposableExperiment(adata).analyze(layer="raw", **ANALYSIS)
    with pytest.raises(tx.InputError, match="Choose one of 'raw'"):
        tx.TransposableExperiment(adata).analyze(layer="counts", **ANALYSIS)
    AnnData(COUNTS).write_h5ad(tmp_path / "plain.h5ad")
    with pytest.raises(tx.InputError, match=r"no \.raw"):
        tx.read(tmp_path / "plain.h5ad", raw=True)


def test_the_command_shows_raw_and_reads_it(tmp_path):
    path = str(saved(tmp_path / "cells.h5ad"))
    assert ".raw has 40 features" in CliRunner().invoke(app, ["inspect", path]).output
    assert "40 features by 60 samples" in CliRunner().invoke(app, ["inspect", path, "--read-option", "raw=true"]).output
