"""Write beside the target, then rename, so that a crash or a full disk leaves the earlier files whole."""

import os
import shutil
import socket
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from transposable_core.errors import InputError
from transposable_core.io.backing import keep_for_readers
from transposable_core.io.interrupts import interrupts_held

_PREFIX = f".transposable-{zlib.crc32(socket.gethostname().encode()):08x}-"  # the process's ID follows

# A scratch folder holds the finished draft, and later the file that it replaced, under these names.
_DRAFT = "draft"
_EARLIER = "earlier"


class WriteError(InputError):
    """A file could not be written, and nothing was changed.

    Attributes:
        reason: The cause alone, without the file's name.
    """

    reason = ""

    @classmethod
    def of(cls, target: str | os.PathLike[str], reason: str) -> "WriteError":
        """The refusal for one file."""
        error = cls(f"Cannot write {target}: {reason}. Earlier files are unchanged.")
        error.reason = reason
        return error


class Drafts:
    """Files that take their places together, or not at all. Make one with `drafts()`."""

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._changes: dict[Path, tuple[Path, bool]] = {}  # for each path: its scratch folder, and whether it is new
        self._moves: dict[Path, Path] = {}

    @contextmanager
    def write(self, target: str | os.PathLike[str]) -> Iterator[Path]:
        """Yield a path of the same name as `target`, to write a file or folder to."""
        with _naming(target):
            final = _resolved(target)
            scratch = self._scratch_near(final)
            self._changes[final] = (scratch, True)
            (scratch / "new").mkdir()
            draft = scratch / "new" / Path(target).name
            yield draft
            draft = draft.rename(scratch / _DRAFT)
            is_same_kind = final.is_dir() if draft.is_dir() else final.is_file()
            if final.exists() and not is_same_kind:
                raise WriteError.of(target, f"a {_kind_of(final)} of that name is in the way")
            if final.is_file():
                _flush(draft)
                shutil.copymode(final, draft)

    def remove(self, target: Path) -> None:
        """Delete a file when the drafts take their places."""
        with _naming(target):
            final = _resolved(target)
            self._changes.setdefault(final, (self._scratch_near(final), False))

    def keep(self, target: Path) -> Path:
        """Give a file another name when the drafts take their places, and return that."""
        final = _resolved(target)
        marks = (".kept" if number == 1 else f".kept-{number}" for number in count(1))
        names = (final.with_stem(final.stem + mark) for mark in marks)
        self._moves[final] = next(name for name in names if not os.path.lexists(name))
        return self._moves[final]

    def _scratch_near(self, final: Path) -> Path:
        """A hidden folder on the same disk as `final`, since only there a rename is atomic."""
        home = _nearest_existing(final.parent)
        with interrupts_held():
            scratch = Path(tempfile.mkdtemp(prefix=_own_prefix(), dir=home))
            self._cleanup.callback(shutil.rmtree, scratch, ignore_errors=True)
        return scratch

    def _commit(self) -> None:
        """Put every draft in its place. If one cannot be, the earlier files return to theirs."""
        with interrupts_held():
            with ExitStack() as undo:
                for final, kept in self._moves.items():
                    with _naming(final):
                        final.rename(kept)
                        undo.callback(kept.rename, final)
                for final, (scratch, is_new) in self._changes.items():
                    with _naming(final):
                        _make_folders(final.parent, undo.callback)
                        _swap(final, scratch, is_new, undo.callback)
                undo.pop_all()
            for final, (scratch, _) in self._changes.items():
                if (scratch / _EARLIER).exists():
                    keep_for_readers(final, scratch / _EARLIER, _own_prefix())


@contextmanager
def drafts(folder: str | os.PathLike[str]) -> Iterator[Drafts]:
    """Yield a set of drafts for `folder`, which is made if need be. They replace their targets on success."""
    with _naming(folder):
        _resolved(folder).mkdir(parents=True, exist_ok=True)
        _sweep(_resolved(folder))
    cleanup = ExitStack()
    try:
        files = Drafts(cleanup)
        yield files
        files._commit()
    finally:
        with interrupts_held():
            cleanup.close()


@contextmanager
def atomic_path(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path of the same name to write a file or folder to; it replaces `target` on success."""
    with _naming(target), drafts(_resolved(target).parent) as files, files.write(target) as draft:
        yield draft


def check_writable(folder: Path, names: Iterable[str]) -> None:
    """Refuse now what writing these files would refuse after the work."""
    real = _resolved(folder)
    with _naming(folder):
        Path(tempfile.mkdtemp(prefix=_own_prefix(), dir=_nearest_existing(real))).rmdir()
    # Only Windows cannot replace a file that is open, and it cannot open such a file for writing either.
    for name in names if os.name == "nt" else ():
        with _naming(folder / name), suppress(FileNotFoundError):
            (real / name).open("r+b").close()


def _resolved(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.realpath(Path(path).expanduser()))


def _nearest_existing(folder: Path) -> Path:
    return next(each for each in (folder, *folder.parents) if each.exists())


def _kind_of(path: Path) -> str:
    if path.is_dir():
        return "folder"
    return "file" if path.is_file() else "device or pipe"


def _own_prefix() -> str:
    return f"{_PREFIX}{os.getpid()}-"


@contextmanager
def _naming(target: str | os.PathLike[str]) -> Iterator[None]:
    """Name the file that the user asked for, and never its draft."""
    try:
        yield
    except WriteError as error:
        raise WriteError.of(target, error.reason) from error.__cause__
    except OSError as error:
        reason = str(error.strerror or error)
        if isinstance(error, PermissionError) and os.path.isfile(target):  # noqa: PTH113
            reason += ". If another program has it open, close it there"
        raise WriteError.of(target, reason) from error


def _flush(path: Path) -> None:
    """Have the content on disk before it replaces anything. A network disk may only now say that it is full."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _make_folders(folder: Path, on_failure: Callable[..., object]) -> None:
    for missing in reversed([each for each in (folder, *folder.parents) if not each.exists()]):
        missing.mkdir()
        on_failure(missing.rmdir)


def _swap(final: Path, scratch: Path, is_new: bool, on_failure: Callable[..., object]) -> None:
    """Move the earlier file to the scratch folder, and the draft, if there is one, to its place."""
    earlier = scratch / _EARLIER
    had_earlier = final.exists()
    if had_earlier:
        # With a second link, the name never stands empty. Folders, and some disks, have no such links.
        if is_new and _linked(final, earlier):
            (scratch / _DRAFT).replace(final)  # If this fails, nothing has moved.
            on_failure(_put_back, earlier, final)
            return
        final.rename(earlier)
        on_failure(_put_back, earlier, final)
    if is_new:
        (scratch / _DRAFT).replace(final)
        if not had_earlier or final.is_dir():
            on_failure(final.rename, scratch / _DRAFT)


def _linked(existing: Path, link: Path) -> bool:
    try:
        link.hardlink_to(existing)
    except OSError:
        return False
    return True


def _put_back(earlier: Path, final: Path) -> None:
    try:
        earlier.replace(final)
    except OSError as error:
        # The scratch folder is about to go, so the earlier file must leave it.
        scratch = earlier.parent
        rescued = scratch.rename(scratch.with_name(f"earlier{scratch.name}"))
        saved = rescued / earlier.name
        raise InputError(f"Cannot restore {final}: {error.strerror}. Its content is now {saved}.") from error


def _sweep(folder: Path) -> None:
    """Delete the drafts of this machine's processes that were killed while they wrote."""
    if os.name != "posix":  # elsewhere, os.kill cannot merely ask
        return
    for scratch in folder.glob(f"{_PREFIX}*"):
        process_id = scratch.name.removeprefix(_PREFIX).partition("-")[0]
        with suppress(PermissionError, ValueError, OverflowError):
            try:
                os.kill(int(process_id), 0)  # signal 0 sends nothing
            except ProcessLookupError:
                if not (scratch / _EARLIER).exists():
                    shutil.rmtree(scratch, ignore_errors=True)
