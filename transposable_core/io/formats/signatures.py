"""Tell formats apart by their names and first bytes."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


def open_unpacked(path: Path) -> IO[bytes]:
    """Open a file, unpacking it if its first bytes say that it is compressed."""
    with path.open("rb") as file:
        start = file.read(8)
    return next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), open)(path, "rb")


def first_bytes(path: Path) -> bytes:
    """The start of a file, unpacked; nothing for a folder or a file that cannot be read."""
    try:
        with open_unpacked(path) as file:
            return file.read(4096)
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        return b""


def first_text(path: Path) -> str:
    """The ASCII characters at the start of a file, which are the same in any encoding."""
    return first_bytes(path).replace(b"\0", b"").decode("ascii", "ignore").lstrip()


def has_suffix(path: Path, *suffixes: str) -> bool:
    """Whether the name ends in one of these, in any case, and gzipped or not."""
    return path.name.lower().removesuffix(".gz").endswith(suffixes)


def is_zarr(path: Path) -> bool:
    """Whether a path is a zarr store."""
    return (path / ".zgroup").is_file() or (path / "zarr.json").is_file()
