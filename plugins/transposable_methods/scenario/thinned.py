"""Known effects planted in counts, and chosen depths, by binomial thinning."""

from typing import Any

import numpy as np
import pandas as pd

from transposable_core import Array, InputError, Simulation, TransposableExperiment, method
from transposable_methods.numerics.option_checks import check_range
from transposable_methods.scenario.shared.groups import BALANCED, made_up_groups
from transposable_methods.scenario.shared.real_data import chosen_samples, load_experiment, prepared
from transposable_methods.scenario.shared.simulation import (
    blank_sheet,
    check_size,
    count_effects,
    second_half,
    some_rows,
    with_groups,
)

_DEPTH_RATIOS = {"even": 1.0, "spread": 100.0, "group": 30.0}
_FEATURES = 4000
# In simulated counts, the features' mean count and noise are log-normal, with these medians and log-scale spreads.
_MEDIAN_COUNT = 200
_COUNT_SPREAD = 1.6
_MEDIAN_NOISE = 0.15
_NOISE_SPREAD = 0.5
# The counts have this many hidden factors, each with this share of a feature's own noise.
_FACTORS = 2
_LOADING = 0.7
# A simulated batch or block moves each feature by this many times its own noise.
_SHARED_SD = 1.5
_BLOCK_SIZE = 2
_AT_RANDOM = {"batch": None, "batch_level": None, "confounding": BALANCED, "block": None}


@method("scenario")
def thinned(
    rng: np.random.Generator,
    *,
    data: Any = None,
    samples: Any = None,
    subset: Any = None,
    layer: str | None = None,
    depth: str = "even",
    depth_ratio: float | None = None,
    n_samples: int | None = 12,
    n_features: int | None = None,
    effect: float = 0.8,
    share: float = 0.1,
    batch: str | None = None,
    batch_level: Any = None,
    confounding: float | None = None,
    block: str | None = None,
) -> Simulation:
    """Counts in two made-up groups, with effects and depths set by dropping reads at random.

    That leaves the noise as it would be at the lower depth. Use samples of one biological class.

    Args:
        data: Raw counts: a path, an experiment, an AnnData, or a table or array of features by samples.
            Fractional ones are rounded. By default they are simulated, with two hidden factors.
        samples: The sample sheet of a path, table or array.
        subset: The samples to use, as `COLUMN:LEVEL` or a dict of such pairs.
        layer: The layer that holds the counts.
        depth: `even` leaves the libraries as they are, `spread` thins each by its own factor, and `group` thins
            the treated group.
        depth_ratio: The largest factor: by default 100 for `spread`, and 30 for `group`.
        n_samples: The number of samples to draw, half of them treated; None is all of the real ones.
        n_features: The number of features to draw; by default all, or 4,000 simulated ones.
        effect: The mean size of a log2 fold change. Each is from half to 1.5 times this.
        share: The share of the features with an effect, up or down.
        batch: The column of a known batch, which the design hides. Simulated counts get two batches in that column.
        batch_level: The batch that is set against all others; by default the largest.
        confounding: The share of that batch that is treated; the opposite share of the others is. By default it is
            0.5. For simulated counts, it implies a column `batch`.
        block: A column, such as the donor, whose samples are drawn and labelled together. Simulated counts get
            pairs of samples in that column.
    """
    if depth not in _DEPTH_RATIOS:
        raise InputError(f"depth must be one of {list(_DEPTH_RATIOS)}, not {depth!r}.")
    if depth == "even" and depth_ratio is not None:
        raise InputError("depth_ratio needs depth='spread' or depth='group'.")
    ratio = _DEPTH_RATIOS[depth] if depth_ratio is None else depth_ratio
    check_range(1, depth_ratio=ratio)
    simulated = data is None
    if simulated and not (samples is None and subset is None and layer is None):
        raise InputError("samples, subset and layer describe real counts. Give those as data.")
    if simulated and batch is None and confounding is not None:
        batch = "batch"
    confounding = BALANCED if confounding is None else confounding
    how: dict[str, Any] = {"batch": batch, "batch_level": batch_level, "confounding": confounding, "block": block}
    if simulated:
        counts, sheet, treated = _simulated_counts(rng, _FEATURES if n_features is None else n_features, n_samples, how)
        features = None
    else:
        drawn, treated = _real_draw(rng, load_experiment(data, samples), subset, n_features, n_samples, how)
        counts, sheet, features = _raw_counts(drawn, layer), drawn.col_data, drawn.row_data.copy()

    truth = count_effects(rng, len(counts), effect, share)
    # Reads can only be dropped, so a feature goes up by being thinned in the control group.
    kept = np.exp2(np.minimum(np.outer(truth, np.where(treated, 1, -1)), 0))
    if depth == "spread":
        kept /= rng.permutation(np.geomspace(1, ratio, len(treated)))
    else:
        kept /= np.where(treated, ratio, 1)
    remaining = rng.binomial(counts, kept).astype(float)
    return Simulation(remaining, with_groups(sheet, treated), truth, features=features, transform="counts")


def _real_draw(
    rng: np.random.Generator,
    source: TransposableExperiment,
    subset: Any,
    n_features: int | None,
    n_samples: int | None,
    how: dict[str, Any],
) -> tuple[TransposableExperiment, Array]:
    """Some of the features and samples, and a mask of the treated."""
    chosen = np.flatnonzero(chosen_samples(source.col_data, subset))
    n_features = source.shape[0] if n_features is None else n_features
    n_samples = len(chosen) if n_samples is None else n_samples
    check_size(n_features, n_samples, at_most=(source.shape[0], len(chosen)))
    rows = some_rows(rng, source.shape[0], n_features)
    if how == _AT_RANDOM:
        return source[rows, rng.choice(chosen, n_samples, replace=False)], second_half(n_samples)
    columns, treated = made_up_groups(rng, source.col_data.iloc[chosen], n_samples, **how)
    return source[rows, chosen[columns]], treated


def _raw_counts(drawn: TransposableExperiment, layer: str | None) -> Array:
    values = drawn.layer(layer or "X").to_numpy().astype(float)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError("Thinning needs raw counts, and the data has missing or negative values. Use 'planted'.")
    counts = np.rint(values)
    if (counts != values).any() and prepared(drawn, layer, "auto").steps()["design"]["transform"] == "none":
        raise InputError("Thinning needs raw counts, and these values look like logs. Use 'planted'.")
    return counts.astype(np.int64)


def _simulated_counts(
    rng: np.random.Generator, n_features: int, n_samples: Any, how: dict[str, Any]
) -> tuple[Array, pd.DataFrame, Array]:
    """The counts, their sheet with a made-up column for any batch or block, and a mask of the treated."""
    check_size(n_features, n_samples)
    mean = rng.lognormal(np.log(_MEDIAN_COUNT), _COUNT_SPREAD, (n_features, 1))
    scale = rng.lognormal(np.log(_MEDIAN_NOISE), _NOISE_SPREAD, (n_features, 1))
    noise = rng.standard_normal((n_features, n_samples))
    noise += _LOADING * rng.standard_normal((n_features, _FACTORS)) @ rng.standard_normal((_FACTORS, n_samples))
    sheet = blank_sheet(n_samples)
    if how == _AT_RANDOM:
        return rng.poisson(mean * np.exp(scale * noise)), sheet, second_half(n_samples)

    blocks = np.arange(n_samples) // (1 if how["block"] is None else _BLOCK_SIZE)
    for name, codes in {"block": blocks, "batch": (2 * blocks > blocks.max()).astype(int)}.items():
        if how[name] is not None:
            sheet[how[name]] = [f"{name}{code + 1}" for code in codes]
            noise += _SHARED_SD * rng.standard_normal((n_features, codes.max() + 1))[:, codes]
    columns, treated = made_up_groups(rng, sheet, n_samples, **how)
    return rng.poisson(mean * np.exp(scale * noise[:, columns])), sheet.iloc[columns], treated
