"""The optimistic step as a convex relaxation, plainly and in all d dimensions.

The paper searches at random instead. docs/extensions/optimism.md proves the relaxation's bound.
"""

from __future__ import annotations

from math import isfinite, sqrt
from typing import TYPE_CHECKING

import numpy as np

from lowrank_lqr.arrays import Array, symmetric_power
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.spec.control import optimal_cost, split
from lowrank_lqr.spec.estimator import P_aug

if TYPE_CHECKING:
    import cvxpy

_REMEDY = "lowrank_lqr.optimistic_step copes with harder problems"


def _is_feasible(program: cvxpy.Problem) -> bool:
    from cvxpy import SolverError

    try:
        program.solve(solver="CLARABEL")
    except SolverError:
        raise NumericalError(f"the solver failed; {_REMEDY}") from None
    return isfinite(float(program.value))


def optimistic_model(
    M_k: Array,
    P: Array,
    V: Array,
    G: float,
    beta: float,
    C: float,
    Q: Array,
    R: Array,
    x1: Array,
    sigma2: float = 0.0,
) -> tuple[Array, float | None]:
    """A model M̃ (d, d + du) of low J*_1(M, x1) in C1 ∩ C2 ∩ C*, and a lower bound over that set.

    M_k is (d, d + du), P (d, d), V (d + du, d + du) and x1 (d,). Q and R are those of `riccati`.

    A member's error is (M - M_k)z = √β p + G q, with p from the subspace and q from outside it.
    The relaxation chooses p and q freely at each step, within the mean squares that C2, C1 and C*
    allow. M̃ is the member that best explains them. For an empty set the result is (M_k, None).

    Both results are the solver's, to about 1e-5, and are not proved as those of `optimistic_step`
    are. A negative radius raises `InputError`, and a failure of the solver `NumericalError`.
    """
    import cvxpy as cp
    from cvxpy.atoms.affine.trace import trace
    from cvxpy.atoms.norm import norm
    from cvxpy.atoms.sigma_max import sigma_max

    if not (G >= 0 and beta >= 0):
        raise InputError(
            f"G = {G:.3g} and beta = {beta:.3g} must not be negative. The printed G is negative "
            "until long after K_min; use 1 there, as the radii 'paper' do"
        )
    d, n = M_k.shape
    outside, identity = np.eye(n) - P_aug(P, n - d), np.eye(d)
    V_dagger = np.linalg.inv(V + outside) - outside
    # The solver's tolerances are absolute, so it gets a start and a cost of size 1.
    size = float(x1 @ x1 + sigma2) or 1.0
    unit = optimal_cost(*split(M_k), Q, R, x1, sigma2) / size or 1.0

    z, p, q = slice(n), slice(n, n + d), slice(n + d, None)
    error = np.hstack([0 * M_k, sqrt(beta) * identity, G * identity])
    advance = error + np.pad(M_k, [(0, 0), (0, 2 * d)])  # x' = M_k z + √β p + G q
    moments = [cp.Variable((n + 2 * d, n + 2 * d), PSD=True) for _ in R]  # of (z, p, q)
    state, J, budgets = cp.Constant(np.outer(x1, x1) / size), cp.Constant(0.0), []
    for h, S in enumerate(moments):
        successor = advance @ S @ advance.T
        budgets += [
            (S[:d, :d] - state)[np.triu_indices(d)] == 0,
            trace(S[q, q]) <= trace(outside @ S[z, z]),  # C1
            trace(S[p, p]) <= trace(V_dagger @ S[z, z]),  # C2
            *([trace(successor) <= C**2 * trace(S[z, z])] if isfinite(C) else []),  # C*
        ]
        J += trace(Q[h] @ S[:d, :d]) + trace(R[h] @ S[d:n, d:n])
        # Noise outside the subspace has a least cost that every model pays, which is a constant.
        J += sigma2 / size * np.trace(Q[h + 1] @ (identity - P))
        state = successor + sigma2 / size * P
    relaxation = cp.Problem(cp.Minimize((J + trace(Q[-1] @ state)) / unit), budgets)

    # C1 ∩ C2 is the set of these M, over all D1 and D2 of norm at most 1.
    D1, D2 = cp.Variable((d, n)), cp.Variable((d, n))
    M = cp.Constant(M_k) + G * D1 @ outside
    M += sqrt(beta) * D2 @ (symmetric_power(V + outside, -0.5) - outside)
    inside = [sigma_max(D1) <= 1, sigma_max(D2) <= 1]
    inside += [sigma_max(M) <= C] if isfinite(C) else []
    if not _is_feasible(cp.Problem(cp.Minimize(0), inside)):
        return M_k, None
    if not _is_feasible(relaxation):
        raise NumericalError(f"the solver found no point of the relaxation; {_REMEDY}")
    spread = symmetric_power(np.array([S.value for S in moments]).sum(axis=0), 0.5)
    misfit = (M - M_k) @ spread[z] - error @ spread
    _is_feasible(cp.Problem(cp.Minimize(norm(misfit, "fro")), inside))

    M_tilde, bound = np.asarray(M.value), unit * size * float(relaxation.value)
    value = optimal_cost(*split(M_tilde), Q, R, x1, sigma2)
    if bound > value * (1 + 1e-5):
        raise NumericalError(f"the solver's bound exceeds a member's cost; {_REMEDY}")
    return M_tilde, min(bound, value)
