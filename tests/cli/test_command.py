import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import transposable_core as tx
from helpers import CONTRAST, small_study
from transposable_core.cli import app

RUN = "run matrix.csv --samples sheet.tsv --out out"
COMPARE = "--contrast group treated control"


def command(line):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert "Traceback" not in result.output
    return result


def written(name="results.tsv"):
    return pd.read_csv(f"out/{name}", sep="\t", index_col=0)


@pytest.fixture
def study(in_an_empty_folder):
    te = small_study(100, 12, site=list("xxxyyyzzzwww"))
    te.layer().to_pandas().to_csv("matrix.csv")
    te.col_data[::-1].to_csv("sheet.tsv", sep="\t")
    return te


def test_run_writes_what_python_computes_and_says_what_it_did(study, tmp_path):
    result = command(f"{RUN} {COMPARE} --design ~batch+group --export corrected")
    assert result.exit_code == 0
    expected = study.analyze("~ batch + group", contrast=CONTRAST).results()
    pd.testing.assert_frame_equal(written(), expected, check_dtype=False, check_index_type=False)
    np.testing.assert_allclose(tx.read("out/experiment.h5ad").results().p_value, expected.p_value)
    np.testing.assert_allclose(written("layer_corrected.tsv"), study.layer("corrected"))
    assert "<html" in (tmp_path / "out/report.html").read_text()
    for words in (
        "Read matrix.csv",
        "100 features by 12 samples",
        "treated minus control",
        "The ordinary test",
        "Top features",
    ):
        assert words in result.stdout


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("--contrast age", {"contrast": "age"}),
        ("--design ~group --contrast 0,-1", {"design": "~ group", "contrast": [0, -1]}),
        ("--contrast site --workflow moderated --test f", {"contrast": "site", "workflow": "moderated", "test": "f"}),
        (
            f"{COMPARE} --workflow sphering -o penalty=0.1 -o null.pi0=0.9 --fdr by",
            {"workflow": "sphering", "penalty": 0.1, "pi0": 0.9, "fdr": "by"},
        ),
        (f"{COMPARE} -o controls=@names.txt", {"controls": [f"g{i}" for i in range(20, 100)]}),
        (
            f"{COMPARE} --covariance given -o matrix=@delta.csv",
            {"covariance": "given", "matrix": np.diag(range(1, 13))},
        ),
    ],
)
def test_every_option_can_be_set(study, tmp_path, flags, arguments):
    (tmp_path / "names.txt").write_text("".join(f"g{i}\r\n" for i in range(20, 100)))
    names = study.col_data.index
    pd.DataFrame(np.diag(range(1, 13)), names, names).iloc[::-1].to_csv("delta.csv")
    assert command(f"{RUN} {flags} --no-report").exit_code == 0
    expected = study.analyze(**{"contrast": CONTRAST, **arguments}).results()
    np.testing.assert_allclose(written().adj_p_value, expected.adj_p_value, rtol=1e-6)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{RUN} {COMPARE} --design ~site+group", "confounded with 'site'"),
        (f"{RUN} {COMPARE} --workflow magic", "Unknown workflow 'magic'"),
        (f"{RUN} {COMPARE} -o penalty", "NAME=VALUE"),
        (f"{RUN} {COMPARE} -o controls=@absent.txt", "absent.txt"),
        (f"{RUN} {COMPARE} --alpha 10", "between 0 and 1"),
        (f"{RUN} {COMPARE} --export absent", "no layer 'absent'"),
        (f"{RUN} --contrast group treated", "(column, level, reference level)"),
        (f"run matrix.csv --samples other.csv --out out {COMPARE}", "other.csv: The sample sheet does not match"),
        (f"run absent.csv --out out {COMPARE}", "no such file"),
        (f"run matrix.csv --out out {COMPARE}", "no column 'group'"),
        (f"run matrix.csv --samples out/results.tsv --out out {COMPARE}", "would replace the input"),
        (f"run matrix.csv --out matrix.csv {COMPARE}", "is a file"),
        ("plugins colour", "Unknown kind"),
    ],
)
@pytest.mark.usefixtures("study")
def test_a_refusal_is_one_message_and_leaves_earlier_files(tmp_path, line, message):
    (tmp_path / "other.csv").write_text("id,group\nx,control\ny,treated\n")
    (tmp_path / "out").mkdir()
    (tmp_path / "out/results.tsv").write_text("earlier")
    result = command(line)
    assert result.exit_code == 1
    assert result.stderr.count("Error:") == 1
    assert message in result.stderr
    assert {path.name: path.read_text() for path in (tmp_path / "out").iterdir()} == {"results.tsv": "earlier"}


def test_one_command_analyses_each_cell_type(in_an_empty_folder):
    donor = np.arange(360) // 60
    cells = small_study(60, 360, donor=donor, kind=["B", "T/NK"] * 180)
    cells.adata.X = np.random.default_rng(0).poisson(np.exp(cells.adata.X / 4)).astype(float)
    cells.write("cells.h5ad")
    assert command(f"run cells.h5ad {COMPARE} --pseudobulk donor --by kind --names limma --out out").exit_code == 0
    expected = cells.analyze_each("kind", contrast=CONTRAST, pseudobulk="donor")
    assert list(written().kind) == list(expected.kind)
    np.testing.assert_allclose(written()["P.Value"], expected.p_value)
    assert tx.read("out/2_T_NK/experiment.h5ad").shape == (60, 6)


def test_annotation_is_joined_by_name_and_shown(study):
    names = study.row_data.index
    pd.DataFrame({"id": names, "length": range(100), "symbol": "S" + names})[::-1].to_csv("genes.csv", index=False)
    result = command(f"{RUN} {COMPARE} --features genes.csv --no-report")
    assert f"S{written().p_value.idxmin()}" in result.output
    assert written().loc[:, "status":].iloc[:, 1:3].to_dict("list") == {
        "length": list(range(100)),
        "symbol": list("S" + names),
    }
    assert "id" not in written()
    assert (
        "Cannot read sheet.tsv: No column of the features'" in command(f"{RUN} {COMPARE} --features sheet.tsv").output
    )


@pytest.mark.usefixtures("study")
@pytest.mark.parametrize(
    ("line", "hint"),
    [
        (f"{RUN} {COMPARE} --workflow limma", "Did you mean 'r_limma' or 'moderated'?"),
        (f"{RUN} {COMPARE} --fdr 0.05", "--alpha"),
        (f"run matrix.csv --out out {COMPARE}", "Give one with --samples"),
        ("inspect matrix.csv --read-option encoding=utf-32", "--read-option encoding=VALUE"),
    ],
)
def test_a_common_slip_is_pointed_to_its_flag(line, hint):
    result = command(line)
    assert result.exit_code == 1
    assert hint in result.output


@pytest.mark.parametrize("flag", ["--transform none", "--option transform=none"])
def test_compare_takes_the_transform_none(flag):
    result = command(f"compare --scenario planted+n_features=100 --workflows standard --reps 1 --jobs 1 {flag}")
    assert result.exit_code == 0
    assert "By their shape" not in result.output


def test_plugins_lists_packages_options_and_needs():
    text = command("plugins").stdout
    assert "trcm [transposable]" in text
    assert "penalty='cv'" in text
    assert "needs: covariance" in text
