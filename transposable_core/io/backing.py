"""Keep backed objects readable when the file or store behind them is replaced.

A backed object finds its values by path, and zarr gives zeros for whatever it does not find there.
So each reader (a zarr `LocalStore`, or the `file` of a backed AnnData) is watched. When its path is
written over, the earlier content moves to a hidden folder, and stays until its last reader is gone.
"""

import gc
import shutil
import tempfile
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import Any


class _HiddenFolder:
    """A folder that is deleted when nothing refers to it any more, or else when Python exits."""

    def __init__(self, parent: Path, prefix: str) -> None:
        self.path = Path(tempfile.mkdtemp(prefix=prefix, dir=parent))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


@dataclass
class _Watch:
    reader: weakref.ref[Any]
    folder: _HiddenFolder | None


_WATCHES: dict[int, _Watch] = {}  # by id, since zarr's stores cannot be hashed


def watch(reader: Any) -> None:
    """Follow a reader from now on, for as long as it lives."""
    key = id(reader)
    if key not in _WATCHES:
        _WATCHES[key] = _Watch(weakref.ref(reader, lambda _: _WATCHES.pop(key, None)), None)


def path_of(reader: Any) -> Path | None:
    """Where a reader finds its values; None for an AnnData that has since been loaded into memory."""
    path = reader.root if hasattr(reader, "root") else reader.filename
    return None if path is None else Path(path).resolve()


def point(reader: Any, path: Path, folder: _HiddenFolder | None = None) -> None:
    """Have a watched reader read from `path`, and keep `folder` for as long as it does."""
    setattr(reader, "root" if hasattr(reader, "root") else "filename", path)
    _WATCHES[id(reader)].folder = folder


def keep_for_readers(replaced: Path, earlier: Path, prefix: str) -> None:
    """Save `earlier`, which was at the path `replaced`, if anything still reads it."""
    if _readers_of(replaced):
        gc.collect()  # an AnnData refers to itself, so one that was dropped lingers until now
    if readers := _readers_of(replaced):
        folder = _HiddenFolder(replaced.parent, prefix)
        kept = earlier.rename(folder.path / replaced.name)
        for reader in readers:
            point(reader, kept, folder)


def _readers_of(path: Path) -> list[Any]:
    alive = [each.reader() for each in list(_WATCHES.values())]
    return [reader for reader in alive if reader is not None and path_of(reader) == path]
