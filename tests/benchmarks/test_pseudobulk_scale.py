"""Pseudobulk of a backed file, against loading it for scanpy. Needs 4 GB of disk, and memory for scanpy's copy."""

import json
import subprocess
import sys
from importlib.util import find_spec

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

N_CELLS, N_GENES, DENSITY, BATCH = 500_000, 20_000, 0.05, 10_000

# Each runs in a process of its own, for its peak memory. A run on a tiny file first takes imports and
# compilation out of both times.
MEASURE = """
import json, re, sys, time
import anndata as ad
{}
run(sys.argv[1])
start = time.perf_counter()
sums = run(sys.argv[2])
seconds = time.perf_counter() - start
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e9
print(json.dumps([seconds, peak, sorted(sums.sum(axis=1, dtype=float).tolist())]))
"""
OURS = """
import transposable_core as tx
def run(path):
    return tx.TransposableExperiment(ad.read_h5ad(path, backed="r")).pseudobulk(["donor", "type"], min_cells=1).adata.X
"""
SCANPY = """
import scanpy as sc
def run(path):
    return sc.get.aggregate(ad.read_h5ad(path), ["donor", "type"], "sum").layers["sum"]
"""


def write_cells(path, n_cells):
    rng = np.random.default_rng(0)
    obs = pd.DataFrame({"donor": rng.integers(24, size=n_cells), "type": rng.integers(8, size=n_cells)})
    obs = obs.rename(index=str).astype(str).astype("category")
    ad.AnnData(obs=obs, var=pd.DataFrame(index=np.arange(N_GENES).astype(str))).write_h5ad(path)
    rows, per_cell, gap = min(BATCH, n_cells), int(N_GENES * DENSITY), round(1 / DENSITY)
    genes = gap * np.arange(per_cell) + rng.integers(gap, size=(rows, per_cell))
    arrays = rng.geometric(0.5, genes.size).astype(np.float32), genes.ravel(), per_cell * np.arange(rows + 1)
    batch = sparse.csr_matrix(arrays, shape=(rows, N_GENES))
    with h5py.File(path, "a") as file:
        ad.io.write_elem(file, "X", batch)
        for _ in range(n_cells // rows - 1):
            ad.io.sparse_dataset(file["X"]).append(batch)


def measure(code, *paths):
    command = [sys.executable, "-c", MEASURE.format(code), *paths]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


@pytest.mark.skipif(sys.platform != "linux" or not find_spec("scanpy"), reason="needs scanpy, and Linux's /proc")
def test_backed_pseudobulk_against_scanpy(tmp_path):
    tiny, large = tmp_path / "tiny.h5ad", tmp_path / "large.h5ad"
    write_cells(tiny, 100)
    try:
        write_cells(large, N_CELLS)
        seconds, peak, totals = measure(OURS, tiny, large)
        peer_seconds, peer_peak, peer_totals = measure(SCANPY, tiny, large)
    finally:
        large.unlink(missing_ok=True)
    print(
        f"\npseudobulk of {N_CELLS:,} x {N_GENES:,}: {seconds:.1f} s, {peak:.2f} GB; "
        f"scanpy {peer_seconds:.1f} s, {peer_peak:.2f} GB; {peer_seconds / seconds:.1f} times as fast"
    )
    assert totals == peer_totals
    assert peak <= 1.5
    assert seconds <= peer_seconds
