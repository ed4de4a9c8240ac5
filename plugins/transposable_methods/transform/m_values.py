"""The log odds of proportions, which for methylation betas are called M-values."""

import numpy as np

from transposable_core import Array, Design, InputError, Note, Transformed, method

# Values are kept this far from 0 and 1, or less far if some that are not at a bound come closer.
_WIDEST_MARGIN = 0.001


@method("transform", reference="Du et al. (2010), BMC Bioinformatics 11:587", gives="log2_odds")
def m_values(values: Array, design: Design) -> Transformed:
    """Take log2(p / (1 - p)) of proportions, or of percentages if any value is above 1."""
    finite = np.isfinite(values)
    seen = values[finite]
    if not seen.size or seen.min() < 0 or seen.max() > 100:
        raise InputError(
            "The transform 'm_values' needs proportions from 0 to 1, or percentages from 0 to 100. "
            "For other values, choose 'log2' or 'none'.",
            options=["transform"],
        )
    whole = 100 if seen.max() > 1 else 1
    shares = seen / whole

    text = f"Took log2(p / ({whole} - p)), so log_fc is a log2 odds ratio (a difference of M-values)."
    to_bound = np.minimum(shares, 1 - shares)
    at_bound = to_bound == 0
    if at_bound.any():
        margin = to_bound.min(where=~at_bound, initial=_WIDEST_MARGIN)
        shares = np.clip(shares, margin, 1 - margin)
        text += f" {at_bound.sum():,} values at a bound were moved {whole * margin:.2g} inside it."

    odds = values.copy()
    odds[finite] = np.log2(shares / (1 - shares))
    return Transformed(
        odds, description="The proportions were turned into log2 odds.", notes=[Note(text)], for_any_contrast=True
    )
