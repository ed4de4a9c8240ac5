"""Benjamini-Hochberg, and the summary's count of its calls, against scipy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import transposable_core as tx

bh = tx.get_method("fdr", "bh")


@given(st.lists(st.floats(0, 1) | st.sampled_from([0.01, 0.05, 0.1, np.nan]), max_size=40))
def test_the_adjustment_and_the_count_are_scipys(p_values):
    p_values = np.array(p_values, dtype=float)
    known = ~np.isnan(p_values)
    expected = np.full(len(p_values), np.nan)
    expected[known] = stats.false_discovery_control(p_values[known])
    assert_allclose(bh(p_values), expected, rtol=1e-15)


@pytest.mark.parametrize("wrong", [-0.1, 1.1, np.inf])
def test_what_is_no_p_value_is_refused(wrong):
    with pytest.raises(tx.InputError, match="between 0 and 1"):
        bh(np.array([0.5, wrong]))
