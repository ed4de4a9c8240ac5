"""Saving over a backed object's own store, a full disk, and interrupts."""

import errno
import gc
import os
import resource
import signal
from contextlib import contextmanager, suppress
from pathlib import Path

import anndata
import numpy as np
import pytest
from scipy import sparse

import transposable_core as tx
from helpers import small_study
from io_helpers import write_plain
from transposable_core.io import atomic

both = pytest.mark.parametrize("name", ["a.h5ad", "a.zarr"])
pytestmark = [pytest.mark.usefixtures("in_an_empty_folder"), pytest.mark.filterwarnings("ignore:Writing zarr v2 data")]


def listed():
    return sorted(path.name for path in Path().iterdir())


def saved_by_anndata(name, form=np.array):
    values = np.arange(1.0, 25).reshape(4, 6)
    adata = anndata.AnnData(form(values), layers={"twice": form(2 * values)})
    write_plain(adata, name)
    return values.T


@contextmanager
def room_for(n_bytes):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize(("name", "form"), [("a.h5ad", np.array), ("a.zarr", sparse.csr_matrix)])
def test_a_backed_object_is_saved_over_itself_by_any_of_its_names(name, form, monkeypatch):
    values = saved_by_anndata(name, form)
    Path(f"link-{name}").symlink_to(name)
    te = tx.read(name, backed=True)
    te.col_data["added"] = [1, 2, 3, 4]
    te.write(name)
    te.write(f"link-{name}")
    assert listed() == [name, f"link-{name}"]
    again = tx.read(name)
    monkeypatch.chdir("..")
    assert again.col_data["added"].tolist() == [1, 2, 3, 4]
    for each in (te.copy(), te, again):
        np.testing.assert_array_equal(each.layer(), values)
        np.testing.assert_array_equal(each.layer("twice"), 2 * values)


@both
def test_a_backed_object_keeps_its_values_when_another_replaces_its_file(name):
    values = saved_by_anndata(name)
    te = tx.read(name, backed=True)
    te[[5, 4, 3, 2, 1, 0], :].write(name)
    np.testing.assert_array_equal(tx.read(name).layer(), values[::-1])
    np.testing.assert_array_equal(te.copy().layer("twice"), 2 * values)
    np.testing.assert_array_equal(te.layer(), values)
    del te
    gc.collect()
    assert listed() == [name]


def test_a_dask_array_keeps_its_values_when_saved_over_its_store():
    import dask.array

    values = saved_by_anndata("a.zarr")
    te = tx.TransposableExperiment(anndata.AnnData(dask.array.from_zarr("a.zarr/X")[::-1]))
    with suppress(tx.InputError):  # some versions of Dask open the store in a way that can be redirected
        te.write("a.zarr")
    np.testing.assert_array_equal(te.layer(), values[:, ::-1])


@pytest.mark.parametrize(
    ("source", "target", "backed"),
    [
        ("a.zarr", "a.zarr/layers/b.zarr", True),
        ("a.zarr/uns/b.zarr", "a.zarr", True),
        ("a.zarr/b.zarr", "a.zarr", False),
    ],
)
def test_a_store_inside_a_store_is_not_written_over(source, target, backed):
    saved_by_anndata("a.zarr")
    values = saved_by_anndata(source)
    with pytest.raises(tx.InputError, match="another name"):
        tx.read(source, backed=backed).write(target)
    np.testing.assert_array_equal(tx.read(source).layer(), values)


@pytest.mark.parametrize("name", ["a.h5ad", "a.zarr", "a.csv.gz"])
@pytest.mark.parametrize("room", [0, 20_000])
def test_a_full_disk_is_one_error_and_leaves_only_the_earlier_file(name, room):
    def save(te):
        te.export(name, layer="X") if name.endswith(".gz") else te.write(name)

    save(small_study(10, 4))
    larger = small_study(1000, 8)
    with pytest.raises(tx.InputError) as refusal, room_for(room):
        save(larger)
    assert str(refusal.value) == f"Cannot write {name}: File too large. Earlier files are unchanged."
    assert listed() == [name]
    assert tx.read(name).shape == (10, 4)


@pytest.fixture
def interruptible():
    """A process that was started in the background ignores Ctrl-C, which would leave these tests nothing to see."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


@both
@pytest.mark.usefixtures("interruptible")
def test_ctrl_c_while_writing_leaves_only_the_earlier_file(name, monkeypatch):
    small_study(10, 4).write(name)
    write_elem = anndata.io.write_elem
    monkeypatch.setattr(
        anndata.io, "write_elem", lambda *given: (signal.raise_signal(signal.SIGINT), write_elem(*given))
    )
    with pytest.raises(KeyboardInterrupt):
        small_study(20, 4).write(name)
    assert listed() == [name]
    assert tx.read(name).shape == (10, 4)


@pytest.mark.parametrize(("make", "kind"), [(os.mkdir, "folder"), (os.mkfifo, "device or pipe")])
def test_only_a_file_is_replaced_by_a_file(make, kind):
    make("a.csv")
    with pytest.raises(tx.InputError, match=f"a {kind} of that name"):
        small_study(10, 4).export("a.csv", layer="X")


def replace_three_files():
    for name in "abc":
        Path(name).write_text("old")
    with atomic.drafts(".") as files:
        files.remove(Path("a"))
        for name in ("b", "new/d", "c"):
            with files.write(name) as draft:
                draft.write_text("new")


def contents():
    return {str(path): path.is_file() and path.read_text() for path in Path().rglob("*")}


def test_drafts_all_return_when_the_last_cannot_take_its_place(monkeypatch):
    replace = Path.replace

    def fail_on_c(self, target):
        if (self.name, target.name) == ("draft", "c"):
            raise OSError(errno.EACCES, "Permission denied")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", fail_on_c)
    with pytest.raises(tx.InputError, match="Permission denied"):
        replace_three_files()
    assert contents() == dict.fromkeys("abc", "old")


@pytest.mark.usefixtures("interruptible")
def test_ctrl_c_waits_until_all_drafts_have_taken_their_places(monkeypatch):
    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *given: (signal.raise_signal(signal.SIGINT), replace(*given)))
    with pytest.raises(KeyboardInterrupt):
        replace_three_files()
    assert contents() == {"b": "new", "c": "new", "new": False, "new/d": "new"}


def test_the_draft_of_a_killed_process_is_cleared_and_a_living_ones_is_not():
    no_process = 2**31 - 1
    for process in (no_process, os.getpid()):
        Path(f"{atomic._PREFIX}{process}-x").mkdir()
    small_study(10, 4).export("a.csv", layer="X")
    assert listed() == [f"{atomic._PREFIX}{os.getpid()}-x", "a.csv"]
