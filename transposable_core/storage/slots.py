"""How an analysis is read from the slots of an AnnData, and committed to them."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from transposable_core.errors import InputError, listing
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.record import LEVELS_KEY, read_record, write_record
from transposable_core.storage.roles import ROLES

if TYPE_CHECKING:
    from anndata import AnnData

_SLOTS = ("layers", "obsm", "varm", "obsp", "varp")


def slot_key(number: int, role: str) -> str:
    """Where an array is stored. The user's key is never part of it."""
    return f"transposable_{number}_{role}"


def stored_keys(adata: AnnData) -> list[str]:
    """The keys of the analyses of this orientation, the latest last."""
    return [entry["key"] for entry in _visible(adata, read_record(adata))]


def _visible(adata: AnnData, record: Mapping[str, Any]) -> list[dict[str, Any]]:
    # Transposing moves an analysis's design to varm, which hides it until it is transposed back.
    varm = adata.varm
    return [entry for entry in record["analyses"] if slot_key(entry["id"], "design") not in varm]


def _mappings(adata: AnnData) -> dict[str, Any]:
    """Each slot, looked up once: anndata checks all of a slot's arrays at every look-up."""
    return {slot: getattr(adata, slot) for slot in _SLOTS}


def load(adata: AnnData, key: str | None) -> Analysis:
    """The analysis under a key, or the latest."""
    entries = _visible(adata, read_record(adata))
    if not entries and LEVELS_KEY in adata.uns:
        raise InputError("Only levels have been analysed, by analyze_each(). Take one of them from levels().")
    if not entries:
        raise InputError("Nothing has been analysed yet. Call analyze() or set_design() first.")
    found = [entry for entry in entries if key in (None, entry["key"])]
    if not found:
        raise InputError(f"No analysis has the key {key!r}. The keys are {listing(stored_keys(adata), 20)}.")
    entry = found[-1]
    mappings = _mappings(adata)
    arrays = {}
    for role in entry["arrays"]:
        slot, name = ROLES[role].slot, slot_key(entry["id"], role)
        if name not in mappings[slot]:
            raise InputError(
                f"{slot}[{name!r}] of the analysis {entry['key']!r} has been removed. Run the analysis again."
            )
        arrays[role] = mappings[slot][name]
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
    with restored_on_failure(adata):
        mappings = _mappings(adata)
        for role, (slot, _) in ROLES.items():
            mapping = mappings[slot]
            name = slot_key(number, role)
            if role in analysis.arrays:
                mapping[name] = analysis.arrays[role]
            elif name in mapping:
                del mapping[name]
        write_record(adata, record)


@contextmanager
def restored_on_failure(adata: AnnData) -> Iterator[None]:
    """Put the analyses back as they were if the block does not finish, whatever the reason."""
    if adata.is_view:
        _detach(adata)
    uns = adata.uns
    before = {slot: _own_arrays(adata, slot) for slot in _SLOTS}
    try:
        yield
    except BaseException:
        for slot, arrays in before.items():
            mapping = getattr(adata, slot)
            for name in _own_arrays(adata, slot).keys() - arrays.keys():
                del mapping[name]
            mapping.update(arrays)
        adata.uns = uns
        raise


def _own_arrays(adata: AnnData, slot: str) -> dict[str, Any]:
    return {name: array for name, array in getattr(adata, slot).items() if str(name).startswith("transposable_")}


def _detach(adata: AnnData) -> None:
    """Make a view its own object, as anndata does on any write, so that the parent stays as it is."""
    if adata.isbacked:
        raise InputError("A subset of a backed file cannot hold results. Load it with adata.to_memory().")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        adata.uns = dict(adata.uns)
