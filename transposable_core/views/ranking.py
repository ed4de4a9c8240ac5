"""Which features are the top ones."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.results import CAUTIOUS
from transposable_core.runner.imbalance import USUAL_ALPHA, Scale, robust_to
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.statuses import only_in

if TYPE_CHECKING:
    import pandas as pd


def ranking(analysis: Analysis, alpha: float = USUAL_ALPHA, answer: str | None = None) -> Array:
    """The features' positions, the top ones first and the untested last.

    Where the user has not chosen an answer, the top ones are those that survive the most confounding. The cautious
    answer's own p-values would put noise first in a study whose groups differ almost everywhere.
    """
    by_p_value = _by_p_value(analysis.results if answer is None else analysis.answers[answer])
    if answer is not None or (limits := ranked_limits(analysis, alpha)) is None:
        return by_p_value
    scale = Scale.of(analysis)
    assert scale is not None
    # Features with the same limit go by their p-values there, and those with none stay as they are.
    p_values = np.ones(len(limits))
    for limit in np.unique(limits[~np.isnan(limits)]):
        rows = np.flatnonzero(limits == limit)
        p_values[rows] = scale.take(rows).at(limit)[-1]
    return by_p_value[np.lexsort((p_values[by_p_value], -np.nan_to_num(limits)[by_p_value]))]


def top_positions(analysis: Analysis, count: int, alpha: float = USUAL_ALPHA, answer: str | None = None) -> Array:
    """The first `count` of that ranking, or fewer if fewer were tested."""
    table = analysis.results if answer is None else analysis.answers[answer]
    return ranking(analysis, alpha, answer)[: min(count, table["p_value"].count())]


def in_turn(rankings: Iterable[Array], count: int) -> Array:
    """The first `count` distinct features, when several rankings take turns to give their best."""
    turns = zip_longest(*(rows[:count].tolist() for rows in rankings))
    return np.array(list(dict.fromkeys(row for turn in turns for row in turn if row is not None))[:count], dtype=int)


def ranked_limits(analysis: Analysis, alpha: float) -> Array | None:
    """`robust_to`, if it decides the ranking."""
    return robust_to(analysis, alpha) if analysis.leading_answer == CAUTIOUS else None


def seen_only_in(analysis: Analysis, group: str) -> Array:
    """The features that no other group has: those in the most samples first, and then the highest."""
    rows = np.flatnonzero(analysis.results["status"] == only_in(group))
    return rows[np.lexsort((analysis.adata.var_names[rows], -analysis.means[rows], -analysis.n_observed[group][rows]))]


def _by_p_value(table: pd.DataFrame) -> Array:
    return np.lexsort((-np.abs(table["statistic"].to_numpy()), table["p_value"].to_numpy()))
