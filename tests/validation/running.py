"""Make draws, and turn them into tables.

Draws are a DataFrame with a row for each `scenario`, `workflow` and `replicate`, and a column for each measure.
"""

import warnings
import zlib
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import transposable_core as tx

SEED = 2027  # The constants were set on other draws.
ALPHA = 0.1
PLACE = ["scenario", "workflow", "replicate"]
DEFAULT, UNCONFOUNDED, LIMMA, SVA = "default", "`unconfounded`", "limma", "sva"
OURS = {DEFAULT: "gls", UNCONFOUNDED: "unconfounded"}
# By whether the values are counts: the peer that gets every draw, and the slower ones.
LIMMA_FOR = {False: "r_limma", True: "r_voom"}
SLOW_PEERS_FOR = {False: {SVA: "r_sva"}, True: {"edgeR": "r_edger", "DESeq2": "r_deseq2", SVA: "r_sva"}}
_LAST_COLUMNS = [LIMMA, "limma, told the batch", "edgeR", "DESeq2", SVA]
_FEWEST_DRAWS = 2


@tx.method("scenario")
def drawn_by(rng, *, draw):
    """What a function draws. Its worker loads the study once, so that no data is sent with each task."""
    with warnings.catch_warnings(action="ignore", category=tx.TransposableWarning):
        return draw(rng)


def scenario(function, *arguments, **options):
    return {"scenario": drawn_by, "draw": partial(function, *arguments, **options)}


def simulation_of(te, truth, **more):
    return tx.Simulation(te.layer().to_numpy().astype(float), te.col_data, truth, **more)


@dataclass
class Run:
    """The settings of one run, and the bounds that it has found to be broken."""

    share: float = 1.0
    jobs: int = -1
    out: Path | None = None
    misses: list[str] = field(default_factory=list)

    def reps(self, full):
        return max(min(full, _FEWEST_DRAWS), round(self.share * full))

    def compare(self, name, scenarios, workflows, reps, **options):
        """The draws of a comparison study. Both the scenarios and the workflows are given by label."""
        with warnings.catch_warnings(action="ignore", category=tx.TransposableWarning):
            results = tx.compare(
                _labelled("scenario", scenarios),
                _labelled("workflow", workflows),
                reps=self.reps(reps),
                seed=SEED,
                jobs=self.jobs,
                out=self.out and self.out / name,
                **options,
            )
        results = results.sel(level=ALPHA, drop=True)
        measures = [name for name, values in results.items() if values.dims == tuple(PLACE)]
        draws = results[measures].to_dataframe(PLACE).reset_index()
        for (label, workflow), errors in draws[draws["failed"]].groupby(PLACE[:2])["error"]:
            # A peer may fail on some draws, which its cell then says.
            if len(errors) == self.reps(reps) or not str(
                _as_spec("workflow", workflows[workflow])["workflow"]
            ).startswith("r_"):
                self.misses.append(f"{workflow} failed on {label}: {errors.iloc[0]}")
        return draws.assign(false_calls=draws["fdp"] * draws["calls"], true_calls=(1 - draws["fdp"]) * draws["calls"])

    def beside_peers(self, name, scenarios, reps, few, *, counts, ours=OURS, told=None, **options):
        """Our workflows and limma on `reps` draws, and the slower peers on the first `few` of them.

        `told` is a design with the batch, under which limma runs as well.
        """
        quick = {**ours, LIMMA: LIMMA_FOR[counts]}
        if told:
            quick["limma, told the batch"] = {"workflow": LIMMA_FOR[counts], "design": told}
        name = f"{name}_{'counts' if counts else 'logs'}"
        slow = self.compare(f"{name}_slow", scenarios, SLOW_PEERS_FOR[counts], few, **options)
        return pd.concat([self.compare(name, scenarios, quick, reps, **options), slow])

    def each(self, scenarios, reps):
        """The draws of what a study cannot score. A scenario is a function from `rng` to each workflow's measures."""
        places = [(label, replicate) for label in scenarios for replicate in range(self.reps(reps))]
        found = Parallel(self.jobs)(
            delayed(_quietly)(scenarios[label], label, replicate) for label, replicate in places
        )
        return pd.DataFrame(
            {"scenario": label, "workflow": workflow, "replicate": replicate, **measures}
            for (label, replicate), by_workflow in zip(places, found, strict=True)
            for workflow, measures in by_workflow.items()
        )

    def at_most(self, what, values, bound):
        """Note each value above a bound. The bounds guard against getting worse, and are not the nominal levels."""
        self._check(what, values, lambda value: value <= bound, f"at most {bound:.3g}")

    def at_least(self, what, values, bound):
        self._check(what, values, lambda value: value >= bound, f"at least {bound:.3g}")

    def _check(self, what, values, holds, wanted):
        for where, value in (values if isinstance(values, pd.Series) else pd.Series({"all": values})).items():
            if not holds(value):
                self.misses.append(f"{what} ({where}) is {value:.3f}, and should be {wanted}.")


def _as_spec(kind, spec):
    return spec if isinstance(spec, dict) else {kind: spec}


def _labelled(kind, specs):
    return [{**_as_spec(kind, spec), "label": label} for label, spec in specs.items()]


def _quietly(function, label, replicate):
    with warnings.catch_warnings(action="ignore"):
        return function(np.random.default_rng([SEED, zlib.crc32(str(label).encode()), replicate]))


def means(draws, measure):
    """Scenarios by workflows."""
    return draws.astype({measure: float}).pivot_table(measure, "scenario", "workflow", sort=False)


def pooled(draws, label, workflows):
    """One more scenario, whose draws are those workflows' means over all the scenarios."""
    numbers = draws[draws["workflow"].isin(workflows)].drop(columns=["scenario", "failed"], errors="ignore")
    found = numbers.groupby(PLACE[1:], sort=False).mean(numeric_only=True).reset_index()
    return found.assign(scenario=label, failed=False)


def in_order(draws, labels):
    return pd.concat([draws[draws["scenario"] == label] for label in labels])


def table(draws, heading, error, *beside, allowed=None, digits=3):
    """Scenarios by workflows. A cell has the mean of `error` with its standard error, then the means of `beside`.

    It is bold if that lies over two standard errors above what is `allowed`.
    """

    def cell(own):
        values = own[error].astype(float)
        if values.isna().all():
            return "failed" if own.get("failed", values.notna()).any() else ""
        text = f"{values.mean():,.{digits}f} ({values.sem():,.{digits}f})"
        if allowed is not None and values.mean() - 2 * values.sem() > allowed:
            text = f"**{text}**"
        text = " / ".join([text, *(_short(own[name].astype(float).mean(), name) for name in beside)])
        n_failed = int(own["failed"].eq(True).sum()) if "failed" in own else 0
        return f"{text}, {n_failed} failed" if n_failed else text

    cells = {place: cell(own) for place, own in draws.groupby(PLACE[:2], sort=False)}
    workflows = list(draws["workflow"].unique())
    columns = [name for name in workflows if name not in _LAST_COLUMNS] + [n for n in _LAST_COLUMNS if n in workflows]
    found = pd.Series(cells).unstack().reindex(index=draws["scenario"].unique(), columns=columns)
    return found.fillna("").rename_axis(index=heading, columns=None)


def _short(value, name):
    if np.isnan(value):
        return "-"
    return f"{value:,.{1 if value < 10 else 0}f}" if name.endswith("calls") else f"{value:.2f}"


def as_markdown(frame):
    rows = [
        [frame.index.name, *frame.columns],
        *([label, *row] for label, row in zip(frame.index, frame.values, strict=True)),
    ]
    lines = ["| " + " | ".join(str(cell).replace("|", "&#124;") for cell in row) + " |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])
