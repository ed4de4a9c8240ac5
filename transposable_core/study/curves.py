"""The curves of a study. Each function draws one scenario on one axes, and returns the axes."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

from transposable_core.errors import InputError, listing
from transposable_core.study.dataset import mean_and_se
from transposable_core.study.table import with_labels

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Once the best ranking has this share of false calls, there is little more to see.
_MOSTLY_FALSE = 0.6
# An axis of shares has a margin, so that a line at 0 or 1 shows.
_SHARE_LIMITS = (-0.02, 1.02)
_TITLE_WIDTH = 50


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
        _lines(ax, one["wrong_direction"], "level")
        # False calls point the wrong way half of the time.
        ax.plot(one["level"], one["level"] / 2, color="grey", linestyle=":")
        ax.set(xlabel="FDR level", ylabel="Share of calls in the wrong direction")
        return ax
    _lines(ax, one["true_fdp"], "rejections")
    _lines(ax, one["estimated_fdp"], "rejections", dashed=True)
    useful = one["rejections"][(one["true_fdp"].mean("replicate") < _MOSTLY_FALSE).any("workflow")]
    if useful.size:
        ax.set_xlim(0, int(useful.max()) + 1)
    ax.set(xlabel="Features rejected", ylabel="FDP: true (solid), estimated (dashed)", ylim=_SHARE_LIMITS)
    return ax


def plot_power(results: xr.Dataset, *, scenario: str | None = None, ax: Axes | None = None) -> Axes:
    """Power (solid) and true FDP (dashed) against the FDR level; for a held-out scenario, the calls.

    The arguments are those of `plot_fdp`.
    """
    one, ax = _start(results, scenario, ax)
    if one.get("held_out", False):
        _lines(ax, one["calls"], "level")
        ax.set(xlabel="FDR level", ylabel="Calls", ylim=(0, None))
        return ax
    _lines(ax, one["power"], "level")
    _lines(ax, one["fdp"], "level", dashed=True)
    ax.plot(one["level"], one["level"], color="grey", linestyle=":")
    ax.set(xlabel="FDR level", ylabel="Power (solid), FDP (dashed)", ylim=_SHARE_LIMITS)
    return ax


def plot_calibration(results: xr.Dataset, *, scenario: str | None = None, ax: Axes | None = None) -> Axes:
    """The share of null p-values under each threshold. The arguments are those of `plot_fdp`."""
    one, ax = _start(results, scenario, ax)
    if one.get("held_out", False):
        ax.text(0.5, 0.5, "No feature is known to be null.", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return ax
    ax.plot(one["threshold"], one["threshold"], color="grey", linestyle=":")
    _lines(ax, one["null_rate"], "threshold")
    ax.set(xlabel="P-value threshold", ylabel="Share of null features below it", xscale="log", yscale="log")
    ax.set_ylim(float(one["threshold"].min()) / 2, 1)
    return ax


def all_curves(results: xr.Dataset) -> Figure:
    """The three plots, a row for each scenario."""
    from matplotlib.figure import Figure

    scenarios = results["scenario"].values
    figure = Figure(figsize=(13, 3.6 * len(scenarios)), layout="constrained")
    for scenario, row in zip(scenarios, figure.subplots(len(scenarios), 3, squeeze=False), strict=True):
        for plot, ax in zip((plot_fdp, plot_power, plot_calibration), row, strict=True):
            plot(results, scenario=scenario, ax=ax)
    return figure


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

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set_title(textwrap.fill(scenario, _TITLE_WIDTH), fontsize="medium", parse_math=False)
    return results.sel(scenario=scenario), ax


def _lines(ax: Axes, values: xr.DataArray, along: str, *, dashed: bool = False) -> None:
    """A line per workflow. A solid one has a band of one standard error, and an entry in the legend."""
    means, errors = (part.transpose("workflow", along).values for part in mean_and_se(values))
    x = values[along].values
    lines = []
    for number, (mean, error) in enumerate(zip(means, errors, strict=True)):
        lines += ax.plot(x, mean, color=f"C{number}", linestyle="--" if dashed else "-")
        if not dashed:
            ax.fill_between(x, mean - error, mean + error, color=f"C{number}", alpha=0.2, linewidth=0)
    if not dashed:
        for text in ax.legend(lines, values["workflow"].values.tolist(), fontsize="small").get_texts():
            text.set_parse_math(False)
