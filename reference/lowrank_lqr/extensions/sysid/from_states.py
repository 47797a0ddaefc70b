"""A model from whole states: the paper's estimate, with a test of each of its assumptions."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lowrank_lqr.algorithm.estimate import Estimate, fit_transitions
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.arrays import Array, spectral_norm
from lowrank_lqr.extensions.auto.selection import Choice, choose, typical_norm
from lowrank_lqr.extensions.delays import FrontEnd
from lowrank_lqr.extensions.sysid import assumptions
from lowrank_lqr.extensions.sysid.arx import (
    NEAR,
    Dynamics,
    Series,
    nearest_rest,
    standardized,
    surrounds_origin,
)
from lowrank_lqr.extensions.sysid.report import (
    ROUND_OFF,
    Evidence,
    Finding,
    FitReport,
    Identified,
    error_table,
)
from lowrank_lqr.extensions.sysid.selection import (
    FEWEST_ROWS,
    RIDGES,
    Folds,
    affordable,
    select,
    telling_steps,
)
from lowrank_lqr.io.logs import Log

# --------------------------------------------------------------------------------------------------
# Choose the operating point and the units in which the paper's estimate sees a log's states.


_MIXED_UNITS = 10.0
_TIE = 1.1
# Squared numbers of standard errors. Far from the origin, a missed constant would bend the poles.
_CLEAR, _LIKELY = 30.0, 4.0


@dataclass(frozen=True, eq=False)
class Framing:
    """The estimate behind `front`. If `affine`, it has one more input, which is always 1.

    `errors` (d,) has each state's mean squared residual in the log's `standardized` units.
    """

    front: FrontEnd
    affine: bool
    choice: Choice
    estimate: Estimate
    errors: Array

    @property
    def separate(self) -> bool:
        """Whether the states have units of their own."""
        return bool(np.ptp(self.front.unit))

    def beats(self, simpler: "Framing", evidence: float) -> bool:
        """Whether it predicts some state better beyond luck, or all as well at a lower rank."""
        gains = simpler.errors / self.errors
        if self.choice.rank < simpler.choice.rank and gains.min() * _TIE > 1:
            return True
        margin = 1.0 if self.separate == simpler.separate else _TIE
        clear = gains.max() > margin + evidence / self.estimate.samples
        return bool(clear and gains.max() * gains.min() > 1)


def _frame(log: Log, logged: Series, front: FrontEnd, rank: int | None, scales: Array) -> Framing:
    def driven(controls: Array) -> Array:
        return np.column_stack([controls, np.ones(len(controls))]) if logged.affine else controls

    scaled = (front.scale(*episode) for episode in log.episodes)
    choice = choose([(states, driven(controls)) for states, controls in scaled], rank)
    front = replace(
        front,
        unit=front.unit * choice.state_unit,
        control_unit=front.control_unit * choice.control_unit[: len(front.control_unit)],
    )
    series, rows = logged.scaled(front), logged.rows()
    X, U, X_next = series.outputs[rows], driven(series.controls[rows]), series.outputs[rows + 1]
    fitted = fit_transitions(X, U, X_next, choice.rank, choice.ridge)
    X_next -= fitted.model.predict(X, U)
    # Generalised cross-validation: this factor makes residuals stand for held-out errors.
    optimism = max(1 - len(fitted.gram) / len(rows), 1 / len(rows)) ** 2
    errors = np.vecdot(X_next.T, X_next.T) * (front.unit / scales) ** 2 / (len(rows) * optimism)
    return Framing(front, logged.affine, choice, fitted, errors + (10 * ROUND_OFF) ** 2)


def best_framing(log: Log, rank: int | None, *, offset: bool) -> Framing:
    """The paper's own, about 0 and in one unit, unless an offset or separate units beat it."""
    logged = Series.join(log.episodes, affine=True)
    scales = standardized(logged).unit
    # Further than √n deviations away, n samples cannot tell whether the origin is at rest.
    in_reach = surrounds_origin(logged, max(math.sqrt(len(logged.outputs)), NEAR))
    options = [False] * (not offset or in_reach) + [True] * offset
    evidence = _CLEAR if surrounds_origin(logged) or not in_reach else _LIKELY
    candidates = []
    for separate in (False, True)[: 1 + bool(scales.max() > _MIXED_UNITS * scales.min())]:
        for affine in options:
            series = replace(logged, affine=affine)
            front = standardized(series)
            if not separate:
                # A power of two changes no digit.
                common = 2.0 ** math.frexp(front.unit.max())[1]
                front = replace(front, unit=np.full(len(scales), common))
            candidates.append(_frame(log, series, front, rank, scales))
    best = candidates[0]
    for candidate in candidates[1:]:
        if candidate.beats(best, evidence):
            best = candidate
    return best


# --------------------------------------------------------------------------------------------------
# A model from whole states: the paper's estimate, with a test of each of its assumptions.


_DELAYS_TRIED, _WIDEST = (1, 2, 4, 8, 16, 32), 96
_NEGLIGIBLE_ERROR = 0.005


def _findings(log: Log, framing: Framing, inside: Series, dynamics: Dynamics) -> list[Finding]:
    front, estimate, rows = framing.front, framing.estimate, inside.rows()
    parts = [inside.outputs[rows], inside.controls[rows], inside.outputs[rows + 1]]
    residuals = parts[2] - np.hstack(parts[:2]) @ dynamics.core[:, :-1].T - dynamics.drift
    centre: Array | None = None
    if framing.affine:
        state, control = front.scale(np.zeros(1), np.zeros(1))
        means = [part.mean(axis=0) for part in parts]
        centre = np.hstack(means) - np.r_[dynamics.read @ state, control, dynamics.read @ state]
        parts = [part - mean for part, mean in zip(parts, means, strict=True)]
    lengths = [len(controls) for _, controls in log.episodes]
    evidence = Evidence(parts[0], parts[1], parts[2], residuals, lengths, log.labels)
    excitation = assumptions.excitation(evidence, spectral_norm(dynamics.actuation))
    excited, model = bool(excitation.holds), Model(estimate.basis, dynamics.core[:, :-1])
    tests = {
        "noise-mean": partial(assumptions.mean, centre=centre),
        "noise-independence": partial(assumptions.independence),
        "noise-isotropy": partial(assumptions.isotropy, estimate=estimate),
        "outliers": partial(assumptions.outliers),
    }
    return [
        assumptions.low_rank(evidence, estimate, framing.choice),
        excitation,
        assumptions.controllability(evidence, model, excited),
        assumptions.starts(evidence),
        *assumptions.noise_findings(evidence, tests),
        assumptions.timing(evidence, excited),
    ]


def _report(log: Log, framing: Framing, series: Series, dynamics: Dynamics) -> FitReport:
    """The one-step errors, which `choose` gives over the states' size, over their variation."""
    choice, unit, rows = framing.choice, framing.front.unit, series.rows()
    X, X_next = series.outputs[rows], series.outputs[rows + 1]
    variation = typical_norm(X_next - X_next.mean(axis=0)) or typical_norm(X_next - X)
    factor = typical_norm(X_next) / variation
    errors = {candidate.rank: factor * candidate.error for candidate in choice.candidates}
    inside = np.hstack([X @ dynamics.read.T, series.controls[rows], np.ones((len(rows), 1))])
    residuals = X_next - inside @ dynamics.core.T @ dynamics.write.T
    common = f"states in units of {unit[0]:.3g}"
    units = "each state in its own unit" if framing.separate else common
    return FitReport(
        episodes=len(log.episodes),
        transitions=len(rows),
        held_out_error=errors[choice.rank],
        naive_error=min(typical_norm(X_next - X) / variation, 1.0),
        noise_std=typical_norm(residuals * unit) / len(unit) ** 0.5,
        ridge=choice.ridge,
        errors_by_rank=tuple(errors.values()),
        reasons=(
            choice.lines[0],
            f"Relative held-out one-step error by rank: {error_table(errors, choice.rank)}",
            f"Ridge {choice.ridge:.2g}, by the same errors, with {units}",
        ),
        assumptions=(),
    )


def _delays_ratio(inside: Series) -> float:
    """The forecast error with the best number of delays, over that with none."""
    widest = max(_WIDEST, 2 * (inside.outputs.shape[1] + inside.controls.shape[1]))
    selection = select(inside, affordable(inside, widest, _DELAYS_TRIED), RIDGES[::4])
    delayed, plain = (selection.errors[each] for each in (selection.delays, 1))
    return (delayed + _NEGLIGIBLE_ERROR) / (plain + _NEGLIGIBLE_ERROR)


def _rest(dynamics: Dynamics, inside: Series, *, at_origin: bool) -> Array | None:
    """The equilibrium (z, u) nearest to the front end's origin, or else to the data's mean."""
    near = np.hstack([inside.outputs, inside.controls]).mean(axis=0) * (not at_origin)
    drift = dynamics.core @ np.append(near, 1.0) - near[: dynamics.rank]
    rest = nearest_rest(dynamics.transition, dynamics.actuation, drift)
    return None if rest is None else near + rest


def fit_states(log: Log, rank: int | None, *, offset: bool) -> Identified:
    """None asks for the rank to be chosen."""
    framing = best_framing(log, rank, offset=offset)
    front, basis, core = framing.front, framing.estimate.basis, framing.estimate.model.core
    core = core if framing.affine else np.pad(core, [(0, 0), (0, 1)])
    dynamics, rank = Dynamics(core, basis.T, basis), len(core)
    series = Series.join(log.episodes, affine=framing.affine).scaled(front)
    inside = replace(series, outputs=series.outputs @ basis)
    rest = _rest(dynamics, inside, at_origin=not offset or surrounds_origin(series))
    report = replace(
        _report(log, framing, series, dynamics),
        assumptions=tuple(_findings(log, framing, inside, dynamics)),
        has_equilibrium=rest is not None,
    )
    refits = []
    if report.transitions >= FEWEST_ROWS and np.ptp(inside.outputs, axis=0).any():
        folds, ridge = Folds(inside, 1, telling_steps(inside, 1)), report.ridge / report.transitions
        refits = [regression.solve(ridge) for regression in folds.regressions(1)]
        report = replace(folds.judged(report, refits, 1), delays_ratio=_delays_ratio(inside))
    if rest is not None:
        front = front.moved(basis @ rest[:rank], rest[rank:])
        dynamics = replace(dynamics, core=np.pad(core[:, :-1], [(0, 0), (0, 1)]))
    return Identified(front, dynamics, report, refits, np.eye(rank))
