"""Control of a model that is known only up to the standard errors of its regression."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import stdtrit

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.estimate import Estimate, UnresolvedError
from lowrank_lqr.algorithm.memory import Memory
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.arrays import Array, symmetric_power, symmetrize
from lowrank_lqr.errors import NumericalError

# --------------------------------------------------------------------------------------------------
# A least-squares fit that does not depend on the units of the states or of any input.


ROUND_OFF = 1e-12
"""Energy below this share of the data's is no evidence."""


def exchange_rates(cost: Cost, inputs: int) -> Array:
    """For each input, the size of the state that costs as much as one unit of it."""
    dearest = max(weight.largest_eigenvalue for weight in set(cost.state_weights))
    prices = cost.control_matrices(inputs).mean(axis=0).diagonal()
    return np.asarray(np.sqrt(prices) / np.sqrt(dearest or 1.0))


def least_squares(memory: Memory, energies: Array, rates: Array) -> Estimate:
    """The fit to controls that `memory` holds times `rates`, given back in the controls' own units.

    `energies` are the memory's Σ‖x‖² and Σ‖u‖². The ridge only keeps round-off at bay: beside the
    smaller of them, or, if that leaves a direction unresolved, beside the larger.
    """
    ridges = sorted(ROUND_OFF * energies[energies > 0]) or [ROUND_OFF]
    try:
        fit = memory.estimate(float(ridges[0]))
    except UnresolvedError:
        fit = memory.estimate(float(ridges[-1]))
    scales = np.append(np.ones(fit.model.rank), rates)
    return replace(
        fit,
        model=Model(fit.basis, fit.model.core * scales),
        gram=fit.gram / np.outer(scales, scales),
        ridge=0.0,
        outside_cross=None,
        outside_next_cross=None,
    )


# --------------------------------------------------------------------------------------------------
# Control of a model that is known only up to the standard errors of its regression.


_QUANTILE = 0.975


class Posterior:
    """The core [A B] = M̂ + Σ^½ ξ F⁻¹, with standard normal ξ, residuals' covariance Σ and V = F Fᵀ.

    Costs are expectations as if ξ were drawn anew at each step. The next state then has the extra
    covariance Σ·zᵀV⁻¹z, so they stay quadratic, and controls unlike those seen so far cost more.
    The true error lasts, and does not average out, so ξ is scaled to the edge of Student's 95%
    interval. That is wide while few residuals speak for Σ.
    """

    def __init__(self, estimate: Estimate, cost: Cost) -> None:
        self.model, rank = estimate.model, estimate.model.rank
        self.noise_root = symmetric_power(estimate.noise_covariance, 0.5)
        self._noise = self.noise_root @ self.noise_root
        sizes = estimate.gram.diagonal().copy()
        sizes[:rank] = sizes[:rank].max()
        self.factor = np.linalg.cholesky(estimate.gram + ROUND_OFF * np.diag(sizes))
        self.inverse_factor = solve_triangular(self.factor, np.eye(len(sizes)), lower=True)
        edge = stdtrit(max(estimate.samples - estimate.fitted_directions, 1.0), _QUANTILE)
        self._doubt = edge**2 * self.inverse_factor.T @ self.inverse_factor
        Q = cost.map_states(lambda weight: weight.compress(estimate.basis))
        self._final, self._stages = Q[-1], np.zeros((len(Q) - 1, *estimate.gram.shape))
        self._stages[:, :rank, :rank] = Q[:-1]
        self._stages[:, rank:, rank:] = cost.control_matrices(self.model.inputs)

    @property
    def state_price(self) -> float:
        """What a state of norm 1 costs, in the mean over the subspace, at the dearest step."""
        rank = self.model.rank
        traces = np.trace(self._stages[:, :rank, :rank], axis1=1, axis2=2)
        return float(max(traces.max(), np.trace(self._final))) / rank

    @property
    def control_price(self) -> Array:
        """R (inputs, inputs), in the mean over the steps."""
        return np.asarray(self._stages[:, self.model.rank :, self.model.rank :].mean(axis=0))

    def solve(self, cores: Array) -> tuple[Array, Array]:
        """The gains (H-1, n, inputs, m) of least expected cost around each of `cores` (n, m, ·).

        Also the prices (H-1, n, inputs, inputs): a control that is off by v costs vᵀ price v more.
        """
        count, rank, width = cores.shape
        gains = np.empty((len(self._stages), count, width - rank, rank))
        prices = np.empty((*gains.shape[:3], width - rank))
        lift, value = np.tile(np.eye(width, rank), (count, 1, 1)), self._final[None]
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                for step in reversed(range(len(gains))):
                    risk = np.sum(value * self._noise, axis=(1, 2), keepdims=True)
                    stage = self._stages[step] + risk * self._doubt
                    rows = stage[:, rank:] + cores[..., rank:].mT @ value @ cores
                    prices[step] = symmetrize(rows[..., rank:])
                    lift[:, rank:] = gains[step] = -np.linalg.solve(prices[step], rows[..., :rank])
                    loop = cores @ lift
                    value = symmetrize(lift.mT @ stage @ lift + loop.mT @ value @ loop)
            if np.isfinite(value).all() and np.linalg.cholesky(prices).size:
                return gains, prices
        except np.linalg.LinAlgError:
            pass
        raise NumericalError("the expected cost-to-go leaves float64's range or precision")

    def moments(self, gains: Array, start: Array, *, doubting: bool) -> Iterator[Array]:
        """E z zᵀ at each step under `gains` (H-1, inputs, m), and last E x xᵀ."""
        core, inside = self.model.core, start @ self.model.basis
        state = np.outer(inside, inside)
        for gain in gains:
            lift = np.vstack([np.eye(len(core)), gain])
            yield (moment := lift @ state @ lift.T)
            spread = 1 + doubting * np.vdot(self._doubt, moment)
            state = core @ moment @ core.T + spread * self._noise
        yield state

    def expected_cost(self, gains: Array, start: Array) -> float:
        """The cost of `gains` inside the subspace. It is not finite if it overflows."""
        with np.errstate(over="ignore", invalid="ignore"):
            moments = self.moments(gains, start, doubting=True)
            return float(sum(map(np.vdot, [*self._stages, self._final], moments)))
