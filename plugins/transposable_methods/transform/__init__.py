"""Transforms, which bring the values to the log scale on which the other methods work."""
