"""The folder that `--out` names. It holds one run's files, and a run deletes only what an earlier run wrote."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from transposable_core.cli import receipts
from transposable_core.cli.common import MOST_LISTED, say, warn
from transposable_core.errors import InputError, listing
from transposable_core.io.atomic import drafts
from transposable_core.io.overlaps import check_outputs, same_file

Writers: TypeAlias = dict[str, Callable[[Path], object]]
"""For each file's name within the folder, the function that writes it to a path."""

_OUTPUT_NAME = re.compile(r"results\.(tsv|xlsx)|sets\.tsv|experiment\.h5ad|(report|overview)\.html|layer_.+\.tsv")
_LEVEL_FOLDER = re.compile(r"\d+_.*")


class OutputFolder:
    """Where a run's files go.

    Args:
        path: The folder, which need not exist yet.
        inputs: Every file or folder that the run reads.
        planned: The names that are known before any work, so that a clash is refused at once.
    """

    def __init__(self, path: Path, inputs: Iterable[Path | None] = (), planned: Iterable[str] = ()) -> None:
        self.path = path.expanduser()
        self._inputs = [each.expanduser() for each in inputs if each is not None]
        existing = next(each for each in (self.path.absolute(), *self.path.absolute().parents) if each.exists())
        if not existing.is_dir():
            raise InputError(f"--out needs a folder, and {existing} is a file.")
        self._check(planned)

    def write(self, writers: Writers) -> None:
        """Put all the files in place of the earlier run's, or else change nothing."""
        self._check(writers)
        outdated, doubtful = self._left_over(writers)
        with drafts(self.path) as files:
            digests: dict[str, str] = {}
            # The reports come last, since each carries the receipt for the other files.
            for name in sorted(writers, key=receipts.is_report):
                with files.write(self.path / name) as draft:
                    writers[name](draft)
                    digests[name] = receipts.digest(draft)
                    if receipts.is_report(name):
                        receipts.attach(draft, digests)
            for name in outdated:
                files.remove(self.path / name)
        for folder in {Path(name).parent for name in outdated} - {Path()}:
            with suppress(OSError):  # it holds something else
                (self.path / folder).rmdir()
        if outdated:
            say(f"Removed the earlier run's {listing(outdated)}.")
        if doubtful:
            warn(
                f"{listing(doubtful, MOST_LISTED)} in {self.path} did not come from this run, and may not match its "
                "results. Move or delete what you no longer need."
            )

    def _check(self, names: Iterable[str]) -> None:
        check_outputs([self.path / name for name in names], self._inputs)

    def _left_over(self, writers: Writers) -> tuple[list[str], list[str]]:
        """Of the files that this run does not write: an earlier run's, and those that only look like it."""
        present = self._files()
        received = {pair for name in present if receipts.is_report(name) for pair in receipts.read(self.path / name)}
        listed = {name for name, _ in received}
        outdated = []
        doubtful = []
        for name in present:
            path = self.path / name
            if any(same_file(path, self.path / new) for new in writers if new.casefold() == name.casefold()):
                continue
            is_needed = path.is_symlink() or any(same_file(path, each) for each in self._inputs)
            if name in listed and not is_needed and (name, receipts.digest(path)) in received:
                outdated.append(name)
            elif name in listed or _OUTPUT_NAME.fullmatch(path.name):
                doubtful.append(name)
        return outdated, doubtful

    def _files(self) -> list[str]:
        """The files in the folder itself and in the folders of levels."""
        entries = sorted(self.path.glob("*"))
        levels = [each for each in entries if _LEVEL_FOLDER.fullmatch(each.name) and not each.is_symlink()]
        entries += [each for level in levels for each in sorted(level.glob("*"))]
        return [each.relative_to(self.path).as_posix() for each in entries if each.is_file()]
