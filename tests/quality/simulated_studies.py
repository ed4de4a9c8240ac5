"""Seeded studies of many kinds in which no sample is at fault."""

import numpy as np

from helpers import experiment_of

KINDS = (
    "independent",
    "heavy tails",
    "one noisier group",
    "uneven noise",
    "serial",
    "three factors",
    "batch",
    "paired",
    "missing values",
    "counts",
    "counts, tenfold depths",
    "counts, one shallow group",
)


def clean_study(kind, n_samples, rng, n_features=1000, changed=None, size=None):
    """The experiment and its formula. By default none, 2%, 10% or 30% of the features change by 0.5, 1 or 2."""
    treated = np.arange(n_samples) >= n_samples // 2
    donor = np.arange(n_samples) % (n_samples // 2)
    changed = rng.choice([0, 0.02, 0.1, 0.3]) if changed is None else changed
    size = rng.choice([0.5, 1, 2]) if size is None else size
    effect = np.outer(size * rng.choice([-1, 1], n_features) * (rng.random(n_features) < changed), treated)
    if kind.startswith("counts"):
        return experiment_of(_counts(kind, effect, treated, rng)), "~ group"

    batch = rng.permutation(treated)
    while abs(batch[treated].mean() - 0.5) == 0.5:
        batch = rng.permutation(treated)
    noise = _noise(kind, effect.shape, treated, batch, donor, rng)
    values = rng.normal(8, 2, (n_features, 1)) + noise / np.sqrt(rng.chisquare(4, (n_features, 1))) + effect
    if kind == "missing values":
        values[rng.random(values.shape) < 0.5 / (1 + np.exp(values - 6))] = np.nan
    te = experiment_of(values, donor=[f"d{number}" for number in donor], batch=np.where(batch, "a", "b"))
    return te, "~ donor + group" if kind == "paired" else "~ group"


def _noise(kind, shape, treated, batch, donor, rng):
    n_features, n_samples = shape
    noise = rng.normal(size=shape)
    places = np.arange(n_samples)
    match kind:
        case "heavy tails":
            return rng.standard_t(4, shape) / np.sqrt(2)
        case "one noisier group":
            return noise * np.where(treated, 2, 1)
        case "uneven noise":
            return noise * rng.lognormal(0, 0.12, n_samples)
        case "serial":
            return noise @ np.linalg.cholesky(0.8 ** np.abs(places - places[:, None])).T
        case "three factors":
            return noise + rng.normal(0, 0.6, (n_features, 3)) @ rng.normal(size=(3, n_samples))
        case "batch":
            return noise + rng.normal(0, 1.5, (n_features, 1)) * batch
        case "paired":
            return noise + rng.normal(0, 1.2, (n_features, n_samples // 2))[:, donor]
    return noise


def _counts(kind, effect, treated, rng):
    depths = {
        "counts": rng.lognormal(0, 0.3, len(treated)),
        "counts, tenfold depths": 10 ** rng.uniform(-0.5, 0.5, len(treated)),
        "counts, one shallow group": np.where(treated, 1 / 20, 1),
    }
    mean = rng.lognormal(4, 2, (len(effect), 1)) * depths[kind] * 2.0**effect
    return rng.poisson(mean * rng.gamma(20, 1 / 20, mean.shape)).astype(float)
