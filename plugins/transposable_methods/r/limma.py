"""limma, on logs and through voom."""

import numpy as np

from transposable_core import Array, Design, Statistics, method
from transposable_methods.numerics.option_checks import check_flag
from transposable_methods.r.session import run_r
from transposable_methods.r.shared import library_sizes, model_of, statistics

_LIMMA = """
function(values, design, contrast, joint, trend, robust, weights = NULL, block = NULL, sizes = NULL) {
  consensus <- function(y) if (!is.null(block)) limma::duplicateCorrelation(y, design, block = block)$consensus
  y <- new("EList", list(E = values, weights = weights))
  if (!is.null(sizes)) {
    y <- limma::voom(values, design, lib.size = sizes)
    # The weights and the correlation depend on each other, so both are estimated twice.
    if (!is.null(block)) y <- limma::voom(values, design, lib.size = sizes, block = block, correlation = consensus(y))
  }
  fit <- limma::lmFit(y, design, block = block, correlation = consensus(y))
  fit <- limma::eBayes(limma::contrasts.fit(fit, contrast), trend = trend > 0, robust = robust > 0)
  list(
    effect = fit$coefficients[, 1],
    se = fit$stdev.unscaled[, 1] * sqrt(fit$s2.post),
    statistic = if (joint) fit$F else fit$t[, 1],
    df = fit$df.total,
    p_value = if (joint) fit$F.p.value else fit$p.value[, 1]
  )
}
"""
_PHRASES = {
    "trend": "a prior variance that follows the mean",
    "robust": "a robust prior",
    "block": "a consensus correlation within each {}",
}


@method(
    "test",
    title="limma's moderated t-test",
    supports={"missing", "joint"},
    gives="moderated",
    asks="weights",
    sample_columns="block",
    count_defaults={"trend": True},
    phrases=_PHRASES,
    reference="Ritchie et al. (2015), Nucleic Acids Res 43:e47",
)
def r_limma(
    data: Array,
    design: Design,
    *,
    weights: Array | None = None,
    trend: bool = False,
    robust: bool = False,
    block: Array | None = None,
) -> Statistics:
    """R's limma: lmFit, contrasts.fit and eBayes.

    Args:
        trend: Let the prior variance follow each feature's mean. This is the default for log counts.
        robust: Keep outlying variances from the prior.
        block: A column, such as the donor, for duplicateCorrelation.
    """
    return _limma(data, design, block, trend=trend, robust=robust, weights=weights)


@method(
    "test",
    title="limma's moderated t-test on voom's weights",
    needs="counts",
    supports="joint",
    gives="moderated",
    asks=("counts", "size_factors"),
    sample_columns="block",
    phrases={name: _PHRASES[name] for name in ("robust", "block")},
    reference="Law et al. (2014), Genome Biol 15:R29",
)
def r_voom(
    data: Array, design: Design, *, counts: Array, size_factors: Array, robust: bool = False, block: Array | None = None
) -> Statistics:
    """R's voom, and then limma. The options are those of `r_limma`."""
    return _limma(counts, design, block, trend=False, robust=robust, sizes=library_sizes(counts, size_factors))


def _limma(
    values: Array, design: Design, block: Array | None, *, trend: bool, robust: bool, **more: Array | None
) -> Statistics:
    check_flag(trend=trend, robust=robust)
    codes = None if block is None else np.unique(block, return_inverse=True)[1]
    packages = ["limma", "statmod"] if robust or block is not None else ["limma"]
    options = {"joint": design.is_joint, "trend": trend, "robust": robust, "block": codes}
    return statistics(run_r(_LIMMA, packages, values=values, **model_of(design), **options, **more), design)
