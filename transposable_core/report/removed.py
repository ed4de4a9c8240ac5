"""The page's data on what was removed: each hidden pattern, with the evidence on whether it is a batch."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.design import Design
from transposable_core.errors import InputError
from transposable_core.report.packing import listed
from transposable_core.report.samples import Samples
from transposable_core.storage.analysis import Analysis
from transposable_core.views.patterns import Patterns, design_of, hidden_patterns

_TOP_OF_PATTERN = 8
_MOST_COLUMNS = 3
# A column is said to follow a pattern if it explains this many samples' worth of it, as a share within these bounds.
_BY_CHANCE = 6
_FOLLOWED = (0.25, 0.8)
_NONE_FITTED = (
    "This analysis fitted no hidden patterns. It allowed only for what it was told of, such as a batch or a donor, "
    "as the methods say."
)


def removed(analysis: Analysis, samples: Samples) -> dict[str, Any]:
    """The patterns, or the reason why there are none."""
    try:
        design = design_of(analysis)
        patterns = hidden_patterns(analysis, design)
    except InputError as error:
        return {"noPatterns": f"The hidden patterns cannot be shown. {error}"}
    if patterns is None:
        return {"noPatterns": _NONE_FITTED}
    if not patterns.within.shape[1]:
        return {"noPatterns": "No hidden pattern stands out from the noise."}
    return {"patterns": _described(patterns, design, samples)}


def _described(patterns: Patterns, design: Design, samples: Samples) -> list[dict[str, Any]]:
    """Each pattern with its share, its split, the columns that follow it and its top features."""
    rows, values = samples.usable
    places = np.searchsorted(samples.view.samples, samples.shown)
    matrix = design.matrix[places]
    basis = np.linalg.qr(matrix).Q
    values = values / samples.view.design.unit
    if (missing := np.isnan(values)).any():
        means = np.nansum(values, axis=1) / np.maximum((~missing).sum(axis=1), 1)
        values = np.where(missing, means[:, None], values)
    values -= (values @ basis) @ basis.T
    within = patterns.within[places] / np.linalg.norm(patterns.within[places], axis=0)
    loadings = values @ within
    squares = np.einsum("ij,ij->i", values, values)
    fractions = loadings**2 / np.where(squares > 0, squares, np.inf)[:, None]
    explained = samples.explained(within, matrix)
    clear = np.clip(_BY_CHANCE / len(places), *_FOLLOWED)
    described: list[dict[str, Any]] = []
    for number, split in enumerate(patterns.splits):
        # A top feature is moved much by the pattern, and by little else.
        top = pd.Series(np.abs(loadings[:, number]) * fractions[:, number]).nlargest(_TOP_OF_PATTERN).index
        shares = sorted(((each[number], name) for name, each in explained.items()), reverse=True)
        described.append(
            {
                "scores": listed(patterns.scores[places, number].round(3)),
                "share": float(fractions[:, number].sum() / max(len(rows), 1)),
                "split": round(100 * float(split)),
                "columns": [[samples.place(name), share] for share, name in shares[:_MOST_COLUMNS] if share > clear],
                "features": rows[top].tolist(),
            }
        )
    return sorted(described, key=lambda each: -each["share"])
