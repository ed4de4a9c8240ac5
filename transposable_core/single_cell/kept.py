"""The analyses of a column's levels, and how the object keeps them in `uns`. docs/storage.md has the layout."""

from __future__ import annotations

import hashlib
import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd
from anndata import AnnData

from transposable_core.errors import InputError, TransposableWarning, listing
from transposable_core.io.assembly import REPEATED_NAMES
from transposable_core.io.storable import restore
from transposable_core.io.write import storable_elements
from transposable_core.metadata.labels import as_factor, column
from transposable_core.single_cell.pseudobulk import in_memory
from transposable_core.storage import slots
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.raw import means_raw
from transposable_core.storage.record import LEVELS_KEY, read_record, write_record
from transposable_core.storage.values import stored_matrix
from transposable_core.views.overview import overview

if TYPE_CHECKING:
    from transposable_core.experiment import TransposableExperiment


@dataclass(frozen=True, eq=False)
class EachResult:
    """The analyses of a column's levels.

    Attributes:
        by: The column.
        experiments: The analysed experiment of each level.
        contrasts: Where several contrasts were asked for, the keys of those that each level could answer.
        skipped: The reason for each level, or contrast in a level, that could not be analysed.
        columns: The columns of the cells' sheet on which the results rest.
        layer: The cells' layer that was analysed; None for `X`.
    """

    by: str
    experiments: Mapping[str, TransposableExperiment]
    contrasts: Mapping[str, list[str]] = field(default_factory=dict)
    skipped: Mapping[str, str] = field(default_factory=dict)
    columns: Sequence[str] = ()
    layer: str | None = None

    def table(self, names: str = "pertpy", alpha: float = 0.1) -> pd.DataFrame:
        """All results, indexed by feature, with the level in the first column."""
        tables = {
            level: experiment.results(self.contrasts.get(level), names=names, alpha=alpha)
            for level, experiment in self.experiments.items()
        }
        table = pd.concat(tables.values())
        name = f"{self.by}_level" if self.by in table.columns else self.by
        table.insert(0, name, [level for level, part in tables.items() for _ in range(len(part))])
        return table

    def analyses_of(self, level: str) -> list[Analysis]:
        """A level's one analysis, or one for each contrast."""
        keys: Sequence[str | None] = self.contrasts.get(level) or [None]
        return [slots.load(self.experiments[level].adata, key) for key in keys]

    def labelled(self) -> Iterator[tuple[str, str, Analysis]]:
        """Every analysis, after its label in an overview and its level."""
        for level in self.experiments:
            for analysis in self.analyses_of(level):
                yield (f"{level}: {analysis.key}" if self.contrasts else level), level, analysis

    def overview(self, alpha: float = 0.1) -> pd.DataFrame:
        """A row for each level, or for each contrast in each level."""
        labels, _, analyses = zip(*self.labelled(), strict=True)
        table = overview(analyses, alpha).set_axis(pd.Index(labels, name=self.by))
        table.insert(1, "n_samples", [analysis.n_samples for analysis in analyses])
        return table


def keep(cells: AnnData, key: str, each: EachResult) -> None:
    """Store the levels' experiments in the cells' `uns`, in place of any under the same key."""
    if cells.is_view and cells.isbacked:
        text = "A subset of a backed file cannot keep results, so they are only returned. Load it with copy() first."
        warnings.warn(text, UserWarning, stacklevel=3)
        return
    record = {
        "key": key,
        "by": each.by,
        "levels": list(each.experiments),
        "contrasts": each.contrasts,
        "skipped": each.skipped,
        "columns": each.columns,
        "layer": each.layer,
        "digest": _digest(cells, each.columns),
    }
    entry = {"record": json.dumps(record), **_stored_levels(each)}
    others = [other for name, other in _entries(cells).items() if name != key]
    _write(cells, [*others, entry])


def update(cells: AnnData, key: str | None, each: EachResult) -> None:
    """Store the levels of a key, or of the last, after a further step. Their record stays as it was."""
    entries = _entries(cells)
    key = list(entries)[-1] if key is None else key
    entries[key] = {**entries[key], **_stored_levels(each)}
    _write(cells, list(entries.values()))


def _stored_levels(each: EachResult) -> dict[str, Any]:
    return {
        f"level_{number}": storable_elements(_essentials(experiment.adata, each.analyses_of(level)))
        for number, (level, experiment) in enumerate(each.experiments.items())
    }


def _write(cells: AnnData, entries: Sequence[Mapping[str, Any]]) -> None:
    with slots.restored_on_failure(cells):
        cells.uns = {**cells.uns, LEVELS_KEY: {f"run_{number}": run for number, run in enumerate(entries)}}


def kept_under(te: TransposableExperiment, key: object) -> EachResult | None:
    """What `analyze_each` kept, if that is what a key means. An ordinary analysis always comes first."""
    if LEVELS_KEY not in te.adata.uns or not isinstance(key, str | None):
        return None
    if key is None and te.analyses:
        return None
    if key is not None and (key in te.analyses or key not in _entries(te.adata)):
        return None
    return load(te, key, stacklevel=4)


def load(te: TransposableExperiment, key: str | None, stacklevel: int = 3) -> EachResult:
    """What `analyze_each` kept under a key, or last. The experiments are new objects on the same arrays."""
    entries = _entries(te.adata)
    if not entries:
        raise InputError("No levels have been analysed yet. Call analyze_each() first.")
    key = list(entries)[-1] if key is None else key
    if key not in entries:
        raise InputError(f"analyze_each() has kept nothing under {key!r}. Its keys are {listing(entries, 20)}.")
    entry = entries[key]
    record = json.loads(entry["record"])
    if _digest(te.adata, record["columns"]) != record["digest"]:
        text = (
            f"The analyses of each {record['by']} were run on other cells or labels than this object now has, "
            "so they are stale. Run analyze_each() again."
        )
        warnings.warn(text, TransposableWarning, stacklevel=stacklevel)
    experiments = {level: type(te)(_rebuilt(entry[f"level_{number}"])) for number, level in enumerate(record["levels"])}
    return EachResult(
        record["by"], experiments, record["contrasts"], record["skipped"], record["columns"], record["layer"]
    )


def _entries(cells: AnnData) -> dict[str, Mapping[str, Any]]:
    """The stored runs by key, the latest last."""
    stored = cells.uns.get(LEVELS_KEY, {})
    try:
        runs = [stored[f"run_{number}"] for number in range(len(stored))]
        return {json.loads(run["record"])["key"]: run for run in runs}
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"uns[{LEVELS_KEY!r}] is damaged. Delete it, and run analyze_each() again.") from error


def _essentials(level: AnnData, analyses: Sequence[Analysis]) -> AnnData:
    """A level with these analyses and the values that they read, but no other layers or embeddings of the cells."""
    layer = analyses[0].design.layer
    values = stored_matrix(level, layer)
    is_x = layer in (None, "X") and not means_raw(level, layer)
    slim = AnnData(
        values if is_x else None,
        obs=in_memory(level.obs),
        var=in_memory(level.var),
        layers={} if is_x else {layer: values},
        uns={"log1p": level.uns["log1p"]} if "log1p" in level.uns else {},  # scanpy's record of the scale
    )
    write_record(slim, {**read_record(level), "analyses": []})
    for analysis in analyses:
        slots.commit(slim, analysis)
    return slim.to_memory()


def _rebuilt(elements: Mapping[str, Any]) -> AnnData:
    # The tables and mappings are copied, so that a change to a level does not reach the stored one.
    parts = {name: _shallow_copy(value) for name, value in elements.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", REPEATED_NAMES)
        level = AnnData(**parts)
    restore(level)
    return level


def _shallow_copy(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _shallow_copy(item) for name, item in value.items()}
    return value.copy() if isinstance(value, pd.DataFrame) else value


def _digest(cells: AnnData, names: Sequence[str]) -> str | None:
    """A digest of the number of cells with each combination of labels, which no order or renaming of cells changes."""
    sheet = in_memory(cells.obs)
    try:
        labels = pd.DataFrame({name: as_factor(column(sheet, name)).astype(object).fillna("").array for name in names})
    except InputError:
        return None
    counts = sorted([*combination, int(count)] for combination, count in labels.value_counts().items())
    return hashlib.sha256(json.dumps(counts).encode()).hexdigest()
