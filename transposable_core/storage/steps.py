"""The JSON records of an analysis's steps, as typed values. docs/storage.md lists their fields."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self


class _Record:
    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> Self:
        """Take this class's fields from a stored record."""
        return cls(**{field.name: stored[field.name] for field in fields(cls)})  # type: ignore[arg-type]


@dataclass(frozen=True)
class MethodRecord(_Record):
    """Which method ran, and how.

    Attributes:
        options: Every option, defaults included.
        described: The options that are only described, since JSON cannot hold them.
        seed: None unless the method draws random numbers.
    """

    method: str
    title: str
    package: str
    version: str
    summary: str
    reference: str
    gives: list[str]
    asks: list[str]
    options: dict[str, Any]
    described: list[str]
    seed: int | None

    def description_of(self, option: str) -> str | None:
        """The words that stand for an option that is an array or an object; None for any other."""
        value = self.options[option]
        return value.get("described") if option in self.described and isinstance(value, dict) else None


@dataclass(frozen=True)
class SetsRecord(MethodRecord):
    """A test of sets.

    Attributes:
        match: The column of `row_data` by which members were found, if any.
        unmatched: The members that name no feature.
    """

    match: str | None
    min_size: int
    unmatched: list[str]


@dataclass(frozen=True)
class FurtherRecord(MethodRecord):
    """A further step, with the `columns` that it added to the results."""

    columns: list[str]
    notes: list[dict[str, Any]]


@dataclass(frozen=True)
class DesignRecord(_Record):
    """What is compared, in which values.

    Attributes:
        options: `layer`, `transform` and `drop_missing`, as they were given.
        comparison: The direction of the effect, in words. The next three are its parts.
        compared: The columns or functions compared: several for an interaction, none for weights of coefficients.
        direction: What is set against what.
        within: The levels at which other columns are held, or blank.
        factor: The column compared, if the contrast names one.
        levels: The level and its reference, for a comparison of two.
        transform: The name of the transform that ran.
        from_counts: Whether the input was raw counts.
        unit: What the transformed values were divided by.
        fingerprint: Digests of what the analysis was fitted on.
    """

    options: dict[str, Any]
    formula: str
    coefficients: list[str]
    contrast: list[Any]
    comparison: str
    compared: list[str]
    direction: str
    within: str
    factor: str | None
    levels: list[str] | None
    transform: str
    transform_description: str
    from_counts: bool
    unit: float
    fingerprint: dict[str, Any]

    @property
    def layer(self) -> str | None:
        """The layer that was analysed; None for `X`."""
        return self.options["layer"]

    @property
    def is_slope(self) -> bool:
        """Whether the effect is one for each unit of a column of numbers."""
        return self.factor is not None and "per unit" in self.direction
