"""A comment at the end of a run's reports that lists its files, with their digests.

By it, a later run into the same folder tells those files from the user's own and from edited ones. A run without
reports puts it at the end of its experiment: HDF5 records where its own data ends, and ignores what follows.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

EXPERIMENT = "experiment.h5ad"
_OPENING = b"\n<!-- transposable wrote "
_CLOSING = b" -->\n"
_BLOCK_BYTES = 1 << 23  # also room for the receipt of 50,000 files


def is_report(name: str) -> bool:
    """Whether a file of this name is a page."""
    return Path(name).match("report*.html") or Path(name).match("overview*.html")


def may_carry(name: str) -> bool:
    """Whether a file of this name can have a receipt."""
    return is_report(name) or Path(name).name == EXPERIMENT


def digest(path: Path) -> str:
    """The SHA-256 of a file, without its receipt."""
    found = hashlib.sha256()
    left = path.stat().st_size - len(_receipt(path))
    with path.open("rb") as file:
        while block := file.read(min(left, _BLOCK_BYTES)):
            found.update(block)
            left -= len(block)
    return found.hexdigest()


def attach(path: Path, digests: Mapping[str, str]) -> None:
    """Add the receipt for the files with these names and digests."""
    text = json.dumps(digests).replace("-", r"\u002d")  # two hyphens could end the comment
    with path.open("ab") as file:
        file.write(_OPENING + text.encode() + _CLOSING)


def read(path: Path) -> list[tuple[str, str]]:
    """The names and digests in a file's receipt; none if it has none."""
    try:
        listed = json.loads(_receipt(path).removeprefix(_OPENING).removesuffix(_CLOSING))
        return [(name, str(value)) for name, value in listed.items()]
    except (OSError, ValueError, AttributeError):
        return []


def _receipt(path: Path) -> bytes:
    """The whole comment with which a file ends, if it has one."""
    if not may_carry(path.name):
        return b""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _BLOCK_BYTES, 0))
        _, opening, rest = file.read().rpartition(_OPENING)
    return opening + rest if opening and rest.endswith(_CLOSING) else b""
