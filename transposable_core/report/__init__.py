"""One HTML file in which to explore what was found. It needs nothing else to open, and draws in the browser.

Python works out every result and call. `templates/` has the text, which can be read without JavaScript, and
`script/` draws the data that the other modules pack into the page.
"""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np

from transposable_core.errors import InputError
from transposable_core.io.atomic import atomic_path
from transposable_core.metadata.annotation import annotation_column, symbol_column
from transposable_core.plot.similarity import shares_alike
from transposable_core.plot.style import PALETTE
from transposable_core.plot.view import View
from transposable_core.report import methods
from transposable_core.report.analyses import Entry
from transposable_core.report.findings import FDR_LEVELS, Findings, in_short, noun_for
from transposable_core.report.packing import Packer, listed
from transposable_core.report.paragraph import Paragraph, paragraph_of_each
from transposable_core.report.samples import Samples
from transposable_core.report.script import joined_script
from transposable_core.runner.fit import DEFAULT_KEY
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.results import Results
from transposable_core.storage.staleness import has_other_features, stale_warnings
from transposable_core.storage.store import Store
from transposable_core.views.answers import Answers
from transposable_core.views.ranking import in_turn
from transposable_core.views.summary import check_level, first_id, summarize

if TYPE_CHECKING:
    from anndata import AnnData
    from jinja2 import Template

__all__ = ["write_report", "write_samples_report"]

MOST_VALUES = 3_000_000
"""The page holds this many of the samples' values, which take 8 MB. Past that, it has those of the top features."""
_LONGEST_DESCRIPTION = 120
_MOST_MAPPED = 20
_SUBSET = (
    "The analysis was run on other features than the object now has. The tests and the FDR are those of the "
    "original analysis, and the page shows what is left. Run it again for results on these alone."
)


def write_report(
    results: Results, path: str | PathLike[str], alpha: float, links: Mapping[str, str] | None = None
) -> None:
    """Write the page of some analyses and of the object's other contrasts. It opens on the first of `results`.

    Args:
        links: By level, the path of its own report from this one's folder.
    """
    check_level(alpha)
    if 0 in results.adata.shape:
        raise InputError(
            f"The object has {results.adata.n_vars} features and {results.adata.n_obs} samples: nothing to show."
        )
    opening = results.label(results.analyses[0])
    if results.by is None:
        results = Results(results.adata, _with_other_contrasts(results), names_contrasts=True)
    levels = sorted({*FDR_LEVELS, float(alpha)})
    noun = noun_for(results.analyses[0])
    titles = _titles(results)
    entries = [
        Entry(label, titles[label], Findings(each, levels, noun), alpha) for label, each in results.labelled.items()
    ]
    samples = _samples_of(entries)
    pack = Packer()
    data = {
        "noun": noun,
        "entryNoun": results.by if results.by is not None and not results.names_contrasts else "comparison",
        "valuesNote": next((each.values_note for each in samples if each), ""),
        "levels": levels,
        "level": levels.index(alpha),
        "opening": list(results.labelled).index(opening),
        "features": _features(entries[0].view, pack),
        "entries": [entry.data(own, pack) for entry, own in zip(entries, samples, strict=True)],
        "mapped": in_turn((entry.top for entry in entries if entry.analysis.is_signed), _MOST_MAPPED).tolist(),
        "similarity": _similarity(results, alpha),
    }
    paragraphs = paragraph_of_each(results, alpha)
    _write(
        path,
        data,
        pack,
        title=_heading(results),
        results=results,
        entries=entries,
        samples=samples,
        names=entries[0].view.names(None),
        texts=[_texts(each, paragraphs[each], alpha) for each in results.analyses],
        links={level: quote(link) for level, link in (links or {}).items()},
        alpha=alpha,
    )


def write_samples_report(adata: AnnData, path: str | PathLike[str]) -> None:
    """Write the samples' part alone, whatever has been analysed."""
    samples = Samples(View.preview(adata))
    pack = Packer()
    analysis = samples.view.analysis
    data = {"entries": [], "samples": samples.block(pack)}
    summary = summarize(Results(analysis.adata, [analysis]), FDR_LEVELS[0])
    done = [note.text for note in analysis.notes() if not note.warning]
    summary = replace(summary, done=done, samples=[])
    _write(path, data, pack, title="The samples", entries=[], samples=[samples], summary=summary)


def _with_other_contrasts(results: Results) -> list[Analysis]:
    """These analyses, and the object's others that are finished and not stale, in the order that they were run."""
    store = Store(results.adata)
    asked = results.labelled
    others = []
    for key in store.keys:
        with suppress(InputError):  # Its arrays were removed.
            if key not in asked and (analysis := store.analysis(key)).has("fdr"):
                others.append(analysis)
    if stale_warnings(*others):
        others = [each for each in others if not stale_warnings(each)]
    found = {each.key: each for each in others} | asked
    return [found[key] for key in dict.fromkeys([*store.keys, *asked]) if key in found]


def _heading(results: Results) -> str:
    designs = [analysis.design for analysis in results.analyses]
    count = len({design.comparison for design in designs})
    factors = {design.factor for design in designs}
    subject = f" of {designs[0].factor}" if len(factors) == 1 and None not in factors else ""
    heading = in_short(results.analyses[0]) if count == 1 else f"{count:,} comparisons{subject}"
    return heading if results.by is None else f"{heading}, in each {results.by}"


def _titles(results: Results) -> dict[str, str]:
    """By label, what the selector calls each analysis: a key that the user chose, or else what is compared."""
    titles = {}
    for label, analysis in results.labelled.items():
        within = analysis.design.within
        is_made_up = analysis.key == DEFAULT_KEY or "_vs_" in analysis.key or (within and "_in_" in analysis.key)
        contrast = in_short(analysis, with_factor=False) if is_made_up else analysis.key
        parts = [analysis.level and analysis.level.name, results.names_contrasts and contrast]
        titles[label] = ": ".join(part for part in parts if part)
    return titles if len(set(titles.values())) == len(titles) else {label: label for label in titles}


def _samples_of(entries: Sequence[Entry]) -> list[Samples | None]:
    """The samples of each entry, with the features whose values there is room for. None if its values are gone."""
    found: list[Samples | None] = []
    distinct: list[Samples] = []
    for entry in entries:
        try:
            own = next((each for each in distinct if each.are_those_of(entry.view)), None)
            if own is None:
                distinct.append(own := Samples(entry.view))
            else:
                own.reasons = entry.analysis.named_samples | own.reasons
        except InputError:
            own = None
        found.append(own)
    kept = np.arange(entries[0].view.adata.n_vars)
    room = MOST_VALUES // max(sum(len(each.shown) for each in distinct), 1)
    if room < len(kept):
        # The entries take turns, each with its top features and those seen in one group alone.
        rankings = (rows for entry in entries for rows in (entry.top, *entry.seen_in_one_group.values()))
        kept = np.sort(in_turn(rankings, room))
    for each in distinct:
        each.kept = kept
    return found


def _features(view: View, pack: Packer) -> dict[str, Any]:
    """Their names, and any symbols and descriptions."""
    table = view.adata.var
    symbols = symbol_column(table)
    description = annotation_column(table.drop(columns=[symbols] if symbols else []))
    texts = {
        role: name and {"name": name, "values": pack.strings(table[name], most)}
        for role, name, most in (("symbols", symbols, None), ("descriptions", description, _LONGEST_DESCRIPTION))
    }
    return {"names": pack.json(view.adata.var_names.tolist()), **texts}


def _similarity(results: Results, alpha: float) -> dict[str, Any] | None:
    try:
        labels, shares = shares_alike(results.labelled, alpha)
    except InputError:  # No effects were shrunk together, or none is called.
        return None
    return {"labels": labels, "shares": listed(shares), "alpha": alpha}


def _texts(analysis: Analysis, paragraph: Paragraph, alpha: float) -> dict[str, Any]:
    """What the page says of an analysis, whatever the controls are set to."""
    summary = summarize(Results(analysis.adata, [analysis]), alpha)
    both = Answers.of(analysis, alpha)
    return {
        "summary": replace(summary, warnings=[]),
        "warnings": [*([_SUBSET] if has_other_features(analysis) else []), *summary.warnings],
        "paragraph": paragraph,
        "yardstick": [] if both is None else both.yardstick(),
        "gap": [] if both is None else both.gap(),
        "remedies": [] if both is None else both.remedies(),
        "parameters": methods.parameters(analysis),
        "versions": methods.versions(analysis),
    }


def _write(path: str | PathLike[str], data: dict[str, Any], pack: Packer, **values: Any) -> None:
    """An earlier file stays whole until the new one is."""
    root = pack.json({**data, "palette": PALETTE})
    script = joined_script()
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    blocks = "\n".join(f'<script type="text/plain" id="block-{n}">{text}</script>' for n, text in enumerate(pack.texts))
    style = Path(__file__).with_name("templates").joinpath("report.css").read_text(encoding="utf-8")
    parts = {"script": script, "digest": digest, "style": style, "blocks": blocks, "root": root["block"]}
    page = _template().render(data=data, **parts, **values)
    with atomic_path(path) as draft:
        draft.write_bytes(page.encode(errors="replace"))


@cache
def _template() -> Template:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader("transposable_core.report")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"grouped": "{:,}".format, "short": lambda name: first_id(name) or name}
    return environment.get_template("report.html")
