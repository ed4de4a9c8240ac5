"""One analysis as a value, and how it is read from and committed to an AnnData."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from transposable_core.errors import InputError, listing
from transposable_core.storage.record import read_record, write_record

if TYPE_CHECKING:
    from anndata import AnnData

STEPS = ("design", "covariance", "sphering", "test", "null", "diagnostics", "fdr")

# Each stored array by role: the AnnData slot that holds it, and the step that makes it.
ROLES = {
    "design": ("obsm", "design"),
    "groups": ("obsm", "design"),
    "features": ("varm", "design"),
    "prepared": ("layers", "design"),
    "offset": ("obsm", "covariance"),
    "sample_covariance": ("obsp", "covariance"),
    "sample_precision": ("obsp", "covariance"),
    "sample_factors": ("obsm", "covariance"),
    "sample_blocks": ("obsm", "covariance"),
    "feature_scale": ("varm", "covariance"),
    "feature_covariance": ("varp", "covariance"),
    "feature_precision": ("varp", "covariance"),
    "feature_factors": ("varm", "covariance"),
    "feature_blocks": ("varm", "covariance"),
    "sphered": ("layers", "sphering"),
    "corrected": ("layers", "sphering"),
    "sphered_design": ("obsm", "sphering"),
    "sphered_features": ("varm", "sphering"),
    "surrogates": ("obsm", "sphering"),
    "results": ("varm", "test"),
    "unadjusted": ("varm", "diagnostics"),
}
_SLOTS = ("layers", "obsm", "varm", "obsp", "varp")


@dataclass(frozen=True, eq=False)
class Analysis:
    """The records of the steps run so far, and their arrays: full size, in AnnData's orientation."""

    key: str
    steps: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    arrays: Mapping[str, Any] = field(default_factory=dict)
    workflow: str | None = None

    def before(self, step: str) -> Analysis:
        """Without that step and all that depend on it."""
        earlier = STEPS[: STEPS.index(step)]
        return replace(
            self,
            workflow=None,
            steps={name: record for name, record in self.steps.items() if name in earlier},
            arrays={role: value for role, value in self.arrays.items() if ROLES[role][1] in earlier},
        )

    def then(self, step: str, record: Mapping[str, Any], **arrays: Any) -> Analysis:
        """With that step run, or run again. An array given as None is not stored."""
        base = self.before(step)
        new = {role: value for role, value in arrays.items() if value is not None}
        return replace(base, steps={**base.steps, step: record}, arrays={**base.arrays, **new})

    def require(self, step: str, call: str) -> Mapping[str, Any]:
        """The record of a step that must have run."""
        if step not in self.steps:
            raise InputError(f"The analysis {self.key!r} has no {step} step yet. Call {call} first.")
        return self.steps[step]


def slot_key(number: int, role: str) -> str:
    """Where an array is stored. The user's key is never part of it."""
    return f"transposable_{number}_{role}"


def stored_keys(adata: AnnData) -> list[str]:
    """The keys of the analyses of this orientation, the latest last."""
    return [entry["key"] for entry in _visible(adata, read_record(adata))]


def _visible(adata: AnnData, record: Mapping[str, Any]) -> list[dict[str, Any]]:
    # Transposing moves an analysis's design to varm, which hides it until it is transposed back.
    return [entry for entry in record["analyses"] if slot_key(entry["id"], "design") not in adata.varm]


def load(adata: AnnData, key: str | None) -> Analysis:
    """The analysis under a key, or the latest."""
    entries = _visible(adata, read_record(adata))
    if not entries:
        raise InputError("Nothing has been analysed yet. Call analyze() or set_design() first.")
    found = [entry for entry in entries if key in (None, entry["key"])]
    if not found:
        raise InputError(f"No analysis has the key {key!r}. The keys are {listing(stored_keys(adata), 20)}.")
    entry, arrays = found[-1], {}
    for role in entry["arrays"]:
        slot, name = ROLES[role][0], slot_key(entry["id"], role)
        if name not in getattr(adata, slot):
            raise InputError(
                f"{slot}[{name!r}] of the analysis {entry['key']!r} has been removed. Run the analysis again."
            )
        arrays[role] = getattr(adata, slot)[name]
    return Analysis(entry["key"], entry["steps"], arrays, entry["workflow"])


def commit(adata: AnnData, analysis: Analysis) -> None:
    """Store an analysis as the latest, in place of any under its key: all of it, or nothing."""
    record = read_record(adata)
    replaced = [entry for entry in _visible(adata, record) if entry["key"] == analysis.key]
    number = replaced[0]["id"] if replaced else 1 + max((e["id"] for e in record["analyses"]), default=0)
    entry = {
        "id": number,
        "key": analysis.key,
        "workflow": analysis.workflow,
        "arrays": list(analysis.arrays),
        "steps": analysis.steps,
    }
    record["analyses"] = [*(e for e in record["analyses"] if e["id"] != number), entry]
    if adata.is_view:
        _detach(adata)
    uns, slots = adata.uns, {slot: dict(getattr(adata, slot)) for slot in _SLOTS}
    try:
        for role, (slot, _) in ROLES.items():
            mapping, name = getattr(adata, slot), slot_key(number, role)
            if role in analysis.arrays:
                mapping[name] = analysis.arrays[role]
            elif name in mapping:
                del mapping[name]
        write_record(adata, record)
    except BaseException:
        for role, (slot, _) in ROLES.items():
            mapping, name = getattr(adata, slot), slot_key(number, role)
            if name in slots[slot]:
                mapping[name] = slots[slot][name]
            elif name in mapping:
                del mapping[name]
        adata.uns = uns
        raise


def _detach(adata: AnnData) -> None:
    """Make a view its own object, as anndata does on any write, so that the parent stays as it is."""
    if adata.isbacked:
        raise InputError("A subset of a backed file cannot hold results. Load it with adata.to_memory().")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        adata.uns = dict(adata.uns)
