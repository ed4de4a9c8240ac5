"""The flag `--sets`, which tests the same sets in every analysis of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from transposable_core.cli.common import say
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

    def run(self, runs: Mapping[str, tuple[TransposableExperiment, Sequence[str] | None]]) -> None:
        """Test each level's experiment under each of its keys. One that cannot be is named, unless none can."""
        analyses = [(level, each, key) for level, (each, keys) in runs.items() for key in keys or [None]]  # type: ignore[list-item]
        refusals: dict[str, InputError] = {}
        for level, experiment, key in analyses:
            try:
                experiment.test_sets(self.path, self.method, key=key, rng=self.seed, **self.options)
            except InputError as error:
                refusals[": ".join(filter(None, [level, key]))] = error
        if len(refusals) == len(analyses):
            raise next(iter(refusals.values()))
        for name, refusal in refusals.items():
            say(f"Warning: No sets were tested for {name}. {refusal}", error=True)
