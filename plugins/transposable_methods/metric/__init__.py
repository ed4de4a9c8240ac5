"""Metrics: each scores one analysis of a comparison study with one number."""
