"""Holm's procedure, as a plugin for transposable."""

import numpy as np

import transposable_core as tx


@tx.method("fdr", reference="Holm (1979), Scand J Statist 6:65")
def holm(p_values):
    """Holm's adjusted p-values, which bound the chance of even one false call."""
    order = np.argsort(p_values)
    scaled = p_values[order] * np.arange(len(order), 0, -1)
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum(1, np.maximum.accumulate(scaled))
    return adjusted


@tx.hookimpl
def transposable_methods():
    return [holm]
