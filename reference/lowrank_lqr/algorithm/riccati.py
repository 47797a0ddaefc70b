"""LQR on a factored model: the Riccati recursion, the error-checked plan, the stationary gain."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import LinAlgWarning, solve_discrete_are
from scipy.linalg.lapack import dposv

from lowrank_lqr.algorithm.cost import Cost, Weight
from lowrank_lqr.algorithm.model import Model, Policy
from lowrank_lqr.arrays import EPSILON, Array, symmetrize
from lowrank_lqr.errors import NumericalError
from lowrank_lqr.precision import (
    ACCURACY,
    COST_REMEDY,
    DOUBLINGS,
    FLOAT,
    LONG,
    PLAN_REMEDY,
    WORK_LIMIT,
    Arithmetic,
    ErrorEstimate,
    Recursion,
    as_floats,
    diagonal,
    error_checked,
    has_settled,
    if_accurate,
    solve,
    sum_over,
    work_of,
)
from lowrank_lqr.validation import (
    as_nonnegative,
    as_vector,
    require_fit,
    require_type,
    within_memory,
)

# --------------------------------------------------------------------------------------------------
# The Riccati recursion itself, without any estimate of its error.


# Looking whether Ψ has settled costs about two steps, so it is done once in this many.
_LOOK_EVERY = 32


def _solve_definite(matrix: Array, columns: Array) -> Array:
    """LAPACK directly: on a few inputs `numpy.linalg.solve` spends most of its time on checks."""
    _, solution, failed = dposv(matrix, columns)
    return np.linalg.solve(matrix, columns) if failed else solution


def backward(
    core: Array, Q: Array | Sequence[Array], R: Array, constant_steps: int = 0
) -> tuple[Array, Array, Array]:
    """Gains (H-1, ..., inputs, r), Ψ_h - Q_h and BᵀΨ_{h+1}B, for one core [A B] or a stack.

    The update is in Joseph form, Ψ_h - Q_h = FᵀΨF + KᵀRK with F = A + B K, so an error in a gain
    changes Ψ only to second order. It runs in either arithmetic. Ψ is symmetric up to round-off.

    Within the first `constant_steps` it stops once Ψ has settled. The arrays are then shorter, and
    their first step stands for all the earlier ones too.
    """
    *stack, rank, width = core.shape
    A, B = core[..., :rank].copy(), core[..., rank:].copy()
    pushed = np.empty((len(R), *stack, width - rank, width - rank), core.dtype)
    gains = np.empty((len(R), *stack, width - rank, rank), core.dtype)
    excess = np.empty((len(Q), *stack, rank, rank), core.dtype)
    excess[-1] = 0 * A
    # [F; K] and [ΨF; RK] are filled in place, so that the update is one product.
    closed, weighted = np.empty((2, *stack, width, rank), core.dtype)
    loop, gain = closed[..., :rank, :], closed[..., rank:, :]
    carried, spent = weighted[..., :rank, :], weighted[..., rank:, :]
    divide, half = solve if stack or core.dtype == object else _solve_definite, B.mT / 2
    # On small matrices `dot` takes half the time of `@`, but it knows no stacks.
    times = np.matmul if stack else np.ndarray.dot
    later, against, transposed = excess[-1], -A, closed.mT
    for step in reversed(range(len(R))):
        value, weight = Q[step + 1] + later, R[step]
        # The estimates of round-off assume that the gain is that of Ψ's symmetric part.
        pull = times(half, value) + times(half, value.mT)
        gains[step] = gain[...] = divide(
            weight + times(pull, B, pushed[step]), times(pull, against)
        )
        times(B, gain, loop)
        loop += A
        times(value, loop, carried)
        times(weight, gain, spent)
        later = times(transposed, weighted, excess[step])
        may_stop = not step % _LOOK_EVERY and 0 < step < constant_steps - 1
        if may_stop and has_settled(later - excess[step + 1], value):
            excess[step] = excess[step + 1]
            return gains[step:], excess[step:], pushed[step:]
    return gains, excess, pushed


def riccati_pass(core: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    """`backward` in float64, for searches whose result is checked afterwards."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            gains, excess, _ = backward(core, Q, R)
        if np.isfinite(excess).all():
            return gains, excess
    except np.linalg.LinAlgError:
        pass
    raise NumericalError("the cost-to-go leaves float64's range; shorten the horizon")


# --------------------------------------------------------------------------------------------------
# Finite-horizon LQR on a factored model.


@dataclass(frozen=True, eq=False)
class _Solution:
    """The gains and Ψ_h - Q_h on the core, the error of Ψ_1, and the trace of the later errors."""

    gains: Array
    excess: Array
    first_error: Array
    later_error: Array


def _solve(model: Model, cost: Cost, arithmetic: Arithmetic, shortcuts: bool) -> _Solution | None:
    """The recursion in `arithmetic`, or None if that is not accurate. Shortcuts are for float64."""
    of, fast = arithmetic.of, shortcuts and arithmetic is not LONG
    basis, core, R = of(model.basis), of(model.core), of(cost.control_matrices(model.inputs))
    inside = {each: each.within(arithmetic).compress(basis) for each in set(cost.state_weights)}
    Q = [inside[each] for each in cost.state_weights]
    gains, excess, pushed = backward(core, Q, R, cost.constant_steps if fast else 0)
    skipped = cost.horizon - len(excess)

    def diagonals(weight: Weight) -> Array:
        floor = weight.floor(as_floats(inside[weight]))
        return np.array([inside[weight].diagonal(), of(weight.terms(model.basis)), of(floor)])

    own, terms, floors = cost.map_states(diagonals)[skipped:].swapaxes(0, 1)
    check = ErrorEstimate(
        arithmetic,
        A=core[:, : model.rank],
        B=core[:, model.rank :],
        state_costs=terms,
        R=R[skipped:],
        gains=gains,
        sizes=np.abs(own + excess.diagonal(0, 1, 2)),
        pushed=pushed,
        floors=floors if fast else None,
        held=skipped + 1,
    )
    if not check.is_accurate_optimum():
        return _solve(model, cost, arithmetic, shortcuts=False) if skipped else None
    if skipped:
        rows = np.maximum(np.arange(cost.horizon) - skipped, 0)
        gains, excess = gains[rows[:-1]], excess[rows]
    return _Solution(gains, excess, *check.cost_errors(Q[0] + excess[0]))


def _work(model: Model, cost: Cost) -> float:
    compressing = sum(max(each.values.size, model.dim) for each in set(cost.state_weights))
    return work_of(cost.horizon, model.core.shape[1]) + compressing * model.rank


@dataclass(frozen=True, eq=False)
class Plan:
    """The optimal controller of `model` under `cost`, from `solve_lqr` or `solve_model`.

    The control is u = K x, with the paper's sign. Each K_h and Ψ_h is within 1e-6 of its largest
    entry. `core_gains` (H-1, inputs, r) and `core_excess` (H, r, r) give K_h = core_gains[h] Lᵀ
    and Ψ_h = Q_h + L core_excess[h] Lᵀ.
    """

    model: Model
    cost: Cost
    core_gains: Array
    core_excess: Array
    # Not an argument, so that `dataclasses.replace` never carries it over to another model.
    _solutions: dict[tuple[Arithmetic, bool], _Solution | None] = field(
        default_factory=dict, init=False, repr=False
    )

    @cached_property
    def policy(self) -> Policy:
        """The feedback law, factored."""
        return Policy(self.model.basis, self.core_gains, np.zeros(self.core_gains.shape[:2]))

    @cached_property
    def gains(self) -> Array:
        """K (H-1, inputs, d)."""
        return self.policy.gains

    @cached_property
    def value_matrices(self) -> Array:
        """Ψ (H, d, d), dense."""
        basis = self.model.basis
        Q, _ = self.cost.dense(self.model.dim, self.model.inputs)
        return symmetrize(Q + basis @ self.core_excess @ basis.T)

    @property
    def contraction(self) -> float:
        """r = max_h ‖A + B K_h‖, of Assumption 1."""
        loops = self.model.transition + self.model.actuation @ self.core_gains
        return float(np.linalg.matrix_norm(loops, ord=2).max())

    @property
    def needed_more_digits(self) -> bool:
        """Whether float64 alone was not accurate enough for the plan, or for a cost asked of it."""
        return any(arithmetic is not FLOAT for arithmetic, _ in self._solutions)

    def expected_cost(self, x1: ArrayLike, noise_variance: float = 0.0) -> float:
        """J*_1 from the start `x1` (d,), under noise of covariance `noise_variance`·I.

        It is within 1e-6 of itself, or else this raises `NumericalError`.
        """
        start = as_vector(x1, "x1", self.model.dim)
        variance = as_nonnegative(noise_variance, "noise_variance")
        return error_checked(
            lambda arithmetic: self._cost_from(start, variance, arithmetic),
            _work(self.model, self.cost),
            COST_REMEDY,
        )

    def _cost_from(
        self, x1: Array, noise_variance: float, arithmetic: Arithmetic, shortcuts: bool = True
    ) -> float | None:
        model, of = self.model, arithmetic.of
        if (arithmetic, shortcuts) not in self._solutions:
            self._solutions[arithmetic, shortcuts] = _solve(model, self.cost, arithmetic, shortcuts)
        if (solution := self._solutions[arithmetic, shortcuts]) is None:
            return None
        start, variance, excess = of(x1), of(noise_variance), solution.excess
        first, inside = self.cost.state_weights[0], start @ of(model.basis)
        traces = of(self.cost.map_states(lambda weight: weight.trace(model.dim))[1:].sum())
        total = start @ first.within(arithmetic).apply(start[:, None])[:, 0]
        total += inside @ excess[0] @ inside + variance * (traces + diagonal(excess[1:]).sum())

        # The terms of Lᵀx may cancel. Only a full basis can keep the states' units apart.
        squares = x1**2 @ model.basis**2 if model.rank == model.dim else x1 @ x1
        terms = of(first.diagonal(model.dim) @ x1**2) + np.sum(diagonal(excess[0]) * of(squares))
        error = arithmetic.round_off(model.dim) * terms
        error += abs(inside @ solution.first_error @ inside) + variance * solution.later_error
        scale = max(weight.largest_eigenvalue for weight in set(self.cost.state_weights))
        found = if_accurate(total, error, scale * (x1 @ x1 + noise_variance))
        if found is None and shortcuts and arithmetic is not LONG:
            # Their cruder bounds may do for Ψ, and yet not for a start that costs far less.
            return self._cost_from(x1, noise_variance, arithmetic, shortcuts=False)
        return found


@within_memory()
def solve_model(model: Model, cost: Cost) -> Plan:
    """The optimal controller of a factored model, without any d×d matrix.

    Parameters
    ----------
    model : Model
        From `Model.from_matrices`, an `Estimate` or an `OptimisticStep`.
    cost : Cost

    Returns
    -------
    Plan
        That of `solve_lqr` for `model.dense()`, with the same accuracy and the same errors.
    """
    require_type(model, "model", Model, "for matrices call solve_lqr(A, B, cost)")
    require_type(cost, "cost", Cost, "build one with Cost(Q, R, horizon=H)")
    cost.require_sizes(model.dim, model.inputs)
    shape = (6, cost.horizon, model.rank, model.rank + model.inputs)
    require_fit("the value matrices", shape, "shorten the horizon or lower the rank")
    solutions: dict[tuple[Arithmetic, bool], _Solution | None] = {(FLOAT, True): None}

    def attempt(arithmetic: Arithmetic) -> _Solution | None:
        solutions[arithmetic, True] = _solve(model, cost, arithmetic, shortcuts=True)
        return solutions[arithmetic, True]

    solution = error_checked(attempt, _work(model, cost), PLAN_REMEDY)
    plan = Plan(model, cost, as_floats(solution.gains), as_floats(solution.excess))
    plan._solutions.update(solutions)
    return plan


def solve_lqr(A: ArrayLike, B: ArrayLike, cost: Cost) -> Plan:
    """The optimal controller of x' = A x + B u over a finite horizon.

    Parameters
    ----------
    A : (d, d)
    B : (d, inputs), or (d,) for one input
    cost : Cost

    Returns
    -------
    Plan
        The gains for u = K x, the value matrices, and the expected cost from any start. Where
        float64 would lose more than 1e-6 of them, the recursion is repeated with more digits.

    Raises
    ------
    InputError
        If the shapes do not match, or an entry is not a finite real number.
    NumericalError
        If the cost overflows, or float64 cannot hold gains that attain it.

    Examples
    --------
    >>> plan = solve_lqr([[0.5]], [1], Cost(1, 1, horizon=2))
    >>> float(plan.gains[0, 0, 0]), plan.expected_cost([1])
    (-0.25, 1.125)
    """
    return solve_model(Model.from_matrices(A, B), cost)


# --------------------------------------------------------------------------------------------------
# The gain to hold for ever, and whether a held gain stabilises a model.


# Far from the optimum a Newton step at least halves the error, which float64 allows 53 times.
_NEWTON_STEPS = 60
# Two Newton steps and the check of the result: the fewest sums that can give an answer.
_FEWEST_SUMS = 4


def loop_radius(model: Model, core_gain: Array) -> float:
    """The spectral radius of A + B K, for K = `core_gain` (inputs, r) on the model's basis."""
    return float(np.abs(np.linalg.eigvals(model.transition + model.actuation @ core_gain)).max())


def _by_doubling(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """Ψ over a horizon that doubles until it has converged, with no eigenvalues to reorder.

    Anderson, "Second-order convergent algorithms for the steady-state Riccati equation" (1978).
    A little cost on every state makes the limit stabilise the modes that Q leaves free, too.
    """
    identity = np.eye(len(A))
    reach: Array = B @ solve(R, B.T)
    value: Array = Q + EPSILON * (np.trace(Q) or 1.0) * identity
    for _ in range(DOUBLINGS):
        loop, pushed = np.hsplit(
            np.linalg.solve(identity + reach @ value, np.hstack([A, reach])), 2
        )
        earlier, value = value, symmetrize(value + A.T @ value @ loop)
        A, reach = A @ loop, symmetrize(reach + A @ pushed @ A.T)
        if (value == earlier).all():
            break
    return value


def stabilising_gain(model: Model, Q: Array, R: Array) -> Array | None:
    """The stationary gain with no estimate of its error: for searches, and to start Newton from.

    SciPy's reordering of eigenvalues fails on some well-posed problems, and on some processors
    only. A solver's error therefore means no more than a gain that does not stabilise.
    """
    A, B = model.transition, model.actuation
    for solver in (solve_discrete_are, _by_doubling):
        with np.errstate(all="ignore"), warnings.catch_warnings(), suppress(ValueError):
            warnings.simplefilter("ignore", LinAlgWarning)
            value = solver(A, B, Q, R)
            gain = -np.linalg.solve(R + B.T @ value @ B, B.T @ value @ A)
            if loop_radius(model, gain) < 1:
                return gain
    return None


def _work_of_sum(model: Model, core_gain: Array) -> float:
    """The work of summing a loop's cost until its powers are below long decimals' precision."""
    steps = -math.log(LONG.epsilon) / max(1 - loop_radius(model, core_gain), EPSILON)
    return work_of(math.ceil(math.log2(steps)), model.core.shape[1])


def _newton(model: Model, cost: Cost, first: Array, arithmetic: Arithmetic) -> Array | None:
    """Evaluate the gain and improve it, until that changes nothing that counts.

    Hewer, "An iterative technique for the computation of the steady state gains for the discrete
    optimal regulator" (1971). In long decimals it gives up at the limit on work.
    """
    of, weight = arithmetic.of, cost.state_weights[0]
    A, B, gain = of(model.transition), of(model.actuation), of(first)
    Q = weight.within(arithmetic).compress(of(model.basis))
    R = of(cost.control_weights[0].dense(model.inputs))
    least, spent = of(np.inf), 0.0
    for _ in range(_NEWTON_STEPS):
        if arithmetic is LONG:
            spent += (work := _work_of_sum(model, as_floats(gain)))
            if spent + 2 * work > WORK_LIMIT:  # The check takes two more sums.
                break
        value = sum_over(math.inf, A + B @ gain, Q + gain.T @ R @ gain, arithmetic)
        gain, earlier = -solve(R + B.T @ value @ B, B.T @ value @ A), gain
        if np.abs(gain - earlier).max() <= of(0.01 * ACCURACY) * np.abs(gain).max():
            terms, values = of([weight.terms(model.basis)] * 2), np.array([value] * 2)
            check = Recursion(arithmetic, A, B, terms, R[None], gain[None], values, held=math.inf)
            return as_floats(gain) if check.is_accurate_optimum() else None
        if not np.trace(value) < least:  # Each step lowers Ψ, until round-off takes over.
            break
        least = np.trace(value)
    return None


def stationary_core_gain(model: Model, cost: Cost) -> Array:
    """The infinite-horizon gain (inputs, r) under the cost of the first step, with u = K Lᵀx.

    It stabilises the model and is within 1e-6 of its largest entry, or else this raises
    `NumericalError`.
    """
    Q, R = cost.state_weights[0].compress(model.basis), cost.control_weights[0].dense(model.inputs)
    if (first := stabilising_gain(model, Q, R)) is not None:
        with suppress(NumericalError):
            work = _FEWEST_SUMS * _work_of_sum(model, first)
            remedy = "the stationary gain; lower the rank"
            return error_checked(partial(_newton, model, cost, first), work, remedy)
    raise NumericalError(
        "no stationary gain was found that stabilises the model: a mode that does not decay is out "
        "of the inputs' reach or free of cost, or too nearly so for float64 at this rank"
    )
