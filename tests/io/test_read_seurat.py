"""Seurat objects. tests/io/r/make_seurat.R made the files."""

import math

import numpy as np
import pytest

import transposable_core as tx
from io_helpers import R_FILES, said, values_of
from transposable_core.storage.record import stored_scale

COUNTS = np.append(np.arange(23), 0).reshape((4, 6), order="F")


@pytest.mark.parametrize("name", ["seurat4", "seurat5", "seurat5_split"])
def test_counts_data_and_metadata(name):
    te = tx.read(R_FILES / f"{name}.rds")
    np.testing.assert_array_equal(values_of(te), COUNTS)
    np.testing.assert_allclose(te.adata.to_df("data").T, np.log1p(COUNTS))
    assert te.row_data["symbol"].to_dict() == {"g1": "A", "g2": "B", "g3": "C", "g4": "D"}
    assert list(te.col_data.index) == [f"c{number}" for number in range(1, 7)]
    assert list(te.col_data["donor"]) == list(te.col_data["ident"]) == list("ababca")
    assert stored_scale(te.adata, None)["kind"] == "counts"
    assert stored_scale(te.adata, "data")["base"] == math.e


def test_merged_layers_that_differ_in_features():
    te = tx.read(R_FILES / "seurat5_merged.rds")
    expected = COUNTS.copy()
    expected[0, 3:] = 0
    np.testing.assert_array_equal(values_of(te), expected)
    assert "'counts.1', 'counts.2' were joined" in said(te)


def test_a_copy_of_the_counts_is_not_taken_for_logs():
    assert "data" not in tx.read(R_FILES / "seurat4_counts.rds").adata.layers


def test_without_counts_the_logs_are_x():
    te = tx.read(R_FILES / "seurat5_data.rds")
    np.testing.assert_allclose(values_of(te), np.log1p(COUNTS))
    assert stored_scale(te.adata, None)["kind"] == "logs"


def test_the_choice_of_assay():
    assert "'integrated', is derived from 'RNA'" in said(tx.read(R_FILES / "seurat4.rds"))
    np.testing.assert_allclose(
        values_of(tx.read(R_FILES / "seurat4.rds", assay="integrated")), np.log1p(COUNTS[:2]) - 1
    )
    np.testing.assert_array_equal(values_of(tx.read(R_FILES / "seurat5.rds", assay="ADT")), 2 * COUNTS[:2])
    with pytest.raises(tx.InputError, match=r"no assay 'SCT'\. It has 'RNA', 'ADT'"):
        tx.read(R_FILES / "seurat5.rds", assay="SCT")
