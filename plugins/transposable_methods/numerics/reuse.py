"""The runner's `once`, which keeps work from one contrast for the next, and stand-ins for a direct call."""

from collections.abc import Callable
from typing import Any, TypeAlias

Once: TypeAlias = Callable[..., Any]
"""`once(function, *arguments)` gives `function(*arguments)`. The result may be shared, and must not be changed."""


def every_time(function: Callable[..., Any], *arguments: Any) -> Any:
    """A `Once` that keeps nothing."""
    return function(*arguments)


def no_progress(label: str, done: int, total: int) -> None:
    """A `Progress` that shows nothing."""
