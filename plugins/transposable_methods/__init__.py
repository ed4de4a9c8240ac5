"""The built-in methods of transposable, and the numerical routines that are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from transposable_methods.numerics.glasso.solver import graphical_lasso
    from transposable_methods.numerics.matrix_normal import matrix_normal_logpdf, sample_matrix_normal

__all__ = ["graphical_lasso", "matrix_normal_logpdf", "sample_matrix_normal"]

_HOME_OF = {
    "graphical_lasso": "glasso.solver",
    "matrix_normal_logpdf": "matrix_normal",
    "sample_matrix_normal": "matrix_normal",
}


def __getattr__(name: str) -> Any:
    if name in _HOME_OF:
        return getattr(import_module(f"{__name__}.numerics.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
