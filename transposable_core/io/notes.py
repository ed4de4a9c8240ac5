"""Collect what happens while reading, to be recorded with the data."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from anndata import AnnData

from transposable_core.contracts.results import Note
from transposable_core.errors import InputError, TransposableWarning
from transposable_core.storage.record import add_origin

_NOTES: ContextVar[list[Note]] = ContextVar("notes")
_SHOWN_ERROR = 200  # the characters of a library's message that are quoted


class SheetError(InputError):
    """The sample sheet does not fit the data, which a reader may be the first to see."""


@dataclass(frozen=True)
class _NoteWithFacts(Note):
    facts: Mapping[str, Any] = field(default_factory=dict)


def note(text: str, *, warning: bool = False, **facts: Any) -> None:
    """Tell the user of a guess or a repair. Any `facts` go into the record, for the methods paragraph."""
    _NOTES.get([]).append(_NoteWithFacts(text, warning, facts) if facts else Note(text, warning))


@contextmanager
def collecting() -> Iterator[list[Note]]:
    """Yield the list that `note` fills."""
    notes: list[Note] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


def record(adata: AnnData, info: Mapping[str, Any], notes: Sequence[Note]) -> None:
    """Store the notes in the object, and raise those that are warnings."""
    facts = {name: fact for each in notes if isinstance(each, _NoteWithFacts) for name, fact in each.facts.items()}
    distinct = list(dict.fromkeys(Note(each.text, each.warning) for each in notes))
    add_origin(adata, "read", {**info, **facts}, distinct)
    for each in distinct:
        if each.warning:
            warnings.warn(each.text, TransposableWarning, stacklevel=3)


@contextmanager
def about(path: Path, sheet: Path | None = None) -> Iterator[None]:
    """Name the file in every refusal raised inside, or the sheet where that is at fault."""
    try:
        yield
    except InputError as error:
        culprit = sheet if sheet and isinstance(error, SheetError) else path
        message = f"Cannot read {culprit}: {error}"
        raise InputError(message, options=error.options, reader_options=error.reader_options) from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}") from error


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn a library's failure on a damaged file, which may be of any type, into a refusal."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"it is damaged, cut short, or not {kind} ({type(error).__name__}: {str(error)[:_SHOWN_ERROR]}). "
            "Save or download it again."
        ) from error
