"""Stands between the object and the plugins: takes arrays out, calls, checks, and returns an analysis.

Nothing here writes to the AnnData. The experiment commits a finished analysis in one go.
"""
