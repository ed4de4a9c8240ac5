import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from transposable_core.study.scoring import THRESHOLDS, score


def test_a_case_worked_by_hand():
    p = np.array([0.001, 0.002, 0.03, 0.6, np.nan])
    found = score(p, np.array([0.004, 0.004, 0.08, 0.6, np.nan]), np.array([1, 0, -2, 0, 1]), [0.001, 0.05, 0.1])
    assert found["calls"] == [0, 2, 3]
    assert found["fdp"] == pytest.approx([0, 1 / 2, 1 / 3])
    assert found["power"] == pytest.approx([0, 1 / 3, 2 / 3])
    assert found["true_fdp"] == pytest.approx([0, 1 / 2, 1 / 3, 2 / 4])
    assert found["estimated_fdp"] == [0.004, 0.004, 0.08, 0.6]
    assert found["null_rate"][THRESHOLDS.index(0.05)] == 0.5
    assert found["auc"] == pytest.approx(3 / 6)


@given(st.integers(0, 1000))
def test_ties_are_scored_as_mann_and_whitney_do_whatever_the_order(seed):
    rng = np.random.default_rng(seed)
    p, truth, order = rng.integers(5, size=40) / 4, np.arange(40) < 10, rng.permutation(40)
    found = score(p, p, truth, [0.1])
    assert found["auc"] == pytest.approx(stats.mannwhitneyu(p[~truth], p[truth]).statistic / 300)
    assert score(p[order], p[order], truth[order], [0.1]) == found


def test_without_true_effects_power_is_undefined():
    found = score(np.array([0.001, 0.5]), np.array([0.002, 0.5]), np.zeros(2), [0.1])
    assert found["fdp"] == [1]
    assert np.isnan([*found["power"], found["auc"]]).all()
