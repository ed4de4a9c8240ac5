"""The runner's `once`, which keeps work from one contrast for the next, and what stands in for it elsewhere."""

from collections.abc import Callable
from typing import Any, TypeAlias

Once: TypeAlias = Callable[..., Any]
"""`once(function, *arguments)` gives `function(*arguments)`. The result may be shared, and must not be changed."""


def every_time(function: Callable[..., Any], *arguments: Any) -> Any:
    """A `Once` that keeps nothing."""
    return function(*arguments)
