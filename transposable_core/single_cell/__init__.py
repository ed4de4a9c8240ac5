"""Pseudobulk, analyses for each cell type, and the way back to scanpy."""
