"""Folders with one file for each sample, as the quantifiers of RNA-seq write them."""
