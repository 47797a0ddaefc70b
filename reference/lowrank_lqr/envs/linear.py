"""A known linear plant as a gymnasium environment."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import cast

import gymnasium
import numpy as np

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import as_seed, as_vector

Environment = gymnasium.Env[Array, Array]
Info = dict[str, object]


def box(size: int, limit: float = np.inf) -> gymnasium.Space[Array]:
    """Float64 vectors with entries within ±`limit`."""
    space: object = gymnasium.spaces.Box(-limit, limit, (size,), np.float64)
    return cast("gymnasium.Space[Array]", space)


class SimulatedPlant(Environment, ABC):
    """x' = M z + w, where w has mean 0 and covariance `noise_variance`·I.

    An episode is truncated after H-1 steps. Rewards are minus the stage costs, and the last one
    includes the final state's, so they add up to minus the episode's cost.
    """

    def __init__(self, dim: int, inputs: int, cost: Cost, noise_variance: float) -> None:
        cost.require_sizes(dim, inputs)
        self.dim, self.inputs, self.cost, self.noise_variance = dim, inputs, cost, noise_variance
        self.observation_space = box(dim)
        self.action_space = box(inputs)
        self._state: Array = np.zeros(dim)
        self._step = cost.horizon - 1

    @abstractmethod
    def _draw_start(self) -> Array:
        """An initial state, from `self.np_random`."""

    @abstractmethod
    def _advance(self, state: Array, control: Array) -> Array:
        """The next state without its noise."""

    def _draw_noise(self) -> Array:
        """Uniform on the sphere of radius σ√d: bounded, with covariance σ²I."""
        direction = self.np_random.standard_normal(self.dim)
        return direction * math.sqrt(self.noise_variance / ((direction**2).sum() / self.dim))

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, object] | None = None
    ) -> tuple[Array, Info]:
        super().reset(seed=as_seed(seed))
        self._state, self._step = self._draw_start(), 0
        return self._state.copy(), {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, Info]:
        if self._step >= self.cost.horizon - 1:
            raise InputError("the episode is over or has not begun; call reset first")
        control = as_vector(action, "action", self.inputs)
        with np.errstate(over="ignore", invalid="ignore"):
            spent = self.cost.state_weights[self._step].quadratic(self._state)
            spent += self.cost.control_weights[self._step].quadratic(control)
            self._state = self._advance(self._state, control) + self._draw_noise()
            self._step += 1
            if truncated := self._step == self.cost.horizon - 1:
                spent += self.cost.state_weights[-1].quadratic(self._state)
        return self._state.copy(), -spent, False, truncated, {}


class LinearPlant(SimulatedPlant):
    """A plant whose M is a factored `model`, started on the unit sphere of its subspace."""

    def __init__(self, model: Model, cost: Cost, noise_variance: float) -> None:
        super().__init__(model.dim, model.inputs, cost, noise_variance)
        self.model = model

    def _advance(self, state: Array, control: Array) -> Array:
        return self.model.predict(state, control)

    def _draw_start(self) -> Array:
        direction = self.np_random.standard_normal(self.model.rank)
        return np.asarray(self.model.basis @ direction / np.linalg.norm(direction))
