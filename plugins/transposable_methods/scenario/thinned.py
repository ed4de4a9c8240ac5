"""Known effects planted in counts, and chosen depths, by binomial thinning."""

from typing import Any

import numpy as np
import pandas as pd

from transposable_core import Array, InputError, Simulation, method
from transposable_methods.numerics.option_checks import check_range
from transposable_methods.scenario.shared.real_data import chosen_samples, load_experiment
from transposable_methods.scenario.shared.simulation import (
    blank_sheet,
    check_size,
    second_half,
    some_rows,
    varied_sizes,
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
    n_samples: int = 12,
    n_features: int | None = None,
    effect: float = 0.8,
    share: float = 0.1,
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
        n_samples: The number of samples to draw, half of them treated.
        n_features: The number of features to draw; by default all, or 4,000 simulated ones.
        effect: The mean size of a log2 fold change. Each is from half to 1.5 times this.
        share: The share of the features with an effect, up or down.
    """
    if depth not in _DEPTH_RATIOS:
        raise InputError(f"depth must be one of {list(_DEPTH_RATIOS)}, not {depth!r}.")
    if depth == "even" and depth_ratio is not None:
        raise InputError("depth_ratio needs depth='spread' or depth='group'.")
    ratio = _DEPTH_RATIOS[depth] if depth_ratio is None else depth_ratio
    check_range(1, depth_ratio=ratio)
    check_range(0, effect=effect)
    check_range(0, 1, share=share)
    if data is not None:
        counts, sheet = _real_counts(rng, load_experiment(data, samples), subset, layer, n_features, n_samples)
    elif samples is None and subset is None and layer is None:
        counts, sheet = _simulated_counts(rng, _FEATURES if n_features is None else n_features, n_samples)
    else:
        raise InputError("samples, subset and layer describe real counts. Give those as data.")

    truth = np.zeros(len(counts))
    changed = rng.choice(len(counts), round(share * len(counts)), replace=False)
    truth[changed] = varied_sizes(rng, effect, len(changed)) * rng.choice([-1, 1], len(changed))
    treated = second_half(n_samples)
    # Reads can only be dropped, so a feature goes up by being thinned in the control group.
    kept = np.exp2(np.minimum(np.outer(truth, np.where(treated, 1, -1)), 0))
    if depth == "spread":
        kept /= rng.permutation(np.geomspace(1, ratio, n_samples))
    else:
        kept /= np.where(treated, ratio, 1)
    remaining = rng.binomial(counts, kept).astype(float)
    return Simulation(remaining, with_groups(sheet, treated), truth, transform="counts")


def _real_counts(
    rng: np.random.Generator, source: Any, subset: Any, layer: str | None, n_features: int | None, n_samples: int
) -> tuple[Array, pd.DataFrame]:
    """Some of the features, and some of the samples in a random order, with their sheet."""
    chosen = np.flatnonzero(chosen_samples(source.col_data, subset))
    n_features = source.shape[0] if n_features is None else n_features
    check_size(n_features, n_samples, at_most=(source.shape[0], len(chosen)))
    rows = some_rows(rng, source.shape[0], n_features)
    drawn = source[rows, rng.choice(chosen, n_samples, replace=False)]
    counts = drawn.layer(layer or "X").to_numpy().astype(float)
    if not (np.isfinite(counts) & (counts >= 0)).all():
        raise InputError("Thinning needs raw counts, and the data has missing or negative values. Use 'planted'.")
    return np.rint(counts).astype(np.int64), drawn.col_data.copy()


def _simulated_counts(rng: np.random.Generator, n_features: int, n_samples: int) -> tuple[Array, pd.DataFrame]:
    check_size(n_features, n_samples)
    mean = rng.lognormal(np.log(_MEDIAN_COUNT), _COUNT_SPREAD, (n_features, 1))
    scale = rng.lognormal(np.log(_MEDIAN_NOISE), _NOISE_SPREAD, (n_features, 1))
    noise = rng.standard_normal((n_features, n_samples))
    noise += _LOADING * rng.standard_normal((n_features, _FACTORS)) @ rng.standard_normal((_FACTORS, n_samples))
    return rng.poisson(mean * np.exp(scale * noise)), blank_sheet(n_samples)
