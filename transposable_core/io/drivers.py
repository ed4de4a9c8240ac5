"""Open a new HDF5 file or zarr store so that a full disk or Ctrl-C ends the writing cleanly."""

import io
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import zarr
from zarr.storage import LocalStore

from transposable_core.io.interrupts import interrupts_held

_LARGEST_METADATA = 1 << 20  # in bytes; a larger write holds values, which HDF5 does not read back
_MOST_HELD = 1 << 28  # the bytes that are held in memory after a failure
_POLL_SECONDS = 0.001


class _PatientFile(io.FileIO):
    """A file that notes its first failure and carries on, so that HDF5 never sees one.

    After a failed write HDF5 cannot close its file, and crashes the process when it tries again.
    From the failure on, the small writes that HDF5 may read back are held in memory.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: OSError | None = None
        self._held: list[tuple[int, bytes]] = []
        self._n_held = 0

    def write(self, data: Any) -> int:
        content = memoryview(data).cast("B")
        start = self.tell()
        done = 0
        while self.failure is None and done < len(content):
            try:
                done += super().write(content[done:])
            except OSError as error:
                self.failure = error.with_traceback(None)  # its frames would outlive HDF5's buffer
        if self.failure is not None:
            if len(content) <= _LARGEST_METADATA and self._n_held < _MOST_HELD:
                self._held.append((start, bytes(content)))
                self._n_held += len(content)
            self.seek(start + len(content))
        return len(content)

    def readinto(self, buffer: Any) -> int:
        content = memoryview(buffer).cast("B")
        start = self.tell()
        n_read = super().readinto(content) or 0
        content[n_read:] = bytes(len(content) - n_read)
        for position, held in self._held:
            first = max(start, position)
            last = min(start + len(content), position + len(held))
            if first < last:
                content[first - start : last - start] = held[first - position : last - position]
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def new_hdf5(path: Path) -> Iterator[tuple[Any, Callable[[], None]]]:
    """Yield a new file's root, and a function to call between elements, which raises if writing must stop."""
    # An interrupt inside one of the file's methods would reach HDF5 as a failed write.
    with interrupts_held() as let_through, _PatientFile(path) as file:

        def checkpoint() -> None:
            let_through()
            if file.failure is not None:
                raise file.failure

        with h5py.File(file, "w") as root:
            yield root, checkpoint
        checkpoint()


class _StoppableStore(LocalStore):
    """A store whose writes can be stopped and waited for.

    zarr writes on other threads, which go on after a failure and would bring a deleted draft back.
    """

    stopped = False
    n_writing = 0

    async def set(self, key: str, value: Any) -> None:
        self.n_writing += 1
        try:
            if not self.stopped:
                await super().set(key, value)
        finally:
            self.n_writing -= 1

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not await self.exists(key):
            await self.set(key, value)


@contextmanager
def new_zarr(path: Path) -> Iterator[tuple[Any, Callable[[], None]]]:
    """As `new_hdf5`, for a zarr store. Its failures and interrupts need no checkpoint."""
    store = _StoppableStore(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the future of zarr's formats
            yield zarr.open_group(store, mode="w"), lambda: None
            zarr.consolidate_metadata(store)
    finally:
        with interrupts_held():
            store.stopped = True
            while store.n_writing:
                time.sleep(_POLL_SECONDS)
