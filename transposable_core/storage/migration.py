"""Bring a record of an earlier format up to the current one, as it is read.

Earlier formats left some things to be inferred from the names of the methods that ran. So this is the one place in the
core that knows those names.
"""

from typing import Any

_BULK_COUNTS = "Features with too few counts were left out, and the rest converted to log2 counts per million (TMM)."
_CELL_COUNTS = "Features with too few counts were left out, and the rest converted to log2(1 + normalised count)."
_LOG2 = "The values were log2-transformed."


def migrate(record: dict[str, Any], version: int) -> dict[str, Any]:
    """The same record, changed in place to the current format."""
    if version < 2:
        for analysis in record["analyses"]:
            _add_format_2_fields(analysis["steps"])
    if version < 3:
        for analysis in record["analyses"]:
            _add_imbalance(analysis["steps"].get("covariance", {}))
    return record


def _add_imbalance(step: dict[str, Any]) -> None:
    """The default estimator recorded the norm of its slopes, which gives the split that they stand for."""
    if "other" in step and step["package"] == "transposable":
        slope = step["info"].get("slope_norm", 0.0)
        cautious = step if step["answer"] == "cautious" else step["other"]
        cautious["imbalance"] = (1 + slope / (1 + slope**2) ** 0.5) / 2


def _add_format_2_fields(steps: dict[str, Any]) -> None:
    for step in steps.values():
        if "method" in step:
            is_bh = (step["package"], step["method"]) == ("transposable", "bh")
            step["title"] = "Benjamini-Hochberg" if is_bh else step["method"]
            step["asks"] = []
            step["described"] = [name for name, value in step["options"].items() if _is_described(value)]
    if "test" in steps:
        steps["test"] |= {"own_p_values": False, "columns": [], "min_log_fc": 0.0}
        steps["null"]["columns"] = []

    design = steps["design"]
    counts = _BULK_COUNTS if "norm_factors" in design["info"] else _CELL_COUNTS
    design["transform_description"] = {"counts": counts, "log2": _LOG2}.get(design["transform"], "")
    design["transform_step"] = None
    design["from_counts"] = design["transform"] == "counts"


def _is_described(value: Any) -> bool:
    if isinstance(value, dict):
        return set(value) == {"described"} or any(map(_is_described, value.values()))
    return isinstance(value, list) and any(map(_is_described, value))
