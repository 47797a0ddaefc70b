"""Solve the relaxation with cvxpy, and recheck what the solver claims."""

import math
import threading
from dataclasses import dataclass
from functools import lru_cache

import cvxpy as cp
import numpy as np

from lowrank_lqr.arrays import Array, spectral_norm
from lowrank_lqr.optimism.balance import first_certificate
from lowrank_lqr.optimism.certificate import Certificate, certify, spend_outside
from lowrank_lqr.optimism.program import Program
from lowrank_lqr.optimism.relaxation import Relaxation

# A program with parameters solves up to three times faster from its second use. Compiling it
# takes time that grows with the square of its coefficients, which pays only up to about this many.
_REUSE_LIMIT = 6_000


@dataclass(frozen=True, eq=False)
class Solution:
    """What the solver claims, unchecked: its value, multipliers and moments of (y, u, e)."""

    value: float
    multipliers: Array
    joint: Array


def coefficients(problem: Relaxation) -> tuple[dict[str, Array], Array, Array]:
    """The program's data, the maps from its variables to (y, u, e), and its budgets' units.

    e and the outside state are measured in units of their likely size, or a small radius would
    drown in the solver's tolerance.
    """
    steps, rank, width, dynamics = problem.steps, problem.rank, problem.width, problem.dynamics
    radius, G = spectral_norm(problem.spread), problem.subspace_radius
    unit = min(radius + G * math.sqrt(problem.outside_start), 1.0)
    on_error = np.diag(np.arange(width + rank) >= width).astype(float)
    on_state = np.eye(width + rank) - on_error
    lifts = np.tile(on_state + unit * on_error, (steps, 1, 1))
    lifts[0, :rank, 0] = problem.start
    ones, sizes = (
        np.ones(steps),
        np.append(math.sqrt(problem.outside_start), np.full(steps - 1, unit)),
    )

    def flat(form: Array) -> Array:
        return np.reshape(lifts.mT @ form @ lifts, (steps, -1))

    control_cost = np.pad(problem.R, ((0, 0), (rank, rank), (rank, rank)))
    data = {
        "cost": flat(dynamics.T @ problem.Q @ dynamics + control_cost),
        "allowed": flat(np.pad(problem.uncertainty, (0, rank))) / radius**2,
        "used": flat(on_error) / (unit if problem.has_outside else radius) ** 2,
    }
    rows, columns = np.triu_indices(rank)
    for name, lift in zip(("first_advance", "advance"), lifts[:-1], strict=False):
        data[name] = np.kron(dynamics @ lift, dynamics @ lift)[rows * rank + columns].T
        data["noise"] = np.outer(ones[1:], problem.noise_variance * (rows == columns))
    if problem.norm_budget:
        data["ball"] = flat(dynamics.T @ dynamics / problem.norm_budget - on_state)
    if problem.has_outside:
        c2, c1 = radius / unit * ones, G * sizes / unit
        data |= {"shares": np.array([c2**2, c1**2, 2 * c2 * c1]), "floor": unit**2 * problem.floor}
        if problem.norm_budget:
            data["ball_outside"] = np.array([unit**2 / problem.norm_budget * ones, -(sizes**2)])
    if problem.coupling.size:
        data["stiffness"] = unit**2 * problem.stiffness.T
        data["coupling"] = np.full_like(problem.stiffness.T, 2 * unit)
        for index, read in enumerate(np.moveaxis(dynamics.T @ problem.coupling, 2, 0)):
            data[f"pull.{index}"] = flat(read[:, :, None] * read[:, None, :])
    units = np.array([radius**2 * ones, (G * sizes) ** 2, (problem.norm_budget or 1.0) * ones])
    return data, lifts, units


@lru_cache(maxsize=8)
def _reusable(
    steps: int, rank: int, size: int, shapes: tuple[tuple[str, tuple[int, ...]], ...], thread: int
) -> Program:
    """A program with parameters. Solving changes it, so each `thread` has its own."""
    return Program(steps, rank, size, {name: cp.Parameter(shape) for name, shape in shapes})


def solve_sdp(problem: Relaxation, *, repeated: bool = False) -> Solution | None:
    """Solve with Clarabel, or return None. `repeated` says that more of this shape will follow."""
    data, lifts, units = coefficients(problem)
    layout = (problem.steps, problem.rank, problem.width + problem.rank)
    if repeated and sum(array.size for array in data.values()) <= _REUSE_LIMIT:
        shapes = tuple((name, array.shape) for name, array in data.items())
        program = _reusable(*layout, shapes, threading.get_ident())
    else:
        program = Program(*layout, data)
    if (value := program.solve(data)) is None:
        return None
    multipliers = np.zeros_like(units)
    multipliers[1] = np.inf
    for row, budget in program.budgets.items():
        multipliers[row] = budget.dual_value / units[row]
    joint = lifts @ np.reshape(program.moments.value, lifts.shape) @ lifts.mT
    return Solution(problem.trivial_value + value, multipliers, joint)


def recheck(problem: Relaxation, solution: Solution) -> Certificate | None:
    """The bound that the solver's multipliers prove, after the least repair they need."""
    c2, c1, ball = np.maximum(solution.multipliers, 1e-150)
    ball = ball * (problem.norm_budget > 0)
    with np.errstate(all="ignore"):
        room = problem.floor + 1 / (1 / c2 + 1 / c1) + ball
        shares = c1[1:] * problem.subspace_radius**2 / (room[:-1] - problem.norm_budget * ball[1:])
        first = c1[0] if problem.has_outside else c2[0] * 1e12
        multipliers = spend_outside(problem, c2, first, shares, ball)
        if certificate := certify(problem, multipliers):
            return certificate
        # The valid multipliers form a convex set, so mixing in a valid point restores validity.
        if safe := first_certificate(problem):
            for share in np.logspace(-8, -1, 8):
                mixed = (1 - share) * multipliers + share * safe.multipliers
                if certificate := certify(problem, mixed):
                    return certificate
    return None
