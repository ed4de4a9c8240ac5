"""The errors and the warning that the package raises on purpose."""

from collections.abc import Iterable


class TransposableError(Exception):
    """Base of every deliberate refusal. The command prints its message without a traceback."""


class InputError(TransposableError, ValueError):
    """The data, a file, the design or an option cannot be used. The message names the cause."""


class PluginError(TransposableError, RuntimeError):
    """A plugin failed or broke its contract. The message names the plugin."""


class TransposableWarning(UserWarning):
    """Something the user should know about a result that was nevertheless computed."""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote names for a message, cut short after `most`."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def counted(number: int, noun: str) -> str:
    """A number with its noun: '1 sample', '2,000 samples'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
