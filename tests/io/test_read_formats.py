import gzip

import h5py
import numpy as np
import pytest
from scipy import sparse

import transposable_core as tx
from io_helpers import GCT, GCT_13, GEO, MTX, R_FILES, load, said, save, values_of

CELLS = [[5, 0], [0, 7], [6, 0]]
R_COUNTS = np.arange(12.0).reshape(4, 3).T
R_VALUES = np.where(R_COUNTS == 7, np.nan, R_COUNTS + 0.5)


def cells_of(column):
    return column.astype(object).where(column.notna(), None).tolist()


@pytest.mark.parametrize("text", [GEO, GEO.replace("\n", "\r\n"), gzip.compress(GEO.encode())])
def test_geo_characteristics_are_parsed_cell_by_cell(tmp_path, text):
    te = load(tmp_path, text)
    np.testing.assert_array_equal(values_of(te), [[1.5, np.nan, 3], [4, np.nan, 6]])
    assert list(te.row_data.index) == ["007", "p2"]
    assert {name: cells_of(column) for name, column in te.col_data.items()} == {
        "age": [30, None, 50],
        "tissue": ["lung", "liver", "ratio 1:2"],
        "drug": [None, "a; b", None],
        "characteristics": [None, None, "healthy"],
        "title": ["first line", "second", "third"],
        "geo_accession": ["GSM1", "GSM2", "GSM3"],
    }


def test_an_empty_geo_table_is_explained_and_serves_as_a_sheet(tmp_path):
    empty = GEO[: GEO.index("007")] + "!series_matrix_table_end\n"
    with pytest.raises(tx.InputError, match=r"3 samples.*empty.*counts\.csv\.gz"):
        load(tmp_path, empty)
    te = load(tmp_path, "gene,third,second\ng1,1,2\n", empty)
    assert te.col_data["tissue"].tolist() == ["ratio 1:2", "liver"]


def test_gct_12(tmp_path):
    te = load(tmp_path, GCT)
    assert values_of(te).tolist() == [[1, 2, 3], [4, 5.5, 6]]
    assert cells_of(te.row_data["Description"]) == [None, "second"]


def test_gct_13_and_its_filler(tmp_path):
    te = load(tmp_path, GCT_13)
    np.testing.assert_array_equal(values_of(te), [[1, 2, 3], [4, np.nan, 6]])
    assert [cells_of(column) for _, column in te.col_data.items()] == [[1, None, 2.5], ["x", "y", None]]
    assert cells_of(te.row_data["entrez"]) == [None, 7157]


@pytest.mark.parametrize(
    ("table", "sheet", "message"),
    [
        (GEO[:-30], None, "ends before its table"),
        (GCT[: GCT.index("g2")], None, "states 2 features, and it has 1"),
        (GCT.replace("2\t3\t\nN", "2\t4\nN"), None, "states 4 samples"),
        (GCT, "2 2 1\n# A B\nA B\n", "2 labels, and the data has 3"),
        (GCT, "3 2 1\n# A B\nA B C\n", "3 kinds"),
        (GCT, "3 2 1\n# A B\nb a a\n", "neither its classes"),
        (GCT, "3 2 1\n# A B\n1 0 0\n", "GSEA.*GenePattern.*cls_labels="),
    ],
)
def test_files_at_odds_with_themselves_are_refused(tmp_path, table, sheet, message):
    with pytest.raises(tx.InputError, match=message):
        load(tmp_path, table, sheet)


@pytest.mark.parametrize(
    ("labels", "reading", "expected"),
    [("B A A", None, "BAA"), ("0 1 0", None, "ABA"), ("1 0 0", "index", "BAA"), ("1 0 0", "appearance", "ABB")],
)
def test_cls_goes_by_position(tmp_path, labels, reading, expected):
    te = load(tmp_path, GCT, f"3 2 1\r\n#A B\r\n{labels}\r\n", cls_labels=reading)
    assert te.col_data["class"].tolist() == list(expected)


def test_numeric_cls(tmp_path):
    assert load(tmp_path, GCT, "#numeric\n#time\n0 1.5 3\n").col_data["time"].tolist() == [0, 1.5, 3]


@pytest.mark.parametrize(
    ("prefix", "kind", "end"), [("", "genes", ""), ("GSM1_a.", "features", ".gz"), ("all_genes_", "genes", "")]
)
@pytest.mark.parametrize("n_columns", [1, 2, 3])
def test_10x_folders(tmp_path, prefix, kind, end, n_columns):
    features = "".join("\t".join([f"E{i}", f"g{i}", "Gene Expression"][:n_columns]) + "\n" for i in range(3))
    for name, text in {"matrix.mtx": MTX, f"{kind}.tsv": features, "barcodes.tsv": "AC-1\nGT-1\n"}.items():
        save(tmp_path, gzip.compress(text.encode()) if end else text, prefix + name + end)
    te = tx.read(tmp_path)
    assert sparse.issparse(te.adata.X)
    assert values_of(te).tolist() == CELLS
    assert (te.row_data.index[2], te.col_data.index[1]) == ("E2" if n_columns == 1 else "g2", "GT-1")
    other = save(tmp_path, MTX, "other_matrix.mtx")
    with pytest.raises(tx.InputError, match="2 matrices"):
        tx.read(tmp_path)
    with pytest.raises(tx.InputError, match=r"no other_features\.tsv"):
        tx.read(other)
    assert tx.read(tmp_path / f"{prefix}matrix.mtx{end}").shape == (3, 2)


@pytest.mark.parametrize(
    ("top", "ids", "names"), [("matrix", "features/id", "features/name"), ("GRCh38", "genes", "gene_names")]
)
def test_10x_h5(tmp_path, top, ids, names):
    matrix = sparse.csc_matrix(CELLS)
    with h5py.File(tmp_path / "cells.h5", "w") as file:
        for name in ("data", "indices", "indptr", "shape"):
            file[f"{top}/{name}"] = getattr(matrix, name)
        for name, texts in {ids: ["E0", "E1", "E2"], names: ["a", "b", "c"], "barcodes": ["AC-1", "GT-1"]}.items():
            file[f"{top}/{name}"] = np.array(texts, dtype="S")
    te = tx.read(tmp_path / "cells.h5")
    assert values_of(te).tolist() == CELLS
    assert te.row_data["gene_ids"].to_dict() == {"a": "E0", "b": "E1", "c": "E2"}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("eset.rds", R_VALUES),
        ("workspace.rda", R_VALUES),
        ("ranged.rds", R_VALUES),
        ("se.rds", R_COUNTS),
        ("sce.rds", R_COUNTS),
    ],
)
def test_bioconductor_objects(name, expected):
    te = tx.read(R_FILES / name)
    np.testing.assert_array_equal(values_of(te), expected)
    assert sparse.issparse(te.adata.X) == (name == "sce.rds")
    assert te.row_data["symbol"].to_dict() == {"g1": "A", "g2": "B", "g3": "C"}
    assert list(te.col_data.index) == ["s1", "007", "s3", "s4"]
    assert list(te.col_data["group"].cat.categories) == ["b", "a"]
    assert {name: cells_of(column) for name, column in te.col_data.items()} == {
        "group": ["b", "b", "a", None],
        "age": [30, None, 50, 60],
        "site": ["x", "NA", "y", None],
        "ok": [True, False, True, None],
        "day": [f"2020-01-0{day}" for day in "1234"],
    }


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("matrix.rds", {}, R_VALUES),
        ("integers.rds", {}, R_VALUES - 0.5),
        ("frame.rds", {}, R_VALUES),
        ("dgelist.rds", {}, R_COUNTS),
        ("se.rds", {"assay": "logs"}, R_VALUES),
        ("two.rda", {"name": "counts"}, R_COUNTS),
    ],
)
def test_other_r_objects(name, options, expected):
    te = tx.read(R_FILES / name, **options)
    np.testing.assert_array_equal(values_of(te), expected)
    assert (te.row_data.index[0], te.col_data.index[1]) == ("g1", "007")


def test_a_bare_matrix_takes_the_metadata_saved_beside_it():
    te = tx.read(R_FILES / "bare.rda")
    assert te.col_data["bare.class"].tolist() == [0, 0, 1, 1]
    assert "by position" in said(te)
    assert tx.read(R_FILES / "workspace.rda", name="counts").col_data["age"].iloc[0] == 30


@pytest.mark.parametrize(("name", "message"), [("two.rda", "'values', 'counts'.*name="), ("list.rds", "holds 'list'")])
def test_r_files_without_one_clear_object(name, message):
    with pytest.raises(tx.InputError, match=message):
        tx.read(R_FILES / name)
