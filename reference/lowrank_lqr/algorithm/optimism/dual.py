"""Solve the relaxation through its dual, by Riccati passes alone."""

import math
from collections.abc import Iterator

import numpy as np

from lowrank_lqr.algorithm.optimism.relaxation import (
    Certificate,
    Moments,
    Relaxation,
    budget_excess,
    certify,
    propagate,
    spend_outside,
)
from lowrank_lqr.algorithm.riccati import riccati_pass
from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import NumericalError

# --------------------------------------------------------------------------------------------------
# The fast ascent on the multipliers: λ ← λ·sqrt(used / allowed), with backtracking.
#
# It gives C* no multiplier, and stalls where the optimum is close to a singular Hessian.
# `follow_path` finishes those cases.


# An ascent that has not converged by then is sooner finished by `follow_path`.
_MAX_PASSES = 40
# Keeps a quantity positive, with a square that does not underflow.
_TINY = 1e-150


def certify_c2(problem: Relaxation, c2: Array) -> Certificate | None:
    """The certificate, if any, of these multipliers for C2, with C1's to match and none for C*."""
    leverage = float(np.linalg.norm(problem.spread)) / problem.subspace_radius
    first = c2[0] * leverage / math.sqrt(problem.outside_start)
    shares = np.full(problem.steps - 1, 0.5)
    return certify(problem, spend_outside(problem, c2, first, shares, np.zeros_like(c2)))


def first_certificate(problem: Relaxation) -> Certificate | None:
    """Take each budget's first-order worth at the centre, then back off until valid."""
    Q = np.concatenate([problem.Q[:1], problem.Q])
    gains, excess = riccati_pass(problem.core, Q, problem.R)
    rank = problem.rank
    state = np.outer(problem.start, problem.start) + (problem.noise_variance + 1e-9) * np.eye(rank)
    worths = []
    for gain, value in zip(gains, (Q + excess)[1:], strict=True):
        lift = np.vstack([np.eye(rank), gain])
        joint = lift @ state @ lift.T
        predicted = problem.core @ joint @ problem.core.T
        force = abs(np.vdot(value @ predicted, value)) + 1e-12 * np.trace(state)
        worths.append(math.sqrt(force / np.vdot(problem.uncertainty, joint)))
        state = predicted + (problem.noise_variance + 1e-9 * np.trace(state)) * np.eye(rank)
        state *= max(1.0, 1e-60 / np.trace(state))
    c2, steps = np.array(worths), np.arange(problem.steps)
    for attempt in range(24):
        # With a singular Q each multiplier must outweigh the next, so later tries decay in time.
        trial = np.maximum(c2 * 0.25**attempt * 0.5 ** (max(attempt - 8, 0) * steps), _TINY)
        if certificate := certify_c2(problem, trial):
            return certificate
    return None


def with_repairs(problem: Relaxation, multipliers: Array, shares: Array) -> Iterator[Array]:
    """`multipliers`, and then their mixtures with these `shares` of some that are well inside.

    The valid multipliers form a convex set, so enough of a valid point restores validity.
    """
    yield multipliers
    if inner := first_certificate(problem):
        yield from ((1 - share) * multipliers + share * inner.multipliers for share in shares)


def _rebalance(
    problem: Relaxation, certificate: Certificate, moments: Moments
) -> tuple[Array, Array]:
    """The next multipliers, and the outside energies that the present ones imply."""
    radius, steps = problem.subspace_radius, problem.steps
    resistance = (problem.floor + certificate.penalty).tolist()
    drawn = (certificate.outside_penalty * np.sqrt(moments.coupled)).tolist()
    penalty, used = certificate.penalty.tolist(), np.maximum(moments.used, 0.0).tolist()
    outside, forces, shares = [0.0] * steps, [0.0] * (steps + 1), [0.0] * steps
    for step in reversed(range(steps)):
        # Outside energy is wanted by Q's coupling and by the next step's C1 budget.
        pull = radius * forces[step + 1] + _TINY
        shares[step] = pull / (pull + drawn[step])
        length = (pull + drawn[step]) / resistance[step]
        outside[step] = length * length
        forces[step] = penalty[step] * math.sqrt(used[step] + outside[step])
    old = certificate.multipliers
    c2 = np.array(forces[:-1]) / np.sqrt(np.maximum(moments.allowed, _TINY))
    c2 = np.maximum(np.clip(c2, old[0] / 30, old[0] * 30), _TINY)
    first = max(forces[0] / (radius * math.sqrt(problem.outside_start)), old[1, 0] / 30)
    return spend_outside(problem, c2, first, np.array(shares[:-1]), old[2]), np.array(outside)


def balance(
    problem: Relaxation, certificate: Certificate, tolerance: float
) -> tuple[Certificate, Moments, float]:
    """The improved certificate, its moments, and about how much the bound can still rise."""
    remaining, stumbles, moments = math.inf, 0, propagate(problem, certificate)
    for _ in range(_MAX_PASSES):
        proposal, outside = _rebalance(problem, certificate, moments)
        excess = budget_excess(problem, certificate, moments, outside)
        # A multiplier's slope counts in full until its update is small, then ten updates' worth.
        present = certificate.multipliers[:2]
        travel = np.minimum(10 * np.abs(np.log(proposal[:2] / present)), 1.0)
        unspent = np.abs(outside - moments.coupled)
        unspent *= np.minimum(10 * unspent / (outside + moments.coupled + _TINY), 1.0)
        remaining = float(np.sum(np.abs(present * excess[:2]) * travel))
        remaining += float(certificate.outside_penalty @ unspent)
        goal = tolerance * max(certificate.value, problem.trivial_value)
        if remaining <= goal or stumbles >= 6:
            break
        for length in (1.0, 0.5, 0.15, 0.03):
            mixed = length * proposal + (1 - length) * certificate.multipliers
            if (trial := certify(problem, mixed)) and trial.value > certificate.value:
                certificate, moments = trial, propagate(problem, trial)
                break
            stumbles += 1
        else:
            break
    # Without a multiplier, a C* that the trajectory exceeds is worth its excess times the penalty.
    overshoot = np.maximum(excess[2], 0.0) @ (1 + np.minimum(certificate.penalty, 1e3))
    return certificate, moments, remaining + float(overshoot)


# --------------------------------------------------------------------------------------------------
# An interior-point ascent on the multipliers, made of Riccati passes.
#
# It maximises the bound plus τ times the log-determinants of the Hessians and the logarithms of the
# multipliers. That barrier acts as a dither of covariance τ·Hessian⁻¹ on (u, e), and its maximiser
# is within τ·(number of barrier terms) of the relaxation's value.


# A path lowers τ sevenfold in a few steps, so one that takes this many has stalled.
_MAX_STEPS = 120
# A step takes about 25 (H-1)² m³ operations. This many of those units is a few seconds.
_WORK_LIMIT = 4e9


def _riccati_curvature(
    problem: Relaxation, point: Certificate, moments: Moments, whitener: Array, tau: float
) -> Array:
    """Minus the Hessian (H-1, 4, H-1, 4) in C2's multiplier, the two penalties and C*'s.

    A change δ of one step's Hessian moves that step's gain, and through the cost-to-go every
    earlier one. Each move costs ‖whitenerᵀ δ reach‖².
    """
    steps, rank, width, dynamics = problem.steps, problem.rank, problem.width, problem.dynamics
    on_state = np.diag(np.arange(width + rank) < width).astype(float)
    changes = {0: -np.pad(problem.uncertainty, (0, rank)), 1: np.eye(width + rank) - on_state}
    if problem.coupling.size:
        slopes = problem.coupling / (problem.stiffness + point.outside_penalty[:, None])[:, None, :]
        changes[2] = dynamics.T @ slopes @ slopes.mT @ dynamics
    if problem.norm_budget:
        changes[3] = dynamics.T @ dynamics - problem.norm_budget * on_state
    kinds = len(changes)
    local = np.stack([np.broadcast_to(c, moments.joint.shape) for c in changes.values()], axis=1)
    values, vectors = np.linalg.eigh(moments.states)
    roots = vectors * np.sqrt(2 * np.maximum(values, 0.0))[:, None, :]
    reach = np.concatenate([point.responses @ roots, math.sqrt(tau) * whitener], axis=2)
    own_moves = (whitener.mT[:, None] @ local @ reach[:, None]).reshape(steps, kinds, -1)
    to_go = point.responses.mT[:, None] @ local @ point.responses[:, None]
    to_go = to_go.reshape(steps * kinds, rank, rank)
    left, right, loops = (dynamics @ whitener).mT, dynamics @ reach, dynamics @ point.responses

    compact = np.zeros((steps * kinds, steps * kinds))
    for step in reversed(range(steps)):
        first, later = step * kinds, to_go[(step + 1) * kinds :]
        passed_on = (left[step] @ later @ right[step]).reshape(len(later), own_moves.shape[2])
        moves = np.concatenate([own_moves[step], passed_on])
        compact[first:, first:] += moves @ moves.T
        later[:] = loops[step].T @ later @ loops[step]
    curvature = np.zeros((steps * 4, steps * 4))
    places = [4 * step + kind for step in range(steps) for kind in changes]
    curvature[np.ix_(places, places)] = compact
    return curvature.reshape(steps, 4, steps, 4)


def _derivatives(problem: Relaxation, point: Certificate, tau: float) -> tuple[Array, Array, Array]:
    """The gradient, its derivative in log τ, and minus the Hessian, per relative change."""
    steps, rank, multipliers = problem.steps, problem.rank, point.multipliers
    whitener = np.pad(np.linalg.inv(point.factors).mT, ((0, 0), (rank, 0), (0, 0)))
    moments = propagate(problem, point, tau * whitener @ whitener.mT)
    penalty, at = point.outside_penalty, np.arange(steps)
    outside = moments.coupled + tau / penalty
    gradient = multipliers * budget_excess(problem, point, moments, outside) + tau
    bare = propagate(problem, point)
    drift = gradient - multipliers * budget_excess(problem, point, bare, bare.coupled)

    curvature = _riccati_curvature(problem, point, moments, whitener, tau)
    predicted = problem.dynamics @ moments.joint @ problem.dynamics.T
    pulls = np.einsum("hik,hik->hk", problem.coupling, predicted @ problem.coupling)
    bend = 2 * np.sum(np.maximum(pulls, 0.0) / (problem.stiffness + penalty[:, None]) ** 3, axis=1)
    curvature[at, 2, at, 2] += bend + tau / penalty**2

    c2, c1, ball = multipliers
    jacobian = np.zeros((steps, 4, 3, steps))
    jacobian[at, 0, 0, at] = c2
    jacobian[at, 1, 0, at] = jacobian[at, 2, 0, at] = point.penalty**2 / c2
    jacobian[at, 1, 1, at] = jacobian[at, 2, 1, at] = point.penalty**2 / c1
    jacobian[at, 3, 2, at] = jacobian[at, 2, 2, at] = ball
    jacobian[at[:-1], 2, 1, at[1:]] = -(problem.subspace_radius**2) * c1[1:]
    jacobian[at[:-1], 2, 2, at[1:]] = -problem.norm_budget * ball[1:]
    chain = jacobian.reshape(4 * steps, 3 * steps)
    hessian = chain.T @ curvature.reshape(4 * steps, 4 * steps) @ chain + tau * np.eye(3 * steps)
    # The penalty is itself concave in the multipliers of C2 and C1.
    harmonic = 2 * (moments.used + outside) * point.penalty**2 / (c2 + c1)
    hessian[: 2 * steps, : 2 * steps] += np.kron([[1, -1], [-1, 1]], np.diag(harmonic))
    live = (3 if problem.norm_budget else 2) * steps
    return gradient.ravel()[:live], drift.ravel()[:live], hessian[:live, :live]


def _barrier(point: Certificate) -> float:
    return float(
        2 * np.log(np.einsum("hii->hi", point.factors)).sum()
        + np.log(point.multipliers[point.multipliers > 0]).sum()
        + np.log(point.outside_penalty).sum()
    )


def _move_inward(problem: Relaxation, point: Certificate, tau: float) -> Certificate | None:
    """Leave the boundary that `balance` hugs, and give C* a small multiplier."""
    c2, c1, _ = point.multipliers
    shares = 1 - point.outside_penalty / (problem.floor + point.penalty)
    for shrink in 0.1 ** np.arange(12):
        ball = np.zeros_like(c2)
        if problem.norm_budget:
            room = np.minimum(point.penalty, 1.0) / (1 + problem.norm_budget)
            ball += shrink * np.minimum(
                0.01 * np.minimum.accumulate(room), tau / problem.norm_budget
            )
        kept = np.minimum(shares[:-1], 1 - 0.2 * shrink)
        moved = spend_outside(problem, c2 * (1 - 0.1 * shrink), c1[0], kept, ball)
        if inner := certify(problem, moved):
            return inner
    return None


def _line_search(
    problem: Relaxation, point: Certificate, change: Array, slope: float, tau: float
) -> Certificate | None:
    relative = np.pad(change, (0, point.multipliers.size - len(change))).reshape(3, -1)
    length = min(1.0, 0.95 / max(-change.min(), 1e-12))
    level = point.value + tau * _barrier(point)
    for _ in range(30):
        trial = certify(problem, point.multipliers * (1 + length * relative))
        if trial and trial.value + tau * _barrier(trial) >= level + 0.1 * length * slope:
            return trial
        length *= 0.5
    return None


def follow_path(
    problem: Relaxation, best: Certificate, remaining: float, tolerance: float
) -> tuple[Certificate, bool]:
    """The best certificate met, and whether it is within `tolerance` of the relaxation's value."""
    affordable = int(_WORK_LIMIT / (problem.steps**2 * problem.rank**3))
    if affordable < 10:
        return best, False
    terms = problem.steps * (problem.width + 4)
    scale = max(abs(best.value), problem.trivial_value, 1e-12)
    tau = min(max(remaining, 3 * tolerance * scale), scale) / terms
    point = _move_inward(problem, best, tau)
    for _ in range(min(affordable, _MAX_STEPS)):
        if point is None:
            break
        best = max(best, point, key=lambda certificate: certificate.value)
        gradient, drift, hessian = _derivatives(problem, point, tau)
        try:
            change, tangent = np.linalg.solve(hessian, np.column_stack([gradient, drift])).T
        except np.linalg.LinAlgError:
            break
        if not np.isfinite(change).all():
            break
        if gradient @ change <= 0.05 * terms * tau:
            goal = tolerance * max(best.value, problem.trivial_value, 1e-12)
            if terms * tau <= goal:
                return best, True
            cut = 1 - max(0.15, 0.7 * goal / (terms * tau))
            tau, change, gradient = tau * (1 - cut), change - cut * tangent, gradient - cut * drift
        point = _line_search(problem, point, change, float(gradient @ change), tau)
    return best, False


# --------------------------------------------------------------------------------------------------
# Solve the relaxation through its dual, by Riccati passes alone.


def solve_dual(
    problem: Relaxation, tolerance: float, warm_start: Array | None
) -> tuple[Certificate, Moments, bool]:
    """The best certificate found, its moments, and whether it met the relative `tolerance`."""
    warm = None if warm_start is None else certify_c2(problem, 0.9 * warm_start[0])
    if (start := warm or first_certificate(problem)) is None:
        raise NumericalError("no valid multipliers were found")
    certificate, moments, remaining = balance(problem, start, tolerance)
    if remaining <= tolerance * max(certificate.value, problem.trivial_value):
        return certificate, moments, True
    certificate, converged = follow_path(problem, certificate, remaining, tolerance)
    return certificate, propagate(problem, certificate), converged
