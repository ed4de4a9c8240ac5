"""Comparison studies: scenarios by workflows by replicates."""

from transposable_core.study.curves import plot_calibration, plot_fdp, plot_power
from transposable_core.study.dataset import load, save
from transposable_core.study.engine import compare, draw
from transposable_core.study.page import plot_page
from transposable_core.study.table import summarize

__all__ = ["compare", "draw", "load", "plot_calibration", "plot_fdp", "plot_page", "plot_power", "save", "summarize"]
