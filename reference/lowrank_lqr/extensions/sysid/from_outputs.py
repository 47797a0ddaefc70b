"""A model from outputs alone: the state is a stack of delays, of which few directions matter."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from lowrank_lqr.algorithm.subspace import RESOLUTION, principal_subspace
from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError, TooLargeError
from lowrank_lqr.extensions.auto.selection import typical_norm
from lowrank_lqr.extensions.delays import FrontEnd
from lowrank_lqr.extensions.sysid import assumptions
from lowrank_lqr.extensions.sysid.arx import (
    Dynamics,
    Series,
    nearest_rest,
    regress,
    standardized,
    surrounds_origin,
)
from lowrank_lqr.extensions.sysid.report import (
    LEAST_EXCITATION,
    ROUND_OFF,
    Evidence,
    Finding,
    FitReport,
    Identified,
    error_table,
    overall,
)
from lowrank_lqr.extensions.sysid.selection import (
    FEWEST_ROWS,
    RANK_TIE,
    STEPS,
    Folds,
    Selection,
    affordable,
    before_growth,
    first_good,
    select,
    usual_delays,
    worth_trying,
)
from lowrank_lqr.io.logs import Log

# --------------------------------------------------------------------------------------------------
# Whether a log of outputs shows what the controls do, and not what a controller did to them.


_FEEDBACK_DELAYS = 4  # enough for a PID controller with a filter
_LARGEST_DOUBT = 0.5
_SLIGHT_RIDGE = LEAST_EXCITATION**2  # silences only what the log lacks, as above a chirp's band


def _step_response(dynamics: Dynamics, outputs: int, steps: int) -> Array:
    return (dynamics.observability(outputs, steps - 1) @ dynamics.actuation).cumsum(axis=0)


def excitation(series: Series, dynamics: Dynamics, delays: int, steps: int) -> Finding:
    """Hold `dynamics` against least squares with `delays` and a ridge too slight to bias it."""
    share = regress(series, min(delays, _FEEDBACK_DELAYS)).excitation()
    detail = f"the least varied mix of controls has {share:.1%} of their size free of the past"
    if share < LEAST_EXCITATION:
        detail += ", so A and B cannot be told apart; log with independent noise on each control"
        return Finding("excitation", False, share, detail)
    outputs, folds = series.outputs.shape[1], Folds(series, delays, steps)
    # A dead time, or a slow rise, may last as long as the delays.
    span = before_growth(dynamics, folds.steps + delays)
    with np.errstate(over="ignore", invalid="ignore"):
        own, *others = (
            _step_response(each, outputs, span)
            for each in (
                dynamics,
                *(fold.solve(_SLIGHT_RIDGE) for fold in folds.regressions(delays)),
            )
        )
        gap = np.median([np.linalg.norm(other - own) for other in others])
    doubt = float(gap / (np.linalg.norm(own) + ROUND_OFF))
    if holds := doubt < _LARGEST_DOUBT:
        detail += f", and least squares confirms the step response to {doubt:.0%}"
    else:
        detail = (
            "the log leaves the controls' effect open, as least squares on four fifths of it gives "
            "another step response; log for longer, or with more independent noise on each control"
        )
    return Finding("excitation", holds, share, detail)


# --------------------------------------------------------------------------------------------------
# A model from outputs alone: the state is a stack of delays, of which few directions matter.


_MOST_OUTPUTS, _MOST_RANKS = 32, 64
_WIDEST_AUTO, _WIDEST = 320, 1500
_STANDARD_ERRORS = 4.0


def _principal_outputs(outputs: Array, rank: int | None) -> Array:
    """Columns (p, q) that leave out constant and repeated channels, and thin out very many."""
    most = min(*outputs.shape, max(_MOST_OUTPUTS, rank or 0))
    subspace = principal_subspace(outputs, most)
    return subspace.basis[:, subspace.spectrum[:most] > RESOLUTION * subspace.spectrum[0]]


def _delays_to_try(series: Series, delays: int | None, rank: int | None) -> list[int]:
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


def _operating_point(
    series: Series, selection: Selection, origin: Array | None
) -> tuple[Array, Array] | None:
    """`origin` = (y, u) if it may be an equilibrium, or else the one nearest to the mean."""
    regression, delays = regress(series, selection.delays), selection.delays
    outputs = regression.outputs
    # (y, u) held for ever, as (stack, u).
    held = block_diag(
        *(np.tile(np.eye(size), (delays, 1)) for size in (outputs, regression.inputs))
    )
    rest = origin
    if rest is None or (
        regression.unrest(selection.ridge, held @ rest, len(series.rows(delays))) > _STANDARD_ERRORS
    ):
        newest = regression.solve(selection.ridge).core[:outputs]
        steady = newest[:, :-1] @ held
        rest = nearest_rest(steady[:, :outputs], steady[:, outputs:], newest[:, -1])
    return None if rest is None else (rest[:outputs], rest[outputs:])


def _evidence(series: Series, dynamics: Dynamics, delays: int, labels: list[str]) -> Evidence:
    rows, outputs = series.rows(delays), series.outputs.shape[1]
    blocks = np.array_split(rows, len(rows) // 4096 + 1)
    predicted = [
        dynamics.forecast(series.states(block, delays), series.controls[block, None], outputs)[:, 0]
        for block in blocks
    ]
    lengths = series.after[series.before == 0] - delays + 1
    return Evidence(
        series.outputs[rows],
        series.controls[rows],
        series.outputs[rows + 1],
        series.outputs[rows + 1] - np.vstack(predicted),
        lengths[lengths > 0].tolist(),
        [label for label, length in zip(labels, lengths, strict=True) if length > 0],
        skipped=delays - 1,
    )


def _seen(logged: Series, front: FrontEnd, channels: Array) -> Series:
    scaled = logged.scaled(front)
    return replace(scaled, outputs=scaled.outputs @ channels)


def fit_outputs(log: Log, rank: int | None, delays: int | None, *, offset: bool) -> Identified:
    """None asks for the rank or the delays to be chosen."""
    logged = Series.join(log.episodes, affine=offset)
    front = standardized(logged)
    channels = _principal_outputs(logged.scaled(front).outputs, rank)
    series = _seen(logged, front, channels)
    selection = select(series, _delays_to_try(series, delays, rank))
    delays, ridge = selection.delays, selection.ridge

    zero = front.scale(np.zeros(len(channels)), np.zeros(len(front.control_unit)))
    origin = np.append(zero[0] @ channels, zero[1]) if surrounds_origin(logged) else None
    rest = _operating_point(series, selection, origin) if offset else (zero[0] @ channels, zero[1])
    if rest is not None:
        front = front.moved(channels @ rest[0], rest[1])
    front = replace(
        front,
        offset=np.where(np.abs(front.offset) > ROUND_OFF**2 * front.unit, front.offset, 0.0),
        control_offset=front.control_offset
        * (np.abs(front.control_offset) > ROUND_OFF**2 * front.control_unit),
        delays=delays,
    )
    series = _seen(logged, front, channels)

    folds = Folds(series, delays, selection.steps)
    regressions = folds.regressions(delays)
    ordered = [regression.by_prediction(ridge, STEPS) for regression in regressions]
    full = delays * channels.shape[1]
    ranks = sorted({*range(1, min(full, _MOST_RANKS) + 1), rank or full, full})
    squared = {
        each: folds.errors([model.leading(each) for model in ordered], delays) for each in ranks
    }
    best = first_good({each: folds.score(squared[each]) for each in ranks}, full, RANK_TIE)
    rank = rank or best
    dynamics = regress(series, delays).by_prediction(ridge, STEPS).leading(rank)

    evidence = _evidence(series, dynamics, delays, log.labels)
    ample = max(delays, usual_delays(affordable(series, _WIDEST_AUTO)))
    excited = excitation(series, dynamics, ample, selection.steps)
    tests = {"noise-independence": assumptions.independence, "outliers": assumptions.outliers}
    by_step = {each: folds.by_step(squared[each]) for each in ranks}
    by_rank = {each: overall(errors) for each, errors in by_step.items()}
    reason = (
        "the lowest that forecasts as well" if rank == best else f"as given; {best} is favoured"
    )
    report = FitReport(
        episodes=len(log.episodes),
        transitions=len(series.rows()),
        held_out_error=by_step[rank][0],
        naive_error=min(errors[0] for errors in folds.naive()),
        noise_std=typical_norm(evidence.residuals @ channels.T * front.unit) / len(channels) ** 0.5,
        ridge=ridge * len(series.rows(delays)),
        errors_by_rank=tuple(by_step[each][0] for each in ranks[:_MOST_RANKS]),
        reasons=(
            f"Delays {delays}; least error by delays: {error_table(selection.errors, delays)}",
            f"Rank {rank}, {reason}; forecast error by rank: {error_table(by_rank, rank)}",
        ),
        assumptions=(excited, *assumptions.noise_findings(evidence, tests)),
        has_equilibrium=rest is not None,
    )
    report = folds.judged(report, [model.leading(rank) for model in ordered], delays)
    lift = block_diag(*[channels] * delays, np.eye((delays - 1) * len(front.control_unit)))
    lifted = Dynamics(dynamics.core, dynamics.read @ lift.T, lift @ dynamics.write)
    # Spare poles of a whole stack may be unstable by chance, so the rivals leave them out.
    refits = [regressions[0].behind(model.leading(max(rank, best))) for model in ordered]
    reader = np.pad(dynamics.read, [(0, 0), (0, max(rank, best))])
    return Identified(front, lifted, report, refits, reader)
