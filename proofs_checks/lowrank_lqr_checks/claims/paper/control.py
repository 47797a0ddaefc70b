"""Bounds on the value matrices, the gains and the states: Lemma 1, Propositions 6 and 7."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr import spec
from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.riccati import Plan, solve_lqr
from lowrank_lqr.arrays import Array, spectral_norm
from lowrank_lqr.validation import as_dynamics, as_nonnegative, as_positive
from lowrank_lqr_checks.claims import known_run
from lowrank_lqr_checks.claims.check import (
    Check,
    all_of,
    as_cost,
    as_stack,
    as_symmetric,
    at_most,
    conditional,
    round_off,
    tightest,
    unmet_if,
)
from lowrank_lqr_checks.claims.known_run import KnownRun
from lowrank_lqr_checks.claims.paper.assumptions import bounded_starts, longest
from lowrank_lqr_checks.claims.paper.confidence import membership

# --------------------------------------------------------------------------------------------------
# The value matrices and the gains: Lemma 1 and Proposition 6.


def largest_norm(stack: Array) -> float:
    """The largest spectral norm of a matrix in a stack."""
    return float(np.linalg.matrix_norm(stack, ord=2).max())


def semidefinite(stack: Array, note: str, scales: Array) -> Check:
    """Each symmetric matrix in `stack` is ⪰ 0, up to round-off at its entry of `scales`."""
    values = np.linalg.eigvalsh(stack)
    size = stack.shape[-1]
    pairs = zip(values[:, 0], scales, strict=True)
    return tightest(*(at_most(0.0, least, note, round_off(size, scale)) for least, scale in pairs))


def step_scales(plan: Plan, values: Array) -> Array:
    """The size of the terms from which each step of the recursion forms its entry of `values`."""
    sizes = np.linalg.norm(values, axis=(1, 2))
    reach = plan.model.norm() * (1 + np.linalg.norm(plan.core_gains, axis=(1, 2)))
    return np.asarray(sizes + np.append(sizes[1:] * reach**2, 0.0))


def lemma_1(A: ArrayLike, B: ArrayLike, cost: Cost, candidate: ArrayLike | None = None) -> Check:
    """Ψ_h ⪰ 0 for every h and any [A B].

    The paper asks Q_h ≻ 0. Its proof needs only Q_h ⪰ 0, which every `Cost` has.

    Parameters
    ----------
    A, B : array_like, (d, d) and (d, inputs)
        The dynamics x' = A x + B u.
    cost : Cost
        Q_h, R_h and the horizon H.
    candidate : array_like, (H, d, d), optional
        Your Ψ, checked in place of ours.

    Returns
    -------
    Check
        `right` is the least eigenvalue at the tightest step.

    Raises
    ------
    InputError
        If a shape or a range is wrong, or `candidate` is not symmetric.
    NumericalError
        If float64 cannot carry the Riccati recursion.
    """
    plan = solve_lqr(A, B, cost)
    values = plan.value_matrices
    if candidate is not None:
        given = as_stack(candidate, "candidate", "H", "d", "d", sizes=values.shape)
        values = as_symmetric(given, "candidate")
    return semidefinite(values, "0 ≤ λ_min(Ψ_h)", step_scales(plan, values))


@conditional
def proposition_6(
    A: ArrayLike, B: ArrayLike, cost: Cost, *, region: ConfidenceSet, bound: float
) -> Check:
    """As printed: ‖Ψ_h‖ and ‖K_h‖ are at most `bound` for the member [A B] of `region`.

    The paper claims one bound for every horizon, which is false when C* is the unit ball.

    Parameters
    ----------
    A, B : array_like, (d, d) and (d, inputs)
        The dynamics x' = A x + B u.
    cost : Cost
        Q_h, R_h and the horizon H.
    region : ConfidenceSet
        C1 ∩ C2 ∩ C*.
    bound : float
        C, above 0.

    Returns
    -------
    Check
        The tighter of the two bounds. Its hypotheses are not met if [A B] is outside the set.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    NumericalError
        If float64 cannot carry the Riccati recursion.
    """
    unmet_if(
        not (member := membership(A, B, region)),
        f"[A B] is outside the set: it breaks {member.note}",
    )
    plan, bound = solve_lqr(A, B, cost), as_positive(bound, "bound")
    tolerance = round_off(cost.horizon, bound)
    return tightest(
        at_most(largest_norm(plan.value_matrices), bound, "‖Ψ_h‖ ≤ C", tolerance),
        at_most(largest_norm(plan.gains), bound, "‖K_h‖ ≤ C", tolerance),
    )


def proposition_6_corrected(A: ArrayLike, B: ArrayLike, cost: Cost) -> Check:
    """‖Ψ_h‖ ≤ q Σ_{j<H} ‖A‖^{2j}, and ≤ q (1 + κ‖A‖²) / (1 - r²) if r < 1; ‖K_h‖² ≤ that / ρ.

    Here q = max ‖Q_h‖, ρ = min λ_min(R_h), κ = max ‖R_h‖ / ρ, and r = ‖A + B K_{H-1}‖.

    Parameters
    ----------
    A, B : array_like, (d, d) and (d, inputs)
        The dynamics x' = A x + B u.
    cost : Cost
        Q_h, R_h and the horizon H.

    Returns
    -------
    Check
        The tighter of the bounds on Ψ and on K, which are its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    NumericalError
        If float64 cannot carry the Riccati recursion.
    """
    A, B = as_dynamics(A, B)
    Q, R = as_cost(cost, *B.shape).dense(*B.shape)
    plan, growth = solve_lqr(A, B, cost), spectral_norm(A) ** 2
    q, cheapest = largest_norm(Q), float(np.linalg.eigvalsh(R).min())
    bound = 0.0
    for _ in range(cost.horizon):
        bound = q + growth * bound
    if (r := spectral_norm(A + B @ plan.gains[-1])) < 1:
        bound = min(bound, q * (1 + largest_norm(R) / cheapest * growth) / (1 - r**2))
    relative, gain_bound = round_off(cost.horizon * len(A), 1.0), math.sqrt(bound / cheapest)
    return all_of(
        at_most(largest_norm(plan.value_matrices), bound, "the bound on ‖Ψ_h‖", relative * bound),
        at_most(largest_norm(plan.gains), gain_bound, "the bound on ‖K_h‖", relative * gain_bound),
    )


# --------------------------------------------------------------------------------------------------
# Bounded states: Proposition 7.


@conditional
def proposition_7(run: KnownRun, delta: float) -> Check:
    """As printed: under E, ‖x‖ ≤ 1 and ‖z‖ ≤ C once k > K_min and G² + β² ≤ C_w²/C⁴.

    This is vacuous: since β ≥ 1, no episode meets the condition unless C² ≤ C_w < 1. If one does,
    the bounds are checked on the run's last episode, and the caller answers for the event E.

    Parameters
    ----------
    run : KnownRun
        Episodes 1 to k.
    delta : float
        δ, between 0 and 1.

    Returns
    -------
    Check
        Its hypotheses are not met unless k is above K_min and K'_min, so never for C ≥ 1.

    Raises
    ------
    InputError
        If `run` is no `KnownRun`, or `delta` is no probability.
    NumericalError
        If float64 cannot carry the Riccati recursion.
    """
    known_run.assume(run)
    k, symbols, C = len(run.states), known_run.symbols(run, delta), run.constants.norm_bound
    threshold = symbols["C_w"] ** 2 / C**4
    unmet_if(threshold < 1, f"K'_min does not exist: it needs 1 ≤ β² ≤ C_w²/C⁴ = {threshold:.3g}")
    radii = spec.G(k, **symbols) ** 2 + spec.beta(k, **symbols, C=C) ** 2
    unmet_if(
        k <= spec.K_min(**symbols) or radii > threshold, f"k = {k} is not above K_min and K'_min"
    )
    states, tolerance = run.states[-1], round_off(run.plant.dim, 1.0)
    return tightest(
        at_most(longest(states), 1.0, "‖x‖ ≤ 1", tolerance),
        at_most(longest(np.hstack([states[:-1], run.controls[-1]])), C, "‖z‖ ≤ C", tolerance),
    )


@conditional
def proposition_7_corrected(
    A: ArrayLike, B: ArrayLike, cost: Cost, gains: ArrayLike, states: ArrayLike, noise_bound: float
) -> Check:
    """If ‖x_1‖ ≤ 1 and r + ‖B‖ max_h ‖K̃_h - K_h(M)‖ + C_w ≤ 1, then every ‖x_h‖ ≤ 1.

    Here r is max_h ‖A + B K_h(M)‖.

    Parameters
    ----------
    A, B : array_like, (d, d) and (d, inputs)
        The dynamics x' = A x + B u.
    cost : Cost
        Q_h, R_h and the horizon H.
    gains, states : array_like, (H-1, inputs, d) and (H, d)
        The gains K̃, and an episode played with them.
    noise_bound : float
        C_w.

    Returns
    -------
    Check
        `left` is the longest later state. Its hypotheses are not met if the condition fails, or the
        episode's noise passes C_w.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    NumericalError
        If float64 cannot carry the Riccati recursion.
    """
    A, B = as_dynamics(A, B)
    best, noise = solve_lqr(A, B, cost).gains, as_nonnegative(noise_bound, "noise_bound")
    played = as_stack(gains, "gains", "H-1", "inputs", "d", sizes=best.shape)
    x = as_stack(states, "states", "H", "d", sizes=(cost.horizon, len(A)))
    drift = largest_norm(A + B @ best) + spectral_norm(B) * largest_norm(played - best)
    pushes = x[1:] - np.einsum("hij,hj->hi", A + B @ played, x[:-1])
    scale = 1 + spectral_norm(A) + spectral_norm(B) * largest_norm(played)
    tolerance = round_off(sum(B.shape), scale)
    hypotheses = tightest(
        bounded_starts(x[:1]),
        at_most(drift + noise, 1.0, "r + ‖B‖ ‖K̃ - K‖ + C_w ≤ 1", tolerance),
        at_most(longest(pushes), noise, "‖w‖ ≤ C_w", tolerance),
    )
    unmet_if(not hypotheses, f"the episode breaks {hypotheses.note}")
    return at_most(longest(x[1:]), 1.0, "‖x_h‖ ≤ 1", 3 * cost.horizon * tolerance)
