"""One draw of a scenario: seeded, checked, and laid out as each workflow sees it."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.contracts.method import Method
from transposable_core.contracts.results import Simulation
from transposable_core.errors import InputError, PluginError, TransposableWarning
from transposable_core.experiment import TransposableExperiment
from transposable_core.runner.call import Call
from transposable_core.runner.plan import TransformChoice
from transposable_core.runner.scale import can_be_counts, guessed_kind
from transposable_core.study.threads import one_thread

_TAKES_LOGS = {"log2", "log2_odds"}


def simulate(scenario: Call, seed: int, replicate: int) -> tuple[Simulation, int]:
    """One checked draw, and the seed of its analyses. Neither depends on anything else in the study."""
    name_as_number = int.from_bytes(hashlib.sha256(scenario.method.name.encode()).digest()[:4])
    for_draw, for_methods = np.random.SeedSequence(seed, spawn_key=(name_as_number, replicate)).spawn(2)
    with one_thread():
        simulation = scenario.run(np.random.default_rng(for_draw), options=scenario.options)
    if problem := _defect(simulation):
        raise PluginError(f"The {scenario} returned {problem}.")
    return simulation, int(for_methods.generate_state(1)[0])


def as_anndata(simulation: Simulation) -> AnnData:
    """A draw as the workflows see it."""
    data = np.asarray(simulation.data)
    features = pd.DataFrame(index=range(len(data))) if simulation.features is None else simulation.features
    obs, var = (table.set_axis(table.index.astype(str)) for table in (simulation.samples, features))
    adata = AnnData(data.T, obs=obs, var=var)
    if simulation.sample_covariance is not None:
        adata.obsp["true_covariance"] = np.asarray(simulation.sample_covariance)
    return adata


def summed(simulation: Simulation, arguments: Mapping[str, Any]) -> AnnData:
    """A draw after a workflow's own pseudobulk step, which keeps the groups apart, and averages what is not counts."""
    contrast = simulation.contrast
    compared = contrast[0] if isinstance(contrast, tuple | list) else contrast
    by = [*arguments["by"], *([compared] if isinstance(compared, str) and compared in simulation.samples else [])]
    how = "sum" if _holds_counts(simulation) else "mean"
    with warnings.catch_warnings(action="ignore", category=TransposableWarning):
        cells = TransposableExperiment(as_anndata(simulation))
        return cells.pseudobulk(**{**arguments, "by": list(dict.fromkeys(by))}, how=how).adata


def check_scale(
    simulation: Simulation, transform: Method | None, stages: Iterable[Method], *, took_counts: bool = False
) -> None:
    """Refuse to give a method for counts anything else, and to take the log of logs. Either would be scored."""
    own = TransformChoice.of(simulation.transform).method
    for_counts = [method for method in (transform, *stages) if method is not None and "counts" in method.needs]
    if (for_counts or took_counts) and transform is not own and not _holds_counts(simulation):
        culprit = for_counts[0] if for_counts else transform
        raise InputError(
            f"The {culprit} takes counts, which this scenario does not draw. 'thinned' plants effects in counts."
        )
    takes_logs = transform is not None and transform is not own and transform.gives & _TAKES_LOGS
    is_declared_unlogged = own is not None and own.gives & _TAKES_LOGS
    if takes_logs and not is_declared_unlogged and guessed_kind(np.asarray(simulation.data, dtype=float)) == "logs":
        raise InputError(f"The {transform} takes logs, and this scenario draws logs already. Leave the transform out.")


def _holds_counts(simulation: Simulation) -> bool:
    """A scenario need not name a transform for counts, so the values have a say."""
    own = TransformChoice.of(simulation.transform).method
    if own is not None and "counts" in own.needs:
        return True
    values = np.asarray(simulation.data, dtype=float)
    is_whole = np.array_equal(values, np.round(values), equal_nan=True)
    return can_be_counts(values) and (is_whole or guessed_kind(values) == "counts")


def _defect(simulation: Any) -> str | None:
    """What a scenario returned, in words, if that breaks its contract."""
    if not isinstance(simulation, Simulation):
        return f"a {type(simulation).__name__}, not a Simulation"
    shape = np.shape(simulation.data)
    truth = np.asarray(simulation.truth)
    if not isinstance(simulation.samples, pd.DataFrame) or shape[1:] != (len(simulation.samples),):
        return f"data of shape {shape} without a DataFrame of samples that has a row for each column"
    if truth.shape != shape[:1] or truth.dtype.kind not in "biuf" or np.isnan(truth).any():
        return "a truth that is not one number for each feature"
    return None
