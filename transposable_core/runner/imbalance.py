"""The scale between the two answers: what holds if no hidden batch is split worse than a given share.

A batch with the share s of one group and 1 − s of the other has the correlation r = 2s − 1 with the contrast, and
moves each effect by r/√(1 − r²) times what it moves the residuals. The cautious answer says which split its whole
correction stands for. A milder one can account for only a part of that correction. docs/default-method.md has more.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.method import OWN_PACKAGE
from transposable_core.contracts.results import CAUTIOUS, EVEN_SPLIT, UNCONFOUNDED, Statistics
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.staleness import has_other_features

SPLITS = np.arange(50, 101) / 100
"""The values that `robust_to` can take."""
USUAL_ALPHA = 0.1
"""`robust_to` is stored at this FDR level, and worked out at any other."""
COLUMNS = ["log_fc", "se", "statistic", "df", "p_value"]
"""What a bound changes in the results, before they are adjusted."""
_FEATURES_COMPARED = 50
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Scale:
    """The two answers, as its ends.

    Attributes:
        unconfounded: That answer's `COLUMNS`, by features.
        cautious: Those of the cautious answer.
        imbalance: The split that needs the whole correction.
        df_numerator: That of an F statistic.
        min_log_fc: The threshold that the effects were tested against.
        is_textbook: Whether the p-values are those of the t or F distribution, and not a test's or a null's own.
    """

    unconfounded: Array
    cautious: Array
    imbalance: float
    df_numerator: int | None
    min_log_fc: float
    is_textbook: bool = True

    @classmethod
    def of(cls, analysis: Analysis) -> Scale | None:
        """None unless the analysis has both answers, and its covariance says how far apart they are."""
        tables = analysis.answers
        if not {CAUTIOUS, UNCONFOUNDED} <= set(tables) or (imbalance := analysis.imbalance) is None:
            return None
        first, last = (np.array([tables[answer][name] for name in COLUMNS]) for answer in (UNCONFOUNDED, CAUTIOUS))
        rank = analysis.steps["test"]["df_numerator"]
        return cls(first, last, imbalance, rank, analysis.min_log_fc, _is_textbook(first, rank, analysis.min_log_fc))

    def take(self, rows: Array) -> Scale:
        """The scale of some features."""
        return replace(self, unconfounded=self.unconfounded[:, rows], cautious=self.cautious[:, rows])

    def at(self, split: float) -> Array:
        """The `COLUMNS` under the least favourable batch that is split no worse than this.

        A statistic changes monotonically with the share of the correction, so that batch is either none or the worst.
        """
        if split == EVEN_SPLIT:
            return self.unconfounded
        worst = self.cautious if split >= self.imbalance else self._between(_slope(split) / _slope(self.imbalance))
        effect, p_value = worst[0], worst[-1]
        # Where the correction turns an effect round, some milder batch leaves none at all.
        is_lost = (np.sign(effect) * np.sign(self.unconfounded[0]) < 0) | np.isnan(p_value)
        nothing = [0 * self.unconfounded[0], self.unconfounded[1], 0 * self.unconfounded[2], self.unconfounded[3]]
        worst = np.where(is_lost, [*nothing, np.ones(len(effect))], worst)
        return np.where(worst[-1] > self.unconfounded[-1], worst, self.unconfounded)

    def _between(self, share: float) -> Array:
        """The `COLUMNS` with that share of the correction. The effect is linear in it, and the error nearly so."""
        effects, errors, statistics, dfs, p_values = np.stack([self.unconfounded, self.cautious], axis=1)
        weights = np.array([1 - share, share])
        effect = weights @ effects
        se = weights @ errors
        with np.errstate(divide="ignore"):
            df = 1 / (weights @ (1 / dfs))
        # This keeps t = effect / se. A joint test has no standard error, and the root of its F moves as a t does.
        late = np.where(se > 0, share * errors[1] / np.where(se > 0, se, 1), share)
        roots = statistics if self.df_numerator is None else np.sqrt(statistics)
        root = (1 - late) * roots[0] + late * roots[1]
        found = Statistics(effect, se, root if self.df_numerator is None else root**2, df, self.df_numerator)
        found = found.against(self.min_log_fc)
        if self.is_textbook:
            return np.array([effect, se, found.statistic, df, found.p_values()])
        # Any other null is unknown here, so what moves is the t that has the same p-value.
        ends = np.where(effects < 0, 1, -1) * special.stdtrit(dfs, np.maximum(p_values / 2, np.finfo(float).tiny))
        p_value = 2 * special.stdtr(df, -np.abs((1 - late) * ends[0] + late * ends[1]))
        return np.array([effect, se, found.statistic, df, p_value])

    def limits(self, called: Array, step: float) -> Array:
        """For each feature, the last of `SPLITS` at which it is called; NaN if it is not called at the first.

        Args:
            called: A mask of the features that are called with no confounding.
            step: The k smallest p-values are called if none is above k steps, as in Benjamini and Hochberg's rule.
        """
        limits = np.full(len(called), np.nan)

        def settle(rows: Array, low: int, high: int, n_safe: int) -> None:
            """These rows are called at SPLITS[low] and not at SPLITS[high]. `n_safe` others are called at both."""
            if high - low == 1 or not len(rows):
                limits[rows] = SPLITS[low]
                return
            # The calls only shrink as the split grows, so bisection needs a few p-values of each feature.
            middle = (low + high) // 2
            p_values = self.take(rows).at(SPLITS[middle])[-1]
            order = np.argsort(p_values)
            ranks = np.arange(1, len(rows) + 1)
            n_kept = int(ranks[p_values[order] <= step * (n_safe + ranks)].max(initial=0))
            settle(rows[order[:n_kept]], middle, high, n_safe)
            settle(rows[order[n_kept:]], low, middle, n_safe + n_kept)

        settle(np.flatnonzero(called), 0, len(SPLITS), 0)
        return limits


def robust_to(analysis: Analysis, alpha: float) -> Array | None:
    """The most lopsided hidden batch under which each feature is still called.

    It is None if the analysis has no such scale; and in a subset of the features, except as it was stored.
    """
    if alpha == USUAL_ALPHA and analysis.robust_to is not None:
        return analysis.robust_to
    if not analysis.has("fdr") or (scale := Scale.of(analysis)) is None or has_other_features(analysis):
        return None
    table = analysis.answers[UNCONFOUNDED]
    called = table["adj_p_value"].to_numpy() <= alpha
    if uses_bh(analysis):
        return scale.limits(called, alpha / analysis.tested.sum())
    # Another method cannot be run at every split. Benjamini-Hochberg stands in, at the level of the same first calls.
    return scale.limits(called, table["p_value"].to_numpy()[called].max(initial=0) / max(called.sum(), 1))


def uses_bh(analysis: Analysis) -> bool:
    """Whether the FDR method is the one that can be run at every split."""
    fdr = analysis.method("fdr")
    return (fdr.package, fdr.method) == (OWN_PACKAGE, "bh")


def _is_textbook(columns: Array, df_numerator: int | None, min_log_fc: float) -> bool:
    """P-values are slow, so this is told from the features that have the smallest."""
    top = np.argpartition(columns[-1], min(_FEATURES_COMPARED, columns.shape[1]) - 1)[:_FEATURES_COMPARED]
    effect, se, statistic, df, p_value = columns[:, top]
    textbook = Statistics(effect, se, statistic, df, df_numerator, min_log_fc=min_log_fc).p_values()
    return np.allclose(textbook, p_value, rtol=_ROUNDING, atol=np.finfo(float).tiny, equal_nan=True)


def _slope(split: float) -> float:
    """r/√(1 − r²), for r = 2s − 1. It is 0.75 at 80:20."""
    return (split - EVEN_SPLIT) / (split * (1 - split)) ** 0.5 if split < 1 else np.inf
