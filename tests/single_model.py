"""The default's rival: one empirical Bayes model in place of all its steps after the residual covariance.

In units of a feature's noise, y = Za + b/s + β + τe. The effects β are a mixture of normals at zero, as in
MOUTHWASH (Gerard and Stephens 2020, Biostatistics 21:15), and a, b, τ and the mixture are fitted together by EM.
The two answers are two priors on a. benchmarks/test_cohorts.py sets it beside the default.
"""

from dataclasses import replace

import numpy as np
from scipy import special

import transposable_core as tx
from transposable_methods.covariance.conditional.contrast_regression import prior_variance
from transposable_methods.covariance.conditional.fit import sample_covariance
from transposable_methods.covariance.conditional.residuals import fit_residuals

EFFECT_VARIANCES = np.concatenate([[0], np.geomspace(1, 256, 9)])
PRIOR_NULLS = 10
ROUNDS = 60


def fit_by_em(contrast, residual):
    """a, b and τ. The errors are t, since each feature's noise is estimated."""
    df = min(residual.df, 1e4)
    y = contrast / residual.noise
    columns = np.column_stack([residual.scores * residual.scale[:, None], np.ones(len(y))]) / residual.noise[:, None]
    by_chance = np.square(1 - residual.typical_variance / residual.variances) / len(residual.variances) + 1e-12
    coefficients = np.append(np.zeros(len(by_chance)), np.median(contrast))
    shares = np.append(0.9, np.full(len(EFFECT_VARIANCES) - 1, 0.1 / (len(EFFECT_VARIANCES) - 1)))
    tau_squared = np.median(np.square(y - columns @ coefficients)) / special.chdtri(1, 0.5)
    for _ in range(ROUNDS):
        squares = np.square(y - columns @ coefficients)[:, None]
        variances = tau_squared * (1 + EFFECT_VARIANCES)
        logs = np.log(shares) - np.log(variances) / 2 - (df + 1) / 2 * np.log1p(squares / variances / df)
        members = special.softmax(logs, axis=1)
        shares = members.sum(axis=0) + np.where(EFFECT_VARIANCES == 0, PRIOR_NULLS, 1e-6)
        shares /= shares.sum()
        weights = (members * (df + 1) / (df * variances + squares)).sum(axis=1)
        # The narrowest effects could pass for the null, so τ is kept above what the hidden factors leave.
        lowest = residual.typical_variance * (1 + coefficients[:-1] @ coefficients[:-1])
        tau_squared = max(tau_squared * np.mean(weights * squares[:, 0]), lowest)
        weighted = columns.T * weights / residual.redundancy
        information, score = weighted @ columns, weighted @ y
        sampling = 1 / np.diag(information)[:-1]
        prior = prior_variance(np.linalg.solve(information, score)[:-1], sampling, by_chance)
        coefficients = np.linalg.solve(information + np.diag(np.append(1 / prior, 0)), score)
    return coefficients[:-1], coefficients[-1], tau_squared, by_chance


@tx.method("covariance")
def single_model(data, design, *, lead="cautious"):
    """One empirical Bayes model. Without confounding, only as much of the slopes is noise as chance would give."""
    found = fit_residuals(data, design.basis)
    residual = found.covariance
    unit = design.weights / np.linalg.norm(design.weights)
    slopes, shift, tau_squared, by_chance = fit_by_em((data @ unit)[found.varies], residual)
    floor = residual.typical_variance

    def answer(name, share):
        noise = tau_squared * (1 + share**2 * slopes @ slopes) / (1 + slopes @ slopes)
        weights = floor * (noise / floor) ** share / residual.variances
        weights += (1 - share) ** 2 * (1 - floor / residual.variances)
        level = np.mean(1 / weights)
        parts = (1 / (weights * level), unit[:, None], share * slopes[None], np.array([[1 / level]]), design.df)
        sample = sample_covariance(residual.directions, *parts)
        return tx.Covariance(sample, offset=found.offset + shift * unit, answer=name)

    noise_share = min(by_chance @ residual.variances / (np.square(slopes) @ residual.variances), 1)
    cautious, unconfounded = answer("cautious", 1), answer("unconfounded", noise_share)
    return replace(cautious, other=unconfounded) if lead == "cautious" else replace(unconfounded, other=cautious)
