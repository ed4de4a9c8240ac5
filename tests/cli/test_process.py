import gc
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from helpers import small_study
from transposable_core.cli import app, process

RUN = ["run", "study.h5ad", "--contrast", "group", "treated", "control", "--out", "out"]
IN_ITS_OWN_PROCESS = """
import atexit, sys
from transposable_core.cli import main
atexit.register(lambda: print(*sys.modules))
main()
"""


@pytest.fixture(autouse=True)
def _study(in_an_empty_folder):
    small_study(100, 12).write("study.h5ad")


def test_a_default_run_imports_no_large_library_that_it_does_not_use():
    if process._has_other_plugins():
        pytest.skip("another package's plugins are installed")
    modules = subprocess.check_output([sys.executable, "-c", IN_ITS_OWN_PROCESS, *RUN], text=True).split()
    assert "anndata" in modules
    assert not {"dask", "xarray", "matplotlib", "numba", "sklearn", "numpy.f2py.crackfortran"} & set(modules)


def test_a_module_that_was_put_off_works_when_it_is_used():
    code = IN_ITS_OWN_PROCESS.replace(
        "print(*sys.modules)", "print(sys.modules['numpy'].testing.assert_equal.__name__)"
    )
    assert subprocess.check_output([sys.executable, "-c", code, *RUN], text=True).endswith("assert_equal\n")


def test_a_program_that_calls_the_command_keeps_its_garbage_collector():
    frozen = gc.get_freeze_count()
    assert CliRunner().invoke(app, RUN).exit_code == 0
    assert gc.get_freeze_count() <= frozen


def test_a_hidden_package_can_be_imported_afterwards(tmp_path, monkeypatch):
    (tmp_path / "hidden_for_a_while.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    with process._hidden(["hidden_for_a_while", "sys"]), pytest.raises(ImportError):
        __import__("hidden_for_a_while")
    assert __import__("hidden_for_a_while")
    assert sys.modules["sys"] is sys


@pytest.mark.parametrize("by", [[], ["--by", "batch"]])
def test_two_layers_never_share_a_file(by):
    result = CliRunner().invoke(app, [*RUN, "--export", "a b", "--export", "a/b", *by])
    assert "would share one file's name" in result.stderr
