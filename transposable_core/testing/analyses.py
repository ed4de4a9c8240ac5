"""The checks of transforms, stages and workflows. Each returns what is wrong, or None."""

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design
from transposable_core.contracts.method import method
from transposable_core.contracts.results import Transformed
from transposable_core.runner.validation import RESULT_COLUMNS
from transposable_core.testing.studies import EFFECTS, MEAN_LOG, N_CHANGED, N_FEATURES, N_SAMPLES, TREATED, Form, study
from transposable_core.testing.trial import ALPHA, Trial, missed

_MODELS = ("covariance", "sphering", "test")
# On pure noise, at most this many features are called, and at most this share of the p-values is below the level.
_MOST_FALSE_CALLS = 5
_MOST_BELOW_LEVEL = 0.1
_LEVEL = 0.05
# With this many features and effects, the share of false calls at the level 0.1 has a standard deviation of 0.015.
# So an honest method stays far below the limit, and one that is three times too liberal is far above it.
_MANY_FEATURES = 4_000
_MANY_CHANGED = 400
_MOST_FALSE_SHARE = 0.18
# A joint test's median p-value is below the first for the changed features, and above the second for the others.
_CHANGED_BELOW = 0.01
_UNCHANGED_ABOVE = 0.25
# Two runs are alike if no p-value differs by more than this.
_P_VALUE_TOLERANCE = 0.01
# Dividing by a power of two adds no rounding error.
_OTHER_UNIT = 1024
# In the check of depth, one group has this many times the reads of the other.
_DEEPER = 4
# In the check of weights, this many cells of each feature have this many times the noise of the others.
_NOISY_CELLS = 4
_NOISY_SD = 30
# An added column may change by this share of its range when the features are reordered.
_COLUMN_TOLERANCE = 0.02


def _effects(trial: Trial) -> str | None:
    return missed(trial.results)


def _null(trial: Trial) -> str | None:
    problem = false_calls(trial.analyze(study(trial.form, changed=False)))
    return problem and f"On pure noise, {problem}"


def _level(trial: Trial) -> str | None:
    """Pure noise cannot show an FDR that is a few times too high, since so little is called there."""
    if trial.subject.kind != "fdr":
        return None
    values = np.random.default_rng(4).normal(MEAN_LOG, 1, (_MANY_FEATURES, N_SAMPLES))
    values[:_MANY_CHANGED] += np.outer(np.resize(EFFECTS[:N_CHANGED], _MANY_CHANGED), TREATED)
    called = np.flatnonzero(trial.analyze(values)["adj_p_value"] <= ALPHA)
    n_false = int((called >= _MANY_CHANGED).sum())
    if n_false <= _MOST_FALSE_SHARE * len(called):
        return None
    return f"At an FDR of {ALPHA}, {n_false:,} of {len(called):,} calls were false."


def _repeatable(trial: Trial) -> str | None:
    if trial.results.equals(trial.analyze(study(trial.form))):
        return None
    return "Two runs differ. Take all randomness from an argument named rng, and keep no state."


def _units(trial: Trial) -> str | None:
    # Counts and proportions have no other units.
    if trial.form in (Form.COUNTS, Form.PROPORTIONS):
        return None
    if _alike(trial.results, trial.analyze(study(trial.form) / _OTHER_UNIT)):
        return None
    return f"The p-values or their adjusted values changed when the data were divided by {_OTHER_UNIT:,}."


def _order(trial: Trial) -> str | None:
    if any("rng" in each.requests for each in trial.methods):
        return None
    reversed_results = trial.analyze(study(trial.form), order=slice(None, None, -1))
    if not _alike(trial.results, reversed_results):
        return "A feature's result changed when the features were reversed. Return values in the order given."
    added = trial.results.columns.drop(list(RESULT_COLUMNS))
    if moved := [name for name in added if not _same_column(trial.results[name], reversed_results[name])]:
        return f"The column {moved[0]!r} changed when the features were reversed. Return it in the order given."
    return None


def _covariates(trial: Trial) -> str | None:
    if any("two_groups" in each.needs for each in trial.methods):
        return None
    problem = missed(trial.analyze(study(trial.form, with_age=True), formula="~ age + group"))
    return problem and f"With a covariate: {problem} Use the whole design, or declare needs='two_groups'."


def _missing(trial: Trial) -> str | None:
    if trial.is_of_parts or not _supports(trial, "missing"):
        return None
    values = study(trial.form)
    values[: N_CHANGED // 2, 1] = np.nan
    values[::7, -2] = np.nan
    problem = missed(trial.analyze(values))
    return problem and f"With missing cells: {problem}"


def _joint(trial: Trial) -> str | None:
    if not _supports(trial, "joint") or any("signed" in each.needs for each in trial.methods):
        return None
    p_values = trial.analyze(study(trial.form), joint=True)["p_value"].to_numpy()
    if np.median(p_values[:N_CHANGED]) < _CHANGED_BELOW and np.median(p_values[N_CHANGED:]) > _UNCHANGED_ABOVE:
        return None
    return "A joint test of three levels did not tell the changed features from the others."


def _weights(trial: Trial) -> str | None:
    """A few cells of each feature are so noisy that the effects are lost unless their weights are used."""
    subject = trial.subject
    if subject.kind not in ("sphering", "test") or "weights" not in subject.asks or trial.form is not Form.LOGS:
        return None
    rng = np.random.default_rng(3)
    noisy = rng.permuted(np.tile(np.arange(N_SAMPLES) < _NOISY_CELLS, (N_FEATURES, 1)), axis=1)

    @method("transform")
    def weighted(data: Array, design: Design) -> Transformed:
        return Transformed(data, weights=1 / (1 + noisy * _NOISY_SD**2))

    values = study(Form.LOGS) + noisy * rng.normal(0, _NOISY_SD, noisy.shape)
    problem = missed(trial.analyze(values, transform=weighted))
    return problem and f"With noisy cells of low weight: {problem} A weight is one over a variance."


def _depth(trial: Trial) -> str | None:
    takes_counts = trial.form is Form.COUNTS or any(each.asks & {"counts", "size_factors"} for each in trial.methods)
    if not takes_counts:
        return None
    values = study(Form.COUNTS, changed=False, treated_depth=_DEEPER)
    problem = false_calls(trial.analyze(values, form=Form.COUNTS))
    return problem and f"With one group sequenced {_DEEPER} times as deeply, {problem} Use the size factors."


def _supports(trial: Trial, trait: str) -> bool:
    return all(trait in each.supports for each in trial.methods if each.kind in _MODELS)


def false_calls(results: pd.DataFrame) -> str | None:
    """How the results on pure noise are too liberal, if they are under any answer."""
    answers = [name.removesuffix("adj_p_value") for name in results if name.endswith("adj_p_value")]
    for prefix in (prefix for prefix in answers if f"{prefix}log_fc" in results and f"{prefix}p_value" in results):
        under = f" under the answer {prefix[:-1]!r}" if prefix else ""
        if (share := (results[f"{prefix}p_value"] < _LEVEL).mean()) > _MOST_BELOW_LEVEL:
            return f"{share:.0%} of the p-values were below {_LEVEL}{under}."
        if (calls := (results[f"{prefix}adj_p_value"] <= ALPHA).sum()) > _MOST_FALSE_CALLS:
            return f"{calls} of {N_FEATURES} features were called at an FDR of {ALPHA}{under}."
    return None


def _alike(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    columns = ["p_value", "adj_p_value"]
    return np.allclose(first[columns], second[columns], rtol=0, atol=_P_VALUE_TOLERANCE, equal_nan=True)


def _same_column(first: pd.Series, second: pd.Series) -> bool:
    if not pd.api.types.is_numeric_dtype(first):
        return bool(np.mean(first.astype(str) != second.astype(str)) <= _COLUMN_TOLERANCE)
    finite = first[np.isfinite(first)]
    tolerance = _COLUMN_TOLERANCE * np.ptp(finite) if len(finite) else 0
    return np.allclose(first, second, atol=tolerance, equal_nan=True)


CHECKS = {
    "effects": _effects,
    "null": _null,
    "level": _level,
    "repeatable": _repeatable,
    "units": _units,
    "order": _order,
    "covariates": _covariates,
    "missing": _missing,
    "joint": _joint,
    "weights": _weights,
    "depth": _depth,
}
