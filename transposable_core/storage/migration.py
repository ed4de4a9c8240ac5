"""Everything that is particular to formats 1 and 2: how they are brought up to date, and how they can be stale.

They are migrated as they are read, and their arrays stay where they are. Those formats left some things to be inferred
from the names of the methods that ran, so this module knows those names.
"""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError, listing
from transposable_core.metadata.labels import as_factor, as_label, column, is_factor
from transposable_core.storage.fingerprints import short_digest
from transposable_core.storage.roles import STEPS, of_answer, role_of
from transposable_core.storage.storable import RECODED_KEY

if TYPE_CHECKING:
    from transposable_core.storage.analysis import Analysis

LEVELS_KEY = "transposable_levels"
"""Where format 2 kept a whole AnnData for each level of `analyze_each`."""

_BULK_COUNTS = "Features with too few counts were left out, and the rest converted to log2 counts per million (TMM)."
_CELL_COUNTS = "Features with too few counts were left out, and the rest converted to log2(1 + normalised count)."
_LOG2 = "The values were log2-transformed."
# Format 2 had one way to shrink effects, and kept no record of it.
_SHRINKAGE: dict[str, Any] = {
    "method": "adaptive_shrinkage", "title": "an empirical Bayes mixture of normals at zero", "package": "transposable",
    "version": "", "summary": "", "reference": "after Stephens (2017), Biostatistics 18:275", "gives": [], "asks": [],
    "options": {}, "described": [], "seed": None, "info": {}, "notes": [], "columns": ["shrunken_log_fc"],
}  # fmt: skip


def migrate(
    record: dict[str, Any], version: int, levels: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, str], dict[str, Any]]:
    """The fields of a `Catalogue`, from an earlier record and what was kept under `LEVELS_KEY`."""
    entries: dict[str, Any] = {}
    arrays: dict[str, Any] = {}
    index = []
    for old in record["analyses"]:
        entry = entries[f"analysis_{old['id']}"] = _analysis(old, version, old["id"], arrays)
        index.append({"id": old["id"], "key": old["key"], "anchor": entry["arrays"]["design"]["name"], "call": None})
    ids = count(1 + max((old["id"] for old in record["analyses"]), default=0))
    try:
        runs = [_run(levels[f"run_{number}"], ids, entries, arrays) for number in range(len(levels))]
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"uns[{LEVELS_KEY!r}] is damaged. Delete it, and run analyze_each() again.") from error
    record = {**record, "analyses": index, "levels": runs, "next_id": next(ids)}
    return record, {name: json.dumps(entry) for name, entry in entries.items()}, arrays


def _analysis(
    old: Mapping[str, Any], version: int, number: int, arrays: dict[str, Any], level: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """An analysis's entry. Its table of sets is added to `arrays`, and so are all its arrays if it is of a `level`."""
    steps = old["steps"]
    covariance = steps.get("covariance", {})
    if version < 2:
        _add_format_2_fields(steps)
    if version < 3:
        _add_imbalance(covariance)
    _add_parts_of_comparison(steps["design"])
    if steps["design"]["transform"] == "counts" and "norm_factors" not in steps["design"]["info"]:
        steps["design"]["are_cells"] = True

    places: dict[str, dict[str, Any]] = {}
    for name in old["arrays"]:
        role = {"shrunken": "further", "unbounded_results": of_answer("unconfounded", "results")}.get(name, name)
        if name.startswith("other_"):
            role = of_answer(covariance["other"]["answer"], name.removeprefix("other_"))
        place = {"slot": role_of(role).slot, "name": f"transposable_{old['id']}_{name}"}
        if level is not None:
            place = _kept(level[place["slot"]][place["name"]], number, role, arrays)
        places[role] = place
    if "further" in places:
        places["further"] |= {"columns": [0, 1], "table": [["shrunken_log_fc", "float64"]]}
        steps["further"] = {"methods": [_SHRINKAGE], "info": {}, "notes": []}
        steps = {step: steps[step] for step in STEPS if step in steps}
    if "sets" in steps:
        places["sets"] = _kept(_sets_table(steps["sets"].pop("table")), number, "sets", arrays)
    return {"key": old["key"], "workflow": old["workflow"], "steps": steps, "arrays": places}


def _kept(array: Any, number: int, role: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """Add an array to those in `uns`, and give its place."""
    arrays[name := f"transposable_{number}_{role}"] = array
    return {"slot": "uns", "name": name}


def _run(old: Mapping[str, Any], ids: Iterator[int], entries: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    """Add a run of `analyze_each`, and give its line of the index. Its levels keep the features that they had."""
    record = json.loads(old["record"])
    levels = []
    for position, name in enumerate(record["levels"]):
        slots = old[f"level_{position}"]
        stored = slots["uns"]["transposable"]
        own = json.loads(str(stored["record"]))
        layer = own["analyses"][0]["steps"]["design"]["options"]["layer"]
        number, *numbers = (next(ids) for _ in range(1 + len(own["analyses"])))
        for each, analysis in zip(numbers, own["analyses"], strict=True):
            entries[f"analysis_{each}"] = _analysis(analysis, int(stored["format_version"]), each, arrays, slots)
        parts = {
            "values": slots["X"] if "X" in slots else slots["layers"][layer],
            "obs": slots["obs"],
            "var": slots["var"],
        }
        levels.append(
            {
                "name": name,
                "analyses": numbers,
                "layer": None if "X" in slots else layer,
                "record": {field: own[field] for field in ("origin", "scales") if field in own},
                "log1p": None if "log1p" not in slots["uns"] else {"base": slots["uns"]["log1p"].get("base")},
                "recoded": json.loads(str(slots["uns"].get(RECODED_KEY, "[]"))),
                "arrays": {role: _kept(part, number, role, arrays) for role, part in parts.items()},
            }
        )
    number = next(ids)
    entries[f"levels_{number}"] = {
        **{field: record[field] for field in ("by", "skipped", "layer")},
        "names_contrasts": bool(record["contrasts"]),
        "source": {"columns": record["columns"], "label_counts": record["digest"]},
        "levels": levels,
    }
    return {"id": number, "key": record["key"], "anchor": None}


def _sets_table(columns: Mapping[str, list[Any]]) -> pd.DataFrame:
    """JSON has neither NaN nor infinity, so a column of numbers may have come back as objects."""
    table = pd.DataFrame(columns).set_index("set")
    for name in table.columns:
        if any(isinstance(value, str) and value not in ("inf", "-inf") for value in columns[name]):
            table[name] = pd.Categorical(table[name].to_numpy(dtype=object))
        elif table[name].dtype.kind != "i":
            table[name] = table[name].astype(float)
    return table


def _add_parts_of_comparison(design: dict[str, Any]) -> None:
    subject, _, direction = design["comparison"].partition(": ")
    design["direction"], _, design["within"] = direction.partition(", within ")
    if design["factor"] is not None:
        design["compared"] = [subject]
    else:
        design["compared"] = [] if subject == "coefficients" else subject.split(":")


def _add_imbalance(step: dict[str, Any]) -> None:
    """The default estimator recorded the norm of its slopes, which gives the split that they stand for."""
    if "other" in step and step["package"] == "transposable":
        slope = step["info"].get("slope_norm", 0.0)
        cautious = step if step["answer"] == "cautious" else step["other"]
        cautious["imbalance"] = (1 + slope / (1 + slope**2) ** 0.5) / 2


def _add_format_2_fields(steps: dict[str, Any]) -> None:
    for step in steps.values():
        if "method" in step:
            is_bh = (step["package"], step["method"]) == ("transposable", "bh")
            step["title"] = "Benjamini-Hochberg" if is_bh else step["method"]
            step["asks"] = []
            step["described"] = [name for name, value in step["options"].items() if _is_described(value)]
    if "test" in steps:
        steps["test"] |= {"own_p_values": False, "columns": [], "min_log_fc": 0.0}
        steps["null"]["columns"] = []

    design = steps["design"]
    counts = _BULK_COUNTS if "norm_factors" in design["info"] else _CELL_COUNTS
    design["transform_description"] = {"counts": counts, "log2": _LOG2}.get(design["transform"], "")
    design["transform_step"] = None
    design["from_counts"] = design["transform"] == "counts"
    # The words of the formula include the columns that it read. Their labels have no digests.
    words = re.findall(r"`([^`]+)`|([\w.]+)", design["formula"])
    design["reads"] = {"obs": dict.fromkeys(quoted or word for quoted, word in words)}


def _is_described(value: Any) -> bool:
    if isinstance(value, dict):
        return set(value) == {"described"} or any(map(_is_described, value.values()))
    return isinstance(value, list) and any(map(_is_described, value))


def change_in_format_1(analysis: Analysis, values: Array | None, *, features_count: bool) -> str | None:
    """What differs from the time of the run. Format 1 has digests of the names and the matrix, and none of labels.

    Args:
        values: The analysed matrix as `dense_values` gives it, if it is to be looked at.
        features_count: Whether other features are a change, as they are to a fit.
    """
    adata = analysis.adata
    stored = analysis.design.fingerprint
    # Where the matrix is the same, other names are only new names for the same samples and features.
    if values is None or short_digest(values.astype("<f8", copy=False).data) != stored["values"]:
        if _digest_of_names(adata.obs_names) != stored["samples"]:
            return "samples"
        if has_features_of_format_1(analysis):
            if values is not None:
                return "values"
        elif features_count:
            return "features"
    sheet = adata.obs[analysis.samples]
    columns = [name for name, labels in sheet.items() if not _agrees_with_design(labels, analysis)]
    return f"labels in {listing(columns)}" if columns else None


def has_features_of_format_1(analysis: Analysis) -> bool:
    """Whether the features have the names and the order that they had in the run."""
    return bool(_digest_of_names(analysis.adata.var_names) == analysis.design.fingerprint["features"])


def _digest_of_names(names: pd.Index) -> str:
    return short_digest("\0".join(map(str, names.tolist())).encode(errors="replace"))


def _agrees_with_design(values: pd.Series, analysis: Analysis) -> bool:
    """Whether a column still gives the design's columns that are named after it.

    The formula is not run again, since it came from a file and could hold code.
    """
    name = str(values.name)
    design = analysis.design
    matrix = analysis.design_matrix[analysis.samples]
    if name == design.factor and design.levels is not None and analysis.groups is not None:
        groups = analysis.groups[analysis.samples]
        for level, sign in zip(design.levels, (1, -1), strict=True):
            if not np.array_equal(_has_label(values, level), groups == sign):
                return False
    for coefficient, stored in zip(design.coefficients, matrix.T, strict=True):
        is_number = coefficient == name and not is_factor(values)
        if is_number and not np.array_equal(values.to_numpy(dtype=float, na_value=np.nan), stored):
            return False
        indicated = _level_of(coefficient, name)
        if indicated is not None and not np.array_equal(_has_label(values, indicated), stored == 1):
            return False
    return True


def _level_of(coefficient: str, name: str) -> str | None:
    """The level in a coefficient such as `batch[T.b]`, unless it is another column's or an interaction."""
    for start in (f"{name}[T.", f"{name}[", f"C({name})[T.", f"C({name})["):
        if coefficient.startswith(start) and coefficient.endswith("]") and "]:" not in coefficient:
            return coefficient.removeprefix(start).removesuffix("]")
    return None


def _has_label(values: pd.Series, level: str) -> Array:
    # C() of a column of numbers names its levels as floats, so 2 is '2.0' there.
    return values.astype(object).map(lambda value: level in (as_label(value), f"{as_label(value)}.0")).to_numpy(bool)


def label_counts(sheet: pd.DataFrame, names: Sequence[str]) -> str | None:
    """All that format 2 knew of the cells behind its levels: a digest of the number with each combination of labels."""
    try:
        labels = pd.DataFrame({name: as_factor(column(sheet, name)).astype(object).fillna("").array for name in names})
    except InputError:
        return None
    counts = sorted([*combination, int(number)] for combination, number in labels.value_counts().items())
    return hashlib.sha256(json.dumps(counts).encode()).hexdigest()
