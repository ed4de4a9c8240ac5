"""Studies of several cell types from the same donors, with known effects."""

import numpy as np
import pandas as pd
from anndata import AnnData

import transposable_core as tx

KINDS = ("all", "some", "one")


def planted_effects(rng, n_features, n_types, size, share=0.15, *, one_group=True):
    """Features by types, and each feature's kind. `some` is half of the types: one half, or each feature's own."""
    truth = np.zeros((n_features, n_types))
    kinds = np.full(n_features, "none")
    changed = rng.choice(n_features, round(share * n_features), replace=False)
    kinds[changed] = np.resize(KINDS, len(changed))
    half = max(2, n_types // 2)
    for row in changed:
        some = np.arange(half) if one_group else rng.permutation(n_types)[:half]
        where = {"all": slice(None), "some": some, "one": rng.integers(n_types)}[kinds[row]]
        truth[row, where] = size * rng.uniform(0.5, 1.5) * rng.choice([-1, 1])
    return truth, kinds


def study_of_types(truth, seed=0, n_donors=12, donor_sd=0.5):
    """Logs with a sample for each donor and type. The second half is treated, and a donor's level is in all types."""
    rng = np.random.default_rng(seed)
    n_features, n_types = truth.shape
    donor, kind = np.divmod(np.arange(n_donors * n_types), n_types)
    treated = donor >= n_donors // 2
    noise = rng.normal(size=(n_features, len(donor))) + donor_sd * rng.normal(size=(n_features, n_donors))[:, donor]
    sheet = pd.DataFrame(
        {
            "donor": [f"d{each}" for each in donor],
            "cell_type": [f"t{each:02}" for each in kind],
            "group": np.where(treated, "treated", "control"),
        }
    )
    features = pd.DataFrame(index=[f"g{row}" for row in range(n_features)])
    values = 8 + noise + truth[:, kind] * treated
    return tx.TransposableExperiment(AnnData(values.T.copy(), obs=sheet.rename(index=str), var=features))


def by_type(table, name, by="cell_type"):
    """One column of stacked results, as features by types."""
    return table[name].to_numpy().reshape(table[by].nunique(), -1).T
