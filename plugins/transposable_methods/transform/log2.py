"""The log of intensities, TPM and the like, which may hold zeros and negatives."""

import numpy as np

from transposable_core import Array, Design, InputError, Note, Transformed, method

_DESCRIPTION = "The values were log2-transformed."


@method("transform")
def log2(values: Array, design: Design) -> Transformed:
    """Take log2 of intensities. Where some have no log, the curve is continued smoothly below a threshold."""
    finite = np.isfinite(values)
    positive, logless = finite & (values > 0), finite & (values <= 0)
    if not positive.any():
        raise InputError("No value is positive, so log2 cannot be taken. Set transform (--transform) to 'none'.")
    logs = np.log2(values, out=values.copy(), where=positive)
    done = "Took log2, with no normalisation between samples."
    if not logless.any():
        return Transformed(logs, description=_DESCRIPTION, notes=[Note(done)])
    # The more values are lost in the background, the higher it reaches. A quantile follows the units.
    share = logless[positive.any(axis=1)].mean()
    threshold = np.quantile(values[positive], min(share, 0.25))
    low = finite & (values < threshold)
    logs[low] = np.log2(threshold) + np.arcsinh(values[low] / threshold - 1) / np.log(2)
    text = (
        f"{done} {logless.sum():,} values are zero or negative, so those below {threshold:.3g} were put on a "
        "gentler curve that keeps their order. If zero stands for a missing value, make it NaN."
    )
    return Transformed(logs, description=_DESCRIPTION, info={"log_threshold": threshold}, notes=[Note(text)])
