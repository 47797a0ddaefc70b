"""Random rank-m systems that satisfy the paper's Assumptions 1-4, and an unstable variant."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import polar

from lowrank_lqr import spec
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.radii import Constants
from lowrank_lqr.arrays import Array, orthonormal, spectral_norm
from lowrank_lqr.envs.linear import LinearPlant
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import as_count, as_rank, as_scale, require_fit, within_memory

NOISE_BOUND = 0.1  # the paper's C_w
CONTRACTION = 1 - 2 * NOISE_BOUND  # the largest r that the paper allows: r + 2 C_w ≤ 1
# ‖A‖ ≤ 0.8, so this far from the end the gains have settled to round-off: 0.8^400 is 1e-39.
_SETTLED_STEPS = 200


def _draw_core(rng: np.random.Generator, rank: int, inputs: int, cost: Cost) -> Array:
    """[A B] of norm at most 1 whose optimal closed loop contracts by `CONTRACTION`.

    A Gaussian B and a rotated A are controllable with probability 1.
    """
    A = orthonormal(rng, rank, rank) * rng.uniform(0.8, 1.0, rank) * CONTRACTION
    B = rng.standard_normal((rank, inputs))
    B *= math.sqrt(1 - CONTRACTION**2) / spectral_norm(B)
    while spec.closed_loop_norm(np.hstack([A, B]), *cost.dense(rank, inputs)) > CONTRACTION:
        A *= 0.98
    return np.hstack([A, B])


class LowRankLinear(LinearPlant):
    """A random rank-m system with Q = R = I, started on the unit sphere of its subspace.

    By default ‖w‖ = 0.1, so each coordinate's variance is 0.01/d, as Assumptions 1 and 3 force.
    `noise_std` fixes each coordinate's deviation instead, which breaks Assumption 1 once
    `noise_std`·√d passes 0.1. A `system_seed` gives the same core at every `dim`.

    Parameters
    ----------
    dim, rank, inputs : int
        The sizes of the state, of its subspace and of the control.
    horizon : int
        H, the number of states in an episode.
    noise_std : float, optional
        The noise's deviation in each coordinate.
    system_seed : int
        Draws the system. The seed of `reset` draws the start and the noise.
    render_mode : None
        Accepted for `gymnasium.make`. There is nothing to render.

    Raises
    ------
    InputError
        If an argument is out of range; `TooLargeError` if the system cannot fit in memory.
    """

    @within_memory()
    def __init__(
        self,
        dim: int = 50,
        rank: int = 3,
        inputs: int = 2,
        horizon: int = 10,
        noise_std: float | None = None,
        system_seed: int = 0,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError(f"LowRankLinear has no picture; leave out render_mode={render_mode!r}")
        dim, inputs = as_count(dim, "dim"), as_count(inputs, "inputs")
        rank, cost = as_rank(rank, dim), Cost(1.0, 1.0, horizon)
        require_fit("the system's basis", (3, dim, rank), "lower dim or rank")
        bound = NOISE_BOUND
        if noise_std is not None:
            bound = as_scale(noise_std, "noise_std") * math.sqrt(dim)
        steps, width = min(cost.horizon, _SETTLED_STEPS), rank + inputs
        require_fit("drawing the system", (2, steps, width, width), "lower rank or inputs")
        rng = np.random.default_rng(as_count(system_seed, "system_seed", minimum=0))
        core = _draw_core(rng, rank, inputs, Cost(1.0, 1.0, steps))
        super().__init__(Model(orthonormal(rng, dim, rank), core), cost, bound**2 / dim)
        self.constants = Constants(noise_bound=bound, start_eigenvalue=1 / rank, norm_bound=1.0)


class UnstablePlant(LowRankLinear):
    """The same system with every pole at the radius 1.2, and starts seen through the noise.

    As ‖B‖ = 0.6, ‖M*‖ is 1.34. A start of length 0.9 and noise of length 0.1 stay in the unit ball.
    """

    def __init__(self, dim: int, rank: int, inputs: int, horizon: int, system_seed: int) -> None:
        super().__init__(dim, rank, inputs, horizon, system_seed=system_seed)
        core = np.hstack([1.2 * polar(self.model.transition)[0], self.model.actuation])
        self.model = Model(self.model.basis, core)
        self.constants = replace(self.constants, norm_bound=1.5, start_eigenvalue=0.9**2 / rank)

    def _draw_start(self) -> Array:
        return 0.9 * super()._draw_start() + self._draw_noise()
