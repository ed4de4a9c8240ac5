from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import transposable_core as tx
from helpers import two_groups
from transposable_methods.numerics.moderation import squeeze_variances
from transposable_methods.test.moderated_t import moderated_t
from transposable_methods.test.t import t

LIMMA = pd.read_csv(Path(__file__).parents[1] / "peers" / "limma_moderated.csv")
DESIGN = tx.Design(np.column_stack([np.ones(8), np.repeat([0, 1], 4), [3, 1, 4, 1, 5, 9, 2, 6]]), np.array([0.0, 1, 0]))


@pytest.mark.parametrize("trend", [False, True])
@pytest.mark.parametrize("name", LIMMA["set"].unique())
def test_p_values_equal_limma(name, trend):
    table = LIMMA[LIMMA["set"] == name]
    result = moderated_t(table.filter(like="x.").to_numpy(), DESIGN, trend=trend)
    np.testing.assert_allclose(result.p_values(), table["trend" if trend else "plain"], rtol=1e-6)
    np.testing.assert_array_equal(result.skipped["too few values"], table["plain"].isna())


def test_the_prior_is_recovered():
    rng = np.random.default_rng(0)
    df = rng.integers(2, 9, 50_000)
    fit = squeeze_variances(3 * 7 / rng.chisquare(7, len(df)) * rng.chisquare(df) / df, df)
    assert fit.prior_df == pytest.approx(7, rel=0.08)
    assert fit.prior_variance == pytest.approx(3, rel=0.02)


def test_the_trend_follows_the_means_it_is_given():
    rng = np.random.default_rng(1)
    means = rng.uniform(0, 4, 5000)
    data = rng.normal(size=(5000, 6)) * np.exp(-means)[:, None]
    result = moderated_t(data, two_groups(6), feature_means=means, trend=True)
    assert np.median(np.abs(result.se / (np.exp(-means) * np.sqrt(2 / 3)) - 1)) < 0.05


def test_one_feature_gets_the_plain_t():
    data = np.random.default_rng(2).normal(size=(1, 8))
    np.testing.assert_allclose(moderated_t(data, DESIGN).p_values(), t(data, DESIGN).p_values())


def test_features_without_any_noise_are_skipped():
    assert moderated_t(np.zeros((5, 8)), DESIGN).skipped["no residual variance"].all()


def test_trend_must_be_true_or_false():
    with pytest.raises(tx.InputError, match="true or false"):
        moderated_t(np.ones((3, 8)), DESIGN, trend="no")


@given(st.integers(0, 999), st.integers(2, 60), st.integers(-60, 60), st.booleans())
def test_units_change_nothing(seed, count, power, trend):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(count, 8)) * rng.lognormal(size=(count, 1))
    plain, scaled = (moderated_t(data * unit, DESIGN, trend=trend) for unit in (1, 10.0**power))
    np.testing.assert_allclose(scaled.p_values(), plain.p_values(), rtol=1e-7)
