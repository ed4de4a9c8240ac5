"""How often the checks of the samples name a sound one, and miss a bad one."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from helpers import CONTRAST
from quality.simulated_studies import KINDS, clean_study
from validation.running import means
from validation.studies import load, where

SIZES = (4, 6, 8, 12, 24, 60)
YEAST = ("group", "Snf2", "WT")


def _named(te, formula, contrast):
    found = te.set_design(formula, contrast=contrast).sample_quality()
    return set(found.index[found["outlier"]])


def _clean(kind, size, rng):
    return {"": {"named": bool(_named(*clean_study(kind, size, rng), CONTRAST))}}


def _good_yeast(size, rng):
    good = where(load("yeast_snf2"), "bad_replicate == 0")
    samples = good.col_data.groupby("group", observed=True).sample(size, random_state=rng).index
    return {"": {"named": bool(_named(good[:, samples], None, YEAST))}}


def _swaps_found():
    """Whether just the pair is named, for each swap of two airway samples' labels or values, paired or not."""
    te = load("airway")
    treated = (te.col_data["group"] == "treated").to_numpy()
    pairs = product(np.flatnonzero(treated), np.flatnonzero(~treated))
    for (first, second), what, formula in product(pairs, ["labels", "values"], ["~ group", "~ donor + group"]):
        order = np.arange(te.shape[1])
        order[[first, second]] = second, first
        swapped = te.copy()
        if what == "labels":
            swapped.col_data["group"] = te.col_data["group"].to_numpy()[order]
        else:
            swapped.adata.X = te.adata.X[order]
        yield _named(swapped, formula, CONTRAST) == set(te.col_data.index[[first, second]])


def _share(named):
    return f"a sample in {named.mean():.3f} ({named.sem():.3f}) of {len(named)}"


def sample_quality(run):
    yeast, people = load("yeast_snf2").copy(), load("montpick_sex").copy()
    draws = run.each({f"{kind} {size}": partial(_clean, kind, size) for kind, size in product(KINDS, SIZES)}, 10)
    run.at_most("clean studies with a sample named", draws["named"].mean(), 0.05)
    rows = {f"clean simulations of {len(KINDS)} kinds, with 4 to 60 samples": _share(draws["named"])}

    bad, found = set(where(yeast, "bad_replicate == 1").col_data.index), _named(yeast, None, YEAST)
    run.at_least("bad replicates named", len(found & bad), 6)
    run.at_most("good replicates named", len(found - bad), 3)
    rows["yeast, whole"] = (
        f"{len(found & bad)} of its authors' {len(bad)} bad replicates, and {len(found - bad)} others"
    )
    draws = run.each({size: partial(_good_yeast, size) for size in (3, 6)}, 50)
    run.at_most("small draws of yeast with a sample named", means(draws, "named")[""], 0.4)
    for size, named in draws.groupby("scenario")["named"]:
        rows[f"{size} against {size} of its other replicates"] = _share(named)

    exact = list(_swaps_found())
    run.at_least("swapped pairs found", np.mean(exact), 1)
    rows["airway, with two samples swapped"] = f"that pair and no other, in {sum(exact)} of {len(exact)}"

    reasons = people.set_design(contrast=("group", "male", "female")).sample_quality().query("outlier")["reason"]
    wrong = list(reasons.index[reasons.str.startswith("resembles")])
    run.at_least("just the known wrong label is named", wrong == ["NA12892"], 1)
    rows["two laboratories, by sex"] = f"{', '.join(wrong)} as wrongly labelled, and {len(reasons) - len(wrong)} others"
    yield "sample_quality", pd.DataFrame({"named": rows}).rename_axis("study")
