import os
import subprocess
import sys
import threading
from concurrent.futures import CancelledError
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

import transposable_core as tx
import transposable_methods
from helpers import optimality_breach
from transposable_methods import graphical_lasso
from transposable_methods.numerics.glasso.component import Goal
from transposable_methods.numerics.glasso.solver import solve
from transposable_methods.numerics.threads import checkpoint, thread_map

GENES = tx.datasets.golub().layer().to_numpy()


@pytest.mark.parametrize("diagonal", [True, False])
@pytest.mark.parametrize("penalty", [0.1, 0.4])
def test_agrees_with_r(penalty, diagonal):
    peer = pd.read_csv(Path(__file__).parents[1] / "peers" / "glasso.csv")
    peer = peer[(peer.penalty == penalty) & (peer.diagonal == diagonal)]
    expected = np.zeros((40, 40))
    expected[peer.row, peer.col] = expected[peer.col, peer.row] = peer.value
    S = np.corrcoef(GENES[:40])
    tight = graphical_lasso(S, penalty, penalize_diagonal=diagonal, tol=1e-9).precision
    np.testing.assert_allclose(tight, expected, atol=1e-6)
    np.testing.assert_array_equal(tight != 0, expected != 0)
    np.testing.assert_allclose(graphical_lasso(S, penalty, penalize_diagonal=diagonal).precision, expected, atol=2e-3)


@pytest.mark.parametrize("diagonal", [True, False])
@pytest.mark.parametrize(
    ("rows", "penalty"),
    [
        pytest.param(GENES[:500], 0.3, id="one giant component"),
        pytest.param(GENES[:500], 0.7, id="many components"),
        pytest.param(GENES[:120, :5], 0.01, id="five samples"),
        pytest.param(GENES[:60], 1e-4, id="tiny penalty"),
        pytest.param(np.vstack([GENES[:25]] * 3), 0.005, id="duplicates"),
    ],
)
def test_is_optimal_and_positive_definite(rows, penalty, diagonal):
    S = np.corrcoef(rows)
    fit = graphical_lasso(S, penalty, penalize_diagonal=diagonal)
    assert fit.converged
    assert optimality_breach(S, fit.precision, penalty, diagonal) <= min(5e-4, penalty / 100)
    assert np.linalg.eigvalsh(fit.precision)[0] > 0
    np.testing.assert_allclose(fit.precision, fit.precision.T, rtol=1e-12)
    np.testing.assert_allclose(fit.covariance @ fit.precision, np.eye(len(S)), atol=1e-7)
    assert fit.log_determinant == pytest.approx(np.linalg.slogdet(fit.precision)[1], abs=1e-3)


def test_closed_forms():
    S = np.array([[2.0, 0.9], [0.9, 1.0]])
    np.testing.assert_allclose(graphical_lasso(S, 0.2).covariance, [[2.2, 0.7], [0.7, 1.2]], atol=1e-4)
    np.testing.assert_allclose(graphical_lasso(S, 1.0).precision, np.diag([1 / 3, 1 / 2]))
    np.testing.assert_allclose(graphical_lasso(S, 0).precision, np.linalg.inv(S))
    np.testing.assert_allclose(graphical_lasso([[4.0]], 1).precision, [[0.2]])


@given(st.integers(0, 1000), st.integers(2, 40), st.floats(0.02, 0.9), st.sampled_from([1e-9, 1.0, 1e9]))
def test_order_and_units_play_no_part(seed, size, penalty, unit):
    rng = np.random.default_rng(seed)
    S, order = np.cov(rng.normal(size=(size, 12)) * rng.uniform(0.3, 3, (size, 1))), rng.permutation(size)
    plain = graphical_lasso(S, penalty, tol=1e-8).precision
    assert optimality_breach(S, plain, penalty) < 1e-6
    moved = graphical_lasso(S[np.ix_(order, order)] * unit, penalty * unit, tol=1e-8).precision
    np.testing.assert_allclose(moved * unit, plain[np.ix_(order, order)], atol=1e-4)


def test_a_warm_start_saves_sweeps_and_a_wrong_one_does_no_harm():
    S = np.corrcoef(GENES[:200])
    cold = graphical_lasso(S, 0.3)
    assert graphical_lasso(S, 0.3, start=cold).sweeps < cold.sweeps / 2
    wrong = graphical_lasso(np.corrcoef(GENES[200:400]), 0.05)
    assert optimality_breach(S, graphical_lasso(S, 0.3, start=wrong).precision, 0.3) < 5e-4


def test_stopping_early_warns_and_is_still_positive_definite():
    with pytest.warns(tx.TransposableWarning, match="stopped after 1 sweeps"):
        fit = graphical_lasso(np.corrcoef(GENES[:200]), 0.05, max_sweeps=1)
    assert not fit.converged
    assert np.linalg.eigvalsh(fit.precision)[0] > 0


@pytest.mark.parametrize(
    ("S", "penalty", "message"),
    [
        (np.ones((2, 3)), 0.1, "square"),
        ([[1, np.nan], [np.nan, 1]], 0.1, "not finite"),
        ([[1, 0.5], [0.1, 1]], 0.1, "not symmetric"),
        (np.eye(2), -1, "penalty >= 0"),
        (np.ones((2, 2)), 0, "singular"),
        (-np.eye(2), 0.1, "no positive variance"),
        ([[1, 3], [3, 1]], 0.1, "semi-definite"),
        (1.9 * np.eye(30) - 0.9, 0.1, "semi-definite"),
        (np.broadcast_to(0.0, (100_000, 100_000)), 0.1, "limit"),
    ],
)
def test_refusals(S, penalty, message):
    with pytest.raises(tx.InputError, match=message):
        graphical_lasso(S, penalty)


def test_threads_give_the_same_answer_with_one_blas_thread_each():
    S = np.kron(np.eye(2), np.corrcoef(GENES[:100]))
    with threadpool_limits(1):
        alone = graphical_lasso(S, 0.3).precision
    with threadpool_limits(2):
        np.testing.assert_array_equal(graphical_lasso(S, 0.3).precision, alone)
        seen = thread_map(lambda _: {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}, [0, 1])
    assert seen == [{1}, {1}]


def test_an_interrupt_in_one_job_stops_the_others():
    started, stopped = threading.Event(), threading.Event()

    def job(number):
        if number:
            started.wait(30)
            raise KeyboardInterrupt
        started.set()
        try:
            for _ in range(3000):
                checkpoint()
                stopped.wait(0.01)
        except CancelledError:
            stopped.set()

    with threadpool_limits(2), pytest.raises(KeyboardInterrupt):
        thread_map(job, [0, 1])
    assert stopped.is_set()


@pytest.mark.skipif(sys.platform != "linux", reason="uses XDG_CACHE_HOME")
def test_compiled_code_is_cached_where_the_install_is_read_only(tmp_path):
    numerics = Path(transposable_methods.__file__).parent / "numerics"
    install = tmp_path / "install"
    install.mkdir()
    (install / "kernels.py").write_text((numerics / "glasso" / "passes.py").read_text())
    (install / "__pycache__").write_text("A file in the folder's place stops even root from writing here.")
    code = "import numpy, kernels; kernels._root(numpy.arange(3), 2); print(len(kernels._root.stats.cache_hits))"
    env = {
        **os.environ,
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "PYTHONPATH": os.pathsep.join([str(install), *sys.path]),
    }
    env.pop("NUMBA_CACHE_DIR", None)
    hits = [subprocess.check_output([sys.executable, "-c", code], env=env, text=True).strip() for _ in range(2)]
    assert hits == ["0", "1"]


@pytest.mark.parametrize("root_gap", [0.03, 3e-3, 1e-5])
@pytest.mark.parametrize("penalty", [0.05, 0.3])
def test_the_duality_gap_bounds_the_loss(penalty, root_gap):
    S = np.corrcoef(GENES[:150])

    def loss(precision):
        return np.sum(S * precision) + penalty * np.abs(precision).sum() - np.linalg.slogdet(precision)[1]

    fit = solve(S, np.diag(S) + penalty, penalty, Goal(root_gap, 500, by_gap=True), None)
    assert fit.converged
    assert loss(fit.precision) - loss(graphical_lasso(S, penalty, tol=1e-8).precision) <= 150 * root_gap**2
