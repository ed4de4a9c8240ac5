"""The small study with a known truth that the checks run on, in each form that values can take."""

from enum import Enum

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array

N_FEATURES = 400
N_SAMPLES = 24
N_CHANGED = 20
EFFECTS = np.where(np.arange(N_FEATURES) < N_CHANGED, 3.0 * (-1) ** np.arange(N_FEATURES), 0.0)
"""Treated minus control, on the log2 scale."""

CONTRAST = ("group", "treated", "control")
TREATED = np.arange(N_SAMPLES) >= N_SAMPLES // 2
AGE = 40 + 10 * np.sin(2.0 * np.arange(N_SAMPLES))
DONORS = np.arange(N_SAMPLES) // 3
"""Each lies within one group."""
MEAN_LOG = 8
_COUNT_DISPERSION = 0.1
# The covariate's effect on values that are not logs is kept to a few doublings by this divisor.
_YEARS_PER_DOUBLING = 5


class Form(Enum):
    """What the study's values are."""

    LOGS = "logs"
    INTENSITIES = "intensities"
    PROPORTIONS = "proportions"
    COUNTS = "counts"


def study(form: Form, *, changed: bool = True, with_age: bool = False, treated_depth: float = 1.0) -> Array:
    """Independent features by samples.

    Args:
        form: Logs have normal noise of variance one, and intensities are two to their power. Proportions
            have such log odds. Counts are negative binomial.
        changed: Whether the features have `EFFECTS`.
        with_age: Whether they follow `AGE`, strongly enough to swamp the effects for a method that ignores it.
        treated_depth: For counts, the depth of the treated samples over that of the controls.
    """
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(N_FEATURES, N_SAMPLES))
    mean = MEAN_LOG + changed * np.outer(EFFECTS, TREATED)
    slopes = with_age * np.random.default_rng(1).normal(size=N_FEATURES)
    if form is Form.LOGS:
        return mean + noise + np.outer(slopes, AGE)
    mean += rng.normal(size=(N_FEATURES, 1)) + np.outer(slopes, (AGE - AGE.mean()) / _YEARS_PER_DOUBLING)
    if form is Form.INTENSITIES:
        return np.exp2(mean + noise)
    if form is Form.PROPORTIONS:
        return 1 / (1 + np.exp2(MEAN_LOG - mean - noise))
    expected = np.exp2(mean) * np.where(TREATED, treated_depth, 1.0)
    return rng.poisson(expected * rng.gamma(1 / _COUNT_DISPERSION, _COUNT_DISPERSION, expected.shape)).astype(float)


def sample_sheet() -> pd.DataFrame:
    """The groups, and a batch, a factor of three levels, an age and a donor."""
    columns = {
        "group": np.where(TREATED, "treated", "control"),
        "batch": np.resize(["a", "b", "c"], N_SAMPLES),
        "stage": np.repeat(["early", "middle", "late"], N_SAMPLES // 3),
        "age": AGE,
        "donor": [f"d{donor}" for donor in DONORS],
    }
    return pd.DataFrame(columns).rename(index=str)


def feature_table(n_features: int = N_FEATURES) -> pd.DataFrame:
    """A mask of control features, and a positive covariate that says nothing about the effects."""
    columns = {
        "control": np.arange(n_features) >= n_features // 2,
        "covariate": np.random.default_rng(2).uniform(1, 2, n_features),
    }
    return pd.DataFrame(columns).rename(index=str)
