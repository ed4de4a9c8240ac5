"""The log of intensities, TPM and the like, which may hold zeros and negatives."""

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.results import Note
from transposable_core.errors import InputError
from transposable_core.prepare.prepared import Prepared


def prepare_intensities(values: Array) -> Prepared:
    """Take log2. Where some values have no log, the curve is continued smoothly below a threshold."""
    finite = np.isfinite(values)
    positive, logless = finite & (values > 0), finite & (values <= 0)
    if not positive.any():
        raise InputError("No value is positive, so log2 cannot be taken. Set transform (--transform) to 'none'.")
    logs = np.log2(values, out=values.copy(), where=positive)
    done = "Took log2, with no normalisation between samples."
    if not logless.any():
        return Prepared(logs, "log2", notes=[Note(done)])
    # The more values are lost in the background, the higher it reaches. A quantile follows the units.
    share = logless[positive.any(axis=1)].mean()
    threshold = np.quantile(values[positive], min(share, 0.25))
    low = finite & (values < threshold)
    logs[low] = np.log2(threshold) + np.arcsinh(values[low] / threshold - 1) / np.log(2)
    text = (
        f"{done} {logless.sum():,} values are zero or negative, so those below {threshold:.3g} were put on a "
        "gentler curve that keeps their order. If zero stands for a missing value, make it NaN."
    )
    return Prepared(logs, "log2", info={"log_threshold": threshold}, notes=[Note(text)])
