"""Find the samples that lie far from all others, and those that lie too close to one.

Write z for the values, centred by feature and by sample, and divided by each feature's spread. Then

    d(j, k) = mean over features of (z[j] - z[k])²

is the distance between two samples. Only a sample's nearest neighbours are used. They share its group and its
batch, whether or not the sheet names them, so neither makes an outlier of it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from transposable_core import Array
from transposable_methods.check.quality.samples import Samples, levels_of, row_means

FEWEST_SAMPLES = 4
MOST_SAMPLES_PAIRED = 5_000
_REFERENCES = 1_000

# A sample's distance is that to its k-th neighbour. k is this share of the samples, so that a few bad samples
# which resemble each other are still far from the rest.
_NEIGHBOUR_SHARE = 1 / 8
# An outlier is this many times as far as the typical sample, which takes three to five times its noise variance.
_LIMITS = (2.0, 3.0)
# Between those, the limit is the one that the spread of the log distances passes by chance in this share of studies.
_BY_CHANCE = 0.05
# A few samples say little about that spread, so it is pulled toward that of real studies, with this weight.
_USUAL_SPREAD = 0.4
_USUAL_SPREAD_WEIGHT = 6
# The spread is taken without the furthest samples, and this factor makes up for that trimming.
_TRIMMING_CORRECTION = 1.25
# A group of at least this size is allowed a typical distance of its own.
_FEWEST_IN_GROUP = 3
# Near-duplicates are closer than this share of the usual distance to a nearest neighbour.
_DUPLICATE_RATIO = 0.15
_MOST_COPIES = 3
_ROUNDING_ERROR = 1e-9
_ROWS_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class Neighbours:
    """For each sample, its distances to others.

    Attributes:
        nearest: The position of the closest sample.
        first: The distance to it.
        beyond_copies: The distance to the closest sample that cannot be a copy, since too many are closer.
        kth: The distance to the k-th closest, less what a shallow library adds to it.
    """

    nearest: Array
    first: Array
    beyond_copies: Array
    kth: Array


def find_neighbours(samples: Samples, groups: Array) -> Neighbours:
    """Measure the distances. `groups` holds a code for each sample; all are alike if there is no design."""
    z, counting = _standardized(samples)
    n_samples = z.shape[1]
    # The cost grows with the square of the number of samples, so a very large study is compared with a part of itself.
    wanted = n_samples if n_samples <= MOST_SAMPLES_PAIRED else _REFERENCES
    references = np.linspace(0, n_samples - 1, wanted).round().astype(int)
    sizes = np.bincount(groups[references], minlength=groups.max() + 1)[groups]
    # The neighbours of a sample in a small group are to be found within that group.
    k = np.clip(sizes - 1, 1, max(1, round(_NEIGHBOUR_SHARE * wanted)))
    beyond = min(_MOST_COPIES, n_samples - 2)

    nearest = np.empty(n_samples, dtype=int)
    first = np.empty(n_samples)
    beyond_copies = np.empty(n_samples)
    kth = np.empty(n_samples)
    for start in range(0, n_samples, _ROWS_AT_ONCE):
        rows = np.arange(start, min(start + _ROWS_AT_ONCE, n_samples))
        distances = _distances(z[:, rows], z[:, references])
        distances[np.equal.outer(rows, references)] = np.inf
        nearest[rows] = references[distances.argmin(axis=1)]
        ordered = np.sort(distances, axis=1)
        first[rows] = ordered[:, 0]
        beyond_copies[rows] = ordered[:, beyond]
        kth[rows] = ordered[np.arange(len(rows)), k[rows] - 1]

    # Allowing for a shallow library can bring a sample down to the typical distance, but not below it.
    extra_counting = np.maximum(counting - np.median(counting), 0)
    kth = np.maximum(kth - extra_counting, np.minimum(kth, np.median(kth)))
    return Neighbours(nearest, first, beyond_copies, kth)


def near_duplicates(neighbours: Neighbours) -> Array:
    """A mask of the samples that are far closer to another than replicates are."""
    identical = neighbours.first <= _ROUNDING_ERROR
    # The upper quartile is still a distance between true replicates when half of the samples are copies.
    usual = np.quantile(neighbours.first, 0.75, method="higher")
    # A whole group of quiet samples is no set of copies, so the next neighbours must be much further.
    return identical | (neighbours.first < _DUPLICATE_RATIO * np.minimum(usual, neighbours.beyond_copies))


def relative_distances(neighbours: Neighbours, groups: Array, copies: Array) -> Array:
    """Each sample's distance over the typical one, or over that of its group if the whole group varies more."""
    distances = np.where(copies, neighbours.beyond_copies, neighbours.kth)
    typical = np.full(len(distances), np.median(distances))
    for group in np.flatnonzero(np.bincount(groups) >= _FEWEST_IN_GROUP):
        members = groups == group
        typical[members] = np.maximum(typical[members], np.median(distances[members]))
    return distances / np.maximum(typical, _ROUNDING_ERROR)


def outlier_limit(ratios: Array) -> float:
    """The relative distance past which a sample is an outlier."""
    logs = np.sort(np.log(np.maximum(ratios, _ROUNDING_ERROR)))
    count = len(ratios)
    # The furthest samples are the ones in question, so the spread is taken without them.
    deviations = (logs - np.median(logs))[: -max(1, int(_NEIGHBOUR_SHARE * count))]
    spread = _TRIMMING_CORRECTION * np.sqrt(np.mean(np.square(deviations)))
    variance = np.average([spread**2, _USUAL_SPREAD**2], weights=[count, _USUAL_SPREAD_WEIGHT])
    margin = -special.ndtri(_BY_CHANCE / count) * np.sqrt(variance)
    return float(np.clip(np.exp(margin), *_LIMITS))


def _standardized(samples: Samples) -> tuple[Array, Array]:
    """z for a spread of the features, and the part of each sample's mean z² that is counting noise."""
    ascending = np.argsort(samples.means)
    if samples.library_sizes is not None:
        # Low counts say more about a library's depth than about its sample.
        ascending = ascending[len(ascending) // 2 :]
    step = math.ceil(len(ascending) / samples.features_wanted)
    rows = ascending[::step]

    centred = samples.centred(rows)
    centred -= levels_of(centred)
    variance = row_means(np.square(centred))
    # Adding the typical variance keeps nearly constant features from getting most of the weight.
    variance += np.median(variance) + _ROUNDING_ERROR * variance.max() + np.finfo(float).tiny
    counting = np.mean(samples.counting_variance(rows) / variance[:, None], axis=0)
    return centred / np.sqrt(variance)[:, None], np.broadcast_to(counting, centred.shape[1])


def _distances(some: Array, others: Array) -> Array:
    """d(j, k) between two sets of columns of z, over the features that both samples have."""
    if not (np.isnan(some).any() or np.isnan(others).any()):
        sums = np.square(some).sum(axis=0)[:, None] + np.square(others).sum(axis=0) - 2 * some.T @ others
        return np.maximum(sums, 0) / len(some)

    some_seen = np.isfinite(some).astype(float)
    others_seen = np.isfinite(others).astype(float)
    some = np.nan_to_num(some)
    others = np.nan_to_num(others)
    sums = np.square(some).T @ others_seen + some_seen.T @ np.square(others) - 2 * some.T @ others
    shared = some_seen.T @ others_seen
    # Two samples with no feature in common are taken to be as far apart as any two can be expected to be.
    return np.divide(np.maximum(sums, 0), shared, out=np.full(sums.shape, 2.0), where=shared > 0)
