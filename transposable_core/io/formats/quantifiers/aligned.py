"""Read the samples' files one by one, and put their features in one order."""

from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

from transposable_core.errors import InputError, counted, listing
from transposable_core.io.formats.quantifiers.folder import Folder
from transposable_core.progress import progress_bar


def read_aligned(
    folder: Folder, files: Mapping[str, Path], read_file: Callable[[Path], pd.DataFrame]
) -> dict[str, pd.DataFrame]:
    """Each sample's table, with the features in the first one's order. All must list the same features."""
    tables: dict[str, pd.DataFrame] = {}
    first = next(iter(files))
    with progress_bar() as progress:
        for name, file in files.items():
            try:
                table = read_file(file)
            except (InputError, OSError) as error:
                raise _in_file(folder.shown(file), error) from error
            if tables:
                features = tables[first].index
                if not table.index.equals(features):
                    _check_same(table.index, folder.shown(file), features, folder.shown(files[first]))
                    table = table.loc[features]
                table.index = features  # One copy of the names serves every sample.
            tables[name] = table
            progress("Reading samples", len(tables), len(files))
    return tables


def _in_file(file: Path, error: InputError | OSError) -> InputError:
    """A refusal that names the sample's file, and has a way out."""
    cause = f"{error.strerror or error}." if isinstance(error, OSError) else str(error)
    return InputError(f"in {file}, {cause} To go on without this sample, move its file or leave it out of the sheet.")


def _check_same(features: pd.Index, file: Path, first_features: pd.Index, first_file: Path) -> None:
    """Refuse two files unless their features differ in order alone."""
    listed = [(features, file), (first_features, first_file)]
    (fewer, shorter_file), (more, longer_file) = sorted(listed, key=lambda each: len(each[0]))
    differ = f"{shorter_file} and {longer_file} list different features"
    starts_alike = fewer[:-1].equals(more[: len(fewer) - 1])
    if len(fewer) < len(more) and starts_alike and fewer.isin(more).all():
        raise InputError(
            f"{differ}: {shorter_file} seems cut short, since it ends at {fewer[-1]!r}, after {len(fewer):,} of "
            f"{len(more):,}. Copy that file again, or quantify its sample again."
        )
    for names, own_file, others in ((more, longer_file, fewer), (fewer, shorter_file, more)):
        only = names.difference(others, sort=False)
        if len(only):
            raise InputError(
                f"{differ}: {own_file} alone has {counted(len(only), 'feature')}, such as {listing(only[:3])}. "
                "Quantify every sample against one annotation."
            )
    for names, own_file in listed:
        if names.has_duplicates:
            raise InputError(
                f"{differ}: {own_file} has {listing(names[names.duplicated()].unique(), 3)} more than once. "
                "Quantify every sample against one annotation."
            )
