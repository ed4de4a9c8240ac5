"""Two workers against one, on a study of a minute or more. TRANSPOSABLE_BENCH_SECONDS shortens it."""

import math
import os
import time

import joblib
import pytest

import transposable_core as tx

SECONDS = float(os.environ.get("TRANSPOSABLE_BENCH_SECONDS", 90))


def timed(reps, jobs):
    started = time.perf_counter()
    results = tx.compare(["serial", "nested_batches"], ["standard", "gls", "sva"], reps=reps, seed=1, jobs=jobs)
    return time.perf_counter() - started, tx.study.summarize(results)


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="needs two cores")
def test_two_workers_are_faster_than_one_and_agree_with_it():
    timed(1, 1)  # imports and compiled code would make a replicate look longer than it is
    reps = math.ceil(SECONDS / (timed(3, 1)[0] / 3))
    (one, serial), (two, parallel) = timed(reps, 1), timed(reps, 2)
    print(f"\n{reps} replicates: {one:.1f} s on one worker, {two:.1f} s on two with their start; {one / two:.2f} times")
    assert serial.equals(parallel)
    assert not serial["failed"].any()
    assert one >= SECONDS * 2 / 3
    assert one / two >= 1.7
