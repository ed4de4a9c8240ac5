"""A tiny study, and a method that misbehaves on request. Workers can import this module."""

import os
from pathlib import Path

import transposable_core as tx

TINY = {"n_features": 60, "n_samples": 10, "effect": 2, "seed": 1}


def numbers(results):
    """What must depend on the seed alone."""
    return results.drop_vars(["seconds", "seconds_mean", "seconds_se"])


def calls_logged(log):
    return len(Path(log).read_text()) if Path(log).exists() else 0


@tx.method("sphering")
def unruly(data, design, *, log=None, at_call=None, action="raise"):
    """Leave the data alone. Misbehave at one call of those logged or, without a log, on about half the draws."""
    if log:
        with Path(log).open("a") as file:
            file.write(".")
            file.flush()
            due = file.tell() == at_call
    else:
        due = data[-1, 0] > 0
    if due and action == "die":
        os._exit(1)
    if due:
        raise KeyboardInterrupt if action == "interrupt" else ZeroDivisionError("bad draw")
    return tx.Sphered(data, design)


def unruly_workflow(**options):
    return {"workflow": "standard", "sphering": unruly, "label": "unruly", **options}
