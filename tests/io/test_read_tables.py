import bz2
import datetime
import gzip
import lzma

import numpy as np
import openpyxl
import pytest

import transposable_core as tx
from io_helpers import FEATURES, SAMPLES, SHEET, TABLE, VALUES, assert_is_the_table, load, said, save, values_of
from transposable_core.io.text import source

TABS = TABLE.replace(",", "\t")
FORMS = {
    "comma": TABLE,
    "tab": TABS,
    "semicolon": TABLE.replace(",", ";"),
    "space": TABLE.replace(",", " "),
    "aligned": "".join("".join(f"{cell:>9}" for cell in row.split(",")) + "\n" for row in TABLE.split()),
    "comma and space": TABLE.replace(",", ", "),
    "decimal commas": TABLE.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": TABS.replace(".", ","),
    "decimal commas and spaces": TABLE.replace(",", " ").replace(".", ","),
    "thousands": TABS.replace("1200.5", "1,200.5"),
    "thousands and decimal commas": TABS.replace(".", ",").replace("1200", "1.200"),
    "unicode minus": TABLE.replace("-", "−"),
    "quoted": "".join(",".join(f'"{cell}"' for cell in row.split(",")) + "\n" for row in TABLE.split()),
    "bom": TABLE.encode("utf-8-sig"),
    "utf-16": TABS.encode("utf-16"),
    "utf-16 unmarked": TABS.encode("utf-16-be"),
    "cp1252": TABLE.encode("cp1252"),
    "one stray byte": b"# caf\xe9\n" + TABLE.encode(),
    "crlf": TABLE.replace("\n", "\r\n"),
    "cr": TABLE.replace("\n", "\r"),
    "no last newline": TABLE.strip(),
    "gzip": gzip.compress(TABLE.encode()),
    "bzip2": bz2.compress(TABLE.encode()),
    "xz": lzma.compress(TABLE.encode()),
    "title": "Expression, normalised\n\n" + TABLE,
    "padded title": "Study 1,,,,\nExported,2024,,,\n,,,,\n" + TABLE,
    "title as wide as the table": "Liver, kidney, heart, lung, brain\n" + TABLE,
    "comments": "# made by a program, version 2\n" + TABLE.replace("g3", "# a remark\ng3") + "# end\n",
    "many comments": "# line\n" * 500 + TABLE,
    "commented header": "#" + TABS,
    "empty rows": TABLE.replace("\n", "\n\n,,,,\n"),
    "trailing delimiters": TABLE.replace("\n", ",\n"),
    "trailing delimiters below the header": TABLE.replace("\n", ",\n").replace("s4,", "s4"),
    "blank corner": TABLE.removeprefix("gene"),
    "header one short": TABS.removeprefix("gene\t"),
    "header one short, spaces": TABLE.replace(",", " ").removeprefix("gene "),
    "header one short, trailing tabs": TABS.removeprefix("gene\t").replace("\n", "\t\n"),
    "row numbers": "".join(f"{i or ''},{row}\n" for i, row in enumerate(TABLE.split())),
    "row numbers from R": "".join(f"{f'{i},' if i else ''}{row}\n" for i, row in enumerate(TABLE.split())),
    "total": TABLE + "Total,15.5,5.75,14,1212.5\n",
    "empty cell": TABLE.replace("NA", ""),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("ignore:.* is not UTF-8")
def test_every_way_of_saving_reads_alike(tmp_path, form):
    te = load(tmp_path, FORMS[form])
    assert_is_the_table(te)
    assert te.row_data.shape[1] == 0


def test_workbooks_for_the_table_and_the_sheet(tmp_path):
    book = openpyxl.Workbook()
    page = book.create_sheet("values")
    for row in [
        ["A title"],
        [],
        ["gene", *SAMPLES],
        *([g, *v] for g, v in zip(FEATURES, VALUES.tolist(), strict=True)),
    ]:
        page.append([None if cell != cell else cell for cell in row])
    book.create_sheet("dates").append(["gene", "s1"])
    book["dates"].append([datetime.datetime(2024, 3, 1), 1])
    book.save(tmp_path / "table.xlsx")
    sheet = openpyxl.Workbook()
    for row in SHEET.split():
        sheet.active.append(row.split(","))
    sheet.save(tmp_path / "sheet.xlsx")
    te = tx.read(tmp_path / "table.xlsx", samples=tmp_path / "sheet.xlsx")
    assert_is_the_table(te)
    assert te.col_data["age"].tolist() == [30, 41.5, 52, 63]
    assert "'values' was read" in said(te)
    with pytest.warns(tx.TransposableWarning, match="dates.*2024-03-01"):
        tx.read(tmp_path / "table.xlsx", worksheet="dates")


ANNOTATED = """id,symbol,s1,s2,Length,s3,s4,chr
g1,007,1.5,2.25,100,3,4,1
Müller,"a,b",5,-6.5,200,NA,8,2
g3,NA,9,10,300,11,1200.5,X
"""


@pytest.mark.parametrize("sheet", [None, SHEET])
def test_annotation_is_never_taken_for_samples(tmp_path, sheet):
    te = load(tmp_path, ANNOTATED, sheet)
    assert_is_the_table(te)
    expected = {"symbol": ["007", "a,b", "NA"], "Length": [100, 200, 300], "chr": ["1", "2", "X"]}
    assert te.row_data.to_dict("list") == expected


def test_numeric_annotation_of_any_name(tmp_path):
    table = ANNOTATED.replace("Length", "tm")
    with pytest.warns(tx.TransposableWarning, match="'tm'"):
        assert_is_the_table(load(tmp_path, table, SHEET))
    assert load(tmp_path, table, annotations="tm").row_data["tm"].tolist() == [100, 200, 300]


def test_samples_in_rows_are_found_and_said(tmp_path):
    rows = [row.split(",") for row in TABLE.split()]
    extra = [["site", "x", "x", "y", "y"], ["age", "30", "41.5", "52", "63"]]
    table = "".join(",".join(cells) + "\n" for cells in zip(*rows, *extra, strict=True))
    te = load(tmp_path, table, SHEET)
    assert_is_the_table(te)
    assert te.col_data["site"].tolist() == ["x", "x", "y", "y"]
    assert "transposed" in said(te)
    assert_is_the_table(load(tmp_path, table, samples_in_rows=True, annotations=["age"]))


@pytest.mark.parametrize("sheet", [None, SHEET])
@pytest.mark.parametrize("word", ["failed", "TRUE", "#DIV/0!", "1_000", "1-Mar"])
def test_a_word_among_numbers_is_quoted_with_its_place(tmp_path, word, sheet):
    with pytest.raises(tx.InputError, match=f"table.txt.*'{word}' in row 'g3', column 's2'"):
        load(tmp_path, TABLE.replace(",10,", f",{word},"), sheet)


def test_a_word_far_down_or_often_repeated_is_refused(tmp_path):
    with pytest.raises(tx.InputError, match="'oops' in row 'last'"):
        load(tmp_path, "gene,a,b\n" + "g,1.5,2\n" * 3000 + "last,1,oops\n")
    with pytest.raises(tx.InputError, match="'ND' in row 'g2'"):
        load(tmp_path, "gene,a,b\ng1,1,2\ng2,3,ND\ng3,4,ND\ng4,5,ND\n")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "empty"),
        ("gene,s1,s2\n", "no rows"),
        (TABLE[:-11], "line 4 .*3 cells.*cut short"),
        (TABLE.replace("2.25,", ""), "line 2 .*4 cells"),
        (TABLE.replace("g3,", "g3,7,"), "line 4 .*6 cells"),
        (TABLE.replace("g1", '"g1').replace("g3", 'g3"'), "quotation mark on line 2"),
        (TABLE.replace("s2", "s1"), "More than one sample is named 's1'"),
        (TABLE.replace("s2", ""), "Sample 2 has no name"),
        (TABLE.replace(",s4", ""), "header on line 1 has 4 cells"),
        ("gene,a,b\ng1,1,5,2,5\n", "header on line 1 has 3 cells"),
        (TABLE.partition("\n")[2], "header=False"),
        (gzip.compress(TABLE.encode())[:-12], "cut short"),
        (b"\x89PNG\0\0\0\0\1\2\3\4\5\6\7\x08" * 9, "no known format"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
    ],
)
def test_a_broken_table_gets_a_message(tmp_path, table, message):
    with pytest.raises(tx.InputError, match=f"table.txt.*{message}"):
        load(tmp_path, table)


@pytest.mark.parametrize(("mark", "other"), [",.", ".,"])
def test_a_mark_that_may_group_thousands_must_be_named(tmp_path, mark, other):
    table = f"gene\ta\tb\ng1\t1{mark}234\t17\n"
    with pytest.raises(tx.InputError, match="decimal="):
        load(tmp_path, table)
    assert values_of(load(tmp_path, table, decimal=mark)).tolist() == [[1.234, 17]]
    assert values_of(load(tmp_path, table, decimal=other)).tolist() == [[1234, 17]]


def test_a_feature_named_like_a_heading_is_no_header(tmp_path):
    assert list(load(tmp_path, "a,b\nID,1,2\ng2,3,4\n").row_data.index) == ["ID", "g2"]


def test_numbers_as_a_header(tmp_path):
    table = "thing,1,2\ng1,5,6\n"
    assert load(tmp_path, table, header=True).shape == load(tmp_path, table, "id,x\n1,a\n2,b\n").shape == (1, 2)
    assert load(tmp_path, table, header=False).shape == (2, 2)


def test_a_table_without_feature_names_loses_no_sample_silently(tmp_path):
    table = "".join(row.partition(",")[2] + "\n" for row in TABLE.split())
    np.testing.assert_array_equal(values_of(load(tmp_path, table, SHEET)), VALUES)
    with pytest.warns(tx.TransposableWarning, match="'s1' were taken as names"):
        load(tmp_path, table)


def test_duplicate_names_and_dates_are_kept_and_listed(tmp_path):
    with pytest.warns(tx.TransposableWarning) as caught:
        te = load(tmp_path, "gene,a,b\nTP53,1,2\n1-Mar,3,4\nTP53,5,6\n2-Sep,7,8\n")
    assert list(te.row_data.index) == ["TP53", "1-Mar", "TP53", "2-Sep"]
    repeated, dates = (str(each.message) for each in caught)
    assert "'TP53'" in repeated
    assert "'1-Mar', '2-Sep'" in dates


@pytest.mark.parametrize("comment", ["", '# Program:featureCounts v2.0.1; Command:"featureCounts" "-a" "x.gtf"\n'])
def test_featurecounts(tmp_path, comment):
    table = "Geneid\tChr\tStart\tEnd\tStrand\tLength\tout/a.bam\tout/b.bam\ng1\t1;1\t1;9\t5;20\t+;+\t17\t3.50\t4\n"
    te = load(tmp_path, comment + table + "g2\t2\t30\t40\t-\t11\t0\t7\n", "sample,group\nb,y\na,x\n")
    assert values_of(te).tolist() == [[3.5, 4], [0, 7]]
    assert te.col_data["group"].to_dict() == {"a": "x", "b": "y"}
    assert list(te.row_data) == ["Chr", "Start", "End", "Strand", "Length"]


def test_htseq_files_alone_joined_and_in_a_folder(tmp_path):
    save(tmp_path, "g1\t1\ng2\t2\n__no_feature\t9\n__ambiguous\t1\n", "a.counts")
    save(tmp_path, "g1\t3\ng2\t4\n__no_feature\t8\n__ambiguous\t0\n", "b.counts")
    assert tx.read(tmp_path / "a.counts").adata.to_df().to_dict("index") == {"a": {"g1": 1, "g2": 2}}
    assert tx.read(tmp_path).adata.to_df().to_dict("index") == {"a": {"g1": 1, "g2": 2}, "b": {"g1": 3, "g2": 4}}
    joined = load(tmp_path, "g1\t1\t3\ng2\t2\t4\n__no_feature\t9\t8\n")
    assert values_of(joined).tolist() == [[1, 3], [2, 4]]
    assert "__no_feature" in said(joined)
    save(tmp_path, "g1\t3\n__no_feature\t8\n", "b.counts")
    with pytest.raises(tx.InputError, match="different features"):
        tx.read(tmp_path)


def test_the_size_limit_holds_for_unpacked_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 1000)
    for content in (TABLE * 100, gzip.compress(TABLE.encode() * 100)):
        with pytest.raises(tx.InputError, match="past the limit of 1,000"):
            load(tmp_path, content)


@pytest.mark.parametrize("name", ["g", "gg"])
def test_a_long_line_of_two_byte_characters(tmp_path, name):
    te = load(tmp_path, f"gene,description,s1,s2\n{name},{'é' * 3000},1,2\nh,short,3,4\n")
    assert values_of(te).tolist() == [[1, 2], [3, 4]]
    assert te.row_data.loc[name, "description"] == "é" * 3000
