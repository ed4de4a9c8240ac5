"""Checks that run beside an analysis, and change none of its results."""
