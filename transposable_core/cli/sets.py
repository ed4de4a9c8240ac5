"""The flag `--sets`, which tests the same sets in every analysis of a run."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from transposable_core.errors import InputError
from transposable_core.io.formats.gmt import load_sets
from transposable_core.runner.call import Call
from transposable_core.runner.sets import DEFAULT_SET_TEST, check_direction, matched_sets, run_sets
from transposable_core.storage.results import Results

# These options belong to `test_sets` itself, and all others to its method.
_OWN_OPTIONS = ("match", "min_size")


@dataclass(frozen=True)
class SetsRequest:
    """The sets as they were read, their test, and the options for matching them."""

    loaded: Any
    call: Call
    options: Mapping[str, Any]

    @classmethod
    def of(cls, path: Path | None, method: str | None, options: Mapping[str, Any], seed: int) -> "SetsRequest | None":
        """None without a file. A bad file, method or option is refused here, before the long work."""
        if path is None:
            if method or options:
                raise InputError("--sets-method and --sets-option need the sets: give --sets FILE.")
            return None
        of_method = {name: value for name, value in options.items() if name not in _OWN_OPTIONS}
        call = Call.of("set_test", method or DEFAULT_SET_TEST, of_method, seed)
        return cls(load_sets(path), call, {name: options[name] for name in _OWN_OPTIONS if name in options})

    def check(self, features: pd.DataFrame, *, are_signed: bool) -> None:
        """Refuse sets that name too few of these features, or a test that the statistics will not suit."""
        check_direction(self.call, "this contrast", is_signed=are_signed)
        matched_sets(self.loaded[0], features, **self.options)

    def run(self, results: Results) -> tuple[Results, list[str]]:
        """Test the sets in each analysis."""
        return run_sets(results, self.call, self.loaded, **self.options)
