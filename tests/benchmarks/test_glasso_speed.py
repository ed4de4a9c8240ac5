"""The graphical lasso against its peers, on correlations of Golub genes, at the same accuracy.

Each peer gets the loosest of its tolerances that meets the optimality conditions to 5e-4. One that is still
running at the time of the fastest so far, or at 40 times ours, is stopped and credited with that time.
"""

import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest

import transposable_core as tx
from helpers import optimality_breach
from transposable_methods import graphical_lasso

ACCURACY = 5e-4
R = """
given <- as.numeric(commandArgs(TRUE)); size <- given[1]; penalty <- given[2]; tol <- given[3]
S <- matrix(readBin("S.bin", "double", size^2), size)
if (!requireNamespace("{package}", quietly = TRUE)) quit(status = 3)
seconds <- system.time(precision <- {call})[["elapsed"]]
writeBin(c(seconds, as.matrix(precision)), "out.bin")
"""
# Neither Python peer penalises the diagonal; adding the penalty to it is the same problem.
PYTHON = """
import sys, time, numpy as np
size, penalty, tol = int(sys.argv[1]), *map(float, sys.argv[2:])
def solve(S):
    {call}
S = np.fromfile("S.bin").reshape(size, size) + penalty * np.eye(size)
try:
    solve(S[:30, :30].copy())
except ImportError:
    sys.exit(3)
start = time.perf_counter()
precision = solve(S)
np.append(time.perf_counter() - start, precision).tofile("out.bin")
"""
CALLS = {
    "huge": 'huge::huge(S, lambda = penalty, method = "glasso", verbose = FALSE)$icov[[1]]',
    "glasso": "glasso::glasso(S, penalty, thr = tol)$wi",
    "gglasso": "from gglasso.solver.single_admm_solver import block_SGL; "
    "return block_SGL(S, penalty, np.eye(len(S)), tol=tol / 1e3, rtol=tol)['Theta']",
    "scikit-learn": "from sklearn.covariance import graphical_lasso; "
    "return graphical_lasso(S, penalty, tol=tol * 100, enet_tol=tol / 10)[1]",
}


def time_peer(name, S, penalty, folder, limit):
    """Its seconds and breach, or why there are none."""
    in_r = name in ("huge", "glasso")
    if in_r and not shutil.which("Rscript"):
        return np.inf, "not installed"
    (folder / "peer").write_text((R if in_r else PYTHON).format(package=name, call=CALLS[name]))
    for tol in [0] if name == "huge" else [1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5]:  # huge has no tolerance to set
        line = ["Rscript" if in_r else sys.executable, "peer", *map(str, (len(S), penalty, tol))]
        try:
            done = subprocess.run(line, cwd=folder, capture_output=True, timeout=limit + 4, check=False)
        except subprocess.TimeoutExpired:
            return limit, f"stopped at {limit:.0f} s"
        if done.returncode == 3:
            return np.inf, "not installed"
        if done.returncode:
            continue
        out = np.fromfile(folder / "out.bin")
        precision = out[1:].reshape(S.shape)
        breach = optimality_breach(S, (precision + precision.T) / 2, penalty)
        if breach <= ACCURACY or name == "huge":
            return out[0], f"{out[0]:.2f} s (breach {breach:.0e})"
    return np.inf, "failed at every tolerance"


@pytest.mark.parametrize("penalty", [0.5, 0.4, 0.3])
@pytest.mark.parametrize("size", [1000, 2000])
def test_glasso_is_fifteen_times_as_fast_as_any_peer(size, penalty, tmp_path):
    S = np.corrcoef(tx.datasets.golub().layer()[:size])
    S = (S + S.T) / 2
    S.tofile(tmp_path / "S.bin")
    times = []
    for _ in range(4):
        start = time.perf_counter()
        fit = graphical_lasso(S, penalty)
        times.append(time.perf_counter() - start)
    ours, breach, fastest = np.median(times[1:]), optimality_breach(S, fit.precision, penalty), np.inf
    print(f"\n{size} genes, penalty {penalty}: {ours:.3f} s (breach {breach:.0e})")
    for name in CALLS:
        seconds, words = time_peer(name, S, penalty, tmp_path, min(fastest, 40 * ours))
        fastest = min(fastest, seconds)
        print(f"  {name}: {words}")
    if np.isinf(fastest):
        pytest.skip("no peer gave a solution")
    print(f"  ratio to the fastest peer: {min(fastest / ours, 40):.1f}{' or more' * bool(fastest >= 40 * ours)}")
    assert breach <= ACCURACY
    assert fastest >= 15 * ours


def test_glasso_compiles_once(tmp_path):
    code = "from transposable_methods import graphical_lasso as g; g([[1, .5], [.5, 1]], .1)"
    times = []
    for _ in range(2):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}, check=True)
        times.append(time.perf_counter() - start)
    print(f"\nImport and first call: {times[0]:.1f} s when it compiles, {times[1]:.1f} s from the cache")
    assert times[1] < times[0] / 2
