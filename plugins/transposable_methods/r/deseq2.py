"""DESeq2's filter and normalisation, and its tests."""

import numpy as np

from transposable_core import Array, Design, Statistics, Transformed, method
from transposable_methods.numerics.option_checks import check_flag, check_range
from transposable_methods.r.session import run_r
from transposable_methods.r.shared import counts_for_r, model_of, statistics, transformed

_REFERENCE = "Love, Huber and Anders (2014), Genome Biol 15:550"
_NORMALISE = """
function(counts, design) {
  counts <- round(counts)
  # In a design of groups, the largest leverage is one over the size of the smallest group.
  smallest_group <- 1 / max(stats::hat(design, intercept = FALSE))
  keep <- rowSums(counts >= 10) >= smallest_group - 1e-8
  if (!any(keep)) stop("No feature has counts of 10 in enough samples. If they are cells, sum them by donor first.")
  sizes <- DESeq2::estimateSizeFactorsForMatrix(counts[keep, , drop = FALSE])
  list(keep = keep, size_factors = sizes, logs = log2(sweep(counts, 2, sizes, "/") + 1))
}
"""
_TEST = """
function(counts, sizes, design, contrast, filtering, alpha, reduced = NULL) {
  colnames(design) <- paste0("coefficient", seq_len(ncol(design)))
  counts <- round(counts)
  if (max(counts) > .Machine$integer.max) stop("DESeq2 takes no count above 2^31.")
  mode(counts) <- "integer"
  dds <- DESeq2::DESeqDataSetFromMatrix(counts, data.frame(sample = seq_len(ncol(counts))), design)
  dds$sizeFactor <- sizes
  joint <- !is.null(reduced)
  dds <- if (joint) DESeq2::DESeq(dds, "LRT", full = design, reduced = reduced, quiet = TRUE)
    else DESeq2::DESeq(dds, quiet = TRUE)
  found <- DESeq2::results(dds, contrast = contrast[, 1], independentFiltering = filtering > 0, alpha = alpha)
  list(
    effect = found$log2FoldChange,
    se = found$lfcSE,
    statistic = if (joint) pmax(found$stat, 0) / ncol(contrast) else found$stat,
    df = Inf,
    p_value = found$pvalue,
    adjusted = found$padj
  )
}
"""


@method("transform", needs="counts", gives="log2", asks="sample_names", reference=_REFERENCE)
def r_median_of_ratios(data: Array, design: Design, *, sample_names: Array | None = None) -> Transformed:
    """R's DESeq2: its vignette's filter, its size factors, and log2 of the normalised counts plus one."""
    counts = counts_for_r(data, design, sample_names)
    answer = run_r(_NORMALISE, ["DESeq2"], counts=counts, design=design.matrix)
    return transformed(answer, data, answer["size_factors"], "log2 normalised counts (DESeq2's median of ratios)")


@method(
    "test",
    title="DESeq2's negative binomial test",
    needs="counts",
    supports="joint",
    asks=("counts", "size_factors"),
    reference=_REFERENCE,
)
def r_deseq2(
    data: Array,
    design: Design,
    *,
    counts: Array,
    size_factors: Array,
    independent_filtering: bool = True,
    filter_alpha: float = 0.1,
) -> Statistics:
    """R's DESeq2: a Wald test, or for a joint contrast a likelihood ratio test. Fractional counts are rounded.

    The features to which it gives no adjusted p-value are skipped, so Benjamini-Hochberg gives its own for the others.

    Args:
        independent_filtering: Leave out the features whose counts are too low to be called.
        filter_alpha: The FDR level at which that filter is to give the most calls.
    """
    check_flag(independent_filtering=independent_filtering)
    check_range(0, 1, filter_alpha=filter_alpha)
    answer = run_r(
        _TEST,
        ["DESeq2"],
        counts=counts,
        sizes=size_factors,
        **model_of(design),
        filtering=independent_filtering,
        alpha=filter_alpha,
        reduced=_reduced(design) if design.is_joint else None,
    )
    outlying = np.isnan(answer["p_value"])
    filtered = np.isnan(answer["adjusted"]) & ~outlying
    return statistics(answer, design, {"count outlier": outlying, "independent filtering": filtered})


def _reduced(design: Design) -> Array:
    """The model without the contrast, in the design's own columns where they can give it, as a formula would."""
    untested = ~design.contrast.any(axis=0)
    if untested.sum() == design.nuisance_basis.shape[1]:
        return design.matrix[:, untested]
    # DESeq2 holds its coefficients within 30 of zero, so the columns must be of the usual size.
    return design.nuisance_basis * np.sqrt(design.n_samples)
