import numpy as np
import pandas as pd
from transposable_weighted_fdr import weighted_bh

import transposable_core as tx


@tx.method("scenario")
def abundant_effects(rng):
    """Counts in which only the most abundant fifth of the genes can differ."""
    treated = np.arange(8) >= 4
    level = np.linspace(3, 7, 2000)
    truth = (level > 6.2) * rng.choice([-0.8, 0, 0.8], 2000)
    mean = np.exp(level)[:, None] * 2 ** np.outer(truth, treated - 0.5)
    sheet = pd.DataFrame({"group": np.where(treated, "treated", "control")})
    counts = rng.poisson(mean * rng.gamma(10, 0.1, mean.shape))
    return tx.Simulation(counts, sheet, truth, features=pd.DataFrame({"level": level}), transform="counts")


def test_conforms():
    tx.testing.check_method(weighted_bh)
    tx.testing.check_method(weighted_bh, covariate="covariate")


def test_finds_more_at_the_same_error_rate():
    by_mean = {"workflow": "moderated", "fdr": weighted_bh}
    results = tx.compare(abundant_effects, ["moderated", by_mean, {**by_mean, "covariate": "level"}], reps=10, jobs=1)
    plain, *weighted = results["power_mean"].sel(level=0.1).to_numpy().ravel()
    assert min(weighted) > plain + 0.1
    assert (results["fdp_mean"].sel(level=0.1) < 0.12).all()
