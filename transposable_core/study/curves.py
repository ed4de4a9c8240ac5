"""The curves of a study. Each function draws one scenario on one axes, and returns the axes."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from transposable_core.errors import InputError, listing
from transposable_core.plot.style import GREY, MUTED, PALETTE, plain
from transposable_core.study.dataset import mean_and_se
from transposable_core.study.table import with_labels

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# Once the best ranking has this share of false calls, there is little more to see.
_MOSTLY_FALSE = 0.6
# An axis of shares has a margin, so that a line at 0 or 1 shows.
_SHARE_LIMITS = (-0.02, 1.02)
_TITLE_WIDTH = 50
_SIZE = (7.5, 4.5)
# The palette's yellow is too faint for a line.
_COLOURS = (*PALETTE[:7], *MUTED[-3:-1], MUTED[0])
_MARKERS = "os^Dv<>PX"
_MARKERS_ON_A_LINE = 8
LONGEST_LABEL = 48
GUIDE: dict[str, Any] = {"color": GREY, "linestyle": ":"}
"""The look of a line that shows what is expected."""


def plot_fdp(results: xr.Dataset, *, scenario: str | None = None, ax: Axes | None = None) -> Axes:
    """The true FDP (solid) and each workflow's estimate of it (dashed), against the number of rejections.

    For a held-out scenario, it is the share of calls in the wrong direction against the FDR level.

    Args:
        results: What `compare` returned.
        scenario: Its label; needed where the study has several.
        ax: The axes to draw on; by default a new figure's.

    Returns:
        The axes.

    Examples:
        >>> results = tx.compare("independent", "moderated", reps=2, jobs=1, n_features=100, n_samples=8)
        >>> ax = tx.study.plot_fdp(results)
    """
    one, ax = _start(results, scenario, ax)
    if one.get("held_out", False):
        lines = draw_lines(ax, one["wrong_direction"], "level")
        # False calls point the wrong way half of the time.
        ax.plot(one["level"], one["level"] / 2, **GUIDE)
        ax.set(xlabel="FDR level", ylabel="Share of calls in the wrong direction")
        return _with_legend(ax, one, lines)
    lines = draw_lines(ax, one["true_fdp"], "rejections")
    draw_lines(ax, one["estimated_fdp"], "rejections", dashed=True)
    useful = one["rejections"][(one["true_fdp"].mean("replicate") < _MOSTLY_FALSE).any("workflow")]
    if useful.size:
        ax.set_xlim(0, int(useful.max()) + 1)
    ax.set(xlabel="Features rejected", ylabel="FDP: true (solid), estimated (dashed)", ylim=_SHARE_LIMITS)
    return _with_legend(ax, one, lines)


def plot_power(results: xr.Dataset, *, scenario: str | None = None, ax: Axes | None = None) -> Axes:
    """Power (solid) and true FDP (dashed) against the FDR level; for a held-out scenario, the calls.

    The arguments are those of `plot_fdp`.
    """
    one, ax = _start(results, scenario, ax)
    if one.get("held_out", False):
        lines = draw_lines(ax, one["calls"], "level")
        ax.set(xlabel="FDR level", ylabel="Calls", ylim=(0, None))
        return _with_legend(ax, one, lines)
    lines = draw_lines(ax, one["power"], "level")
    draw_lines(ax, one["fdp"], "level", dashed=True)
    ax.plot(one["level"], one["level"], **GUIDE)
    ax.set(xlabel="FDR level", ylabel="Power (solid), FDP (dashed)", ylim=_SHARE_LIMITS)
    return _with_legend(ax, one, lines)


def plot_calibration(results: xr.Dataset, *, scenario: str | None = None, ax: Axes | None = None) -> Axes:
    """The share of null p-values under each threshold. The arguments are those of `plot_fdp`."""
    one, ax = _start(results, scenario, ax)
    if one.get("held_out", False):
        ax.text(0.5, 0.5, "No feature is known to be null.", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return ax
    return _with_legend(ax, one, draw_calibration(ax, one))


def _start(results: xr.Dataset, scenario: str | None, ax: Axes | None) -> tuple[xr.Dataset, Axes]:
    """The chosen scenario's results, and axes with its label as their title."""
    results = with_labels(results)
    labels = list(results["scenario"].values)
    if scenario is None and len(labels) == 1:
        scenario = labels[0]
    if scenario is None or scenario not in labels:
        raise InputError(f"Choose scenario= from {listing(labels, most=40)}.")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=_SIZE, layout="constrained")[1]
    ax.set_title(textwrap.fill(scenario, _TITLE_WIDTH), fontsize="medium", parse_math=False)
    return results.sel(scenario=scenario), ax


def look_of(number: int) -> dict[str, Any]:
    """The colour and the marker of a study's workflow. No pair recurs among the first ninety."""
    return {"color": _COLOURS[number % len(_COLOURS)], "marker": _MARKERS[number % len(_MARKERS)], "markersize": 4}


def draw_lines(ax: Axes, values: xr.DataArray, along: str, *, dashed: bool = False) -> list[Line2D]:
    """A line per workflow. A solid one has a few markers, and a band of one standard error."""
    means, errors = (part.transpose("workflow", along).values for part in mean_and_se(values))
    if ax.get_yscale() == "log":  # A line or a band that reaches zero would fall off the axis.
        means = np.where(means > 0, means, np.nan)
        errors = np.where(np.isclose(errors, means, atol=0), np.nan, errors)
    x = values[along].values
    lines = []
    for number, (mean, error) in enumerate(zip(means, errors, strict=True)):
        look = look_of(number)
        if dashed:
            lines += ax.plot(x, mean, color=look["color"], linestyle="--", linewidth=1)
        else:
            lines += ax.plot(x, mean, linewidth=1.2, markevery=max(1, len(x) // _MARKERS_ON_A_LINE), **look)
            ax.fill_between(x, mean - error, mean + error, color=look["color"], alpha=0.15, linewidth=0)
    return lines


def draw_calibration(ax: Axes, one: xr.Dataset) -> list[Line2D]:
    """The share of one scenario's null p-values under each threshold."""
    ax.plot(one["threshold"], one["threshold"], **GUIDE)
    ax.set(xlabel="P-value threshold", ylabel="Share of null features below it", xscale="log", yscale="log")
    lines = draw_lines(ax, one["null_rate"], "threshold")
    ax.set_ylim(float(one["threshold"].min()) / 2, 1)
    return lines


def _with_legend(ax: Axes, one: xr.Dataset, lines: list[Line2D]) -> Axes:
    """Beside the axes, where it covers nothing."""
    labels = [plain(label, LONGEST_LABEL) for label in one["workflow"].values]
    ax.legend(lines, labels, fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
