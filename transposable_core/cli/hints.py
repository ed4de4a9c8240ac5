"""Say how the options that a refusal recommends are typed on the command line."""

from collections.abc import Mapping

from transposable_core.errors import TransposableError


def flag_hint(error: TransposableError, flags: Mapping[str, str]) -> str:
    """A sentence with the flags that would help; nothing if the command has none of them.

    Args:
        error: The refusal, which names options as Python takes them.
        flags: The running command's flags, by the names of their parameters.
    """
    spelt = [_spelling(name, flags, "option") for name in error.options]
    spelt += [_spelling(name, flags, "read_option") for name in error.reader_options]
    found = [flag for flag in spelt if flag]
    return f" As a flag, that is {' or '.join(found)}." if found else ""


def _spelling(name: str, flags: Mapping[str, str], carrier: str) -> str | None:
    """An option's own flag, or else the flag `carrier` that takes any NAME=VALUE."""
    if name in flags:
        return flags[name]
    if carrier in flags:
        return f"{flags[carrier]} {name}=VALUE"
    return None
