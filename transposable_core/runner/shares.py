"""Divide each feature's variance among the terms of a design that has no contrast."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import read_only
from transposable_core.contracts.results import Note
from transposable_core.design.aliases import quote
from transposable_core.design.formula import Designs
from transposable_core.errors import InputError, listing
from transposable_core.metadata import numbering
from transposable_core.metadata.labels import as_factor, is_factor, looks_like_codes
from transposable_core.registry import get_method
from transposable_core.runner import validation
from transposable_core.runner.call import Once
from transposable_core.runner.compatibility import check_before_reading
from transposable_core.runner.data import prepare
from transposable_core.runner.fit import Request
from transposable_core.runner.model import resume
from transposable_core.runner.options import resolve_options
from transposable_core.runner.plan import AUTO
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.arrays import pad
from transposable_core.storage.values import in_memory, stored_matrix

if TYPE_CHECKING:
    from anndata import AnnData

DEFAULT_PARTITION = "reml"
_GAPS = "missing values, which a formula and drop_missing allow"
_RESERVED = ("hidden", "residual")
# A column with more levels than this share of the samples mostly names them, and does not group them.
_MOST_LEVELS = 0.75
# The values are as large as the data, and the shares need only to know what they were.
_NOT_KEPT = ("prepared", "weights")


def variance_shares(adata: AnnData, request: Request, hidden_of: Analysis | None = None) -> Analysis:
    """The shares as an analysis of two steps. Nothing is stored.

    Args:
        request: Its plan has a `partition`, and it has no contrasts.
        hidden_of: The analysis whose hidden factors are to be a term. Its samples are then used.
    """
    if 0 in adata.shape:
        raise InputError(f"The object has {adata.n_vars} features and {adata.n_obs} samples: nothing to divide.")
    call = request.plan.calls["partition"]
    analysed = None if hidden_of is None else resume(hidden_of)
    samples = np.ones(adata.n_obs, dtype=bool) if analysed is None else analysed.samples.copy()
    sheet = in_memory(adata.obs)[samples]
    formula, notes = (request.formula, []) if request.formula is not None else _formula_of_sheet(sheet)
    named, fixed_terms = Designs(formula, sheet, drop_missing=request.drop_missing).without_contrast()
    if reserved := [name for name in named.columns if name in _RESERVED]:
        raise InputError(f"The table of shares has its own column {listing(reserved)}. Rename that of the sheet.")
    if analysed is not None and not named.samples.all():
        raise InputError("The hidden factors belong to all the analysed samples. Use columns with no missing value.")
    samples[samples] = named.samples
    named = replace(named, samples=samples, notes=[*notes, *named.notes])
    check_before_reading([call.method], named.design, stored_matrix(adata, request.layer))

    work = prepare(adata, request.layer, named, request.plan, request.drop_missing).start("shares", named, Once())
    rows = work.eligible(call.method.supports)
    surrogates = None if hidden_of is None else hidden_of.surrogates
    offers = {
        **work.offers(rows),
        "fixed_terms": lambda: fixed_terms,
        "surrogates": lambda: None if surrogates is None else read_only(surrogates[samples]),
        "covariance": lambda: None if analysed is None else analysed.covariance(np.ones(adata.n_vars, dtype=bool)),
        "analysed_design": lambda: None if analysed is None else analysed.plain_design,
    }
    returned = call.run(work.data(rows), named.design, options=resolve_options(call, work, rows), **offers)
    found = validation.checked_shares(call, returned, int(rows.sum()))
    record = {**call.record(found), "terms": list(found.columns), "hidden_of": hidden_of and hidden_of.key}
    analysis = work.then("shares", record, shares=pad(np.column_stack([*found.columns.values()]), rows)).analysis
    return replace(analysis, arrays={role: array for role, array in analysis.arrays.items() if role not in _NOT_KEPT})


def values_of(analysis: Analysis) -> tuple[str | None, str, dict[str, Any]]:
    """The layer, the transform and its options that give the values on which an analysis found its hidden factors."""
    asked, record = analysis.design.options["transform"], analysis.transform
    if record is None:
        return analysis.design.layer, asked, {}
    defaults = get_method("transform", f"{record.package}:{record.method}").options
    options = {f"transform__{name}": value for name, value in record.options.items() if value != defaults.get(name)}
    return analysis.design.layer, asked if asked == AUTO else f"{record.package}:{record.method}", options


def _formula_of_sheet(sheet: pd.DataFrame) -> tuple[str, list[Note]]:
    """A random intercept for each column of groups, and a slope for each of numbers; and a note on the others."""
    terms = []
    left: dict[str, list[str]] = {}
    for heading, values in sheet.items():
        name = str(heading)
        is_grouping = is_factor(values) or looks_like_codes(values) or numbering.numbers_units(values)
        values = as_factor(values) if is_grouping else values.astype(float).replace([np.inf, -np.inf], np.nan)
        reasons = {
            "one value only": values.nunique() < 2,
            _GAPS: values.hasnans,
            "nearly a level for each sample": is_grouping and values.nunique() > _MOST_LEVELS * len(sheet),
            "a name that is taken": name in _RESERVED or list(map(str, sheet.columns)).count(name) > 1,
        }
        if reason := next((reason for reason, applies in reasons.items() if applies), None):
            left.setdefault(reason, []).append(name)
        else:
            terms.append(f"(1|{quote(name)})" if is_grouping else quote(name))
    why = "; ".join(f"{listing(names)} ({reason})" for reason, names in left.items())
    if not terms:
        raise InputError(
            f"No column of the sample sheet can explain any variance{f': {why}' if why else ''}. "
            "Add columns such as the donor or the batch."
        )
    return f"~ {' + '.join(terms)}", [
        Note(f"Columns that were left out: {why}.", warning=_GAPS in left)
    ] if left else []
