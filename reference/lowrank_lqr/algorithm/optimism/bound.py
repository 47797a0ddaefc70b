"""The lower bound: solve the relaxation, fall back where that fails, and make the result safe."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from lowrank_lqr.algorithm.optimism.dual import solve_dual, with_repairs
from lowrank_lqr.algorithm.optimism.relaxation import Relaxation, lagrangian
from lowrank_lqr.arrays import EPSILON, Array
from lowrank_lqr.errors import NumericalError

# --------------------------------------------------------------------------------------------------
# The certificate's Riccati pass again, with every rounding error taken off.
#
# The minimum of a quadratic form can only fall when the form does. So before each step is
# minimised, a diagonal matrix that outweighs that step's round-off is subtracted from it. Each
# computed cost-to-go then lies below the exact one, however ill-conditioned the problem is.


def _worsened(problem: Relaxation, multipliers: Array) -> Relaxation:
    """The problem with each datum moved by its error, in the direction that lowers the bound."""
    error = problem.basis_error * problem.largest
    c2, c1, ball = multipliers
    return replace(
        problem,
        Q=problem.Q - error[:, None, None] * np.eye(problem.rank),
        floor=problem.floor - error - 8 * EPSILON * (problem.floor + np.minimum(c2, c1) + ball),
        spread=problem.spread * (1 + problem.spread_error),
        outside_start=(math.sqrt(problem.outside_start) + problem.basis_error) ** 2,
    )


def _least_gain(problem: Relaxation, multipliers: Array) -> float | None:
    """A lower bound on the relaxation's value less its trivial one, or None if none is proved."""
    problem = _worsened(problem, multipliers)
    if (relaxed := lagrangian(problem, multipliers)) is None:
        return None
    rank, width, dynamics = problem.rank, problem.width, problem.dynamics
    # A sum of n products errs by nε of its terms, and such a matrix is below n times its diagonal.
    round_off = 2 * (width + rank) ** 2 * EPSILON
    c2, _, ball = multipliers
    terms = np.abs(np.linalg.diagonal(relaxed.stages))
    terms[:, :width] += 2 * np.outer(c2, problem.uncertainty.diagonal())
    terms[:, :width] += 2 * problem.norm_budget * ball[:, None]
    squares = dynamics**2
    terms += (np.abs(relaxed.arrivals).sum(axis=2) + ball[:, None]) @ squares

    to_go, lower = np.zeros((problem.steps + 1, rank, rank)), np.tri(rank, dtype=bool)
    for step in reversed(range(problem.steps)):
        form = dynamics.T.dot(relaxed.arrivals[step] + to_go[step + 1]).dot(dynamics)
        carried = np.abs(to_go[step + 1]).sum(axis=1).dot(squares)
        form += relaxed.stages[step]
        form.flat[:: width + rank + 1] -= round_off * (terms[step] + carried)
        factor, failed = dpotrf(form[rank:, rank:], lower=1)
        if failed:
            return None
        gain = dtrtrs(factor, form[rank:, :rank], lower=1)[0]
        saved = gain.T.dot(gain)
        least = form[:rank, :rank] - saved
        least.flat[:: rank + 1] -= round_off * saved.diagonal()
        to_go[step] = np.where(lower, least, least.T)

    parts = np.array(
        [
            problem.start @ to_go[0] @ problem.start,
            -relaxed.outside_reward[0] * problem.outside_start,
            *(problem.noise_variance * np.linalg.diagonal(to_go[1:]).ravel()),
        ]
    )
    # The start has norm at most 1, and its coordinates carry the basis's error.
    error = (3 * problem.basis_error + round_off) * (np.linalg.norm(to_go[0]) + np.abs(parts).sum())
    gain = float(parts.sum() - error)
    return gain if math.isfinite(gain) else None


def safe_value(problem: Relaxation, multipliers: Array | None) -> tuple[float, Array | None]:
    """A value that the relaxation's is not below, and the multipliers that show it, if any do.

    Multipliers too close to the edge of their convex set are first mixed with some well inside.
    """
    trivial = problem.trivial_value - problem.trivial_error
    trials = (
        () if multipliers is None else with_repairs(problem, multipliers, np.logspace(-9, 0, 10))
    )
    for trial in trials:
        if (gain := _least_gain(problem, trial)) is not None:
            return trivial + max(gain, 0.0), trial
    return trivial, None


# --------------------------------------------------------------------------------------------------
# The lower bound: solve the relaxation, fall back where that fails, and make the result safe.


# The relaxation is scaled to about 1, and this is the SDP solver's absolute accuracy on it.
_ZERO = 1e-8


class Status(StrEnum):
    """How the step ended. `OptimisticStep.message` describes any fallback."""

    SOLVED = "solved"
    INACCURATE = "inaccurate"
    SOLVER_FAILED = "solver-failed"
    EMPTY_SET = "empty-set"


@dataclass(frozen=True, eq=False)
class Bound:
    """A `value` of the relaxation and its `multipliers`. `joint` holds its moments of (y, u, e)."""

    value: float = 0.0
    multipliers: Array | None = None
    joint: Array | None = None
    status: Status = Status.SOLVED
    message: str = ""


def _by_dual(problem: Relaxation, tolerance: float, warm_start: Array | None) -> Bound:
    try:
        certificate, moments, converged = solve_dual(problem, tolerance, warm_start)
    except NumericalError:
        reason = "no valid multipliers were found; the bound is the cost that no model avoids"
        return Bound(status=Status.SOLVER_FAILED, message=reason)
    bound = Bound(certificate.value, certificate.multipliers, moments.joint)
    reason = "the dual ascent stopped short of its tolerance; the bound is valid but may be loose"
    return bound if converged else replace(bound, status=Status.INACCURATE, message=reason)


def _by_sdp(problem: Relaxation, tolerance: float, warm_start: Array | None) -> Bound:
    from lowrank_lqr.algorithm.optimism import sdp  # cvxpy takes a second to import

    status, reason = Status.SOLVER_FAILED, "the SDP solver failed"
    if solution := sdp.solve_sdp(problem, repeated=warm_start is not None):
        proved = sdp.recheck(problem, solution)
        if proved and abs(solution.value - proved.value) <= tolerance * abs(solution.value) + _ZERO:
            return Bound(proved.value, proved.multipliers, solution.joint)
        status, reason = Status.INACCURATE, "the SDP solver's multipliers do not prove its value"
    fallback = _by_dual(problem, tolerance, warm_start)
    message = "; ".join(filter(None, [reason, "the method dual took over", fallback.message]))
    return replace(fallback, status=status, message=message)


def lower_bound(
    problem: Relaxation, method: str, tolerance: float, warm_start: Array | None
) -> Bound:
    """The safe bound by the method "sdp" or "dual", to the relative `tolerance` if it is solved.

    Trial multipliers may overflow, so `optimistic_step` silences NumPy's warnings around this.
    """
    found = (_by_sdp if method == "sdp" else _by_dual)(problem, tolerance, warm_start)
    value, multipliers = safe_value(problem, found.multipliers)
    if found.status is Status.SOLVED and found.value - value > tolerance * found.value + _ZERO:
        message = "round-off took more than the tolerance off the bound, which is valid but loose"
        found = replace(found, status=Status.INACCURATE, message=message)
    return replace(found, value=value, multipliers=multipliers)
