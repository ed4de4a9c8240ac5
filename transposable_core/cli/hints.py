"""Say how the options that a refusal or a warning recommends are typed on the command line."""

import re
from collections.abc import Iterable, Mapping

from transposable_core.errors import TransposableError

# Advice names an option as Python takes it, as in `null='empirical'` or `block=`, or speaks of a workflow.
_ADVISED = re.compile(r"\b([a-z_]+)=|\b(workflow)s?\b")


def advice_hint(warnings: Iterable[str]) -> str:
    """A sentence with the flags for the methods and options that warnings name; nothing if they name none."""
    from transposable_core.contracts.method import STAGES, Method
    from transposable_core.registry import registry

    methods = [entry.item for entry in registry().entries if isinstance(entry.item, Method)]
    spelling = {name: f"-o {name}=VALUE" for method in methods for name in method.options}
    spelling |= {name: f"-o {name}=@FILE (a name on each line)" for method in methods for name in method.feature_sets}
    spelling |= {name: f"--{name} NAME" for name in ("workflow", "transform", *STAGES)}
    flags = []
    for text in warnings:
        names = (option or word for option, word in _ADVISED.findall(text))
        flags += [spelling[name] for name in names if name in spelling and f"--{name}" not in text]
    return f"As flags: {', '.join(dict.fromkeys(flags))}." if flags else ""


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
