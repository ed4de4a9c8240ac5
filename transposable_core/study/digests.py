"""Short digests of files, data and code, which change whenever those do."""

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
from transposable_core.storage.record import Described, to_json
from transposable_core.storage.values import dense_values, user_layers

SETTINGS_FILE = "settings.json"
"""The file that marks a folder as a study's."""
_DIGEST_LENGTH = 16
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
        return _digest(repr([own, *map(_path_digest, beside)]).encode())
    # A study's own folder may lie inside the data's, and grows as the study runs.
    inside = [each for each in sorted(path.iterdir()) if each.exists() and not (each / SETTINGS_FILE).exists()]
    return _digest(repr([(each.name, _path_digest(each)) for each in inside]).encode())


def as_plain(value: Any) -> Any:
    """A value as JSON data, with a digest in place of each array, table, function or other object."""
    if isinstance(value, TransposableExperiment):
        value = value.adata
    if isinstance(value, AnnData):
        matrices = [value.X, *(value.layers[name] for name in user_layers(value))]
        values = [each if each is None or sparse.issparse(each) else dense_values(each) for each in matrices]
        return _digest(repr(as_plain([values, value.obs, value.var])).encode())
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        names = repr(list(getattr(value, "columns", ()))).encode()
        return _digest(names + pd.util.hash_pandas_object(value).to_numpy().tobytes())
    if sparse.issparse(value):
        matrix = sparse.csr_array(value)
        return as_plain([matrix.data, matrix.indices, matrix.indptr])
    if isinstance(value, np.ndarray):
        content = repr(value.tolist()).encode() if value.dtype == object else value.tobytes()
        return _digest(f"{value.shape}{value.dtype}".encode() + content)
    if isinstance(value, Mapping):
        return {str(name): as_plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    if isinstance(value, Method) or inspect.isfunction(value):
        return code_digest(getattr(value, "function", value))
    described = to_json(value)
    if isinstance(described, Described):
        import joblib

        # A repr may hold an address, or leave the state out.
        with suppress(pickle.PicklingError, TypeError):
            return f"{type(value).__name__} {joblib.hash(value)[:_DIGEST_LENGTH]}"
    return described


def code_digest(function: Any) -> str:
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
    return hashlib.sha256(content).hexdigest()[:_DIGEST_LENGTH]
