"""Solve the relaxation with cvxpy, and recheck what the solver claims."""

import math
import threading
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import clarabel
import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply
from cvxpy.atoms.affine.sum import sum as total
from cvxpy.atoms.affine.vec import vec
from cvxpy.atoms.affine.vstack import vstack

from lowrank_lqr.algorithm.optimism.dual import with_repairs
from lowrank_lqr.algorithm.optimism.relaxation import (
    Certificate,
    Relaxation,
    certify,
    spend_outside,
)
from lowrank_lqr.arrays import Array, spectral_norm

# --------------------------------------------------------------------------------------------------
# The relaxation as a semidefinite program in cvxpy, with one moment matrix per step.
#
# The program is written once over named coefficients. They are cvxpy parameters when it is to be
# solved again with other data, and plain arrays when not.


# Clarabel 0.9 has no such setting.
_ONE_THREAD = {"max_threads": 1} if hasattr(clarabel.DefaultSettings(), "max_threads") else {}


def _product_cone(root: cp.Expression, left: cp.Expression, right: cp.Expression) -> cp.Constraint:
    """root² ≤ left·right, entry by entry."""
    root, left, right = (vec(part, order="C") for part in (root, left, right))
    return cp.SOC(left + right, vstack([2 * root, left - right]), axis=0)


class Program:
    """Minimise the expected cost over the moments of (y, u, e), subject to the three budgets.

    `sdp.coefficients` describes `data`. The first y is known, so the first moment matrix is that
    of (1, u, e), placed where the others have (y_0, u, e).
    """

    def __init__(
        self, steps: int, rank: int, size: int, data: Mapping[str, Array | cp.Parameter]
    ) -> None:
        self._data = data
        place = np.delete(np.eye(size), np.s_[1:rank], axis=1)
        first = cp.Variable((size - rank + 1, size - rank + 1), PSD=True)
        rest = [cp.Variable((size, size), PSD=True) for _ in range(steps - 1)]
        self.moments = vstack([vec(each, order="C") for each in [place @ first @ place.T, *rest]])
        constraints: list[cp.Constraint] = [first[0, 0] == 1]

        rows, columns = np.triu_indices(rank)
        states = self.moments[:, rows * size + columns]
        if steps > 1:
            constraints.append(
                states[1] == self.moments[0] @ data["first_advance"] + data["noise"][0]
            )
        if steps > 2:
            constraints.append(
                states[2:] == self.moments[1:-1] @ data["advance"] + data["noise"][1:]
            )

        objective, excess = (
            total(self._expect("cost")),
            self._expect("ball") if "ball" in data else 0,
        )
        if "floor" in data:
            outside, from_c2, from_c1, both = (cp.Variable(steps, nonneg=True) for _ in range(4))
            before = np.eye(steps, k=-1) @ outside + np.eye(steps)[0]
            self.budgets: dict[int, cp.Constraint] = {
                0: from_c2 <= self._expect("allowed"),
                1: from_c1 <= before,
            }
            # (√from_c2 + √from_c1)², each in its own unit.
            budget = total(multiply(data["shares"], vstack([from_c2, from_c1, both])), axis=0)
            constraints += [
                _product_cone(both, from_c2, from_c1),
                self._expect("used") + outside <= budget,
            ]
            objective += data["floor"] @ outside
            if "ball" in data:
                excess += total(multiply(data["ball_outside"], vstack([outside, before])), axis=0)
            if "coupling" in data:
                along, gain = (cp.Variable(data["coupling"].shape) for _ in range(2))
                pulls = vstack([self._expect(f"pull.{index}") for index in range(along.shape[0])])
                constraints += [_product_cone(gain, pulls, along), total(along, axis=0) <= outside]
                objective += total(
                    multiply(data["stiffness"], along) - multiply(data["coupling"], gain)
                )
        else:
            self.budgets = {0: self._expect("used") <= self._expect("allowed")}
        if isinstance(excess, cp.Expression):
            self.budgets[2] = excess <= 0
        self._problem = cp.Problem(cp.Minimize(objective), [*constraints, *self.budgets.values()])

    def _expect(self, name: str) -> cp.Expression:
        """The expectation of a quadratic form at each step."""
        values: cp.Expression = total(multiply(self._data[name], self.moments), axis=1)
        return values

    def solve(self, values: Mapping[str, Array]) -> float | None:
        """The optimal value for these coefficients, or None if Clarabel fails."""
        for name, slot in self._data.items():
            if isinstance(slot, cp.Parameter):
                slot.value = values[name]
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", message="Solution may be inaccurate")
                # A cold start keeps the answer independent of what was solved before.
                self._problem.solve(solver=cp.CLARABEL, warm_start=False, **_ONE_THREAD)
        except cp.SolverError:
            return None
        solved = self._problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
        return float(self._problem.value) if solved else None


# --------------------------------------------------------------------------------------------------
# Solve the relaxation with cvxpy, and recheck what the solver claims.


# A program with parameters solves up to three times faster from its second use. Compiling it
# takes time that grows with the square of its coefficients, which pays only up to about this many.
_REUSE_LIMIT = 6_000


@dataclass(frozen=True, eq=False)
class SdpSolution:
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


def solve_sdp(problem: Relaxation, *, repeated: bool = False) -> SdpSolution | None:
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
    return SdpSolution(problem.trivial_value + value, multipliers, joint)


def recheck(problem: Relaxation, solution: SdpSolution) -> Certificate | None:
    """The bound that the solver's multipliers prove, after the least repair they need."""
    c2, c1, ball = np.maximum(solution.multipliers, 1e-150)
    ball = ball * (problem.norm_budget > 0)
    room = problem.floor + 1 / (1 / c2 + 1 / c1) + ball
    shares = c1[1:] * problem.subspace_radius**2 / (room[:-1] - problem.norm_budget * ball[1:])
    first = c1[0] if problem.has_outside else c2[0] * 1e12
    multipliers = spend_outside(problem, c2, first, shares, ball)
    trials = with_repairs(problem, multipliers, np.logspace(-8, -1, 8))
    return next(filter(None, (certify(problem, trial) for trial in trials)), None)
