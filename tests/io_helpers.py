"""A small table and its sheet, to be saved in many ways."""

from pathlib import Path

import anndata
import numpy as np

import transposable_core as tx
from transposable_core.storage.record import read_record

TABLE = "gene,s1,s2,s3,s4\ng1,1.5,2.25,3,4\nMüller,5,-6.5,NA,8\ng3,9,10,11,1200.5\n"
VALUES = np.array([[1.5, 2.25, 3, 4], [5, -6.5, np.nan, 8], [9, 10, 11, 1200.5]])
FEATURES = ["g1", "Müller", "g3"]
SAMPLES = ["s1", "s2", "s3", "s4"]
SHEET = "sample,group,age\ns1,a,30\ns2,a,41.5\ns3,b,52\ns4,b,63\n"


def save(folder, content, name="table.txt"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def load(folder, table=TABLE, sheet=None, **options):
    samples = None if sheet is None else save(folder, sheet, "sheet.txt")
    return tx.read(save(folder, table), samples=samples, **options)


def read_plain(path):
    """Read with anndata's own reader."""
    return anndata.read_zarr(path) if Path(path).suffix == ".zarr" else anndata.read_h5ad(path)


def write_plain(adata, path):
    """Write with anndata's own writer."""
    write = adata.write_zarr if Path(path).suffix == ".zarr" else adata.write_h5ad
    with anndata.settings.override(allow_write_nullable_strings=True):
        write(path)


def values_of(te):
    return te.adata.to_df().to_numpy().T


def said(te):
    return " ".join(note["text"] for step in read_record(te.adata)["origin"] for note in step["notes"])


def assert_is_the_table(te):
    assert (list(te.row_data.index), list(te.col_data.index)) == (FEATURES, SAMPLES)
    np.testing.assert_array_equal(values_of(te), VALUES)


GEO = (
    '!Series_title\t"A "quoted" study"\n!Series_supplementary_file\t"ftp://host/counts.csv.gz"\n\n'
    '!Sample_title\t"first\rline"\t"second"\t"third"\n!Sample_geo_accession\t"GSM1"\t"GSM2"\t"GSM3"\n'
    '!Sample_characteristics_ch1\t"age: 30"\t"tissue: liver"\t"age: 50"\n'
    '!Sample_characteristics_ch1\t"tissue: lung"\t"drug: a"\t"tissue: ratio 1:2"\n'
    '!Sample_characteristics_ch1\t""\t"drug: b"\t"healthy"\n'
    '!series_matrix_table_begin\n"ID_REF"\t"GSM1"\t"GSM2"\t"GSM3"\n007\t1.5\t\t3\n"p2"\t4\tnull\t6\n'
    "!series_matrix_table_end\n"
)
GCT = "#1.2\t\t\n2\t3\t\nName\tDescription\ta\tb\tc\t\ng1\t\t1\t2\t3\t\ng2\tsecond\t4\t5.5\t6\n"
GCT_13 = (
    "#1.3\n2\t3\t1\t2\nid\tentrez\ta\tb\tc\ndose\t-666\t1\t-666\t2.5\ndrug\t\tx\ty\t-666\n"
    "g1\t-666\t1\t2\t3\ng2\t7157\t4\t-666\t6\n"
)
MTX = "%%MatrixMarket matrix coordinate integer general\n%\n3 2 3\n1 1 5\n3 1 6\n2 2 7\n"
R_FILES = Path(__file__).parent / "io" / "r"
