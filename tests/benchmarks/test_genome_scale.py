"""Whole genomes: time and memory beside R's sva + limma, their growth, and what blocks change."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import transposable_core as tx
from helpers import CONTRAST, experiment_of
from validation.studies import load
from whole_arrays import CONTRASTS, sva_and_limma

BLADDER = CONTRASTS["bladder"]
# In a process of its own, so that its peak memory is this analysis's. Writing 5 resets Linux's high-water mark.
MEASURE = """
import json, re, sys, time, warnings
import transposable_core as tx
warnings.simplefilter("ignore")
def memory(name):
    return int(re.search(name + r":\\s+(\\d+)", open("/proc/self/status").read())[1]) / 1e6
te, arguments, repeats = tx.read(sys.argv[1]), json.loads(sys.argv[2]), int(sys.argv[3])
te[:100, :: max(1, te.shape[1] // 50)].analyze(**arguments)
open("/proc/self/clear_refs", "w").write("5")
print("ready", flush=True)
before, times = memory("VmRSS"), []
for _ in range(repeats):
    start = time.perf_counter()
    te.analyze(**arguments)
    times.append(time.perf_counter() - start)
    peak = memory("VmHWM") if len(times) == 1 else peak
print(json.dumps([sorted(times)[repeats // 2], peak, peak - before, te.steps()["covariance"]["info"].get("penalty")]))
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads memory from /proc")


def measuring(te, folder, repeats=1, **arguments):
    te.write(folder / "study.h5ad")
    return [sys.executable, "-c", MEASURE, str(folder / "study.h5ad"), json.dumps(arguments), str(repeats)]


def measure(*args, **arguments):
    """Seconds, peak GB, GB added by the analysis, and the penalty."""
    return json.loads(subprocess.check_output(measuring(*args, **arguments)).splitlines()[-1])


def factor_study(n_features, n_samples):
    """Five hidden factors, and modules of twenty features."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(n_features, n_samples)) + np.repeat(rng.normal(size=(n_features // 20, n_samples)), 20, 0)
    return experiment_of(values + 0.5 * rng.normal(size=(n_features, 5)) @ rng.normal(size=(5, n_samples)))


@pytest.mark.parametrize(
    ("name", "least_ratio"), [("bladder", 30), ("b_cell_leukemia", 25), ("lcl_sex", 14), ("leukemia72", 10)]
)
def test_the_default_against_sva(name, least_ratio, tmp_path):
    peer = sva_and_limma(name).seconds
    seconds, *_ = measure(load(name), tmp_path, 7, contrast=CONTRASTS[name])
    print(f"\n{name}: default {seconds:.3f} s, sva + limma {peer:.1f} s, ratio {peer / seconds:.0f}")
    assert peer >= least_ratio * seconds


@pytest.mark.parametrize(
    ("name", "bound"), [("bladder", 2.2), ("b_cell_leukemia", 2.8), ("lcl_sex", 3.6), ("leukemia72", 4.3)]
)
def test_sphering_a_whole_genome(name, bound, tmp_path):
    peer = sva_and_limma(name).seconds
    seconds, peak, _, penalty = measure(load(name), tmp_path, contrast=CONTRASTS[name], workflow="sphering")
    print(f"\n{name}: sphering {seconds:.1f} s ({seconds / peer:.2f} of sva + limma), {peak:.2f} GB, penalty {penalty}")
    assert seconds <= bound * peer
    assert peak <= 2


@pytest.mark.parametrize(("name", "contrast"), [("golub", ("leukemia", "AML", "ALL")), ("bladder", BLADDER)])
def test_blocks_change_little(name, contrast):
    te = getattr(tx.datasets, name)()[:3000]
    te.analyze(contrast=contrast, workflow="sphering", key="exact")
    te.analyze(contrast=contrast, workflow="sphering", max_exact=500, key="blocks")
    agreement = te.results("exact").statistic.corr(te.results("blocks").statistic)
    print(f"\n{name}, 3,000 genes: blocked and exact statistics correlate at {agreement:.4f}")
    assert agreement >= 0.99


@pytest.mark.parametrize("workflow", ["gls", "sphering"])
def test_growth_in_features(workflow, tmp_path):
    arguments = {"contrast": CONTRAST, "workflow": workflow, "repeats": 5 if workflow == "gls" else 1}
    small, large = (measure(factor_study(size, 50), tmp_path, **arguments) for size in (6_000, 60_000))
    print(f"\n{workflow}, 6,000 to 60,000 features by 50: {small[0]:.2f} to {large[0]:.2f} s, ", end="")
    print(f"{small[2]:.3f} to {large[2]:.3f} GB added; ratios {large[0] / small[0]:.1f} and {large[2] / small[2]:.1f}")
    assert large[0] <= 12 * small[0]
    assert large[2] <= 12 * small[2]


def test_growth_in_samples(tmp_path):
    seconds = {}
    for size in (20, 50, 200, 2000):
        seconds[size], peak, *_ = measure(factor_study(6_000, size), tmp_path, contrast=CONTRAST, workflow="sphering")
        print(f"\nsphering, 6,000 features by {size}: {seconds[size]:.2f} s, {peak:.2f} GB at the peak", end="")
    assert seconds[200] <= 4 * seconds[50]
    assert peak <= 4


def test_a_small_study_takes_seconds(tmp_path):
    seconds, *_ = measure(tx.study.draw("sigma1_delta1"), tmp_path, contrast=CONTRAST, workflow="sphering")
    print(f"\nsphering 250 x 50 with cross-validation: {seconds:.2f} s")
    assert seconds < 10


@pytest.mark.parametrize("max_exact", [500, 6000])
def test_ctrl_c_stops_a_long_fit(max_exact, tmp_path):
    arguments = {"contrast": BLADDER, "workflow": "sphering", "penalty": 0.02, "max_exact": max_exact}
    line = measuring(tx.datasets.bladder(), tmp_path, **arguments)
    # A job in a shell's background ignores Ctrl-C, and so would its child.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        time.sleep(4)
        process.send_signal(signal.SIGINT)
        start = time.perf_counter()
        errors = process.communicate()[1]
    print(f"\nCtrl-C took {time.perf_counter() - start:.2f} s with max_exact={max_exact}")
    assert "KeyboardInterrupt" in errors
    assert time.perf_counter() - start < 3


def wall_seconds(*line, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        subprocess.run(line, check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return np.median(times)


def test_start_up_and_the_demo(tmp_path, monkeypatch):
    command = Path(sys.executable).with_name("transposable")
    ours, anndata = wall_seconds(command, "--help"), wall_seconds(sys.executable, "-c", "import anndata")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    first = wall_seconds(command, "demo", repeats=1)
    print(f"\n--help {ours:.3f} s, import anndata {anndata:.3f} s; demo {first:.1f} s")
    assert ours <= anndata / 2
    assert first < 15
