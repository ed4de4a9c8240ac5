"""Measure the error rates, and write the tables of docs/validation.md. It fails if a figure breaks its bound."""

import argparse
import re
import sys
import time
import warnings
from pathlib import Path

import transposable_core as tx
from validation import cell_types, cohorts, designs, planted, quality, sets, studies
from validation.running import Run, as_markdown

PAGE = Path(__file__).parents[2] / "docs" / "validation.md"
# Each yields the name and the content of one table or more.
PARTS = [
    studies.catalogue,
    cohorts.held_out,
    cohorts.random_labels,
    cohorts.confounded_sex,
    cohorts.whole_studies,
    planted.planted_in_logs,
    planted.planted_in_counts,
    planted.simulations,
    designs.joint_tests,
    designs.thresholds,
    designs.blocks,
    designs.mixed_models,
    designs.cells,
    sets.competitive_sets,
    sets.self_contained_sets,
    cell_types.shared_effects,
    cell_types.null_shared_effects,
    cell_types.proportions,
    quality.sample_quality,
]


def with_table(text, name, frame):
    """The page with that table between its two marks."""
    start, end = f"<!-- table: {name} -->", "<!-- end -->"
    place = re.search(f"{re.escape(start)}.*?{end}", text, re.DOTALL)
    if place is None:
        raise ValueError(f"The page has no place for the table {name!r}. Add the lines {start} and {end}.")
    return f"{text[: place.start()]}{start}\n\n{as_markdown(frame)}\n\n{end}{text[place.end() :]}"


def main(arguments=None):
    parts = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser("validation", description=__doc__)
    parser.add_argument("only", nargs="*", metavar="PART", help=f"any of: {' '.join(parts)}; by default all")
    parser.add_argument("--share", type=float, default=1.0, help="of the draws; below 1, tables are only printed")
    parser.add_argument("--jobs", type=int, default=-1, help="workers; by default one for each core")
    parser.add_argument("--out", type=Path, help="a folder that keeps the studies and their figures, to resume in")
    parser.add_argument("--page", type=Path, default=PAGE)
    options = parser.parse_args(arguments)
    if unknown := set(options.only) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}. Choose from {', '.join(parts)}.")

    run = Run(options.share, options.jobs, options.out)
    for name in options.only or parts:
        started, n_misses, tables = time.perf_counter(), len(run.misses), {}
        try:
            with warnings.catch_warnings(action="ignore", category=tx.TransposableWarning):
                tables = dict(parts[name](run))
        except studies.UnavailableError as reason:
            run.misses.append(f"{name} was not run, and its tables are as they were. {reason}")
        for title, frame in tables.items():
            print(f"\n{title}\n\n{as_markdown(frame)}")
            if options.share >= 1:
                options.page.write_text(with_table(options.page.read_text("utf-8"), title, frame), "utf-8")
        for miss in run.misses[n_misses:]:
            print(f"Missed in {name}: {miss}")
        print(f"\n{name} took {time.perf_counter() - started:.0f} s.", flush=True)
    if run.misses:
        print(f"\nMisses, which follow their parts' tables above: {len(run.misses)}.")
    return 1 if run.misses else 0


if __name__ == "__main__":
    sys.exit(main())
