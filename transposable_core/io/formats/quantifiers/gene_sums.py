"""Sum transcripts to genes, and correct for their lengths.

The method is tximport's: Soneson, Love and Robinson (2015), "Differential analyses for RNA-seq: transcript-level
estimates improve gene-level inferences", F1000Research 4:1521.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from transposable_core.errors import InputError, listing
from transposable_core.io.notes import note

_CORRECTIONS = ("lengthScaledTPM", "scaledTPM", "no")


@dataclass(frozen=True)
class Estimates:
    """What a quantifier estimates, each as features by samples: reads, transcripts per million, effective length."""

    counts: pd.DataFrame
    tpm: pd.DataFrame
    length: pd.DataFrame


def sum_to_genes(transcripts: Estimates, genes: pd.Index) -> Estimates:
    """The estimates for each gene, in the order of their names. A transcript whose gene is blank is left out."""
    groups = genes.where(genes != "").to_numpy()
    counts = transcripts.counts.groupby(groups).sum()
    tpm = transcripts.tpm.groupby(groups).sum()

    # A gene's length in a sample is its transcripts' mean, weighted by abundance: Σ tpm·length / Σ tpm.
    length = (transcripts.tpm * transcripts.length).groupby(groups).sum() / tpm.where(tpm > 0)

    # Where a gene is not expressed it takes the geometric mean of the other samples, or else its plain mean.
    with np.errstate(divide="ignore"):
        elsewhere = length.apply(np.log).mean(axis=1).apply(np.exp)
    plain_mean = transcripts.length.mean(axis=1).groupby(groups).mean()
    length = length.where(length.notna(), elsewhere.fillna(plain_mean), axis=0)
    return Estimates(counts, tpm, length)


def check_correction(correction: str | None) -> None:
    """Refuse a correction that tximport does not have."""
    if correction is not None and correction not in _CORRECTIONS:
        raise InputError(f"counts_from_abundance= must be one of {listing(_CORRECTIONS)}, not {correction!r}.")


def note_correction(correction: str, *, has_plain_counts: bool) -> None:
    """Say that the counts are corrected, and for which libraries that is wrong."""
    way_out = "set counts_from_abundance='no'" if has_plain_counts else "import them again without it"
    note(
        f"The counts are corrected for transcript length ({correction}), and need no offset. In 3' libraries, such as "
        f"QuantSeq's, reads do not grow with length and this adds a bias: for those, {way_out}."
        + (" The layer 'plain_counts' has them uncorrected." if has_plain_counts else ""),
        counts_from_abundance=correction,
    )


def corrected_counts(estimates: Estimates, correction: str) -> pd.DataFrame:
    """Counts made from the abundances, on which a change of isoform between samples has no bearing.

    For `lengthScaledTPM`, count ∝ tpm · (the feature's mean length over samples). For `scaledTPM`, count ∝ tpm.
    Either is scaled so that each sample keeps its total.
    """
    if correction == "no":
        return estimates.counts
    shares = estimates.tpm
    if correction == "lengthScaledTPM":
        shares = shares.mul(estimates.length.mean(axis=1), axis=0)
    totals = shares.sum()
    # A sample without reads keeps its zeros.
    return shares * (estimates.counts.sum() / totals.where(totals > 0)).fillna(0)
