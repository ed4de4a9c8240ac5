"""Progress bars, which appear only on a terminal or in a notebook, and only once work proves long."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from transposable_core.contracts.method import Progress

_DELAY_SECONDS = 0.5
_quiet = ContextVar("quiet", default=False)


@contextmanager
def quiet() -> Iterator[None]:
    """Draw no bars inside this block, as in the workers of a study that has its own."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Yield a `progress(label, done, total)` callback that draws on standard error."""
    started = time.monotonic()
    bar: Any = None
    with ExitStack() as stack:

        def report(label: str, done: int, total: int) -> None:
            nonlocal bar
            if _quiet.get() or time.monotonic() - started < _DELAY_SECONDS:
                return
            if bar is None:
                bar = stack.enter_context(_new_bar())
                bar.add_task(label)
            bar.update(bar.task_ids[0], description=label, completed=done, total=total)

        yield report


def _new_bar() -> Any:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not (console.is_terminal or console.is_jupyter),
    )
