import importlib.util
import tracemalloc

import anndata as ad
import dask.array as da
import numba.core.caching
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import transposable_core as tx
from helpers import CONTRAST
from single_cell.simulated_cells import simulate_cells
from transposable_core.single_cell import scatter, sums
from transposable_core.storage.record import add_origin, read_record

BY = ["donor", "cell_type"]
FORMS = {"dense": np.asarray, "csr": sparse.csr_matrix, "csc": sparse.csc_array}


@pytest.fixture
def cells(monkeypatch):
    """Shuffled, with empty rows and columns, and larger than a chunk."""
    monkeypatch.setattr(sums, "_CHUNK_VALUES", 500)
    adata = simulate_cells(n_donors=4, n_cells=30, n_genes=40).adata
    adata = adata[np.random.default_rng(0).permutation(120)].copy()
    values = adata.X.toarray()
    values[[0, 50, -1]], values[:, [0, -1]] = 0, 0
    adata.X = values
    return adata


def bulk_of(adata, by=BY, **options):
    return tx.TransposableExperiment(adata).pseudobulk(by, **options).adata


def expected(cells, how="sum"):
    return cells.to_df().astype(float).groupby([cells.obs[name] for name in BY], observed=True).agg(how).to_numpy()


def as_dask(cells, form):
    blocks = da.from_array(cells.X, chunks=(50, 25 if form == "dense" else -1))
    return ad.AnnData(blocks.map_blocks(FORMS[form], meta=FORMS[form](cells.X[:0, :0])), obs=cells.obs)


@pytest.mark.parametrize("how", ["sum", "mean"])
@pytest.mark.parametrize("form", FORMS)
def test_every_storage_gives_the_same_values(cells, form, how, tmp_path):
    memory = ad.AnnData(FORMS[form](cells.X), obs=cells.obs)
    memory.write_h5ad(tmp_path / "cells.h5ad")
    backed = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    lazy = ad.experimental.read_lazy(tmp_path / "cells.h5ad")
    for adata in (memory, memory[:, :], backed, lazy, as_dask(cells, form)):
        np.testing.assert_allclose(bulk_of(adata, how=how).X, expected(cells, how), rtol=1e-14)
    backed.file.close()


@pytest.mark.slow
def test_on_a_dask_cluster(cells):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        np.testing.assert_array_equal(bulk_of(as_dask(cells, "csr")).X, expected(cells))
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 3


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("dtype", "value"), [("uint8", 255), ("int32", 2**31 - 1), ("float32", 2**24 - 1)])
def test_sums_neither_overflow_nor_round(cells, form, dtype, value):
    adata = ad.AnnData(FORMS[form](np.full((120, 2), value, dtype=dtype)), obs=cells.obs)
    assert (15 * value == bulk_of(adata).X).all()


def test_a_sparse_matrix_is_never_made_dense(cells):
    bulk_of(ad.AnnData(sparse.csr_matrix(cells.X), obs=cells.obs))  # compile first
    matrix = sparse.eye(20_000, format="csr", dtype=np.float32)
    adata = ad.AnnData(matrix, obs={"donor": np.arange(20_000) % 4})
    tracemalloc.start()
    total = bulk_of(adata, "donor").X.sum()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 20_000
    assert peak < 50e6


def test_a_damaged_sparse_matrix_is_refused(cells):
    cells.X = sparse.csr_matrix(cells.X)
    cells.X.indices[5] = 4000
    with pytest.raises(tx.InputError, match="damaged"):
        bulk_of(cells)


def test_only_observed_pairs_and_dropped_ones_are_listed(cells):
    pair = cells.obs["donor"] + cells.obs["cell_type"]
    few = (pair == "d01B") & (cells.obs.groupby(pair).cumcount() >= 3)
    with pytest.warns(tx.TransposableWarning, match="fewer than 10 cells.*: 'd01_B'.$"):
        bulk = bulk_of(cells[(pair != "d00B") & ~few])
    assert list(bulk.obs_names) == ["d00_T/NK", "d01_T/NK", "d02_B", "d02_T/NK", "d03_B", "d03_T/NK"]
    np.testing.assert_array_equal(bulk.X, expected(cells)[[1, 3, 4, 5, 6, 7]])
    assert read_record(bulk)["origin"][-1]["info"]["dropped"] == {"d01_B": 3}


def test_constant_columns_are_kept_even_if_a_donor_lacks_them(cells, tmp_path):
    cells.obs["age"] = cells.obs["donor"].map({"d00": 30, "d01": 41, "d03": 52})
    cells.obs["sex"] = cells.obs["donor"].map({"d00": "f", "d02": "m", "d03": "f"})
    cells.obs["site"] = cells.obs["donor"].where(cells.obs["cell_type"] == "B")
    bulk = bulk_of(cells, "donor")
    assert list(bulk.obs) == ["donor", "group", "age", "sex", "site", "n_cells"]
    np.testing.assert_array_equal(bulk.obs["age"], [30, 41, np.nan, 52])
    assert list(bulk.obs["sex"].isna()) == [False, True, False, False]
    assert list(bulk.obs["site"]) == list(bulk.obs_names)
    assert list(bulk.obs["n_cells"]) == [30] * 4
    tx.TransposableExperiment(bulk).write(tmp_path / "bulk.h5ad")
    assert list(ad.read_h5ad(tmp_path / "bulk.h5ad").obs) == list(bulk.obs)


def test_cells_with_no_donor_are_left_out_and_counted(cells):
    cells.obs["donor"] = cells.obs["donor"].replace({"d00": None, "d01": " d01"})
    with pytest.warns(tx.TransposableWarning, match="30 cells were left out"):
        assert list(bulk_of(cells, "donor").obs["donor"]) == ["d01", "d02", "d03"]


def test_labels_that_join_alike_stay_apart():
    obs = pd.DataFrame({"a": ["x_y", "x"], "b": ["z", "y_z"]}, index=["c0", "c1"])
    bulk = bulk_of(ad.AnnData(np.eye(2), obs=obs), ["a", "b"], min_cells=1)
    assert bulk.obs_names.is_unique
    np.testing.assert_array_equal(bulk.X, np.eye(2)[::-1])


def test_a_lost_condition_is_a_warning():
    with pytest.warns(tx.TransposableWarning, match=r"add it to `by`, as in \['donor', 'group'\]"):
        assert "group" not in simulate_cells(n_genes=5, paired=True).pseudobulk("donor").col_data


def test_summing_logs_is_a_warning_that_names_the_layers(cells):
    cells.layers["counts"], cells.X = cells.X, np.log1p(cells.X)
    with pytest.warns(tx.TransposableWarning, match="not whole counts.*'counts'"):
        bulk_of(cells)
    # Neither of these warns, and a warning would fail the test.
    assert bulk_of(cells, layer="counts").X.sum() == cells.layers["counts"].sum()
    bulk_of(cells, how="mean")


def test_sums_of_logs_are_never_analysed_as_counts():
    te = simulate_cells(n_cells=12, n_genes=100)
    te.adata.layers["counts"] = te.adata.X
    te.adata.X = te.adata.X.log1p()
    with pytest.warns(tx.TransposableWarning, match="not whole counts"):
        bulk = te.pseudobulk("donor")
    with pytest.raises(tx.InputError, match="sums of logged"):
        bulk.analyze(contrast=CONTRAST)

    te.adata.uns["log1p"] = {"base": None}
    with pytest.raises(tx.InputError, match=r"sums of logs mean nothing.*'counts'"):
        te.pseudobulk("donor")
    assert te.pseudobulk("donor", layer="counts").set_design(contrast=CONTRAST).steps()["design"]["from_counts"]
    means = te.pseudobulk("donor", how="mean").set_design(contrast=CONTRAST)
    np.testing.assert_allclose(means.layer("prepared"), means.layer("X") / np.log(2))


def test_the_origin_carries_over_and_analyses_do_not():
    te = simulate_cells(n_cells=12, n_genes=60)
    add_origin(te.adata, "read", {})
    bulk = te.analyze(contrast=CONTRAST, workflow="moderated").pseudobulk("donor")
    assert [entry["step"] for entry in read_record(bulk.adata)["origin"]] == ["read", "pseudobulk"]
    assert (bulk.analyses, list(bulk.adata.varm), list(bulk.layers)) == ([], [], ["X"])
    assert len(read_record(te.adata)["origin"]) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "donr"}, "Did you mean 'donor'"),
        ({"by": []}, "at least one column"),
        ({"how": "median"}, "'sum' or 'mean'"),
        ({"min_cells": 16}, "the largest has 15"),
        ({"min_cells": "ten"}, "whole number"),
        ({"layer": "counts"}, "no layer 'counts'"),
    ],
)
def test_refusals(cells, options, message):
    with pytest.raises(tx.InputError, match=message):
        bulk_of(cells, **options)


def test_cells_are_summed_where_no_cache_can_be_written(monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", refuse)
    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(refuse)
    module = importlib.util.module_from_spec(scatter.__spec__)
    scatter.__spec__.loader.exec_module(module)
    sums = np.zeros((1, 1))
    module.add_columns(sums, np.array([0, 0]), np.array([2.0, 3.0]), np.array([0, 1]), np.array([0, 2]))
    assert sums.tolist() == [[5]]
