"""The built-in methods of transposable, and what else is public: a transformer, numerical routines and a call to R."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from transposable_methods.numerics.glasso.solver import graphical_lasso
    from transposable_methods.numerics.matrix_normal import matrix_normal_logpdf, sample_matrix_normal
    from transposable_methods.numerics.moderation import squeeze_variances
    from transposable_methods.prediction import BatchRemover
    from transposable_methods.r.session import run_r

__all__ = [
    "BatchRemover",
    "graphical_lasso",
    "matrix_normal_logpdf",
    "run_r",
    "sample_matrix_normal",
    "squeeze_variances",
]

_HOME_OF = {
    "BatchRemover": "prediction",
    "graphical_lasso": "numerics.glasso.solver",
    "matrix_normal_logpdf": "numerics.matrix_normal",
    "run_r": "r.session",
    "sample_matrix_normal": "numerics.matrix_normal",
    "squeeze_variances": "numerics.moderation",
}


def __getattr__(name: str) -> Any:
    if name in _HOME_OF:
        return getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
