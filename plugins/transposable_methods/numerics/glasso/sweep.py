"""One compiled sweep of the graphical lasso: block coordinate ascent on the covariance.

The problem arrives scaled so that the covariance `w` has a unit diagonal, and the penalty on entry
(i, j) is `weight[i] * weight[j]`. Column j's lasso coefficients are `value[j, :count[j]]`, on the
rows `index[j, :count[j]]`.
"""

import numpy as np

from transposable_core import Array
from transposable_methods.numerics.glasso.compiled import kernel

# Rows of `w` are written at once. Their mirror images, the columns, are written a cache line at a time.
PANEL = 16
# After about this many multiplications the kernel returns, so that Ctrl-C is heard.
_WORK_PER_CALL = 2e8


@kernel
def sweep(
    s: Array,
    weight: Array,
    w: Array,
    index: Array,
    value: Array,
    count: Array,
    gram: Array,
    first: int,
    tolerance: float,
    overshoot: float,
) -> tuple[int, float]:
    """Update columns from `first` on, for a fraction of a second.

    Returns the next column and the largest change, which is infinite if `w` is not positive definite.
    """
    size = len(s)
    column = np.empty(size, w.dtype)
    gradient = np.zeros(size + PANEL, w.dtype)
    bound = np.empty(size, w.dtype)
    excess = np.empty(size, w.dtype)
    largest = 0.0
    work = 0.0
    panel = first
    for j in range(first, size):
        rows = index[j]
        beta = value[j]
        k = count[j]
        known = 0
        accuracy = tolerance
        while True:
            for a in range(known, k):
                for pending in range(panel, j):
                    w[rows[a], pending] = w[pending, rows[a]]
            known = k
            work += k * size + _lasso(s[j], w, weight, weight[j], rows, beta, k, gram, gradient, bound, accuracy)
            _combine(w, rows, beta, k, column)
            k = _add_violators(s[j], column, weight, j, rows, beta, k, excess, accuracy)
            if k > known:
                continue
            explained = 0.0
            for a in range(k):
                explained += beta[a] * column[rows[a]]
            if explained < 1:  # a positive Schur complement, so `w` stays positive definite
                column[j] = 1
                largest = max(largest, _store(w[j], column, overshoot))
                break
            accuracy *= 0.1
            if not accuracy > 1e-16:
                return size, np.inf
        count[j] = _drop_zeros(rows, beta, k)
        for pending in range(panel, j):
            w[pending, j] = w[j, pending]
        if j + 1 - panel == PANEL or j + 1 == size or work > _WORK_PER_CALL:
            for i in range(size):
                for pending in range(panel, j + 1):
                    w[i, pending] = w[pending, i]
            panel = j + 1
            if work > _WORK_PER_CALL:
                break
    return panel, largest


@kernel
def _combine(w: Array, rows: Array, beta: Array, k: int, out: Array) -> None:
    """`out = beta @ w[rows]`, four rows at a time to spare loads and stores."""
    for i in range(len(out)):
        out[i] = 0
    for a in range(0, k - 3, 4):
        r0, r1, r2, r3 = w[rows[a]], w[rows[a + 1]], w[rows[a + 2]], w[rows[a + 3]]
        b0, b1, b2, b3 = beta[a], beta[a + 1], beta[a + 2], beta[a + 3]
        for i in range(len(out)):
            out[i] += b0 * r0[i] + b1 * r1[i] + b2 * r2[i] + b3 * r3[i]
    for a in range(k - k % 4, k):
        r0, b0 = w[rows[a]], beta[a]
        for i in range(len(out)):
            out[i] += b0 * r0[i]


@kernel
def _store(row: Array, column: Array, overshoot: float) -> float:
    step, squares = row.dtype.type(overshoot), row.dtype.type(0)
    for i in range(len(row)):
        change = column[i] - row[i]
        squares += change * change
        row[i] += step * change
    return float(np.sqrt(squares))


@kernel
def _drop_zeros(rows: Array, beta: Array, k: int) -> int:
    kept = 0
    for a in range(k):
        if beta[a] != 0:
            rows[kept], beta[kept] = rows[a], beta[a]
            kept += 1
    return kept


@kernel
def _add_violators(
    target: Array, column: Array, weight: Array, j: int, rows: Array, beta: Array, k: int, excess: Array, slack: float
) -> int:
    """Add the rows that break the optimality conditions to the working set: if many, only the worst."""
    own, cut = weight[j], excess.dtype.type(slack)
    for i in range(len(column)):
        excess[i] = abs(target[i] - column[i]) - own * weight[i]
    excess[j] = 0
    for a in range(k):
        excess[rows[a]] = 0
    found = _count_above(excess, cut)
    if found == 0:
        return k
    while found > 12 + k // 2 and cut < 1e6:
        higher = excess.dtype.type(max(1.25 * cut, cut + 0.05 * own * own))
        found = _count_above(excess, higher)
        if found > 0:
            cut = higher
    for i in range(len(column)):
        if excess[i] > cut:
            rows[k], beta[k] = i, 0
            k += 1
    return k


@kernel
def _count_above(values: Array, cut: float) -> int:
    found = np.int32(0)
    for i in range(len(values)):
        found = np.int32(found + (values[i] > cut))
    return int(found)


@kernel
def _lasso(
    target: Array,
    w: Array,
    weight: Array,
    own: float,
    rows: Array,
    beta: Array,
    k: int,
    scratch: Array,
    gradient: Array,
    bound: Array,
    tolerance: float,
) -> float:
    """Solve the lasso on the working set, gathered into contiguous memory. Returns the work done."""
    width = (k + 7) // 8 * 8  # whole vectors, so that no scalar tail runs
    gram = scratch[: k * width].reshape(k, width)
    for a in range(k):
        source = w[rows[a]]
        for b in range(a + 1):
            gram[a, b] = gram[b, a] = source[np.uint32(rows[b])]
        for b in range(k, width):
            gram[a, b] = 0
        gradient[a], bound[a] = target[rows[a]], own * weight[rows[a]]
    for a in range(k):
        step = beta[a]
        for b in range(width):
            gradient[b] -= step * gram[a, b]
    passes = 0
    patience = 20 + k // 4
    state = 1
    order = np.arange(k)
    while passes < 30 * patience:
        passes += 1
        moved = 0.0
        for place in range(k):
            # In a fixed order, descent on correlated variables can be slower by a factor of their number.
            # So the order is shuffled as it goes, by a linear congruential generator that repeats in every run.
            state = (state * 1664525 + 1013904223) & 0xFFFFFFFF
            other = place + ((state * (k - place)) >> 32)
            a = order[other]
            order[other], order[place] = order[place], a
            free = beta[a] + gradient[a]
            new = free - min(max(free, -bound[a]), bound[a])
            step = new - beta[a]
            if step != 0:
                beta[a] = new
                moved = max(moved, abs(step))
                for b in range(width):
                    gradient[b] -= step * gram[a, b]
        if moved < tolerance:
            break
        if passes % patience == 0:
            _newton(gram, beta, gradient, bound)
    return float(passes * k * width)


@kernel
def _newton(gram: Array, beta: Array, gradient: Array, bound: Array) -> None:
    """Where coordinate descent crawls, solve on the present signs, and go as far as they hold."""
    support = np.empty(len(gram), np.int64)
    size = 0
    for a in range(len(gram)):
        if beta[a] != 0:
            support[size] = a
            size += 1
    factor, step = np.empty((size, size)), np.empty(size)
    for a in range(size):
        for b in range(a + 1):
            rest = float(gram[support[a], support[b]])
            for c in range(b):
                rest -= factor[a, c] * factor[b, c]
            if a == b and rest <= 0:
                return
            factor[a, b] = np.sqrt(rest) if a == b else rest / factor[b, b]
        rest = float(gradient[support[a]] - np.copysign(bound[support[a]], beta[support[a]]))
        for c in range(a):
            rest -= factor[a, c] * step[c]
        step[a] = rest / factor[a, a]
    length = 1.0
    for a in range(size - 1, -1, -1):
        step[a] /= factor[a, a]
        for c in range(a):
            step[c] -= factor[a, c] * step[a]
        if step[a] * beta[support[a]] < 0:
            length = min(length, -beta[support[a]] / step[a])
    for a in range(size):
        beta[support[a]] += length * step[a]
        for b in range(len(gram)):
            gradient[b] -= length * step[a] * gram[support[a], b]
