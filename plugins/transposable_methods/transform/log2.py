"""The log of intensities, TPM and the like, which may hold zeros and negatives."""

import numpy as np

from transposable_core import Array, Design, InputError, Note, Transformed, method
from transposable_methods.numerics.normalization import normalized

# The threshold never passes this quantile of the positive values, so that most values keep their exact log.
_HIGHEST_THRESHOLD = 0.25


@method("transform", gives="log2")
def log2(values: Array, design: Design, *, normalize: str | None = None) -> Transformed:
    """Take log2 of intensities. Where some have no log, the curve is continued smoothly below a threshold.

    Args:
        normalize: `median` or `quantile`, to normalise the logs between the samples.
    """
    finite = np.isfinite(values)
    positive = finite & (values > 0)
    logless = finite & (values <= 0)
    if not positive.any():
        raise InputError("No value is positive, so log2 cannot be taken. Set transform (--transform) to 'none'.")
    logs = np.log2(values, out=values.copy(), where=positive)

    info = {}
    remark = ""
    if logless.any():
        # The more values are lost in the background, the higher it reaches. A quantile follows the units.
        share = logless[positive.any(axis=1)].mean()
        threshold = np.quantile(values[positive], min(share, _HIGHEST_THRESHOLD))
        # Below the threshold c, log2(c) + asinh(x / c - 1) / ln 2 has the log's value and slope at c.
        low = finite & (values < threshold)
        logs[low] = np.log2(threshold) + np.arcsinh(values[low] / threshold - 1) / np.log(2)
        info["log_threshold"] = threshold
        remark = (
            f" {logless.sum():,} values are zero or negative, so those below {threshold:.3g} were put on a "
            "gentler curve that keeps their order. If zero stands for a missing value, make it NaN."
        )

    logs, sentence = normalized(logs, normalize)
    done = f"Took log2. {sentence}" if sentence else "Took log2, with no normalisation between samples."
    description = f"The values were log2-transformed. {sentence}".strip()
    return Transformed(logs, description=description, info=info, notes=[Note(done + remark)], for_any_contrast=True)
