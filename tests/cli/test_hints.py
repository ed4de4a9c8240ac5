import pickle

import pytest
from typer.testing import CliRunner

import transposable_core as tx
from transposable_core.cli import app
from transposable_core.cli.hints import advice_hint, flag_hint

FLAGS = {"fdr": "--fdr", "format": "--format", "option": "--option", "read_option": "--read-option"}


@pytest.mark.parametrize(
    ("fields", "typed"),
    [
        ({"options": ["fdr", "block"]}, "--fdr or --option block=VALUE"),
        ({"reader_options": ["format", "decimal"]}, "--format or --read-option decimal=VALUE"),
    ],
)
def test_an_option_is_spelt_as_its_flag_also_after_crossing_processes(fields, typed):
    error = pickle.loads(pickle.dumps(tx.InputError("No.", **fields)))
    assert flag_hint(error, FLAGS) == f" As a flag, that is {typed}."
    assert flag_hint(error, {}) == ""


def test_the_hint_comes_from_the_error_and_not_from_the_users_text(tmp_path):
    path = tmp_path / "a dose=2.csv"
    path.write_text("gene;a;b\ng1;1,234;5\ng2;2,345;7\n")
    assert "--read-option decimal=VALUE" in CliRunner().invoke(app, ["inspect", str(path)]).stderr
    path.write_text("")
    assert "--read-option" not in CliRunner().invoke(app, ["inspect", str(path)]).stderr


@pytest.mark.parametrize(
    ("warning", "hint"),
    [
        ("Check the calls with workflow='moderated' and test='welch'.", "As flags: --workflow NAME, --test NAME."),
        ("Use the workflow 'block' with block= the donor column.", "As flags: --workflow NAME, -o block=VALUE."),
        ("Analyse them with transform='counts' (--transform counts).", ""),
        ("The sample 'dose=2' is an outlier.", ""),
    ],
)
def test_a_warning_gets_only_the_flags_that_it_bears_on(warning, hint):
    assert advice_hint([warning, warning]) == hint
