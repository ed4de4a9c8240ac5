"""The checks of tests of sets. Each returns what is wrong, or None."""

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.contracts.arrays import Array
from transposable_core.experiment import TransposableExperiment
from transposable_core.testing.studies import CONTRAST, MEAN_LOG, N_SAMPLES, TREATED, sample_sheet
from transposable_core.testing.trial import Trial

_N_SETS = 100
_SET_SIZE = 12
_LEVEL = 0.05
# A test that holds its level calls more than this share of the null sets about once in 10,000 studies.
_MOST_CALLED = 0.15
_CORRELATION = 0.5
_SHIFT = 1.5


def _noise(correlation: float = 0.0) -> Array:
    """Features by samples. Each run of features is a set, whose members have that correlation."""
    rng = np.random.default_rng(0)
    own = rng.normal(size=(_N_SETS * _SET_SIZE, N_SAMPLES))
    shared = np.repeat(rng.normal(size=(_N_SETS, N_SAMPLES)), _SET_SIZE, axis=0)
    return MEAN_LOG + np.sqrt(1 - correlation) * own + np.sqrt(correlation) * shared


def _with_effects() -> Array:
    """The first set goes up, and the second down."""
    values = _noise()
    values[:_SET_SIZE, TREATED] += _SHIFT
    values[_SET_SIZE : 2 * _SET_SIZE, TREATED] -= _SHIFT
    return values


def _table(trial: Trial, values: Array, order: slice = slice(None)) -> pd.DataFrame:
    """The method's table of sets, with the features given to it in that order."""
    names = np.arange(len(values)).astype(str)
    adata = AnnData(values[order].T.copy(), obs=sample_sheet(), var=pd.DataFrame(index=names[order]))
    experiment = TransposableExperiment(adata)
    experiment.analyze(contrast=CONTRAST, workflow="moderated", transform="none")
    sets = {f"set{number}": members for number, members in enumerate(names.reshape(_N_SETS, _SET_SIZE))}
    return experiment.test_sets(sets, trial.subject, **trial.options)


def _effects(trial: Trial) -> str | None:
    changed = _table(trial, _with_effects()).iloc[:2]
    if not (changed["p_value"] <= _LEVEL).all():
        return "A set whose members all moved far in one direction was not called."
    if changed["direction"].tolist() not in (["up", "down"], ["mixed", "mixed"]):
        return "The directions are wrong. Give a positive statistic to a set that is higher in the treated samples."
    return None


def _too_many(trial: Trial, correlation: float, what: str) -> str | None:
    called = (_table(trial, _noise(correlation))["p_value"] <= _LEVEL).mean()
    return f"{called:.0%} of null sets of {what} have a p-value below {_LEVEL}." if called > _MOST_CALLED else None


def _null(trial: Trial) -> str | None:
    return _too_many(trial, 0.0, "independent features")


def _correlated(trial: Trial) -> str | None:
    return _too_many(trial, _CORRELATION, "co-expressed features")


def _differs(trial: Trial, other: pd.DataFrame) -> bool:
    return not np.allclose(_table(trial, _with_effects())["p_value"], other["p_value"], rtol=1e-5, atol=1e-12)


def _repeatable(trial: Trial) -> str | None:
    if _differs(trial, _table(trial, _with_effects())):
        return "Two runs with the same seed differ. Take all randomness from rng."
    return None


def _units(trial: Trial) -> str | None:
    if _differs(trial, _table(trial, 10 * _with_effects())):
        return "The p-values change when the data are rescaled."
    return None


def _order(trial: Trial) -> str | None:
    if "rng" not in trial.subject.requests and _differs(trial, _table(trial, _with_effects(), slice(None, None, -1))):
        return "The p-values change when the features are reordered."
    return None


CHECKS = {
    "effects": _effects,
    "null": _null,
    "correlated": _correlated,
    "repeatable": _repeatable,
    "units": _units,
    "order": _order,
}
