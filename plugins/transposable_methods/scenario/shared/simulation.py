"""The parts of a made-up study: its noise, its groups and its effects."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from transposable_core import Array, Note, Simulation
from transposable_methods.numerics.option_checks import check_range, check_whole

PAPER = "Allen and Tibshirani (2012), JRSS B 74:721"
FEWEST_FEATURES = 2
FEWEST_SAMPLES = 4
# One null feature in this many is marked as a control.
_NULLS_PER_CONTROL = 5


def check_size(n_features: int, n_samples: int, at_most: tuple[float, float] = (np.inf, np.inf)) -> None:
    """Refuse a study that is too small to analyse, or larger than the shape of the data that it is drawn from."""
    check_whole(FEWEST_FEATURES, at_most[0], n_features=n_features)
    check_whole(FEWEST_SAMPLES, at_most[1], n_samples=n_samples)


def white_noise(rng: np.random.Generator, n_features: int, n_samples: int) -> Array:
    """Independent standard normal values, of a size that can be analysed."""
    check_size(n_features, n_samples)
    return rng.standard_normal((n_features, n_samples))


def autoregress(noise: Array, correlation: float, block: int | None = None) -> Array:
    """Give white noise the correlation `correlation ** |i - j|` between rows of one block, in place."""
    block = min(block or len(noise), len(noise))
    for position in range(1, block):
        rows = noise[position::block]
        rows *= np.sqrt(1 - correlation**2)
        rows += correlation * noise[position - 1 :: block][: len(rows)]
    return noise


def serial_correlation(size: int, correlation: float, block: int | None = None) -> Array:
    """The correlation matrix that `autoregress` gives."""
    index = np.arange(size)
    blocks = index // (block or size)
    return np.where(blocks[:, None] == blocks, float(correlation) ** np.abs(index[:, None] - index), 0.0)


def second_half(n_samples: int) -> Array:
    """The treated samples of the paper's designs."""
    return np.arange(n_samples) >= n_samples // 2


def blank_sheet(n_samples: int) -> pd.DataFrame:
    """A sample sheet with numbered samples and no columns."""
    return pd.DataFrame(index=[f"sample{number + 1}" for number in range(n_samples)])


def with_groups(sheet: pd.DataFrame, treated: Array) -> pd.DataFrame:
    """A copy of the sheet with the column `group`, which a scenario's default contrast compares."""
    return sheet.assign(group=np.where(treated, "treated", "control"))


def some_rows(rng: np.random.Generator, n_rows: int, count: int) -> Array:
    """The positions of `count` random rows, in their own order."""
    return np.sort(rng.choice(n_rows, count, replace=False))


def varied_sizes(rng: np.random.Generator, mean: float, count: int) -> Array:
    """Sizes of effects, from half to 1.5 times their mean."""
    return mean * rng.uniform(0.5, 1.5, count)


def count_effects(rng: np.random.Generator, n_features: int, effect: float, share: float) -> Array:
    """Log2 fold changes, up or down, on a random share of the features."""
    check_range(0, effect=effect)
    check_range(0, 1, share=share)
    truth = np.zeros(n_features)
    changed = rng.choice(n_features, round(share * n_features), replace=False)
    truth[changed] = varied_sizes(rng, effect, len(changed)) * rng.choice([-1, 1], len(changed))
    return truth


def two_classes(
    noise: Array, effect: float, share: float, *, batch: Array | None = None, sample_covariance: Array | None = None
) -> Simulation:
    """Add the paper's signal: the first `share` of the rows differ by `effect`, half down and half up."""
    check_range(0, effect=effect)
    check_range(0, 1, share=share)
    count = round(share * len(noise))
    truth = np.zeros(len(noise))
    truth[:count] = np.where(np.arange(count) < count / 2, -effect, effect)
    sheet = blank_sheet(noise.shape[1])
    if batch is not None:
        sheet["batch"] = [f"batch{number + 1}" for number in batch]
    return add_effects(noise, truth, second_half(len(sheet)), sheet, sample_covariance=sample_covariance)


def add_effects(
    noise: Array,
    truth: Array,
    treated: Array,
    sheet: pd.DataFrame,
    *,
    names: pd.Index | None = None,
    sample_covariance: Array | None = None,
    notes: Sequence[Note] = (),
) -> Simulation:
    """Move the two groups apart by `truth`, and mark some null features as a `control`."""
    controls = np.zeros(len(truth), dtype=bool)
    controls[np.flatnonzero(truth == 0)[::_NULLS_PER_CONTROL]] = True
    return Simulation(
        noise + np.outer(truth, treated - 0.5),
        with_groups(sheet, treated),
        truth,
        features=pd.DataFrame({"control": controls}, index=names),
        sample_covariance=sample_covariance,
        notes=notes,
    )
