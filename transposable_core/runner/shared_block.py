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

_DONOR = re.compile(r"donor|patient|subject|individual|participant|animal|mouse", re.I)


def settle_block(plan: Plan, named: NamedDesign, sheet: pd.DataFrame) -> tuple[Plan, NamedDesign]:
    """The plan, whose covariance keeps `block=` only for repeated measures; and the design with a note if not."""
    if not plan.shares_block:
        return plan, named
    covariance = plan.calls["covariance"]
    name = covariance.options.get("block")
    # What names no column can only be the later stage's own, such as a number of features to take at a time.
    if isinstance(name, str):
        labels = sheet.loc[named.samples, [str(heading) == name for heading in sheet.columns]]
        if labels.shape[1] != 1 or not _is_batch(labels.iloc[:, 0], named):
            return plan, named
        text = (
            f"The column {name!r} was taken for batches of independent samples. If it names donors, whose replicates "
            f"should be averaged, also set covariance__block={name!r}."
        )
        named = replace(named, notes=[*named.notes, Note(text)])
    options = {option: value for option, value in covariance.options.items() if option != "block"}
    return replace(plan, calls={**plan.calls, "covariance": replace(covariance, options=options)}), named


def _is_batch(labels: pd.Series, named: NamedDesign) -> bool:
    """Whether the comparison is made within the levels, and their name or else their layout is that of batches."""
    name = str(labels.name)
    blocks = pd.factorize(labels)[0]
    design = named.design
    tested = design.matrix[:, np.atleast_2d(design.contrast).any(axis=0)]
    n_blocks = len(np.unique(blocks))
    n_cells = len(np.unique(np.column_stack([blocks, tested]), axis=0))
    if n_cells == n_blocks or _DONOR.search(name):
        return False
    has_replicates = n_cells < len(blocks)
    are_few_and_large = n_blocks <= len(blocks) / n_blocks
    return "batch" in name.casefold() or (has_replicates and (name in named.columns or are_few_and_large))
