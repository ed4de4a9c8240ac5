"""Settings and fixtures for every test."""

import gc
import os

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
# With the scientific libraries loaded, Python's default spends much of the run looking for cycles among their objects.
gc.set_threshold(100_000, 20, 100)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=20,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """Bytes may hold a time stamp, as gzip's do, and every worker must name the tests alike."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_finish():
    """The imported modules live to the end, so no search for cycles needs to walk through them again."""
    gc.freeze()


@pytest.fixture
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_curves(monkeypatch):
    """A study's folder gets an empty picture for its curves, which take longer than a small study."""
    from matplotlib.figure import Figure

    monkeypatch.setattr("transposable_core.study.folder.plot_page", lambda _: Figure((1, 1)))
