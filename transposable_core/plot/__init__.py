"""Pictures of an analysis, on matplotlib.

Every function takes the experiment, draws on `ax` (or on a new figure) and returns the axes. `key` names
the analysis, and None is the latest. `before=True` draws the same picture without the adjustment. A plot
that does not apply to what is stored raises `InputError`, and draws nothing. Features are named by their
symbols where `row_data` has them; `label` picks another column, and `label=""` their own names.
"""

from transposable_core.plot.curves import cross_validation, fdr_curves
from transposable_core.plot.effects import ma, volcano
from transposable_core.plot.graph import network
from transposable_core.plot.hidden import hidden_structure
from transposable_core.plot.nulls import p_values, qq, statistics
from transposable_core.plot.samples import pca, sample_correlation
from transposable_core.plot.shares import variance_shares
from transposable_core.plot.side_by_side import effect_map
from transposable_core.plot.similarity import effect_similarity
from transposable_core.plot.single_feature import feature
from transposable_core.plot.survival import robustness
from transposable_core.plot.top_features import heatmap

__all__ = [
    "cross_validation",
    "effect_map",
    "effect_similarity",
    "fdr_curves",
    "feature",
    "heatmap",
    "hidden_structure",
    "ma",
    "network",
    "p_values",
    "pca",
    "qq",
    "robustness",
    "sample_correlation",
    "statistics",
    "variance_shares",
    "volcano",
]
