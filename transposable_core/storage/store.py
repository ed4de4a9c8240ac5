"""The one store of results: analyses by level and contrast, read from an AnnData's slots and committed to them."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from anndata import AnnData

from transposable_core.errors import InputError, listing
from transposable_core.storage import places, staleness
from transposable_core.storage.analysis import NOT_STORED, Analysis, Level
from transposable_core.storage.places import Additions, Place, array_name
from transposable_core.storage.record import read_catalogue, read_record, to_json, write_catalogue, write_record
from transposable_core.storage.results import Results
from transposable_core.storage.roles import role_of
from transposable_core.storage.storable import RECODED_KEY, restore, storable
from transposable_core.storage.values import in_memory, means_raw, stored_matrix

Key = str | Sequence[str] | None
"""An analysis, a list of contrasts, or a run of `analyze_each`. None means the latest."""

_ARRAY_NAME = re.compile(r'"(transposable_\d+_\w+)"')


@dataclass(frozen=True, eq=False)
class _Stored:
    """How an analysis was found: its number, where such arrays are kept, and each array with its place."""

    number: int
    homes: Mapping[str, str]
    arrays: Mapping[str, tuple[Place | None, Any]]


class Store:
    """The analyses in an AnnData. Make one for each call: it looks at each slot once, and a commit uses it up."""

    def __init__(self, adata: AnnData) -> None:
        self._adata = adata
        self._catalogue = read_catalogue(adata)
        self._slots: dict[str, Any] = {"uns": self._catalogue.arrays}
        self._additions: Additions = {}
        self._released: set[str] = set()

    # Reading

    @property
    def keys(self) -> list[str]:
        """The keys of the analyses of the whole object, the latest last."""
        return list(self._index["analyses"])

    @property
    def keys_of_levels(self) -> list[str]:
        """The keys of the runs of `analyze_each`, the latest last."""
        return list(self._index["levels"])

    def select(self, key: Key) -> Results:
        """What a key stands for. An analysis of the whole object comes before a run of levels."""
        if key is not None and not isinstance(key, str):
            if not len(key):
                raise InputError("Name at least one analysis.")
            return Results(self._adata, [self.analysis(each) for each in dict.fromkeys(key)], names_contrasts=True)
        is_of_levels = (self.keys_of_levels and not self.keys) if key is None else key not in self.keys
        if is_of_levels and key in (None, *self.keys_of_levels):
            return self.levels(key)
        return Results(self._adata, [self.analysis(key)])

    def select_several(self, key: Key, across: str | None) -> Results:
        """For a step that reads many. Without a key, the latest levels if asked for, or else the latest call."""
        if key is None and across == "level" and self.keys_of_levels:
            return self.levels(None)
        if key is None and self.keys and len(together := self.run_with(self.keys[-1])) > 1:
            return self.select(together)
        return self.select(key)

    def analysis(self, key: str | None) -> Analysis:
        """The analysis of the whole object under a key, or the latest."""
        index = self._index["analyses"]
        if key not in index and (key in self.keys_of_levels or (self.keys_of_levels and not index)):
            raise InputError("Those are the analyses of levels, from analyze_each(). Take one of them from levels().")
        if not index:
            raise InputError("Nothing has been analysed yet. Call analyze() or set_design() first.")
        if key is not None and key not in index:
            raise InputError(f"No analysis has the key {key!r}. The keys are {listing(index, 20)}.")
        return self._load(index[self.keys[-1] if key is None else key]["id"], self._adata, places.IN_OBJECT)

    def run_with(self, key: str) -> list[str]:
        """The keys of the contrasts that were run in one call with this one, which is among them."""
        index = self._index["analyses"]
        call = index[key]["call"]
        return [key] if call is None else [other for other, line in index.items() if line["call"] == call]

    def levels(self, key: str | None) -> Results:
        """The run of `analyze_each` under a key, or the latest."""
        index = self._index["levels"]
        if not index:
            raise InputError("No levels have been analysed yet. Call analyze_each() first.")
        key = self.keys_of_levels[-1] if key is None else key
        if key not in index:
            raise InputError(f"analyze_each() has kept nothing under {key!r}. Its keys are {listing(index, 20)}.")
        run = self._entry(f"levels_{index[key]['id']}")
        place = run["source"].get("positions")
        positions = None if place is None else np.asarray(self._array(place, key))[:, 0]
        change = staleness.change_of_source(self._adata, run["source"], positions)
        analyses = []
        for level in run["levels"]:
            data = self._data_of_level(level, key)
            homes = places.APART if "var" in level["arrays"] else places.IN_LEVEL
            part = Level(run["by"], level["name"], change)
            analyses += [replace(self._load(number, data, homes), level=part) for number in level["analyses"]]
        return Results(self._adata, analyses, run["names_contrasts"], run["by"], run["skipped"], run["layer"])

    def shares(self) -> Analysis:
        """The latest shares of variance."""
        if not (lines := list(self._index["shares"].values())):
            raise InputError("No shares of variance are stored. Call variance_shares() first.")
        return self._load(lines[0]["id"], self._adata, places.IN_OBJECT)

    def incomplete(self) -> list[Analysis]:
        """The analyses, of the whole object and of levels, that have arrays which are `NOT_STORED`."""
        if not any(json.dumps(NOT_STORED) in text for text in self._catalogue.entries.values()):
            return []
        found = [self.analysis(key) for key in self.keys]
        found += [analysis for key in self.keys_of_levels for analysis in self.levels(key).analyses]
        return [analysis for analysis in found if analysis.not_stored]

    @cached_property
    def _index(self) -> dict[str, dict[str, dict[str, Any]]]:
        """The lines of the index by key. Transposing moves a line's anchor to `varm`, which hides the line."""
        record = self._catalogue.record
        return {
            kind: {line["key"]: line for line in record.get(kind, ()) if line["anchor"] not in self._slot("varm")}
            for kind in ("analyses", "levels", "shares")
        }

    def _slot(self, slot: str) -> Any:
        if slot not in self._slots:
            self._slots[slot] = getattr(self._adata, slot)
        return self._slots[slot]

    def _entry(self, name: str) -> dict[str, Any]:
        return json.loads(str(self._catalogue.entries[name]))

    def _array(self, place: Place, key: str) -> Any:
        slot, name = place["slot"], place["name"]
        if name not in self._slot(slot):
            raise InputError(f"{slot}[{name!r}] of the analysis {key!r} has been removed. Run the analysis again.")
        return self._slot(slot)[name]

    def _load(self, number: int, data: AnnData, homes: Mapping[str, str]) -> Analysis:
        entry = self._entry(f"analysis_{number}")
        found: dict[str, tuple[Place | None, Any]] = {}
        for role, place in entry["arrays"].items():
            if place == NOT_STORED:
                found[role] = None, NOT_STORED
            else:
                found[role] = place, places.fetch(self._array(place, entry["key"]), place, role_of(role).slot, data)
        arrays = {role: array for role, (_, array) in found.items()}
        stored = _Stored(number, homes, found)
        return Analysis(data, entry["key"], entry["steps"], arrays, entry["workflow"], stored=stored)

    def _data_of_level(self, level: Mapping[str, Any], key: str) -> AnnData:
        """A level's samples as a new object, on the stored values."""
        at = level["arrays"]
        values = places.fetch(self._array(at["values"], key), at["values"], "layers", self._adata)
        var = self._array(at["var"], key) if "var" in at else in_memory(self._adata.var)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # Names may repeat.
            data = AnnData(
                values if level["layer"] is None else None,
                obs=self._array(at["obs"], key).copy(),
                var=var.copy(),
                layers={} if level["layer"] is None else {level["layer"]: values},
                uns={RECODED_KEY: json.dumps(level["recoded"])},
            )
        restore(data)
        if level["log1p"] is not None:
            data.uns["log1p"] = level["log1p"]
        write_record(data, level["record"])
        return data

    # Writing. Each of these stores all that it is given, or nothing.

    def save(self, results: Results) -> None:
        """Store new analyses, or loaded ones after a further step."""
        if results.by is None:
            self.add(results.analyses)
        else:
            self.update(results.analyses)

    def add(self, analyses: Sequence[Analysis]) -> None:
        """Store analyses of the whole object as the latest, each in place of any under its key."""
        record = self._catalogue.record
        index = self._index["analyses"]
        numbers = [index[each.key]["id"] if each.key in index else self._new_number() for each in analyses]
        located = self._write_analyses(dict(zip(numbers, analyses, strict=True)), places.IN_OBJECT)
        call = self._new_number() if len(analyses) > 1 else None
        lines = [
            {
                "id": number,
                "key": analysis.key,
                "anchor": at["design"]["name"],
                "call": call if analysis.stored is None else index[analysis.key]["call"],
            }
            for number, analysis, at in zip(numbers, analyses, located, strict=True)
        ]
        replaced = set(numbers)
        record["analyses"] = [*(line for line in record["analyses"] if line["id"] not in replaced), *lines]
        self._commit()

    def update(self, analyses: Sequence[Analysis]) -> None:
        """Store analyses that were loaded and have since changed, each where it was."""
        by_data: dict[int, list[Analysis]] = {}
        for analysis in analyses:
            by_data.setdefault(id(analysis.adata), []).append(analysis)
        for alike in by_data.values():
            self._write_analyses({each.stored.number: each for each in alike}, alike[0].stored.homes)
        self._commit()

    def add_levels(self, key: str, results: Results, columns: Sequence[str]) -> None:
        """Store a run of `analyze_each`, which rests on those columns of the sheet, in place of any under its key."""
        adata = self._adata
        record = self._catalogue.record
        if (earlier := self._index["levels"].get(key)) is not None:
            record["levels"].remove(earlier)
            for level in self._entry(f"levels_{earlier['id']}")["levels"]:
                for number in level["analyses"]:
                    self._write_entry(f"analysis_{number}", None)
            self._write_entry(f"levels_{earlier['id']}", None)
        number = self._new_number()
        name = array_name(number, "sample_positions")
        source = {
            "n_samples": adata.n_obs,
            "reads": staleness.column_digests(in_memory(adata.obs), columns),
            "positions": places.put(np.arange(adata.n_obs)[:, None], "obsm", name, places.IN_OBJECT, self._additions),
        }
        run = {name: getattr(results, name) for name in ("by", "names_contrasts", "skipped", "layer")}
        levels = [self._write_level(name, part) for name, part in results.levels.items()]
        self._write_entry(f"levels_{number}", {**run, "source": source, "levels": levels})
        record["levels"].append({"id": number, "key": key, "anchor": name})
        self._commit()

    def add_shares(self, analysis: Analysis) -> None:
        """Store shares of variance, in place of any earlier ones."""
        lines = self._catalogue.record.setdefault("shares", [])
        for earlier in self._index["shares"].values():
            lines.remove(earlier)
            self._write_entry(f"analysis_{earlier['id']}", None)
        number = self._new_number()
        (located,) = self._write_analyses({number: analysis}, places.IN_OBJECT)
        lines.append({"id": number, "key": analysis.key, "anchor": located["design"]["name"]})
        self._commit()

    def clear(self) -> None:
        """Remove every analysis."""
        for name in list(self._catalogue.entries):
            self._write_entry(name, None)
        self._catalogue.record.update(analyses=[], levels=[])
        self._catalogue.record.pop("shares", None)
        self._commit()

    def _new_number(self) -> int:
        self._catalogue.record["next_id"] += 1
        return int(self._catalogue.record["next_id"] - 1)

    def _write_entry(self, name: str, entry: Mapping[str, Any] | None) -> None:
        entries = self._catalogue.entries
        self._released.update(_ARRAY_NAME.findall(str(entries.pop(name, ""))))
        if entry is not None:
            entries[name] = json.dumps(entry, allow_nan=False)

    def _write_analyses(self, analyses: Mapping[int, Analysis], homes: Mapping[str, str]) -> list[dict[str, Any]]:
        """Write the entries of analyses of the same data, by number, and give the places of their arrays."""
        # An array that has not changed since it was loaded stays where it is.
        located: list[dict[str, Any]] = []
        for analysis in analyses.values():
            found = {} if analysis.stored is None else analysis.stored.arrays
            unchanged = {role: place for role, (place, array) in found.items() if analysis.arrays.get(role) is array}
            located.append(unchanged | dict.fromkeys(analysis.not_stored, NOT_STORED))
        new = [
            [role for role in each.arrays if role not in at]
            for each, at in zip(analyses.values(), located, strict=True)
        ]
        if len(analyses) > 1 or homes is not places.IN_OBJECT:
            added = places.pack(list(analyses.values()), new, self._new_number(), homes, self._additions)
        else:
            ((number, analysis),) = analyses.items()
            added = [{}]
            for role in new[0]:
                name = array_name(number, role)
                added[0][role] = places.put(analysis.arrays[role], role_of(role).slot, name, homes, self._additions)
        for (number, analysis), at, more in zip(analyses.items(), located, added, strict=True):
            at |= more
            entry = {"key": analysis.key, "workflow": analysis.workflow, "steps": analysis.steps, "arrays": at}
            self._write_entry(f"analysis_{number}", entry)
        return located

    def _write_level(self, name: str, results: Results) -> dict[str, Any]:
        """A level's part of its run's entry. Of its data, only the sheet and the values that were read are kept."""
        data = results.adata
        layer = results.analyses[0].design.layer
        values = stored_matrix(data, layer)
        shares_features = data.var_names.equals(self._adata.var_names)
        homes = places.IN_LEVEL if shares_features else places.APART
        number = self._new_number()
        values = values.compute() if hasattr(values, "compute") else values
        arrays = {"values": places.put(values, "layers", array_name(number, "values"), homes, self._additions)}
        # Plain anndata must be able to write the tables, and it is stricter about those in `uns`.
        recoded: list[dict[str, Any]] = []
        for slot in ("obs",) if shares_features else ("obs", "var"):
            table = storable(in_memory(getattr(data, slot)), (slot,), recoded)
            arrays[slot] = places.put(table, "uns", array_name(number, slot), homes, self._additions)
        analyses = {self._new_number(): analysis for analysis in results.analyses}
        self._write_analyses(analyses, homes)
        return {
            "name": name,
            "analyses": list(analyses),
            "layer": None if layer in (None, "X") and not means_raw(data, layer) else layer,
            "record": read_record(data),
            "log1p": to_json(data.uns.get("log1p")),  # scanpy's record of the scale
            "recoded": recoded,
            "arrays": arrays,
        }

    def _commit(self) -> None:
        """Write the arrays and the catalogue, and remove the arrays that no entry names any more."""
        adata = self._adata
        if adata.is_view:
            _detach(adata)
            self._slots = {"uns": self._catalogue.arrays}
        texts = "".join(map(str, self._catalogue.entries.values()))
        unused = {name for name in self._released if f'"{name}"' not in texts}
        removals = {(slot, name): None for slot in places.IN_OBJECT for name in unused if name in self._slot(slot)}
        changes = removals | self._additions
        before = {(slot, name): self._slot(slot).get(name) for slot, name in changes}
        uns = adata.uns
        try:
            self._apply(changes)
            write_catalogue(adata, self._catalogue)
        except BaseException:
            self._apply(before)
            adata.uns = uns
            raise

    def _apply(self, changes: Additions) -> None:
        for (slot, name), array in changes.items():
            if array is not None:
                self._slot(slot)[name] = array
            elif name in self._slot(slot):
                del self._slot(slot)[name]


def _detach(adata: AnnData) -> None:
    """Make a view its own object, as anndata does on any write, so that the parent stays as it is."""
    if adata.isbacked:
        raise InputError("A subset of a backed file cannot hold results. Load it with adata.to_memory().")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        adata.uns = dict(adata.uns)
