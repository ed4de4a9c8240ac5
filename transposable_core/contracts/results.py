"""The small frozen results that each kind of plugin returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design
from transposable_core.contracts.matrices import CovarianceMatrix

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Note:
    """A sentence or two for the user. It is stored, and shown in the summary and the report.

    Attributes:
        text: What happened and, for a warning, what to do about it.
        warning: Whether the result should be read with care.
    """

    text: str
    warning: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """What any result may add.

    Attributes:
        info: Numbers and text for the record of the step. Must convert to JSON; arrays become lists.
        notes: Messages for the user.
    """

    info: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[Note] = ()


@dataclass(frozen=True, eq=False)
class Covariance(Result):
    """The noise model that a covariance plugin fitted. A side left as None is the identity.

    Attributes:
        sample: The covariance between samples, Δ.
        feature: The covariance between features, Σ, once each is divided by its `feature_scale`.
        offset: A shift per sample, common to all features, to subtract before sphering.
        feature_scale: A positive scale per feature, in the data's units.
    """

    sample: CovarianceMatrix | None = None
    feature: CovarianceMatrix | None = None
    offset: Array | None = None
    feature_scale: Array | None = None


@dataclass(frozen=True, eq=False)
class Sphered(Result):
    """The data and the design to test on.

    A strategy that mixes samples fills each missing cell with its fitted value, and reports
    what that costs in the design's `variance_factor` and `lost_df`.

    Attributes:
        data: Features by samples, in units that leave the effect in the input's units.
        design: The design that goes with `data`.
        surrogates: Estimated hidden variables, samples by variables.
        corrected: Values for plots, with the unwanted part removed, where `data` is not that.
        skipped: For each reason, a mask of the features that cannot be tested.
    """

    data: Array
    design: Design
    surrogates: Array | None = None
    corrected: Array | None = None
    skipped: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Statistics(Result):
    """A test statistic per feature: t, z (`df` infinite), or F (`df_numerator` given).

    Attributes:
        effect: The estimate of the contrast; NaN for a joint test.
        se: Its standard error.
        statistic: The test statistic.
        df: Degrees of freedom, one number or one per feature.
        df_numerator: The numerator degrees of freedom of an F statistic.
        skipped: For each reason, a mask of the features that could not be tested.
    """

    effect: Array
    se: Array
    statistic: Array
    df: Array | float
    df_numerator: int | None = None
    skipped: Mapping[str, Array] = field(default_factory=dict)

    def p_values(self, scale: float = 1.0) -> Array:
        """Two-sided p-values under the textbook null, stretched by `scale`."""
        if self.df_numerator is None:
            return 2 * special.stdtr(self.df, -np.abs(self.statistic) / scale)
        value, rank = self.statistic / scale**2, self.df_numerator
        return np.where(np.isinf(self.df), special.chdtrc(rank, rank * value), special.fdtrc(rank, self.df, value))

    def z_scores(self) -> Array:
        """The normal deviates with the same signs and p-values as these t statistics."""
        tail = np.maximum(self.p_values() / 2, np.finfo(float).tiny)
        return -np.sign(self.statistic) * special.ndtri(tail)


@dataclass(frozen=True, eq=False)
class PValues(Result):
    """What a null plugin returns; a bare array of p-values will do too.

    Attributes:
        values: A p-value per feature.
        scale: The null's spread over the textbook's. Statistics and standard errors are reported after it.
    """

    values: Array
    scale: float = 1.0


@dataclass(frozen=True, eq=False)
class Adjusted(Result):
    """What an FDR plugin returns; a bare array will do too.

    Attributes:
        values: Per feature, the smallest FDR at which it is called.
        columns: More columns for the results table, such as `local_fdr`.
    """

    values: Array
    columns: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Simulation(Result):
    """One draw of a scenario.

    Attributes:
        data: Features by samples, on a log-like scale.
        samples: The sample sheet.
        truth: The true effect of each feature; zero where it is null.
        design: The formula that workflows are given.
        contrast: The contrast that workflows are given.
        features: Feature metadata, such as a column of control features.
        sample_covariance: The true covariance between samples, where it is known.
    """

    data: Array
    samples: pd.DataFrame
    truth: Array
    design: str = "~ group"
    contrast: Any = ("group", "treated", "control")
    features: pd.DataFrame | None = None
    sample_covariance: Array | None = None
