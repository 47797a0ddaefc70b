"""Control of a model that is known only up to the standard errors of its regression."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.special import stdtrit

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.estimate import Estimate
from lowrank_lqr.arrays import Array, invert_lower, symmetric_power, symmetrize
from lowrank_lqr.errors import NumericalError

ROUND_OFF = 1e-12  # energy below this share of the data's is no evidence
_QUANTILE = 0.975  # the edge of the customary 95% interval


class Posterior:
    """The core [A B] = M̂ + Σ^½ ξ F⁻¹, with standard normal ξ, residuals' covariance Σ and V = F Fᵀ.

    Costs are expectations as if ξ were drawn anew at each step. The next state then has the extra
    covariance Σ·zᵀV⁻¹z, so they stay quadratic, and controls unlike those seen so far cost more.
    The true error lasts, and does not average out, so ξ is scaled to the edge of Student's 95%
    interval. That is wide while few residuals speak for Σ. The recursion is that of Athans, Ku and
    Gershwin, "The uncertainty threshold principle", IEEE Trans. Automatic Control 22 (1977).

    `Q` (H, m, m) and `R` (H-1, inputs, inputs) are the cost's weights on the subspace.
    """

    def __init__(self, estimate: Estimate, cost: Cost) -> None:
        self.model, rank = estimate.model, estimate.model.rank
        self.noise_root = symmetric_power(estimate.noise_covariance, 0.5)
        self._noise = self.noise_root @ self.noise_root
        sizes = estimate.gram.diagonal().copy()
        sizes[:rank] = sizes[:rank].max()
        self.factor = np.linalg.cholesky(estimate.gram + ROUND_OFF * np.diag(sizes))
        self.inverse_factor = invert_lower(self.factor)
        edge = stdtrit(max(estimate.samples - estimate.fitted_directions, 1.0), _QUANTILE)
        self._error_covariance = edge**2 * self.inverse_factor.T @ self.inverse_factor
        self.Q = cost.map_states(lambda weight: weight.compress(estimate.basis))
        self.R = cost.control_matrices(self.model.inputs)
        self._stages = np.zeros((len(self.R), *estimate.gram.shape))
        self._stages[:, :rank, :rank], self._stages[:, rank:, rank:] = self.Q[:-1], self.R

    def solve(self, cores: Array) -> tuple[Array, Array]:
        """The gains (H-1, n, inputs, m) of least expected cost around each of `cores` (n, m, ·).

        Also the weights G = R + BᵀΨB (H-1, n, inputs, inputs): a control off by v costs vᵀG v more.
        """
        count, rank, width = cores.shape
        gains = np.empty((len(self._stages), count, width - rank, rank))
        weights = np.empty((*gains.shape[:3], width - rank))
        lift, value = np.tile(np.eye(width, rank), (count, 1, 1)), self.Q[-1:]
        with suppress(np.linalg.LinAlgError), np.errstate(over="ignore", invalid="ignore"):
            for step in reversed(range(len(gains))):
                risk = np.sum(value * self._noise, axis=(1, 2), keepdims=True)
                stage = self._stages[step] + risk * self._error_covariance
                rows = stage[:, rank:] + cores[..., rank:].mT @ value @ cores
                weights[step] = symmetrize(rows[..., rank:])
                lift[:, rank:] = gains[step] = -np.linalg.solve(weights[step], rows[..., :rank])
                loop = cores @ lift
                value = symmetrize(lift.mT @ stage @ lift + loop.mT @ value @ loop)
            if np.isfinite(value).all() and np.linalg.cholesky(weights).size:
                return gains, weights
        raise NumericalError("the expected cost-to-go leaves float64's range or precision")

    def moments(self, gains: Array, starts: Array, *, uncertain: bool) -> Iterator[Array]:
        """E z zᵀ at each step under `gains` (H-1, inputs, m), and last E x xᵀ.

        `starts` is one state or rows of them. Unless `uncertain`, the estimate is taken as exact.
        """
        core, inside = self.model.core, np.atleast_2d(starts @ self.model.basis)
        state = inside.T @ inside / len(inside)
        for gain in gains:
            lift = np.vstack([np.eye(len(core)), gain])
            yield (moment := lift @ state @ lift.T)
            spread = 1 + np.vdot(self._error_covariance, moment) if uncertain else 1
            state = core @ moment @ core.T + spread * self._noise
        yield state

    def expected_cost(self, gains: Array, starts: Array, *, uncertain: bool = True) -> float:
        """The cost of `gains` inside the subspace, or infinity if it overflows."""
        with np.errstate(over="ignore", invalid="ignore"):
            moments = self.moments(gains, starts, uncertain=uncertain)
            total = float(sum(map(np.vdot, [*self._stages, self.Q[-1]], moments)))
        return total if np.isfinite(total) else np.inf
