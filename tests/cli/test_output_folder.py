"""`--out` holds one run's files, and no run destroys an input or a file of the user's."""

import errno
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import Mock

import h5py
import pytest
from typer.testing import CliRunner

import transposable_core as tx
from helpers import small_study
from transposable_core.cli import app
from transposable_core.cli.turns import turn_in

CONTRAST = "--contrast group treated control"
WHOLE = {"results.tsv", "experiment.h5ad", "report.html"}
BY_KIND = {"overview.html", "results.tsv"} | {f"{level}/{name}" for level in ("1_B", "2_T") for name in WHOLE}


@pytest.fixture(autouse=True)
def study(in_an_empty_folder, monkeypatch):
    monkeypatch.setattr(tx.TransposableExperiment, "report", lambda self, path, **_: path.write_text("<html></html>"))
    te = small_study(30, 12, kind=list("BT") * 6)
    te.write("a.h5ad")
    return te


def run(flags="", data="a.h5ad", out="out", contrast=CONTRAST):
    line = f"run {data} {contrast} --workflow standard --out {out} {flags}"
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def files():
    return {path.relative_to("out").as_posix(): path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


def test_each_run_clears_the_earlier_ones_files_away():
    run("--export corrected")
    second = run("--by kind")
    assert set(files()) == BY_KIND
    assert "layer_corrected.tsv" in second.stdout
    run()
    assert {path.name for path in Path("out").iterdir()} == WHOLE


def test_the_users_files_copies_and_edits_are_kept_and_those_like_results_are_named():
    run("--by kind")
    shutil.copytree("out/1_B", "out/1_B_kept")
    for name in ("notes.txt", "layer_mine.tsv", "1_B/notes.txt", "2_T/results.tsv"):
        Path("out", name).write_text("mine")
    second = run()
    kept = {"notes.txt", "layer_mine.tsv", "1_B/notes.txt", "2_T/results.tsv"} | {f"1_B_kept/{name}" for name in WHOLE}
    assert set(files()) == WHOLE | kept
    assert "'layer_mine.tsv'" in second.stderr
    assert "'2_T/results.tsv'" in second.stderr
    assert "notes.txt" not in second.stderr


def test_an_earlier_runs_file_is_kept_while_it_is_the_input():
    run()
    before = files()["experiment.h5ad"]
    assert "'experiment.h5ad'" in run("--by kind", data="out/experiment.h5ad").stderr
    assert files()["experiment.h5ad"] == before


@pytest.mark.parametrize(
    ("place", "data", "flags"),
    [
        ("out/1_B/experiment.h5ad", "out/1_B/experiment.h5ad", "--by kind"),
        ("out/2_T/experiment.h5ad", "link.h5ad", "--by kind"),
        ("out/results.tsv", "a.h5ad", "--workflow gls -o controls=@out/results.tsv"),
        ("out/layer_X.tsv", "a.h5ad", "--export X --features out/layer_X.tsv"),
    ],
)
def test_no_input_is_written_over(place, data, flags):
    Path(place).parent.mkdir(parents=True)
    shutil.copy("a.h5ad", place)
    Path("link.h5ad").symlink_to(place)
    before = files()
    result = run(flags, data)
    assert (result.exit_code, files()) == (1, before)
    assert "would replace the input" in result.stderr


def test_results_do_not_go_into_the_store_that_is_read():
    Path("a.zarr").mkdir()
    Path("a.zarr/zarr.json").touch()
    assert "into the input a.zarr" in run(data="a.zarr", out="a.zarr/X").stderr


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        (OSError(errno.ENOSPC, "No space left"), 1, "Error: Cannot write out/1_B/report.html: No space left. Earlier"),
        (KeyboardInterrupt(), 130, "Interrupted."),
    ],
)
def test_a_late_failure_leaves_the_earlier_run_whole(monkeypatch, failure, status, message):
    def fail(*_, **__):
        raise failure

    run()
    before = files()
    monkeypatch.setattr("transposable_core.report._texts", fail)
    result = run("--by kind")
    assert (result.exit_code, files()) == (status, before)
    assert result.stderr.startswith(message)
    assert {path.name for path in Path("out").iterdir()} == WHOLE


@pytest.mark.parametrize("flags", ["", "--by kind"])
def test_a_run_without_a_report_leaves_none_of_the_earlier_run(flags):
    run(flags)
    with_reports = set(files())
    run(f"{flags} --no-report")
    assert set(files()) == {name for name in with_reports if not name.endswith(".html")}


@pytest.mark.parametrize("flags", ["", "--no-report", "--no-report --by kind"])
def test_a_file_in_the_way_is_kept_under_another_name_and_a_runs_own_is_replaced(flags):
    Path("out").mkdir()
    for name, text in (("results.kept.xlsx", b"notes"), ("results.kept-2.xlsx", b"an edit")):
        Path("out/results.xlsx").write_bytes(text)
        result = run(f"--xlsx {flags}")
        assert (result.exit_code, files()[name]) == (0, text)
        assert f"kept as {Path('out', name).resolve()}" in result.stderr
    before = set(files())
    assert run(f"--xlsx --names limma {flags}").stderr == ""
    assert set(files()) == before


def test_an_experiment_with_a_receipt_opens_and_one_that_was_edited_in_place_is_kept():
    run("--no-report")
    assert tx.read("out/experiment.h5ad").analyses == ["default"]
    with h5py.File("out/experiment.h5ad", "r+") as file:
        file["X"][0, 0] = 5
    run("--no-report")
    assert tx.read("out/experiment.kept.h5ad").adata.X[0, 0] == 5


def test_a_failure_leaves_a_file_in_the_way_under_its_own_name(monkeypatch):
    Path("out").mkdir()
    Path("out/results.tsv").write_text("mine")
    monkeypatch.setattr(Path, "replace", Mock(side_effect=OSError(errno.EIO, "broken")))
    assert (run().exit_code, files()) == (1, {"results.tsv": b"mine"})


def test_a_run_waits_for_its_turn_and_then_clears_away_what_came_meanwhile(monkeypatch):
    run("--export corrected", out="other")
    Path("out").mkdir()
    turn = ExitStack()
    turn.enter_context(turn_in(Path("out")))

    def finish_the_other_run(_):
        assert not set(files()) & WHOLE
        shutil.copytree("other", "out", dirs_exist_ok=True)
        turn.close()

    monkeypatch.setattr("transposable_core.cli.turns.time", Mock(sleep=finish_the_other_run))
    assert "Waiting for another run" in run().stderr
    assert set(files()) == WHOLE


@pytest.mark.slow
def test_the_files_are_written_after_the_reader_of_the_summary_has_gone():
    reader, writer = os.pipe()
    os.close(reader)
    line = "-m transposable_core run a.h5ad --contrast group treated control --no-report --out out"
    done = subprocess.run([sys.executable, *line.split()], stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr, set(files())) == (0, b"", WHOLE - {"report.html"})


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--export corected", "no layer 'corected'"),
        ("--sets other.gmt", "No member"),
        ("--sets own.gmt --sets-option match=symbol", "no column 'symbol'"),
        ("--sets own.gmt --sets-option min_size=9", "Lower min_size"),
        ("--sets own.gmt --test f", "tested by F"),
        ("--sets other.gmt --by kind", "No member"),
        ("--shrink --by kind --contrast dose", "no single effect"),
        ("--fdr permutation -o block=knd", "Did you mean 'kind'"),
        ("--fdr permutation --min-log-fc 1", "threshold"),
        ("--xlsx", "A cell cannot hold"),
        ("--out a.h5ad/out", "needs a folder"),
    ],
)
def test_what_can_be_refused_is_refused_before_the_fit(study, monkeypatch, flags, words):
    Path("own.gmt").write_text("set\tna\tg1\tg2\tg3\n")
    Path("other.gmt").write_text("set\tna\tTP53\tMYC\n")
    study.row_data["spectra"] = "1;" * 20_000
    study.col_data["dose"] = list("xyz") * 4
    study.write("a.h5ad")
    monkeypatch.setattr("transposable_core.runner.fit.run_stages", Mock(side_effect=AssertionError("fitted")))
    assert words in run(flags, contrast="" if "--contrast" in flags else CONTRAST).stderr
