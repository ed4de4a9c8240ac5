"""R objects with several matrices. tests/io/r/make_assays.R made the files, with tximport and DESeq2."""

import numpy as np
import pytest

import transposable_core as tx
from io_helpers import R_FILES, said, values_of
from transposable_core.storage.record import stored_scale

VALUES = np.arange(1, 13).reshape((3, 4), order="F") / 20


def read(name, **options):
    return tx.read(R_FILES / f"{name}.rds", **options)


@pytest.mark.parametrize("name", ["tximport", "frames"])
def test_lengths_correct_the_counts_as_tximport_does(name):
    te = read(name)
    np.testing.assert_allclose(values_of(te), values_of(read("tximport_length_scaled")), rtol=1e-10)
    np.testing.assert_array_equal(te.layer("plain_counts"), values_of(read(name, counts_from_abundance="no")))
    assert not np.allclose(te.layer("plain_counts"), values_of(te), rtol=0.01)
    assert "3' libraries" in said(te)


def test_a_deseq_dataset_is_corrected_by_its_lengths_alone():
    te = read("deseq")
    counts, lengths = te.layer("plain_counts").to_numpy(), te.layer("avgTxLength").to_numpy()
    expected = counts / lengths * lengths.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(values_of(te), expected * counts.sum(axis=0) / expected.sum(axis=0))
    assert list(te.col_data["group"]) == list("aabb")


def test_counts_that_were_saved_corrected_are_not_corrected_again():
    te = read("scaled")
    np.testing.assert_allclose(values_of(te), values_of(read("tximport", counts_from_abundance="scaledTPM")))
    assert "plain_counts" not in te.layers
    with pytest.raises(tx.InputError, match="saved as scaledTPM"):
        read("scaled", counts_from_abundance="no")


def test_betas_are_taken_among_bead_counts_and_p_values():
    np.testing.assert_array_equal(values_of(read("betas")), VALUES)


def test_a_choice_in_doubt_is_a_warning_that_the_option_settles():
    with pytest.warns(tx.TransposableWarning, match="'red' is X.*set assay="):
        np.testing.assert_array_equal(values_of(read("channels")), VALUES)
    np.testing.assert_array_equal(values_of(read("channels", assay="green")), 2 * VALUES)


def test_an_assay_called_tpm_has_true_zeros():
    assert stored_scale(read("one_assay").adata, None)["true_zeros"]


def test_a_plain_list_is_read_as_a_workspace():
    te = read("named_list")
    np.testing.assert_array_equal(values_of(te), VALUES)
    assert list(te.col_data["group"]) == list("aabb")


def test_a_derived_seurat_assay_gives_way_to_its_source_under_any_name():
    np.testing.assert_allclose(values_of(read("seurat_derived")), 20 * VALUES)
    np.testing.assert_allclose(values_of(read("seurat_derived", assay="normal")), 40 * VALUES)
