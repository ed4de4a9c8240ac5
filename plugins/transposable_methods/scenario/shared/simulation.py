"""What the scenarios share: the paper's signal and serial correlation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from transposable_core import Array, Note, Simulation
from transposable_methods.numerics.option_checks import check_range, check_whole

PAPER = "Allen and Tibshirani (2012), JRSS B 74:721"


def white_noise(rng: np.random.Generator, n_features: int, n_samples: int) -> Array:
    """Independent standard normal values, of a size that can be analysed."""
    check_whole(2, n_features=n_features)
    check_whole(4, n_samples=n_samples)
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


def two_classes(
    noise: Array, effect: float, share: float, *, batch: Array | None = None, sample_covariance: Array | None = None
) -> Simulation:
    """Add the paper's signal: the first `share` of the rows differ by `effect`, half down and half up."""
    check_range(0, effect=effect)
    check_range(0, 1, share=share)
    count = round(share * len(noise))
    truth = np.zeros(len(noise))
    truth[:count] = np.where(np.arange(count) < count / 2, -effect, effect)
    sheet = pd.DataFrame(index=[f"sample{number + 1}" for number in range(noise.shape[1])])
    if batch is not None:
        sheet["batch"] = [f"batch{number + 1}" for number in batch]
    return add_effects(noise, truth, second_half(len(sheet)), sheet, sample_covariance=sample_covariance)


def add_effects(
    noise: Array,
    truth: Array,
    treated: Array,
    sheet: pd.DataFrame,
    *,
    sample_covariance: Array | None = None,
    notes: Sequence[Note] = (),
) -> Simulation:
    """Move the two groups apart by `truth`. Every fifth null feature is marked as a `control`."""
    controls = (truth == 0) & (np.cumsum(truth == 0) % 5 == 1)
    return Simulation(
        noise + np.outer(truth, treated - 0.5),
        sheet.assign(group=np.where(treated, "treated", "control")),
        truth,
        features=pd.DataFrame({"control": controls}),
        sample_covariance=sample_covariance,
        notes=notes,
    )
