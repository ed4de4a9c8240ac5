"""GSEA's CLS files: one label for each sample, by position."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from transposable_core.errors import InputError, listing
from transposable_core.io.notes import note

_START = re.compile(rb"\s*(\d+[ \t]+\d+[ \t]+1\s+#|#numeric\s)")


def is_cls(data: bytes) -> bool:
    """Whether a text starts as a CLS file does."""
    return _START.match(data) is not None


def parse_cls(data: bytes, names: pd.Index, reading: str | None) -> pd.DataFrame:
    """A sheet for the samples `names`: the column `class`, or one column for each numeric profile."""
    lines = [line.strip() for line in data.decode().splitlines() if line.strip()]
    columns: Mapping[str, Sequence[object]]
    columns = _profiles(lines[1:]) if lines[0].startswith("#") else {"class": _classes(lines, reading)}
    for values in columns.values():
        if len(values) != len(names):
            raise InputError(f"it has {len(values)} labels, and the data has {len(names)} samples.")
    note(f"The CLS file gave {listing(columns)} to the samples by position.")
    return pd.DataFrame(columns, index=names)


def _profiles(lines: list[str]) -> dict[str, list[float]]:
    """The values of a `#numeric` file, by the name of each profile."""
    try:
        pairs = zip(lines[::2], lines[1::2], strict=True)
        return {name.lstrip("# "): [float(word) for word in values.split()] for name, values in pairs}
    except ValueError as error:
        raise InputError(f"each '#name' line must be followed by one line of numbers ({error}).") from error


def _classes(lines: list[str], reading: str | None) -> list[str]:
    """Each sample's class, from the line of sizes, the line of class names and the labels."""
    if reading not in (None, "appearance", "index"):
        raise InputError(f"cls_labels= must be 'appearance' or 'index', not {reading!r}.")
    sizes, _, rest = "\n".join(lines).partition("#")
    heading, _, body = rest.partition("\n")
    n_samples, n_classes = map(int, sizes.split()[:2])
    classes = heading.split()
    labels = body.split()
    seen = list(dict.fromkeys(labels))
    if len(labels) != n_samples or len(classes) != n_classes or len(seen) > n_classes:
        raise InputError(
            f"its first line states {n_samples} samples in {n_classes} classes, but it names {len(classes)} "
            f"classes and has {len(labels)} labels of {len(seen)} kinds."
        )
    if set(seen) <= set(classes):
        return labels
    meaning = _meaning(seen, classes, reading)
    note(f"CLS labels: {', '.join(f'{label} is {name!r}' for label, name in meaning.items())}.")
    return [meaning[label] for label in labels]


def _meaning(seen: list[str], classes: list[str], reading: str | None) -> dict[str, str]:
    """The class that each label stands for. `seen` has the labels in the order of their first appearance."""
    indices = {str(i): name for i, name in enumerate(classes)}
    readings = {"appearance": dict(zip(seen, classes, strict=False))}
    if set(seen) <= set(indices):
        readings["index"] = {label: indices[label] for label in seen}
    elif reading == "index" or {label.casefold() for label in seen} & {name.casefold() for name in classes}:
        raise InputError(f"its labels {listing(seen)} are neither its classes {listing(classes)} nor their numbers.")
    if reading is None and readings.get("index", readings["appearance"]) != readings["appearance"]:
        raise InputError(
            f"the labels {listing(seen)} mean {listing(classes)} to GSEA, which goes by first appearance, but "
            f"{listing(readings['index'].values())} to GenePattern, which takes them as indices. Which is meant? "
            "Set cls_labels='appearance' or cls_labels='index', or write the class names as the labels.",
            reader_options=["cls_labels"],
        )
    return readings[reading or "appearance"]
