"""Spread independent jobs over threads, without oversubscribing BLAS and without outliving Ctrl-C."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

_In = TypeVar("_In")
_Out = TypeVar("_Out")
_worker = threading.local()


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own, which must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def checkpoint() -> None:
    """Long jobs call this often. It ends a worker whose caller was interrupted or has failed."""
    if hasattr(_worker, "stop") and _worker.stop.is_set():
        raise CancelledError


def thread_map(function: Callable[[_In], _Out], jobs: Sequence[_In]) -> list[_Out]:
    """Map over as many threads as BLAS may use, so that one limit governs both. Nested calls run in turn."""
    if len(jobs) < 2 or hasattr(_worker, "stop"):
        return [function(job) for job in jobs]
    threads = min(len(jobs), min((library["num_threads"] for library in _blas().info()), default=1))
    if threads < 2:
        return [function(job) for job in jobs]
    stop = threading.Event()
    with (
        _blas().limit(limits=1),
        ThreadPoolExecutor(threads, initializer=lambda: setattr(_worker, "stop", stop)) as pool,
    ):
        try:
            futures = [pool.submit(function, job) for job in jobs]
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
            return [future.result() for future in futures]
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
