"""Named choices of the five stages."""
