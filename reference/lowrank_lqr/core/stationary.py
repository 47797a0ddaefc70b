"""The gain to hold for ever, and whether a held gain stabilises a model."""

import warnings
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.linalg import LinAlgWarning, solve_discrete_are

from lowrank_lqr.arrays import EPSILON, Array, symmetrize
from lowrank_lqr.core.cost import Cost
from lowrank_lqr.core.model import Model
from lowrank_lqr.errors import NumericalError
from lowrank_lqr.precision.arithmetic import ACCURACY, Arithmetic, as_floats, solve, vouched
from lowrank_lqr.precision.recursions import DOUBLINGS, Stationary, sum_for_ever, work_of

_NEWTON_STEPS = 60


def loop_radius(model: Model, core_gain: Array) -> float:
    """The spectral radius of A + B K, for K = `core_gain` (inputs, r) on the model's basis."""
    return float(np.abs(np.linalg.eigvals(model.transition + model.actuation @ core_gain)).max())


def _by_doubling(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """Ψ over a horizon that doubles until it has converged, with no eigenvalues to reorder.

    Anderson, "Second-order convergent algorithms for the steady-state Riccati equation" (1978).
    A little cost on every state makes the limit stabilise the modes that Q leaves free, too.
    """
    identity = np.eye(len(A))
    reach, value = B @ solve(R, B.T), Q + EPSILON * (np.trace(Q) or 1.0) * identity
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


def _newton(model: Model, cost: Cost, first: Array, arithmetic: Arithmetic) -> Array | None:
    """Evaluate the gain and improve it, until that changes nothing that counts."""
    of, weight = arithmetic.of, cost.state_weights[0]
    A, B, gain = of(model.transition), of(model.actuation), of(first)
    Q = weight.within(arithmetic).compress(of(model.basis))
    R = of(cost.control_weights[0].dense(model.inputs))
    least = of(np.inf)
    for _ in range(_NEWTON_STEPS):
        value = sum_for_ever(A + B @ gain, Q + gain.T @ R @ gain, arithmetic)
        gain, earlier = -solve(R + B.T @ value @ B, B.T @ value @ A), gain
        if np.abs(gain - earlier).max() <= of(0.01 * ACCURACY) * np.abs(gain).max():
            terms, values = of([weight.terms(model.basis)] * 2), np.array([value] * 2)
            check = Stationary(arithmetic, A, B, terms, R[None], gain[None], values)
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
            work = work_of(30, model.core.shape[1])
            remedy = "the stationary gain; lower the rank"
            return vouched(partial(_newton, model, cost, first), work, remedy)
    raise NumericalError(
        "no stationary gain was found that stabilises the model: a mode that does not decay is out "
        "of the inputs' reach or free of cost, or too nearly so for float64"
    )
