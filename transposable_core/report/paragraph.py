"""The methods section of a paper, from the record of each step."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from transposable_core import __version__
from transposable_core.collapse import REPRESENTATIVES
from transposable_core.contracts.method import OWN_PACKAGE
from transposable_core.contracts.results import BOUNDED, CAUTIOUS, UNCONFOUNDED
from transposable_core.contracts.tuning import Tuning
from transposable_core.design.changes import REST
from transposable_core.errors import counted
from transposable_core.report.citing import cite, cite_in_description, joined
from transposable_core.runner.further import SHRUNKEN
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.record import read_record
from transposable_core.storage.results import Results
from transposable_core.views.answers import Answers, assumption

_THRESHOLD_REFERENCE = "McCarthy and Smyth (2009), Bioinformatics 25:765"
_TXIMPORT_REFERENCE = "Soneson, Love and Robinson (2015), F1000Research 4:1521"
_SENTENCES = {
    "covariance": "The covariance of the noise was estimated with {}.",
    "sphering": "We then applied {}.",
    "test": "Each feature was tested with {}.",
    "null": "P-values were computed from {}.",
    "fdr": "The false discovery rate (FDR) was estimated with {}.",
}


@dataclass(frozen=True)
class Paragraph:
    """Prose that cites by authors and year, and the references in full."""

    text: str
    references: list[str]


def describe(results: Results, alpha: float) -> dict[str, Paragraph]:
    """By label, how each analysis was done and what it called.

    Levels that were analysed alike share a paragraph, which leaves out the numbers that differ between them.
    """
    return {label: paragraph for label, _, paragraph in _paragraphs(results, alpha)}


def paragraph_of_each(results: Results, alpha: float) -> dict[Analysis, Paragraph]:
    """The paragraph of `describe` that covers each analysis."""
    return {analysis: paragraph for _, analyses, paragraph in _paragraphs(results, alpha) for analysis in analyses}


def _paragraphs(results: Results, alpha: float) -> Iterator[tuple[str, list[Analysis], Paragraph]]:
    alike: dict[tuple[str, str, tuple[str, ...]], list[Analysis]] = {}
    for analysis in results.analyses:
        references: list[str] = []
        sentences = [
            *_origin(analysis, references),
            *_steps(analysis, references),
            *_calls(analysis, alpha),
            *_sets(analysis, references),
        ]
        alike.setdefault((analysis.key, " ".join(sentences), tuple(sorted(references))), []).append(analysis)
    for (key, text, cited), analyses in alike.items():
        first = analyses[0]
        label = key
        done = f"was performed with transposable {_version(first)}"
        if levels := [analysis.level.name for analysis in analyses if analysis.level is not None]:
            label = f"{key}: {joined(levels)}" if results.names_contrasts else joined(levels)
            done += f", separately for each level of {results.by} ({joined(levels)})"
        else:
            done = f"of {counted(int(first.tested.sum()), 'feature')} in {first.n_samples:,} samples {done}"
        yield label, analyses, Paragraph(f"Differential analysis {done}. {text}", list(cited))


def _version(analysis: Analysis) -> str:
    """The release that ran the analysis, which may be older than this one."""
    recorded = (record.version for record in analysis.methods.values() if record.package == OWN_PACKAGE)
    return next(filter(None, recorded), __version__)


def _origin(analysis: Analysis, references: list[str]) -> Iterator[str]:
    for record in read_record(analysis.adata)["origin"]:
        info = record["info"]
        if record["step"] == "pseudobulk":
            done = "Counts were summed" if info["how"] == "sum" else "Values were averaged"
            groups = f"each {'combination of ' if len(info['by']) > 1 else ''}{joined(info['by'])}"
            dropped = f", and those of fewer than {info['min_cells']} cells were left out" if info["dropped"] else ""
            yield f"{done} over the cells of {groups} to give pseudobulk samples{dropped}."
        elif record["step"] == "proportions":
            yield f"The cells of each {info['column']} were counted for each {joined(info['by'])}."
        elif record["step"] == "read":
            yield from _estimated_counts(info, references)
        elif record["step"] == "collapse":
            yield f"Features with the same {info['by']} were represented by {REPRESENTATIVES[info['how']]}."
        elif record["step"] == "exclude":
            names = info["samples"]
            yield f"We excluded the {'samples' if names[1:] else 'sample'} {joined(names)}."


def _estimated_counts(info: Mapping[str, Any], references: list[str]) -> Iterator[str]:
    """How a quantifier's estimates became the counts."""
    done = ["summed from transcripts to genes"] if info.get("summed_to_genes") else []
    if correction := info.get("counts_from_abundance"):
        done.append(f"corrected for transcript length ({correction}), which assumes full-length and not 3' libraries")
    if done:
        references.append(_TXIMPORT_REFERENCE)
        source = f"Counts estimated by {info['quantifier']}" if "quantifier" in info else "Estimated counts"
        yield f"{source} were {' and '.join(done)} (Soneson, Love and Robinson, 2015)."


def _steps(analysis: Analysis, references: list[str]) -> Iterator[str]:
    """The transform, the model, each stage and any further steps."""
    is_alone = analysis.level is None
    transform = analysis.transform
    if analysis.design.transform_description:
        yield cite_in_description(analysis.design.transform_description, transform, references)
    elif transform is not None and analysis.derived_layer("prepared") is not None:
        yield f"The values were prepared with {cite('transform', transform, (), references)}."
    yield _model(analysis, with_sizes=is_alone)
    for stage, record in analysis.methods.items():
        if stage == "sphering" and not analysis.adjusts:
            continue
        if stage == "covariance" and analysis.is_composition and "is_composition" in record.asks:
            yield "No hidden batches were estimated, since the features are too few."
            continue
        columns = [*analysis.columns_read(stage, "obs"), *analysis.columns_read(stage, "var")]
        sentence = _SENTENCES[stage].format(cite(stage, record, columns, references))
        if stage == "test" and not analysis.is_signed:
            # A t-test that is given several coefficients at once makes their F.
            sentence = sentence.replace("t-test", "F-test")
        yield sentence
        if stage == "test" and analysis.min_log_fc:
            references.append(_THRESHOLD_REFERENCE)
            yield (
                f"The null hypothesis was that the size of the effect is at most {analysis.min_log_fc:g} "
                "(McCarthy and Smyth, 2009)."
            )
        if stage == "covariance" and (tuning := Tuning.of(analysis.info(stage))) and tuning.chosen is not None:
            yield f"Its penalty{f', {tuning.chosen:.2g},' if is_alone else ''} was chosen by cross-validation."
        if stage == "sphering" and analysis.models_counting_noise:
            yield "It allowed for the counting noise of each observation, and for the bias in the logs of low counts."
        if stage == "sphering" and is_alone and analysis.surrogates is not None:
            yield f"This added {counted(analysis.surrogates.shape[1], 'covariate')} to the model."
    for step in analysis.further_steps:
        done = (
            "For ranking, the effects were shrunk toward zero with" if SHRUNKEN in step.columns else "We then applied"
        )
        yield f"{done} {cite('step', step, (), references)}."


def _model(analysis: Analysis, *, with_sizes: bool) -> str:
    design = analysis.design
    direction = f"{design.direction}, within {design.within}" if design.within else design.direction
    if design.levels is not None and analysis.groups is not None:
        sizes = [f" (n = {(analysis.groups == sign).sum():,})" if with_sizes else "" for sign in (1, -1)]
        level, reference = design.levels
        other = "the rest" if reference == REST else reference
        aim = f"test the effect of {design.factor}, comparing {level}{sizes[0]} with {other}{sizes[1]}"
        aim += f" among the samples with {design.within}" if design.within else ""
    elif not design.compared:
        aim = f"test the following contrast of its coefficients: {direction}"
    elif len(design.compared) > 1 and np.ndim(design.contrast) > 1:
        place = f", within {design.within}" if design.within else ""
        aim = f"test the interaction of {joined(design.compared)} (on {len(design.contrast)} degrees of freedom{place})"
    else:
        aim = f"test the {'interaction' if len(design.compared) > 1 else 'effect'} of {joined(design.compared)}"
        aim += f", taken as {direction}" if analysis.is_signed else f" ({direction})"
    if analysis.has_random_terms:
        return (
            f"A linear mixed model ({design.formula}) was fitted to each feature by restricted maximum likelihood, "
            f"with Satterthwaite's degrees of freedom, to {aim}."
        )
    return f"A linear model ({design.formula}) was fitted to each feature to {aim}."


def _assumptions(analysis: Analysis) -> tuple[str, str]:
    """What the leading answer does, and the condition of the other."""
    if analysis.leading_answer == CAUTIOUS:
        return "allows for hidden batches that may be confounded with the comparison", "Assuming that there are none"
    if analysis.max_imbalance is not None:
        return f"holds {assumption(analysis)} between the groups", "Allowing for any hidden batch"
    return "assumes that no hidden batch is confounded with the comparison", "Allowing for such batches"


def _calls(analysis: Analysis, alpha: float) -> Iterator[str]:
    if not analysis.has("fdr"):
        return
    is_on_scale = analysis.leading_answer in (CAUTIOUS, UNCONFOUNDED, BOUNDED)
    answers = Answers.of(analysis, alpha) if is_on_scale else None
    if analysis.level is not None:
        yield f"Features were called at an FDR of {alpha:g} within each level."
        if answers is not None:
            yield f"The analysis {_assumptions(analysis)[0]}."
        return
    called = int((analysis.results["adj_p_value"] <= alpha).sum())
    yield f"At an FDR of {alpha:g}, {counted(called, 'feature')} {'was' if called == 1 else 'were'} called."
    if answers is not None:
        own, opposite = _assumptions(analysis)
        other = answers.n_unconfounded if analysis.leading_answer == CAUTIOUS else answers.n_cautious
        yield f"This result {own}. {opposite}, {other:,} {'was' if other == 1 else 'were'} called."


def _sets(analysis: Analysis, references: list[str]) -> list[str]:
    if not analysis.has("sets"):
        return []
    return [
        f"Sets of features were tested with {cite('set_test', analysis.sets, (), references)}, and their p-values "
        "were adjusted with the Benjamini-Hochberg method."
    ]
