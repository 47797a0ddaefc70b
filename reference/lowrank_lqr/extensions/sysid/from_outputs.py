"""An ARX model from outputs alone: a stack of delays, of which few directions matter."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.linalg import norm
from scipy.linalg import block_diag

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.subspace import RESOLUTION, principal_subspace
from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError, TooLargeError
from lowrank_lqr.extensions.auto.selection import error_table, typical_norm
from lowrank_lqr.extensions.sysid import assumptions
from lowrank_lqr.extensions.sysid.design import Design
from lowrank_lqr.extensions.sysid.dynamics import (
    Arx,
    Dynamics,
    Signals,
    nearest_rest,
    standardized,
    surrounds_origin,
)
from lowrank_lqr.extensions.sysid.loop import Trial
from lowrank_lqr.extensions.sysid.report import (
    LEAST_EXCITATION,
    ROUND_OFF,
    Finding,
    FitReport,
    overall,
)
from lowrank_lqr.extensions.sysid.selection import (
    FEWEST_ROWS,
    RANK_TIE,
    STEPS,
    Folds,
    Structure,
    affordable,
    before_growth,
    choose_stride,
    first_good,
    rivals,
    select,
    telling_steps,
    usual_delays,
    worth_trying,
)
from lowrank_lqr.io.logs import Log

_MOST_OUTPUTS = 32  # that are stacked; more are thinned out to their principal components
_MOST_RANKS = 64  # that are scored one by one
_WIDEST_AUTO = 320  # numbers in a stack that is tried unasked, to keep a fit within seconds
_WIDEST = 1500  # and in one that is asked for, to keep it within minutes
_AT_REST = 1.0  # standard errors of motion at the origin, within which a constant only adds noise
_NEARLY_AT_REST = 4.0  # and within which the log was still meant to be about the origin
_FEEDBACK_DELAYS = 4  # enough for a PID controller with a filter
_LARGEST_GAP = 0.5  # between two step responses, over their norm, that still agree in kind
_LARGEST_MISS = 0.25  # at one step, over the peak: the norm hides a wrong start behind a right end
_SLIGHT_RIDGE = LEAST_EXCITATION**2  # silences only what the log lacks, as above a chirp's band
_FEWEST_MEANS = 100  # of an episode's rows, below which a longer step leaves too little to fit


def _excitation(series: Signals, dynamics: Dynamics, ample: Structure, steps: int) -> Finding:
    """Whether the log shows what the controls do, and not what a controller did to them.

    `dynamics` is held against least squares with `ample` delays, and a ridge too slight to bias it.
    """
    ratio = Arx.of(series, min(ample.delays, _FEEDBACK_DELAYS)).excitation()
    detail = (
        f"the part of the controls that earlier samples do not explain is {ratio:.2g} times their "
        "standard deviation, in the least excited direction"
    )
    if ratio < LEAST_EXCITATION:
        detail += ", so A and B cannot be told apart"
        return Finding("excitation", False, ratio, detail, assumptions.DITHER)
    outputs, folds = series.outputs.shape[1], Folds(series, ample.delays, steps)
    # A dead time, or a slow rise, may last as long as the delays.
    span = before_growth(dynamics, folds.steps + ample.delays)
    with np.errstate(over="ignore", invalid="ignore"):
        own, *others = (
            each.step_response(outputs, span)[..., : len(series.controls.T) - series.measured]
            for each in (dynamics, *(fit.solve(ample.ridge) for fit in folds.fits(ample)))
        )
        gap, miss = (
            np.median([norm(np.ravel(other - own), order) for other in others])
            / (norm(own.ravel(), order) + ROUND_OFF)
            for order in (2, np.inf)
        )
    if gap < _LARGEST_GAP and miss < _LARGEST_MISS:
        detail += f", and least squares confirms the step response to {gap:.0%}"
        return Finding("excitation", True, ratio, detail)
    detail = "the log leaves the controls' effect open, as least squares on four fifths of it " + (
        f"gives a step response that differs by up to {miss:.0%} of the peak"
        if gap < _LARGEST_GAP
        else "gives another step response"
    )
    remedy = f"log for longer, or {assumptions.DITHER}"
    return Finding("excitation", bool(gap < _LARGEST_GAP), ratio, detail, remedy)


def _principal_outputs(outputs: Array, rank: int | None) -> Array:
    """Columns (p, q) that leave out constant and repeated channels, and thin out very many."""
    most = min(*outputs.shape, max(_MOST_OUTPUTS, rank or 0))
    subspace = principal_subspace(outputs, most)
    return subspace.basis[:, subspace.spectrum[:most] > RESOLUTION * subspace.spectrum[0]]


def _delays_to_try(series: Signals, delays: int | None, rank: int | None) -> list[int]:
    outputs, inputs = series.outputs.shape[1], series.controls.shape[1]
    if (rows := len(series.rows(delays or 1))) < FEWEST_ROWS:
        raise InputError(
            f"a fit to outputs needs {FEWEST_ROWS} transitions with all their delays, and the log "
            f"has {rows}; lower the delays, or log longer episodes"
        )
    if (width := (delays or 1) * (outputs + inputs)) > _WIDEST:
        raise TooLargeError(
            f"the stack would hold {width} numbers, above {_WIDEST}; lower the delays"
        )
    tried = [delays] if delays else worth_trying(series, _WIDEST_AUTO)
    if rank and rank > (most := tried[-1] * outputs):
        raise InputError(
            f"rank {rank} is above the {most} that {tried[-1]} delays of these outputs can show; "
            "lower the rank or raise the delays"
        )
    return [each for each in tried if each * outputs >= (rank or 1)]


def _operating_point(series: Signals, structure: Structure, origin: Array | None) -> Array | None:
    """`origin` = (y, u) if it rests, or else the equilibrium nearest to it or to the mean."""
    fit, (delays, ridge, drifts) = Arx.of(series, structure.delays), structure
    sizes = outputs, _ = series.outputs.shape[1], series.controls.shape[1]
    if drifts:
        return np.zeros(sum(sizes))  # it rests anywhere
    # (y, u) held for ever, as (stack, u).
    held = block_diag(*(np.tile(np.eye(size), (delays, 1)) for size in sizes))
    unrest = np.inf if origin is None else fit.unrest(ridge, held @ origin)
    if unrest <= _AT_REST:
        return origin
    near = origin if origin is not None and unrest <= _NEARLY_AT_REST else np.zeros(sum(sizes))
    newest = fit.solve(ridge).core[:outputs]
    return nearest_rest(np.hstack([newest[:, :-1] @ held, newest[:, -1:]]), near)


def fit_outputs(
    log: Log, cost: Cost, rank: int | None, delays: int | None, *, offset: bool
) -> Trial:
    """None asks for the rank, or for the delays and the model's step, to be chosen."""
    logged = Signals.of(log, affine=offset)
    front = standardized(logged)
    channels = _principal_outputs(logged.scaled(front).outputs, rank)

    def view(stride: int) -> Signals:
        scaled = Signals.of(log, affine=offset, stride=stride).scaled(front)
        return replace(scaled, outputs=scaled.outputs @ channels)

    series, stride, ratio = view(1), 1, None
    usual = usual_delays(_delays_to_try(series, delays, rank))
    strides = [2**power for power in range(int(series.after.max() // _FEWEST_MEANS).bit_length())]
    # An unstable plant sets its own time scale.
    if len(strides) > 1 and telling_steps(series, usual) == STEPS:
        stride, ratio = choose_stride(
            {each: view(each) for each in strides}, _WIDEST_AUTO, delays or 1
        )
    stride, ratio = (1, ratio) if delays else (stride, None)
    series = view(stride)
    structure, steps, by_delays = select(series, _delays_to_try(series, delays, rank), drift=offset)

    zero = front.scale(np.zeros(len(channels)), np.zeros(len(front.control_unit)))
    origin = np.append(zero[0] @ channels, zero[1]) if surrounds_origin(logged) else None
    rest = _operating_point(series, structure, origin) if offset else np.zeros(0)
    if offset and rest is not None:
        front = front.moved(channels @ rest[: channels.shape[1]], rest[channels.shape[1] :])
    front = replace(
        front,
        offset=np.where(np.abs(front.offset) > ROUND_OFF**2 * front.unit, front.offset, 0.0),
        control_offset=front.control_offset
        * (np.abs(front.control_offset) > ROUND_OFF**2 * front.control_unit),
        delays=structure.delays,
    )
    # Without a constant term, the model of every rank rests at the operating point.
    series = replace(view(stride), affine=rest is None)

    folds = Folds(series, structure.delays, steps)
    ordered = [structure.ordered(fit) for fit in folds.fits(structure)]
    full = structure.delays * channels.shape[1]
    ranks = sorted({*range(1, min(full, _MOST_RANKS) + 1), rank or full, full})
    squared = {
        each: folds.errors([model.leading(each) for model in ordered], structure) for each in ranks
    }
    best = first_good({each: folds.score(squared[each]) for each in ranks}, full, RANK_TIE)
    rank = rank or best
    dynamics = structure.ordered(Arx.of(structure.signals(series), front.delays)).leading(rank)

    evidence = assumptions.FitResiduals.of(series, dynamics, structure)
    ample = max(front.delays, usual_delays(affordable(series, _WIDEST_AUTO)))
    excited = _excitation(
        series, dynamics, Structure(ample, _SLIGHT_RIDGE, structure.drifts), steps
    )
    tests = {
        "noise-independence": partial(assumptions.independence),
        "outliers": partial(assumptions.outliers, log=log, series=series, stride=stride),
    }
    # Means of rows do respond within their step, so only single rows are tested for it.
    timing = [assumptions.timing(evidence, excited=True, stacked=True)] if stride == 1 else []
    by_step = {each: folds.by_step(squared[each]) for each in ranks}
    by_rank = {each: overall(errors) for each, errors in by_step.items()}
    reason = (
        "the lowest that forecasts as well" if rank == best else f"as given; {best} is favoured"
    )
    report = FitReport(
        episodes=len(log.episodes),
        transitions=len(logged.rows()),
        held_out_error=by_step[rank][0],
        naive_error=min(errors[0] for errors in folds.naive()),
        noise_std=typical_norm(evidence.residuals @ channels.T * front.unit) / len(channels) ** 0.5,
        ridge=structure.ridge * len(evidence.rows),
        errors_by_rank=tuple(by_step[each][0] for each in ranks[:_MOST_RANKS]),
        reasons=(
            f"ARX model of {'differences, as the load drifts' if structure.drifts else 'levels'}"
            + f"; a step is the mean of {stride} rows" * (stride > 1),
            f"Delays {front.delays}; least error by delays: "
            + error_table(by_delays, front.delays),
            f"Rank {rank}, {reason}; forecast error by rank: {error_table(by_rank, rank)}",
        ),
        assumptions=(excited, *assumptions.noise_findings(evidence, tests), *timing),
        delays_ratio=ratio,
        has_equilibrium=rest is not None,
    )
    report = folds.judged(report, [model.leading(rank) for model in ordered], structure)
    lift = block_diag(
        *[channels] * front.delays, np.eye((front.delays - 1) * len(front.control_unit))
    )
    lifted = Dynamics(dynamics.core, dynamics.read @ lift.T, lift @ dynamics.write)
    found = rivals(
        replace(series, affine=offset), structure, steps, max(rank, best), _WIDEST_AUTO, channels
    )
    return Trial(
        Design(front, lifted, cost, stride, series.measured, structure.drifts), report, found
    )
