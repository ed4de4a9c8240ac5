"""Let runs into one folder take turns at changing it."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from transposable_core.cli.common import say, warn

_LOCK = ".transposable-lock"
_SECONDS_BETWEEN_TRIES = 0.05


@contextmanager
def turn_in(folder: Path) -> Iterator[None]:
    """Wait until no other run is changing the folder. The system ends the turn of a run that is killed."""
    path = folder / _LOCK
    has_waited = False
    while (file := _locked(path)) is None:
        if not has_waited:
            say(f"Waiting for another run that is writing to {folder}.", error=True)
        has_waited = True
        time.sleep(_SECONDS_BETWEEN_TRIES)
    try:
        yield
    finally:
        # Elsewhere the name must go while the lock is held. Windows removes only a file that nobody has open.
        if sys.platform == "win32":
            file.close()
        with suppress(OSError):
            path.unlink()
        file.close()


def _locked(path: Path) -> IO[bytes] | None:
    """The open file, once this process alone holds its lock; None while another does."""
    file = path.open("ab")
    try:
        _lock(file)
        # The run before may have removed this file meanwhile, and a third may hold a new one of that name.
        if os.path.samestat(os.fstat(file.fileno()), path.stat()):
            return file
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES, errno.ENOENT):
            warn(f"{path.parent} allows no locks ({error.strerror}), so do not let two runs write there at once.")
            return file
    file.close()
    return None


def _lock(file: IO[bytes]) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
