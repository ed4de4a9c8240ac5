"""One draw of a scenario: seeded, checked, and laid out as the workflows see it."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.contracts.results import Simulation
from transposable_core.errors import PluginError
from transposable_core.runner.call import Call
from transposable_core.study.threads import one_thread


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
