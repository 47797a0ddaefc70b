"""A model from whole states: the paper's estimate, with a test of each of its assumptions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.estimate import Estimate, fit_transitions
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.arrays import Array, spectral_norm
from lowrank_lqr.extensions.auto.selection import Choice, choose, error_table, typical_norm
from lowrank_lqr.extensions.delays import FrontEnd
from lowrank_lqr.extensions.sysid import assumptions
from lowrank_lqr.extensions.sysid.assumptions import FitResiduals
from lowrank_lqr.extensions.sysid.design import Design
from lowrank_lqr.extensions.sysid.dynamics import (
    Dynamics,
    Signals,
    nearest_rest,
    standardized,
    surrounds_origin,
)
from lowrank_lqr.extensions.sysid.loop import Trial
from lowrank_lqr.extensions.sysid.report import (
    ROUND_OFF,
    Finding,
    FitReport,
)
from lowrank_lqr.extensions.sysid.selection import (
    FEWEST_ROWS,
    RIDGES,
    Folds,
    Structure,
    affordable,
    rivals,
    select,
    telling_steps,
)
from lowrank_lqr.io.logs import Log

# --------------------------------------------------------------------------------------------------
# Choose the operating point and the units in which the paper's estimate sees a log's states.


_MIXED_UNITS = 10.0  # between two deviations, from which one unit for all may hide a state
_TIE = 1.1  # between two squared errors that count as equal
_CLEAR = 30.0  # squared standard errors by which a departure from the paper's model must win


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

    def beats(self, simpler: "Framing") -> bool:
        """Whether it predicts some state better beyond luck, or all as well at a lower rank."""
        gains = simpler.errors / self.errors
        if self.choice.rank < simpler.choice.rank and gains.min() * _TIE > 1:
            return True
        margin = 1.0 if self.separate == simpler.separate else _TIE
        clear = gains.max() > margin + _CLEAR / self.estimate.samples
        return bool(clear and gains.max() * gains.min() > 1)


def _frame(logged: Signals, front: FrontEnd, rank: int | None, scales: Array) -> Framing:
    def driven(controls: Array) -> Array:
        return np.column_stack([controls, np.ones(len(controls))]) if logged.affine else controls

    parts = front.scale(logged.outputs, logged.controls)
    episodes = zip(
        *(np.vsplit(part, np.flatnonzero(logged.before == 0)[1:]) for part in parts), strict=True
    )
    choice = choose([(states, driven(controls[:-1])) for states, controls in episodes], rank)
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


def _framings(logged: Signals, rank: int | None, *, offset: bool) -> Iterator[Framing]:
    """First the paper's own, about 0 and in one unit; then with an offset or separate units."""
    scales = standardized(logged).unit
    for separate in (False, True)[: 1 + bool(scales.max() > _MIXED_UNITS * scales.min())]:
        for affine in (False, True)[: 1 + offset]:
            series = replace(logged, affine=affine)
            front = standardized(series)
            if not separate:
                # A power of two changes no digit.
                common = 2.0 ** math.frexp(front.unit.max())[1]
                front = replace(front, unit=np.full(len(scales), common))
            yield _frame(series, front, rank, scales)


# --------------------------------------------------------------------------------------------------
# Test that estimate, and find where it rests.


_DELAYS_TRIED = (1, 2, 4, 8, 16, 32)  # only to tell whether any would help
_WIDEST = 96  # numbers in such a stack, to keep that quick
_NEGLIGIBLE_ERROR = 0.005  # of the states' variation, which no one needs delays to cut


def _findings(
    log: Log, framing: Framing, inside: Signals, dynamics: Dynamics, whole: FitResiduals
) -> list[Finding]:
    """They are tested inside the subspace, and about the mean if the model has a constant."""
    front, estimate, centre = framing.front, framing.estimate, None
    parts = [whole.states, whole.controls, whole.successors @ estimate.basis]
    if framing.affine:
        state, control = front.scale(np.zeros(1), np.zeros(1))
        means = [part.mean(axis=0) for part in parts]
        centre = np.hstack(means) - np.r_[dynamics.read @ state, control, dynamics.read @ state]
        parts = [part - mean for part, mean in zip(parts, means, strict=True)]
    inputs = len(log.control_names)
    evidence = FitResiduals(
        parts[0], parts[1], parts[2], whole.residuals @ estimate.basis, whole.rows
    )
    excitation = assumptions.excitation(
        evidence, spectral_norm(dynamics.actuation[:, :inputs]), inputs
    )
    commanded = np.pad(dynamics.core[:, : dynamics.rank + inputs], [(0, 0), (0, inside.measured)])
    excited, model = bool(excitation.holds), Model(estimate.basis, commanded)
    tests = {
        "noise-mean": partial(assumptions.mean, centre=centre),
        "noise-independence": partial(assumptions.independence),
        "noise-isotropy": partial(assumptions.isotropy, estimate=estimate),
        "outliers": partial(assumptions.outliers, log=log, series=inside),
    }
    return [
        assumptions.low_rank(evidence, estimate, framing.choice),
        excitation,
        assumptions.controllability(evidence, model, excited),
        assumptions.starts(evidence),
        *assumptions.noise_findings(evidence, tests),
        assumptions.timing(evidence, excited),
    ]


def _report(log: Log, framing: Framing, series: Signals, whole: FitResiduals) -> FitReport:
    """The one-step errors, which `choose` gives over the states' size, over their variation."""
    choice, unit, rows = framing.choice, framing.front.unit, whole.rows
    X, X_next = series.outputs[rows], series.outputs[rows + 1]
    variation = typical_norm(X_next - X_next.mean(axis=0)) or typical_norm(X_next - X)
    factor = typical_norm(X_next) / variation
    errors = {rank: factor * error for rank, error in choice.errors.items()}
    common = f"states in units of {unit[0]:.3g}"
    units = "each state in its own unit" if framing.separate else common
    return FitReport(
        episodes=len(log.episodes),
        transitions=len(rows),
        held_out_error=errors[choice.rank],
        naive_error=min(typical_norm(X_next - X) / variation, 1.0),
        noise_std=typical_norm(whole.residuals * unit) / len(unit) ** 0.5,
        ridge=choice.ridge,
        errors_by_rank=tuple(errors.values()),
        reasons=(
            f"Rank {choice.rank}: {choice.reason}",
            f"Relative held-out one-step error by rank: {error_table(errors, choice.rank)}",
            f"Ridge {choice.ridge:.2g}, by the same errors, with {units}",
        ),
        assumptions=(),
    )


def _delays_ratio(inside: Signals) -> float:
    """The forecast error with the best number of delays, over that with none."""
    widest = max(_WIDEST, 2 * (inside.outputs.shape[1] + inside.controls.shape[1]))
    best, _, errors = select(inside, affordable(inside, widest, _DELAYS_TRIED), RIDGES[::4])
    return (errors[best.delays] + _NEGLIGIBLE_ERROR) / (errors[1] + _NEGLIGIBLE_ERROR)


def fit_states(log: Log, cost: Cost, rank: int | None, *, offset: bool) -> Trial:
    """None asks for the rank to be chosen."""
    papers, *others = _framings(Signals.of(log), rank, offset=offset)
    framing = reduce(lambda best, other: other if other.beats(best) else best, others, papers)
    front, basis, core = framing.front, framing.estimate.basis, framing.estimate.model.core
    core = core if framing.affine else np.pad(core, [(0, 0), (0, 1)])
    dynamics, rank = Dynamics(core, basis.T, basis), len(core)
    series = Signals.of(log, affine=framing.affine).scaled(front)
    inside = replace(series, outputs=series.outputs @ basis)
    # The equilibrium is that nearest to the front end's origin, or else to the data's mean.
    mean = np.hstack([inside.outputs, inside.controls]).mean(axis=0)
    rest = nearest_rest(core, mean * (offset and not surrounds_origin(series)))
    whole = FitResiduals.of(series, dynamics, Structure(1, 0.0))
    report = replace(
        _report(log, framing, series, whole),
        assumptions=tuple(_findings(log, framing, inside, dynamics, whole)),
        has_equilibrium=rest is not None,
    )
    found = []
    if report.transitions >= FEWEST_ROWS and np.ptp(inside.outputs, axis=0).any():
        own, steps = Structure(1, report.ridge / report.transitions), telling_steps(inside, 1)
        folds = Folds(inside, 1, steps)
        refits = [fit.solve(own.ridge) for fit in folds.fits(own)]
        report = replace(folds.judged(report, refits, own), delays_ratio=_delays_ratio(inside))
        found = rivals(inside, own, steps, rank, _WIDEST, basis)
    if rest is not None:
        front = front.moved(basis @ rest[:rank], rest[rank:])
        dynamics = replace(dynamics, core=np.pad(core[:, :-1], [(0, 0), (0, 1)]))
    # In separate units A needs a basis of twice its rank. Where the paper's estimate has that rank
    # too, the paper's form is kept, unless reading the state so would drown it in noise.
    relative = front.unit / front.unit.max()
    noise = spectral_norm(np.linalg.pinv(basis * relative[:, None]) * relative)
    fits = (
        papers.choice.rank == rank < len(basis)
        and noise * report.held_out_error < report.naive_error
    )
    errors = np.sqrt(framing.errors) * standardized(Signals.of(log)).unit / front.unit
    shares = errors / np.sqrt(np.mean(errors**2))
    design = Design(
        front, dynamics, cost, measured=series.measured, narrow=framing.separate and fits
    )
    return Trial(design, report, found, shares)
