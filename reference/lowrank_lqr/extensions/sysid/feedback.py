"""A fitted model's two controllers as plain matrices, and the callables that run them.

The regulator is the stationary LQR gain on the stack. The tracker is the same gain about a target
that it solves for at each step, behind a Kalman filter with integrating disturbances: the
offset-free scheme of Muske and Badgwell, "Disturbance modeling for offset-free linear model
predictive control" (2002), in velocity form. Its filter sees the control that was applied, so it
has no integrator to wind up.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, null_space, orth

from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.riccati import stabilising_gain
from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.extensions.sysid.design import Design
from lowrank_lqr.validation import as_array, as_vector

# Loads at the plant's input drive the filter. Those at its output need only keep it stable, where
# the inputs cannot reach.
_OUTPUT_LOADS = 1e-2
_SPARE_INPUTS = 1e-9  # the weight that only settles which of several equal targets is taken

Limits = tuple[ArrayLike | None, ArrayLike | None] | None


@dataclass(frozen=True, eq=False)
class Law:
    """u = C x + D v and x' = A x + B v, about the operating point and in the front end's units.

    v is the measurement, the set point, the measured disturbances and the last control applied.
    At first x = `start` · v, and if the last control is unknown it is `rest` · v.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    start: Array
    rest: Array


def regulator(design: Design, gain: Array) -> Law:
    """u = `gain` · z, whose x adds up what the stack's earlier samples contribute to later u."""
    (outputs, inputs, measured), delays = design.sizes, design.front.delays
    on_outputs, on_inputs = np.hsplit(gain @ design.dynamics.read, [delays * outputs])
    earlier = on_inputs.reshape(inputs, delays - 1, inputs + measured)
    taps = np.zeros((inputs, delays, 2 * outputs + measured + inputs))
    taps[..., :outputs] = on_outputs.reshape(inputs, delays, outputs)
    taps[:, 1:, 2 * outputs : -inputs], taps[:, :-1, -inputs:] = np.dsplit(earlier, [inputs])[::-1]
    D, B = np.vsplit(np.vstack(list(taps.swapaxes(0, 1))), [inputs])
    A = np.eye(len(B), k=inputs)
    return Law(A, B, np.eye(inputs, len(B)), D, np.linalg.solve(np.eye(len(B)) - A, B), 0 * D)


def _target(A: Array, B: Array, C: Array, weighted: Array) -> Array:
    """From (a, b, c) to the (z, u) with (A - I) z + B u = a, C z nearest b, and then u nearest c.

    `weighted` is Q C, for the Q that measures the nearness to b.
    """
    gap, (rank, inputs) = np.hstack([A - np.eye(len(A)), B]), B.shape
    one, free = np.linalg.pinv(gap), null_space(gap)
    by_output, by_input = (weighted @ free[:rank]).T, free[rank:].T
    by_input = by_input * _SPARE_INPUTS * np.trace(by_output @ C @ free[:rank])
    asked, seen = np.hstack([by_output, by_input]), block_diag(C, np.eye(inputs))
    adjust = free @ np.linalg.pinv(asked @ seen @ free) @ asked
    return np.hstack([one - adjust @ seen @ one, adjust])


def tracking(design: Design, gain: Array, loads: float) -> Law | None:
    """The tracker whose filter takes loads to move by `loads` times the noise's variance a step.

    Its x holds the filter's forecast of (z - z a step ago, y), and the last disturbances. It is
    None if no such filter is stable in float64.
    """
    (outputs, inputs, measured), dynamics, unit = design.sizes, design.dynamics, design.front.unit
    A, (B, E), C = dynamics.transition, np.hsplit(dynamics.actuation, [inputs]), dynamics.write
    C, rank, relative = C[:outputs], len(A), unit[:, None] / unit.max()
    # With enough inputs every set point is reached, whatever the cost.
    weighted = (
        relative * design.cost.state_weights[0].apply(relative * C) if outputs > inputs else C
    )
    weighted = weighted / (np.abs(weighted).max() or 1.0)
    # Of very many outputs, only the few directions that the model moves or weighs matter.
    axes = orth(np.hstack([C, weighted])).T if outputs > 2 * rank else np.eye(outputs)
    C, size = axes @ C, rank + len(axes)

    lift = np.vstack([np.eye(rank), C])
    seen = np.eye(size)[rank:]
    step, push = np.hstack([lift @ A, seen.T]), lift @ B
    noise = loads * (push @ push.T + _OUTPUT_LOADS * np.sum((C @ B) ** 2) * seen.T @ seen)
    # A filter is the dual of a regulator. This gives the gain of its forecast, `step` · L.
    dual = Model(np.eye(size), np.hstack([step.T, (seen @ step).T]))
    if (correction := stabilising_gain(dual, noise, np.eye(len(axes)))) is None:
        return None

    # Each signal is written as the rows that take it from (x, v).
    ends = np.cumsum([size, measured, len(axes), len(axes), measured])
    ahead, earlier, y, setpoint, w, last = np.vsplit(np.eye(ends[-1] + inputs), ends)
    expected = ahead + push @ last
    estimate = expected - correction.T @ (y - seen @ expected)
    target, fed = _target(A, B, C, axes @ weighted), E @ (w - earlier)
    # How far (z, the last u) is from the target, which the last u alone would move z away from.
    away = target @ np.vstack([A @ estimate[:rank] + fed, estimate[rank:] - setpoint, last])
    rows = (
        np.vstack([step @ estimate - push @ last + lift @ fed, w]),
        last + gain @ away[:rank] - away[rank:],
        np.vstack([seen.T @ y - push @ last, w]),
        target[rank:] @ np.vstack([-E @ w, y, 0 * last]),
    )
    widen = block_diag(np.eye(ends[1]), axes, axes, np.eye(measured + inputs))
    update, control, start, rest = (np.hsplit(each @ widen, ends[1:2]) for each in rows)
    return Law(update[0], update[1], control[0], control[1], start[1], rest[1])


def in_log_units(design: Design, law: Law) -> dict[str, Array]:
    """The law's matrices for v - `v0` and u - `u0` in the log's units, and those two offsets."""
    front, inputs = design.front, design.sizes[1]
    v0, unit = (
        np.concatenate([output, output, np.roll(control, -inputs)])
        for output, control in (
            (front.offset, front.control_offset),
            (front.unit, front.control_unit),
        )
    )
    out = unit[-inputs:, None]
    matrices = {"A": law.A, "B": law.B / unit, "C": out * law.C, "D": out * law.D / unit}
    ends = {"start": law.start / unit, "rest": out * law.rest / unit}
    return matrices | ends | {"v0": v0, "u0": v0[-inputs:]}


class Tracker:
    """Feedback that brings the outputs to a set point. Call it once for each row's period.

    If the model's step is several rows, it acts on their mean and holds its control in between.
    """

    def __init__(self, design: Design, law: Law, limits: Limits) -> None:
        self._law, self._sizes, self._stride = (
            in_log_units(design, law),
            design.sizes,
            design.stride,
        )
        self._limits = _as_limits(limits, design.sizes[1])
        self._held: Array = self._law["v0"]  # v as it was last, with the control that was returned
        self._state: Array | None = None
        self._block: list[Array] = []

    def __call__(
        self,
        measurement: ArrayLike,
        setpoint: ArrayLike,
        disturbances: ArrayLike | None = None,
        *,
        applied: ArrayLike | None = None,
    ) -> Array:
        """The control (inputs,) for this measurement, with everything in the log's units.

        Parameters
        ----------
        measurement, setpoint : (p,) array_like
        disturbances : (measured,) array_like, optional
            Their present values. Without, they are taken to stay as they were.
        applied : (inputs,) array_like, optional
            The last control as the plant got it, if that is not what was returned. The first call
            goes on from it, or else from the control under which the model rests where it is.
        """
        law, (outputs, inputs, measured), v = self._law, self._sizes, self._held.copy()
        v[:outputs] = as_vector(measurement, "measurement", outputs)
        v[outputs : 2 * outputs] = as_vector(setpoint, "setpoint", outputs)
        if disturbances is not None:
            if not measured and as_array(disturbances, "disturbances").size:
                raise InputError("this model has no disturbances; name them when the log is read")
            v[2 * outputs : -inputs] = as_vector(disturbances, "disturbances", measured)
        state, control = self._state, self._held[-inputs:]
        with np.errstate(over="ignore", invalid="ignore"):
            if applied is not None:
                v[-inputs:] = as_vector(applied, "applied", inputs)
            elif state is None:
                v[-inputs:] = np.clip(law["u0"] + law["rest"] @ (v - law["v0"]), *self._limits)
            block = [*self._block, v - law["v0"]]
            if state is None or len(block) == self._stride:
                mean, block = np.mean(block, axis=0), []
                state = law["start"] @ mean if state is None else state
                control = law["u0"] + law["C"] @ state + law["D"] @ mean
                state = law["A"] @ state + law["B"] @ mean
        if not np.isfinite(control).all():
            raise NumericalError("the control overflows float64: the loop has run away")
        v[-inputs:] = np.clip(control, *self._limits)
        self._state, self._block, self._held = state, block, v
        return v[-inputs:].copy()


def _as_limits(limits: Limits, inputs: int) -> tuple[Array, Array]:
    try:
        low, high = (
            np.broadcast_to(as_array(end if each is None else each, "limits", finite=False), inputs)
            for each, end in zip(
                (None, None) if limits is None else limits, (-np.inf, np.inf), strict=True
            )
        )
    except (TypeError, ValueError):
        raise InputError(
            f"limits must be (low, high), each None, a number or of shape ({inputs},)"
        ) from None
    if not (low <= high).all() or np.isposinf(low).any() or np.isneginf(high).any():
        raise InputError(
            "limits must have each low at most its high, and no NaN; None sets no limit"
        )
    return low, high


@dataclass(frozen=True, eq=False)
class Regulator:
    """Feedback that holds the operating point. Call it once for each row's period."""

    _run: Tracker

    def __call__(
        self,
        measurement: ArrayLike,
        applied: ArrayLike | None = None,
        *,
        disturbances: ArrayLike | None = None,
    ) -> Array:
        """The control (inputs,) for this measurement (p,). The rest is as for a `Tracker`."""
        return self._run(measurement, measurement, disturbances, applied=applied)  # no set point
