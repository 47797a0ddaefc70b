"""A user's plant as an environment, with its optimal controller and any policy's regret."""

import math
from functools import cache, cached_property, partial

import numpy as np

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Policy
from lowrank_lqr.algorithm.riccati import backward
from lowrank_lqr.arrays import EPSILON, Array, symmetrize
from lowrank_lqr.envs.linear import SimulatedPlant
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.plant import Plant
from lowrank_lqr.precision import (
    ACCURACY,
    COST_REMEDY,
    FLOAT,
    LONG,
    NEGLIGIBLE,
    PLAN_REMEDY,
    Arithmetic,
    as_floats,
    eliminate,
    error_checked,
    solve,
)
from lowrank_lqr.validation import require_fit

# --------------------------------------------------------------------------------------------------
# The optimal gains of a known plant, in either arithmetic and without an estimate of the error.


class Optimum:
    """A plant and its cost, with `gains` K_h and `curvatures` G_h = R_h + BᵀΨ_{h+1}B.

    Another `unit` for the controls and the cost changes nothing but the round-off.
    """

    def __init__(self, plant: Plant, cost: Cost, arithmetic: Arithmetic, unit: float) -> None:
        of, steps = arithmetic.of, cost.horizon - 1
        self.A = of(plant.A @ np.eye(plant.dim)) if arithmetic is LONG else plant.A
        self.B, self._transposed = of(plant.B), self.A.T
        weights = {weight: weight.within(arithmetic) for weight in set(cost.state_weights)}
        self.Q = [weights[weight] for weight in cost.state_weights]
        self.R = of(cost.control_matrices(plant.inputs))
        self.gains = of(np.zeros((steps, plant.inputs, plant.dim)))
        self.curvatures = np.zeros_like(self.R)
        # The core's recursion takes H·d³ operations. Products take H²·inputs passes over A.
        if plant.dim <= min(steps * plant.inputs, 4 * steps):
            self._solve_densely(of(np.eye(plant.dim)), of(unit))
        else:
            self._solve_by_products(of(unit))

    @cached_property
    def roots(self) -> Array:
        """The Cholesky factor of each G_h."""
        upper = np.triu(eliminate(self.curvatures))
        return np.asarray(upper.mT / np.sqrt(np.linalg.diagonal(upper))[:, None])

    def back(self, gain: Array, columns: Array) -> Array:
        """(A + B K)ᵀ columns."""
        return np.asarray(self._transposed @ columns + gain.T @ (self.B.T @ columns))

    def _solve_densely(self, identity: Array, unit: Array) -> None:
        Q = unit * np.array([weight.apply(identity) for weight in self.Q])
        core = np.hstack([self.A @ identity, unit * self.B])
        gains, excess, _ = backward(core, Q, unit**3 * self.R)
        self.gains[:] = unit * gains
        self.curvatures[:] = self.R + symmetrize(self.B.T @ (Q + excess)[1:] @ self.B) / unit

    def _solve_by_products(self, unit: Array) -> None:
        for step in reversed(range(len(self.R))):
            weighted = self._value_times(step + 1, unit * self.B)
            self.curvatures[step] = self.R[step] + symmetrize(self.B.T @ weighted) / unit
            self.gains[step] = -solve(self.curvatures[step], (self._transposed @ weighted).T / unit)

    def _value_times(self, first: int, columns: Array) -> Array:
        """Ψ_first columns, by running them through the closed loop and their costs back."""
        states = [columns]
        for gain in self.gains[first:]:
            states.append(self.A @ states[-1] + self.B @ (gain @ states[-1]))
        value = self.Q[-1].apply(states.pop())
        for step in reversed(range(first, len(self.gains))):
            gain, state = self.gains[step], states.pop()
            stage = self.Q[step].apply(state) + gain.T @ (self.R[step] @ (gain @ state))
            value = stage + self.back(gain, value)
        return value


# --------------------------------------------------------------------------------------------------
# The optimal controller of a known plant, and any policy's regret against it: right or refused.
#
# Completing the square gives J^π - J* = Σ_h E‖u_h - K_h x_h‖²_{G_h}: a sum of squares, which is
# accurate even when it is a tiny share of the cost. It takes only products of A and Aᵀ with a few
# columns, so a sparse plant stays sparse.
#
# For the same reason the round-off is measured, not bounded. The optimum is solved twice, in
# different units. A few episodes are scored backwards against one solution, along with the
# expectation, and played forwards against the other. The two scores share no rounding.


# A few probes, since one may miss a fault. Units a power of two apart would round alike.
_PROBES, _UNITS = 3, (1.0, math.pi / 4)
# Two roundings can agree by chance, so they must agree this much better than `ACCURACY`.
_CAUTION = 30


def _tolerance(arithmetic: Arithmetic) -> float:
    return ACCURACY / _CAUTION * (1.0 if arithmetic is LONG else EPSILON / arithmetic.epsilon)


def _backwards(
    best: Optimum, gains: Array, offsets: Array, noises: Array
) -> tuple[Array, Array, Array]:
    """A `factor`, `shifts` and `leak`: from x under noises[..., j] the regret is
    ‖factorᵀx + shifts[:, j]‖², and noise of covariance I adds `leak` to its expectation."""
    _, dim, count = noises.shape
    factor, shifts, leak = noises[0, :, :0], noises[0, :0], np.zeros((), noises.dtype)
    for step in reversed(range(len(gains))):
        gain, offset, root = gains[step], offsets[step, :, None], best.roots[step]
        leak = leak + np.vdot(factor, factor) if factor.size else leak
        shifts = shifts + factor.T @ (best.B @ offset + noises[step])
        shifts = np.vstack([shifts, np.tile(root.T @ offset, count)])
        factor = np.hstack([best.back(gain, factor), (gain - best.gains[step]).T @ root])
        if len(shifts) > 2 * dim + 32 and factor.dtype != object:
            triangle = np.asarray(np.linalg.qr(np.hstack([factor.T, shifts]), mode="r"))
            factor, shifts = triangle[:, :dim].T, triangle[:, dim:]
    return factor, shifts, leak


def _forwards(best: Optimum, policy: Policy, states: Array, noises: Array) -> tuple[Array, Array]:
    """The regret and the cost of the episode from each column of `states`."""
    regrets = costs = np.zeros_like(states[0])
    for step, noise in enumerate(noises):
        controls = (
            policy.core_gains[step] @ (policy.basis.T @ states) + policy.offsets[step, :, None]
        )
        misses = controls - best.gains[step] @ states
        regrets = regrets + np.sum(misses * (best.curvatures[step] @ misses), axis=0)
        costs = costs + np.sum(controls * (best.R[step] @ controls), axis=0)
        costs = costs + np.sum(states * best.Q[step].apply(states), axis=0)
        states = best.A @ states + best.B @ controls + noise
    return regrets, costs + np.sum(states * best.Q[-1].apply(states), axis=0)


class Oracle:
    """Knows the plant. No learner can reach it.

    `policy` is the optimal controller: its gains are within 1e-6 of their largest entry, and
    attain the optimal cost within 1e-6. If no float64 gains do, this raises `NumericalError`.
    """

    def __init__(self, plant: Plant, cost: Cost, noise_variance: float) -> None:
        self._noise_variance = noise_variance
        steps, dim = cost.horizon - 1, plant.dim
        require_fit("the optimum", (5, steps, plant.inputs + 1, dim), "shorten the horizon")
        self._work = 3.0 * steps**2 * plant.inputs * (dim + plant.inputs) ** 2
        self._optimum = cache(partial(Optimum, plant, cost))
        rng = np.random.default_rng(0)
        # The first column stays without noise: it follows the expectation.
        self._noises = np.zeros((steps, dim, 1 + _PROBES))
        self._noises[..., 1:] = rng.normal(0, math.sqrt(noise_variance), (steps, dim, _PROBES))
        self._any_starts = rng.standard_normal((dim, _PROBES))
        self.policy = error_checked(self._optimal_policy, self._work, PLAN_REMEDY)

    def _optimal_policy(self, arithmetic: Arithmetic) -> Policy | None:
        gains, other = (as_floats(self._optimum(arithmetic, unit).gains) for unit in _UNITS)
        if not np.abs(gains - other).max() <= _tolerance(arithmetic) * np.abs(gains).max():
            return None
        steps, inputs, dim = gains.shape
        basis = np.eye(dim) if dim <= steps * inputs else np.linalg.qr(gains.reshape(-1, dim).T)[0]
        policy = Policy(basis, gains @ basis, np.zeros((steps, inputs)))
        regret, cost, error = self._score(arithmetic, policy, np.zeros(dim), self._any_starts)
        allowed = _tolerance(arithmetic) * cost
        return policy if regret / _CAUTION + error <= allowed < math.inf else None

    def _score(
        self, arithmetic: Arithmetic, policy: Policy, mean: Array, spread: Array
    ) -> tuple[float, float, float]:
        """The expected regret, the probes' mean cost, and how far their two regrets differ."""
        of, (best, twin) = arithmetic.of, (self._optimum(arithmetic, unit) for unit in _UNITS)
        policy = Policy(of(policy.basis), of(policy.core_gains), of(policy.offsets))
        draws = np.random.default_rng(1).standard_normal((spread.shape[1], _PROBES))
        starts = of(np.column_stack([mean, mean[:, None] + spread @ draws]))
        noises = of(self._noises)
        factor, shifts, leak = _backwards(best, policy.gains, policy.offsets, noises)
        regrets = np.sum((factor.T @ starts + shifts) ** 2, axis=0)
        expected = (
            regrets[0] + of(self._noise_variance) * leak + np.sum((factor.T @ of(spread)) ** 2)
        )
        played, costs = _forwards(twin, policy, starts[:, 1:], noises[..., 1:])
        error = np.abs(played - regrets[1:]).max()
        return float(expected), float(costs.sum()) / _PROBES, float(error)

    def regret(
        self, policy: Policy, mean: Array, spread: Array | None = None, stake: float = math.inf
    ) -> float:
        """J^π - J* from a start of this `mean` and the covariance `spread` spreadᵀ.

        It is within 1e-6 of J^π, and of itself plus `stake`; or infinite, if it overflows; or else
        this raises `NumericalError`.
        """
        columns = np.zeros((len(mean), 0)) if spread is None else spread

        def attempt(arithmetic: Arithmetic) -> float | None:
            regret, cost, error = self._score(arithmetic, policy, mean, columns)
            if not math.isfinite(regret):
                return None if arithmetic is FLOAT else math.inf
            scale = min(cost, regret + stake + NEGLIGIBLE * cost)
            return regret if error <= _tolerance(arithmetic) * scale < math.inf else None

        return error_checked(attempt, self._work, COST_REMEDY)


# --------------------------------------------------------------------------------------------------
# A user's plant as a gymnasium environment.


RUN_UP = 20  # as long as the default episode, so starts lie where an episode can take the plant
NOISE_SHARE = 1e-3  # faint, so that the rank found is the plant's and not the noise's
# Costs are sums of squares, and the learner's moments square them again.
_SAFE_SIZE = 1e60


class PlantEnvironment(SimulatedPlant):
    """Each episode starts where 20 inputs, uniform in ±1, take the plant from rest.

    The start has mean 0 and covariance `start_spread` start_spreadᵀ. Unless `noise_std` gives each
    coordinate's deviation, the noise's norm is 0.1% of the start's root mean square norm.
    """

    def __init__(self, plant: Plant, cost: Cost, noise_std: float | None = None) -> None:
        require_fit("the plant's starts", (2, plant.dim, RUN_UP, plant.inputs), "use fewer inputs")
        with np.errstate(all="ignore"):
            responses = [plant.B / math.sqrt(3)]
            while len(responses) < RUN_UP:
                responses.append(plant.A @ responses[-1])
            self.plant, self.start_spread = plant, np.hstack(responses)
            size = float(np.linalg.norm(self.start_spread))
        if not 1 / _SAFE_SIZE < size < _SAFE_SIZE:
            raise InputError(
                f"{RUN_UP} inputs of size 1 take this plant ({plant.time_base}) to a state whose "
                f"norm is outside {1 / _SAFE_SIZE:g} to {_SAFE_SIZE:g}; check the time base, or "
                "rescale B"
            )
        if noise_std is None:
            noise_std = NOISE_SHARE * size / math.sqrt(plant.dim)
        super().__init__(plant.dim, plant.inputs, cost, noise_std**2)

    def _draw_start(self) -> Array:
        draws = self.np_random.uniform(-1, 1, self.start_spread.shape[1])
        return np.asarray(self.start_spread @ draws * math.sqrt(3))

    def _advance(self, state: Array, control: Array) -> Array:
        return np.asarray(self.plant.A @ state + self.plant.B @ control)
