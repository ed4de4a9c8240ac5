"""What the data records about its own scale goes before any guess, for as long as it fits the values."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import transposable_core as tx
from helpers import CONTRAST, experiment_of
from transposable_core.storage.record import record_scale

rng = np.random.default_rng(0)
COUNTS = rng.poisson(rng.lognormal(3, 2, (300, 1)) * rng.gamma(20, 1 / 20, (300, 12))).astype(float)
NORMALIZED = 1e4 * COUNTS / COUNTS.sum(axis=0)
TPM = NORMALIZED * rng.lognormal(0, 0.7, (300, 1))
LOGS = rng.normal(8, 2, (300, 1)) + 0.4 * rng.normal(size=(300, 12))


def prepared(te, **options):
    return te.set_design(contrast=CONTRAST, **options).layer("prepared").values


def offered(te):
    got = []

    @tx.method("transform", asks="recorded_scale")
    def spy(data, design, *, recorded_scale):
        """Keep the offer."""
        got.append(recorded_scale)
        return tx.Transformed(np.log2(1 + data), size_factors=data.sum(axis=0))

    te.set_design(contrast=CONTRAST, transform=spy, drop_missing=True)
    return got[0]


@pytest.mark.parametrize("values", [NORMALIZED, TPM], ids=["counts", "tpm"])
@pytest.mark.parametrize("base", [None, 2, 10])
def test_log1p_becomes_log2_in_any_subset_and_after_a_round_trip(values, base, tmp_path):
    te = experiment_of(np.log1p(values) / np.log(base or np.e))
    te.adata.uns["log1p"] = {"base": base}
    te.write(tmp_path / "a.h5ad")
    part = tx.read(tmp_path / "a.h5ad")[:30, 2:10]
    np.testing.assert_allclose(prepared(part), np.log2(1 + values[:30, 2:10]))
    np.testing.assert_array_equal(prepared(part, transform="none"), part.layer("X"))


@pytest.mark.parametrize("values", [NORMALIZED, TPM], ids=["counts", "tpm"])
def test_the_record_of_log1p_finds_its_layer(values):
    te = experiment_of(COUNTS)
    te.adata.layers["logs"] = np.log1p(values).T
    te.adata.uns["log1p"] = {"base": None}
    np.testing.assert_allclose(prepared(te, layer="logs"), np.log2(1 + values))
    np.testing.assert_array_equal(prepared(te), prepared(experiment_of(COUNTS)))


def test_the_record_of_log1p_is_kept_from_other_logs():
    te = experiment_of(np.log1p(TPM))
    te.adata.layers["vst"] = LOGS.T
    te.adata.layers["log2"] = np.log2(1 + NORMALIZED).T
    te.adata.uns["log1p"] = {"base": None}
    np.testing.assert_array_equal(prepared(te, layer="vst"), LOGS)
    np.testing.assert_array_equal(prepared(te, layer="log2"), np.log2(1 + NORMALIZED))
    with pytest.warns(tx.TransposableWarning, match="not known whether.*'vst'"):
        prepared(te)


def test_values_scaled_after_log1p_are_a_warning():
    te = experiment_of(LOGS - LOGS.mean(axis=1, keepdims=True))
    te.adata.uns["log1p"] = {}
    with pytest.warns(tx.TransposableWarning, match="scaled or corrected after"):
        np.testing.assert_array_equal(prepared(te), te.layer("X"))


def test_a_record_settles_what_shape_cannot():
    whole = np.round(2**LOGS)
    te = experiment_of(whole)
    assert te.set_design(contrast=CONTRAST).steps()["design"]["transform"] == "counts"
    record_scale(te.adata, "intensities", "the scanner")
    np.testing.assert_allclose(prepared(te[whole.min(axis=1) > 0]), np.log2(whole[whole.min(axis=1) > 0]))
    assert "According to the scanner" in " ".join(te.set_design(contrast=CONTRAST).summary().done)


@pytest.mark.parametrize(
    ("kind", "values", "transform"),
    [
        ("counts", np.log2(1 + COUNTS), "none"),
        ("estimated counts", NORMALIZED, "log2"),
        ("intensities", LOGS, "none"),
        ("logs", 2**LOGS, "log2"),
    ],
)
def test_a_stale_record_is_set_aside_and_said(kind, values, transform):
    te = experiment_of(values)
    record_scale(te.adata, kind, "the file")
    assert te.set_design(contrast=CONTRAST).steps()["design"]["transform"] == transform
    assert "no longer look like" in " ".join(te.summary().done)


def test_factors_follow_the_samples():
    te = experiment_of(COUNTS, size=np.arange(1.0, 13), factor=np.linspace(0.9, 1.1, 12))
    record_scale(te.adata, "counts", "the DGEList", library_sizes="size", norm_factors="factor")
    part = te[:40, [11, 0, 1, 2, 9, 10]]
    np.testing.assert_array_equal(offered(part).library_sizes, [12, 1, 2, 3, 10, 11])
    np.testing.assert_array_equal(offered(part).norm_factors, part.col_data["factor"])
    part.col_data["factor"] = 1.0
    assert offered(part).norm_factors is None
    del part.col_data["size"]
    with pytest.warns(tx.TransposableWarning, match="'size', 'factor' of the DGEList are gone"):
        assert offered(part).library_sizes is None


def test_weights_follow_the_values_and_give_weighted_means():
    weights = rng.uniform(0.2, 5, LOGS.shape)
    weights[100, 3] = 0
    te = experiment_of(LOGS)
    te.adata.layers["weights"] = weights.T
    record_scale(te.adata, "logs", "the EList", base=2, weights="weights")
    found = te[100:, 2:].analyze(contrast=CONTRAST, workflow="moderated").results()["log_fc"]
    control, treated = (np.average(LOGS[100:, side], 1, weights[100:, side]) for side in (slice(2, 6), slice(6, 12)))
    np.testing.assert_allclose(found, treated - control)


def test_r_objects_bring_their_factors_and_weights():
    folder = Path(__file__).parents[1] / "peers" / "voom"
    dgelist = tx.read(folder / "dgelist.rds")
    np.testing.assert_array_equal(offered(dgelist).norm_factors, dgelist.col_data["norm.factors"])
    elist = tx.read(folder / "elist.rds").analyze(contrast=CONTRAST, workflow="moderated")
    limma = pd.read_csv(folder / "p_values.csv", index_col=0)["plain"].dropna()
    np.testing.assert_allclose(elist.results()["p_value"], limma, rtol=1e-5)
