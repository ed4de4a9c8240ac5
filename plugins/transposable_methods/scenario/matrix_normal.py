"""Matrix-normal noise with serial correlation on either side, and the paper's settings of it."""

from functools import partial
from typing import Any

import numpy as np

from transposable_core import Method, Simulation, method
from transposable_methods.numerics.option_checks import check_range, check_whole
from transposable_methods.scenario.shared.simulation import (
    PAPER,
    autoregress,
    serial_correlation,
    two_classes,
    white_noise,
)

# The paper's studies number their Σ by the features' correlation, and their Δ by the size of a block of samples.
_CORRELATION_OF_SIGMA = {1: 0.9, 2: -0.9}
_BLOCK_OF_DELTA = {1: 10, 2: 25}


def _draw(
    rng: np.random.Generator,
    *,
    n_features: int = 250,
    n_samples: int = 50,
    effect: float = 1.0,
    share: float = 0.2,
    feature_correlation: float = 0.0,
    feature_block: int | None = 10,
    sample_correlation: float = 0.0,
    sample_block: int | None = None,
) -> Simulation:
    """Matrix-normal noise of unit variance, whose correlation falls off with distance within blocks.

    Args:
        n_features: The number of features.
        n_samples: The number of samples. The second half is treated.
        effect: The difference between the groups, for a feature that has one.
        share: The share of the features that differ: the first ones, half down and half up.
        feature_correlation: The correlation of neighbouring features.
        feature_block: How many features make a block; None for all.
        sample_correlation: The correlation of neighbouring samples.
        sample_block: How many samples make a block; None for all.
    """
    noise = white_noise(rng, n_features, n_samples)
    check_range(-1, 1, feature_correlation=feature_correlation, sample_correlation=sample_correlation)
    if feature_block is not None:
        check_whole(1, feature_block=feature_block)
    if sample_block is not None:
        check_whole(1, sample_block=sample_block)
    autoregress(noise, feature_correlation, feature_block)
    autoregress(noise.T, sample_correlation, sample_block)
    covariance = serial_correlation(n_samples, sample_correlation, sample_block)
    return two_classes(noise, effect, share, sample_covariance=covariance)


def _setting(name: str, summary: str, reference: str = PAPER, **defaults: Any) -> Method:
    """The same scenario under another name, with other defaults."""
    function = partial(_draw, **defaults)
    function.__doc__ = summary + "\n" + (_draw.__doc__ or "").partition("\n")[2]
    return method("scenario", name, reference=reference)(function)


def _table1(number: int, correlation: float, block: int | None) -> Method:
    where = f" in blocks of {block}" if block else ""
    summary = f"Delta {number} of the paper's Table 1: serial correlation {correlation} between samples{where}."
    return _setting(f"table1_delta{number}", summary, sample_correlation=correlation, sample_block=block)


def _study(sigma: int, delta: int | None) -> Method:
    features = _CORRELATION_OF_SIGMA[sigma]
    block = _BLOCK_OF_DELTA[delta] if delta else None
    samples = f"samples by 0.5 in blocks of {block}" if delta else "samples independent"
    return _setting(
        f"sigma{sigma}_delta{delta}" if delta else f"sigma{sigma}_identity",
        f"The paper's study with features serially correlated by {features} in blocks of 10, and {samples}.",
        feature_correlation=features,
        sample_correlation=0.5 if delta else 0.0,
        sample_block=block,
    )


matrix_normal = method("scenario", "matrix_normal", reference=PAPER)(_draw)

independent = _setting("independent", "Independent samples and features.", reference="", n_features=4000, share=0.1)
serial = _setting(
    "serial",
    "Each sample is correlated with the one before, as with drift along a run.",
    reference="",
    n_features=4000,
    effect=1.5,
    share=0.1,
    sample_correlation=0.5,
)

table1_delta1 = _table1(1, 0.9, None)
table1_delta2 = _table1(2, 0.9, 10)
table1_delta3 = _table1(3, 0.5, None)
table1_delta4 = _table1(4, 0.5, 10)

sigma1_identity = _study(1, None)
sigma2_identity = _study(2, None)
sigma1_delta1 = _study(1, 1)
sigma2_delta1 = _study(2, 1)
sigma1_delta2 = _study(1, 2)
sigma2_delta2 = _study(2, 2)
