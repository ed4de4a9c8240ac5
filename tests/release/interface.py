"""Describe the public interface as JSON data. As a script, it writes the file that pins a release.

python tests/release/interface.py tests/release/stored/interface_<commit>.json
"""

import inspect
import json
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path

import typer

import transposable_core as tx
import transposable_methods
from transposable_core.cli import app

OPERATORS = ("__call__", "__getitem__", "_repr_html_")
REQUIRED = "<required>"


def parameters(function):
    """Each parameter's name, kind and default, in order."""
    return [
        [each.name, each.kind.name, REQUIRED if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def members(name, cls):
    found = {name: None if issubclass(cls, Exception) else parameters(cls)}
    for base in cls.__mro__[1:]:
        if base.__name__ in tx.__all__ or base.__module__ == "builtins":
            found[f"{name} is a {base.__name__}"] = None
    for field in fields(cls) if is_dataclass(cls) else ():
        found[f"{name}.{field.name}"] = None
    for attribute, value in inspect.getmembers(cls):
        if attribute in OPERATORS or not (attribute.startswith("_") or hasattr(Exception, attribute)):
            is_function = inspect.isfunction(value) or inspect.ismethod(value)
            found.setdefault(f"{name}.{attribute}", parameters(value) if is_function else None)
    return found


def names(module):
    """Every public name under a module, with its parameters if it can be called."""
    found = {}
    for attribute in module.__all__:
        name, value = f"{module.__name__}.{attribute}", getattr(module, attribute)
        if inspect.ismodule(value):
            found |= names(value)
        elif inspect.isclass(value) and value.__module__.startswith("transposable"):
            found |= members(name, value)
        else:
            found[name] = parameters(value) if inspect.isfunction(value) else None
    return found


def methods():
    """The options of each built-in method, with their defaults. A workflow also has its stages."""
    found = {}
    for row in tx.methods().query("package == 'transposable'").itertuples():
        method = tx.get_method(row.kind, f"transposable:{row.name}")
        options = {
            name: REQUIRED if value is inspect.Parameter.empty else repr(value)
            for name, value in method.options.items()
        }
        if row.kind == "workflow":
            options |= {stage: getattr(method, stage) for stage in ("covariance", "sphering", "test", "null", "fdr")}
        found[f"{row.kind} {row.name}"] = options
    return found


def flags():
    """Each flag and argument of each command, and whether it must be given."""
    root = typer.main.get_command(app)
    found = {}
    for name, command in {"": root, **root.commands}.items():
        for parameter in command.params:
            default = None if parameter.required else str(getattr(parameter.default, "value", parameter.default))
            for flag in (*parameter.opts, *parameter.secondary_opts):
                found[f"{name} {flag}".strip()] = {"required": parameter.required, "default": default}
    return found


def describe():
    return {"names": names(tx) | names(transposable_methods), "methods": methods(), "flags": flags()}


if __name__ == "__main__":
    lines = [
        f"{json.dumps(title)}: {{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in part.items()) + "\n}"
        for title, part in describe().items()
    ]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
