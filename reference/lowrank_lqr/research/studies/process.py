"""Loops that are closed from one log of a simulated process plant, beside a SIMC-tuned PI.

The PI controller is given the true plant: Skogestad, "Simple analytic rules for model reduction and
PID controller tuning" (2003), with the half rule and a closed-loop time equal to the dead time. The
column is that of Wood and Berry (1973), with its times stretched.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np
from scipy.linalg import block_diag, expm

from lowrank_lqr.app.sweep.cell import Cell
from lowrank_lqr.arrays import Array
from lowrank_lqr.extensions.sysid import fit_model
from lowrank_lqr.research.studies.lab import Conclusion, Lab

KINDS = (
    *("dead time", "oversampled", "integrating", "inverse response"),
    *("resonant", "coarse sensor", "PI with drift", "column"),
)
_BAND = 0.05  # of the step, within which the outputs must stay
_PATIENCE = 12  # times the sum of the lags and the dead time, by which they must be there
_NOISE = 0.01  # of the sensor, over a step


@dataclass(frozen=True)
class Response:
    """gain · (1 - zero · s) · exp(-dead · s) / Π(lag · s + 1), and over s if it `integrates`."""

    gain: float
    lags: Sequence[complex]
    dead: int
    zero: float = 0.0
    integrates: bool = False

    def sampled(self) -> tuple[Array, Array, Array]:
        """A, B and C without the dead time, for a control that is held through each row."""
        poles = np.poly([*(-1 / np.array(self.lags)), *[0] * self.integrates]).real
        flow = np.eye(len(poles), k=1)  # of the lags' output, its derivatives and the control
        flow[-2, :-1] = -poles[:0:-1]
        held, seen = expm(flow)[:-1], np.r_[1, -self.zero, np.zeros(len(poles))][: len(poles) - 1]
        return held[:, :-1], held[:, -1:], self.gain / np.prod(self.lags).real * seen

    def simc(self) -> tuple[float, float]:
        """The proportional and the integral gain. Half a row is the hold's own delay."""
        lags = [np.inf] * self.integrates + sorted(map(abs, self.lags), reverse=True) + [0]
        lag, delay = (
            lags[0] + lags[1] / 2,
            self.dead + 0.5 + self.zero + sum(lags[1:]) - lags[1] / 2,
        )
        gain = (1 if self.integrates else lag) / (2 * delay * self.gain)
        return gain, gain / min(lag, 8 * delay)


def draw(kind: str, rng: np.random.Generator) -> list[list[Response]]:
    """A plant of that kind, as the response of each output (rows) to each control."""
    gain, lag, share = 10 ** rng.uniform(-1, 1), rng.uniform(10, 60), rng.uniform(0.1, 0.5)
    dead, turn = int(rng.integers(10)), np.exp(1j * np.arccos(share))
    if kind == "column":
        table = [[(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]]
        return [
            [Response(k, [t * lag / 20], round(d * lag / 20)) for k, t, d in row] for row in table
        ]
    plants = {
        "dead time": Response(gain, [2 * lag], int(rng.integers(20, 201))),
        "oversampled": Response(gain, [20 * lag, 20 * lag * share], dead),
        "integrating": Response(gain / 100, [lag / 2], dead, integrates=True),
        "inverse response": Response(gain, [lag, lag * share], dead, zero=lag * share),
        "resonant": Response(gain, [lag / 4 * turn, lag / 4 / turn], dead),
    }
    return [[plants.get(kind, Response(gain, [lag, lag * share], dead))]]


def play(
    plant: list[list[Response]], policy: Callable[[int, Array], Array], loads: Array, noise: Array
) -> tuple[Array, Array]:
    """The outputs, and the controls that `policy` gives for the row and its noisy outputs."""
    parts, size = [each for row in plant for each in row], len(plant)
    A, B, C = (block_diag(*each) for each in zip(*map(Response.sampled, parts), strict=True))
    C, dead = np.kron(np.eye(size), np.ones(size)) @ C, np.array([each.dead for each in parts])
    state, (outputs, controls) = np.zeros(len(A)), np.zeros((2, *loads.shape))
    source = np.arange(len(parts)) % size
    for row in range(len(loads)):
        outputs[row] = C @ state
        controls[row] = policy(row, outputs[row] + noise[row])
        sent = row - dead, source
        state = A @ state + B @ ((controls[sent] + loads[sent]) * (row >= dead))
    return outputs, controls


def pi(plant: list[list[Response]], detuning: float = 1.0) -> Callable[[Array, Array], Array]:
    """A fresh SIMC controller for each output, on the control of the same number."""
    gains, total = (
        np.array([row[at].simc() for at, row in enumerate(plant)]).T,
        np.zeros(len(plant)),
    )

    def control(measurement: Array, setpoint: Array) -> Array:
        total[:] += setpoint - measurement
        return np.asarray((gains[0] * (setpoint - measurement) + gains[1] * total) / detuning)

    return control


def process_trial(kind: str, seed: int) -> Mapping[str, object]:
    """Log a plant, fit it, and try both controllers on a set-point step and then on a load."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    plant = draw(kind, rng)
    size, first = len(plant), plant[0][0]
    time = round(max(sum(map(abs, each.lags)) + each.dead for row in plant for each in row))
    step = abs(first.gain) * (time if first.integrates else 1)  # what a unit of control does
    rows, quantum = max(3000, 12 * time), step * (0.04 if kind == "coarse sensor" else 1e-9)

    def sensed(values: Array) -> Array:
        return np.asarray(50 + quantum * np.round(values / quantum))

    levels = np.repeat(rng.uniform(-1, 1, (rows, size)), time, axis=0)[:rows]
    noise, closed, old = (
        step * _NOISE * rng.normal(size=(rows, size)),
        kind == "PI with drift",
        pi(plant, 2),
    )
    drift = closed * rng.normal(0, 0.01, (rows, size)).cumsum(axis=0)
    y, u = play(
        plant,
        lambda row, y: old(y, step * levels[row // 2]) if closed else levels[row],
        drift,
        noise,
    )
    fitted = fit_model([(sensed(y + noise), 30 + u[:-1])], cost="auto", delays="auto")

    wait = _PATIENCE * time
    # Each event has a quarter as long again, in which the outputs must stay within the band.
    late = np.arange(wait * 5 // 2) % (wait * 5 // 4) >= wait
    loads = np.outer(np.arange(len(late)) >= wait * 5 // 4, np.eye(size)[0] / 2)
    target, fresh = step * np.eye(size)[0], step * _NOISE * rng.normal(size=(len(late), size))

    def errors(control: Callable[[Array, Array], Array], rest: float) -> Array:
        y = play(plant, lambda _, y: control(sensed(y), 50 + target) - rest, loads, fresh)[0]
        return np.asarray(np.abs(y - target) / step)

    usable, baseline = fitted.verdict == "usable", errors(pi(plant), 0)
    ours = errors(fitted.tracker(), 30) if usable else np.full_like(baseline, np.inf)
    return {
        "usable": int(usable),
        "settles": int(ours[late].max() <= _BAND),
        "pi_settles": int(baseline[late].max() <= _BAND),
        "error_ratio": ours.sum() / baseline.sum(),
        "warnings": fitted.warnings,
    }


def conduct(lab: Lab) -> Conclusion:
    seeds, kinds = lab.choose(quick=(1, KINDS[3:5]), full=(10, KINDS))
    trials = lab.compute_groups(
        {
            kind: [Cell(process_trial, {"kind": kind, "seed": seed}) for seed in range(seeds)]
            for kind in kinds
        }
    )
    trials["all"] = [trial for group in trials.values() for trial in group]
    data = {
        kind: {
            "plants": len(group),
            **{
                key: sum(each.number(key) for each in group)
                for key in ("usable", "settles", "pi_settles")
            },
            "median_error_ratio": median(each.number("error_ratio") for each in group),
        }
        for kind, group in trials.items()
    }
    line = (
        "{}: {usable:.0f} of {plants} usable, {settles:.0f} settle (PI: {pi_settles:.0f}); "
        "integrated error over the PI's {median_error_ratio:.2f} in the median"
    )
    return Conclusion(data, [line.format(kind, **figures) for kind, figures in data.items()])
