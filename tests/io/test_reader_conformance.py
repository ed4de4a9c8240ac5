"""Every built-in reader passes the checks that a plugin's does, and each check can fail."""

import shutil

import h5py
import numpy as np
import pytest
from anndata import AnnData

import transposable_core as tx
from io_helpers import GCT, GEO, MTX, R_FILES, TABLE, save
from quantified import DIANN, MAXQUANT, estimates, htseq, star
from transposable_core.storage.record import read_record, stored_scale
from transposable_core.testing import check_method


def saved(path):
    tx.TransposableExperiment(AnnData(np.eye(3))).write(path)
    return path


def tenx_folder(folder):
    save(folder, MTX, "matrix.mtx")
    save(folder, "a\nb\nc\n", "genes.tsv")
    save(folder, "x\ny\n", "barcodes.tsv")
    return folder


def tenx_h5(folder):
    arrays = {"data": [5], "indices": [0], "indptr": [0, 1], "shape": [1, 1], "barcodes": [b"x"], "genes": [b"a"]}
    with h5py.File(folder / "cells.h5", "w") as file:
        for name, values in arrays.items():
            file[f"genome/{name}"] = values
    return folder / "cells.h5"


EXAMPLES = {
    "h5ad": lambda folder: saved(folder / "cells.h5ad"),
    "zarr": lambda folder: saved(folder / "cells.zarr"),
    "10x": tenx_folder,
    "10x_h5": tenx_h5,
    "r": lambda folder: folder / shutil.copy(R_FILES / "se.rds", folder),
    "geo": lambda folder: save(folder, GEO),
    "gct": lambda folder: save(folder, GCT),
    "salmon": estimates,
    "kallisto": lambda folder: estimates(folder, "kallisto"),
    "rsem": lambda folder: estimates(folder, "isoforms"),
    "star": star,
    "htseq": htseq,
    "maxquant": lambda folder: save(folder, MAXQUANT),
    "diann": lambda folder: save(folder, DIANN),
    "table": lambda folder: save(folder, TABLE),
}
READERS = list(tx.methods("reader").query("package == 'transposable'")["name"])


def test_every_reader_has_an_example():
    assert sorted(READERS) == sorted(EXAMPLES)


@pytest.mark.parametrize("name", READERS)
def test_built_in_reader(tmp_path, name):
    example = EXAMPLES[name](tmp_path)
    check_method(tx.get_method("reader", name), path=example)
    assert read_record(tx.read(example).adata)["origin"][-1]["info"]["format"] == name


@pytest.mark.parametrize("name", READERS)
def test_empty_files_are_refused_as_input(tmp_path, name):
    example = EXAMPLES[name](tmp_path)
    for file in (example, *example.rglob("*")):
        if file.is_file():
            file.write_bytes(b"")
    with pytest.raises(tx.InputError, match=example.name):
        tx.read(example, format=name)


FEATURECOUNTS = "Geneid\tChr\tStart\tEnd\tStrand\tLength\ta.bam\tb.bam\ng1\t1\t5\t9\t+\t4\t7\t{}\n"


def test_counting_programs_record_their_scale(tmp_path):
    tables = [FEATURECOUNTS.format(8), "gene\ta\ng1\t7\n__no_feature\t9\n"]
    for path in (tenx_folder(tmp_path), *(save(tmp_path, text, f"{len(text)}.txt") for text in tables)):
        assert stored_scale(tx.read(path).adata, None)["kind"] == "counts"
    assert stored_scale(tx.read(save(tmp_path, FEATURECOUNTS.format(8.25))).adata, None) is None


def plain(path):
    """Twelve doubles."""
    return AnnData(np.fromfile(path).reshape(3, 4))


def shuffled(path):
    """In a new order each time."""
    return AnnData(np.random.default_rng().permutation(np.fromfile(path)).reshape(3, 4))


def rewriting(path):
    """It adds to its input."""
    path.write_bytes(path.read_bytes() + b" ")
    return AnnData(np.fromfile(path, count=12).reshape(3, 4))


def padding(path):
    """It repeats what it has until the shape is full."""
    return AnnData(np.resize(np.fromfile(path), (3, 4)))


@pytest.mark.parametrize(
    ("function", "check"), [(shuffled, "repeatable"), (rewriting, "leaves_input"), (padding, "cut_short")]
)
def test_a_faulty_reader_fails_its_check_alone(tmp_path, function, check):
    np.arange(12.0).tofile(path := tmp_path / "values.bin")
    check_method(tx.method("reader")(plain), path=path)
    with pytest.raises(AssertionError, match=f"checks:\n- {check}: [^\n]*$"):
        check_method(tx.method("reader")(function), path=path)
