"""The checks that a sphering applies each part of the noise model that it says it honours, and of repeated measures."""

from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design, RandomTerm
from transposable_core.contracts.matrices import Dense
from transposable_core.contracts.method import NOISE_PARTS, OWN_PACKAGE, method
from transposable_core.contracts.results import Covariance
from transposable_core.testing.analyses import false_calls
from transposable_core.testing.studies import DONORS, N_FEATURES, N_SAMPLES, TREATED, Form, study
from transposable_core.testing.trial import Trial, missed

_OFFSET = 0.5
_VARIANCE_FACTOR = 4.0
# What a part does to the median feature must be within this share of what it should.
_TOLERANCE = 0.05
# The donors' own deviations, and those of their samples, as shares of the plain study's noise.
_DONOR_SD = 0.6
_REPLICATE_SD = 0.3
_BATCH_SD = 20.0


def repeats(trial: Trial) -> str | None:
    """Try a method on donors that have three samples each."""
    subject = trial.subject
    how: dict[str, Any] = {"block": "donor"}
    if subject.kind in ("sphering", "test") and "block" not in subject.options:
        how["covariance"] = f"{OWN_PACKAGE}:conditional"
        how["sphering"] = subject if subject.kind == "sphering" else f"{OWN_PACKAGE}:gls"
    return _on_donors(trial, **how)


def _on_donors(trial: Trial, **how: Any) -> str | None:
    noise = study(Form.LOGS, changed=False)
    deviations = np.random.default_rng(5).normal(0, _DONOR_SD, (N_FEATURES, DONORS.max() + 1))[:, DONORS]
    null = noise.mean() + _REPLICATE_SD * (noise - noise.mean()) + deviations

    def results(logs: Array) -> pd.DataFrame:
        values = np.random.default_rng(6).poisson(np.exp2(logs)).astype(float) if trial.form is Form.COUNTS else logs
        return trial.analyze(np.exp2(values) if trial.form is Form.INTENSITIES else values, **how)

    problem = false_calls(results(null)) or missed(results(null + study(Form.LOGS) - noise))
    return problem and f"With three samples from each of eight donors: {problem}"


def _giving(**parts: Any) -> Any:
    """A covariance with these parts, and otherwise of independent samples. A number stands for every feature's."""

    @method("covariance", supports={"missing", "joint"})
    def given(data: Array, design: Design) -> Covariance:
        filled: dict[str, Any] = {
            name: np.full(len(data), value) if np.isscalar(value) else value for name, value in parts.items()
        }
        return Covariance(**{"sample": Dense(np.eye(design.n_samples)), **filled})

    return given


def _with_and_without(trial: Trial, form: Form, column: str, **parts: Any) -> tuple[pd.Series, pd.Series]:
    first, second = (trial.analyze(study(form), form=form, covariance=_giving(**each)) for each in (parts, {}))
    return first[column], second[column]


def _sample(trial: Trial) -> str | None:
    """Give it the true Δ, of a batch that holds two thirds of the treated samples and one third of the controls."""
    if trial.form is not Form.LOGS:
        return None
    in_batch = (np.arange(N_SAMPLES) % 3 == 0) != TREATED
    batch = np.outer(np.random.default_rng(7).normal(0, _BATCH_SD, N_FEATURES), in_batch)
    covariance = _giving(sample=Dense(np.eye(N_SAMPLES) + _BATCH_SD**2 * np.outer(in_batch, in_batch)))
    null, changed = (
        trial.analyze(study(Form.LOGS, changed=changed) + batch, covariance=covariance) for changed in (False, True)
    )
    problem = false_calls(null) or missed(changed)
    return problem and f"Given the samples' true covariance: {problem} Whiten both the data and the design."


def _blocks(trial: Trial) -> str | None:
    return _on_donors(trial, covariance=_giving(blocks=DONORS))


def _random(trial: Trial) -> str | None:
    donors = RandomTerm("donor", DONORS, np.ones((N_SAMPLES, 1)))
    return _on_donors(trial, covariance=_giving(sample=None, random=(donors,)))


def _effect_offset(trial: Trial) -> str | None:
    moved, plain = _with_and_without(trial, trial.form, "log_fc", effect_offset=_OFFSET)
    fall = (plain - moved).median()
    return (
        None if abs(fall / _OFFSET - 1) < _TOLERANCE else f"An offset of {_OFFSET} lowered the effects by {fall:.2f}."
    )


def _variance_factor(trial: Trial) -> str | None:
    wider, plain = _with_and_without(trial, trial.form, "se", variance_factor=_VARIANCE_FACTOR)
    rise = np.square(wider / plain).median()
    if abs(rise / _VARIANCE_FACTOR - 1) < _TOLERANCE:
        return None
    return f"A factor of {_VARIANCE_FACTOR:g} multiplied the variance of the effects by {rise:.2f}."


def _counting_variance(trial: Trial) -> str | None:
    """How a count's own variance is modelled is the method's choice, so this sees only whether it is."""
    counted, plain = _with_and_without(trial, Form.COUNTS, "se", counting_variance=np.full(N_SAMPLES, 0.1))
    return (
        "The standard errors of counts are the same without it."
        if np.allclose(counted, plain, equal_nan=True)
        else None
    )


def _honours(trial: Trial) -> str | None:
    if (honours := getattr(trial.subject, "honours", None)) is None or "covariance" not in trial.subject.requests:
        return None
    claimed = [part for part in NOISE_PARTS if part in honours]
    problems = [f"It claims {part!r}. {problem}" for part in claimed if (problem := _OF_PART[part](trial))]
    return " ".join(problems) or _sample(trial)


_OF_PART = {
    "blocks": _blocks,
    "effect_offset": _effect_offset,
    "variance_factor": _variance_factor,
    "counting_variance": _counting_variance,
    "random": _random,
}
CHECKS = {"honours": _honours}
