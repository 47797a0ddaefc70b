"""A user's plant as a gymnasium environment."""

import math

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.core.cost import Cost
from lowrank_lqr.envs.linear import SimulatedPlant
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.plant import Plant
from lowrank_lqr.limits import require_fit
from lowrank_lqr.validation import as_nonnegative

RUN_UP = 20
NOISE_SHARE = 1e-3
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
        elif as_nonnegative(noise_std, "noise_std") > _SAFE_SIZE:
            raise InputError(f"noise_std must be at most {_SAFE_SIZE:g}, not {noise_std:g}")
        super().__init__(plant.dim, plant.inputs, cost, noise_std**2)

    def _draw_start(self) -> Array:
        draws = self.np_random.uniform(-1, 1, self.start_spread.shape[1])
        return np.asarray(self.start_spread @ draws * math.sqrt(3))

    def _advance(self, state: Array, control: Array) -> Array:
        return np.asarray(self.plant.A @ state + self.plant.B @ control)
