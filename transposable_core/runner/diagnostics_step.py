"""After the test: how dependent the samples are, and what the same test finds unadjusted."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design
from transposable_core.contracts.results import CAUTIOUS, Note
from transposable_core.errors import listing
from transposable_core.metadata.labels import is_factor
from transposable_core.runner import dependence, followed_columns
from transposable_core.runner.call import Step
from transposable_core.runner.depth import depth_notes
from transposable_core.runner.known_batches import batch_splits
from transposable_core.runner.sharing import without_contrast
from transposable_core.runner.test_step import Tested, compute_statistics
from transposable_core.runner.workspace import Workspace
from transposable_core.storage.arrays import pad
from transposable_core.storage.record import findings
from transposable_core.storage.statuses import OK
from transposable_core.storage.values import dense_values, stored_matrix

_MANY_CELLS = 500
# A column may name donors if its levels have at least this many samples each, on average.
_CELLS_PER_DONOR = 20
_DONOR_WORDS = ("donor", "patient", "subject", "individual", "mouse", "animal", "sample", "replicate", "ident")
# Without such a column, cells are told by this share of zeros in the first samples.
_MANY_ZEROS = 0.3
_SAMPLES_LOOKED_AT = 200


def run_diagnostics(work: Workspace, test: Step, tested: Tested) -> Workspace:
    """Add the diagnostics to a workspace that has been tested, with the outcome `tested`."""
    plain = work.before("covariance")
    complete = plain.eligible(frozenset())
    design = plain.design(complete)
    found = work.shared.once(dependence.sample_dependence, plain.data(complete), without_contrast(design))
    info: dict[str, Any] = dict(found)
    fitted = work.analysis.steps.get("covariance", {})
    if "sample" in fitted and not design.is_joint:
        sample = work.covariance(np.zeros_like(complete)).sample
        assert sample is not None
        info["eta"] = dependence.eta(sample, design.weights)
        info["inflation"] = dependence.inflation(sample, design)
    if followed := _structure_follows(work, design):
        info["structure_follows"] = followed
    if work.analysis.imbalance is not None:
        in_design = work.analysis.columns_read("design", "obs")
        sheet = work.adata.obs[work.samples].drop(columns=[work.analysis.design.factor], errors="ignore")
        if splits := batch_splits(sheet, design, followed, in_design):
            info["batch_splits"] = splits
    # Where the sphering changed nothing, the test that has run is the unadjusted one.
    same_features = np.array_equal(work.analysis.status == OK, plain.analysis.status == OK)
    if work.analysis.adjusts or not same_features:
        tested = compute_statistics(plain, test)
    columns = np.column_stack([tested.statistics.statistic, tested.statistics.p_values()])
    unadjusted = pd.DataFrame(pad(columns, tested.rows), columns=["statistic", "p_value"], index=work.adata.var_names)
    unadjusted["log_fc"] = observed_effects(plain)
    notes = [] if fitted.get("sample", {}).get("form") == "blocks" else _cells_as_replicates(work)
    return work.then("diagnostics", findings(info, notes + depth_notes(work)), unadjusted=unadjusted)


def observed_effects(work: Workspace) -> Array:
    """Each feature's least-squares effect under the design alone, with any weights of the transform."""
    plain = work.before("covariance")
    rows = plain.eligible(frozenset({"missing"}))
    design = plain.design(rows)
    if design.is_joint:
        return np.full(len(rows), np.nan)
    data = plain.data(rows)
    if plain.has_weights:
        effects = design.fit(data, plain.offers(rows)["weights"]()).effect
    else:
        # One product serves the complete features, and is much quicker than their whole fit.
        effects = data @ design.weights
        if (incomplete := np.isnan(effects)).any():
            effects[incomplete] = design.fit(data[incomplete]).effect
    return pad(effects * plain.analysis.design.unit, rows)[:, 0]


def _structure_follows(work: Workspace, design: Design) -> list[str]:
    """The sheet's columns behind the structure that separates the two answers."""
    if not work.analysis.has_other_covariance or design.n_samples > followed_columns.MOST_SAMPLES:
        return []
    fitted = work.covariance(np.zeros(work.adata.n_vars, dtype=bool))
    # The unconfounded model leaves out the structure that it takes for signal, so the cautious one is read.
    cautious = fitted if fitted.answer == CAUTIOUS else fitted.other
    if cautious is None or cautious.sample is None:
        return []
    return followed_columns.followed_columns(work.adata.obs[work.samples], cautious.sample, design)


def _cells_as_replicates(work: Workspace) -> list[Note]:
    """Warn when the samples look like cells: very many, and either full of zeros or from few donors."""
    count = work.analysis.n_samples
    design = work.analysis.design
    if count < _MANY_CELLS:
        return []
    sheet = work.adata.obs[work.samples]
    few_levels = [
        name
        for name, values in sheet.items()
        if name != design.factor
        and (is_factor(values) or values.dtype.kind in "iu")
        and 1 < values.astype(str).nunique() <= count / _CELLS_PER_DONOR
    ]
    donors = [name for name in few_levels if any(word in str(name).lower() for word in _DONOR_WORDS)]
    some = dense_values(stored_matrix(work.adata, design.layer)[:_SAMPLES_LOOKED_AT])
    if not donors and np.mean(some == 0) < _MANY_ZEROS:
        return []
    where = f" (see {listing(donors or few_levels)})" if few_levels else ""
    text = (
        f"{count:,} samples that look like cells were tested as replicates. Cells of one donor{where} are not "
        "independent, so these p-values may be far too small. Sum them by donor with pseudobulk() "
        "(--pseudobulk), or use the workflow 'block' with block= the donor column."
    )
    return [Note(text, warning=True)]
