"""The folder that `--out` names. It holds one run's files, and a run replaces only what an earlier run wrote."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TypeAlias

from transposable_core.cli import receipts
from transposable_core.cli.common import MOST_LISTED, say, warn
from transposable_core.cli.turns import turn_in
from transposable_core.errors import InputError, listing
from transposable_core.io.atomic import check_writable, drafts
from transposable_core.io.overlaps import check_outputs, same_file

Writers: TypeAlias = dict[str, Callable[[Path], object]]
"""For each file's name within the folder, the function that writes it to a path."""

_OUTPUT_NAME = re.compile(r"results\.(tsv|xlsx)|sets\.tsv|experiment\.h5ad|(report|overview)\.html|layer_[^.]+\.tsv")
_LEVEL_FOLDER = re.compile(r"\d+_.*")


def check_holds_no_results(path: Path, names: Iterable[str]) -> None:
    """Refuse a folder with any of these files, for a command whose own would take the place of a whole run's."""
    if any((path.expanduser() / name).exists() for name in names):
        raise InputError(f"{path} holds the results of a run, which this would replace. Choose another --out.")


class OutputFolder:
    """Where a run's files go.

    Args:
        path: The folder, which need not exist yet.
        inputs: Every file or folder that the run reads.
        planned: The names that are known before any work, so that a clash is refused at once.
    """

    def __init__(self, path: Path, inputs: Iterable[Path | None] = (), planned: Sequence[str] = ()) -> None:
        self.path = path.expanduser()
        self._inputs = [each.expanduser() for each in inputs if each is not None]
        existing = next(each for each in (self.path.absolute(), *self.path.absolute().parents) if each.exists())
        if not existing.is_dir():
            raise InputError(f"--out needs a folder, and {existing} is a file.")
        self._check(planned)
        check_writable(self.path, planned)

    def write(self, writers: Writers) -> None:
        """Put all the files in place of the earlier run's, or else change nothing."""
        self._check(writers)
        carries_receipt = receipts.is_report if any(map(receipts.is_report, writers)) else receipts.may_carry
        # The turn is taken once the drafts are whole, and lasts until they have taken their places.
        with ExitStack() as turn, drafts(self.path) as files:
            digests: dict[str, str] = {}
            # A receipt lists the files before it, so those that carry one come last.
            for name in sorted(writers, key=carries_receipt):
                with files.write(self.path / name) as draft:
                    writers[name](draft)
                    digests[name] = receipts.digest(draft)
                    if carries_receipt(name):
                        receipts.attach(draft, digests)
            turn.enter_context(turn_in(self.path))
            outdated, doubtful, in_the_way = self._sort_present(digests)
            kept = {name: files.keep(self.path / name) for name in in_the_way}
            for name in outdated:
                files.remove(self.path / name)
        for folder in {Path(name).parent for name in outdated} - {Path()}:
            with suppress(OSError):  # it holds something else
                (self.path / folder).rmdir()
        if outdated:
            say(f"Removed the earlier run's {listing(outdated)}.")
        for name, path in kept.items():
            warn(f"{self.path / name} was edited, or is in no run's list of files. It was kept as {path}.")
        if doubtful:
            warn(
                f"{listing(doubtful, MOST_LISTED)} in {self.path} did not come from this run, and may not match its "
                "results. Move or delete what you no longer need."
            )

    def _check(self, names: Iterable[str]) -> None:
        check_outputs([self.path / name for name in names], self._inputs)

    def _sort_present(self, digests: Mapping[str, str]) -> tuple[list[str], list[str], list[str]]:
        """Sort the files that are there, given the digests of this run's.

        Returns:
            An earlier run's files that this one does not write; those that only look like such; and those that
            this run would replace, although no run wrote them as they are.
        """
        present = self._files()
        received = {pair for name in present for pair in receipts.read(self.path / name)}
        listed = {name for name, _ in received}
        received |= set(digests.items())  # Nothing is lost with a file that is written again as it was.

        def is_a_runs(name: str) -> bool:
            try:
                return (name, receipts.digest(self.path / name)) in received
            except OSError:
                return False

        outdated = []
        doubtful = []
        for name in present:
            path = self.path / name
            if any(same_file(path, self.path / new) for new in digests if new.casefold() == name.casefold()):
                continue
            is_needed = path.is_symlink() or any(same_file(path, each) for each in self._inputs)
            if name in listed and not is_needed and is_a_runs(name):
                outdated.append(name)
            elif name in listed or _OUTPUT_NAME.fullmatch(path.name):
                doubtful.append(name)
        return outdated, doubtful, [name for name in digests if (self.path / name).is_file() and not is_a_runs(name)]

    def _files(self) -> list[str]:
        """The files in the folder itself and in the folders of levels."""
        entries = sorted(self.path.glob("*"))
        levels = [each for each in entries if _LEVEL_FOLDER.fullmatch(each.name) and not each.is_symlink()]
        entries += [each for level in levels for each in sorted(level.glob("*"))]
        return [each.relative_to(self.path).as_posix() for each in entries if each.is_file()]
