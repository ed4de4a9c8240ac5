"""What the scenarios share: checks of their options, the paper's signal, and serial correlation."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from transposable_core import Array, InputError, Note, Simulation

PAPER = "Allen and Tibshirani (2012), JRSS B 74:721"


def check_count(name: str, value: Any, least: int, most: float = np.inf) -> None:
    """Refuse an option that is no whole number in range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        upper = "up" if np.isinf(most) else f"to {most:,}"
        raise InputError(f"{name} must be a whole number from {least} {upper}, not {value!r}.")


def check_number(name: str, value: Any, least: float, most: float = np.inf) -> None:
    """Refuse an option that is no finite number in range."""
    if not isinstance(value, Real) or not np.isfinite(float(value)) or not least <= float(value) <= most:
        upper = "up" if np.isinf(most) else f"to {most:g}"
        raise InputError(f"{name} must be a number from {least:g} {upper}, not {value!r}.")


def white_noise(rng: np.random.Generator, n_features: int, n_samples: int) -> Array:
    """Independent standard normal values, of a size that can be analysed."""
    check_count("n_features", n_features, 2)
    check_count("n_samples", n_samples, 4)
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
    check_number("effect", effect, 0)
    check_number("share", share, 0, 1)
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
