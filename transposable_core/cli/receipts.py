"""A comment at the end of each report that lists a run's files, with their digests.

By it, a later run into the same folder tells those files from the user's own and from edited ones.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

_OPENING = b"\n<!-- transposable wrote "
_CLOSING = b" -->\n"


def is_report(name: str) -> bool:
    """Whether a file of this name carries a receipt."""
    return Path(name).match("report*.html") or Path(name).match("overview*.html")


def digest(path: Path) -> str:
    """The SHA-256 of a file; for a report, of all but its receipt."""
    if is_report(path.name):
        return hashlib.sha256(_split(path)[0]).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def attach(report: Path, digests: Mapping[str, str]) -> None:
    """Add the receipt for the files with these names and digests."""
    text = json.dumps(digests).replace("-", r"\u002d")  # two hyphens could end the comment
    with report.open("ab") as file:
        file.write(_OPENING + text.encode() + _CLOSING)


def read(report: Path) -> list[tuple[str, str]]:
    """The names and digests in a report's receipt; none for any other file."""
    try:
        return [(name, str(value)) for name, value in json.loads(_split(report)[1]).items()]
    except (OSError, ValueError, AttributeError):
        return []


def _split(report: Path) -> tuple[bytes, bytes]:
    """The page and its receipt, which is empty if there is none."""
    content = report.read_bytes()
    page, opening, receipt = content.rpartition(_OPENING)
    if opening and receipt.endswith(_CLOSING):
        return page, receipt.removesuffix(_CLOSING)
    return content, b""
