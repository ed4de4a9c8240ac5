import io
from functools import cache

import numpy as np
import pytest
from anndata import read_h5ad
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import sparse, stats
from sklearn.decomposition import PCA

import transposable_core as tx
from helpers import CONTRAST, small_study
from pictured import CURVE, NAMES, STUDIES, chain, drawn
from transposable_core import plot

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:Glyph .* missing from")

NO_MODEL = {"network", "cross_validation", "variance_shares", "effect_similarity"}
ONE_ANSWER = NO_MODEL | {"robustness"}
LEFT_OUT = {
    "awkward": {"robustness", "variance_shares", "effect_similarity"},
    "slope": ONE_ANSWER,
    "weights": ONE_ANSWER,
    "four samples, no calls": NO_MODEL | {"hidden_structure"},
    "joint": ONE_ANSWER | {"volcano", "ma", "effect_map"},
    "one feature": ONE_ANSWER | {"pca", "sample_correlation", "hidden_structure"},
}


@cache
def study(name):
    return STUDIES[name]()


@pytest.fixture
def te():
    return study("hidden batch")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def points(ax):
    return np.vstack([collection.get_offsets() for collection in ax.collections])


def standardized(te, layer):
    return stats.zscore(te.layer(layer).to_numpy(), axis=1)


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.filterwarnings("ignore:The analysis .default. was run on other samples")
def test_every_plot_draws_or_says_that_it_does_not_apply(name):
    refused = set()
    for function in plot.__all__:
        ax = Figure().subplots()
        try:
            getattr(plot, function)(study(name), ax=ax)
        except tx.InputError:
            refused.add(function)
        assert ax.has_data() == (function not in refused)
    assert refused == LEFT_OUT.get(name, NO_MODEL)


def test_without_axes_a_plot_makes_one_figure_and_a_refusal_none(te):
    pyplot.close("all")
    with pytest.raises(tx.InputError, match="sparse precision"):
        plot.network(te)
    assert not pyplot.get_fignums()
    assert [plot.qq(te).figure.number] == pyplot.get_fignums()
    pyplot.close("all")


@pytest.mark.parametrize("before", [False, True])
def test_the_tests_are_drawn_from_the_right_p_values(before):
    te = STUDIES["hidden batch"]().analyze(contrast=CONTRAST, workflow="moderated", key="plain")
    p_values = te.results("plain" if before else "default")["p_value"]
    options = {"key": "default", "before": before}
    ax = drawn(plot.p_values, te, **options)
    assert ax.get_title("left") == ("Before adjustment" if before else "After adjustment")
    np.testing.assert_array_equal(ax.patches[0].get_data().values, np.histogram(p_values, 20, (0, 1))[0])
    x, y = drawn(plot.qq, te, **options).lines[-1].get_data()
    np.testing.assert_allclose([x[0], y[0], y[-1]], -np.log10([1 / 301, p_values.min(), p_values.max()]))


@pytest.mark.parametrize(("contrast", "test"), [(CONTRAST, "t"), ("dose", "f")])
def test_null_statistics_fit_the_curve_on_few_degrees_of_freedom(contrast, test):
    te = small_study(10_000, 6, effect=0, dose=list("xyz") * 2)
    te.analyze(contrast=contrast, workflow="moderated", test=test)
    density, edges, _ = drawn(plot.statistics, te).patches[0].get_data()
    np.testing.assert_allclose(np.cumsum(density * np.diff(edges)), stats.norm.cdf(edges[1:]), atol=0.02)


def test_pca_agrees_with_scikit_learn(te):
    reference = PCA(3, svd_solver="full").fit(values := standardized(te, "prepared").T)
    ax = drawn(plot.pca, te, before=True, components=(1, 3))
    np.testing.assert_allclose(np.abs(points(ax)), np.abs(reference.transform(values)[:, [0, 2]]), atol=1e-8)
    assert f"{reference.explained_variance_ratio_[0]:.0%}" in ax.get_xlabel()
    assert legend(drawn(plot.pca, te, color="batch")) == ["batch", "a", "b", "group", "control", "treated"]


def test_heat_maps_share_their_order_and_show_the_batch_go(te):
    before, after = (drawn(plot.sample_correlation, te, before=flag, color="batch") for flag in (True, False))
    names = [[label.get_text() for label in ax.get_yticklabels()[1:]] for ax in (before, after)]
    assert names[0] == names[1]
    order = te.col_data.index.get_indexer(names[0])
    for ax, layer in ((before, "prepared"), (after, "corrected")):
        np.testing.assert_allclose(ax.images[0].get_array(), np.corrcoef(standardized(te, layer)[:, order].T))
    batch, bar = te.col_data["batch"].to_numpy()[order], before.images[1].get_array()[0]
    assert len(set(batch[:10])) == 1
    np.testing.assert_array_equal((bar == bar[0]).all(axis=1), batch == batch[0])


@pytest.mark.parametrize(("workflow", "first"), [("gls", "PC1"), ("sva", "SV1")])
def test_hidden_structure_finds_the_batch(workflow, first):
    ax = drawn(plot.hidden_structure, STUDIES["hidden batch"]().analyze(contrast=CONTRAST, workflow=workflow))
    shares = ax.images[0].get_array()
    assert ax.get_yticklabels()[0].get_text() == "batch"
    assert ax.get_xticklabels()[0].get_text().startswith(first)
    assert shares[0, 0] > 0.95
    assert shares[1:, 0].max() < 0.2


def test_volcano_and_ma_mark_the_calls():
    te = STUDIES["hidden batch"]().analyze("~ batch + group", contrast=CONTRAST, workflow="moderated")
    table = te.results(names="limma")
    up = table[(table["adj.P.Val"] <= 0.05) & (table["logFC"] > 0)]
    volcano, ma = drawn(plot.volcano, te, alpha=0.05), drawn(plot.ma, te, alpha=0.05)
    np.testing.assert_allclose(volcano.lines[2].get_data(), [up["logFC"], -np.log10(up["P.Value"])])
    np.testing.assert_allclose(ma.lines[2].get_data(), [up["AveExpr"], up["logFC"]])
    assert legend(volcano)[1] == f"{len(up)} up at FDR 0.05"
    assert volcano.texts[0].get_text() == table["P.Value"].idxmin()


def test_fdr_curves_count_the_calls_of_each_finished_analysis():
    te = STUDIES["hidden batch"]().analyze(contrast=CONTRAST, workflow="moderated", key="_plain")
    ax = drawn(plot.fdr_curves, te.set_design(contrast=CONTRAST, key="unfinished"))
    assert legend(ax) == ["default", "_plain"]
    for line, key in zip(ax.lines, legend(ax), strict=True):
        assert np.interp(0.1, *line.get_data()) == pytest.approx(te.diagnostics(key)["n_called"])


def test_cross_validation_marks_the_choice():
    ax = drawn(plot.cross_validation, study("awkward"))
    np.testing.assert_allclose(np.array(ax.lines[0].get_data(), dtype=float), [CURVE["penalty"], CURVE["error"]])
    assert legend(ax) == ["chosen: 0.2"]


def test_network_shows_the_neighbours_before_any_test():
    te = small_study().set_design(contrast=CONTRAST).estimate_covariance(chain)
    ax = drawn(plot.network, te, features=["g50", 0])
    assert {text.get_text() for text in ax.texts} == {"g49", "g50", "g51", "g0", "g1"}
    assert legend(ax) == ["positive link"]
    assert len(ax.collections[0].get_segments()) == 3
    assert [text.get_text() for text in drawn(plot.network, te, features="g9", neighbors=0).texts] == ["g9"]


def test_feature_shows_values_by_group_or_against_a_number(te):
    values = te.layer().sel(feature="g3").to_numpy()
    ax = drawn(plot.feature, te, "g3", before=True)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["control", "treated"]
    np.testing.assert_allclose([line[0, 1] for line in ax.collections[0].get_segments()], values.reshape(2, -1).mean(1))
    ax = drawn(plot.feature, te, 3, before=True, by="age")
    np.testing.assert_allclose(points(ax), np.column_stack([te.col_data["age"], values]))


def test_any_column_can_colour_and_names_stay_text():
    te = study("awkward")
    assert legend(drawn(plot.feature, te, color="_mixed")) == ["_mixed", "1", "A", "a", "missing"]
    ax = drawn(plot.sample_correlation, te, color=list(te.col_data))
    ax.figure.savefig(image := io.StringIO(), format="svg")
    for text in ("$x^$", "_low", "_x", "基因"):
        assert f"<!-- {text} -->" in image.getvalue()


def test_many_samples_are_thinned_without_losing_an_alternating_group():
    te = small_study(5, 4_000).set_design(contrast=("batch", "b", "a"))
    ax = drawn(plot.feature, te, 0)
    assert "1,000 of 4,000 samples" in ax.get_xlabel()
    assert ax.collections[1].get_offsets()[:, 0].mean() == pytest.approx(0.5, abs=0.05)
    assert drawn(plot.sample_correlation, te).images[0].get_array().shape == (200, 200)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_sparse_and_backed_values_give_the_same_picture(form, tmp_path):
    te = small_study(50).analyze(contrast=CONTRAST, workflow="moderated")
    expected = points(drawn(plot.pca, te))
    te.adata.X = form(te.adata.X)
    te.write(tmp_path / "study.h5ad")
    for backed in (None, "r"):
        stored = tx.TransposableExperiment(read_h5ad(tmp_path / "study.h5ad", backed=backed))
        np.testing.assert_allclose(points(drawn(plot.pca, stored)), expected)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (plot.feature, {"name": NAMES[-1]}, "2 features are named 'twin'"),
        (plot.feature, {"name": "absent"}, "no feature 'absent'"),
        (plot.feature, {"name": 22}, "No sample has"),
        (plot.pca, {"color": "flg"}, "Did you mean 'flag'"),
        (plot.pca, {"components": (0, 1)}, "from 1 to 12"),
        (plot.volcano, {"alpha": 5}, "between 0 and 1"),
        (plot.volcano, {"label": "absent"}, "no column 'absent'"),
        (plot.network, {"features": []}, "empty"),
        (plot.fdr_curves, {"key": ["absent"]}, "No analysis has the key"),
    ],
)
def test_bad_options_are_refused(function, options, message):
    with pytest.raises(tx.InputError, match=message):
        drawn(function, study("awkward"), **options)
