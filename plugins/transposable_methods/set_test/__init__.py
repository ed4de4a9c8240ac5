"""Tests of sets of features, such as pathways."""
