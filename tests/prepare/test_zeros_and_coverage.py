"""Zeros that are measurements, and sums of base coverage."""

import numpy as np
import pytest

import transposable_core as tx
from helpers import CONTRAST, experiment_of
from transposable_methods.numerics.coverage import bases_per_read


def abundances(n_nearly_lost):
    """TPM of filtered transcripts. A quantifier gives some cells' reads to a twin: all of them, or nearly all."""
    rng = np.random.default_rng(0)
    values = rng.lognormal(2, 1.5, (1000, 1)) * rng.lognormal(0, 0.3, (1000, 12))
    cells = rng.permutation(values.size)
    values.flat[cells[:150]] = 0
    values.flat[cells[150 : 150 + n_nearly_lost]] *= 1e-4
    return experiment_of(values)


def n_missing(te, **options):
    return int(te.analyze(contrast=CONTRAST, workflow="moderated", **options).layer("prepared").isnull().sum())


def test_zeros_with_values_just_above_them_are_measurements():
    assert n_missing(abundances(70)) == 0


def test_zeros_are_measurements_where_a_file_or_a_layer_is_named_for_tpm(tmp_path):
    te = abundances(0)
    with pytest.warns(tx.TransposableWarning, match="taken as missing"):
        assert n_missing(te) == 150
    te.adata.layers["TPM"] = te.adata.X
    assert n_missing(te, layer="TPM") == n_missing(te, layer="TPM", transform="log2") == 0
    te.export(tmp_path / "gene_fpkm.csv", layer="X")
    assert n_missing(tx.read(tmp_path / "gene_fpkm.csv", samples=te.col_data)) == 0
    with pytest.warns(tx.TransposableWarning, match="taken as missing"):
        n_missing(tx.read((tmp_path / "gene_fpkm.csv").rename(tmp_path / "TPM1_knockdown.csv"), samples=te.col_data))


def reads(seed=0):
    """No feature differs, and the second group is a fifth as deep."""
    rng = np.random.default_rng(seed)
    means = rng.lognormal(3, 1.5, (3000, 1)) * np.repeat([1, 0.2], 6)
    return rng.poisson(means * rng.gamma(20, 1 / 20, means.shape)).astype(float)


def test_coverage_gives_the_results_of_its_reads():
    counted = experiment_of(reads()).analyze(contrast=CONTRAST)
    te = experiment_of(76 * reads())
    with pytest.warns(tx.TransposableWarning, match="base coverage.*read length of 76"):
        te.analyze(contrast=CONTRAST)
    np.testing.assert_allclose(te.results()["p_value"], counted.results()["p_value"])
    np.testing.assert_allclose(te.sphere().test().results()["p_value"], counted.results()["p_value"])


def test_a_chosen_transform_is_told_of_coverage_and_takes_its_read_length():
    te = experiment_of(76 * reads())
    with pytest.warns(tx.TransposableWarning, match="read_length=76"):
        te.analyze(contrast=CONTRAST, workflow="voom")
    expected = experiment_of(reads()).analyze(contrast=CONTRAST, workflow="voom").results()["p_value"]
    np.testing.assert_allclose(
        te.analyze(contrast=CONTRAST, workflow="voom", read_length=76).results()["p_value"], expected
    )


@pytest.mark.parametrize("seed", range(3))
def test_coverage_is_told_from_other_whole_numbers_though_reads_are_cut_at_exons(seed):
    rng = np.random.default_rng(seed)
    counts = reads(seed)[:1000]
    cut = rng.binomial(counts.astype(int), 0.3)
    assert bases_per_read(100 * (counts - cut) + np.rint(cut * rng.uniform(1, 100, cut.shape))) == pytest.approx(
        100, abs=3
    )
    intensities = np.rint(rng.lognormal(6, 1, (1000, 1)) * rng.lognormal(0, 0.2, (1000, 12)))
    panel = np.rint(np.repeat([100, 200, 400], 10)[:, None] * rng.lognormal(0, 0.05, (30, 60)))
    for other in (panel, counts, counts[counts.min(axis=1) > 5], intensities, np.maximum(intensities, 100)):
        assert bases_per_read(other) is None
