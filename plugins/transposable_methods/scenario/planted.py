"""Known effects planted in real noise."""

from typing import Any

import numpy as np

from transposable_core import Array, InputError, Simulation, method
from transposable_methods.numerics.option_checks import check_range
from transposable_methods.scenario.shared.groups import BALANCED, made_up_groups
from transposable_methods.scenario.shared.real_data import bladder_cancers, load_real
from transposable_methods.scenario.shared.simulation import add_effects, check_size, some_rows, varied_sizes

_SHARES = {"random": 0.1, "modules": 0.1, "widespread": 0.4, "one_direction": 0.1, "none": 0.0}
_FEATURES = 4000
_MODULES = 10


@method("scenario")
def planted(
    rng: np.random.Generator,
    *,
    data: Any = None,
    samples: Any = None,
    subset: Any = None,
    batch: str | None = None,
    batch_level: Any = None,
    confounding: float = BALANCED,
    signal: str = "random",
    n_features: int | None = None,
    n_samples: int | None = None,
    effect: float = 3.0,
    share: float | None = None,
    layer: str | None = None,
    transform: str = "auto",
) -> Simulation:
    """Real samples split into two made-up groups, with effects planted on some features.

    Use samples of one biological class: any real difference among them acts as a hidden batch. The
    design is `~ group`, so the batch is hidden from all but the methods that are told its column. Counts are
    logged first; `thinned` keeps them as counts.

    Args:
        data: A path, `bladder` or `golub`, an experiment, an AnnData, or a table or array of features
            by samples. By default the 40 cancers of the bladder study, with their `batch`.
        samples: The sample sheet of a path, table or array.
        subset: The samples to use, as `COLUMN:LEVEL` or a dict of such pairs.
        batch: The column of the sample sheet that holds a known batch.
        batch_level: The batch that is set against all others; by default the largest.
        confounding: The share of that batch that is treated; the opposite share of the others is.
            0.5 is balanced, and 0.8 confounded.
        signal: Where the effects fall: `random` features, whole co-expressed `modules`, `widespread`
            (40% of the features), `one_direction` (all up), or `none`.
        n_features: The number of features to draw; by default 4,000, or all if there are fewer.
        n_samples: The number of samples to draw, half of them from the batch; by default all.
        effect: The mean effect in standard errors, sd √(4/n). Each is from half to 1.5 times this.
        share: The share of the features with an effect, in place of the signal's own.
        layer: As in `analyze`.
        transform: As in `analyze`.
    """
    if signal not in _SHARES:
        raise InputError(f"signal must be one of {list(_SHARES)}, not {signal!r}.")
    if data is None:
        data, subset, batch = bladder_cancers(subset, batch)
    real = load_real(data, samples, subset, layer, transform)
    n_features = min(_FEATURES, len(real.values)) if n_features is None else n_features
    n_samples = len(real.sheet) if n_samples is None else n_samples
    share = _SHARES[signal] if share is None or signal == "none" else share
    check_size(n_features, n_samples, at_most=real.values.shape)
    check_range(0, 1, share=share)
    check_range(0, effect=effect)

    how = {"batch": batch, "batch_level": batch_level, "confounding": confounding}
    columns, treated = made_up_groups(rng, real.sheet, n_samples, **how)
    rows = some_rows(rng, len(real.values), n_features)
    noise = real.values[np.ix_(rows, columns)]
    count = round(share * n_features)
    signs = _module_signs(rng, noise, count) if signal == "modules" else _random_signs(rng, n_features, count)
    sizes = varied_sizes(rng, effect, n_features) * noise.std(axis=1, ddof=1) * np.sqrt(4 / n_samples)
    truth = sizes * (np.abs(signs) if signal == "one_direction" else signs)
    return add_effects(noise, truth, treated, real.sheet.iloc[columns], names=real.names[rows], notes=real.notes)


def _random_signs(rng: np.random.Generator, n_features: int, count: int) -> Array:
    signs = np.zeros(n_features)
    signs[rng.choice(n_features, count, replace=False)] = rng.choice([-1, 1], count)
    return signs


def _module_signs(rng: np.random.Generator, noise: Array, count: int) -> Array:
    """A module is a random feature and those most correlated with it. All of it moves the same way."""
    unit = noise - noise.mean(axis=0)
    unit -= unit.mean(axis=1, keepdims=True)
    unit /= np.maximum(np.linalg.norm(unit, axis=1, keepdims=True), np.finfo(float).tiny)
    signs = np.zeros(len(noise))
    for size in np.bincount(np.arange(count) % _MODULES):
        free = np.flatnonzero(signs == 0)
        likeness = (unit @ unit[rng.choice(free)])[free]
        signs[free[np.argsort(-likeness, kind="stable")[:size]]] = rng.choice([-1, 1])
    return signs
