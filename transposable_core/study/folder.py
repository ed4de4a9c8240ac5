"""A study's folder: its settings, and a small file for each finished task."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from transposable_core.errors import InputError
from transposable_core.io.atomic import atomic_path
from transposable_core.study.backends import Task
from transposable_core.study.settings import first_difference
from transposable_core.study.task import Outcomes


def resume(folder: Path, settings: Mapping[str, Any], tasks: Iterable[Task]) -> dict[Task, Outcomes]:
    """The outcomes that the folder holds of this very study. A new folder is claimed for it."""
    stored, finished = _read(folder / "settings.json"), any(folder.glob("draws/*.json"))
    if stored is None and (finished or (folder / "settings.json").exists()):
        raise InputError(f"{folder} has lost its settings.json, or it is damaged. Choose another folder.")
    if stored is None:
        _write(folder / "settings.json", settings)
    elif difference := first_difference(stored, settings):
        raise InputError(
            f"{folder} holds a study with other settings: {difference}. "
            "Resume with the same settings, or choose another folder."
        )
    return {task: outcomes for task in tasks if (outcomes := _read(_path(folder, task)))}


def record(folder: Path, task: Task, outcomes: Outcomes) -> None:
    """Keep a finished task."""
    _write(_path(folder, task), outcomes)


def _path(folder: Path, task: Task) -> Path:
    return folder / "draws" / f"{task.job}-{task.replicate}.json"


def _read(path: Path) -> Any:
    """None for a file that is absent, or that a power cut left unreadable: its work is done again."""
    try:
        return json.loads(path.read_text())
    except (OSError, ValueError):
        return None


def _write(path: Path, content: Any) -> None:
    with atomic_path(path) as draft:
        draft.write_text(json.dumps(content))
