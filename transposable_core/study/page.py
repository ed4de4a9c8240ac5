"""One page of figures for a study: a row of five panels for each scenario, under one legend."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from transposable_core.plot.style import GREY, INK, plain
from transposable_core.study.curves import GUIDE, LONGEST_LABEL, draw_calibration, draw_lines, look_of
from transposable_core.study.dataset import mean_and_se
from transposable_core.study.table import with_labels

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In inches.
_WIDTH = 17
_ROW_HEIGHT = 3.4
_LEGEND_ROW_HEIGHT = 0.25
_HEIGHT_OF_A_WORKFLOW = 0.22
# About this many characters of the legend fit across the page, of which each entry's key takes some.
_LEGEND_CHARACTERS = 210
_KEY_CHARACTERS = 10
_PANEL_GAP = 0.06
_LONGEST_TITLE = 150
_MOST_NUMBERED_CELLS = 10
_DARK_CELL = 0.6
_LARGEST_FALSE_POSITIVE_RATE = 0.25

_Panel: TypeAlias = Callable[["Axes", "xr.Dataset"], None]


def plot_page(results: xr.Dataset) -> Figure:
    """Power against the FDR achieved, ROC curves, calibration, overlap and time, for each scenario.

    Bars and bands are one standard error over the draws. A held-out scenario has no features that are known to be
    null, and one of random labels has no effects, so their first panels show what they can.

    Args:
        results: What `compare` returned, or a selection of its scenarios and workflows.

    Returns:
        The figure, for its `savefig`.

    Examples:
        >>> results = tx.compare("independent", "moderated", reps=2, jobs=1, n_features=100, n_samples=8)
        >>> tx.study.plot_page(results).savefig("study.pdf")
    """
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    results = with_labels(results)
    labels = [f"{n + 1}  {plain(label, LONGEST_LABEL)}" for n, label in enumerate(results["workflow"].values)]
    n_columns = min(len(labels), _LEGEND_CHARACTERS // (max(map(len, labels)) + _KEY_CHARACTERS))
    heights = [_LEGEND_ROW_HEIGHT * (1 + np.ceil(len(labels) / n_columns))]
    heights += [max(_ROW_HEIGHT, 1 + _HEIGHT_OF_A_WORKFLOW * len(labels))] * results.sizes["scenario"]
    figure = Figure(figsize=(_WIDTH, sum(heights)), layout="constrained")
    top, *rows = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    keys = [Line2D([], [], **look_of(number)) for number in range(len(labels))]
    top.legend(keys, labels, loc="center", ncols=n_columns, frameon=False)

    for row, scenario in zip(rows, results["scenario"].values, strict=True):
        one = results.sel(scenario=scenario)
        row.suptitle(_title(one), x=0.005, ha="left", fontweight="bold", fontsize="medium")
        for panel, ax in zip(
            (*_first_panels(one), _overlap, _time), row.subplots(1, 5, gridspec_kw={"wspace": _PANEL_GAP}), strict=True
        ):
            ax.spines[["top", "right"]].set_visible(False)
            ax.set_axis_off() if one["failed"].all() else panel(ax, one)
    return figure


def _title(one: xr.Dataset) -> str:
    title = f"{plain(one['scenario'].item(), _LONGEST_TITLE)}: {one.sizes['replicate']} draws"
    counts = one["failed"].sum("replicate").values
    failed = [f"{count} of workflow {number + 1}" for number, count in enumerate(counts) if count]
    return f"{title}. Failed: {', '.join(failed)}" if failed else title


def _first_panels(one: xr.Dataset) -> tuple[_Panel, _Panel, _Panel]:
    if one["held_out"]:
        return _calls_against_wrong, _wrong_top, _effect_error
    if one["power"].isnull().all():
        return _any_call, _false_calls, _calibration
    return _power_against_fdr, _roc, _calibration


def _against(ax: Axes, x: xr.DataArray, y: xr.DataArray, alpha: float, allowed: float) -> None:
    """A path through the FDR levels. The point at `alpha` is filled if its error rate is within what is allowed."""
    for number in range(x.sizes["workflow"]):
        look = look_of(number)
        (xs, x_errors), (ys, y_errors) = (mean_and_se(each.isel(workflow=number)) for each in (x, y))
        ax.plot(xs, ys, color=look["color"], linewidth=0.8, alpha=0.6)
        at_x, at_y, x_error, y_error = (float(each.sel(level=alpha)) for each in (xs, ys, x_errors, y_errors))
        fill = look["color"] if at_x <= allowed else "white"
        point = ax.errorbar(
            at_x, at_y, y_error, x_error, **{**look, "markersize": 7}, markerfacecolor=fill, elinewidth=1
        )
        point[0].set_clip_on(False)
    ax.axvline(allowed, **GUIDE)
    ax.set_title(f"Points: at a level of {alpha:g}, filled if it is held", fontsize="small", loc="left")
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)


def _power_against_fdr(ax: Axes, one: xr.Dataset) -> None:
    alpha = float(one.attrs["alpha"])
    _against(ax, one["fdp"], one["power"], alpha, alpha)
    ax.set(xlabel="FDR achieved", ylabel="Power")


def _calls_against_wrong(ax: Axes, one: xr.Dataset) -> None:
    alpha = float(one.attrs["alpha"])
    # False calls point the wrong way half of the time.
    _against(ax, one["wrong_direction"], one["calls"], alpha, alpha / 2)
    ax.set(xlabel="Share of calls in the wrong direction", ylabel="Calls")


def _any_call(ax: Axes, one: xr.Dataset) -> None:
    ax.plot(one["level"], one["level"], **GUIDE)
    draw_lines(ax, one["fdp"], "level")
    ax.set(xlabel="FDR level", ylabel="Share of draws with any call", ylim=(0, None))


def _false_calls(ax: Axes, one: xr.Dataset) -> None:
    alpha = float(one.attrs["alpha"])
    _dots(ax, one["calls"].sel(level=alpha), f"False calls at a level of {alpha:g}")


def _roc(ax: Axes, one: xr.Dataset) -> None:
    # An FDR is decided among the first few null features.
    draw_lines(ax, one["roc"].sel(false_positive_rate=slice(_LARGEST_FALSE_POSITIVE_RATE)), "false_positive_rate")
    ax.set(xlabel="False positive rate", ylabel="True positive rate", ylim=(0, 1.02))


def _calibration(ax: Axes, one: xr.Dataset) -> None:
    draw_calibration(ax, one)


def _wrong_top(ax: Axes, one: xr.Dataset) -> None:
    _dots(ax, one["wrong_top"], "Share of the top features in the wrong direction")


def _effect_error(ax: Axes, one: xr.Dataset) -> None:
    _dots(ax, one["effect_error"], "RMS distance from the held-out effects")


def _time(ax: Axes, one: xr.Dataset) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    _dots(ax, one["seconds"], "Seconds for a draw, on one thread")
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())


def _dots(ax: Axes, values: xr.DataArray, label: str) -> None:
    """A row for each workflow, under its number in the legend."""
    means, errors = (part.values for part in mean_and_se(values))
    for number, (mean, error) in enumerate(zip(means, errors, strict=True)):
        ax.errorbar(mean, number + 1, xerr=error, **{**look_of(number), "markersize": 7}, elinewidth=1)
    ax.set(xlabel=label, ylabel="Workflow", yticks=range(1, len(means) + 1), ylim=(len(means) + 0.5, 0.5))
    ax.grid(axis="y", color=GREY, alpha=0.2)


def _overlap(ax: Axes, one: xr.Dataset) -> None:
    means, errors = mean_and_se(one["overlap"].sel(other_workflow=one["workflow"].values))
    shares = means.transpose("workflow", "other_workflow").values
    count = len(shares)
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1, extent=(0.5, count + 0.5, count + 0.5, 0.5), aspect="auto")
    for (row, column), share in np.ndenumerate(shares if count <= _MOST_NUMBERED_CELLS else []):
        if np.isfinite(share):
            ink = "white" if share > _DARK_CELL else INK
            ax.text(column + 1, row + 1, f"{100 * share:.0f}", ha="center", va="center", fontsize="x-small", color=ink)
    numbers = range(1, count + 1)
    ax.set(xticks=numbers, yticks=numbers, xlabel="Calls of both, as % of those of either", ylabel="Workflow")
    if errors.notnull().any():
        ax.set_title(f"Standard errors up to {100 * float(errors.max()):.0f} points", fontsize="small", loc="left")
