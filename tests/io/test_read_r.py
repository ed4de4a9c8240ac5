"""R's compact vectors and numbered data frames. The expected values are what R prints."""

import numpy as np
import pandas as pd

import transposable_core as tx
from io_helpers import R_FILES, said, values_of


def test_compact_vectors_are_read_as_r_has_them():
    te = tx.read(R_FILES / "compact.rds")
    found = {name: [None if pd.isna(cell) else cell for cell in cells] for name, cells in te.col_data.items()}
    assert found == {
        "down": [4, 3, 2, 1],
        "negative": [-1, -2, -3, -4],
        "large": [2**31 + 3, 2**31 + 2, 2**31 + 1, 2**31],
        "sorted": [1, 2.5, 4, 9],
        "whole_text": ["100000", None, "-3", "7"],
        "real_text": ["1e+05", "0.3", "0.333333333333333", None],
        "odd_text": ["NaN", "-Inf", "1e-04", "123456.7"],
        "down_text": ["4", "3", "2", "1"],
        "wrapped_text": ["b", None, "a", "c"],
        "runs": ["x", "y", "y", "y"],
        "scaled": [-0.5, -0.5, -0.5, 1.5],
    }
    assert list(te.row_data.index) == ["3", "2", "1"]
    assert list(te.col_data.index) == ["4", "3", "2", "1"]
    np.testing.assert_array_equal(values_of(te), np.arange(12, 0, -1).reshape(4, 3).T)


def test_a_filtered_and_sorted_data_frame_is_named_by_its_genes():
    te = tx.read(R_FILES / "filtered.rds")
    pd.testing.assert_frame_equal(te.adata.to_df(), tx.read(R_FILES / "matrix.rds").adata.to_df())
    assert "taken from 'gene'" in said(te)


def test_a_workspaces_filtered_sheet_is_joined_by_its_ids_beside_functions_and_raw_vectors():
    assert tx.read(R_FILES / "shuffled.rda").col_data["dose"].tolist() == [1, 2, 3, 4]
