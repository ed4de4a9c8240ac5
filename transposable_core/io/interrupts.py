"""Put off Ctrl-C, and a scheduler's request to stop, until a moment at which no file is half changed."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def interrupts_held() -> Iterator[Callable[[], None]]:
    """Hold interrupts until the end. Yields a function that lets them through earlier, where that is safe."""
    held: list[tuple[int, Any]] = []
    handlers: dict[int, Any] = {}

    def let_through() -> None:
        while held:
            number, frame = held.pop(0)
            handlers[number](number, frame)

    # Python runs signal handlers in the main thread alone, so no other thread needs protection.
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if callable(signal.getsignal(number)):
                handlers[number] = signal.signal(number, lambda number, frame: held.append((number, frame)))
    try:
        yield let_through
    finally:
        for caught, handler in handlers.items():
            signal.signal(caught, handler)
        let_through()
