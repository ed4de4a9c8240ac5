"""Several contrasts in one call, from Python and from the command."""

import shlex

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import transposable_core as tx
from helpers import small_study, snapshot
from transposable_core.cli import app
from transposable_core.cli.contrasts import pack_contrasts, read_contrast
from transposable_core.design.families import spell_out
from transposable_core.registry import registry


def study():
    return small_study(80, 18, site=np.repeat(list("abc"), 6))


@pytest.mark.parametrize(
    ("contrasts", "names"),
    [
        ([("site", "pairs")], ["site_b_vs_a", "site_c_vs_a", "site_c_vs_b"]),
        (("site", "each", "b"), ["site_a_vs_b", "site_c_vs_b"]),
        ([("site", "each", "rest")], ["site_a_vs_rest", "site_b_vs_rest", "site_c_vs_rest"]),
        ([("site", "b", "a", {"batch": "each"})], ["site_b_vs_a_in_batch_a", "site_b_vs_a_in_batch_b"]),
        (["site", "site:batch", [0, 1, 0]], ["site", "site:batch", "contrast_3"]),
        ({"mine": "age", "all": ("site", "each", "c")}, ["mine", "all_site_a_vs_c", "all_site_b_vs_c"]),
        ([("word", "each", "pairs")], ["word_each_vs_pairs"]),
    ],
)
def test_contrasts_are_spelt_out_and_named(contrasts, names):
    assert list(spell_out(contrasts, study().col_data.assign(word=["each", "pairs", "x"] * 6))) == names


@pytest.mark.parametrize("workflow", ["moderated", "gls"])
def test_each_contrast_is_what_analyze_gives_and_is_stored(workflow, tmp_path):
    te = study()
    table = te.analyze_contrasts("~ batch + site", contrasts=[("site", "each", "a")], workflow=workflow)
    assert table.columns[0] == "contrast"
    te.write(tmp_path / "a.h5ad")
    stored = tx.read(tmp_path / "a.h5ad")
    pd.testing.assert_frame_equal(stored.results(stored.analyses), table)
    for level in "bc":
        alone = study().analyze("~ batch + site", contrast=("site", level, "a"), workflow=workflow).results()
        key = f"site_{level}_vs_a"
        pd.testing.assert_frame_equal(table[table["contrast"] == key].drop(columns="contrast"), alone)
        called = alone["log_fc"][alone["adj_p_value"] <= 0.2]
        row = stored.overview(alpha=0.2).loc[key]
        assert (row.n_called, row.n_up, row.n_down) == (len(called), (called > 0).sum(), (called < 0).sum())


@pytest.mark.parametrize(("declared", "n_calls"), [({"for_any_contrast": True}, 1), ({}, 3)])
def test_a_transform_is_shared_only_if_it_says_that_the_contrast_plays_no_part(declared, n_calls):
    calls = []

    @tx.method("transform")
    def doubled(data, design):
        calls.append(design)
        return tx.Transformed(2 * data, **declared)

    te = study()
    te.analyze_contrasts(contrasts=[("site", "pairs")], workflow="moderated", transform=doubled)
    assert len(calls) == len(te.adata.layers) - (None in te.adata.layers) == n_calls


def test_a_covariance_that_asks_for_once_repeats_only_the_work_that_the_contrast_changes():
    calls = []

    def of_model(data, basis):
        calls.append("model")

    def of_contrast(weights):
        calls.append("contrast")

    @tx.method("covariance", asks="once")
    def counted(data, design, *, once):
        once(of_model, data, design.basis)
        once(of_contrast, design.weights)
        return tx.Covariance()

    te = study()
    te.analyze_contrasts(contrasts=[("site", "pairs")], covariance=counted)
    assert calls == ["model", "contrast", "contrast", "contrast"]
    te.analyze(contrast=("site", "b", "a"), covariance=counted)
    assert calls[4:] == ["model", "contrast"]


@pytest.mark.parametrize(
    ("contrasts", "message"),
    [
        ([("site", "b", "a"), ("site", "d", "a")], "Contrast 'site_d_vs_a'.*no level 'd'"),
        ({"default": ("site", "b", "a"), "new": ("site", "c", "a"), "joint": "site"}, "Contrast 'joint'.*joint test"),
        ([("site", "b", "a"), ("site", "pairs")], "Two contrasts have the name"),
        ([("id", "pairs", {"other_id": "each", "site": "each"})], "At most 5,000"),
        ([], "not empty"),
    ],
)
def test_one_bad_contrast_changes_nothing(contrasts, message):
    te = study().analyze(contrast="group", workflow="moderated")
    te.col_data["id"] = te.col_data["other_id"] = te.col_data.index
    before = snapshot(te.adata)
    with pytest.raises(tx.InputError, match=message):
        te.analyze_contrasts(contrasts=contrasts, workflow="standard")
    assert snapshot(te.adata) == before


def test_a_warning_that_all_contrasts_give_is_given_once():
    te = study()
    te.col_data.loc["s0", "site"] = None
    with pytest.warns(tx.TransposableWarning, match="^Left out 1 sample") as caught:
        te.analyze_contrasts(contrasts=[("site", "pairs")], workflow="moderated", drop_missing=True)
    assert len(caught) == 1


def test_a_level_that_cannot_answer_one_contrast_answers_the_others():
    te = study()[:, [*range(13), 14, 16]]
    with pytest.warns(tx.TransposableWarning, match="'b: site_c_vs_a' was skipped"):
        table = te.analyze_each("batch", contrasts=[("site", "each", "a")], workflow="moderated")
    found = table[["batch", "contrast"]].drop_duplicates().to_numpy().tolist()
    assert found == [["a", "site_b_vs_a"], ["a", "site_c_vs_a"], ["b", "site_b_vs_a"]]


@pytest.mark.parametrize(
    ("line", "contrast", "left"),
    [
        ("--contrast a:b --out o", "a:b", ["--out", "o"]),
        ("--contrast=g -1 -/- data.csv", ("g", "-1", "-/-"), ["data.csv"]),
        ("--contrast g '(b + c)/2 - a' -o k=1", ("g", "(b + c)/2 - a"), ["-o", "k=1"]),
        ("--contrast g b a within s wt t 2 data.csv", ("g", "b", "a", {"s": "wt", "t": "2"}), ["data.csv"]),
        ("--contrast g within s wt", ("g", {"s": "wt"}), []),
        ("--contrast g within beyond", ("g", "within", "beyond"), []),
    ],
)
def test_the_words_of_the_flag(line, contrast, left):
    packed, *rest = pack_contrasts(shlex.split(line))
    assert (read_contrast(packed.partition("=")[2]), rest) == (contrast, left)


@pytest.fixture
def run(in_an_empty_folder):
    study().write("a.h5ad")
    return lambda line: CliRunner().invoke(
        app, shlex.split(f"run a.h5ad --out out --workflow moderated --no-report {line}")
    )


def test_a_second_contrast_joins_the_first(run, tmp_path):
    done = run("--contrast site b a --contrast site c a --export corrected")
    assert done.exit_code == 0, done.output
    table = pd.read_csv("out/results.tsv", sep="\t", index_col=0)
    expected = study().analyze_contrasts(contrasts=[("site", "each", "a")], workflow="moderated")
    assert list(table["contrast"]) == list(expected["contrast"])
    np.testing.assert_allclose(table["p_value"], expected["p_value"], rtol=1e-5)
    assert tx.read("out/experiment.h5ad").analyses == ["site_b_vs_a", "site_c_vs_a"]
    assert "site_c_vs_a" in done.stdout.partition("Each contrast")[2]
    assert (tmp_path / "out" / "layer_corrected_2_site_c_vs_a.tsv").exists()


def test_contrasts_are_named_by_keys_and_run_in_each_level(run):
    done = run("--contrast site b a --key first --contrast site --key any --by batch")
    assert done.exit_code == 0, done.output
    table = pd.read_csv("out/results.tsv", sep="\t")
    assert table.groupby(["batch", "contrast"]).size().to_dict() == {(b, c): 80 for b in "ab" for c in ("any", "first")}


@pytest.mark.parametrize(
    ("flags", "status", "told"),
    [
        ("--alpha 0.2 --alpha 0.3", 0, "--alpha takes one value, so only the last, '0.3', is used"),
        ("-o trend=true -o trend=false", 0, "trend is given more than once"),
        ("--min-cells 3", 0, "--min-cells has no effect"),
        ("--key a --key b", 0, "only the last --key"),
        ("--contrast site c a --key a", 1, "a --key of its own"),
        ("-o layer=counts", 1, "Use --layer"),
    ],
)
def test_no_flag_is_dropped_in_silence(run, flags, status, told):
    done = run(f"--contrast site b a {flags}")
    assert (done.exit_code, told in done.stderr) == (status, True), done.output


def test_an_option_named_as_an_argument_reaches_its_method(run, request):
    request.addfinalizer(registry.cache_clear)
    given = {}

    @tx.method("fdr")
    def keyed(p_values, *, key="", layer=""):
        given.update(key=key, layer=layer)
        return p_values

    tx.register(keyed)
    assert run("--contrast site b a --fdr keyed -o key=x -o layer=y").exit_code == 0
    assert given == {"key": "x", "layer": "y"}
    assert tx.read("out/experiment.h5ad").analyses == ["default"]


def test_the_report_opens_with_every_current_contrast(tmp_path):
    te = study().analyze(contrast="age", workflow="moderated", key="outdated")
    te.col_data["age"] += 1
    te.analyze_contrasts(contrasts={"<b>": ("group", "treated", "control"), "any": "site"}, workflow="moderated")
    te.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    overview = page.partition('<table id="overview">')[2].partition("</table>")[0]
    assert "&lt;b&gt;" in overview
    assert f'"number count">{te.diagnostics("<b>")["n_called"]}<' in overview
    assert te.results("<b>")["p_value"].idxmin() in overview
    assert "outdated" not in page
