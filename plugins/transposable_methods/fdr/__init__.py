"""Adjustments for multiple testing."""
