"""edgeR's filter and normalisation, and its quasi-likelihood test."""

from transposable_core import Array, Design, Statistics, Transformed, method
from transposable_methods.numerics.option_checks import check_flag
from transposable_methods.r.session import run_r
from transposable_methods.r.shared import counts_for_r, library_sizes, model_of, statistics, transformed

_NORMALISE = """
function(counts, design) {
  y <- edgeR::DGEList(counts)
  keep <- edgeR::filterByExpr(y, design)
  if (!any(keep)) stop("filterByExpr keeps no feature. If the samples are cells, sum them by donor first.")
  y <- edgeR::calcNormFactors(y[keep, , keep.lib.sizes = FALSE])
  sizes <- y$samples$lib.size * y$samples$norm.factors
  logs <- edgeR::cpm(counts, lib.size = sizes, log = TRUE)
  list(keep = keep, size_factors = sizes / exp(mean(log(sizes))), logs = logs)
}
"""
_TEST = """
function(counts, sizes, design, contrast, joint, robust) {
  y <- edgeR::estimateDisp(edgeR::DGEList(counts, lib.size = sizes), design, tagwise = FALSE)
  found <- edgeR::glmQLFTest(edgeR::glmQLFit(y, design, robust = robust > 0), contrast = contrast)
  table <- found$table
  f <- pmax(table$F, 0)
  list(
    effect = table[[1]],
    statistic = if (joint) f else sign(table[[1]]) * sqrt(f),
    df = found$df.total,
    p_value = table$PValue
  )
}
"""


@method(
    "transform",
    needs="counts",
    gives="log2",
    asks="sample_names",
    reference="Robinson and Oshlack (2010), Genome Biol 11:R25",
)
def r_tmm(data: Array, design: Design, *, sample_names: Array | None = None) -> Transformed:
    """R's edgeR: filterByExpr, calcNormFactors and log2 counts per million."""
    counts = counts_for_r(data, design, sample_names)
    answer = run_r(_NORMALISE, ["edgeR"], counts=counts, design=design.matrix)
    return transformed(answer, data, answer["size_factors"], "log2 counts per million (edgeR's TMM)")


@method(
    "test",
    title="edgeR's quasi-likelihood F-test",
    needs="counts",
    supports="joint",
    asks=("counts", "size_factors"),
    reference="Chen, Lun and Smyth (2016), F1000Research 5:1438",
)
def r_edger(data: Array, design: Design, *, counts: Array, size_factors: Array, robust: bool = True) -> Statistics:
    """R's edgeR: estimateDisp, glmQLFit and glmQLFTest. It gives no standard errors.

    Args:
        robust: Keep outlying dispersions from the prior, as edgeR's guide does.
    """
    check_flag(robust=robust)
    packages = ["edgeR", "statmod"] if robust else ["edgeR"]
    sizes = library_sizes(counts, size_factors)
    answer = run_r(
        _TEST, packages, counts=counts, sizes=sizes, **model_of(design), joint=design.is_joint, robust=robust
    )
    return statistics(answer, design)
