"""Welch's t and F, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from helpers import CONTRAST, experiment_of


@pytest.fixture
def values():
    values = np.random.default_rng(0).normal(size=(30, 12)) * np.repeat([1, 3], 6)
    values[:5, 0] = values[3:8, 7] = np.nan
    return values


def results(values, contrast=CONTRAST, **arguments):
    study = experiment_of(values, stage=list("aaabbbbccccc"))
    return study.analyze(contrast=contrast, workflow="moderated", **arguments).results()


def test_welch(values):
    peer = stats.ttest_ind(values[:, 6:], values[:, :6], axis=1, equal_var=False, nan_policy="omit")
    assert_allclose(results(values, test="welch")[["statistic", "df", "p_value"]].T, [peer[0], peer.df, peer[1]])


def test_welch_needs_two_values_in_each_group_but_not_two_variances(values):
    values[10, 1:6], values[11, :6] = np.nan, 1
    found = results(values, test="welch")
    assert found["status"].iloc[10] == "too few values"
    assert found["df"].iloc[11] == pytest.approx(5)


def test_f_of_a_factor_is_one_way_anova(values):
    peer = stats.f_oneway(*np.split(values, [3, 7], axis=1), axis=1, nan_policy="omit")
    assert_allclose(
        results(values, "stage", test="f", moderated=False)[["statistic", "p_value"]].T, [peer.statistic, peer.pvalue]
    )


@pytest.mark.parametrize(
    ("test", "options"), [("t", {}), ("moderated_t", {}), ("moderated_t", {"trend": True})], ids=str
)
def test_f_of_one_contrast_is_the_square_of_t(values, test, options):
    signed = results(values, test=test, **options)
    found = results(values, test="f", moderated=test != "t", **options)
    assert_allclose(found["statistic"], signed["statistic"] ** 2)
    assert_allclose(found[["log_fc", "se", "p_value"]], signed[["log_fc", "se", "p_value"]])
