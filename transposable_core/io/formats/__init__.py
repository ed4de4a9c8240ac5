"""The built-in readers, registered through the same hook as any plugin's."""

from transposable_core.contracts.method import Method
from transposable_core.hooks import hookimpl


@hookimpl
def transposable_methods() -> list[Method]:
    """Every built-in reader."""
    return []
