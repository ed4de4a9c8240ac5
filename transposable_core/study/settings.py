"""Describe a study exactly enough to tell whether it is the one that a folder holds."""

from __future__ import annotations

import hashlib
import inspect
import os
import pickle
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from transposable_core.contracts.method import Method
from transposable_core.experiment import TransposableExperiment
from transposable_core.io.text.signatures import has_suffix
from transposable_core.runner.call import Step
from transposable_core.runner.plan import Plan
from transposable_core.storage.record import Described, to_json
from transposable_core.storage.values import dense_values, user_layers

_10X_NAMES = re.compile(r"(features|genes|barcodes)\.(tsv|txt)(\.gz)?$")


def describe(step: Step) -> dict[str, Any]:
    """A method's name, version, code and options, as JSON data. Data appears as digests."""
    options = {**step.method.options, **step.options}
    if step.method.kind == "scenario":  # its files are inputs, while a stage's may be a log or a cache
        options = {name: _with_content(value) for name, value in options.items()}
    return {
        "method": step.method.name,
        "package": step.package,
        "version": step.version,
        "code": _code(step.method.function),
        "options": _plain(options),
    }


def describe_plan(plan: Plan) -> dict[str, Any]:
    """The same for each step of a workflow, and for its transform unless that is wholly the scenario's."""
    described: dict[str, Any] = {stage: describe(step) for stage, step in plan.steps.items()}
    if plan.transform.method is not None:
        described["transform"] = describe(plan.transform.step(plan.transform.method))
    elif plan.transform.options:
        described["transform"] = {"options": _plain(plan.transform.options)}
    return described


def first_difference(old: Any, new: Any, where: str = "") -> str | None:
    """In words, the first setting that differs."""
    if old == new:
        return None
    if isinstance(old, dict) and isinstance(new, dict):
        if set(old) == set(new):
            return next(filter(None, (first_difference(old[key], new[key], f"{where} {key}") for key in new)))
        old, new = list(old), list(new)
    return f"{where.strip() or 'the record'} was {old!r}, and is now {new!r}"


def _with_content(value: Any) -> Any:
    """An option with a digest beside each path in it, be that a file or a folder such as a zarr store."""
    if isinstance(value, Mapping):
        return {name: _with_content(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_content(item) for item in value]
    if isinstance(value, str | os.PathLike) and value != "":
        with suppress(OSError, ValueError, RuntimeError):
            return {"file": str(value), "sha256": _path_digest(Path(value).expanduser())}
    return value


def _path_digest(path: Path) -> str:
    if not path.is_dir():
        with path.open("rb") as file:
            own = hashlib.file_digest(file, "sha256").hexdigest()[:16]
        if not has_suffix(path, ".mtx"):
            return own
        # A 10x matrix is read with the names beside it.
        beside = [each for each in sorted(path.parent.iterdir()) if _10X_NAMES.search(each.name)]
        return _digest(repr([own, *map(_path_digest, beside)]).encode())
    # A study's own folder may lie inside the data's, and grows as the study runs.
    inside = [each for each in sorted(path.iterdir()) if each.exists() and not (each / "settings.json").exists()]
    return _digest(repr([(each.name, _path_digest(each)) for each in inside]).encode())


def _plain(value: Any) -> Any:
    if isinstance(value, TransposableExperiment):
        value = value.adata
    if isinstance(value, AnnData):
        matrices = [value.X, *(value.layers[name] for name in user_layers(value))]
        values = [m if m is None or sparse.issparse(m) else dense_values(m) for m in matrices]
        return _digest(repr(_plain([values, value.obs, value.var])).encode())
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        names = repr(list(getattr(value, "columns", ()))).encode()
        return _digest(names + pd.util.hash_pandas_object(value).to_numpy().tobytes())
    if sparse.issparse(value):
        matrix = sparse.csr_array(value)
        return _plain([matrix.data, matrix.indices, matrix.indptr])
    if isinstance(value, np.ndarray):
        content = repr(value.tolist()).encode() if value.dtype == object else value.tobytes()
        return _digest(f"{value.shape}{value.dtype}".encode() + content)
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Method) or inspect.isfunction(value):
        return _code(getattr(value, "function", value))
    described = to_json(value)
    if isinstance(described, Described):
        import joblib

        # A repr may hold an address, or leave the state out.
        with suppress(pickle.PicklingError, TypeError):
            return f"{type(value).__name__} {joblib.hash(value)[:16]}"
    return described


def _code(function: Any) -> str:
    """A digest of a function's own text, so that a method edited in a notebook counts as another."""
    function = getattr(function, "func", function)
    text = type(function).__name__
    with suppress(OSError, TypeError):
        text = inspect.getsource(function)
    # For code with no file, the text may be absent or another string's, so its bytecode counts too.
    if (code := getattr(function, "__code__", None)) is not None and not Path(code.co_filename).is_file():
        constants = [value for value in code.co_consts if isinstance(value, int | float | str)]
        text += repr([code.co_code, constants, code.co_names])
    return _digest(text.encode())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
