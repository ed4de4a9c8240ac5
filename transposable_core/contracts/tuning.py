"""The curve by which a covariance estimator chose its penalty."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from transposable_core.contracts.arrays import Array


@dataclass(frozen=True, eq=False)
class Tuning:
    """The penalties tried, the error of each with its standard error, and the one chosen."""

    penalties: Array
    errors: Array
    standard_errors: Array
    chosen: float | None

    @classmethod
    def of(cls, info: Mapping[str, Any]) -> Tuning | None:
        """Read the two entries of `info` that docs/plugins.md reserves for this, in any estimator."""
        curve = info.get("cv")
        if not (isinstance(curve, dict) and {"penalty", "error"} <= set(curve)):
            return None
        chosen = info.get("penalty")
        return cls(
            penalties=np.array(curve["penalty"], dtype=float),
            errors=np.array(curve["error"], dtype=float),
            standard_errors=np.array(curve.get("se", 0), dtype=float),
            chosen=chosen if isinstance(chosen, int | float) else None,
        )
