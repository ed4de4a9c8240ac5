"""The checks of stages and workflows. Each returns what is wrong, or None."""

import numpy as np
import pandas as pd

from transposable_core.testing.trial import AGE, EFFECTS, N_CHANGED, N_FEATURES, Trial, study

_MODELS = ("covariance", "sphering", "test")


def _effects(trial: Trial) -> str | None:
    return _missed(trial.results)


def _null(trial: Trial) -> str | None:
    results = trial.analyze(study(changed=False))
    if (share := (results["p_value"] < 0.05).mean()) > 0.1:
        return f"On pure noise, {share:.0%} of the p-values were below 0.05."
    if (calls := (results["adj_p_value"] <= 0.1).sum()) > 5:
        return f"On pure noise, {calls} of {N_FEATURES} features were called at an FDR of 0.1."
    return None


def _repeatable(trial: Trial) -> str | None:
    if trial.results.equals(trial.analyze(study())):
        return None
    return "Two runs differ. Take all randomness from an argument named rng, and keep no state."


def _units(trial: Trial) -> str | None:
    if _alike(trial.results, trial.analyze(study() / 1024)):
        return None
    return "The p-values or their adjusted values changed when the data were divided by 1,024."


def _order(trial: Trial) -> str | None:
    if any("rng" in method.requests for method in trial.methods):
        return None
    if _alike(trial.results, trial.analyze(study(), order=slice(None, None, -1))):
        return None
    return "A feature's result changed when the features were reversed. Return values in the order given."


def _covariates(trial: Trial) -> str | None:
    if any("two_groups" in method.needs for method in trial.methods):
        return None
    # A strong covariate swamps the effects for a method that ignores the design.
    values = study() + np.outer(np.random.default_rng(1).normal(size=N_FEATURES), AGE)
    problem = _missed(trial.analyze(values, formula="~ age + group"))
    return problem and f"With a covariate: {problem} Use the whole design, or declare needs='two_groups'."


def _missing(trial: Trial) -> str | None:
    if not _supports(trial, "missing"):
        return None
    values = study()
    values[: N_CHANGED // 2, 1] = values[::7, -2] = np.nan
    problem = _missed(trial.analyze(values))
    return problem and f"With missing cells: {problem}"


def _joint(trial: Trial) -> str | None:
    if not _supports(trial, "joint") or any("signed" in method.needs for method in trial.methods):
        return None
    p_values = trial.analyze(study(), joint=True)["p_value"].to_numpy()
    if np.median(p_values[:N_CHANGED]) < 0.01 and np.median(p_values[N_CHANGED:]) > 0.25:
        return None
    return "A joint test of three levels did not tell the changed features from the others."


def _supports(trial: Trial, trait: str) -> bool:
    return all(trait in method.supports for method in trial.methods if method.kind in _MODELS)


def _missed(results: pd.DataFrame) -> str | None:
    """How the results fall short of the plain truth in `EFFECTS`."""
    changed = results.iloc[:N_CHANGED]
    if (found := (changed["adj_p_value"] <= 0.1).sum()) < 0.75 * N_CHANGED:
        return f"Only {found} of {N_CHANGED} effects of three standard deviations were called at an FDR of 0.1."
    ratio = (changed["log_fc"] / EFFECTS[:N_CHANGED]).median()
    if not 0.75 < ratio < 1.25:
        return f"The effects were {ratio:.2f} times the truth. Give treated minus control, in the data's units."
    return None


def _alike(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    columns = ["p_value", "adj_p_value"]
    return np.allclose(first[columns], second[columns], rtol=0, atol=0.01, equal_nan=True)


CHECKS = {
    "effects": _effects,
    "null": _null,
    "repeatable": _repeatable,
    "units": _units,
    "order": _order,
    "covariates": _covariates,
    "missing": _missing,
    "joint": _joint,
}
