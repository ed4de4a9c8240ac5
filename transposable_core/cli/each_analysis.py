"""Take a further step in every analysis of a run."""

from collections.abc import Callable, Mapping, Sequence

from transposable_core.cli.common import warn
from transposable_core.errors import InputError
from transposable_core.experiment import TransposableExperiment

Runs = Mapping[str, tuple[TransposableExperiment, Sequence[str] | None]]
"""By level, the experiment and the keys of its contrasts."""


def in_each_analysis(runs: Runs, step: Callable[..., object], not_done: str) -> None:
    """Call `step(experiment, key=key)` for each. One that is refused is named after `not_done`, unless all are."""
    analyses = [(level, each, key) for level, (each, keys) in runs.items() for key in keys or [None]]  # type: ignore[list-item]
    refusals: dict[str, InputError] = {}
    for level, experiment, key in analyses:
        try:
            step(experiment, key=key)
        except InputError as error:
            refusals[": ".join(filter(None, [level, key]))] = error
    if len(refusals) == len(analyses):
        raise next(iter(refusals.values()))
    for name, refusal in refusals.items():
        warn(f"{not_done} for {name}. {refusal}")
