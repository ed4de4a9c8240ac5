"""Send a job to workers, whether or not they have its methods installed."""

from __future__ import annotations

import io
import pickle
import sys
from contextlib import ExitStack, suppress
from typing import Any

import cloudpickle

from transposable_core.contracts.method import Method
from transposable_core.errors import InputError, PluginError, TransposableError
from transposable_core.registry import SESSION, registry
from transposable_core.registry.hooks import PROJECT
from transposable_core.study.task import Job, Outcomes


def pack(job: Job) -> bytes:
    """A job as bytes."""
    stream = io.BytesIO()
    try:
        _Pickler(stream).dump(job)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"The study cannot be sent to workers: {error}. Run it in one process, with jobs=1.", options=["jobs"]
        ) from error
    return stream.getvalue()


def run_packed(packed: bytes, replicate: int) -> Outcomes:
    """What a worker runs. A job that it cannot unpack stops the study, for that is no fault of a method."""
    try:
        job = pickle.loads(packed)
    except (ImportError, AttributeError) as error:
        raise PluginError(f"A worker lacks code that the study needs: {error}. Install it on every worker.") from error
    return job.run(replicate)


class _Pickler(cloudpickle.Pickler):
    """Sends a method by its name, with copies of its code for a worker that lacks its package."""

    def reducer_override(self, item: Any) -> Any:
        if not isinstance(item, Method):
            return super().reducer_override(item)
        entry = registry().find(item.kind, item)
        copies = []
        if entry.package == SESSION:
            copies.append(cloudpickle.dumps(item))
        if entry.package != PROJECT:
            # Compiled code cannot be copied, and must be installed.
            with suppress(Exception):
                copies.append(_with_its_source(item))
        return _restore, (item.kind, item.name, entry.package, entry.version, copies)


def _with_its_source(method: Method) -> bytes:
    """The method, with the functions and classes of its own package by value and not by name."""
    name = (getattr(method.function, "func", method.function).__module__).partition(".")[0]
    with ExitStack() as stack:
        if name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        return cloudpickle.dumps(method)


def _restore(kind: str, name: str, package: str, version: str, copies: list[bytes]) -> Any:
    """The worker's own method if it has that very version, or else the first copy that loads."""
    if package != SESSION:
        with suppress(TransposableError):
            if (entry := registry().find(kind, f"{package}:{name}")).version == version:
                return entry.item
    for copy in copies:
        with suppress(ImportError, AttributeError):
            return pickle.loads(copy)
    wanted = "the modules that it imports" if package == SESSION else f"{package} {version}"
    raise PluginError(f"A worker cannot load the {kind} method {name!r}. Install {wanted} on every worker.")
