"""Other tools' entries in `uns` are stored as anndata stores them."""

import anndata
import numpy as np
import pandas as pd
import pytest

import transposable_core as tx
from io_helpers import read_plain, write_plain

ENTRIES = {
    "dendrogram": {"icoord": [[5.0, 5.0], [15, 25.5]], "leaves": [1, np.int64(0)], "ivl": ["b", np.str_("a")]},
    "rank_genes_groups": {
        "names": np.rec.fromarrays([["g1", "g0"], ["g0", "g1"]], dtype=[("a", "O"), ("b", "O")]),
        "params": {"groupby": "kind", "use_raw": False, "layer": None},
        "pts": pd.DataFrame({"a": [0.5, 1.0]}, index=["g0", "g1"]),
    },
    "log1p": {"base": None},
    "empty": [],
    "arrays": [np.arange(2), np.arange(2) + 0.5],
    "pairs": [("a", "b"), ("c", "d")],
    "flags": [True, False],
    "mixed": [1, "a"],
}


def assert_same(ours, theirs):
    assert type(ours) is type(theirs)
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        for name in ours:
            assert_same(ours[name], theirs[name])
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


@pytest.mark.filterwarnings("ignore:Writing zarr v2 data")
@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_plain_anndata_finds_what_it_would_have_stored(tmp_path, kind):
    adata = anndata.AnnData(np.eye(2), uns=ENTRIES)
    tx.TransposableExperiment(adata).write(tmp_path / f"ours.{kind}")
    write_plain(adata, tmp_path / f"theirs.{kind}")
    ours, theirs = (read_plain(tmp_path / f"{whose}.{kind}").uns for whose in ("ours", "theirs"))
    assert_same({name: ours[name] for name in theirs}, dict(theirs))
    assert tx.read(tmp_path / f"ours.{kind}").adata.uns["mixed"] == [1, "a"]


def test_scanpys_filtered_names_keep_their_gaps(tmp_path):
    names = np.rec.fromarrays([np.array(["g1", np.nan], dtype=object)], names="a")
    tx.TransposableExperiment(anndata.AnnData(np.eye(2), uns={"names": names})).write(tmp_path / "a.h5ad")
    for records in (names, tx.read(tmp_path / "a.h5ad").adata.uns["names"]):
        assert records["a"][0] == "g1"
        assert pd.isna(records["a"][1])
