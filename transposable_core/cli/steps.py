"""The flags `--shrink`, `--step` and `--across`, which add columns to the results of every analysis of a run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from transposable_core.errors import InputError, listing
from transposable_core.registry import get_method
from transposable_core.runner.call import Call
from transposable_core.runner.further import default_shrinkage


@dataclass(frozen=True)
class Steps:
    """The further steps in their order, and what those that read many analyses are to read."""

    calls: list[Call]
    across: str | None
    shrink: bool

    @classmethod
    def of(
        cls, shrink: bool, names: Sequence[str], across: str | None, options: Mapping[str, Any], seed: int
    ) -> "Steps":
        """An unknown step or option is refused here, before the long work."""
        wanted = [default_shrinkage(across), *names] if shrink else names
        methods = {name: get_method("step", name) for name in wanted}
        if across is not None and not any("many" in method.needs for method in methods.values()):
            raise InputError("--across needs --shrink, or a --step that reads many analyses, such as global_fdr.")
        if unknown := [name for name in options if not any(name in method.options for method in methods.values())]:
            raise InputError(f"No step of this run has the option {listing(unknown)}. See `transposable plugins step`.")
        calls = [
            Call.of("step", name, {option: options[option] for option in options if option in method.options}, seed)
            for name, method in methods.items()
        ]
        return cls(calls, across, shrink)

    def check(self, *, has_levels: bool, has_contrasts: bool, are_joint: bool) -> None:
        """Refuse steps that these analyses will not suit."""
        if self.shrink and are_joint:
            raise InputError("A joint test has no single effect to shrink. Compare two levels, or leave out --shrink.")
        has_several = {"level": has_levels, "contrast": has_contrasts, None: has_levels or has_contrasts}[self.across]
        for call in self.calls:
            if "many" in call.method.needs and not has_several:
                raise InputError(
                    f"The {call.method} reads several analyses. Give --by for levels, or several contrasts."
                    + (f" This run has nothing to read across each {self.across}." if self.across else "")
                )

    def __iter__(self) -> Iterator[tuple[Call, str | None]]:
        """Each call, with its `across`."""
        return ((call, self.across if "many" in call.method.needs else None) for call in self.calls)
