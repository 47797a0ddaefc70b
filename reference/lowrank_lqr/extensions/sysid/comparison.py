"""The fit beside the methods that a user would try first, on the end of a log that none saw."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from importlib.util import find_spec

import numpy as np
from scipy.linalg import solve_discrete_are

from lowrank_lqr.arrays import Array, symmetrize
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.arx import companion, forecast
from lowrank_lqr.extensions.delays import Rows
from lowrank_lqr.extensions.sysid.dynamics import Signals, standardized
from lowrank_lqr.extensions.sysid.fitted import FittedModel
from lowrank_lqr.extensions.sysid.selection import STEPS, USUAL_DELAYS
from lowrank_lqr.io.logs import Log

_SHARE = 0.7  # of the log that each method is fitted to
_MOST_STARTS = 500  # of forecasts; more would only overlap
_BLOCK_ROWS = (10, 20)  # N4SID gets the best of these,
_ORDERS = (2, 3, 4, 6, 8, 12)  # and of these
_N4SID_SAMPLES = 2500  # its memory grows as their square


@dataclass(frozen=True)
class Score:
    """A method's error over the outputs' deviation: over all 20 steps, and at the last."""

    method: str
    error: float
    last_error: float


def _beginning(log: Log, rows: int) -> Log:
    episodes = []
    for outputs, controls in log.episodes:
        if rows > 1:
            episodes.append((outputs[:rows], controls[: rows - 1]))
        rows -= len(outputs)
    measured = [w[: len(u)] for w, (_, u) in zip(log.disturbances, episodes, strict=False)]
    return replace(
        log, episodes=episodes, labels=log.labels[: len(episodes)], disturbances=measured
    )


def _least_squares(series: Signals, cut: int, starts: Rows) -> Array:
    rows = series.rows(USUAL_DELAYS)
    known, changes = series.transitions(rows[rows < cut - 1], USUAL_DELAYS)
    core = companion(np.linalg.lstsq(known, changes)[0], USUAL_DELAYS)
    seen, controls = (
        np.eye(changes.shape[1], len(core)),
        series.controls[starts[:, None] + np.arange(STEPS)],
    )
    return forecast(core, seen, series.states(starts, USUAL_DELAYS), controls)


def _kalman(series: Signals, starts: Rows, system: list[Array], noise: Array) -> Array:
    """Forecasts of y' = C x + D u and x' = A x + B u, from the steady Kalman filter's state."""
    (A, B, C, D), size = system, len(system[2])
    R, S, Q = noise[:size, :size], noise[size:, :size], noise[size:, size:]
    P = solve_discrete_are(A.T, C.T, symmetrize(Q), symmetrize(R), s=S)
    gain = np.linalg.solve(C @ P @ C.T + R, (A @ P @ C.T + S).T)
    states, guesses = np.zeros((len(starts), len(A))), []
    for step in range(-min(int(series.before[starts].max()), 500), STEPS):
        rows = np.maximum(starts + step, 0)
        guesses.append(states @ C.T + series.controls[rows] @ D.T)
        states = states @ A.T + series.controls[rows] @ B.T
        if step < 0:
            states += (series.outputs[rows + 1] - guesses.pop()) @ gain
            states[series.before[starts] < -step] = 0
    return np.stack(guesses, axis=1)


def _n4sid(series: Signals, cut: int, starts: Rows) -> Iterator[Array]:
    """nfoursid takes one run, and needs the square of its length in memory."""
    from nfoursid.nfoursid import NFourSID
    from pandas import DataFrame

    end = int(np.argmax(series.before[:cut]))
    rows = np.arange(end - min(int(series.before[end]), _N4SID_SAMPLES), end)
    table, size = (
        np.hstack([series.outputs[rows + 1], series.controls[rows]]),
        len(series.outputs.T),
    )
    columns = list(range(table.shape[1]))
    for block_rows in (each for each in _BLOCK_ROWS if 2 * each * (len(columns) + 1) <= len(rows)):
        method = NFourSID(DataFrame(table), columns[:size], columns[size:], block_rows)
        method.subspace_identification()
        for order in (each for each in _ORDERS if each <= block_rows * size):
            try:
                model, noise = method.system_identification(order)
                yield _kalman(series, starts, [model.a, model.b, model.c, model.d], noise)
            except ValueError:  # An order without a model or a filter has an infinite error.
                yield np.array(np.inf)


def compare(log: Log, fit: Callable[[Log], FittedModel]) -> list[Score]:
    """Fit each method to the first 70% of the log, and score 20-step forecasts on the rest.

    N4SID runs if nfoursid is installed, and is given the order that turns out best.
    """
    logged = Signals.of(log)
    cut = int(_SHARE * len(logged.outputs))
    starts = np.flatnonzero((logged.before >= USUAL_DELAYS - 1) & (logged.after >= STEPS))
    if not len(starts := starts[starts >= cut]) or not np.any(logged.rows(USUAL_DELAYS) < cut - 1):
        raise InputError(
            f"the comparison needs {USUAL_DELAYS + STEPS} unbroken rows that end in the last "
            "30% of the log; log longer episodes, or leave out --compare"
        )
    starts = starts[:: len(starts) // _MOST_STARTS + 1]
    front, fitted = standardized(logged), fit(_beginning(log, cut))
    series = logged.scaled(front)
    truth = series.outputs[starts[:, None] + np.arange(1, STEPS + 1)]

    def score(method: str, guesses: Array) -> Score:
        squared = np.nan_to_num((guesses - truth) ** 2, nan=np.inf).mean(axis=(0, 2))
        return Score(method, float(np.sqrt(squared.mean())), float(np.sqrt(squared[-1])))

    controls, measured = np.hsplit(logged.controls, [len(log.control_names)])
    pasts = np.minimum(logged.before[starts], (fitted.delays + 1) * fitted.stride)
    ours = [
        fitted.forecast(
            logged.outputs[row - past : row + 1],
            controls[row - past : row],
            controls[row : row + STEPS],
            measured[row - past : row + STEPS],
        )
        for row, past in zip(starts, pasts, strict=True)
    ]
    with np.errstate(over="ignore", invalid="ignore"):
        scores = [
            score("this fit", (np.array(ours) - front.offset) / front.unit),
            score("no change", series.outputs[starts, None]),
            score("least squares with 8 delays", _least_squares(series, cut, starts)),
        ]
        tried = _n4sid(series, cut, starts) if find_spec("nfoursid") else ()
        orders = [score("N4SID at its best order", guesses) for guesses in tried]
    return scores + sorted(orders, key=lambda each: each.error)[:1]
