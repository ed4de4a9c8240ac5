import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study
from pictured import drawn
from transposable_core import plot
from transposable_core.plot.samples import _facing

PLAIN = {"contrast": CONTRAST, "workflow": "moderated"}


def labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.fixture
def paired():
    te = small_study(40, 12, donor=list("abcdef") * 2)
    te.row_data["symbol"] = ["TWIN", "TWIN", *(f"Sym{number}" for number in range(2, 40))]
    return te.analyze("~ donor + age + group", **PLAIN)


def test_features_are_found_by_symbol_and_their_pairs_joined(paired):
    panels = plot.feature(paired, ["Sym3", "SYM7"], ax=Figure().subplots(1, 2))
    assert [ax.get_title("left") for ax in panels] == ["Sym3", "Sym7"]
    ends = [line[:, 1] for line in panels[1].collections[1].get_segments()]
    np.testing.assert_allclose(ends, paired.layer().to_numpy()[7].reshape(2, 6).T)
    assert len(drawn(plot.feature, paired, 7, pairs=False).collections) == 2


@pytest.mark.parametrize(
    ("name", "message"), [("TWIN", "Name one: 'g0', 'g1'"), ("Sim12", "Did you mean 'Sym12'"), ([1, 2], "as many axes")]
)
def test_an_unclear_request_is_refused(paired, name, message):
    with pytest.raises(tx.InputError, match=message):
        drawn(plot.feature, paired, name)


@pytest.mark.parametrize(
    ("name", "times", "term"), [("minute", [0, 15, 120], "C(minute)"), ("stage", ["min0", "min15", "min120"], "stage")]
)
def test_time_goes_on_the_axis_with_a_line_for_each_group(name, times, term):
    te = small_study(20, 12, **{name: times * 4})
    te.analyze(f"~ group * {term}", contrast=f"group:{name}", workflow="moderated")
    means = te.layer().to_numpy()[0].reshape(2, 2, 3).mean(axis=1)
    for line, expected in zip(drawn(plot.feature, te, 0).lines, means, strict=True):
        np.testing.assert_allclose(line.get_data(), [[0, 15, 120], expected])


def test_the_heat_map_holds_the_top_features_under_the_designs_columns(paired):
    ax = drawn(plot.heatmap, paired, top=5, label="")
    assert labels(ax)[:3] == ["group", "age", "donor"]
    assert set(labels(ax)[3:]) == set(paired.results()["p_value"].nsmallest(5).index)
    values = paired.layer().sel(feature=labels(ax)[3:]).to_numpy()
    np.testing.assert_allclose(ax.images[0].get_array(), stats.zscore(values, axis=1))
    assert labels(drawn(plot.sample_correlation, paired))[:3] == ["group", "age", "donor"]


def test_axes_say_log2_only_where_that_is_known(paired):
    counts = experiment_of(np.random.default_rng(0).poisson(200, (100, 8))).analyze(**PLAIN, transform="counts")
    for te, is_known in ((counts, True), (paired, False)):
        texts = [drawn(plot.volcano, te).get_xlabel(), drawn(plot.ma, te).get_xlabel()]
        assert {"log2" in text for text in [*texts, drawn(plot.feature, te).get_ylabel()]} == {is_known}


def test_components_keep_their_direction_even_when_they_swap_places():
    earlier = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 3)))[0]
    np.testing.assert_allclose(_facing(earlier * [-1, 1, -1], earlier), earlier)
    np.testing.assert_allclose(_facing(-earlier[:, [1, 2]], earlier), earlier[:, [1, 2]])


@pytest.mark.parametrize("function", [plot.statistics, plot.p_values, plot.qq])
def test_legends_lie_outside_the_axes(paired, function):
    ax = drawn(function, paired)
    assert ax.get_legend().get_window_extent().y0 >= ax.bbox.y1 - 1e-6
