"""Checks of the scale's guess, the samples' checks, further steps and partitions. Each returns any fault."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.experiment import TransposableExperiment
from transposable_core.runner.further import SHRUNKEN
from transposable_core.testing.studies import CONTRAST, EFFECTS, Form, feature_table, sample_sheet, study
from transposable_core.testing.trial import Trial, missed

_NULL_QUANTILE = 0.95


def _experiment(form: Form = Form.LOGS, order: slice = slice(None)) -> TransposableExperiment:
    features = feature_table().iloc[order].copy()
    return TransposableExperiment(AnnData(study(form)[order].T.copy(), obs=sample_sheet(), var=features))


def _effects(trial: Trial) -> str | None:
    """Under the transform that a guess picks, the effects must come out in log2."""
    for form in (Form.LOGS, Form.INTENSITIES, Form.COUNTS):
        te = _experiment(form).analyze(contrast=CONTRAST, workflow="moderated", scale=trial.subject, **trial.options)
        if problem := missed(te.results()):
            return f"On {form.value}, it chose {te.steps()['design']['transform']!r}. {problem}"
    return None


def _table(trial: Trial, order: slice = slice(None)) -> pd.DataFrame:
    """What a check or a step leaves, with the features given to it in that order."""
    te = _experiment(order=order)
    how: dict[str, Any] = {"workflow": "moderated", "transform": "none"}
    if trial.subject.kind == "check":
        te.analyze(contrast=CONTRAST, checks=[trial.subject], **how, **trial.options)
        return te.sample_quality().assign(n_warnings=len(te.summary().warnings))
    if trial.subject.kind == "partition":
        return te.variance_shares(
            "~ group + batch", method=trial.subject, transform="none", **trial.options
        ).sort_index()
    te.analyze_each("batch", contrast=CONTRAST, **how)
    return (
        te.run_step(trial.subject, **trial.options).results().reset_index().set_index(["batch", "feature"]).sort_index()
    )


def _null(trial: Trial) -> str | None:
    table = _table(trial)
    if table["outlier"].any() or table["n_warnings"].any():
        return "It names samples, or warns, in a study in which nothing is amiss."
    return None


def _shrunken(trial: Trial) -> str | None:
    table = _table(trial)
    if SHRUNKEN not in table:
        return None
    truth = pd.Series(EFFECTS, feature_table().index)[table.index.get_level_values("feature")].to_numpy()
    after, before = (np.square(table[name] - truth).mean() for name in (SHRUNKEN, "log_fc"))
    return None if after <= before else f"Shrinking raised the mean squared error from {before:.2f} to {after:.2f}."


def _shares(trial: Trial) -> str | None:
    shares = _table(trial)["group"][feature_table().index]
    if shares[EFFECTS != 0].median() > shares[EFFECTS == 0].quantile(_NULL_QUANTILE):
        return None
    return "The groups get no larger a share in the features that differ between them."


def _repeatable(trial: Trial) -> str | None:
    if _table(trial).equals(_table(trial)):
        return None
    return "Two runs differ. Take all randomness from an argument named rng, and keep no state."


def _order(trial: Trial) -> str | None:
    if "rng" in trial.subject.requests:
        return None
    first, second = (_table(trial, order).select_dtypes("number") for order in (slice(None), slice(None, None, -1)))
    if np.allclose(first, second, rtol=1e-5, equal_nan=True):
        return None
    return "Its columns changed when the features were reversed. Return values in the order given."


CHECKS = {
    "scale": {"effects": _effects},
    "check": {"null": _null, "repeatable": _repeatable, "order": _order},
    "step": {"effects": _shrunken, "repeatable": _repeatable, "order": _order},
    "partition": {"effects": _shares, "repeatable": _repeatable, "order": _order},
}
