"""The small frozen results that each kind of plugin returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design, RandomTerm
from transposable_core.contracts.matrices import CovarianceMatrix
from transposable_core.contracts.scale import ScaleKind

if TYPE_CHECKING:
    import pandas as pd

CAUTIOUS = "cautious"
"""The answer that counts only what differs beyond any hidden batch."""
UNCONFOUNDED = "unconfounded"
"""The answer that assumes that no hidden batch follows the groups."""
BOUNDED = "bounded"
"""The answer between them, for hidden batches that are split no worse than `max_imbalance`."""
EVEN_SPLIT = 0.5
"""A batch with this share of its samples in each group does not confound them."""


@dataclass(frozen=True)
class Note:
    """A sentence or two for the user. It is stored, and shown in the summary and the report.

    Attributes:
        text: What happened and, for a warning, what to do about it.
        warning: Whether the result should be read with care.

    Examples:
        >>> tx.Note("The fit did not converge. Try a larger penalty.", warning=True).warning
        True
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
class Transformed(Result):
    """The values on the scale on which the methods work, which should be log2 wherever that can be known.

    Attributes:
        data: `(n_features, n_samples)`, with every feature that was given, and NaN for a missing cell.
        skipped: For each reason, a `(n_features,)` mask of the features not to test.
        weights: `(n_features, n_samples)`. A positive precision for each observation.
        size_factors: `(n_samples,)`. Each sample's relative depth. Giving them says that the input was raw counts.
        description: A sentence on what was done, for the methods section of a paper.
        for_any_contrast: Whether the result would be the same for every contrast of this design. If so, it is
            made and stored once for them all.
        count_unit: What one count adds to a value of the input. Later stages get the raw counts divided by it.
        are_cells: Whether the samples were taken for single cells, or are known not to be. Later stages may ask for it.

    Examples:
        >>> @tx.method("transform")
        ... def logit(data, design):
        ...     "The log2 odds of proportions."
        ...     return tx.Transformed(np.log2(data / (1 - data)))
    """

    data: Array
    skipped: Mapping[str, Array] = field(default_factory=dict)
    weights: Array | None = None
    size_factors: Array | None = None
    description: str = ""
    for_any_contrast: bool = False
    count_unit: float = 1.0
    are_cells: bool | None = None


@dataclass(frozen=True, eq=False)
class ScaleGuess(Result):
    """What a plugin makes of the values' scale, where the user has named no transform.

    Attributes:
        transform: The name of the transform that suits them.
        options: Its options, where the user does not give them.
        data: `(n_features, n_samples)`. The values to transform, if something in them had to be put right.
        kind: What the values are, in the words of `RecordedScale`, if they are any of those.

    Examples:
        >>> @tx.method("scale")
        ... def by_size(data, design):
        ...     "Values above 100 are not logs."
        ...     return tx.ScaleGuess("log2" if np.nanmax(data) > 100 else "none")
    """

    transform: str
    options: Mapping[str, Any] = field(default_factory=dict)
    data: Array | None = None
    kind: ScaleKind | None = None


@dataclass(frozen=True, eq=False)
class Covariance(Result):
    """The noise model that a covariance plugin fitted. A side left as None is the identity.

    Attributes:
        sample: The covariance between samples, Δ, of size `n_samples`.
        feature: The covariance between features, Σ, once each is divided by its `feature_scale`.
        offset: `(n_samples,)`. A shift per sample, common to all features, to subtract before sphering.
        feature_scale: `(n_features,)`. A positive scale per feature, in the data's units.
        other: The noise model under another assumption, which may have an `other` in turn. Each goes through the
            same later stages, and its results are given beside these. `with_answer` adds one.
        answer: The name of this assumption, needed only with `other`. The default's are `cautious` and `unconfounded`.
        blocks: `(n_samples,)`. A code from zero up, shared by repeated measures of one source, whose correlation
            differs by feature.
        effect_offset: `(n_features,)`, or `(n_features, n_contrasts)` for a joint test. Noise in each feature's
            effect beyond what Δ removes. `gls` subtracts it.
        variance_factor: `(n_features,)`. The variance of each effect over what Δ gives. `gls` applies it.
        counting_variance: `(n_samples,)`. The part of each variance in `sample` that is counting noise, for log2
            counts. `gls` puts each count's own variance in its place.
        df: How well this model knows a feature's variance along the contrast, as degrees of freedom. Those of the
            test are combined with it, as 1 / (1/df + 1/the test's), which gives its null heavier tails.
        imbalance: In a cautious answer, the split of a hidden batch that would need all of its correction, from
            0.5 to 1. It places the two answers on one scale, and so gives the column `robust_to`.
        max_imbalance: In an unconfounded answer that leads, a split from 0.5 to 1. The results are then those that
            hold under any hidden batch that is split no worse. `other` must have its `imbalance`.
        random: The random terms for the test to fit to each feature, in place of the design's. `sample` is then None,
            or a `LowRank` whose factors become covariates.

    Examples:
        >>> tx.Covariance(sample=tx.Blocks(np.array([0, 0, 1, 1]), 0.5)).sample.to_dense()[0].round(2)[:2]
        array([1. , 0.5])
    """

    sample: CovarianceMatrix | None = None
    feature: CovarianceMatrix | None = None
    offset: Array | None = None
    feature_scale: Array | None = None
    other: Covariance | None = None
    answer: str | None = None
    blocks: Array | None = None
    effect_offset: Array | None = None
    variance_factor: Array | None = None
    counting_variance: Array | None = None
    df: float | None = None
    imbalance: float | None = None
    max_imbalance: float | None = None
    random: tuple[RandomTerm, ...] | None = None

    @property
    def answers(self) -> dict[str | None, Covariance]:
        """This noise model and every `other`, by `answer`."""
        return {self.answer: self} | ({} if self.other is None else self.other.answers)

    def with_answer(self, name: str, covariance: Covariance) -> Covariance:
        """Add a noise model under a further assumption. Its results get columns such as `<name>_p_value`.

        Returns:
            The same covariance, with that one as its last `other`.

        Examples:
            >>> list(tx.Covariance(answer="plain").with_answer("shifted", tx.Covariance(offset=np.ones(4))).answers)
            ['plain', 'shifted']
        """
        if not isinstance(covariance, Covariance):
            raise TypeError(f"with_answer takes a Covariance, not a {type(covariance).__name__}.")
        last = replace(covariance, answer=name) if self.other is None else self.other.with_answer(name, covariance)
        return replace(self, other=last)


@dataclass(frozen=True, eq=False)
class Sphered(Result):
    """The data and the design to test on.

    A strategy that mixes samples fills each missing cell with its fitted value, and reports
    what that costs in the design's `variance_factor` and `lost_df`.

    Attributes:
        data: `(n_features, n_samples)`, in units that leave the effect in the input's units.
        design: The design that goes with `data`.
        surrogates: `(n_samples, n_variables)`. Estimated hidden variables.
        corrected: `(n_features, n_samples)`. Values for plots, without the unwanted part, where `data` is not that.
        skipped: For each reason, a `(n_features,)` mask of the features that cannot be tested.
        weights: `(n_features, n_samples)`. The precisions that go with `data`. The transform's own reach the
            test only where the values are returned unchanged.

    Examples:
        >>> @tx.method("sphering")
        ... def median_centre(data, design):
        ...     "Subtract each sample's median."
        ...     return tx.Sphered(data - np.median(data, axis=0), design)
    """

    data: Array
    design: Design
    surrogates: Array | None = None
    corrected: Array | None = None
    skipped: Mapping[str, Array] = field(default_factory=dict)
    weights: Array | None = None


@dataclass(frozen=True, eq=False)
class Statistics(Result):
    """A test statistic per feature: t, z (`df` infinite), or F (`df_numerator` given).

    Every array has the shape `(n_features,)`.

    Attributes:
        effect: The estimate of the contrast; NaN for a joint test.
        se: Its standard error. A test that has none, such as a rank test, gives None.
        statistic: The test statistic.
        df: Degrees of freedom, one number or one per feature.
        df_numerator: The numerator degrees of freedom of an F statistic.
        skipped: For each reason, a mask of the features that could not be tested.
        columns: More columns for the results table, of numbers or of text.
        p_value: The test's own p-values, where they are not those of the textbook null.
        min_log_fc: The threshold that the effects were tested against, as `against` sets it.

    Examples:
        >>> tx.Statistics(np.array([3.92]), np.array([2.0]), np.array([1.96]), df=np.inf).p_values().round(3)
        array([0.05])
    """

    effect: Array
    se: Array
    statistic: Array
    df: Array | float
    df_numerator: int | None = None
    skipped: Mapping[str, Array] = field(default_factory=dict)
    columns: Mapping[str, Array] = field(default_factory=dict)
    p_value: Array | None = None
    min_log_fc: float = 0.0

    def __post_init__(self) -> None:
        if self.se is None:
            object.__setattr__(self, "se", np.full(np.shape(self.statistic), np.nan))

    def against(self, min_log_fc: float) -> Statistics:
        """These t statistics as a test of whether each |effect| exceeds a threshold (McCarthy and Smyth 2009).

        Returns:
            Statistics that are each effect's distance beyond the threshold in standard errors, and zero within
            it. A threshold of zero gives the ordinary t back.

        Examples:
            >>> tx.Statistics(np.array([3.0]), np.array([1.0]), np.array([3.0]), df=np.inf).against(1).statistic
            array([2.])
        """
        if min_log_fc == self.min_log_fc:
            return self
        beyond = self.effect - np.clip(self.effect, -min_log_fc, min_log_fc)
        statistic = beyond / np.where(self.se > 0, self.se, np.nan)
        return replace(self, statistic=statistic, p_value=None, min_log_fc=min_log_fc)

    def p_values(self, scale: float = 1.0) -> Array:
        """The test's own p-values, or else two-sided ones under the textbook null, stretched by `scale`."""
        if self.p_value is not None:
            if scale == 1:
                return self.p_value
            # A test's own null is unknown here, so what is stretched is the t with the same p-value.
            equivalent = special.stdtrit(self.df, np.maximum(self.p_value / 2, np.finfo(float).tiny))
            return 2 * special.stdtr(self.df, equivalent / scale)
        if self.min_log_fc:
            # This is the chance of so large an estimate, of either sign, if the effect lay at the threshold.
            size = np.abs(self.effect)
            error = np.where(self.se > 0, self.se * scale, np.nan)
            same_side = special.stdtr(self.df, (self.min_log_fc - size) / error)
            return np.minimum(same_side + special.stdtr(self.df, (-self.min_log_fc - size) / error), 1.0)
        if self.df_numerator is None:
            return 2 * special.stdtr(self.df, -np.abs(self.statistic) / scale)
        value = self.statistic / scale**2
        rank = self.df_numerator
        return np.where(np.isinf(self.df), special.chdtrc(rank, rank * value), special.fdtrc(rank, self.df, value))

    def z_scores(self) -> Array:
        """The normal deviates with the same signs and p-values as these t statistics."""
        tail = np.maximum(self.p_values() / 2, np.finfo(float).tiny)
        return -np.sign(self.statistic) * special.ndtri(tail)


@dataclass(frozen=True, eq=False)
class PValues(Result):
    """What a null plugin returns; a bare array of p-values will do too.

    Attributes:
        values: `(n_features,)`. A p-value per feature.
        scale: The null's spread over the textbook's. Statistics and standard errors are reported after it.
        columns: More columns for the results table, each `(n_features,)`.

    Examples:
        >>> tx.PValues(np.array([0.01, 0.7]), scale=1.2).scale
        1.2
    """

    values: Array
    scale: float = 1.0
    columns: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Adjusted(Result):
    """What an FDR plugin returns; a bare array will do too.

    Attributes:
        values: `(n_features,)`. The smallest FDR at which each feature is called.
        columns: More columns for the results table, such as `local_fdr`, each `(n_features,)`.

    Examples:
        >>> tx.Adjusted(np.array([0.02, 0.5]), columns={"weight": np.array([1.5, 0.5])}).values
        array([0.02, 0.5 ])
    """

    values: Array
    columns: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class SetStatistics(Result):
    """What a test of sets returns.

    Attributes:
        statistic: `(n_sets,)`. Positive for a set that goes up, unless the method declares `gives="unsigned"`.
        p_value: `(n_sets,)`. Not adjusted for the number of sets.
        columns: More columns for the table of sets, each `(n_sets,)`.

    Examples:
        >>> tx.SetStatistics(statistic=np.array([2.6, -0.4]), p_value=np.array([0.01, 0.69])).p_value
        array([0.01, 0.69])
    """

    statistic: Array
    p_value: Array
    columns: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Findings(Result):
    """What a check finds about the samples, or a further step about the features.

    Attributes:
        columns: Of numbers or text. A check's are `(n_samples,)`, and join the table of `sample_quality`; its column
            `reason` names the samples that are in question, and is blank for the others. A step's are
            `(n_features,)`, and join the table of `results`.

    Examples:
        >>> @tx.method("step")
        ... def halved(statistics):
        ...     "Half of each effect."
        ...     return tx.Findings({"half_log_fc": statistics.effect / 2})
    """

    columns: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Simulation(Result):
    """One draw of a scenario.

    Attributes:
        data: `(n_features, n_samples)`, on a log-like scale unless `transform` is given.
        samples: The sample sheet.
        truth: `(n_features,)`. The true effect of each feature; zero where it is null.
        design: The formula that workflows are given.
        contrast: The contrast that workflows are given.
        features: Feature metadata, such as a column of control features.
        sample_covariance: The true covariance between samples, where it is known.
        transform: The transform for workflows that name none, such as `counts` where `data` is raw counts.
        held_out: Whether `truth` was only measured, in other samples. No feature is then known to be null, so
            just the calls and their directions are scored. Zero marks a feature whose direction is unknown.

    Examples:
        >>> @tx.method("scenario")
        ... def pure_noise(rng):
        ...     "No effects at all."
        ...     sheet = pd.DataFrame({"group": ["control", "treated"] * 4})
        ...     return tx.Simulation(rng.normal(size=(100, 8)), sheet, truth=np.zeros(100))
    """

    data: Array
    samples: pd.DataFrame
    truth: Array
    design: str = "~ group"
    contrast: Any = ("group", "treated", "control")
    features: pd.DataFrame | None = None
    sample_covariance: Array | None = None
    transform: str = "none"
    held_out: bool = False
