"""GCT 1.2 and 1.3."""

import pandas as pd
from anndata import AnnData

from transposable_core.errors import InputError
from transposable_core.io.formats.delimited import parse_values
from transposable_core.io.frames import assemble
from transposable_core.io.notes import note
from transposable_core.io.text.fields import typed_table
from transposable_core.io.text.rows import Layout, lines_of, split, trimmed

_FILLER = ["-666", "-666.0", "na"]


def read_gct(data: bytes, decimal: str | None) -> AnnData:
    """The values and both kinds of metadata, checked against the sizes that the file states."""
    lines = ((number, line) for number, line in enumerate(lines_of(data), 1) if line.strip())

    def next_row() -> tuple[int, list[str]]:
        number, line = next(lines, (0, b""))
        if not number:
            raise InputError("the GCT file ends inside its header.")
        return number, split([line], "\t")

    version, sizes = next_row()[1][0], " ".join(next_row()[1]).split()
    if len(sizes) not in {"#1.2": (2,), "#1.3": (2, 4)}.get(version, ()) or not all(map(str.isdecimal, sizes)):
        raise InputError(
            "a GCT file starts with #1.2 or #1.3, then a line of sizes, and has tabs between its cells. "
            "If it is a plain table, set format='table'.",
            reader_options=["format"],
        )
    n_features, n_samples, n_row_fields, n_column_fields = [*map(int, sizes), int(version == "#1.2"), 0][:4]
    start, header = next_row()
    names, n_text = trimmed(header), 1 + n_row_fields
    if len(names) - n_text != n_samples or not n_samples:
        raise InputError(f"its second line states {n_samples:,} samples, and its header has {len(names) - n_text:,}.")
    fields = []
    for _ in range(n_column_fields):
        start, row = next_row()
        if len(trimmed(row)) > len(names):
            raise InputError(f"line {start} has {len(trimmed(row))} cells, and the header {len(names)}.")
        fields.append(row + [""] * (len(names) - len(row)))
    values, var = parse_values(data, Layout("\t", names, start), n_text=n_text, decimal=decimal)
    if len(var) != n_features:
        raise InputError(f"its second line states {n_features:,} features, and it has {len(var):,}. Is the file whole?")
    if version == "#1.3" and (filler := values == -666).any():
        values[filler] = float("nan")
        note(f"{filler.sum():,} values of -666, GCT's filler, were read as missing.")
    cells = [row[n_text : len(names)] for row in fields]
    obs = pd.DataFrame(cells, index=[row[0] for row in fields], columns=names[n_text:], dtype=object).T
    return assemble(values, *(typed_table(table.mask(table.isin(_FILLER))) for table in (obs, var)))
