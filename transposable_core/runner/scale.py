"""The scale of a matrix: what its reader, scanpy or pseudobulk recorded, as far as that still holds; or a guess."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.contracts.design import Design
from transposable_core.contracts.method import OWN_PACKAGE, Workflow
from transposable_core.contracts.numerics import LARGEST_LOG2, base_of_logged_counts, spread_of_features
from transposable_core.contracts.results import Note, ScaleGuess
from transposable_core.contracts.scale import RecordedScale, ScaleKind
from transposable_core.errors import listing
from transposable_core.metadata.labels import is_factor
from transposable_core.runner.call import Call
from transposable_core.runner.validation import checked_guess
from transposable_core.storage.record import read_record, stored_scale
from transposable_core.storage.values import dense_values, in_memory, stored_matrix, user_layers

if TYPE_CHECKING:
    from anndata import AnnData

_SCANPY = "scanpy's record of log1p"
_SAMPLES_LOOKED_AT = 50
_ROWS_LOOKED_AT = 2000
_DONOR = re.compile(r"(donor|patient|subject|individual|specimen|mouse|animal)([_. ]?(id|name))?", re.I)
_N_CELLS = re.compile(r"(n|num|psbulk)[_.]?(n_)?cells|n_obs_aggregated", re.I)
# These tell single cells apart too: a plate with a well, or the barcodes of several rounds.
_PLACE = re.compile(r"well|plate|barcode|index|round|(?<![a-z])(bc|row|col|column|i[57]|p[57]|rt|lig)(?![a-z])", re.I)
_PARTLY_WHOLE = 0.2
_EQUAL_TOTALS = 1e-4
_PER_MILLION = 1e6
# The name of a file or layer that holds TPM or the like, or their logs.
_READ_SHARES = re.compile(r"(?<![a-z])(log(2|10)?)?(tpm|[fr]pkm|cpm)s?(?![a-z\d])", re.I)  # TPM1 is a gene


def recorded_scale(
    adata: AnnData, layer: str | None, values: Array, design: Design, samples: Array | slice, *, decides: bool
) -> tuple[RecordedScale, list[Note]]:
    """The record that fits the values, which are all features by some samples, and notes on those that do not.

    Doubts about scanpy's record are noted only where it `decides` the transform, so that choosing one settles them.
    """
    layer = None if layer == "X" else layer
    recorded, notes = _still_recorded(adata, layer, values, design, samples, decides)
    files = [entry["info"].get("file", "") for entry in read_record(adata)["origin"] if layer is None]
    is_flagged = (stored_scale(adata, layer) or {}).get("true_zeros", False)
    return replace(recorded, true_zeros=is_flagged or any(map(_READ_SHARES.search, [layer or "", *files]))), notes


def _still_recorded(
    adata: AnnData, layer: str | None, values: Array, design: Design, samples: Array | slice, decides: bool
) -> tuple[RecordedScale, list[Note]]:
    bulk = are_sums(adata)
    logged, doubts = _from_scanpy(adata, layer, values)
    notes = doubts if decides else []
    if logged is not None:
        return replace(logged, bulk=bulk), notes

    stored = stored_scale(adata, layer)
    if stored is None:
        return RecordedScale(bulk=bulk), notes
    recorded = RecordedScale(stored["kind"], stored["source"], stored["base"], bulk or stored["bulk"])
    if not _still_holds(recorded, values, design):
        text = f"According to {recorded.source} the values were {recorded.kind}, which they no longer look like."
        return RecordedScale(bulk=recorded.bulk), [*notes, Note(text)]
    recorded = _with_factors(recorded, adata, stored, samples, notes)
    return _with_weights(recorded, adata, stored, samples, notes), notes


def scale_of_first_samples(adata: AnnData, layer: str | None) -> tuple[RecordedScale, Array]:
    """The record of a matrix that may be too large to load, with the values (features by samples) that were read."""
    values = _first_samples(adata, layer)
    return recorded_scale(adata, layer, values, _alike(values), slice(values.shape[1]), decides=False)[0], values


def guess_scale(
    call: Call, values: Array, design: Design, recorded: RecordedScale, names: Array, features: Iterable[str] = ()
) -> ScaleGuess:
    """Ask a method of the kind `scale` what features by samples are. `names` are the samples'."""
    offers: dict[str, Callable[[], Any]] = {
        "sample_names": lambda: names,
        "feature_names": lambda: read_only(np.array(features, dtype=str)),
        "recorded_scale": lambda: recorded,
    }
    return checked_guess(call, call.run(values, design, options=call.options, **offers), values)


def guessed_kind(values: Array, design: Design | None = None, call: Call | None = None) -> ScaleKind | None:
    """What values are by their shape alone, as the default guess has it unless another is given."""
    call = call or _default_guess()
    names = np.arange(values.shape[1]).astype(str)
    return guess_scale(call, values, design or _alike(values), RecordedScale(), names).kind


def kind_and_false_zeros(adata: AnnData, values: Array) -> tuple[ScaleKind | None, Array]:
    """What an analysis would take the values of `X` for, and a mask of the zeros that it would take as missing."""
    design = _alike(values)
    recorded = recorded_scale(adata, None, values, design, slice(None), decides=False)[0]
    guess = guess_scale(_default_guess(), values, design, recorded, adata.obs_names.to_numpy(dtype=str))
    assert guess.data is not None
    return guess.kind, (values == 0) & np.isnan(guess.data)


def _default_guess() -> Call:
    return Call.of("scale", f"{OWN_PACKAGE}:{Workflow.scale}", {})


def _alike(values: Array) -> Design:
    return Design(np.ones((values.shape[1], 1)), np.ones(1))


def last_pseudobulk(adata: AnnData) -> Mapping[str, Any] | None:
    """What pseudobulk recorded, if the samples were made by it."""
    made = [entry["info"] for entry in read_record(adata)["origin"] if entry["step"] == "pseudobulk"]
    return made[-1] if made else None


def are_sums(adata: AnnData) -> bool:
    """Whether the samples are known to be no single cells: pseudobulk made them, or the sheet describes each apart.

    Many cells share a donor, a type and a condition. Of sums there is one for each such combination.
    """
    if last_pseudobulk(adata) is not None:
        return True
    sheet = in_memory(adata.obs).iloc[:_ROWS_LOOKED_AT]
    codes = []
    for name, values in sheet.items():
        if (is_factor(values) and not _PLACE.search(str(name))) or _N_CELLS.fullmatch(str(name)):
            own, levels = pd.factorize(values.astype(str) if values.dtype == object else values)
            # A column with a value for nearly each row may be a barcode, unless its name says otherwise.
            if 2 * len(levels) <= len(sheet) or _DONOR.fullmatch(str(name)) or _N_CELLS.fullmatch(str(name)):
                codes.append(own)
    return bool(codes) and np.unique(codes, axis=1).shape[1] == len(sheet)


def _from_scanpy(adata: AnnData, layer: str | None, values: Array) -> tuple[RecordedScale | None, list[Note]]:
    """scanpy writes `uns["log1p"]` whichever matrix it logged, and leaves it there when the values are replaced."""
    entry = adata.uns.get("log1p")
    if not isinstance(entry, Mapping):
        return None, []
    if found := base_of_logged_counts(values):
        return RecordedScale("logs", _SCANPY, found), []
    # An .h5ad drops a base of None, which stands for e.
    base = entry.get("base") or math.e
    if not isinstance(base, int | float | np.number) or not base > 1:
        return None, []
    base = float(base)

    some = _first_samples(adata, layer)
    if layer is None and (some < 0).any():
        text = (
            "The values have negatives, so they were scaled or corrected after scanpy's log1p, and log_fc may be "
            "no fold change. If a layer holds the counts or their logs, choose it with layer."
        )
        return None, [Note(text, warning=True)]
    if not _can_be_log1p(some, base):
        return None, []

    matrices = [*([None] if adata.X is not None else []), *user_layers(adata)]
    others = {name: _first_samples(adata, name) for name in matrices if name != layer}
    rivals = [
        name
        for name, other in others.items()
        if _can_be_log1p(other, base) and not np.allclose(other, some, equal_nan=True)
    ]
    doubt = f"It is not known whether {_SCANPY} is about these values or {listing(name or 'X' for name in rivals)}."
    if None in rivals:
        return None, [Note(f"{doubt} It was not used. If log_fc should be log2, set log_base.")]
    notes = [Note(f"{doubt} It was used. To override, set transform or log_base.", warning=True)] if rivals else []
    return RecordedScale("logs", _SCANPY, base), notes


def _can_be_log1p(values: Array, base: float) -> bool:
    return _can_be_logs(values, base) and not (values < 0).any()


def _first_samples(adata: AnnData, layer: str | None) -> Array:
    return dense_values(stored_matrix(adata, layer)[:_SAMPLES_LOOKED_AT])


def _with_factors(
    recorded: RecordedScale, adata: AnnData, stored: Mapping[str, Any], samples: Array | slice, notes: list[Note]
) -> RecordedScale:
    names = [stored["library_sizes"], stored["norm_factors"]]
    if None in names:
        return recorded
    table = adata.obs.reindex(columns=names).iloc[samples].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    if not (np.isfinite(table) & (table > 0)).all():
        text = f"The columns {listing(names)} of {recorded.source} are gone or not all positive, and were not used."
        notes.append(Note(text, warning=True))
        return recorded
    sizes, factors = read_only(table.T)
    # edgeR starts every factor at 1, so such factors only say that none were computed.
    return replace(recorded, library_sizes=sizes, norm_factors=None if (factors == 1).all() else factors)


def _with_weights(
    recorded: RecordedScale, adata: AnnData, stored: Mapping[str, Any], samples: Array | slice, notes: list[Note]
) -> RecordedScale:
    name = stored["weights"]
    if name is None:
        return recorded
    if name not in adata.layers:
        notes.append(Note(f"The weights of {recorded.source} were not used, since the layer {name!r} is gone."))
        return recorded
    return replace(recorded, weights=read_only(dense_values(adata.layers[name])[:, samples]))


def _still_holds(recorded: RecordedScale, values: Array, design: Design) -> bool:
    """Say whether features by samples can be what the record says they are."""
    some = spread_of_features(values)
    if not len(some):
        return True
    if recorded.kind == "logs":
        return _can_be_logs(some, recorded.base or 2)
    if recorded.kind == "intensities":
        return bool(np.nanmax(some) > LARGEST_LOG2) or guessed_kind(values, design) == "intensities"
    return can_be_counts(values, bulk=recorded.bulk)


def _can_be_logs(values: Array, base: float) -> bool:
    """Say whether values are small enough for logs to that base, and are not all whole."""
    seen = values[np.isfinite(values)]
    return bool(seen.size and np.abs(seen).max() * np.log2(base) < LARGEST_LOG2 and (seen != np.round(seen)).any())


def can_be_counts(values: Array, *, bulk: bool = False) -> bool:
    """Say whether features by samples can be raw or estimated counts, which were neither logged nor scaled."""
    some = spread_of_features(values)
    if (some < 0).any():
        return False
    positive = some[some > 0]
    if (positive == np.round(positive)).all():
        return True
    totals = values.sum(axis=0, where=np.isfinite(values))
    # Cells are scaled to any common total, but bulk libraries may have been subsampled to one.
    total = _PER_MILLION if bulk else totals.max()
    if np.allclose(totals, total, rtol=_EQUAL_TOTALS) or base_of_logged_counts(values):
        return False
    return bool(positive.max() > LARGEST_LOG2 or np.mean(positive == np.round(positive)) > _PARTLY_WHOLE)
