"""Refuse outputs that would damage an input, whichever paths or links name the two."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from transposable_core.errors import InputError
from transposable_core.io.text.signatures import is_zarr


def check_outputs(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse a target that is an input, lies inside an input's zarr store, or has a folder in its way."""
    sources = [(source, is_zarr(source)) for source in inputs]
    for target in targets:
        for source, is_store in sources:
            if same_file(target, source):
                raise InputError(f"The results would replace the input {source}. Choose another --out.")
            if is_store and is_within(target, source):
                raise InputError(f"The results would be written into the input {source}. Choose another --out.")
        if target.is_dir():
            raise InputError(f"Cannot write {target}: a folder of that name is in the way. Choose another --out.")


def same_file(first: Path, second: Path) -> bool:
    """Whether two paths lead to one existing file or folder."""
    try:
        return first.samefile(second)
    except OSError:
        return False


def is_within(path: Path, folder: Path) -> bool:
    """Whether a path, which need not exist, is a folder or lies anywhere below it."""
    real = Path(os.path.realpath(path))
    return any(same_file(each, folder) for each in (real, *real.parents))


def paths_among(value: object) -> list[Path]:
    """The existing files and folders that options name, with or without a leading `@`, in lists and dicts too."""
    if isinstance(value, Mapping):
        return paths_among(list(value.values()))
    if isinstance(value, list | tuple):
        return [path for item in value for path in paths_among(item)]
    if not isinstance(value, str | os.PathLike):
        return []
    # Unlike Path, os.path takes any text, be it too long for a path or the name of no user after a `~`.
    text = os.path.expanduser(os.fspath(value).removeprefix("@"))  # noqa: PTH111
    return [Path(text)] if os.path.exists(text) else []  # noqa: PTH110
