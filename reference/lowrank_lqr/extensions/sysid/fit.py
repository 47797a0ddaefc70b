"""System identification from a log: a model, its controllers and a trial of their loops."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.delays import mean_and_deviation
from lowrank_lqr.extensions.sysid import assumptions
from lowrank_lqr.extensions.sysid.dynamics import Signals
from lowrank_lqr.extensions.sysid.fitted import FittedModel
from lowrank_lqr.extensions.sysid.from_outputs import fit_outputs
from lowrank_lqr.extensions.sysid.from_states import fit_states
from lowrank_lqr.extensions.sysid.report import Finding
from lowrank_lqr.io.logs import Log
from lowrank_lqr.io.logs.names import listing
from lowrank_lqr.validation import as_count, as_episode, as_matrix, require_type, within_memory

_LONGEST_DEFAULT_HORIZON = 100  # the first gain has mostly settled by then


def default_horizon(log: Log) -> int:
    """The number of states in the longest episode, but at most 100."""
    return min(max(len(states) for states, _ in log.episodes), _LONGEST_DEFAULT_HORIZON)


def _count_or_auto(value: object, name: str) -> int | None:
    return None if isinstance(value, str) and value == "auto" else as_count(value, name)


@within_memory()
def fit_model(
    log: Log | Iterable[tuple[ArrayLike, ArrayLike]],
    rank: int | str = "auto",
    cost: Cost | str | None = None,
    *,
    delays: int | str | None = None,
    offset: bool = True,
) -> FittedModel:
    """Fit a linear model to a log, with its gains and a report on how far to trust them.

    Parameters
    ----------
    log : Log, or pairs of states (T+1, p) and controls (T, inputs)
        `read_log` makes one from a file.
    rank : int or "auto"
        The model's order.
    cost : Cost or "auto", optional
        On the log's states and controls, in its units and about the operating point. The default
        is Q = R = 1 over the longest episode, but at most 100 steps. "auto" weighs each channel
        by its size, and makes the controls as cheap as the loop's margins allow.
    delays : int or "auto", optional
        Read the log's states as outputs, and stack this many of the latest as the state. "auto"
        also chooses the model's step, which may be several rows.
    offset : bool
        Whether to look for an operating point. Without, the model rests at the origin.

    Returns
    -------
    FittedModel
        Read its `verdict` and `warnings` first.

    Raises
    ------
    InputError
        If the log is malformed, constant, or too short for the rank or the delays.

    Examples
    --------
    >>> fitted = fit_model(read_log("rig.csv"), cost="auto", delays="auto")  # doctest: +SKIP
    >>> control = fitted.tracker()(measurement, setpoint)  # doctest: +SKIP
    """
    log = log if isinstance(log, Log) else _as_log(log)
    automatic = isinstance(cost, str) and cost == "auto"
    cost = cast("Cost", Cost(1.0, 1.0, default_horizon(log)) if cost is None or automatic else cost)
    require_type(cost, "cost", Cost, 'pass "auto", or build one with Cost(Q, R, horizon=H)')
    require_type(offset, "offset", bool, "pass True or False")
    cost.require_sizes(len(log.state_names), len(log.control_names))
    order = _count_or_auto(rank, "rank")
    if delays is None:
        trial = fit_states(log, cost, order, offset=offset)
    else:
        trial = fit_outputs(log, cost, order, _count_or_auto(delays, "delays"), offset=offset)
    # The tracker's own filter may keep the margins under a bolder gain than the regulator bears.
    cost, boldest = trial.automatic_cost(Signals.of(log)) if automatic else (cost, 1.0)
    design, report = replace(trial, design=replace(trial.design, cost=cost)).judged({boldest, 1.0})
    findings = report.assumptions
    if delays is None:
        findings = (*findings[:3], assumptions.stability(design.plan), *findings[3:])
    report = replace(
        report,
        assumptions=tuple(_with_idle_controls(finding, log) for finding in findings),
        notes=tuple(log.notes),
        automatic_cost=automatic,
    )
    names = tuple(log.state_names), tuple(log.control_names)
    return FittedModel(design, report, *names, log.dt, tuple(log.disturbance_names), trial.rivals)


def _with_idle_controls(finding: Finding, log: Log) -> Finding:
    """Name the controls that never move, which is the plainest way to lack excitation."""
    if finding.name != "excitation" or finding.holds:
        return finding
    deviation = mean_and_deviation(np.vstack([controls for _, controls in log.episodes]))[1]
    if not (idle := [log.control_names[at] for at in np.flatnonzero(deviation == 0)]):
        return finding
    problem = f"the log never varies {listing(idle)}, so A and B cannot be told apart"
    return replace(finding, detail=problem, remedy="vary each control, or leave out the idle ones")


def _as_log(episodes: Iterable[tuple[ArrayLike, ArrayLike]]) -> Log:
    try:
        pairs = {str(number): (one, other) for number, (one, other) in enumerate(episodes)}
    except (TypeError, ValueError):
        raise InputError(
            "log must be pairs of states and controls, or a Log; read a file with read_log"
        ) from None
    checked, dim, inputs = {}, 0, 0
    for label, (states, controls) in pairs.items():
        try:
            visited = as_matrix(states, "states", column=True)
            if len(visited) > 1:
                dim = dim or visited.shape[1]
                inputs = inputs or as_matrix(controls, "controls", column=True).shape[1]
                checked[label] = as_episode(visited, controls, dim, inputs)
        except InputError as error:
            raise InputError(f"episode {label}: {error}") from None
    if not checked:
        raise InputError("log has no transition; pass episodes of two or more states")
    names = [f"x{index}" for index in range(dim)], [f"u{index}" for index in range(inputs)]
    return Log(list(checked.values()), list(checked), *names, notes=[])
