"""Close a controller's loop on the model and its rivals: its margins, and the boldest tuning.

The margins follow from the peaks of the sensitivities S and T at the plant's input, as in Skogestad
and Postlethwaite, Multivariable Feedback Control (2nd ed., 2005), section 2.4.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy.linalg import schur

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.arrays import Array
from lowrank_lqr.extensions.delays import mean_and_deviation
from lowrank_lqr.extensions.sysid.design import Design
from lowrank_lqr.extensions.sysid.dynamics import Dynamics, Signals
from lowrank_lqr.extensions.sysid.feedback import Law, regulator, tracking
from lowrank_lqr.extensions.sysid.report import FitReport, Margins

_PEAK = 2.0  # of S, the usual bound: a gain margin of 2 and a phase margin of 29°
_JITTER = 0.3  # of the logged controls' size, which the noise may move them by
_FAINTEST = 0.01  # of the outputs' moves: no sensor is trusted to be quieter
_BOLDEST = 0.04  # R over Q: a move that the log shows in 20 steps is worth 5 sizes of control
_FREQUENCIES = np.geomspace(1e-5, np.pi, 250)  # radians a step, 5% apart
BAND = 0.05  # the usual one for a settling time
LONGEST = 2000  # steps of a response that are computed: a hundred times the forecasts' length


def _closed(plant: Dynamics, law: Law, outputs: int) -> tuple[Array, Array, Array]:
    """The loop's [A B], [C D] for u and C for y. Its inputs are a load, noise and the set point."""
    inputs, rank = len(law.D), plant.rank
    ends = np.cumsum([rank, len(law.A), inputs, inputs, outputs])
    size, width = ends[2], ends[-1] + outputs
    z, x, last, load = np.vsplit(np.eye(ends[3], width), ends[:3])
    sensed = plant.write[:outputs] @ z

    def applied(on_state: Array, on_v: Array) -> Array:
        rows = on_state @ x + on_v[:, :outputs] @ sensed + on_v[:, -inputs:] @ last
        return np.hstack([rows[:, : ends[3]], on_v[:, : 2 * outputs]])

    u = applied(law.C, law.D)
    moved = plant.transition @ z + plant.actuation[:, :inputs] @ (u + load)
    return np.vstack([moved, applied(law.A, law.B), u]), u, sensed[:, :size]


def step_tests(plant: Dynamics, law: Law, outputs: int) -> Array:
    """The loop's first output and first control, as (`LONGEST` steps, those two, events).

    The events are a unit step of that output's set point, and then one of a load on each control.
    """
    (update, control, sensed), inputs = _closed(plant, law, outputs), len(law.D)
    events = np.eye(inputs + 2 * outputs)[:, [inputs + outputs, *range(inputs)]]
    state, path = np.zeros((len(update), 1 + inputs)), np.empty((LONGEST, 2, 1 + inputs))
    for step in path:
        step[:] = sensed[0] @ state, control[0] @ (both := np.vstack([state, events]))
        state = update @ both
    return path


def settling(errors: Array) -> list[int]:
    """For each column, the steps after which it stays within `BAND` of its peak."""
    outside = np.abs(errors) > BAND * np.abs(errors).max(axis=0)
    return [int(np.flatnonzero(each).max(initial=-1)) + 1 for each in outside.T]


def margins(plant: Dynamics, law: Law, noises: Array) -> Margins:
    """Those of one loop, under white noise of these deviations (p,) on the outputs."""
    outputs, inputs = len(noises), len(law.D)
    update, control, _ = _closed(plant, law, outputs)
    size = len(update)
    triangle, turn = schur(update[:, :size].astype(np.complex128), output="complex")
    poles = triangle.diagonal()
    if (radius := float(np.abs(poles).max())) >= 1:
        return Margins(radius)
    # A sharp peak lies at the angle of a pole.
    angles = np.unique(np.r_[_FREQUENCIES, np.abs(np.angle(poles)).clip(_FREQUENCIES[0])])
    gaps = np.exp(1j * angles)[:, None, None] - poles
    # C (zI - A)⁻¹ at all frequencies at once, by substitution in the Schur form.
    rows = np.tile(control[:, :size] @ turn, (len(angles), 1, 1))
    for at in range(size):
        rows[..., at] = (rows[..., at] + rows[..., :at] @ triangle[:at, at]) / gaps[..., at]
    response = rows @ (turn.conj().T @ update[:, size:-outputs]) + control[:, size:-outputs]
    on_load, on_noise = np.dsplit(response, [inputs])
    # With one input the two norms agree, and Frobenius's needs no decomposition.
    S, T = np.linalg.norm([on_load + np.eye(inputs), on_load], 2 if inputs > 1 else "fro", (2, 3))
    # By the small-gain theorem, a delay d is safe while |T| · |exp(-iωd) - 1| < 1.
    delays = 2 * np.arcsin(0.5 / T[T > 0.5]) / angles[T > 0.5]
    power = (
        np.trapezoid(np.sum(np.abs(on_noise * noises) ** 2, axis=2), angles, axis=0).max() / np.pi
    )
    return Margins(
        radius,
        peak=float(S.max()),
        authority=float(T.max()),
        gain=float(S.max() / (S.max() - 1)) if S.max() > 1 else None,
        delay=float(delays.min()) if len(delays) else None,
        recovery=float(S[0] / angles[0]),
        jitter=math.sqrt(power),
    )


def _strain(found: Margins) -> float:
    """At most 1 if the loop is robust and quiet enough."""
    return max(found.peak / _PEAK, found.jitter / _JITTER) if found.peak else math.inf


@dataclass(frozen=True, eq=False)
class Trial:
    """The loops of `design`'s controllers on its model and on its `rivals`.

    The first entries of what a rival writes are the outputs, in the front end's units. `shares`
    (p,) has each output's share of the noise, if those units do not make them alike.
    """

    design: Design
    report: FitReport
    rivals: Sequence[Dynamics] = ()
    shares: Array | None = None

    def band(self, figure: Callable[[Dynamics], Array]) -> tuple[Array, Array]:
        """The model's `figure`, and its uncertainty: twice the furthest that a rival's is from it.

        Refits share most of their rows, so by the jackknife they differ by half a standard error.
        """
        own = figure(self.design.dynamics)
        return own, 2 * np.max(
            [np.abs(figure(each) - own) for each in self.rivals] or [abs(own)], 0
        )

    def _each(self, law: Law | None) -> Iterable[Margins]:
        unit, plants = self.design.front.unit, (self.design.dynamics, *self.rivals)
        noise = self.report.noise_std / math.hypot(*unit) * math.sqrt(len(unit))
        noise = max(noise, _FAINTEST * self.report.naive_forecast_error / math.sqrt(len(unit)))
        noises = noise * (np.ones(len(unit)) if self.shares is None else self.shares)
        return (margins(plant, law, noises) if law else Margins(1.0) for plant in plants)

    def worst(self, law: Law | None) -> Margins:
        """The least margins on any model, with the delay in rows."""
        found = list(self._each(law))
        return replace(
            max(found, key=lambda each: each.peak or math.inf),
            radius=max(each.radius for each in found),
            delay=min(
                (self.design.stride * each.delay for each in found if each.delay), default=None
            ),
        )

    def _boldest(self, ladder: Array, build: Callable[[float], Law | None]) -> float:
        """The first value that strains no loop, or else the one that strains the worst least."""
        # A large model takes long to solve, so it gets fewer rungs.
        rungs, law = ladder[:: 1 + self.design.dynamics.rank // 20].tolist(), cache(build)
        safe = (each for each in rungs if all(_strain(on) <= 1 for on in self._each(law(each))))
        return float(
            next(safe, None)
            or min(rungs, key=lambda each: max(map(_strain, self._each(law(each)))))
        )

    def automatic_cost(self, logged: Signals) -> tuple[Cost, float]:
        """Bryson's rule, with the lowest control weight that the regulator's margins allow.

        Also the share of that weight which is the lowest of all.
        """
        spreads = (mean_and_deviation(part)[1] for part in (logged.outputs, logged.controls))
        Q, R = (np.where(each > 0, each, each.max() or 1.0) ** -2 for each in spreads)

        def cost(weight: float) -> Cost:
            return Cost(Q, weight * R[: self.design.sizes[1]], self.design.cost.horizon)

        def build(weight: float) -> Law | None:
            gain = replace(self.design, cost=cost(weight)).rough_gain()
            return None if gain is None else regulator(self.design, gain)

        least = _BOLDEST * self.report.naive_forecast_error**2
        weight = self._boldest(least * np.logspace(0, 5, 11), build)
        return cost(weight), least / weight

    def tuned(self, weight: float) -> tuple[Design, Law | None]:
        """The design and its tracker for that share of R, with the fastest filter that is safe."""
        design, (outputs, inputs, _) = self.design, self.design.sizes
        if (gain := design.scaled_gain(weight)) is None:
            return design, None
        # In units of the step response, the same ladder serves slow and fast plants.
        response = design.dynamics.step_response(outputs, design.dynamics.rank)[..., :inputs]
        ladder = np.logspace(1, -9, 21) / (np.abs(response).max() or 1.0) ** 2
        loads = self._boldest(ladder, partial(tracking, design, gain))
        return replace(design, tracker_weight=weight, load_variance=loads), tracking(
            design, gain, loads
        )

    def judged(self, weights: Iterable[float]) -> tuple[Design, FitReport]:
        """The design with its tracker tuned, and the report with the steady gain and the margins.

        Of the trackers that are `tuned` for `weights`, it is the safe one that best rejects loads.
        """
        front, outputs = self.design.front, self.design.sizes[0]
        gain, error = (
            tuple(map(tuple, (each * front.unit[:, None] / front.control_unit).tolist()))
            for each in self.band(lambda model: model.steady_gain(outputs))
        )
        report = replace(self.report, steady_gain=gain, steady_gain_error=error)
        if (stationary := self.design.scaled_gain()) is None:
            return self.design, report
        tried = [(design, self.worst(law)) for design, law in map(self.tuned, sorted(weights))]
        design, tracked = min(tried, key=lambda each: (max(_strain(each[1]), 1), each[1].recovery))
        held = self.worst(regulator(self.design, stationary))
        radius = held.radius if self.rivals else None
        return design, replace(
            report, refit_radius=radius, controller_margins=held, tracker_margins=tracked
        )
