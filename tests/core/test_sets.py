import gzip
from functools import cache

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import transposable_core as tx
from helpers import CONTRAST, experiment_of, snapshot

UP = [f"g{i}" for i in range(20)]
DOWN = [f"g{i}" for i in range(20, 40)]
SETS = {"up": UP, "down": DOWN, "null": [f"g{i}" for i in range(100, 130)]}
COLUMNS = ["n_members", "n_matched", "n_tested", "direction", "log_fc", "statistic", "p_value", "adj_p_value", "status"]


def logs(seed=0):
    values = 8 + np.random.default_rng(seed).normal(size=(400, 16))
    values[:20, 8:] += 1
    values[20:40, 8:] -= 1
    return values


@cache
def shared_analysis(workflow):
    return experiment_of(logs()).analyze(contrast=CONTRAST, workflow=workflow)


def analysed(workflow="moderated"):
    return shared_analysis(workflow).copy()


@pytest.mark.parametrize("form", ["logs", "counts", "missing"])
@pytest.mark.parametrize("workflow", ["gls", "unconfounded", "moderated", "sva"])
def test_changed_sets_are_found_with_their_direction(workflow, form):
    rng = np.random.default_rng(1)
    values = logs()
    if form == "counts":
        values = rng.poisson(np.exp2(values + rng.normal(size=(400, 1)))).astype(float)
        values[0] = 0
    if form == "missing":
        values[rng.random(values.shape) < 0.05] = np.nan
    te = experiment_of(values).analyze("~ batch + group", contrast=CONTRAST, workflow=workflow)
    table = te.test_sets(SETS)
    assert table["direction"].tolist()[:2] == ["up", "down"]
    assert (table["adj_p_value"] < 0.01).tolist() == [True, True, False]
    assert table.loc["up", "n_tested"] == 20 - (form == "counts")
    np.testing.assert_allclose(table["log_fc"], [te.results().loc[each, "log_fc"].mean() for each in SETS.values()])
    np.testing.assert_allclose(table["adj_p_value"], stats.false_discovery_control(table["p_value"]))


def test_each_answer_is_the_same_whichever_leads():
    values = logs() + np.outer(np.random.default_rng(1).normal(size=400), np.linspace(-1, 1, 16) ** 3)
    te = experiment_of(values)
    cautious = te.analyze(contrast=CONTRAST).test_sets(SETS)
    unconfounded = te.analyze(contrast=CONTRAST, workflow="unconfounded").test_sets(SETS)
    second = ["unconfounded_direction", "unconfounded_p_value", "unconfounded_adj_p_value"]
    assert cautious.columns.tolist() == COLUMNS + second
    np.testing.assert_allclose(cautious["unconfounded_p_value"], unconfounded["p_value"])
    np.testing.assert_allclose(cautious["p_value"], unconfounded["cautious_p_value"])
    assert not np.allclose(cautious["statistic"], unconfounded["statistic"])


def test_a_set_of_copies_counts_as_one_feature():
    """With one shared profile and tight null statistics, the set's t is nearly that profile's own z."""
    values = 8 + np.random.default_rng(0).normal(size=(4000, 40))
    values[:20] = values[0] + 0.7 * (np.arange(40) >= 20)
    table = experiment_of(values).analyze(contrast=CONTRAST, workflow="moderated", test="t").test_sets({"copies": UP})
    alone = stats.ttest_ind(values[0, 20:], values[0, :20])
    assert table["statistic"].item() == pytest.approx(stats.norm.isf(alone.pvalue / 2), rel=0.05)


def test_co_expressed_sets_hold_the_level_under_a_confounded_batch():
    rng = np.random.default_rng(0)
    batch = np.isin(np.arange(20), [0, 1, 10, 11, 12, 13, 14, 15, 16, 17])
    sets = {number: [f"g{20 * number + i}" for i in range(20)] for number in range(100)}
    called = []
    for _ in range(4):
        shared = 0.5 * rng.normal(size=(100, 20)) + np.outer(rng.normal(size=100), batch)
        te = experiment_of(8 + rng.normal(size=(2000, 20)) + np.repeat(shared, 20, axis=0))
        called += list(te.analyze(contrast=CONTRAST).test_sets(sets)["p_value"] <= 0.05)
    assert 0.005 < np.mean(called) < 0.08


def test_swapping_the_groups_turns_the_direction_alone():
    table = analysed().test_sets(SETS)
    swapped = experiment_of(logs()).analyze(contrast=("group", "control", "treated"), workflow="moderated")
    np.testing.assert_allclose(swapped.test_sets(SETS)["statistic"], -table["statistic"])


def test_weights_give_the_residuals_of_weighted_least_squares():
    from transposable_methods.numerics.sets import unit_residuals

    rng = np.random.default_rng(0)
    matrix = np.column_stack([np.ones(9), rng.normal(size=9)])
    data = rng.normal(size=(1, 9))
    data[0, 0] = np.nan
    root = rng.uniform(0.5, 2, 9)
    fitted = matrix @ np.linalg.lstsq((matrix.T * root).T[1:], (data[0] * root)[1:])[0]
    expected = np.nan_to_num(root * (data[0] - fitted))
    found = unit_residuals(data, tx.Design(matrix, np.array([0.0, 1])), root[None] ** 2)
    np.testing.assert_allclose(found[0], expected / np.linalg.norm(expected), atol=1e-8)


def test_the_table_is_stored_until_the_analysis_is_run_again(tmp_path):
    te = analysed(workflow="gls")
    table = te.test_sets({**SETS, "tiny": ["g1", "nobody"]})
    assert table.loc["tiny", "status"] == "too few members"
    assert "Workflow gls" in str(te.summary())
    assert "2 of 3 sets at FDR 0.1" in str(te.summary())
    te.write(tmp_path / "saved.h5ad")
    again = tx.TransposableExperiment(anndata.read_h5ad(tmp_path / "saved.h5ad"))
    pd.testing.assert_frame_equal(again.sets(), table)
    assert again.sets().attrs["unmatched"] == ["nobody"]
    with pytest.warns(tx.TransposableWarning, match="stale"):
        again[:, :12].sets()
    with pytest.raises(tx.InputError, match="stale"):
        again[:200].test_sets(SETS)
    for rerun in (lambda: te.analyze(contrast=CONTRAST), te.test):
        te.test_sets(SETS)
        with pytest.raises(tx.InputError, match="test_sets"):
            rerun().sets()


def test_members_match_by_symbol_number_and_version():
    te = analysed()
    expected = te.test_sets({"set": UP})["p_value"].item()
    te.row_data["symbol"] = ["A0 /// B0", "A1", "A1", *(f"A{i}" for i in range(3, 399)), None]
    te.row_data["entrez"] = [*range(1000, 1399), np.nan]
    te.row_data["ours"] = [f"ENSG{i:05}.7" for i in range(400)]
    by_symbol = te.test_sets({"set": ["B0", "A1", "g3", *(f"A{i}" for i in range(3, 20)), "NONE"]})
    assert by_symbol.iloc[0, :3].tolist() == [21, 20, 20]
    assert "Not found: 'NONE'" in " ".join(te.summary().done)
    by_number = te.test_sets({"set": ["1000.0", *range(1001, 1020)]})
    by_choice = te.test_sets({"set": [f"ENSG{i:05}" for i in range(20)]}, match="ours")
    assert [table["p_value"].item() for table in (by_symbol, by_number, by_choice)] == [expected] * 3
    with pytest.warns(tx.TransposableWarning, match="Of the sets' 5 members, 2 are"):
        te.test_sets({"set": ["g1", "g2", "x", "y", "z"]})


@pytest.mark.parametrize(
    ("sets", "how", "message"),
    [
        ({}, {}, "an empty one"),
        (UP, {}, "not a list"),
        ({"a": "g1"}, {}, "must be a list"),
        ({"a": [True, False]}, {}, "For a mask"),
        ({"a": ["TP53"]}, {}, "No member of any set.*'TP53'.*'g0'"),
        ({"a": ["g1"]}, {}, "No set can be tested"),
        ({"a": [f"g{i}" for i in range(400)]}, {}, "No set can be tested"),
        (SETS, {"match": "symbol"}, "symbol"),
        (SETS, {"min_size": 0}, "min_size"),
        (SETS, {"size": 3}, "no option 'size'"),
        ("absent.gmt", {}, "Cannot read absent.gmt"),
    ],
)
def test_bad_sets_are_refused_and_nothing_changes(sets, how, message):
    te = analysed()
    before = snapshot(te.adata)
    with pytest.raises(tx.InputError, match=message):
        te.test_sets(sets, **how)
    assert snapshot(te.adata) == before


def test_a_joint_test_has_no_direction():
    te = experiment_of(logs(), stage=list("abcd") * 4).analyze(contrast="stage", workflow="moderated", test="f")
    with pytest.raises(tx.InputError, match="needs effects with a direction"):
        te.test_sets(SETS)


GMT = "".join(f"{name}\tof, course\t" + "\t".join(members) + "\n" for name, members in SETS.items())


@pytest.mark.parametrize(
    "content",
    [
        GMT.encode(),
        gzip.compress(GMT.encode()),
        GMT.replace("\n", "\t\t\r\n\r\n").encode("utf-16"),
        ("# version 1\n" + GMT + GMT).encode("utf-8-sig"),
        GMT.replace("of, course", '"of, course"').replace("\t", ",").encode(),
        GMT.replace("of, course", '"5 prime').encode(),
        GMT.replace("of, course", "").replace("g1\t", "g1,1.0\t").encode(),
    ],
    ids=["plain", "gzip", "padded", "repeated", "commas", "quote", "weights"],
)
def test_a_gmt_file_gives_what_the_mapping_gives(content, tmp_path):
    (tmp_path / "sets.gmt").write_bytes(content)
    te = analysed()
    pd.testing.assert_frame_equal(te.test_sets(tmp_path / "sets.gmt"), te.test_sets(SETS))


@pytest.mark.parametrize(
    ("text", "message"),
    [(GMT.replace("\t", " "), "no set with members"), (GMT + "up\t\tg1\n", "line 4.*again"), ("\tx\tg1", "no name")],
)
def test_a_broken_gmt_file_is_refused(text, message, tmp_path):
    (tmp_path / "sets.gmt").write_text(text)
    with pytest.raises(tx.InputError, match=message):
        analysed().test_sets(tmp_path / "sets.gmt")


def test_the_checks_catch_a_test_that_ignores_correlation():
    @tx.method("set_test")
    def naive(statistics, sets):
        """A z test that takes the members as independent."""
        z = np.array([statistics.z_scores()[members].sum() / np.sqrt(len(members)) for members in sets])
        return tx.SetStatistics(z, 2 * stats.norm.sf(np.abs(z)), columns={"root": np.ones(len(z))})

    with pytest.raises(AssertionError, match=r"checks:\n- correlated: [^\n]*$"):
        tx.testing.check_method(naive)
    assert analysed().test_sets(SETS, naive).columns.tolist() == [*COLUMNS, "root"]


def test_a_misshapen_result_is_the_plugins_fault():
    @tx.method("set_test")
    def short(statistics, sets):
        return tx.SetStatistics(np.ones(1), np.ones(1))

    with pytest.raises(tx.PluginError, match=r"'short'.*shape"):
        analysed().test_sets(SETS, short)
