"""Short digests of files, data and code, which change whenever those do."""

from __future__ import annotations

import hashlib
import inspect
import os
import pickle
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from transposable_core.contracts.method import Method
from transposable_core.experiment import TransposableExperiment
from transposable_core.io.text.signatures import has_suffix
from transposable_core.storage.record import Described, to_json
from transposable_core.storage.values import dense_values, user_layers

SETTINGS_FILE = "settings.json"
"""The file that marks a folder as a study's."""
_DIGEST_LENGTH = 16
_ARRAYS = np.ndarray | np.generic | pd.DataFrame | pd.Series | AnnData | TransposableExperiment
_DATA = int | float | str | Path | tuple | list | dict | set | frozenset | partial | _ARRAYS
_10X_NAMES = re.compile(r"(features|genes|barcodes)\.(tsv|txt)(\.gz)?$")


def with_file_digests(value: Any) -> Any:
    """An option with a digest beside each path in it, be that a file or a folder such as a zarr store."""
    if isinstance(value, Mapping):
        return {name: with_file_digests(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [with_file_digests(item) for item in value]
    if isinstance(value, str | os.PathLike) and value != "":
        with suppress(OSError, ValueError, RuntimeError):
            return {"file": str(value), "sha256": _path_digest(Path(value).expanduser())}
    return value


def _path_digest(path: Path) -> str:
    if not path.is_dir():
        with path.open("rb") as file:
            own = hashlib.file_digest(file, "sha256").hexdigest()[:_DIGEST_LENGTH]
        if not has_suffix(path, ".mtx"):
            return own
        # A 10x matrix is read with the names beside it.
        beside = [each for each in sorted(path.parent.iterdir()) if _10X_NAMES.search(each.name)]
        return digest(repr([own, *map(_path_digest, beside)]).encode())
    # A study's own folder may lie inside the data's, and grows as the study runs.
    inside = [each for each in sorted(path.iterdir()) if each.exists() and not (each / SETTINGS_FILE).exists()]
    return digest(repr([(each.name, _path_digest(each)) for each in inside]).encode())


def as_plain(value: Any) -> Any:
    """A value as JSON data, with a digest in place of each array, table, function or other object."""
    if isinstance(value, TransposableExperiment):
        value = value.adata
    if isinstance(value, AnnData):
        matrices = [value.X, *(value.layers[name] for name in user_layers(value))]
        values = [each if each is None or sparse.issparse(each) else dense_values(each) for each in matrices]
        return digest(repr(as_plain([values, value.obs, value.var])).encode())
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        names = repr(list(getattr(value, "columns", ()))).encode()
        return digest(names + pd.util.hash_pandas_object(value).to_numpy().tobytes())
    if sparse.issparse(value):
        matrix = sparse.csr_array(value)
        return as_plain([matrix.data, matrix.indices, matrix.indptr])
    if isinstance(value, np.ndarray):
        content = repr(value.tolist()).encode() if value.dtype == object else value.tobytes()
        return digest(f"{value.shape}{value.dtype}".encode() + content)
    if isinstance(value, Mapping):
        return {str(name): as_plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    if isinstance(value, Method | partial) or inspect.isfunction(value):
        return code_digest(value)
    described = to_json(value)
    if isinstance(described, Described):
        import joblib

        # A repr may hold an address, or leave the state out.
        with suppress(pickle.PicklingError, TypeError, AttributeError):
            return f"{type(value).__name__} {joblib.hash(value)[:_DIGEST_LENGTH]}"
    return described


def code_digest(function: Any) -> str:
    """A digest of a function's text and of the values that it was built from, so that an edit to either shows."""
    return digest(repr(_built_from(function, frozenset(), frozenset())).encode())


def _built_from(value: Any, seen: frozenset[int], modules: frozenset[str]) -> Any:
    """Code with the values and the code that it refers to; or a description of any other value.

    Args:
        seen: What is being described already.
        modules: Those of the functions that led here. Their classes count as code.
    """
    value = value.function if isinstance(value, Method) else value
    if id(value) in seen:
        return "seen"
    if (parts := _parts(value, modules)) is not None:
        modules |= {value.__module__} if inspect.isfunction(value) else set()
        return [_built_from(part, seen | {id(value)}, modules) for part in parts]
    try:
        plain = as_plain(value)
    except TypeError:
        return type(value).__name__
    # What is only described, such as a lock or an open file, may show its address.
    return type(value).__name__ if isinstance(plain, Described) else plain


def _parts(value: Any, modules: frozenset[str]) -> list[Any] | None:
    """What a container or some code is made of; None for any other value."""
    if isinstance(value, Mapping):
        return [part for pair in value.items() for part in pair]
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.isfunction(value):
        defaults = [value.__defaults__, value.__kwdefaults__]
        return [_text_of(value), *defaults, *_captured(value), *_globals_read(value).items()]
    if isinstance(value, property | cached_property):
        return [value.fget if isinstance(value, property) else value.func]
    if inspect.isclass(value):
        return [value.__name__, *(_members(value) if value.__module__ in modules else ())]
    if inspect.isroutine(value) or (callable(value) and hasattr(value, "__wrapped__")):  # It may be cached or compiled.
        return [getattr(value, "__wrapped__", None) or getattr(value, "__name__", None)]
    if type(value).__module__ in modules:
        return [type(value), {name: getattr(value, name, None) for name in _attribute_names(value)}]
    call = type(value).__call__ if callable(value) else None
    return [call, getattr(value, "__dict__", None)] if inspect.isfunction(call) else None


def _members(cls: type) -> list[Any]:
    """A class's bases, methods and constants. What Python itself keeps there has a name in underscores."""
    own = [(name, each) for name, each in vars(cls).items() if inspect.isfunction(each) or not name.endswith("_")]
    return [*cls.__bases__, *own]


def _attribute_names(value: Any) -> list[str]:
    return [*getattr(value, "__dict__", ()), *getattr(value, "__slots__", ())]


def _text_of(function: FunctionType) -> str:
    text = ""
    with suppress(OSError, TypeError):
        text = inspect.getsource(function)
    # For code with no file, the text may be absent or another string's, so its bytecode counts too.
    if not Path(function.__code__.co_filename).is_file():
        for code in _codes_in(function.__code__):
            constants = [value for value in code.co_consts if isinstance(value, int | float | str)]
            text += repr([code.co_code, constants, code.co_names])
    return text


def _captured(function: FunctionType) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # It has no value yet.
            values.append(cell.cell_contents)
    return values


def _globals_read(function: FunctionType) -> dict[str, Any]:
    """The data among them, and its own module's code. Imported code is left to its package's version."""
    names = {name for code in _codes_in(function.__code__) for name in code.co_names} & set(function.__globals__)
    found = {}
    for name in sorted(names):
        value = function.__globals__[name]
        module = getattr(value.function if isinstance(value, Method) else value, "__module__", None)
        if isinstance(value, _DATA) or module == function.__module__:
            found[name] = value
        elif not (callable(value) or inspect.ismodule(value)):
            # A library's object, such as a frozen distribution, may hold more that differs from run to run.
            public = [each for each in _attribute_names(value) if not each.startswith("_")]
            found[name] = {each: own for each in public if isinstance(own := getattr(value, each, None), _DATA)}
    return found


def _codes_in(code: CodeType) -> list[CodeType]:
    return [code, *(inner for each in code.co_consts if isinstance(each, CodeType) for inner in _codes_in(each))]


def digest(content: bytes) -> str:
    """A short digest, in letters and digits."""
    return hashlib.sha256(content).hexdigest()[:_DIGEST_LENGTH]
