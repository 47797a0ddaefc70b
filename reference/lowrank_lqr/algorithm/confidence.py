"""The confidence set C1 ∩ C2 ∩ C* around an estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.estimate import Estimate
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.riccati import solve_model
from lowrank_lqr.arrays import EPSILON, Array, extend_basis, spectral_norm
from lowrank_lqr.errors import InputError
from lowrank_lqr.precision import Factor, cholesky
from lowrank_lqr.validation import (
    as_matrix,
    as_nonnegative,
    as_positive,
    require_shape,
    require_type,
)

# The optimistic model lies on the set's boundary, to this relative precision.
_RELATIVE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Membership:
    """Truthy when the model is in the set, up to round-off. A negative slack is a violation.

    `c1_slack` is G - ‖(M-M_k)(I-P)‖, `c2_slack` is β - ‖(M-M_k)V^{1/2}‖² and `norm_slack` is
    C - ‖M‖. `closed_loop_slack` is r - max_h ‖A + B K_h‖, where that was asked for.
    """

    inside: bool
    c1_slack: float
    c2_slack: float
    norm_slack: float
    closed_loop_slack: float | None = None

    def __bool__(self) -> bool:
        return self.inside


class ConfidenceSet:
    """All M with ‖(M-M_k)(I-P)‖ ≤ G, ‖(M-M_k)V^{1/2}‖² ≤ β and ‖M‖ ≤ C, in spectral norm.

    Parameters
    ----------
    estimate : Estimate
        It gives M_k, P and V.
    beta, subspace_radius : float
        β and G, each at least 0.
    norm_bound : float
        C, above 0. It may be infinite.
    """

    def __init__(
        self, estimate: Estimate, beta: float, subspace_radius: float, norm_bound: float = math.inf
    ) -> None:
        require_type(estimate, "estimate", Estimate, "make one with estimate(X, U, X_next, rank)")
        self.estimate = estimate
        self.beta = as_nonnegative(beta, "beta")
        self.subspace_radius = as_nonnegative(subspace_radius, "subspace_radius")
        self.norm_bound = as_positive(norm_bound, "norm_bound", infinite=True)

    @cached_property
    def factor(self) -> Factor:
        """The lower-triangular F with V = F Fᵀ, so that ‖ΔV^{1/2}‖ = ‖ΔF‖.

        Its `error` is also the relative error of `spread`, in every direction.
        """
        return cholesky(self.estimate.gram)

    @cached_property
    def spread(self) -> Array:
        """√β F⁻¹: C2 is the set of M_k + D·spread with ‖D‖ ≤ 1, on (Lᵀx, u)."""
        return math.sqrt(self.beta) * self.factor.inverse

    @property
    def radius(self) -> float:
        """sqrt(β / λ_min(V)): how far C2 reaches in its widest direction."""
        return spectral_norm(self.spread)

    def contains(
        self, M: Model | ArrayLike, *, closed_loop: tuple[Cost, float] | None = None
    ) -> Membership:
        """Test a model for membership.

        Parameters
        ----------
        M : Model, or [A B] of shape (d, d + inputs)
        closed_loop : (Cost, float), optional
            With (cost, r), C* is the main text's: it also asks ‖A + B K_h(M)‖ ≤ r at every step.

        Returns
        -------
        Membership
            Truthy inside the set, up to round-off. It holds each constraint's slack.

        Raises
        ------
        InputError
            If the sizes differ from the estimate's.
        NumericalError
            If V is too close to singular to measure distances in.
        """
        model, centre = self._common_coordinates(M)
        inside = model.basis.T @ self.estimate.basis
        error = model.core - centre.core
        state_error, control_error = error[:, : model.rank], error[:, model.rank :]
        along = state_error @ inside
        c1 = spectral_norm(state_error - along @ inside.T)
        c2 = spectral_norm(np.hstack([along, control_error]) @ self.factor.lower)
        norm = model.norm()
        round_off = 64 * EPSILON * math.sqrt(model.dim) * (norm + centre.norm())
        tests = [
            (c1, self.subspace_radius, round_off),
            (c2, math.sqrt(self.beta), round_off * spectral_norm(self.factor.lower)),
            (norm, self.norm_bound, round_off),
        ]
        loop_slack = None
        if closed_loop is not None:
            if not isinstance(closed_loop, tuple | list) or len(closed_loop) != 2:
                raise InputError("closed_loop must be a pair (cost, r), with r the largest norm")
            cost, contraction = closed_loop[0], as_nonnegative(closed_loop[1], "closed_loop's r")
            worst = solve_model(model, cost).contraction
            tests.append((worst, contraction, round_off))
            loop_slack = contraction - worst
        return Membership(
            inside=all(
                got <= most * (1 + _RELATIVE_TOLERANCE) + spare for got, most, spare in tests
            ),
            c1_slack=self.subspace_radius - c1,
            c2_slack=self.beta - c2 * c2,
            norm_slack=self.norm_bound - norm,
            closed_loop_slack=loop_slack,
        )

    def _common_coordinates(self, M: Model | ArrayLike) -> tuple[Model, Model]:
        """`M` and M_k on one basis."""
        centre = self.estimate.model
        shape = (centre.dim, centre.dim + centre.inputs)
        if isinstance(M, Model):
            if (M.dim, M.inputs) != (centre.dim, centre.inputs):
                raise InputError(
                    f"M has {M.dim} states and {M.inputs} inputs, "
                    f"but the estimate has {centre.dim} and {centre.inputs}"
                )
            model = M.in_basis(extend_basis(centre.basis, M.basis))
        else:
            matrix = as_matrix(M, "M")
            require_shape(matrix, "M", shape, "[A B]: d rows, d + inputs columns")
            model = Model(np.eye(centre.dim), matrix)
        return model, centre.in_basis(model.basis)


# --------------------------------------------------------------------------------------------------
# Widen a confidence set to cover its estimate's approximation error. See docs/extensions/scale.md.


def widen(
    estimate: Estimate, beta: float, subspace_radius: float, norm_bound: float
) -> tuple[float, float]:
    """The β and G around `estimate` whose set contains the exact estimate's set of the given radii.

    `norm_bound` must be finite. An exact estimate's radii come back unchanged.
    """
    if (error := estimate.approximation) is None:
        return beta, subspace_radius
    core, ridge = estimate.model.core, estimate.ridge
    regressors = math.hypot(error.state_error, math.sqrt(ridge) * error.subspace_error)
    misfit = math.sqrt(spectral_norm(estimate.residual_gram + ridge * core @ core.T))
    misfit += estimate.model.norm() * regressors + error.next_state_error
    weakest = max(float(np.linalg.eigvalsh(estimate.gram)[0]), ridge)
    extra = norm_bound * regressors + error.next_state_error
    extra += misfit * min(1.0, regressors / math.sqrt(weakest))
    # ‖M(I-P)‖ ≤ C in any case, so G gains nothing beyond C.
    reach = min(subspace_radius + norm_bound * error.subspace_error, norm_bound)
    return (math.sqrt(beta) + extra) ** 2, max(reach, subspace_radius)
