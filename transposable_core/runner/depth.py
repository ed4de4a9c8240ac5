"""Warn when counts of very different depths were tested as if every log count were equally good."""

import numpy as np

from transposable_core.contracts.design import contrast_basis
from transposable_core.contracts.results import Note
from transposable_core.runner.workspace import Workspace

# From this ratio of depths along the comparison, the bias of low counts passes for effects.
_CONFOUNDED_RATIO = 3.0
# From this ratio between the deep and the shallow tenth of the samples, equal weights cost many calls.
_UNEVEN_RATIO = 10.0
_TENTHS = (0.1, 0.9)
# Single cells always differ that much. They are told by their zeros, in this many features.
_PROBED_FEATURES = 200


def depth_notes(work: Workspace) -> list[Note]:
    """A warning, unless the depths are alike or some step of the analysis has allowed for them."""
    plain = work.before("covariance")
    if not plain.has_counts or _allows_for_depth(work):
        return []
    probed = plain.eligible(frozenset({"missing"}))
    probed &= np.cumsum(probed) <= _PROBED_FEATURES
    offers = plain.offers(probed)
    size_factors = offers["size_factors"]()
    counts = offers["counts"]()
    assert size_factors is not None
    assert counts is not None

    design = plain.design(probed)
    log_sizes = np.log(size_factors) - np.log(size_factors).mean()
    tested = contrast_basis(design)
    along = np.exp(np.ptp(tested @ (log_sizes @ tested)))
    spread = np.exp(np.ptp(np.quantile(log_sizes, _TENTHS)))
    are_cells = np.count_nonzero(counts) < counts.size / 2
    if along >= _CONFOUNDED_RATIO:
        problem = f"The groups differ {along:.0f}-fold in depth, so features with low counts may be called falsely."
    elif spread >= _UNEVEN_RATIO and not are_cells:
        problem = f"The samples differ {spread:.0f}-fold in depth and were weighted alike, which costs power."
    else:
        return []
    advice = "Sum cells with pseudobulk(), and use" if are_cells else "Use"
    return [Note(f"{problem} {advice} the default workflow or 'voom', which allow for depth.", warning=True)]


def _allows_for_depth(work: Workspace) -> bool:
    analysis = work.analysis
    test_takes_counts = work.has_counts and "counts" in analysis.method("test").asks
    return analysis.models_counting_noise or work.has_weights or test_takes_counts
