"""Real samples in random groups, between which every call is false."""

from typing import Any

import numpy as np

from transposable_core import Note, Simulation, method
from transposable_methods.scenario.shared.groups import BALANCED, made_up_groups
from transposable_methods.scenario.shared.real_data import bladder_cancers, chosen_samples, load_experiment, prepared
from transposable_methods.scenario.shared.simulation import check_size, some_rows, with_groups


@method("scenario")
def random_labels(
    rng: np.random.Generator,
    *,
    data: Any = None,
    samples: Any = None,
    subset: Any = None,
    batch: str | None = None,
    batch_level: Any = None,
    confounding: float = BALANCED,
    block: str | None = None,
    n_samples: int | None = None,
    n_features: int | None = None,
    layer: str | None = None,
    transform: str = "auto",
) -> Simulation:
    """Real samples split at random, with nothing planted; the mean FDP is the share of draws with any call.

    Workflows get the values as they are, counts and missing cells included. Use samples of one condition.

    Args:
        data: As in `planted`, and so are `samples`, `subset`, `batch`, `batch_level` and `confounding`.
        block: A column, such as the donor, whose samples are drawn and labelled together.
        n_samples: The number of samples to draw; by default all.
        n_features: The number of features to draw; by default all.
        layer: As in `analyze`.
        transform: As in `analyze`.
    """
    if data is None:
        data, subset, batch = bladder_cancers(subset, batch)
    source = load_experiment(data, samples)
    chosen = np.flatnonzero(chosen_samples(source.col_data, subset))
    n_features = source.shape[0] if n_features is None else n_features
    n_samples = len(chosen) if n_samples is None else n_samples
    check_size(n_features, n_samples, at_most=(source.shape[0], len(chosen)))
    how = {"batch": batch, "batch_level": batch_level, "confounding": confounding, "block": block}
    columns, treated = made_up_groups(rng, source.col_data.iloc[chosen], n_samples, **how)
    of_all = source[some_rows(rng, source.shape[0], n_features), chosen]
    drawn = of_all[:, columns]
    notes = []
    if transform == "auto":
        step = prepared(of_all, layer, transform).steps()["design"]
        transform, notes = step["transform"], [Note(**note) for note in step["notes"] if note["warning"]]
    return Simulation(
        drawn.layer(layer or "X").to_numpy().astype(float),
        with_groups(drawn.col_data, treated),
        np.zeros(n_features),
        features=drawn.row_data.copy(),
        transform=transform,
        notes=notes,
    )
