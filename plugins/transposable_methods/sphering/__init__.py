"""Sphering strategies and comparators."""
