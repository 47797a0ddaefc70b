"""From measurements to the state: an operating point, units, and a stack of recent samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from lowrank_lqr.arrays import EPSILON, Array, Snapshot
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import as_vector

Episodes = Sequence[tuple[Array, Array]]
Rows = NDArray[np.intp]

_ARRAYS = ("offset", "unit", "control_offset", "control_unit")


def mean_and_deviation(samples: Array) -> tuple[Array, Array]:
    """Those of each column, at any magnitude. A column that varies by round-off gets 0."""
    peak = np.abs(samples).max(axis=0)
    shrunk = samples / np.where(peak > 0, peak, 1.0)
    shrunk -= (first := shrunk[0].copy())
    deviation = shrunk.std(axis=0)
    return (first + shrunk.mean(axis=0)) * peak, (deviation > 16 * EPSILON) * deviation * peak


@dataclass(frozen=True, eq=False)
class FrontEnd:
    """The state is the stack of (y - `offset`) / `unit` and of the controls, scaled likewise.

    It is y_t, ..., y_{t-delays+1}, and then u_{t-1}, ..., u_{t-delays+1}.
    `offset` and `unit` are (p,), for a measurement of any kind that is flattened to p numbers.
    `control_offset` and `control_unit` are (inputs,). `measurement` and `control` map back.
    """

    offset: Array
    unit: Array
    control_offset: Array
    control_unit: Array
    delays: int = 1

    @classmethod
    def identity(cls, outputs: int, inputs: int) -> Self:
        """The measurement is the state."""
        return cls(np.zeros(outputs), np.ones(outputs), np.zeros(inputs), np.ones(inputs))

    @property
    def state_offset(self) -> Array:
        """The operating point, for each entry of the state."""
        return self._stacked(self.offset, self.control_offset)

    @property
    def state_unit(self) -> Array:
        """The unit of each entry of the state."""
        return self._stacked(self.unit, self.control_unit)

    def _stacked(self, output: Array, control: Array) -> Array:
        return np.append(np.tile(output, self.delays), np.tile(control, self.delays - 1))

    def scale(self, outputs: Array, controls: Array) -> tuple[Array, Array]:
        """Both about the operating point, and in their units."""
        scaled = (controls - self.control_offset) / self.control_unit
        return (outputs - self.offset) / self.unit, scaled

    def state(self, outputs: Array, controls: Array) -> Array:
        """The state after `outputs` (T+1, p) and `controls` (T, inputs); T may be 0.

        The first sample stands in for those before it.
        """
        recent = outputs[-self.delays :]
        applied = controls[len(outputs) - len(recent) :]
        seen, played = self.scale(recent, applied if len(applied) else self.control_offset[None])
        lags = np.maximum(len(recent) - 1 - np.arange(self.delays), 0)
        return np.append(seen[lags], played[lags[1:]])

    def measurement(self, states: Array) -> Array:
        """The newest measurement (..., p) in `states`, of which the first p entries suffice."""
        return self.offset + self.unit * states[..., : len(self.unit)]

    def control(self, scaled: Array) -> Array:
        """A control in the plant's own units."""
        return self.control_offset + self.control_unit * scaled

    def moved(self, output: Array, control: Array) -> Self:
        """The same, about the point that `scale` now maps to (`output`, `control`)."""
        return replace(self, offset=self.measurement(output), control_offset=self.control(control))

    def snapshot(self) -> Snapshot:
        """Arrays from which `restore` makes the same front end."""
        return {name: np.asarray(getattr(self, name), float) for name in (*_ARRAYS, "delays")}

    @classmethod
    def restore(cls, snapshot: Snapshot) -> Self:
        """Raises `KeyError` for a missing entry, and `InputError` for an impossible one."""
        sizes = [snapshot[name].size for name in ("unit", "control_unit") for _ in range(2)]
        offset, unit, control_offset, control_unit = (
            as_vector(snapshot[name], name, size) for name, size in zip(_ARRAYS, sizes, strict=True)
        )
        delays = float(as_vector(snapshot["delays"], "delays", 1)[0])
        if delays < 1 or not delays.is_integer() or (np.r_[unit, control_unit] <= 0).any():
            raise InputError("delays must be a count, and every unit above 0")
        return cls(offset, unit, control_offset, control_unit, int(delays))
