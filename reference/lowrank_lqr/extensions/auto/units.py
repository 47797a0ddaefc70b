"""A wrapper that lets any learner work in units of its own."""

from dataclasses import dataclass, replace

import numpy as np

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.learner import Learner
from lowrank_lqr.algorithm.model import Model, Policy
from lowrank_lqr.arrays import Array


@dataclass(frozen=True, eq=False)
class InUnits:
    """`inner` sees states / `state_unit` and controls / `control_unit`, and has its cost so."""

    inner: Learner
    state_unit: float
    control_unit: float

    def observe(self, states: Array, controls: Array) -> None:
        """Take in one episode, in the user's units."""
        self.inner.observe(states / self.state_unit, controls / self.control_unit)

    def policy(self, inner: Policy) -> Policy:
        """A policy of the inner learner's, in the user's units."""
        gains = inner.core_gains * (self.control_unit / self.state_unit)
        return Policy(inner.basis, gains, inner.offsets * self.control_unit)

    def decision(self, inner: Decision) -> Decision:
        """The same for a decision, which names the units of its set and its step."""
        return replace(
            inner,
            policy=self.policy(inner.policy),
            state_unit=self.state_unit,
            control_unit=self.control_unit,
        )

    def model(self) -> Model:
        """The estimate, in the user's units."""
        model = self.inner.estimate().model
        actuation = model.actuation * (self.state_unit / self.control_unit)
        return Model(model.basis, np.hstack([model.transition, actuation]))
