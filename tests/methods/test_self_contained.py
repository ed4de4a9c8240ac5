from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import transposable_core as tx
from cell_types import study_of_types
from helpers import CONTRAST, experiment_of
from transposable_methods.set_test.self_contained import _both_ways, _spectrum

FRY = pd.read_csv(Path(__file__).parents[1] / "peers" / "limma_fry.csv")
P_VALUES = ["p_value", "mixed_p_value"]


def runs_of(size, count):
    return {f"set{number}": [f"g{number * size + member}" for member in range(size)] for number in range(count)}


def co_expressed(rng, n_sets, size, n_samples):
    noise = rng.normal(size=(n_sets * size, n_samples)) + rng.normal(size=(n_sets, n_samples)).repeat(size, axis=0)
    return 8 + noise * np.sqrt(5 / rng.chisquare(5, (len(noise), 1)))


def table_of(values, sets, design=None, contrast=CONTRAST, workflow="moderated", **columns):
    te = experiment_of(values, **columns).analyze(
        design, contrast=contrast, workflow=workflow, transform="none", checks=False
    )
    return te.test_sets(sets, "self_contained")


def test_it_agrees_with_fry():
    table = table_of(FRY.filter(regex=r"^x\.").to_numpy(), runs_of(10, 40), "~ batch + group")
    fry = FRY.dropna()
    ours, theirs = np.log10(table[P_VALUES].to_numpy()), np.log10(fry[["PValue", "PValue.Mixed"]].to_numpy())
    assert np.abs(ours - theirs)[:, 0].max() < 0.25
    assert stats.spearmanr(ours[:, 1], theirs[:, 1]).statistic > 0.95
    clear = fry["PValue"].to_numpy() < 0.5
    assert table["direction"][clear].tolist() == fry["direction"][clear].tolist()
    assert (table["mixed_adj_p_value"].iloc[17:20] < 0.1).all()
    assert (table["p_value"].iloc[17:20] > 0.1).all()


@pytest.mark.parametrize(("n_members", "n_directions"), [(2, 5), (30, 5), (4, 20), (30, 20)])
def test_the_closed_form_gives_what_random_rotations_give(n_members, n_directions):
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(n_directions, 200_000))
    directions /= np.linalg.norm(directions, axis=0)
    for stretch in (0.5, 1, 1.5, 2):
        rows = rng.normal(size=(n_members, n_directions)) + rng.normal(size=n_directions)
        rows[:, 0] *= stretch
        drawn = np.mean(np.square(rows @ directions).sum(axis=0) >= np.square(rows[:, 0]).sum())
        found = _both_ways([_spectrum(rows[:, 0], rows[:, 1:])], n_directions)[0]
        assert found == pytest.approx(drawn, rel=0.15, abs=1e-4)


def test_a_set_of_one_feature_has_the_p_value_of_its_plain_t():
    values = co_expressed(np.random.default_rng(0), 10, 10, 8)
    te = experiment_of(values).analyze(contrast=CONTRAST, workflow="moderated", checks=False)
    table = te.test_sets(runs_of(1, 20), "self_contained", min_size=1)
    np.testing.assert_allclose(table["p_value"], stats.ttest_ind(values[:20, :4], values[:20, 4:], axis=1).pvalue)


@pytest.mark.parametrize("workflow", ["moderated", "gls"])
@pytest.mark.parametrize("n_samples", [6, 16])
def test_it_holds_its_level_on_co_expressed_sets(n_samples, workflow):
    table = table_of(co_expressed(np.random.default_rng(1), 1500, 8, n_samples), runs_of(8, 1500), workflow=workflow)
    rates = (table.filter(regex=r"(?<!adj_)p_value") <= 0.05).mean()
    assert len(rates) == (4 if workflow == "gls" else 2)
    assert rates.between(0.025, 0.068).all(), rates


def test_with_random_terms_it_holds_its_level_and_finds_a_shift():
    rng = np.random.default_rng(2)
    values = co_expressed(rng, 400, 5, 24) + co_expressed(rng, 400, 5, 8).repeat(3, axis=1)
    values[:5, 12:] += 8
    table = table_of(
        values, runs_of(5, 400), "~ group + (1|donor)", workflow="mixed", donor=np.repeat(list("abcdefgh"), 3)
    )
    assert table["p_value"].iloc[0] < 0.01
    assert 0.02 < (table["p_value"][1:] <= 0.05).mean() < 0.08
    assert "mixed_p_value" not in table


@given(st.integers(0, 1000))
def test_neither_order_nor_units_nor_the_side_matter(seed):
    rng = np.random.default_rng(seed)
    values, sets = co_expressed(rng, 10, 6, 8), runs_of(6, 10)
    values[rng.integers(60), 0] = np.nan
    first = table_of(values, sets)
    order = [*rng.permutation(4), *(4 + rng.permutation(4))]
    second = table_of(1000 * values[:, order], sets, contrast=("group", "control", "treated"))
    np.testing.assert_allclose(first[P_VALUES], second[P_VALUES], rtol=1e-5)
    np.testing.assert_allclose(first["statistic"], -second["statistic"], rtol=1e-5)


def test_at_three_against_three_only_it_can_call_and_the_competitive_test_says_so():
    values = co_expressed(np.random.default_rng(3), 200, 10, 6)
    values[:1000, 3:] += np.repeat([8, -8], 500)[:, None]
    te = experiment_of(values).analyze(contrast=CONTRAST, workflow="moderated", checks=False)
    assert (te.test_sets(runs_of(10, 200), "self_contained")["adj_p_value"][:100] <= 0.1).all()
    assert "differ at all" in str(te.summary())
    with pytest.warns(tx.TransposableWarning, match=r"too few degrees of freedom \(4\) to call any of 200 sets"):
        te.test_sets(runs_of(10, 200))
    assert "more than the other features" in " ".join(te.summary().done)


def test_every_cell_type_is_tested_on_decouplers_table():
    truth = np.zeros((100, 3))
    truth[:10, 1] = 2
    te = study_of_types(truth)
    te.analyze_each("cell_type", contrast=CONTRAST, workflow="moderated")
    net = pd.DataFrame({"source": np.repeat(["first", "second"], 10), "target": te.row_data.index[:20], "weight": 1.0})
    called = te.test_sets(net, "self_contained").query("adj_p_value < 0.01")
    assert list(zip(called.index, called["cell_type"], strict=True)) == [("first", "t01")]
