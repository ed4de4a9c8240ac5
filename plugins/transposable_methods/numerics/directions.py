"""How much of a matrix's trace some directions hold by chance."""

import numpy as np
from scipy import special

# A beta's two parameters must have a positive sum.
_LEAST_CONCENTRATION = 1e-3


def chance_of_share(share: float, k: int, d: int, unevenness: float) -> float:
    """The chance that k random directions among d hold at least that share of the trace of a matrix M.

    The share has the mean k/d and the variance 2k(d − k)(tr(M²)/tr(M)² − 1/d) / (d(d − 1)(d + 2)). A beta
    distribution is matched to both, and is exact for a matrix of rank one.

    Args:
        unevenness: tr(M²)/tr(M)².
    """
    mean = k / d
    variance = 2 * mean * (d - k) * (unevenness - 1 / d) / ((d - 1) * (d + 2))
    concentration = max(mean * (1 - mean) / max(variance, np.finfo(float).tiny) - 1, _LEAST_CONCENTRATION)
    return float(special.betaincc(concentration * mean, concentration * (1 - mean), min(share, 1.0)))
