"""R's own methods as workflows. They name their stages in full, since a user's wrapper may well have the same name."""

from transposable_core import Workflow

r_limma = Workflow("r_limma", "R's limma; for counts, limma-trend.", test="transposable:r_limma")
r_voom = Workflow(
    "r_voom",
    "R's voom and limma, after edgeR's filter and TMM.",
    test="transposable:r_voom",
    transform="transposable:r_tmm",
)
r_edger = Workflow(
    "r_edger", "R's edgeR, with its quasi-likelihood test.", test="transposable:r_edger", transform="transposable:r_tmm"
)
r_deseq2 = Workflow(
    "r_deseq2",
    "R's DESeq2, with its independent filtering.",
    test="transposable:r_deseq2",
    transform="transposable:r_median_of_ratios",
)
r_sva = Workflow(
    "r_sva",
    "R's sva, or svaseq for counts, and then limma.",
    sphering="transposable:r_sva",
    test="transposable:r_limma",
)
