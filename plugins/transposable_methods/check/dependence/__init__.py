"""How correlated the samples are, and which columns of the sample sheet lie behind that."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from transposable_core import Array, Covariance, Design, Findings, eta, method
from transposable_methods.check.dependence.effective_size import inflation, sample_dependence
from transposable_methods.check.dependence.followed_columns import MOST_SAMPLES, followed_columns, remedies
from transposable_methods.check.dependence.known_batches import batch_splits
from transposable_methods.numerics.reuse import Once


@method("check", supports={"missing", "joint"}, asks=("covariance", "typed_sheet", "records", "once"))
def dependence(
    data: Array,
    design: Design,
    *,
    covariance: Covariance | None,
    typed_sheet: pd.DataFrame,
    records: Mapping[str, Any],
    once: Once,
) -> Findings:
    """The effective sample size, a test of the samples' independence, and the columns that hidden structure follows."""
    info: dict[str, Any] = dict(once(_of_complete_features, data, design.matrix))
    if covariance is None:
        return Findings(info=info)
    if covariance.sample is not None and not design.is_joint:
        info["eta"] = eta(covariance.sample, design.weights)
        info["inflation"] = inflation(covariance.sample, design)
    # The unconfounded model leaves out the structure that it takes for signal, so the cautious one is read.
    cautious = covariance.answers.get("cautious")
    if cautious is None or covariance.other is None:
        return Findings(info=info)
    followed = []
    if cautious.sample is not None and design.n_samples <= MOST_SAMPLES:
        # The model knows of its own blocks, so they are no hidden structure.
        known = [*records["covariance"].get("reads", {}).get("obs", ()), *(term.name for term in design.random)]
        followed = followed_columns(typed_sheet.drop(columns=known, errors="ignore"), cautious.sample, design)
    if followed:
        info["structure_follows"] = followed
        info["remedies"] = remedies(typed_sheet.rename(columns=str), followed, design, cautious.blocks)
    if cautious.imbalance is not None:
        others = typed_sheet.drop(columns=[records["design"]["factor"]], errors="ignore")
        if splits := batch_splits(others, design, followed, records["design"].get("reads", {}).get("obs", ())):
            info["batch_splits"] = splits
    return Findings(info=info)


def _of_complete_features(data: Array, matrix: Array) -> dict[str, float]:
    incomplete = np.isnan(data.sum(axis=1))
    # Only the residuals are looked at, so any contrast will do.
    return sample_dependence(data[~incomplete] if incomplete.any() else data, Design(matrix, np.ones(matrix.shape[1])))
