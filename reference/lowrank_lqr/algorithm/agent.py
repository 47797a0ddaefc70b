"""What every agent offers: plan an episode, then see how it went."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import norm

from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.model import Policy
from lowrank_lqr.algorithm.optimism.step import OptimisticStep
from lowrank_lqr.arrays import Array, Snapshot


@dataclass(frozen=True, eq=False)
class Decision:
    """One episode's policy, and the reasons for it.

    Attributes
    ----------
    policy : Policy
        The affine law, in the plant's units.
    phase, note : str
        "warm-up", "explore", "control" or "fallback", and anything unusual.
    region, step : ConfidenceSet and OptimisticStep, or None
        The set that the agent planned in, and its optimistic step.
    noise_variance : float
        The σ² that it planned with.
    state_limit : float
        Stop the episode when the state's norm passes this.
    state_unit, control_unit : float
        `region`, `step` and `noise_variance` refer to states and controls divided by these.
    guard : float
        `act` is `policy.act`, but gives 0 where ‖(x, u)‖ would pass this.
    """

    policy: Policy
    phase: str
    region: ConfidenceSet | None = None
    step: OptimisticStep | None = None
    noise_variance: float = 0.0
    note: str = ""
    state_limit: float = math.inf
    state_unit: float = 1.0
    control_unit: float = 1.0
    guard: float = math.inf

    def act(self, step: int, state: ArrayLike) -> Array:
        """The control to apply.

        Parameters
        ----------
        step : int
            From 0 to H-2.
        state : array_like, (d,)

        Returns
        -------
        ndarray, (inputs,)

        Raises
        ------
        InputError
            If `step` is out of range, or `state` has the wrong shape or is not finite.
        """
        control = self.policy.act(step, state)
        if self.guard == math.inf:
            return control
        length = norm(np.append(np.asarray(state, np.float64), control), check_finite=False)
        return control if length <= self.guard else np.zeros_like(control)


class Agent(Protocol):
    """Call `plan` at the start of each episode and `observe` at its end."""

    def plan(self, x1: ArrayLike) -> Decision:
        """Choose the policy for an episode that starts at `x1`."""

    def observe(self, states: ArrayLike, controls: ArrayLike) -> None:
        """Take in the states (T+1, d) and the controls (T, inputs) really applied, T ≤ H-1."""


@runtime_checkable
class Resumable(Protocol):
    """Something whose state can be stored between episodes."""

    def snapshot(self) -> Snapshot:
        """Everything that later results depend on."""

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot."""
