"""The restricted likelihood of many features, each at its own variance components, with exact derivatives.

With σ² profiled out, the deviance is log|V| + log|XᵀV⁻¹X| + ν log(yᵀPy), where ν = n − p and
P = V⁻¹ − V⁻¹X(XᵀV⁻¹X)⁻¹XᵀV⁻¹. V is linear in the entries γ of the terms' Γ, with the derivatives Vₐ = ZEₐZᵀ.

No matrix of samples by samples is formed. Let U be V with the inner effects alone, and R the outer columns. Each
level's block is solved by itself, which gives D = ZᵀU⁻¹Z and C = ZᵀU⁻¹R for the inner effects, and S = RᵀU⁻¹R.
Henderson's equations for the outer effects then have an inverse H, and P = U⁻¹ − U⁻¹RHRᵀU⁻¹.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from transposable_core import Array
from transposable_methods.numerics.mixed.layout import Layout, Products

# A residual sum of squares below this share of the values' own is rounding error.
_ROUNDING = 1e-14


class Likelihood:
    """Some features at given parameters. Every array has the features first, and then any parameters.

    A vector among the samples is held as its weights o for the outer columns, and stands for U⁻¹Ro.

    Args:
        roots: θ, the entries of each term's symmetric square root of Γ: for each feature, or for all.

    Attributes:
        squares: yᵀPy, which is ν times the estimate of σ².
        inverse: H. Its block of the fixed effects is (XᵀV⁻¹X)⁻¹.
        coefficients: The fixed effects of the basis, by generalised least squares.
    """

    def __init__(self, layout: Layout, products: Products, roots: Array) -> None:
        self.layout = layout
        self.df = products.df
        self.roots = roots = np.broadcast_to(roots, (len(self.df), len(layout.units)))
        self._d, self._c, s, log_volume = _absorb_inner(products, np.tensordot(roots, layout.inner_units, 1))

        # A random effect is penalised and scaled by the root. A fixed one is neither, and the values take no part.
        is_fixed = np.zeros(s.shape[1])
        is_fixed[layout.fixed] = 1
        scale = np.tensordot(roots, layout.outer_units, 1) + np.diag(is_fixed)
        equations = scale @ s @ scale + np.diag(1 - is_fixed)
        equations[:, layout.fixed, layout.fixed] += products.lost
        self.inverse = scale @ np.linalg.solve(equations, scale)
        self._s = s
        # PR = U⁻¹RO, and so RᵀPR = SO.
        self._o = np.eye(len(is_fixed)) - self.inverse @ s
        self._rpr = s @ self._o
        self._residual = self._o[:, :, -1:]

        self.coefficients = products.shift - self._residual[:, layout.fixed, 0]
        self.squares = np.maximum(self._rpr[:, -1, -1], _ROUNDING * products.outer[:, -1, -1] + np.finfo(float).tiny)
        self.deviance = log_volume + np.linalg.slogdet(equations)[1] + self.df * np.log(self.squares)

    @cached_property
    def gradient(self) -> Array:
        """Of the deviance in γ."""
        return self.traces + self.df[:, None] * self.squares_slope

    @cached_property
    def hessian(self) -> Array:
        """Of the deviance in γ."""
        second = 2 * self.through_p(self._residual) / self.squares[:, None, None]
        return self.df[:, None, None] * (second - _outer(self.squares_slope)) - self.trace_products

    @cached_property
    def expected_hessian(self) -> Array:
        """Its mean, if these were the true parameters."""
        return self.trace_products - _outer(self.traces) / self.df[:, None, None]

    @cached_property
    def squares_slope(self) -> Array:
        """The gradient of log yᵀPy, which is −yᵀPVₐPy / yᵀPy."""
        return -self.quadratic(self._residual)[:, :, 0, 0] / self.squares[:, None]

    @cached_property
    def traces(self) -> Array:
        """tr(PVₐ)."""
        inner = _dots(self._d.sum(axis=1) - self._chc.sum(axis=1), self.layout.inner_units)
        return inner + _dots(self._rpr, self.layout.outer_units)

    @cached_property
    def trace_products(self) -> Array:
        """tr(PVₐPV_b), which is twice the information."""
        outer_units = self.layout.outer_units
        flat = (len(self.df), -1, self._c.shape[1] * self._c.shape[2], self._c.shape[3])
        cec = self._c.reshape(flat).mT @ self._inner(self._c).reshape(flat)
        # Among the inner effects, ZᵀPZ = D − CHCᵀ. Only D is block diagonal, so the square is expanded.
        both_inner = _traces(self._inner(self._d), self._inner(self._d - 2 * self._chc))
        hcec = self.inverse[:, None] @ cec
        one_of_each = _dots(self._o.mT[:, None] @ cec @ self._o[:, None], outer_units)
        outer = outer_units @ self._rpr[:, None]
        total = both_inner + _traces(hcec, hcec) + 2 * one_of_each + _traces(outer, outer)
        return (total + total.mT) / 2

    def estimator(self, contrasts: Array) -> tuple[Array, Array]:
        """For columns of weights of the fixed effects: the vectors that estimate them, and their covariance over σ²."""
        vectors = self.inverse[:, :, self.layout.fixed] @ contrasts
        return vectors, contrasts.T @ vectors[:, self.layout.fixed]

    def quadratic(self, vectors: Array) -> Array:
        """zᵀVₐz for the vectors z in the columns of `vectors`: features by parameters by vectors by vectors."""
        inner, outer = self._c @ vectors[:, None], (self._s @ vectors)[:, None]
        flat = (len(inner), -1, inner.shape[1] * inner.shape[2], inner.shape[3])
        of_inner = inner.reshape(flat).mT @ self._inner(inner).reshape(flat)
        return of_inner + outer.mT @ self.layout.outer_units @ outer

    def through_p(self, vector: Array) -> Array:
        """zᵀVₐPV_bz, for one vector z of each feature."""
        n_features, width = len(self.df), self._s.shape[1]
        inner = self._inner(self._c @ vector[:, None])
        flat = inner.reshape(*inner.shape[:2], -1)
        through_d = flat @ _times(self._d[:, None], inner).reshape(flat.shape).mT
        moved = flat @ self._c.reshape(n_features, -1, width)
        outer = (self.layout.outer_units @ (self._s @ vector)[:, None])[..., 0]
        one_of_each = moved @ self._o @ outer.mT
        both_inner = through_d - moved @ self.inverse @ moved.mT
        return both_inner + one_of_each + one_of_each.mT + outer @ self._rpr @ outer.mT

    @cached_property
    def _chc(self) -> Array:
        """The diagonal blocks of CHCᵀ."""
        c = self._c
        return np.einsum("flir,fljr->flij", (c.reshape(len(c), -1, c.shape[3]) @ self.inverse).reshape(c.shape), c)

    def _inner(self, blocks: Array) -> Array:
        """Eₐ times each level's block, with the parameters as the second axis."""
        return _times(self.layout.inner_units[:, None], blocks[:, None])


def _absorb_inner(products: Products, root: Array) -> tuple[Array, Array, Array, Array]:
    """D, C, S and log|U|, by Woodbury's identity in each level."""
    covariance = (root @ root)[:, None]
    blocks = np.eye(root.shape[1]) + _times(products.inner, covariance)
    inverse: Array
    if root.shape[1] == 1:
        inverse, log_volume = 1 / blocks, np.log(blocks[:, :, 0, 0])
    else:
        inverse, log_volume = np.linalg.inv(blocks), np.linalg.slogdet(blocks)[1]
    c = _times(inverse, products.cross)
    flat = (len(c), -1, c.shape[3])
    s = products.outer - products.cross.reshape(flat).mT @ _times(covariance, c).reshape(flat)
    return _times(inverse, products.inner), c, s, log_volume.sum(axis=1)


def _times(left: Array, right: Array) -> Array:
    """Stacks of matrix products. Those of a single random intercept are plain ones, and far quicker so."""
    return left * right if left.shape[-1] == 1 else left @ right


def _dots(matrices: Array, units: Array) -> Array:
    """tr(MEₐ) of each matrix M, with the parameters last."""
    return np.tensordot(matrices, units, ([-2, -1], [1, 2]))


def _traces(left: Array, right: Array) -> Array:
    """tr(LₐR_b), summed over any blocks."""
    return left.reshape(*left.shape[:2], -1) @ right.mT.reshape(*right.shape[:2], -1).mT


def _outer(vectors: Array) -> Array:
    return vectors[:, :, None] * vectors[:, None, :]
