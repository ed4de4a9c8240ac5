"""Write beside the target, then rename, so that a crash or a full disk leaves the earlier file whole."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from transposable_core.errors import InputError


@contextmanager
def atomic_path(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path of the same name to write a file or folder to; it replaces `target` on success."""
    final = Path(target).expanduser().resolve()
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".transposable-", dir=final.parent) as folder:
            draft = Path(folder) / final.name
            yield draft
            _replace(draft, final)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}. Earlier files are unchanged.") from error


def _replace(draft: Path, final: Path) -> None:
    if not (draft.is_dir() and final.is_dir()):
        if final.is_file():
            shutil.copymode(final, draft)
        draft.replace(final)
        return
    # A folder cannot be renamed over another, so the old one steps aside until the new one is in place.
    earlier = Path(tempfile.mkdtemp(prefix=f"{final.name}.earlier-", dir=final.parent)) / final.name
    try:
        final.rename(earlier)
        draft.rename(final)
    finally:
        if not final.exists():
            earlier.rename(final)
        shutil.rmtree(earlier.parent)
