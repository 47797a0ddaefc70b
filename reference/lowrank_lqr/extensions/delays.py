"""From measurements to the state: an operating point, units, and a stack of recent samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lowrank_lqr.arrays import EPSILON, Array, Snapshot
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.validation import as_vector

Episodes = Sequence[tuple[Array, Array]]
Rows = NDArray[np.intp]

_ARRAYS = ("offset", "unit", "control_offset", "control_unit")


def stack(outputs: Array, controls: Array, rows: Rows, delays: int) -> Array:
    """For each row t: y_t, ..., y_{t-delays+1}, then u_{t-1}, ..., u_{t-delays+1}.

    The first sample stands in for those before it.
    """
    lags = np.maximum(rows[:, None] - np.arange(delays), 0)
    parts = outputs[lags], controls[lags[:, 1:]]
    return np.hstack([part.reshape(len(rows), part.shape[1] * part.shape[2]) for part in parts])


def mean_and_deviation(samples: Array) -> tuple[Array, Array]:
    """Those of each column, at any magnitude. A column that varies by round-off gets 0."""
    peak = np.abs(samples).max(axis=0)
    shrunk = samples / np.where(peak > 0, peak, 1.0)
    shrunk -= (first := shrunk[0].copy())
    deviation = shrunk.std(axis=0)
    return (first + shrunk.mean(axis=0)) * peak, (deviation > 16 * EPSILON) * deviation * peak


@dataclass(frozen=True, eq=False)
class FrontEnd:
    """The state is the `stack` of (y - `offset`) / `unit` and of the controls, scaled likewise.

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
        return stack(output[None], control[None], np.zeros(1, np.intp), self.delays).ravel()

    def scale(self, outputs: Array, controls: Array) -> tuple[Array, Array]:
        """Both about the operating point, and in their units."""
        scaled = (controls - self.control_offset) / self.control_unit
        return (outputs - self.offset) / self.unit, scaled

    def state(self, outputs: Array, controls: Array) -> Array:
        """The state after `outputs` (T+1, p) and `controls` (T, inputs); T may be 0."""
        recent = outputs[-self.delays :]
        applied = controls[len(outputs) - len(recent) :]
        scaled = self.scale(recent, applied if len(applied) else self.control_offset[None])
        return stack(*scaled, np.array([len(recent) - 1]), self.delays).ravel()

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


class Controller:
    """Feedback from each measurement to the control, which keeps the recent samples itself.

    Call it once a sampling period. It takes the plant to have rested at the first measurement,
    under the operating point's control or else the first `applied`.
    """

    def __init__(self, front: FrontEnd, gain: Array) -> None:
        self._front, self._gain = front, gain
        self._outputs: Array = np.zeros((0, len(front.unit)))
        self._controls: Array = front.control_offset[None]

    def __call__(self, measurement: ArrayLike, applied: ArrayLike | None = None) -> Array:
        """The control for this measurement.

        Parameters
        ----------
        measurement : (p,) array_like
            In the plant's own units, as the result is.
        applied : (inputs,) array_like, optional
            The last control as the plant got it, if it was clipped or overridden.

        Returns
        -------
        (inputs,) ndarray
        """
        front, controls = self._front, self._controls.copy()
        newest = as_vector(measurement, "measurement", len(front.unit))
        outputs = np.vstack([self._outputs if len(self._outputs) else newest, newest])
        if applied is not None:
            controls[-1:] = as_vector(applied, "applied", len(front.control_unit))
        with np.errstate(over="ignore", invalid="ignore"):
            control = front.control(self._gain @ front.state(outputs, controls))
        if not np.isfinite(control).all():
            raise NumericalError("the control overflows float64: the loop has run away")
        self._outputs = outputs[-front.delays :]
        self._controls = np.vstack([controls, control])[-front.delays :]
        return control
