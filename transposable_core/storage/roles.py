"""The steps of an analysis, and the arrays that each may store."""

from typing import NamedTuple

STEPS = ("design", "covariance", "sphering", "test", "null", "diagnostics", "further", "fdr", "sets", "shares")


class Role(NamedTuple):
    """The AnnData slot that holds an array, and the step that makes it."""

    slot: str
    step: str


ROLES = {
    "design": Role("obsm", "design"),
    "groups": Role("obsm", "design"),
    "design_random": Role("obsm", "design"),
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
    "random": Role("obsm", "covariance"),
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
    "sphered_random": Role("obsm", "sphering"),
    "sphered_features": Role("varm", "sphering"),
    "surrogates": Role("obsm", "sphering"),
    "results": Role("varm", "test"),
    "unadjusted": Role("varm", "diagnostics"),
    "later_quality": Role("obsm", "diagnostics"),
    "further": Role("varm", "further"),
    "robust_to": Role("varm", "fdr"),
    "sets": Role("uns", "sets"),
    "set_members": Role("varm", "sets"),
    "shares": Role("varm", "shares"),
}

SEPARATOR = "__"


def of_answer(answer: str | None, role: str) -> str:
    """The name of an array of an answer that does not lead, such as `unconfounded__results`."""
    return f"{answer}{SEPARATOR}{role}"


def role_of(name: str) -> Role:
    """The role of an array, whichever answer it belongs to."""
    return ROLES[name.rpartition(SEPARATOR)[2]]
