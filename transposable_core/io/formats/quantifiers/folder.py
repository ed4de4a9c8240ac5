"""Decide which files in a folder are samples, and what each sample is called."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from transposable_core.errors import InputError, listing
from transposable_core.io.formats.quantifiers.programs import (
    HIDDEN,
    HTSEQ,
    STAR,
    Program,
    counted_features,
    levels_of,
    program_of,
    unpacked_name,
)
from transposable_core.io.formats.sample_names import sheet_names
from transposable_core.io.metadata.ids import best_match
from transposable_core.io.metadata.join import check_match
from transposable_core.io.notes import note
from transposable_core.io.text.quantities import heading_key
from transposable_core.io.text.signatures import first_ascii

_LOG = re.compile(r"(^|[._-])(log|(std)?err|error|readme)([._-]|$)", re.I)
_TABLE_ENDINGS = (".txt", ".tsv", ".csv", ".tab", ".count", ".counts", ".htseq")

# Beside each of these files a program writes a second one, with the same numbers or their sums.
_SECOND_FILES = {"quant.genes.sf": "quant.sf", "abundance.h5": "abundance.tsv"}

_OPENING_BYTES = 512


class Folder:
    """The quantifiers' files in a folder and its subfolders. One sample's file stands for a folder of one."""

    def __init__(self, path: Path) -> None:
        self.root = path if path.is_dir() else path.parent
        files = [file for level in levels_of(path) for file in level] if path.is_dir() else [path]
        self.programs = {file: program_of(file) for file in _without_copies(files)}
        self._is_one_file = not path.is_dir()

    def files_of(self, program: Program) -> list[Path]:
        """One program's files. Beside files in the folder itself, a subfolder with several is another run."""
        files = [file for file, found in self.programs.items() if found is program]
        if not any(file.parent == self.root for file in files):
            return files
        # HTSeq makes no subfolder for a sample, so one beside its files is never taken for a sample's.
        per_subfolder = Counter(self.shown(file).parts[0] for file in files)
        return [
            file
            for file in files
            if file.parent == self.root or (program is not HTSEQ and per_subfolder[self.shown(file).parts[0]] == 1)
        ]

    def shown(self, file: Path) -> Path:
        """A file as messages name it."""
        return file.relative_to(self.root)

    def samples(self, program: Program, files: Sequence[Path], sheet: pd.DataFrame | None) -> dict[str, Path]:
        """The file of each sample to be read, under the sheet's name for it. What is left out is said."""
        if not files:
            raise InputError(f"it holds no files of {program.title}. Name the folder that has one for each sample.")
        files = sorted([*files, *self._damaged(program, files, sheet)])
        named = self._named(program, files)
        listed = self._listed(named, sheet)
        self._check_other_programs(program, named, listed, sheet)
        self._note_other_files(program, files, has_sheet=sheet is not None)
        self._check_other_folders(program, files, listed, sheet)
        if sheet is None:
            return named
        names = [listed.get(name, name) for name in named]
        match = best_match(names, sheet)
        check_match(names, match, sheet)
        # They are left out before anything is read, so that they cannot bear on the others' lengths or strand.
        if absent := [name for name in names if name not in match.pairs]:
            note(f"Samples that are not in the sheet were left out: {listing(absent, 20)}.", warning=True)
        return {name: file for name, file in zip(names, named.values(), strict=True) if name in match.pairs}

    def _named(self, program: Program, files: Sequence[Path]) -> dict[str, Path]:
        """Name each sample after the last part of its path that tells all of them apart."""
        stems = _stems(program, files)
        paths = []
        for file, stem in zip(files, stems, strict=True):
            parts = [part for part in (*self.shown(file).parent.parts, stem) if part]
            paths.append(parts or [self.root.resolve().name])
        # The attempts are: the last part, the one before it and so on; all parts that differ; the whole path.
        deepest = max(map(len, paths))
        attempts = [[parts[-min(back, len(parts))] for parts in paths] for back in range(1, deepest + 1)]
        shared = set.intersection(*map(set, paths))
        attempts.append(["_".join(part for part in parts if part not in shared) for parts in paths])
        attempts.append([self.shown(file).as_posix() for file in files])
        names = next(names for names in attempts if all(names) and len(set(names)) == len(files))
        return dict(zip(names, files, strict=True))

    def _listed(self, named: dict[str, Path], sheet: pd.DataFrame | None, *, quiet: bool = False) -> dict[str, str]:
        """The sheet's name for each sample. It may give a file's name, its path or its subfolder."""
        spellings = {}
        for name, file in named.items():
            within = self.shown(file)
            spellings[name] = [file.name, within.parts[0], within.as_posix(), file.as_posix(), str(file.absolute())]
        return sheet_names(spellings, sheet, quiet=quiet)

    def _alike(self, program: Program, files: Sequence[Path]) -> list[Path]:
        """The files of no known program that are named and placed as the samples' files are."""
        # A file with the program's own ending is known by that, so only other endings need a second look.
        patterns = {self._pattern(file) for file in files if program.stem(file) is None}
        taken_folders = {file.parent for file in files} - {self.root}
        return [
            file
            for file, found in self.programs.items()
            if found is None
            and self._pattern(file) in patterns
            and file not in files
            and file.parent not in taken_folders
            and not _LOG.search(file.name)
        ]

    def _pattern(self, file: Path) -> tuple[int, str]:
        """How deep a file lies, and its ending."""
        return len(self.shown(file).parts), Path(unpacked_name(file)).suffix.lower()

    def _damaged(self, program: Program, files: Sequence[Path], sheet: pd.DataFrame | None) -> list[Path]:
        """Files that were meant as samples, and must be refused rather than passed over: empty, cut or listed."""
        alike = self._alike(program, files)
        if not alike:
            return []
        named = self._named(program, [*files, *alike])
        listed = [named[name] for name in self._listed(named, sheet, quiet=True)]
        model = first_ascii(files[0], _OPENING_BYTES)
        return [file for file in alike if file in listed or _resembles(file, model, program)]

    def _note_other_files(self, program: Program, files: Sequence[Path], *, has_sheet: bool) -> None:
        """Name the files that look like samples, and were not read."""
        deeper = [self.shown(file) for file, found in self.programs.items() if found is program and file not in files]
        if deeper:
            note(f"Files in subfolders were taken for another run, and not read: {listing(deeper)}.", warning=True)
        if alike := [self.shown(file) for file in self._alike(program, files)]:
            note(f"Files that are not {program.title}'s were passed over: {listing(alike)}.", warning=not has_sheet)

    def _check_other_programs(
        self, program: Program, named: dict[str, Path], listed: dict[str, str], sheet: pd.DataFrame | None
    ) -> None:
        """Refuse a study in which some samples were quantified by another program alone."""
        others = [found for found in self.programs.values() if found and found is not program]
        for other in dict.fromkeys(others):
            files = self.files_of(other)
            theirs = self._named(other, files)
            folders = {file.parent for file in named.values()} - {self.root}
            alone = [
                name
                for name, file in theirs.items()
                if file.parent not in folders and not any(_same_sample(name, ours) for ours in named)
            ]
            if alone and sheet is not None:
                alone = _still_wanted(alone, sheet, listed)
            if alone:
                raise InputError(
                    f"it mixes two kinds of file: {self.shown(next(iter(named.values())))} ({program.title}), and "
                    f"{self.shown(theirs[alone[0]])} ({other.title}), the only kind for {listing(alone, 4)}. "
                    "Quantify every sample alike, or move one kind to another folder."
                )
            if other.reader != program.reader:
                note(f"{other.title}'s files were passed over. To read those, set format={other.reader!r}.")

    def _check_other_folders(
        self, program: Program, files: Sequence[Path], listed: dict[str, str], sheet: pd.DataFrame | None
    ) -> None:
        """Name the subfolders in which a run may have failed. One that the sheet lists is refused."""
        if self._is_one_file or any(file.parent == self.root for file in files):
            return
        taken = set(files)
        holding = {self.shown(file).parts[0] for file, found in self.programs.items() if found or file in taken}
        subfolders = [entry.name for entry in sorted(self.root.iterdir()) if entry.is_dir()]
        without = [name for name in subfolders if name not in holding and not name.startswith(HIDDEN)]
        if not without:
            return
        if failed := _still_wanted(without, sheet, listed):
            raise InputError(
                f"the subfolder {listing(failed)} has no file of {program.title}. "
                "Quantify that sample again, or remove it from the sample sheet."
            )
        text = f"Subfolders without a file of {program.title} were passed over: {listing(without)}."
        note(text, warning=sheet is None)


def _still_wanted(names: Sequence[str], sheet: pd.DataFrame | None, listed: dict[str, str]) -> list[str]:
    """Those of the names that the sheet lists, in rows that none of the `listed` samples has taken."""
    wanted = sheet_names(dict.fromkeys(names, ()), sheet, quiet=True)
    return [name for name, label in wanted.items() if label not in listed.values()]


def _resembles(file: Path, model: bytes, program: Program) -> bool:
    """Whether a file starts as the whole file `model` does, as far as it goes, or has much of the program's header."""
    start = first_ascii(file, _OPENING_BYTES)
    if model.startswith(start.strip()):
        return True
    if program is HTSEQ:
        return start.startswith(tuple(counted_features(model)[:1]))
    words = heading_key(start.decode())
    marks = [heading for heading in program.headings if f" {heading} " in f" {words} "]
    return 2 * len(marks) >= len(program.headings) or (program is STAR and b"N_noFeature" in start)


def _without_copies(files: Sequence[Path]) -> list[Path]:
    """One file for each sample, where it is there both packed and unpacked, or with the program's second file."""
    present = set(files)
    unpacked = {file.with_name(unpacked_name(file)) for file in files}
    kept = []
    for file in files:
        name = unpacked_name(file)
        is_packed_copy = name != file.name and file.with_name(name) in present
        is_second = any(
            name.endswith(second) and file.with_name(name.removesuffix(second) + first) in unpacked
            for second, first in _SECOND_FILES.items()
        )
        if not is_packed_copy and not is_second:
            kept.append(file)
    return kept


def _stems(program: Program, files: Sequence[Path]) -> list[str]:
    """The files' names without their endings. In `ctrl.1` and `ctrl.2`, what follows the point is no ending."""
    names = [Path(unpacked_name(file)) for file in files]
    share_an_ending = len({name.suffix for name in names}) == 1
    stems = []
    for file, name in zip(files, names, strict=True):
        stem = program.stem(file)
        if stem is None:
            stem = name.stem if share_an_ending or name.suffix.lower() in _TABLE_ENDINGS else name.name
        stems.append(stem)
    return stems


def _same_sample(first: str, second: str) -> bool:
    """Whether two programs' names are one sample's, as `WT1` and `WT1_Aligned.out` are."""
    shorter, longer = sorted((first, second), key=len)
    return re.match(rf"{re.escape(shorter)}($|[\W_]|Aligned)", longer) is not None
