"""One store for one analysis or many: what is shared, what is worked out on asking, and what follows the object."""

from dataclasses import replace

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import transposable_core as tx
from helpers import CONTRAST, small_study, snapshot
from pages import page_data

PAIRS = [("site", "pairs")]
KEYS = ["site_b_vs_a", "site_c_vs_a", "site_c_vs_b"]
SETS = {f"set{start}": [f"g{number}" for number in range(start, start + 8)] for start in range(0, 40, 8)}


def study(n_features=120, counts=False):
    te = small_study(n_features, 24, site=list("abc") * 8, kind=list("TTTBBB") * 4, donor=np.arange(24) // 2)
    if counts:
        te.adata.X = np.random.default_rng(0).poisson(2 ** (te.adata.X - 3)).astype(float)
        te.adata.X[:, -5:] = 0
    return te


def own_arrays(te):
    adata = te.adata
    slots = (adata.layers, adata.obsm, adata.varm, adata.obsp, adata.varp, adata.uns["transposable"]["arrays"])
    return [name for slot in slots for name in slot if name is not None]


def by_kind(te=None, **arguments):
    te = te or study()
    te.analyze_each("kind", **{"contrast": CONTRAST, **arguments})
    return te


# Several contrasts


@pytest.mark.parametrize(
    ("how", "n_features", "counts"), [({}, 120, True), ({}, 60, False), ({"workflow": "sva", "n_sv": 1}, 120, False)]
)
def test_a_contrasts_layers_are_not_stored_and_come_out_as_if_they_were(how, n_features, counts, tmp_path):
    te = study(n_features, counts)
    te.analyze_contrasts(contrasts=PAIRS, **how)
    te.test_sets(SETS, key=KEYS)
    assert len(set(te.adata.layers) - {None}) == counts
    assert bool(te.adata.obsp) == (not how and n_features > 60)
    te.adata.write_h5ad(tmp_path / "plain.h5ad")
    te = tx.read(tmp_path / "plain.h5ad")
    alone = study(n_features, counts).analyze(contrast=("site", "c", "a"), **how)
    for name in ("prepared", "sphered", "corrected", "batch_free"):
        np.testing.assert_allclose(te.layer(name, KEYS[1]), alone.layer(name), atol=1e-10)
    pd.testing.assert_frame_equal(te.sets(KEYS[1]), alone.test_sets(SETS))
    pd.testing.assert_frame_equal(te.sample_quality(KEYS[1]), alone.sample_quality())
    pd.testing.assert_frame_equal(te.test("t", key=KEYS[1]).results(), alone.test("t").results())


def test_the_layers_of_a_plugin_are_stored_since_a_reader_may_lack_it():
    halved = tx.method("sphering")(lambda data, design: tx.Sphered(data / 2, design))
    te = study()
    te.analyze_contrasts(contrasts=PAIRS, sphering=halved)
    te.adata.X = None
    assert te.layer("sphered", KEYS[0]).shape == te.shape


@pytest.mark.filterwarnings("ignore:.*stale")
@pytest.mark.parametrize("index", [np.s_[:10], np.s_[::-1, ::-1], np.s_["g3":"g9", 2:], np.s_[["g7", "g2"], ["s1"]]])
def test_a_subset_keeps_the_layers_of_every_contrast(index):
    te = study(60, counts=True)
    te.analyze_contrasts(contrasts=PAIRS)
    part = te[index]
    expected = te.layer("corrected", KEYS[0]).loc[list(part.row_data.index), list(part.col_data.index)]
    np.testing.assert_array_equal(part.layer("corrected", KEYS[0]), expected)
    assert part.analyses == KEYS


def test_layers_that_can_no_longer_be_worked_out_are_refused_with_the_reason():
    te = study()
    te.analyze_contrasts(contrasts=PAIRS)
    expected = te.layer("corrected")
    te.col_data.loc["s0", "site"] = "b"
    with pytest.warns(tx.TransposableWarning, match="stale"):
        np.testing.assert_array_equal(te.layer("corrected"), expected)
    te.adata.X = te.adata.X + 1
    with pytest.warns(tx.TransposableWarning), pytest.raises(tx.InputError, match=r"when asked for.*other values"):
        te.layer("corrected")


@pytest.mark.parametrize(
    "how",
    [
        {"block": "donor"},
        {"workflow": "combat", "batch": "kind"},
        {"workflow": "ruv", "controls": [f"g{number}" for number in range(30, 60)]},
    ],
)
def test_a_contrasts_layers_outlast_new_names_for_what_an_option_named(how):
    te = study(60)
    te.analyze_contrasts(contrasts=PAIRS, **how)
    expected = te.layer("corrected").to_numpy()
    te.adata.var_names = "new_" + te.adata.var_names
    te.col_data.rename(columns={"donor": "subject", "kind": "lot"}, inplace=True)
    np.testing.assert_array_equal(te.layer("corrected"), expected)
    assert te.test_sets({"first": te.row_data.index[:8]})["p_value"].notna().all()


def test_a_report_says_that_it_lacks_the_patterns_that_cannot_be_worked_out(tmp_path):
    te = study()[:30]
    te.analyze_contrasts(contrasts=PAIRS)
    for name, part in {"ours": te[:25], "plain": tx.TransposableExperiment(te.adata[:, :25].copy())}.items():
        part.report(tmp_path / "report.html")
        details = page_data(tmp_path / "report.html")["entries"][0]["details"]
        assert ("cannot be shown" in details.get("noPatterns", "")) == (name == "plain")


def test_a_generator_gives_each_contrast_and_level_the_next_seed():
    how = {"contrast": None, "contrasts": PAIRS, "workflow": "sva", "n_sv": 1, "rng": np.random.default_rng(1)}
    levels = by_kind(**how).levels().values()
    seeds = [level.steps(key)["sphering"]["seed"] for level in levels for key in KEYS]
    assert seeds == list(np.random.default_rng(1).integers(2**32, size=6))


@pytest.mark.parametrize("fdr", ["by", "local_fdr"])
def test_another_fdr_method_needs_no_plugin_of_an_earlier_stage(fdr):
    unregistered = replace(tx.get_method("sphering", "gls"), name="mine")
    te = study(300).analyze(contrast=CONTRAST, sphering=unregistered).adjust(fdr)
    pd.testing.assert_frame_equal(te.results(), study(300).analyze(contrast=CONTRAST, fdr=fdr).results())


def test_each_contrast_has_the_statuses_of_its_own_missing_cells():
    te = study()
    te.adata.X[2::3, 7] = np.nan
    table = te.analyze_contrasts(contrasts=PAIRS, workflow="moderated")
    assert table.loc["g7", "status"].str[:7].tolist() == ["ok", "only in", "only in"]


def test_the_number_of_stored_arrays_does_not_grow_with_the_contrasts():
    few, many = (small_study(30, 30, site=[f"l{number % levels}" for number in range(30)]) for levels in (3, 15))
    for te in (few, many):
        te.analyze_contrasts(contrasts=PAIRS, workflow="moderated", checks=False)
    assert (len(many.analyses), len(own_arrays(many))) == (105, len(own_arrays(few)))


ACTIONS = {
    "all": lambda te: te.analyze_contrasts(contrasts=PAIRS),
    "two": lambda te: te.analyze_contrasts(contrasts=[("site", "each", "a")]),
    "one": lambda te: te.analyze(contrast=("site", "b", "a"), key=KEYS[0]),
    "again": lambda te: te.sphere(key=KEYS[2]).test().adjust(),
    "shrink": lambda te: te.shrink_effects(KEYS[1:]),
    "levels": lambda te: by_kind(te, workflow="moderated"),
}


@given(st.lists(st.sampled_from(list(ACTIONS)), min_size=1, max_size=3))
def test_no_order_of_runs_spoils_another_contrast_or_leaves_an_array_behind(actions):
    te = study(40)
    expected = te.analyze_contrasts(contrasts=PAIRS)
    for action in actions:
        ACTIONS[action](te)
    pd.testing.assert_frame_equal(te.results(KEYS)[expected.columns], expected)
    entries = "".join(te.adata.uns["transposable"]["entries"].values())
    assert all(f'"{name}"' in entries for name in own_arrays(te))


def test_scanpy_gets_a_group_for_each_contrast_against_one_reference():
    te = study()
    table = te.analyze_contrasts(contrasts=[("site", "each", "rest")], workflow="moderated")
    scores = te.to_scanpy().uns["rank_genes_groups"]["scores"]
    assert scores.dtype.names == ("a", "b", "c")
    np.testing.assert_array_equal(scores["b"], np.sort(table.query("contrast == 'site_b_vs_rest'")["statistic"])[::-1])
    te.analyze_contrasts(contrasts=PAIRS, workflow="moderated")
    assert te.to_scanpy(KEYS[:2]).uns["rank_genes_groups"]["names"].dtype.names == ("b", "c")
    with pytest.raises(tx.InputError, match="against one reference"):
        te.to_scanpy(KEYS)


# Levels


def swap_two_labels(sheet):
    sheet.loc[["s0", "s12"], "group"] = ["treated", "control"]


def exchange_the_groups(sheet):
    sheet["group"] = sheet["group"].to_numpy()[::-1]


def change_the_blocks(sheet):
    sheet["donor"] = np.arange(24) % 5


@pytest.mark.parametrize("change", [swap_two_labels, exchange_the_groups, change_the_blocks])
def test_levels_are_stale_once_a_label_that_they_read_changes(change):
    te = by_kind(block="donor")
    change(te.col_data)
    with pytest.warns(tx.TransposableWarning, match="each kind were run on other labels"):
        te.results()
    assert "stale" in repr(te)
    with pytest.raises(tx.InputError, match=r"of kind 'B' was run on other labels.*Run analyze_each"):
        te.test_sets(SETS)


def test_levels_follow_subsets_renamings_and_transposing():
    te = by_kind(contrast=None, contrasts=[("site", "each", "a")])
    table = te.results()
    part = te[["g9", "g4"], ::-1]
    part.adata.var_names = ["nine", "four"]
    part.adata.obs_names = [f"new{number}" for number in range(24)]
    expected = table.loc[["g4"]].rename(index={"g4": "four"})
    pd.testing.assert_frame_equal(part.T.T.results().loc[["four"]], expected)
    corrected = te.levels()["B"].layer("corrected", KEYS[0])
    np.testing.assert_array_equal(part.levels()["B"].layer("corrected", KEYS[0]), corrected[[9, 4]])
    with pytest.raises(tx.InputError, match="Nothing has been analysed"):
        part.T.results()


def test_levels_outlast_the_normalising_of_their_cells():
    te = by_kind()
    table = te.results()
    te.adata.X = np.exp(te.adata.X)
    pd.testing.assert_frame_equal(te.results(), table)
    pd.testing.assert_frame_equal(te.levels()["T"].test().adjust().results(), table.query("kind == 'T'").iloc[:, 1:])


def test_every_view_and_step_takes_all_levels(tmp_path):
    te = by_kind()
    te.row_data["symbol"] = "mine"
    sets = te.shrink_effects().test_sets(SETS)
    te.write(tmp_path / "study.h5ad")
    te = tx.read(tmp_path / "study.h5ad")
    alone = study()[:, te.col_data["kind"] == "B"].analyze(contrast=CONTRAST).shrink_effects()
    pd.testing.assert_frame_equal(te.sets(), sets)
    pd.testing.assert_frame_equal(sets.query("kind == 'B'").iloc[:, 1:], alone.test_sets(SETS))
    pd.testing.assert_frame_equal(te.results().query("kind == 'B'").iloc[:, 1:], alone.results())
    assert f"kind 'B': {alone.summary().found[0]}" in te.summary().found
    assert te.summary().data == alone.summary().data
    assert "analysis 'kind': group: treated minus control, in 2 levels of kind" in repr(te)
    np.testing.assert_allclose(
        te.layer("batch_free", "kind").loc[:, list(alone.col_data.index)], alone.layer("batch_free")
    )
    assert sorted(te.sample_quality("kind").index) == sorted(te.col_data.index)
    te.write_results(tmp_path / "results.tsv")
    assert list(pd.read_csv(tmp_path / "results.tsv", sep="\t"))[1:] == [*te.results(), *te.row_data]
    with pytest.raises(tx.InputError, match="give key='kind'"):
        te.layer("corrected")


def test_levels_that_answer_different_comparisons_are_warned_of_and_kept_from_scanpy():
    te = study()
    te = te[:, te.col_data["kind"] + te.col_data["site"] != "Bc"]
    with pytest.warns(tx.TransposableWarning, match="different comparisons.*b minus a in 'B'.*a, b, c in 'T'"):
        by_kind(te, contrast="site")
    assert "different comparisons" in te.summary().warnings[0]
    with pytest.raises(tx.InputError, match="signed statistic"):
        te.to_scanpy()


def test_a_level_that_refuses_a_step_does_not_stop_the_others():
    te = study()
    te.adata.X[te.col_data["kind"] == "B", 10:] = np.nan
    by_kind(te, workflow="moderated")
    before = snapshot(te.adata)
    # The suite turns warnings into errors, and then nothing may be stored.
    with pytest.raises(tx.TransposableWarning):
        te.shrink_effects()
    assert snapshot(te.adata) == before
    with pytest.warns(tx.TransposableWarning, match="No effects were shrunk for B"):
        table = te.shrink_effects().results()
    assert table.groupby("kind")["shrunken_log_fc"].count().to_dict() == {"B": 0, "T": 120}


def test_levels_summed_from_raw_keep_all_of_its_features(tmp_path):
    cells = study(counts=True).adata
    cells.raw = cells.copy()
    te = tx.TransposableExperiment(cells[:, :30].copy())
    by_kind(te, pseudobulk="donor", min_cells=1, layer="raw", workflow="moderated")
    te[:5].adata.write_h5ad(tmp_path / "plain.h5ad")
    again = tx.TransposableExperiment(ad.read_h5ad(tmp_path / "plain.h5ad"))
    pd.testing.assert_frame_equal(again.results(), te.results())
    assert len(again.shrink_effects().results()) == 240
