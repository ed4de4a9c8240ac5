"""What the wrappers of R's methods share: their arguments, and their answers as our results."""

from collections.abc import Mapping

import numpy as np

from transposable_core import Array, Design, InputError, Note, Statistics, Transformed
from transposable_methods.r.session import Answer
from transposable_methods.transform.counts.libraries import DESCRIPTION, LOW_EXPRESSION, names_or_numbers, usable_counts

NO_P_VALUE = "no p-value from R"


def model_of(design: Design) -> dict[str, Array]:
    """R's `design` and `contrast`, the second with a column for each contrast."""
    if design.variance_factor is not None or design.lost_df is not None or design.max_prior_df is not None:
        raise InputError(
            "R's tests cannot apply what this sphering did to the variances. Keep the default test, "
            "or choose a sphering that only adds covariates, such as 'r_sva'.",
            options=["test", "sphering"],
        )
    return {"design": design.matrix, "contrast": np.atleast_2d(design.contrast).T}


def counts_for_r(data: Array, design: Design, sample_names: Array | None) -> Array:
    """The counts with a zero for each missing one, which R would refuse. It is missing again in the logs."""
    return usable_counts(data, names_or_numbers(sample_names, design))


def transformed(answer: Answer, data: Array, size_factors: Array, scale: str) -> Transformed:
    """From an answer with `keep` and `logs`. `scale` says in words what the logs are."""
    kept = answer["keep"] > 0
    text = f"Kept {kept.sum():,} of {len(kept):,} features with enough counts, and took {scale}."
    return Transformed(
        np.where(np.isfinite(data), answer["logs"], data),
        skipped={LOW_EXPRESSION: ~kept},
        size_factors=size_factors,
        description=DESCRIPTION.format(scale),
        for_any_contrast=True,
        info=answer.info,
        notes=[Note(text), *answer.notes],
    )


def library_sizes(counts: Array, size_factors: Array) -> Array:
    """edgeR's effective library sizes. Its factors multiply to one, so their geometric mean is that of the totals."""
    return size_factors * np.exp(np.log(counts.sum(axis=0)).mean())


def statistics(answer: Answer, design: Design, skipped: Mapping[str, Array] | None = None) -> Statistics:
    """From an answer with `statistic` (t, or F if joint), `df` and `p_value`, and with any `effect` and `se`."""
    p_values = answer["p_value"]
    unknown = np.full(len(p_values), np.nan)
    is_effect = not design.is_joint or len(design.contrast) == 1
    return Statistics(
        answer["effect"] if is_effect else unknown,
        answer.values.get("se", unknown) if is_effect else unknown,
        answer["statistic"],
        np.broadcast_to(answer["df"], len(p_values)),
        len(design.contrast) if design.is_joint else None,
        skipped={NO_P_VALUE: np.isnan(p_values)} if skipped is None else skipped,
        p_value=p_values,
        info=answer.info,
        notes=answer.notes,
    )
