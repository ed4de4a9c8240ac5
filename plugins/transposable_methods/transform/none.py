"""Values that are on a log-like scale already."""

import math
from numbers import Real

import numpy as np

from transposable_core import Array, Design, InputError, Note, RecordedScale, Transformed, method
from transposable_methods.numerics.normalization import normalized
from transposable_methods.numerics.rows import dense_rows


@method("transform", asks="recorded_scale", supports="sparse")
def none(
    data: Array,
    design: Design,
    *,
    recorded_scale: RecordedScale | None = None,
    normalize: str | None = None,
    log_base: float | None = None,
) -> Transformed:
    """Use the values as they are, since they are on a log-like scale already.

    Weights that came with them, as in an EList, are passed on.

    Args:
        normalize: `median` or `quantile`, to normalise between the samples.
        log_base: The base of the logs, to turn them into log2.
    """
    done = []
    if log_base is not None:
        if not isinstance(log_base, Real) or not 1 < float(log_base) < math.inf:
            raise InputError(f"log_base must be a number above 1, such as 10 or 2.71828, not {log_base!r}.")
        data = data * math.log2(log_base)
        done.append(f"Logs to base {log_base:.4g} were turned into log2.")

    weights = None if recorded_scale is None else recorded_scale.weights
    if recorded_scale is not None and weights is not None:
        # A value with no weight plays no part in a fit, just as a missing one does.
        weightless = ~(weights > 0)
        if weightless.any():
            data = np.where(weightless, np.nan, data)
            weights = np.where(weightless, 1.0, weights)
        done.append(f"The values were given the weights of {recorded_scale.source}.")

    data, sentence = normalized(data if normalize is None else dense_rows(data), normalize)
    description = " ".join([*done, sentence]).strip()
    notes = [Note(description)] if description else []
    return Transformed(data, weights=weights, description=description, notes=notes, for_any_contrast=True)
