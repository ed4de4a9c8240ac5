"""The steps of an analysis, and the arrays that each may store."""

from typing import NamedTuple

STEPS = ("design", "covariance", "sphering", "test", "null", "diagnostics", "fdr", "sets")


class Role(NamedTuple):
    """The AnnData slot that holds an array, and the step that makes it."""

    slot: str
    step: str


_OWN_ROLES = {
    "design": Role("obsm", "design"),
    "groups": Role("obsm", "design"),
    "features": Role("varm", "design"),
    "sample_positions": Role("obsm", "design"),
    "feature_digests": Role("varm", "design"),
    "prepared": Role("layers", "design"),
    "weights": Role("layers", "design"),
    "size_factors": Role("obsm", "design"),
    "quality": Role("obsm", "design"),
    "offset": Role("obsm", "covariance"),
    "counting_variance": Role("obsm", "covariance"),
    "sample_covariance": Role("obsp", "covariance"),
    "sample_precision": Role("obsp", "covariance"),
    "sample_factors": Role("obsm", "covariance"),
    "sample_blocks": Role("obsm", "covariance"),
    "repeats": Role("obsm", "covariance"),
    "feature_scale": Role("varm", "covariance"),
    "effect_offset": Role("varm", "covariance"),
    "variance_factor": Role("varm", "covariance"),
    "feature_covariance": Role("varp", "covariance"),
    "feature_precision": Role("varp", "covariance"),
    "feature_factors": Role("varm", "covariance"),
    "feature_blocks": Role("varm", "covariance"),
    "sphered": Role("layers", "sphering"),
    "corrected": Role("layers", "sphering"),
    "sphered_weights": Role("layers", "sphering"),
    "sphered_design": Role("obsm", "sphering"),
    "sphered_features": Role("varm", "sphering"),
    "surrogates": Role("obsm", "sphering"),
    "results": Role("varm", "test"),
    "unbounded_results": Role("varm", "test"),
    "shrunken": Role("varm", "test"),
    "unadjusted": Role("varm", "diagnostics"),
    "robust_to": Role("varm", "fdr"),
}

OTHER = "other_"
"""Begins the roles of the second answer, which keeps its covariance and its results."""

ROLES = _OWN_ROLES | {
    OTHER + name: role for name, role in _OWN_ROLES.items() if role.step == "covariance" or name == "results"
}
