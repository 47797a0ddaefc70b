"""The optimal controller of a known plant, and any policy's exact regret against it.

Only products with A and Aᵀ are used, on a few columns, so a sparse plant stays sparse. With
G_h = R_h + BᵀΨ_{h+1}B, completing the square gives J^π - J* = Σ_h E‖u_h - K_h x_h‖²_{G_h}: a sum
of squares, which is accurate even when it is a tiny share of the cost.
"""

import math

import numpy as np

from lowrank_lqr.arrays import Array, symmetrize
from lowrank_lqr.core.cost import Cost
from lowrank_lqr.core.policy import Policy
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.plant import Plant
from lowrank_lqr.limits import require_fit


class Oracle:
    """Knows the plant. No learner can reach it."""

    def __init__(self, plant: Plant, cost: Cost, noise_variance: float) -> None:
        self._plant, self._cost, self._noise_variance = plant, cost, noise_variance
        self._transposed = plant.A.T
        steps = cost.horizon - 1
        shape = (steps, plant.inputs, plant.dim)
        require_fit("the optimal controller", (4, *shape), "shorten the horizon")
        self._R = cost.control_matrices(plant.inputs)
        self.gains = np.zeros(shape)
        self._roots = np.zeros_like(self._R)
        with np.errstate(all="ignore"):
            for step in reversed(range(steps)):
                self._solve(step)

    def _back(self, gain: Array, columns: Array) -> Array:
        """(A + B K)ᵀ columns."""
        return np.asarray(self._transposed @ columns + gain.T @ (self._plant.B.T @ columns))

    def _value_times_B(self, first: int) -> Array:
        """Ψ_first B, by running B's columns through the closed loop and their costs back."""
        A, B, Q = self._plant.A, self._plant.B, self._cost.state_weights
        states = [B]
        for gain in self.gains[first:]:
            states.append(A @ states[-1] + B @ (gain @ states[-1]))
        value = Q[-1].apply(states.pop())
        for step in reversed(range(first, len(self.gains))):
            gain, state = self.gains[step], states.pop()
            stage = Q[step].apply(state) + gain.T @ (self._R[step] @ (gain @ state))
            value = stage + self._back(gain, value)
        return value

    def _solve(self, step: int) -> None:
        weighted = self._value_times_B(step + 1)
        curvature = self._R[step] + symmetrize(self._plant.B.T @ weighted)
        try:
            self._roots[step] = np.linalg.cholesky(curvature)
            self.gains[step] = -np.linalg.solve(curvature, (self._transposed @ weighted).T)
        except np.linalg.LinAlgError:
            self.gains[step] = np.nan
        if not np.isfinite(self.gains[step]).all():
            raise InputError(
                "this plant's optimal cost is beyond float64's range or precision; shorten the "
                "horizon, lower dt or raise R"
            )

    @property
    def policy(self) -> Policy:
        """The optimal controller."""
        basis = np.linalg.qr(self.gains.reshape(-1, self._plant.dim).T)[0]
        return Policy(basis, self.gains @ basis, np.zeros(self.gains.shape[:2]))

    def regret(self, policy: Policy, mean: Array, spread: Array | None = None) -> float:
        """J^π - J* from a start of this `mean` and the covariance `spread` spreadᵀ, or infinity.

        The regret still to come is ‖factorᵀx + shift‖² + total, which is carried backwards.
        """
        dim = self._plant.dim
        factor, shift, total = np.zeros((dim, 0)), np.zeros(0), 0.0
        with np.errstate(all="ignore"):
            for step in reversed(range(len(self.gains))):
                gain, offset = policy.core_gains[step] @ policy.basis.T, policy.offsets[step]
                root = self._roots[step]
                total += self._noise_variance * float(np.vdot(factor, factor))
                shift = np.concatenate([shift + self._plant.B @ offset @ factor, offset @ root])
                factor = np.hstack([self._back(gain, factor), (gain - self.gains[step]).T @ root])
                if len(shift) > 2 * dim + 32:
                    triangle = np.asarray(
                        np.linalg.qr(np.column_stack([factor.T, shift]), mode="r")
                    )
                    factor, shift = triangle[:, :-1].T, triangle[:, -1]
            total += float(np.sum((mean @ factor + shift) ** 2))
            total += 0.0 if spread is None else float(np.sum((spread.T @ factor) ** 2))
        return total if math.isfinite(total) else math.inf
