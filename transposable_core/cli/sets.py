"""The flag `--sets`, which tests the same sets in every analysis of a run."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from transposable_core.cli.each_analysis import Runs, in_each_analysis
from transposable_core.errors import InputError
from transposable_core.experiment import DEFAULT_SET_TEST, TransposableExperiment
from transposable_core.io.formats.gmt import read_gmt
from transposable_core.runner.call import Step

# These options belong to `test_sets` itself, and all others to its method.
_OWN_OPTIONS = ("match", "min_size")


@dataclass(frozen=True)
class SetsRequest:
    """The file of sets, and how to test them."""

    path: Path
    method: str
    options: Mapping[str, Any]
    seed: int

    @classmethod
    def of(cls, path: Path | None, method: str | None, options: Mapping[str, Any], seed: int) -> "SetsRequest | None":
        """None without a file. A bad file, method or option is refused here, before the long work."""
        if path is None:
            if method or options:
                raise InputError("--sets-method and --sets-option need the sets: give --sets FILE.")
            return None
        method = method or DEFAULT_SET_TEST
        Step.of("set_test", method, {name: value for name, value in options.items() if name not in _OWN_OPTIONS})
        read_gmt(path.expanduser())
        return cls(path, method, options, seed)

    def run(self, runs: Runs) -> None:
        """Test the sets in each analysis."""
        step = partial(TransposableExperiment.test_sets, sets=self.path, method=self.method, rng=self.seed)
        in_each_analysis(runs, partial(step, **self.options), "No sets were tested")
