"""Compiled single passes over the graphical lasso's matrices, before and after the sweeps."""

import numpy as np

from transposable_core import Array
from transposable_methods.numerics.glasso.compiled import kernel


@kernel
def standardize(s: Array, scale: Array, out: Array) -> float:
    """Fill `out` with `s` on the correlation scale, less its diagonal. Returns the largest such entry of `s`."""
    inverse, largest = 1 / scale, 0.0
    for i in range(len(s)):
        for j in range(len(s)):
            out[i, j] = s[i, j] * inverse[i] * inverse[j]
        out[i, i] = 0
        for j in range(i):
            largest = max(largest, abs(s[i, j]))
    return largest


@kernel
def to_slack(s: Array, weight: Array, w: Array) -> Array:
    """How much of its penalty each entry of `w` lies from `s`, held to between -1 and 1."""
    slack, inverse, one = np.empty_like(w), 1 / weight, w.dtype.type(1)
    for i in range(len(s)):
        for j in range(len(s)):
            slack[i, j] = min(max((w[i, j] - s[i, j]) * (inverse[i] * inverse[j]), -one), one)
    return slack


@kernel
def from_slack(s: Array, weight: Array, slack: Array) -> Array:
    """The feasible covariance with that slack."""
    w = np.empty_like(s)
    for i in range(len(s)):
        for j in range(len(s)):
            w[i, j] = s[i, j] + slack[i, j] * (weight[i] * weight[j])
        w[i, i] = 1
    return w


@kernel
def coefficients(precision: Array, scale: Array, index: Array, value: Array, count: Array) -> None:
    """Fill in the lasso coefficients that a precision implies: the reverse of `assemble`."""
    for j in range(len(precision)):
        for i in range(len(precision)):
            if precision[j, i] != 0 and i != j:
                index[j, count[j]] = i
                value[j, count[j]] = -precision[j, i] / precision[j, j] * scale[i] / scale[j]
                count[j] += 1


@kernel
def assemble(w: Array, index: Array, value: Array, count: Array) -> Array:
    """The symmetric precision that the coefficients imply."""
    size = len(w)
    precision = np.zeros((size, size), w.dtype)
    for j in range(size):
        explained = 0.0
        for a in range(count[j]):
            explained += value[j, a] * w[j, index[j, a]]
        precision[j, j] = 1 / (1 - explained)
        for a in range(count[j]):
            half = -0.5 * value[j, a] * precision[j, j]
            precision[j, index[j, a]] += half
            precision[index[j, a], j] += half
    return precision


@kernel
def violation(s: Array, weight: Array, inverse: Array, precision: Array) -> float:
    """The largest breach of the optimality conditions, from the lower triangle of `inverse`."""
    largest = 0.0
    for i in range(len(s)):
        largest = max(largest, abs(inverse[i, i] - 1))
        for j in range(i):
            gap, bound = inverse[i, j] - s[i, j], weight[i] * weight[j]
            breach = abs(gap) - bound if precision[i, j] == 0 else abs(gap - np.copysign(bound, precision[i, j]))
            largest = max(largest, breach)
    return largest


@kernel
def linear_terms(s: Array, weight: Array, precision: Array) -> float:
    """The trace and the penalty: the loss, but for its log determinant."""
    total = 0.0
    for i in range(len(s)):
        total += precision[i, i]
        for j in range(i):
            total += 2.0 * (s[i, j] * precision[i, j] + weight[i] * weight[j] * abs(precision[i, j]))
    return total


@kernel
def link(tile: Array, threshold: float, first: int, parent: Array) -> None:
    """Join, in a union-find forest, the pairs above the threshold in rows `first`, ... of a lower triangle."""
    for a in range(len(tile)):
        root = _root(parent, first + a)
        for j in range(first + a):
            if (parent[j] != root) & (abs(tile[a, j]) > threshold):
                other = _root(parent, j)
                parent[max(root, other)] = parent[j] = root = min(root, other)
    for i in range(first + len(tile)):
        parent[i] = parent[parent[i]]


@kernel
def _root(parent: Array, i: int) -> int:
    while parent[i] != i:
        i = parent[i]
    return i
