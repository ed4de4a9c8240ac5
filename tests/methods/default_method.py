"""The stages of the default workflow, called on plain arrays, and the score of their result."""

from dataclasses import replace

import numpy as np
from scipy import stats

from helpers import two_groups
from planted_groups import fdp_and_power
from transposable_methods.covariance.conditional import conditional
from transposable_methods.sphering.gls import gls
from transposable_methods.test.moderated_t import moderated_t


def analyse(data, design=None, covariance=None, **options):
    design = design or two_groups(data.shape[1])
    covariance = covariance or conditional(data, design, **options)
    assert covariance.sample is None or covariance.sample.defect() is None
    sphered = gls(data, design, covariance=covariance)
    result = moderated_t(sphered.data, sphered.design)
    return result if covariance.df is None else replace(result, df=1 / (1 / result.df + 1 / covariance.df))


def adjusted(result):
    """Benjamini-Hochberg's p-values, with 1 for a feature that was not tested."""
    return stats.false_discovery_control(np.nan_to_num(result.p_values(), nan=1))


def score(result, truth):
    """The false discovery proportion and the power at 0.1. `truth` is zero for the features that do not differ."""
    return fdp_and_power(adjusted(result), truth != 0)
