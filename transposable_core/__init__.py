"""Find the features that differ between groups when both features and samples are correlated.

Names load on first use, so that the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from transposable_core import datasets, plot, study, testing
    from transposable_core.contracts.arrays import Array, row_chunks
    from transposable_core.contracts.design import Design, LinearFit, RandomTerm
    from transposable_core.contracts.matrices import Blocks, CovarianceMatrix, Dense, LowRank, SparsePrecision
    from transposable_core.contracts.method import Method, Progress, Workflow, method
    from transposable_core.contracts.numerics import base_of_logged_counts, eta, redundancy, spread_of_features
    from transposable_core.contracts.results import (
        Adjusted,
        Covariance,
        Findings,
        Note,
        PValues,
        ScaleGuess,
        SetStatistics,
        Simulation,
        Sphered,
        Statistics,
        Transformed,
    )
    from transposable_core.contracts.scale import RecordedScale
    from transposable_core.errors import InputError, PluginError, TransposableError, TransposableWarning
    from transposable_core.experiment import TransposableExperiment
    from transposable_core.reading import read
    from transposable_core.registry import get_method, methods, register
    from transposable_core.registry.hooks import hookimpl
    from transposable_core.study import compare

__version__ = "0.1.0"

_HOMES = {
    "contracts.arrays": "Array row_chunks",
    "contracts.design": "Design LinearFit RandomTerm",
    "contracts.matrices": "Blocks CovarianceMatrix Dense LowRank SparsePrecision",
    "contracts.method": "Method Progress Workflow method",
    "contracts.numerics": "base_of_logged_counts eta redundancy spread_of_features",
    "contracts.results": "Adjusted Covariance Findings Note PValues ScaleGuess SetStatistics Simulation Sphered "
    "Statistics Transformed",
    "contracts.scale": "RecordedScale",
    "errors": "InputError PluginError TransposableError TransposableWarning",
    "experiment": "TransposableExperiment",
    "registry.hooks": "hookimpl",
    "reading": "read",
    "registry": "get_method methods register",
    "study": "compare",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
_MODULES = ("datasets", "plot", "study", "testing")

__all__ = [
    "Adjusted", "Array", "Blocks", "Covariance", "CovarianceMatrix", "Dense", "Design", "Findings", "InputError",
    "LinearFit", "LowRank", "Method", "Note", "PValues", "PluginError", "Progress", "RandomTerm", "RecordedScale",
    "ScaleGuess", "SetStatistics", "Simulation", "SparsePrecision", "Sphered", "Statistics", "Transformed",
    "TransposableError", "TransposableExperiment", "TransposableWarning", "Workflow", "base_of_logged_counts",
    "compare", "datasets", "eta", "get_method", "hookimpl", "method", "methods", "plot", "read", "redundancy",
    "register", "row_chunks", "spread_of_features", "study", "testing",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOME_OF:
        return getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
