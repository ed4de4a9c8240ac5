"""What the page holds, read without a browser."""

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from matplotlib.figure import Figure
from scipy import sparse
from typer.testing import CliRunner

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study
from pages import matrix_of, opened, page_data
from pictured import STUDIES, drawn
from transposable_core.cli import app
from transposable_core.report.packing import Packer

pytestmark = [pytest.mark.filterwarnings("error::RuntimeWarning"), pytest.mark.usefixtures("in_an_empty_folder")]


def written(te, folder, **options):
    te.report(folder / "report.html", **options)
    return (folder / "report.html").read_text(encoding="utf-8")


def data_of(te, folder, **options):
    te.report(folder / "report.html", **options)
    return page_data(folder / "report.html")


def batched(split=0.8, n_samples=40, **options):
    """`batch` moves the last 200 of 600 features, g599 the most. It has that share of the treated samples."""
    half = n_samples // 2
    in_batch = np.concatenate([np.arange(half) >= split * half, np.arange(half) < split * half])
    values = small_study(600, n_samples, effect=1.5).layer().to_numpy().copy()
    values[400:] += np.append(np.random.default_rng(1).normal(size=199) * 2, 15)[:, None] * in_batch
    return experiment_of(values, batch=np.where(in_batch, "b", "a")).analyze(contrast=CONTRAST, **options)


@given(
    arrays(float, st.integers(0, 30), elements=st.floats(-1e300, 1e300) | st.sampled_from([np.nan, np.inf, -np.inf]))
)
def test_numbers_keep_three_digits_at_any_size(values):
    pack = Packer()
    np.testing.assert_allclose(opened(pack.numbers(values), pack.texts), values, rtol=0.00501, atol=1e-300)


@given(st.sampled_from([1e-200, 1.0, 1e200]), st.sampled_from([0, 10, -1000]))
def test_values_keep_their_features_own_range(unit, offset):
    values = unit * (offset + np.random.default_rng(0).normal(size=(5, 8)) * np.logspace(-1, 3, 5)[:, None])
    values[0], values[1, 0], values[2, 1], values[3] = np.nan, np.inf, np.nan, unit
    pack = Packer()
    back = matrix_of(opened(pack.matrix(values), pack.texts))
    assert np.array_equal(np.isnan(back), ~np.isfinite(values))
    for row in (1, 2, 3, 4):
        seen = np.isfinite(values[row])
        np.testing.assert_allclose(back[row, seen], values[row, seen], atol=1e-4 * (np.ptp(values[row, seen]) or unit))


@pytest.mark.parametrize("options", [{}, {"min_log_fc": 0.5}, {"workflow": "unconfounded"}, {"max_imbalance": 0.75}])
def test_every_setting_is_what_an_analysis_under_that_bound_gives(options, tmp_path):
    te = batched(**options)
    data = data_of(te, tmp_path, alpha=0.05 / 3)
    assert data["levels"] == [0.001, 0.01, 0.05 / 3, 0.05, 0.1, 0.2]
    settings = {setting["key"]: setting for setting in data["entries"][0]["settings"]}
    bounds = sorted({0.7, 0.8, 0.9, options.get("max_imbalance", 0.7)})
    assert list(settings) == ["unconfounded", *map(str, bounds), "cautious"]
    hows = {"unconfounded": {"workflow": "unconfounded"}, "cautious": {}}
    for key, setting in settings.items():
        how = hows[key] if key in hows else {"max_imbalance": float(key)}
        table = batched(**how, min_log_fc=options.get("min_log_fc", 0)).results()
        for place, level in enumerate(data["levels"]):
            called = (table["adj_p_value"] <= level).to_numpy()
            assert np.array_equal(setting["called"] >> place & 1, called)
            effects = table["log_fc"][called]
            assert setting["counts"][place] == [called.sum(), (effects > 0).sum(), (effects < 0).sum()]
        for ours, theirs in {"effect": "log_fc", "p": "p_value", "adjusted": "adj_p_value"}.items():
            np.testing.assert_allclose(setting[ours], table[theirs], rtol=0.00501)
        np.testing.assert_allclose(setting["margin"], table["ci_upper"] - table["log_fc"], rtol=0.051)
    assert len({setting["counts"][4][0] for setting in settings.values()}) > 2


def test_another_fdr_method_has_the_calls_of_the_summarys_ladder(tmp_path):
    te = batched(fdr="by")
    rung = data_of(te, tmp_path)["entries"][0]["settings"][2]
    assert (rung["key"], rung["counts"][3][0]) == ("0.8", (te.results()["robust_to"] >= 0.8).sum())
    assert np.isnan(rung["adjusted"]).all()


@pytest.mark.parametrize("workflow", ["gls", "sva"])
@pytest.mark.parametrize("split", [0.5, 0.8])
def test_a_planted_batch_is_the_first_pattern(split, workflow, tmp_path):
    details = data_of(batched(split, workflow=workflow), tmp_path)["entries"][0]["details"]
    first = details["patterns"][0]
    place, share = first["columns"][0]
    batch = details["samples"]["columns"][place]
    assert (batch["name"], share) == ("batch", pytest.approx(1, abs=0.03))
    assert first["split"] == pytest.approx(100 * split, abs=4)
    assert abs(np.corrcoef(first["scores"], batch["values"])[0, 1]) > 0.98
    assert first["features"][0] == 599
    assert min(first["features"]) >= 400


@pytest.mark.parametrize(("workflow", "words"), [("gls", "No hidden pattern stands out"), ("moderated", "fitted no")])
def test_plain_noise_has_no_pattern(workflow, words, tmp_path):
    te = small_study(600, 20).analyze(contrast=CONTRAST, workflow=workflow)
    assert words in data_of(te, tmp_path)["entries"][0]["details"]["noPatterns"]


def test_it_opens_with_the_findings_and_ends_with_the_steps(tmp_path):
    te = batched().analyze(contrast=CONTRAST, workflow="moderated", key="plain")
    page = written(te, tmp_path, key="default", alpha=0.05)
    effects = te.results("default").query("adj_p_value <= 0.05")["log_fc"]
    parts = [
        f"{len(effects)} of 600 features differ between treated and control beyond any hidden batch: "
        f"{(effects > 0).sum()} higher in treated, and {(effects < 0).sum()} higher in control.",
        f"calls {te.diagnostics('default', alpha=0.05)['n_called_unadjusted']}.",
        f"At an FDR of 0.05, {len(effects)} features were called.",
        te.steps("default")["test"]["reference"],
        f"Report written with transposable {tx.__version__}",
    ]
    places = [page.index(part) for part in parts]
    assert places == sorted(places)
    assert "unadjusted" not in page.lower()


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ({"contrast": "age"}, "can be shown to change with age"),
        ({"design": "~ group * batch", "contrast": "group:batch"}, "to show an interaction of group and batch"),
        ({"contrast": CONTRAST, "min_log_fc": 0.5}, "between treated and control by more than 0.5:"),
        ({"contrast": ("dose", 30, 0)}, "differs between dose 30 and dose 0"),
    ],
)
def test_the_headline_says_what_was_asked(how, words, tmp_path):
    assert words in written(small_study(dose=[0, 30] * 8).analyze(**how, workflow="moderated"), tmp_path)


def test_the_same_input_gives_the_same_file(tmp_path):
    te = batched()
    te.test_sets({"first": te.row_data.index[:9]})
    page = written(te, tmp_path)
    te.write("saved.zarr")
    assert written(te, tmp_path) == page
    assert written(tx.TransposableExperiment(anndata.read_zarr("saved.zarr")), tmp_path) == page


def test_past_its_size_the_page_keeps_the_top_features_values_and_says_so(tmp_path, monkeypatch):
    te = small_study(300, 10).analyze(contrast=CONTRAST, workflow="moderated")
    assert "top 50" not in written(te, tmp_path)
    monkeypatch.setattr("transposable_core.report.MOST_VALUES", 500)
    assert "values for the top 50 of 300 features only" in written(te, tmp_path)
    values = page_data(tmp_path / "report.html")["entries"][0]["details"]["samples"]["values"]
    assert set(values["rows"]) == set(np.argsort(te.results()["p_value"].to_numpy())[:50])
    np.testing.assert_allclose(matrix_of(values), te.layer().to_numpy()[values["rows"]], atol=1e-3)


def test_the_members_of_sets_follow_a_subset_and_are_stored_once(tmp_path):
    te = small_study(60, 12, site=list("abc") * 4)
    te.analyze_contrasts(contrasts=[("site", "pairs")], workflow="moderated")
    te.test_sets({"one": ["g1", "g5", "g40"], "two": ["g5", "g59", "absent"]}, key=te.analyses)
    assert sum("set_members" in name for name in te.adata.varm) == 1
    te.write("saved.h5ad")
    data = data_of(tx.read("saved.h5ad")[:3:-1], tmp_path)
    members, names = data["entries"][2]["details"]["sets"]["members"], np.array(data["features"]["names"])
    assert [set(names[rows]) for rows in np.split(members["rows"], members["starts"][1:-1])] == [
        {"g5", "g40"},
        {"g5", "g59"},
    ]


def test_the_samples_measures_are_those_of_the_data(tmp_path):
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(3, 2, (300, 1)), (300, 12))
    te = experiment_of(counts)
    samples = data_of(te, tmp_path)["samples"]
    assert not te.analyses
    assert not te.adata.uns.keys() - experiment_of(counts).adata.uns.keys()
    measures = {measure["title"]: measure["values"] for measure in samples["measures"]}
    assert measures["Library size"] == counts.sum(axis=0).tolist()
    assert measures["Features seen"] == (counts > 0).sum(axis=0).tolist()

    values = small_study(300, 12).layer().to_numpy().copy()
    values[:40, 3] = np.nan
    samples = data_of(experiment_of(values), tmp_path)["samples"]
    assert samples["measures"][0]["values"] == np.isnan(values).sum(axis=0).tolist()
    np.testing.assert_allclose(samples["distributions"], np.nanpercentile(values, [5, 25, 50, 75, 95], axis=0).T)


def test_the_shares_of_variance_are_the_stored_ones_if_there_are_any(tmp_path):
    te = batched(0.5)
    alone = data_of(te, tmp_path)["entries"][0]["details"]["samples"]
    assert alone["followed"]["names"][0] == "batch"
    assert alone["followed"]["shares"][0][0] > 0.95
    table = te.variance_shares("~ (1|batch) + age")
    shares = data_of(te, tmp_path)["entries"][0]["details"]["samples"]["shares"]
    assert shares["names"] == list(table)
    np.testing.assert_allclose(np.array(shares["boxes"])[:, 2], table.median())


@pytest.mark.parametrize("plot", [tx.plot.pca, tx.plot.sample_correlation])
def test_a_plot_of_the_samples_is_the_same_before_an_analysis(plot):
    def numbers(ax):
        return ax.images[0].get_array() if ax.images else ax.collections[0].get_offsets()

    te = small_study()
    before = numbers(drawn(plot, te))
    assert not te.analyses
    np.testing.assert_allclose(before, numbers(drawn(plot, te.analyze(contrast=CONTRAST), before=True)))


def test_named_features_and_hidden_structure_can_be_drawn_before_an_analysis():
    te = small_study(effect=6.0)
    np.testing.assert_allclose(drawn(tx.plot.feature, te, "g3").collections[-1].get_offsets()[:, 1], te.layer()[3])
    assert drawn(tx.plot.heatmap, te, ["g1", "g2"]).images[0].get_array().shape == (2, 16)
    assert drawn(tx.plot.hidden_structure, te).get_yticklabels()[0].get_text() == "group"
    with pytest.raises(tx.InputError, match="Nothing has been analysed"):
        tx.plot.feature(te, ax=Figure().subplots())


def test_a_preview_of_many_cells_says_that_it_has_only_some(tmp_path):
    te = experiment_of(np.random.default_rng(0).poisson(0.5, (60, 2_100)))
    te.adata.X = sparse.csr_matrix(te.adata.X)
    assert "2,100 samples, of which an even spread of 1,000 is drawn" in written(te, tmp_path)


def test_inspect_writes_the_samples_alone_and_replaces_no_run(tmp_path):
    values = small_study(300, 12).layer().to_numpy() + 3 * np.random.default_rng(1).normal(size=(300, 1))
    values[:, 4] += 6 * np.random.default_rng(2).normal(size=300)
    experiment_of(values).analyze(contrast=CONTRAST).write("study.h5ad")
    for _ in range(2):
        result = CliRunner().invoke(app, ["inspect", "study.h5ad", "--out", "look"])
        assert result.exit_code == 0, result.output
    assert [path.name for path in (tmp_path / "look").iterdir()] == ["report.html"]
    assert "<strong>s4</strong>: outlier" in (tmp_path / "look/report.html").read_text(encoding="utf-8")
    assert page_data(tmp_path / "look/report.html")["entries"] == []
    pd.DataFrame().to_csv("look/results.tsv")
    assert "holds the results of a run" in CliRunner().invoke(app, ["inspect", "study.h5ad", "--out", "look"]).stderr


def test_a_contrast_of_weights_with_no_fdr_step_has_a_report(tmp_path):
    assert "p-values but no calls" in written(small_study(2).set_design("~ group", contrast=[0, 1]).test(), tmp_path)


@pytest.mark.filterwarnings("ignore:The analysis .default. was run on other samples")
def test_a_subset_says_that_its_results_are_older(tmp_path):
    assert "run on other samples" in written(STUDIES["subset"](), tmp_path)


@pytest.mark.parametrize(("mean", "words"), [(200, "log2 counts per million"), (0.5, "log2(1 + normalised count)")])
def test_the_methods_name_the_transform_of_bulk_and_of_cells(mean, words, tmp_path):
    te = experiment_of(np.random.default_rng(0).poisson(mean, (200, 60)))
    te.analyze(contrast=CONTRAST, workflow="moderated", transform="counts")
    assert words in written(te, tmp_path).partition("<blockquote>")[2]


def test_a_refusal_leaves_the_earlier_file(tmp_path):
    te = STUDIES["slope"]()
    page = written(te, tmp_path)
    with pytest.raises(tx.InputError, match="between 0 and 1"):
        written(te, tmp_path, alpha=10)
    with pytest.raises(tx.InputError, match="no test step"):
        written(te.set_design(contrast=CONTRAST), tmp_path)
    assert [path.read_text(encoding="utf-8") for path in tmp_path.iterdir()] == [page]


@pytest.mark.parametrize(
    ("columns", "shown"),
    [
        (["chromosome", "description", "Gene Symbol"], ["Gene Symbol", "description"]),
        (["chromosome", "accession", "description"], [None, "description"]),
        (["chromosome", "gene_name", "accession"], [None, "accession"]),
        (["chromosome"], [None, None]),
    ],
)
def test_the_annotation_is_the_most_telling_text(columns, shown, tmp_path):
    te = STUDIES["slope"]()
    special = {"chromosome": "X", "gene_name": te.row_data.index}
    for name in columns:
        te.row_data[name] = special.get(name, name + te.row_data.index)
    features = data_of(te, tmp_path)["features"]
    assert [features[role] and features[role]["name"] for role in ("symbols", "descriptions")] == shown


@pytest.mark.filterwarnings("ignore::transposable_core.errors.TransposableWarning")
def test_a_lost_column_still_gives_a_page_and_an_empty_object_a_reason(tmp_path):
    te = batched()
    with pytest.raises(tx.InputError, match="nothing to show"):
        written(te[:0], tmp_path)
    del te.col_data["group"]
    assert "Take care" in written(te, tmp_path)


def test_a_feature_is_absent_only_from_the_group_that_it_is_compared_with(tmp_path):
    values = small_study(60, 12).layer().to_numpy().copy()
    values[7, ::3] = np.nan
    te = experiment_of(values, site=list("abc") * 4).analyze(contrast=("site", "b", "a"), workflow="moderated")
    assert "Seen in b but not in a</strong>" in written(te, tmp_path)
