"""The errors and the warning that the package raises on purpose."""

import re
from collections.abc import Iterable

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class TransposableError(Exception):
    """Base of every deliberate refusal. The command prints its message without a traceback.

    A message names options as Python takes them. The command adds how each is typed as a flag.

    Attributes:
        options: The arguments of `analyze`, or the methods' options, that would help.
        reader_options: The arguments of `read`, or the reader's options, that would help.

    Examples:
        >>> tx.InputError("No permutation changes the contrast. Use fdr='bh'.", options=["fdr"]).options
        ('fdr',)
    """

    def __init__(self, *args: object, options: Iterable[str] = (), reader_options: Iterable[str] = ()) -> None:
        super().__init__(*args)
        self.options = tuple(options)
        self.reader_options = tuple(reader_options)

    def __str__(self) -> str:
        # In a subclass that is also a KeyError, super() would put the message in quotes.
        return printable(Exception.__str__(self))


class InputError(TransposableError, ValueError):
    """The data, a file, the design or an option cannot be used. The message names the cause."""


class PluginError(TransposableError, RuntimeError):
    """A plugin failed or broke its contract. The message names the plugin."""


class TransposableWarning(UserWarning):
    """Something the user should know about a result that was nevertheless computed."""

    def __str__(self) -> str:
        return printable(super().__str__())


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote names for a message, cut short after `most`."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def printable(text: object) -> str:
    """Text with '?' for each control code, so that a user's label cannot steer the terminal."""
    return _CONTROL.sub("?", str(text))


def counted(number: int, noun: str) -> str:
    """A number with its noun: '1 sample', '2,000 samples'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
