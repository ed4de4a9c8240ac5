"""What the subcommands share. Nothing heavy is imported here, so that `--help` is quick."""

import ast
import errno
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from transposable_core.errors import InputError, printable

# How many names a printed list gives before it counts the rest.
MOST_LISTED = 20

_WORDS = {"true": True, "false": False, "none": None}
_NAMES = ("sphering", "transform")  # each has a choice called "none", which is not None


def say(text: object = "", *, error: bool = False) -> None:
    """Print text as text: no markup, no control codes, and no failure on a narrow encoding."""
    stream = sys.stderr if error else sys.stdout
    if stream is None:  # The command was started with it closed.
        return
    encoding = stream.encoding or "utf-8"
    try:
        print(printable(text).encode(encoding, "replace").decode(encoding), file=stream, flush=True)
    except OSError as failure:
        # Windows reports a closed pipe as an invalid argument.
        if failure.errno not in (errno.EPIPE, errno.EINVAL):
            raise
        # The files are still wanted after `| head`. The stream now leads nowhere, also for the flush at exit.
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def warn(text: object) -> None:
    """Print a warning on standard error."""
    say(f"Warning: {text}", error=True)


def parse_options(pairs: Iterable[str] | None) -> dict[str, Any]:
    """Read `NAME=VALUE` flags. `stage.option` becomes `stage__option`; a value is a literal, or else text."""
    options = {}
    for pair in pairs or ():
        name, equals, text = pair.partition("=")
        if not equals or not name.strip():
            raise InputError(f"An option must be NAME=VALUE, such as penalty=0.3, not {pair!r}.")
        name = name.strip().replace("-", "_").replace(".", "__")
        if name in options:
            warn(f"the option {name} is given more than once, so only the last value is used.")
        options[name] = text.strip() if name.rpartition("__")[2] in _NAMES else _literal(text.strip())
    return options


def _literal(text: str) -> Any:
    """The Python value that a text spells, or else the text."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        return text
