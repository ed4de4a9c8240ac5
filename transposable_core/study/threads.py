"""Hold BLAS to one thread, since more change the rounding, and a study's numbers depend on its seed alone."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module

_lock = threading.Lock()
_limit = ExitStack()
_holders: list[int] = []


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS inside this block. Dask's threads share one limit, so the last of them to leave lifts it."""
    with _lock:
        if not _holders:
            # SciPy has a BLAS of its own, and only a loaded one can be limited.
            import_module("scipy.linalg")
            _limit.enter_context(import_module("threadpoolctl").threadpool_limits(1))
        _holders.append(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            _holders.remove(threading.get_ident())
            if not _holders:
                _limit.close()
