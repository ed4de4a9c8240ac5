"""Whatever is done to a file, reading gives a result or an InputError."""

import gzip
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from anndata import AnnData
from hypothesis import given, settings
from hypothesis import strategies as st

import transposable_core as tx
from io_helpers import GCT, GCT_13, GEO, MTX, R_FILES, SHEET, TABLE, load, save, values_of

PIECES = [b"", b"\n", b"\r", b"\t", b",", b";", b" ", b'"', b"#", b"\0", b"\xff", b"-", b".", b"9", b"x", b"NA"]
EDITS = st.lists(
    st.tuples(st.integers(0, 9999), st.sampled_from([0, 1, 5, 10**6]), st.sampled_from(PIECES)), min_size=1, max_size=3
)
FILES = {
    "table.csv": TABLE.encode(),
    "spaces.txt": TABLE.replace(",", " ").encode(),
    "table.gz": gzip.compress(TABLE.encode(), mtime=0),
    "series.txt": GEO.encode(),
    "old.gct": GCT.encode(),
    "new.gct": GCT_13.encode(),
    "matrix.mtx": MTX.encode(),
    "matrix.rds": (R_FILES / "matrix.rds").read_bytes(),
    "se.rds": gzip.decompress((R_FILES / "se.rds").read_bytes()),
}


def damage(data, edits):
    for place, cut, piece in edits:
        at = place % (len(data) + 1)
        data = data[:at] + piece + data[at + cut :]
    return data


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=25)
@given(edits=EDITS)
@pytest.mark.filterwarnings("ignore:.* is not UTF-8")
def test_damaged_files(tmp_path, name, edits):
    save(tmp_path, "a\nb\nc\n", "genes.tsv")
    save(tmp_path, "x\ny\n", "barcodes.tsv")
    with suppress(tx.InputError):
        assert tx.read(save(tmp_path, damage(FILES[name], edits), name)).adata.X.dtype.kind in "if"


@pytest.mark.parametrize(
    ("table", "sheet"), [(TABLE, SHEET), (GCT, "3 2 1\n# A B\n0 1 0\n"), (GCT, "#numeric\n#t\n1 2 3")]
)
@settings(max_examples=25)
@given(edits=EDITS)
@pytest.mark.filterwarnings("ignore:.* is not UTF-8")
def test_damaged_sheets(tmp_path, table, sheet, edits):
    with suppress(tx.InputError):
        assert load(tmp_path, table, damage(sheet.encode(), edits)).shape[1] > 0


@pytest.mark.parametrize("name", ["cells.h5ad", "book.xlsx"])
def test_truncated_containers(tmp_path, name):
    AnnData(np.eye(3)).write_h5ad(tmp_path / "cells.h5ad")
    openpyxl.Workbook().save(tmp_path / "book.xlsx")
    whole = (tmp_path / name).read_bytes()
    for size in range(10, len(whole) - 30, len(whole) // 7):
        with pytest.raises(tx.InputError, match="damaged"):
            tx.read(save(tmp_path, whole[:size], name))


@given(
    values=st.lists(st.lists(st.floats(allow_nan=False), min_size=3, max_size=3), min_size=1, max_size=5),
    delimiter=st.sampled_from(",\t; "),
)
def test_any_floats_read_back_exactly(tmp_path, values, delimiter):
    rows = [["gene", "a", "b", "c"], *([f"g{i}", *map(repr, row)] for i, row in enumerate(values))]
    assert values_of(load(tmp_path, "\n".join(map(delimiter.join, rows)))).tolist() == values
