"""Decide what one `block=` means where both the default covariance and a later stage take it.

To the covariance a block is a donor, whose replicates are averaged. To the permutations it may also be a batch, within
which independent samples are exchanged. Averaging those would leave one value for each batch and group, and no power.
"""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from transposable_core.contracts.results import Note
from transposable_core.design.formula import NamedDesign
from transposable_core.runner.plan import Plan

_BATCH = re.compile(r"batch|(?<![a-z])(plate|run|lane|chip|slide|site|lab|facility|cent(re|er))(?![a-z])", re.I)
_DONOR = re.compile(
    r"donor|patient|subject|individual|participant|person|animal|mouse|(?<![a-z])(rat|line)(?![a-z])", re.I
)


def settle_block(plan: Plan, named: NamedDesign, sheet: pd.DataFrame) -> tuple[Plan, NamedDesign]:
    """The plan, whose covariance keeps `block=` only for repeated measures; and the design, with a note on that."""
    if not plan.shares_block:
        return plan, named
    covariance = plan.calls["covariance"]
    name = covariance.options.get("block")
    # What names no column can only be the later stage's own, such as a number of features to take at a time.
    if isinstance(name, str):
        labels = sheet.loc[named.samples, [str(heading) == name for heading in sheet.columns]]
        is_batch = _is_batch(labels.iloc[:, 0], named) if labels.shape[1] == 1 else None
        if is_batch is None:
            return plan, named
        later = next(stage for stage, call in plan.calls.items() if stage != "covariance" and "block" in call.options)
        meaning = "batches of independent samples" if is_batch else "donors, whose replicates are averaged"
        otherwise = f"donors, also set covariance__block={name!r}" if is_batch else f"batches, write {later}__block="
        named = replace(
            named, notes=[*named.notes, Note(f"{name!r} was taken for {meaning}. If it names {otherwise}.")]
        )
        if not is_batch:
            return plan, named
    options = {option: value for option, value in covariance.options.items() if option != "block"}
    return replace(plan, calls={**plan.calls, "covariance": replace(covariance, options=options)}), named


def _is_batch(labels: pd.Series, named: NamedDesign) -> bool | None:
    """Whether the levels are batches, by their name or else by their layout; None if nothing speaks for that.

    Nothing does where each level is in one group, or has one sample in each.
    """
    name = str(labels.name)
    blocks = pd.factorize(labels)[0]
    design = named.design
    tested = design.matrix[:, np.atleast_2d(design.contrast).any(axis=0)]
    n_blocks = len(np.unique(blocks))
    n_cells = len(np.unique(np.column_stack([blocks, tested]), axis=0))
    if n_cells > n_blocks and _BATCH.search(name):
        return True
    if n_cells in (n_blocks, len(blocks)):
        return None
    are_few_and_large = n_blocks <= len(blocks) / n_blocks
    return not _DONOR.search(name) and (name in named.columns or are_few_and_large)
