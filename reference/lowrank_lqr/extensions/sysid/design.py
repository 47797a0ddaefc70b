"""Gains for fitted dynamics. They are solved on the small core, and given in the log's units."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from lowrank_lqr.algorithm.cost import Cost, Weight
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.riccati import (
    Plan,
    loop_radius,
    solve_model,
    stabilising_gain,
    stationary_core_gain,
)
from lowrank_lqr.arrays import Array, symmetrize
from lowrank_lqr.errors import NumericalError
from lowrank_lqr.extensions.delays import FrontEnd
from lowrank_lqr.extensions.sysid.dynamics import Dynamics
from lowrank_lqr.io.archive import cost_from_arrays, cost_to_arrays
from lowrank_lqr.validation import require_fit

_DECADES = 3  # between the units of entries that one basis vector may mix without losing digits


def _spanning(columns: Array, unit: Array) -> Array:
    """Orthonormal columns that span `columns`, and never mix entries of very different units."""
    groups, blocks = np.log10(unit.max() / unit) // _DECADES, []
    for group in np.unique(groups):
        own = columns[groups == group]
        whole = len(own) <= columns.shape[1]
        block = np.eye(len(own)) if whole else np.linalg.qr(own)[0]
        blocks.append(np.zeros((len(unit), block.shape[1])))
        blocks[-1][groups == group] = block
    return np.hstack(blocks)


def _with_state_cost(cost: Cost, change: Callable[[Weight], Array]) -> Cost:
    steps = {f"Q.{step}": weight for step, weight in enumerate(cost.state_weights)}
    weights, arrays = steps | {"Q": cost.state_weights[0]}, cost_to_arrays(cost)
    changed = {name: change(weights[name]) for name in arrays.keys() & weights.keys()}
    return cost_from_arrays(arrays | changed, cost.horizon)


@dataclass(frozen=True, eq=False)
class Design:
    """`cost` is on the measurements and the controls, about the operating point.

    A step of the model is `stride` rows of the log. Its last `measured` inputs are disturbances. If
    it `drifts`, it forecasts differences. If it is `narrow`, `model` reads the state by orthogonal
    projection, as the paper's does. The tracker has `tracker_weight` times the cost's R, and
    `load_variance` tunes its filter.
    """

    front: FrontEnd
    dynamics: Dynamics
    cost: Cost
    stride: int = 1
    measured: int = 0
    drifts: bool = False
    narrow: bool = False
    tracker_weight: float = 1.0
    load_variance: float | None = None

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of outputs, of controls and of measured disturbances."""
        return len(self.front.unit), len(self.front.control_unit) - self.measured, self.measured

    @cached_property
    def _units(self) -> Array:
        return self.front.state_unit / float(self.front.unit.max())

    @cached_property
    def read(self) -> Array:
        """From the state in the log's units to that of `core` (r, d)."""
        return np.linalg.pinv(self.write) if self.narrow else self.dynamics.read / self._units

    @cached_property
    def write(self) -> Array:
        """And back (d, r)."""
        return self.dynamics.write * self._units[:, None]

    @cached_property
    def actuation(self) -> Array:
        """The B of `core`, and beside it that of the measured disturbances."""
        return np.asarray(self.dynamics.actuation * self.front.unit.max() / self.front.control_unit)

    @cached_property
    def core(self) -> Model:
        """The dynamics under controls in the log's units."""
        core = np.hstack([self.dynamics.transition, self.actuation[:, : self.sizes[1]]])
        return Model(np.eye(len(core)), core)

    @cached_property
    def model(self) -> Model:
        """A = write · core's A · read. Where those two differ, the basis must span both."""
        if np.array_equal(self.read.T, self.write):
            return Model(self.write, self.core.core)
        both = np.hstack([self.write, self.read.T])
        basis = np.linalg.qr(self.write)[0] if self.narrow else _spanning(both, self._units)
        core = np.hstack([self.core.transition @ (self.read @ basis), self.core.actuation])
        return Model(basis, basis.T @ self.write @ core)

    @cached_property
    def _turn(self) -> Array:
        """Axes for the core on which the largest measurements come first.

        On axes that mix them with the small ones, the cost would lose those in round-off.
        """
        if (self.front.unit == self.front.unit[0]).all():
            return np.eye(self.core.rank)
        return np.asarray(qr(self.write[: len(self.front.unit)].T, pivoting=True)[0])

    @cached_property
    def _turned(self) -> Model:
        return Model(self.core.basis, self.core.in_basis(self._turn).core)

    @cached_property
    def _core_cost(self) -> Cost:
        seen = self.write[: len(self.front.unit)] @ self._turn

        return _with_state_cost(self.cost, lambda Q: symmetrize(seen.T @ Q.apply(seen)))

    def _on_state(self, weight: Weight) -> Array:
        """A cost on the newest measurement, as one on the whole stack."""
        outputs = len(self.front.unit)
        sized = weight.values if weight.values.ndim else weight.diagonal(outputs)
        return np.pad(sized, (0, len(self.write) - outputs))

    @cached_property
    def core_plan(self) -> Plan | NumericalError:
        """The optimal control of the core over the horizon, or why there is none."""
        shape = (self.cost.horizon, self.model.rank, self.model.rank + self.model.inputs)
        require_fit("the gains", shape, "shorten the horizon")
        try:
            return solve_model(self._turned, self._core_cost)
        except NumericalError as error:
            return error

    @cached_property
    def plan(self) -> Plan | None:
        """The optimal control of `model` over the horizon, if float64 can vouch for it."""
        if not isinstance(plan := self.core_plan, Plan):
            return None
        change = self._turn.T @ self.read @ self.model.basis
        stacked = self.front.delays > 1
        return replace(
            plan,
            model=self.model,
            cost=_with_state_cost(self.cost, self._on_state) if stacked else self.cost,
            core_gains=plan.core_gains @ change,
            core_excess=change.T @ plan.core_excess @ change,
        )

    @cached_property
    def stationary(self) -> Array | None:
        """The stationary gain on `core`, if one stabilises it."""
        with suppress(NumericalError):
            return stationary_core_gain(self._turned, self._core_cost) @ self._turn.T
        return None

    @property
    def first_gain_radius(self) -> float | None:
        """The spectral radius of the loop under the plan's first gain."""
        plan = self.core_plan
        return loop_radius(self._turned, plan.core_gains[0]) if isinstance(plan, Plan) else None

    def _scaled(self, gain: Array) -> Array:
        """A gain on `core`, as one from the z of `dynamics` to scaled controls."""
        return np.asarray(gain * self.front.unit.max() / self.front.control_unit[: len(gain), None])

    def scaled_gain(self, weight: float = 1.0) -> Array | None:
        """The stationary gain from z to scaled controls, under `weight` times the cost's R."""
        cost = self.cost.in_units(1.0, weight**0.5)
        gain = (self if weight == 1 else replace(self, cost=cost)).stationary
        return None if gain is None else self._scaled(gain)

    def rough_gain(self) -> Array | None:
        """The `scaled_gain` without the check of its error, for searches."""
        Q, R = self._core_cost.state_weights[0], self.cost.control_weights[0]
        gain = stabilising_gain(self._turned, Q.dense(self.core.rank), R.dense(self.core.inputs))
        return None if gain is None else self._scaled(gain @ self._turn.T)
