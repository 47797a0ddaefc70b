"""The relaxation as a semidefinite program in cvxpy, with one moment matrix per step."""

import math
import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply
from cvxpy.atoms.affine.sum import sum as total
from cvxpy.atoms.affine.vec import vec
from cvxpy.atoms.affine.vstack import vstack

from lowrank_lqr.arrays import Array, spectral_norm
from lowrank_lqr.optimism.balance import first_certificate
from lowrank_lqr.optimism.certificate import Certificate, certify, spend_outside
from lowrank_lqr.optimism.relaxation import Relaxation


@dataclass(frozen=True, eq=False)
class Solution:
    """What the solver claims, unchecked: its value, multipliers and moments of (y, u, e)."""

    value: float
    multipliers: Array
    joint: Array


def _product_cone(root: cp.Expression, left: cp.Expression, right: cp.Expression) -> cp.Constraint:
    """root² ≤ left·right, entry by entry."""
    root, left, right = (vec(part, order="C") for part in (root, left, right))
    return cp.SOC(left + right, vstack([2 * root, left - right]), axis=0)


def solve_sdp(problem: Relaxation) -> Solution | None:
    """Solve with Clarabel. None means that the solver failed."""
    steps, rank, width = problem.steps, problem.rank, problem.width
    size, radius, G = width + rank, spectral_norm(problem.spread), problem.subspace_radius
    # e and the outside state are measured in units of their likely size.
    unit = min(radius + G * math.sqrt(problem.outside_start), 1.0)
    scaling = np.diag(np.append(np.ones(width), np.full(rank, unit)))
    # The first y is known, so the first moment matrix is that of (1, u, e).
    lift = np.delete(scaling, np.s_[1:rank], axis=1)
    lift[:rank, 0] = problem.start
    first = cp.Variable((width + 1, width + 1), PSD=True)
    rest = [cp.Variable((size, size), PSD=True) for _ in range(steps - 1)]
    rows = [lift @ first @ lift.T] + [
        multiply(np.outer(*[scaling.diagonal()] * 2), X) for X in rest
    ]
    joint = vstack([vec(row, order="C") for row in rows])

    def expect(forms: Array) -> cp.Expression:
        """E[ξᵀ form ξ] at each step, for one form or one per step."""
        flat = np.broadcast_to(forms, (steps, size, size)).reshape(steps, -1)
        values: cp.Expression = total(multiply(flat, joint), axis=1)
        return values

    def on_block(matrix: Array, offset: int) -> Array:
        form = np.zeros((*matrix.shape[:-2], size, size))
        span = slice(offset, offset + matrix.shape[-1])
        form[..., span, span] = matrix
        return form

    dynamics = problem.dynamics
    objective = total(expect(dynamics.T @ problem.Q @ dynamics + on_block(problem.R, rank)))
    constraints: list[cp.Constraint] = [first[0, 0] == 1]
    if steps > 1:
        i, j = np.triu_indices(rank)
        predicted = joint[:-1] @ np.kron(dynamics, dynamics)[i * rank + j].T
        noise = np.tile(problem.noise_variance * (i == j), (steps - 1, 1))
        constraints.append(joint[1:, i * size + j] == predicted + noise)

    used = expect(on_block(np.eye(rank), width)) / unit**2
    allowed = expect(on_block(problem.uncertainty, 0)) / radius**2
    output, energy = expect(dynamics.T @ dynamics), expect(on_block(np.eye(width), 0))
    c1 = None
    if problem.has_outside:
        outside, from_c2, from_c1, both = (cp.Variable(steps, nonneg=True) for _ in range(4))
        later = np.eye(steps, k=-1) @ outside
        at_start = np.eye(steps)[0]
        sizes = np.where(at_start, math.sqrt(problem.outside_start), unit)
        c2, c1 = from_c2 <= allowed, from_c1 <= later + at_start
        c2_unit, c1_units = radius / unit, G * sizes / unit
        budget = c2_unit**2 * from_c2 + multiply(c1_units**2, from_c1)
        budget += multiply(2 * c2_unit * c1_units, both)
        constraints += [c2, c1, _product_cone(both, from_c2, from_c1), used + outside <= budget]
        objective += unit**2 * (problem.floor @ outside)
        output += unit**2 * outside
        energy += multiply(sizes**2, later + at_start)
        if problem.coupling.size:
            shape = problem.stiffness.shape
            along, gain = cp.Variable(shape, nonneg=True), cp.Variable(shape)
            reads = dynamics.T @ problem.coupling
            pulls = [
                expect(read[:, :, None] * read[:, None, :]) for read in np.moveaxis(reads, 2, 0)
            ]
            constraints += [
                _product_cone(gain, vstack(pulls).T, along),
                total(along, axis=1) <= outside,
            ]
            objective += total(unit**2 * multiply(problem.stiffness, along) - 2 * unit * gain)
    else:
        c2 = (unit / radius) ** 2 * used <= allowed
        constraints.append(c2)
    ball = output / problem.norm_budget <= energy if problem.norm_budget else None
    program = cp.Problem(cp.Minimize(objective), constraints + ([] if ball is None else [ball]))

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Solution may be inaccurate")
            program.solve(solver=cp.CLARABEL, max_threads=1)
    except cp.SolverError:
        return None
    if program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return None
    multipliers = np.zeros((3, steps))
    multipliers[0] = c2.dual_value / radius**2
    multipliers[1] = np.inf if c1 is None else c1.dual_value / (G * sizes) ** 2
    if ball is not None:
        multipliers[2] = ball.dual_value / problem.norm_budget
    value = problem.trivial_value + float(program.value)
    return Solution(value, multipliers, np.reshape(joint.value, (steps, size, size)))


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
