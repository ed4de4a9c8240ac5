"""Tell formats apart by their names and first bytes."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}

_START_BYTES = 4096


def open_unpacked(path: Path) -> IO[bytes]:
    """Open a file, unpacking it if its first bytes say that it is compressed."""
    with path.open("rb") as file:
        start = file.read(max(map(len, _OPENERS)))
    return next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), open)(path, "rb")


def first_bytes(path: Path, size: int = _START_BYTES) -> bytes:
    """The start of a file, unpacked; nothing for a folder or a file that cannot be read."""
    try:
        with open_unpacked(path) as file:
            return file.read(size)
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        return b""


def first_ascii(path: Path, size: int = _START_BYTES) -> bytes:
    """The ASCII characters among `first_bytes`. Without the zero bytes, they are the same in every encoding."""
    return first_bytes(path, size).replace(b"\0", b"").decode("ascii", "ignore").encode()


def has_suffix(path: Path, *suffixes: str) -> bool:
    """Whether the name ends in one of these, in any case, and gzipped or not."""
    return path.name.lower().removesuffix(".gz").endswith(suffixes)


def is_zarr(path: Path) -> bool:
    """Whether a path is a zarr store."""
    return (path / ".zgroup").is_file() or (path / "zarr.json").is_file()


def is_geo(path: Path) -> bool:
    """Whether a file is a GEO series matrix, or a GDS file."""
    start = first_ascii(path).lstrip().lstrip(b'"')
    return start.startswith((b"!Series_", b"!Sample_", b"!series_matrix")) or is_gds(start)


def is_gds(text: bytes) -> bool:
    """Whether a text opens as that of a curated GEO DataSet does."""
    return re.match(rb'\s*"?(\^DATABASE[^^]*)?\^DATASET', text[:_START_BYTES]) is not None


def is_gct(path: Path) -> bool:
    """Whether a file is a GCT."""
    return re.match(rb'\s*"?#1\.[23]"?\s', first_ascii(path)) is not None


def is_r(path: Path) -> bool:
    """Whether a file was saved by R."""
    return has_suffix(path, ".rds", ".rda", ".rdata") or first_bytes(path).startswith((b"RDX2\n", b"RDX3\n", b"X\n\0"))


def is_hdf5(path: Path) -> bool:
    """Whether a file is in HDF5."""
    return first_bytes(path).startswith(b"\x89HDF")


def matrix_files(folder: Path) -> list[Path]:
    """The Matrix Market files in a folder."""
    return sorted(path for path in folder.iterdir() if has_suffix(path, ".mtx") and not path.name.startswith("."))


def is_10x(path: Path) -> bool:
    """Whether a path is a 10x folder, or the matrix in one."""
    return bool(matrix_files(path)) if path.is_dir() else has_suffix(path, ".mtx")
