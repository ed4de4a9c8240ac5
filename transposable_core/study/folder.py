"""A study's folder: its settings, a small file for each finished analysis, and at the end the results."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zipfile import BadZipFile

import numpy as np

from transposable_core.errors import InputError
from transposable_core.io.atomic import atomic_path, drafts
from transposable_core.study.dataset import RESULTS_FILE, Place, save
from transposable_core.study.digests import SETTINGS_FILE, digest
from transposable_core.study.page import plot_page
from transposable_core.study.settings import merged
from transposable_core.study.table import summarize
from transposable_core.study.task import Outcome

if TYPE_CHECKING:
    import xarray as xr

_SUMMARY_FILE = "summary.tsv"
_CURVES_FILE = "curves.png"
_DPI = 150
# A picture is kept to this many pixels high, which takes a lower resolution for very many scenarios.
_MOST_PIXELS = 20_000


@dataclass(frozen=True)
class Folder:
    """Keeps each analysis under its labels. A label stands for the same settings for as long as the folder lasts."""

    path: Path

    @property
    def result_paths(self) -> list[Path]:
        """The files that `write_results` replaces."""
        return [self.path / name for name in (RESULTS_FILE, _SUMMARY_FILE, _CURVES_FILE)]

    def claim(self, settings: Mapping[str, Any]) -> None:
        """Add a study's settings to those that the folder holds, or refuse them if they disagree."""
        stored = _read(self._settings_path)
        if stored is None and (self._settings_path.exists() or any(self.path.glob("draws/*.json"))):
            raise InputError(f"{self.path} has lost its {SETTINGS_FILE}, or it is damaged. Choose another folder.")
        try:
            _write(self._settings_path, merged(stored, settings))
        except InputError as error:
            raise InputError(f"{self.path} {error}") from error

    def note_same_code(self, before: Mapping[str, str]) -> None:
        """Remember what digests of code were `before` a run, since a method may change its own log or cache."""
        if before and "same_code" in (stored := _read(self._settings_path) or {}):
            _write(self._settings_path, {**stored, "same_code": {**stored["same_code"], **before}})

    def outcome(self, place: Place, *, per_feature: bool) -> Outcome | None:
        """What is kept of an analysis; None where that is nothing, or lacks the features that are wanted."""
        outcome = _read(self._path(place, ".json"))
        if outcome is None or not per_feature:
            return outcome
        try:
            with np.load(self._path(place, ".npz")) as arrays:
                return {**outcome, "features": dict(arrays)}
        except (OSError, ValueError, EOFError, BadZipFile):
            return None

    def record(self, place: Place, outcome: Outcome) -> None:
        """Keep a finished analysis."""
        if "features" in outcome:
            with atomic_path(self._path(place, ".npz")) as draft:
                np.savez_compressed(draft, **outcome["features"])
        _write(self._path(place, ".json"), {name: value for name, value in outcome.items() if name != "features"})

    def write_results(self, results: xr.Dataset) -> None:
        """Write the results, their summary and their figures: all three, or none."""
        from transposable_core.io.write import write_table

        with drafts(self.path) as files:
            with files.write(self.path / RESULTS_FILE) as draft:
                save(results, draft)
            with files.write(self.path / _SUMMARY_FILE) as draft:
                write_table(summarize(results), draft, index=False)
            with files.write(self.path / _CURVES_FILE) as draft:
                page = plot_page(results)
                page.savefig(draft, dpi=min(_DPI, _MOST_PIXELS / page.get_figheight()))

    @property
    def _settings_path(self) -> Path:
        return self.path / SETTINGS_FILE

    def _path(self, place: Place, ending: str) -> Path:
        labels = digest(json.dumps([place.scenario, place.workflow]).encode())
        return self.path / "draws" / f"{labels}-{place.replicate}{ending}"


def _read(path: Path) -> dict[str, Any] | None:
    """None for a file that is absent, or that a power cut left unreadable: its work is done again."""
    try:
        content = json.loads(path.read_text())
    except (OSError, ValueError):
        return None
    return content if isinstance(content, dict) else None


def _write(path: Path, content: Any) -> None:
    with atomic_path(path) as draft:
        draft.write_text(json.dumps(content))
