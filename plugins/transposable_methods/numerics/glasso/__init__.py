"""The graphical lasso. Importing any of its modules loads numba, so methods do that only when they run."""
