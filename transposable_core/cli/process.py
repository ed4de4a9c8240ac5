"""Start and end the command's own process with little work. A program that calls the command is left as it is."""

import gc
import os
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import LazyLoader, find_spec, module_from_spec

# If these are installed, anndata imports them in order to recognise their arrays: some 300 modules.
_OPTIONAL_FOR_ANNDATA = ("dask", "xarray")
# SciPy asks NumPy for everything that it has, and would so import its Fortran compiler and its test tools.
_UNUSED_OF_NUMPY = ("numpy.f2py", "numpy.testing")


class OwnProcess:
    """A process that runs one command and then ends. Use it as a context around the command."""

    def __enter__(self) -> "OwnProcess":
        # A scheduler's request to stop would otherwise end the process before it clears its drafts away.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(exit_status(number)))
        # OpenBLAS's idle threads would spin long after each product, and slow Python down. This is 2²⁰ cycles.
        os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
        return self

    def __exit__(self, *_: object) -> None:
        # This spares the interpreter its last searches for garbage, in memory that the system is about to take back.
        gc.freeze()

    def import_libraries(self) -> None:
        """Import what every analysis needs."""
        with _collector_paused():
            # The built-in readers give no Dask or xarray arrays, but a plugin's reader might.
            unused = () if _has_other_plugins() else _OPTIONAL_FOR_ANNDATA
            with _hidden(unused):
                import_module("numpy")
                for name in _UNUSED_OF_NUMPY:
                    _import_when_used(name)
                import_module("anndata")
            import_module("transposable_core.experiment")


def exit_status(signal_number: int) -> int:
    """The status by which shells tell that a signal ended a process."""
    return 128 + signal_number


def _import_when_used(name: str) -> None:
    """Put a module in its place, and run it only when something is asked of it."""
    if name in sys.modules or (spec := find_spec(name)) is None or spec.loader is None:
        return
    spec.loader = LazyLoader(spec.loader)
    module = sys.modules[name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    package, _, attribute = name.rpartition(".")
    setattr(sys.modules[package], attribute, module)


def _has_other_plugins() -> bool:
    from importlib.metadata import entry_points

    from transposable_core.registry.hooks import PROJECT

    return any(point.dist is None or point.dist.name != PROJECT for point in entry_points(group=PROJECT))


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Search for no garbage meanwhile, and never among what was made. Modules last as long as the process."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def _hidden(packages: Iterable[str]) -> Iterator[None]:
    """Make packages that are not yet imported look absent. They can be imported afterwards."""
    absent = [name for name in packages if name not in sys.modules]
    sys.modules.update(dict.fromkeys(absent))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in absent:
            del sys.modules[name]
