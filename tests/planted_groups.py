"""Real noise in several made-up groups, with a hidden batch that follows them, and known effects."""

import numpy as np
import pandas as pd

import transposable_core as tx


def groups_of(rng, batch, n_groups, size, confounding):
    """The samples, group by group. The first group has that share from the batch, and the last the opposite share."""
    inside = list(rng.permutation(np.flatnonzero(batch)))
    outside = list(rng.permutation(np.flatnonzero(~batch)))
    samples = []
    for share in np.linspace(confounding, 1 - confounding, n_groups):
        n_inside = min(round(share * size), len(inside))
        samples += [inside.pop() for _ in range(n_inside)] + [outside.pop() for _ in range(size - n_inside)]
    return np.array(samples)


def group_effects(rng, spreads, n_groups, size, *, share=0.1, strength=3.5, one_pattern=False):
    """Features by groups. A changed feature's effects are from half to 1.5 times `strength` standard errors long."""
    patterns = rng.normal(size=(1 if one_pattern else len(spreads), n_groups))
    patterns -= patterns.mean(axis=1, keepdims=True)
    patterns /= np.linalg.norm(patterns, axis=1, keepdims=True)
    lengths = strength * rng.uniform(0.5, 1.5, len(spreads)) * rng.choice([-1, 1], len(spreads))
    return patterns * (lengths * spreads / np.sqrt(size) * (rng.random(len(spreads)) < share))[:, None]


def experiment_with(rng, noise, effects, is_counts=False):
    """The noise with each group moved by its effect in log2. Counts are thinned, and so stay counts."""
    n_groups = effects.shape[1]
    codes = np.repeat(np.arange(n_groups), noise.shape[1] // n_groups)
    change = effects[:, codes]
    if is_counts:
        values = rng.binomial(noise.astype(int), np.exp2(change - change.max(axis=1, keepdims=True))).astype(float)
    else:
        values = noise + change
    sheet = pd.DataFrame({"group": [f"g{code}" for code in codes]}, index=[f"s{i}" for i in range(len(codes))])
    frame = pd.DataFrame(values, index=[f"f{i}" for i in range(len(values))], columns=sheet.index)
    return tx.TransposableExperiment.from_frame(frame, col_data=sheet)


def fdp_and_power(adjusted, is_true, level=0.1):
    called = np.asarray(adjusted) <= level
    return (called & ~is_true).sum() / max(called.sum(), 1), (called & is_true).sum() / max(is_true.sum(), 1)
