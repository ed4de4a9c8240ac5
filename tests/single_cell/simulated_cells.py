"""Seeded cells from several donors."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

import planted_groups
import transposable_core as tx


def simulate_cells(seed=0, n_donors=12, n_cells=60, n_genes=300, paired=False):
    """Overdispersed counts. Each gene has its own donor variance; the first tenth change threefold, up or down."""
    rng = np.random.default_rng(seed)
    donor = np.repeat(np.arange(n_donors), n_cells)
    position = np.tile(np.arange(n_cells), n_donors)
    treated = position >= n_cells // 2 if paired else donor >= n_donors // 2
    changed = np.arange(n_genes) < n_genes // 10
    effect = np.log(3) * changed * (-1) ** np.arange(n_genes)
    by_donor = rng.normal(size=(n_donors, n_genes)) * rng.uniform(0.1, 0.45, n_genes)
    depth = rng.normal(0, 0.3, len(donor)) + rng.normal(0, 0.15, n_donors)[donor]
    mean = np.exp(rng.normal(-0.3, 1.2, n_genes) + by_donor[donor] + np.outer(treated, effect) + depth[:, None])
    obs = pd.DataFrame(
        {
            "donor": [f"d{number:02}" for number in donor],
            "group": np.where(treated, "treated", "control"),
            "cell_type": np.where(position % 2, "T/NK", "B"),
            "depth": depth,
        },
        index=[f"c{number}" for number in range(len(donor))],
    )
    var = pd.DataFrame({"changed": changed}, index=[f"g{number}" for number in range(n_genes)])
    counts = sparse.csr_matrix(rng.poisson(mean * rng.gamma(4, 1 / 4, mean.shape)).astype(np.float32))
    return tx.TransposableExperiment(AnnData(counts, obs=obs, var=var))


def fdp_and_power(te):
    """Of the latest analysis, at FDR 0.1."""
    return planted_groups.fdp_and_power(te.results()["adj_p_value"], te.row_data["changed"].to_numpy())
