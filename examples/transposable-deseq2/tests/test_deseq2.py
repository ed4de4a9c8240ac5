import numpy as np
import pandas as pd
from transposable_deseq2 import deseq2

import transposable_core as tx


@tx.method("scenario")
def few_counts(rng):
    """Negative binomial counts at uneven depth, with a fourfold change in a fifth of the genes."""
    treated = np.arange(10) >= 5
    truth = np.where(np.arange(150) < 30, 2.0, 0.0) * (-1) ** np.arange(150)
    mean = rng.lognormal(4, 1, (150, 1)) * rng.uniform(0.5, 2, 10) * 2 ** np.outer(truth, treated - 0.5)
    sheet = pd.DataFrame({"group": np.where(treated, "treated", "control")})
    return tx.Simulation(rng.poisson(mean * rng.gamma(10, 0.1, mean.shape)), sheet, truth, transform="counts")


def test_conforms():
    tx.testing.check_method(deseq2)


def test_shrunken_effects_are_nearer_the_truth():
    te = tx.study.draw(few_counts).analyze(contrast=("group", "treated", "control"), test=deseq2, sphering="none")
    errors = te.results()[["log_fc", "shrunken_log_fc"]].sub(te.row_data["true_effect"], axis="index").abs().mean()
    assert errors["shrunken_log_fc"] < 0.9 * errors["log_fc"]


def test_runs_in_a_comparison():
    results = tx.compare(few_counts, ["moderated", {"workflow": "moderated", "test": deseq2}], reps=2, jobs=1)
    assert not results["failed"].any()
    assert (results["power_mean"].sel(level=0.1) > 0.9).all()
