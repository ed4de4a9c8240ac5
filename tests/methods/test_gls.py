import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import transposable_core as tx
from helpers import serial_covariance
from transposable_methods.sphering.gls import gls

N = 12
MATRIX = np.column_stack([np.ones(N), np.arange(N) >= 6, np.sin(np.arange(N)), np.arange(N) % 6 == 0])
SINGLE, JOINT = np.array([0.0, 1, 0, 0]), np.eye(4)[1:3]
SERIAL = serial_covariance(N, 0.7)
FORMS = [
    tx.Dense(SERIAL),
    tx.SparsePrecision(sparse.csr_array(np.linalg.inv(SERIAL).round(12))),
    tx.LowRank(np.random.default_rng(0).normal(size=(N, 2)), 0.5),
    tx.Blocks(np.arange(N) // 3, 0.4),
]


def textbook(row, covariance, contrast):
    """GLS on the observed samples: effect, tested sum of squares, residual mean square and df."""
    seen = ~np.isnan(row)
    matrix, values, precision = MATRIX[seen], row[seen], np.linalg.inv(covariance[np.ix_(seen, seen)])
    inverse = np.linalg.pinv(matrix.T @ precision @ matrix, rcond=1e-10)
    coefficients = inverse @ matrix.T @ precision @ values
    residuals, rows = values - matrix @ coefficients, np.atleast_2d(contrast)
    effect, df = rows @ coefficients, seen.sum() - np.linalg.matrix_rank(matrix)
    explained = effect @ np.linalg.solve(rows @ inverse @ rows.T, effect)
    return effect[0] if len(rows) == 1 else np.nan, explained, residuals @ precision @ residuals / df, df


def check(data, form, contrast):
    offset = np.linspace(-1, 2, N)
    out = gls(data + offset, tx.Design(MATRIX, contrast), covariance=tx.Covariance(form, offset=offset))
    fit = out.design.fit(out.data)
    expected = [textbook(row, form.to_dense(), contrast) for row in data]
    found = np.column_stack([fit.effect, fit.explained, fit.variance, fit.df])
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8)
    assert not any(mask.any() for mask in out.skipped.values())


@pytest.mark.parametrize("form", FORMS, ids=lambda form: type(form).__name__)
def test_any_covariance_gives_textbook_gls(form):
    check(np.random.default_rng(1).normal(8, 1, (5, N)), form, SINGLE)


@given(st.integers(0, 999), st.sampled_from(FORMS), st.sampled_from([SINGLE, JOINT]))
def test_missing_cells_give_gls_on_the_observed_samples(seed, form, contrast):
    rng = np.random.default_rng(seed)
    data = rng.normal(8, 1, (10, N))
    for row in data[1:]:
        row[rng.choice(N, rng.integers(0, 5), replace=False)] = np.nan
    data[0, [0, 6]] = np.nan  # a whole level of a covariate
    check(data, form, contrast)


def test_a_feature_that_lost_a_group_is_skipped():
    data = np.random.default_rng(2).normal(size=(3, N))
    data[1, :6] = data[2] = np.nan
    out = gls(data, tx.Design(MATRIX, SINGLE), covariance=tx.Covariance(FORMS[0]))
    assert out.skipped["too few values"].tolist() == [False, True, True]
    assert np.isfinite(out.data).all()


def test_corrected_values_show_the_gls_effect_under_least_squares():
    design, data = tx.Design(MATRIX, SINGLE), np.random.default_rng(3).normal(size=(4, N))
    out = gls(data, design, covariance=tx.Covariance(FORMS[0]))
    np.testing.assert_allclose(design.fit(out.corrected).effect, out.design.fit(out.data).effect)


def test_independent_samples_are_left_alone():
    design, data = tx.Design(MATRIX, SINGLE), np.ones((2, N))
    out = gls(data, design, covariance=tx.Covariance())
    assert out.design is design
    np.testing.assert_array_equal(out.data, data)


def test_skipping_the_values_for_plots_changes_nothing_else_and_the_input_is_kept():
    data = np.random.default_rng(0).normal(size=(3000, len(MATRIX)))
    given = data.copy()
    design = tx.Design(MATRIX, SINGLE)
    covariance = tx.Covariance(tx.Dense(FORMS[0].to_dense()))
    out = gls(data, design, covariance=covariance, for_plots=False)
    assert out.corrected is None
    np.testing.assert_array_equal(out.data, gls(data, design, covariance=covariance).data)
    np.testing.assert_allclose(out.data, given @ covariance.sample.apply(np.eye(len(MATRIX)), -0.5), atol=1e-12)
    np.testing.assert_array_equal(data, given)
