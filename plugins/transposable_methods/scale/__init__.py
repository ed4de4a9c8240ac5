"""Guesses of the values' scale, which choose the transform."""
