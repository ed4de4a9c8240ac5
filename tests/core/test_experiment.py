import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study, snapshot

WORKFLOWS = {"gls": {}, "sphering": {"penalty": 0.15}, "standard": {}, "moderated": {}}


def run(te, workflow="gls", contrast=CONTRAST, **options):
    return te.analyze(contrast=contrast, workflow=workflow, **WORKFLOWS[workflow], **options)


@pytest.fixture(scope="module")
def analysed():
    return run(small_study(), "standard")


def test_it_wraps_without_copying_and_never_changes_x():
    adata = small_study().adata
    values = adata.X.copy()
    te = run(tx.TransposableExperiment(adata))
    assert te.adata is adata
    assert te.row_data is adata.var
    assert te.col_data is adata.obs
    np.testing.assert_array_equal(adata.X, values)
    table = tx.TransposableExperiment(adata).results()
    assert list(table)[:7] == ["log_fc", "se", "statistic", "df", "p_value", "adj_p_value", "status"]
    assert table.index.name == "feature"
    assert list(table.index) == list(adata.var_names)
    table["p_value"] = 0.0
    assert te.results().p_value.max() > 0


def test_layers_are_labelled_and_read_only():
    te = small_study()
    te.adata.layers["double"] = sparse.csr_matrix(2 * te.adata.X)
    assert list(te.layers) == ["X", "double"]
    assert te.layers["double"].dims == ("feature", "sample")
    assert te.layers["double"].sel(feature="g3", sample="s5") == 2 * te.adata.X[5, 3]
    with pytest.raises(ValueError, match="read-only"):
        te.layer().values[0, 0] = 1
    assert te.layers.get("sphered") is None
    with pytest.raises(KeyError, match=r"^There is no layer 'sphered'"):
        te.layer("sphered")
    run(te, "standard", layer="double")
    np.testing.assert_allclose(te.layers["sphered"].mean("feature"), 0, atol=1e-12)
    np.testing.assert_array_equal(te.layer("prepared"), te.layer("double"))
    with pytest.raises(tx.InputError, match="no layer 'counts'"):
        run(te, layer="counts")


@pytest.mark.parametrize("alpha", ["0.1", None])
def test_a_level_that_is_no_number_is_refused(alpha):
    with pytest.raises(tx.InputError, match="between 0 and 1"):
        run(small_study(), "moderated").summary(alpha=alpha)


def test_analyses_stand_side_by_side_under_any_key():
    te = run(run(small_study(), key="a/b <c>"), "standard", key="plain")
    assert te.analyses == ["a/b <c>", "plain"]
    pd.testing.assert_frame_equal(te.results(), te.results("plain"))
    pd.testing.assert_frame_equal(te.results("a/b <c>"), run(small_study()).results())
    assert "a/b <c>" in repr(te)
    assert "a/b &lt;c&gt;" in te._repr_html_()
    run(te, "moderated", key="a/b <c>")
    assert te.analyses == ["plain", "a/b <c>"]
    assert not te.adata.obsp
    with pytest.raises(tx.InputError, match="keys are 'plain'"):
        te.results("other")


def test_step_by_step_equals_all_at_once_and_is_recorded():
    te = small_study(60).set_design("~ group", contrast=CONTRAST)
    te.estimate_covariance("trcm", penalty="cv").sphere("noise").test("t", null="central").adjust("bh")
    once = small_study(60).analyze("~ group", contrast=CONTRAST, workflow="sphering")
    pd.testing.assert_frame_equal(te.results(), once.results())
    assert te.steps() == once.steps()
    record = te.steps()["covariance"]
    assert (record["method"], record["package"], record["seed"]) == ("trcm", "transposable", 0)
    assert record["options"]["folds"] == 5


def test_running_a_step_again_drops_what_depended_on_it():
    te = run(small_study())
    te.test("t")
    assert te.results().adj_p_value.isna().all()
    te.estimate_covariance("identity")
    assert list(te.steps()) == ["design", "covariance"]
    assert not any("sphered" in name for name in te.adata.layers if name)
    with pytest.raises(tx.InputError, match=r"Call test\(\)"):
        te.results()
    with pytest.raises(tx.InputError, match=r"Call sphere\(\)"):
        te.test()


def test_a_subset_keeps_results_aligned_and_refuses_to_build_on_the_fit():
    te = run(small_study(), "sphering")
    part = te[["g7", "g2"]]
    pd.testing.assert_frame_equal(part.results(), te.results().loc[["g7", "g2"]])
    ranked = te.results().sort_values("p_value")
    assert set(te[ranked.p_value < 0.01].row_data.index) == set(ranked.index[ranked.p_value < 0.01])
    assert te[:50, te.col_data.batch == "a"].shape == (50, 8)
    for stale in (part, te[:, 1:], tx.TransposableExperiment(te.adata[::-1])):
        with pytest.raises(tx.InputError, match="stale"):
            stale.sphere("noise")
    with pytest.warns(tx.TransposableWarning, match="other samples"):
        te[:, 1:].results()
    te.adata.X[0, 0] += 1
    with pytest.raises(tx.InputError, match="other values"):
        te.adjust()


def test_work_on_a_view_or_a_transpose_leaves_the_parent_alone():
    parent = run(small_study(40, 40, effect=0))
    parent.row_data["side"] = ["l", "r"] * 20
    before = snapshot(parent.adata)
    assert run(tx.TransposableExperiment(parent.adata[2:, 5:]), "standard").results().shape[0] == 35
    for flipped in (parent.T, tx.TransposableExperiment(parent.adata.T)):
        assert flipped.analyses == []
        assert list(run(flipped, "standard", ("side", "l", "r")).results().index) == list(parent.col_data.index)
        pd.testing.assert_frame_equal(flipped.T.results(), parent.results())
    assert snapshot(parent.adata) == before


@pytest.mark.parametrize("workflow", WORKFLOWS)
@pytest.mark.parametrize(("seed", "exponent"), list(enumerate([-200, -12, 0, 9, 200])))
def test_order_units_and_direction(workflow, seed, exponent):
    te = small_study(60, 12, seed)
    expected = run(te.copy(), workflow).results()
    moved = te[np.random.default_rng(seed).permutation(60)]
    moved.adata.X = moved.adata.X * 10.0**exponent
    table = run(moved, workflow, ("group", "control", "treated")).results().loc[expected.index]
    np.testing.assert_allclose(-table.statistic, expected.statistic, rtol=2e-3, atol=1e-6)
    np.testing.assert_allclose(-table.log_fc / 10.0**exponent, expected.log_fc, rtol=2e-3, atol=1e-6)


@pytest.mark.parametrize("form", [np.float32, np.int8, np.uint8, sparse.csr_matrix, sparse.csc_array])
def test_any_storage_is_computed_in_64_bits(form):
    te = experiment_of(np.round(small_study().adata.X.T * 8))
    other = tx.TransposableExperiment(anndata.AnnData(form(te.adata.X), te.col_data, te.row_data))
    pd.testing.assert_frame_equal(run(other, transform="none").results(), run(te, transform="none").results())


@pytest.mark.parametrize("workflow", WORKFLOWS)
def test_an_unusable_feature_gets_a_status_and_spoils_no_other(workflow):
    clean = small_study()
    bad = np.array([[3.0] * 16, [1.0] * 8 + [2.0] * 8, [np.inf, *range(15)], [np.nan] * 16, [np.nan] * 8 + [*range(8)]])
    te = run(experiment_of(np.vstack([clean.adata.X.T, bad])), workflow)
    table = te.results()
    reasons = ["constant", "no residual variance", "infinite value", "too few values", "only in one group (treated)"]
    assert list(table.status[200:]) == reasons
    described = ["status", "called", "mean_expression", "n_observed_treated", "n_observed_control"]
    assert table[200:].drop(columns=described, errors="ignore").isna().all().all()
    pd.testing.assert_frame_equal(table.iloc[:200, :-2], run(clean, workflow).results())
    assert "1 constant" in str(te.summary())


@pytest.mark.parametrize("workflow", WORKFLOWS)
def test_missing_cells_are_tested_where_the_method_can(workflow):
    te = small_study()
    te.adata.X[0, 3] = np.nan
    table = run(te, workflow).results()
    assert table.status["g3"] == ("missing values" if workflow == "sphering" else "ok")
    assert np.isnan(table.p_value["g3"]) == (workflow == "sphering")
    assert "1 value missing" in str(te.summary())


@pytest.mark.parametrize("workflow", WORKFLOWS)
@pytest.mark.filterwarnings("ignore:The samples carry only")
def test_duplicated_samples_are_named_and_results_are_finite(workflow):
    te = small_study()
    te.adata.X[1] = te.adata.X[0]
    with pytest.warns(tx.TransposableWarning, match="s0 = s1"):
        assert np.isfinite(run(te, workflow).results().p_value).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"workflow": "spering"}, "Did you mean 'sphering'"),
        ({"test": "wilcox"}, "Unknown test 'wilcox'"),
        ({"penalty": 0.1}, "has the option 'penalty'"),
        ({"workflow": "standard", "covariance": "trcm"}, "would be ignored"),
        ({"workflow": "standard", "sphering": "gls"}, "needs a covariance"),
        ({"workflow": "block"}, "needs the option block="),
        ({"controls": ["g1", "nope"]}, "'nope'"),
        ({"rng": "x"}, "rng must be"),
    ],
)
def test_a_bad_request_is_refused_and_changes_nothing(analysed, arguments, message):
    te = analysed.copy()
    before = snapshot(te.adata)
    with pytest.raises(tx.InputError, match=message):
        te.analyze(contrast=CONTRAST, **arguments)
    assert snapshot(te.adata) == before


def test_an_interrupt_changes_nothing_even_while_storing(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    te = run(small_study())
    before = snapshot(te.adata)
    with pytest.raises(KeyboardInterrupt):
        run(te, "standard", fdr=tx.method("fdr")(lambda p_values: interrupt()))
    monkeypatch.setattr("transposable_core.storage.store.write_catalogue", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(te, "sphering")
    assert snapshot(te.adata) == before


@pytest.mark.parametrize(("n_features", "message"), [(30, "at most .* samples"), (20_000, "past the limit")])
def test_work_past_a_limit_is_refused_with_the_route_that_scales(n_features, message):
    sheet = pd.DataFrame({"group": ["control", "treated"] * 50_000}).rename(index=str)
    values = sparse.random(100_000, n_features, 3 / n_features, "csr", rng=np.random.default_rng(0))
    with pytest.raises(tx.InputError, match=f"{message}.*pseudobulk"):
        run(tx.TransposableExperiment(anndata.AnnData(values, sheet)), transform="none")
