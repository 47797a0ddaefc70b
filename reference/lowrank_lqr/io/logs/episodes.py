"""Group a log's rows into episodes, so that no transition crosses from one to the next."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.logs.clock import Clock, Times, is_even, usual_interval
from lowrank_lqr.io.logs.names import NONE, Unsettled, listing, natural_key
from lowrank_lqr.io.logs.numbers import BadCell
from lowrank_lqr.io.logs.rows import Flags, Indices, Rows, runs_on

# --------------------------------------------------------------------------------------------------
# Put a log's rows in order. Two rows make a transition only if they are one period apart.


_NOTED_JITTER = 0.05  # of a period; rounded stamps are off by less


@dataclass(frozen=True, eq=False)
class Timing:
    """`joined[i]` says whether the rows `order[i]` and `order[i + 1]` make a transition."""

    order: Indices
    joined: Flags
    notes: list[str]
    dt: float | None = None


def _arrange(rows: Rows, episode: Indices) -> Timing:
    """The rows by episode, and within each by step, or else by time, or else as they stand."""
    counted = None if rows.steps is None else _by_steps(rows, episode, rows.steps)
    if (clock := rows.clock) is None:
        return counted or _as_they_stand(rows, episode)
    doubted = rows.labelled and not clock.stated
    try:
        times = _read(rows, clock)
        timing = _with_period(counted or _by_time(rows, episode, clock, times), clock, times)
        return (
            _unless_contiguous(rows, episode, timing, clock) if doubted and not counted else timing
        )
    except InputError as error:
        if not (counted or doubted):
            raise
        timing = counted or _as_they_stand(rows, episode)
        reason = str(error).removeprefix(f"{rows.path}, ").partition(";")[0]
        return replace(timing, notes=[*timing.notes, f"the times were not used: {reason}"])


def _unless_contiguous(rows: Rows, episode: Indices, timing: Timing, clock: Clock) -> Timing:
    """A wall clock pauses, and a clock's seconds wrap, while the plant goes on from row to row."""
    starts = np.flatnonzero(_inside(rows, episode, np.arange(len(episode))))
    parted = ~np.isin(starts, timing.order[:-1][timing.joined & (np.diff(timing.order) == 1)])
    complete = np.isfinite(rows.states).all() and np.isfinite(rows.inputs[starts]).all()
    in_blocks = np.count_nonzero(np.diff(episode)) == episode.max()
    if not (
        complete
        and in_blocks
        and 2 * parted.sum() < len(starts)
        and runs_on(rows, starts, rows.states[starts + 1], parted)
    ):
        return timing
    note = (
        f"{listing([clock.name])} jumps before {rows.places(starts[parted] + 1)}, but the "
        "states do not show it, so the episodes were kept whole; name the column with --step to "
        "split them there"
    )
    return replace(_as_they_stand(rows, episode), notes=[note], dt=timing.dt)


def _inside(rows: Rows, episode: Indices, order: Indices) -> Flags:
    return np.equal(episode[order[1:]], episode[order[:-1]]) & ~np.isin(order[:-1], rows.ends)


def _as_they_stand(rows: Rows, episode: Indices) -> Timing:
    order = np.argsort(episode, kind="stable")
    if (jumps := (np.diff(episode[order]) == 0) & (np.diff(order) > 1)).any():
        index = order[1:][jumps].min()
        raise rows.error(
            index,
            f"episode {listing([rows.labels[index]])} comes back after other rows; give each "
            "episode its own label, or add a step column if the episodes are interleaved",
        )
    return Timing(order, _inside(rows, episode, order), [])


def _order(rows: Rows, episode: Indices, values: Array) -> Indices:
    """Sorted, unless values repeat or look like runs that each start their clock again."""
    order = np.lexsort((values, episode))
    repeats = (np.diff(values[order]) == 0) & (np.diff(episode[order]) == 0)
    restarts = not rows.labelled and 3 * np.sum(np.diff(values) < 0) < len(values)
    return np.argsort(episode, kind="stable") if repeats.any() or restarts else order


def _by_steps(rows: Rows, episode: Indices, steps: Array) -> Timing:
    [name] = rows.names["step"]
    rows.require(steps[:, None], [name], "give the step in every row")
    order = np.lexsort((steps, episode)) if rows.labelled else _order(rows, episode, steps)
    inside, gaps = _inside(rows, episode, order), np.diff(steps[order])
    joined = inside & (np.abs(gaps - 1) < 0.1)
    repeated = np.flatnonzero(inside & (gaps == 0))
    if repeated.size or 2 * joined.sum() < inside.sum():
        at = repeated[0] if repeated.size else np.argmax(inside & ~joined)
        before, after = order[at : at + 2]
        whose, other = f"episode {listing([rows.labels[after]])}", rows.places([before])
        raise rows.error(
            after,
            f"{whose} has step {steps[after]:.15g} here and in {other}; remove the repeated row, "
            "or give each episode its own label"
            if repeated.size
            else f"{whose} jumps from step {steps[before]:.15g} in {other} to {steps[after]:.15g}; "
            f"pass --step {name} if the column holds evenly spaced times",
            name,
        )
    return Timing(order, joined, _split_notes(rows, name, order[1:], inside & ~joined, gaps))


def _read(rows: Rows, clock: Clock) -> Times:
    try:
        times = clock.read()
    except BadCell as bad:
        cell = str(clock.stamps[bad.index]).strip()[:40]
        problem = f"{cell!r} {bad.reason}, or pass --step {NONE} if the column holds no times"
        raise rows.error(bad.index, problem, clock.name) from None
    rows.require(times.values[:, None], [clock.name], "give the time in every row")
    return times


def _by_time(rows: Rows, episode: Indices, clock: Clock, times: Times) -> Timing:
    order, name = _order(rows, episode, times.values), listing([clock.name])
    inside, gaps = _inside(rows, episode, order), np.diff(times.values[order])
    period, forward = usual_interval(gaps[inside]), gaps[inside & (gaps >= 0)]
    joined = inside & (np.abs(gaps / period - 1) < 0.5)
    if 2 * len(forward) < inside.sum() or not is_even(forward, period, or_multiples=clock.stated):
        at = np.argmax(inside & (np.abs(gaps / period - 1) > 0.25))
        lossy = not clock.stated and is_even(forward, period, or_multiples=True)
        remedy = (
            "name the column with --step if that many rows are lost"
            if lossy
            else "resample the log at one rate"
        )
        error = rows.error(
            order[at + 1],
            f"the times are not evenly spaced, with {gaps[at]:.3g} here and usually {period:.3g} "
            f"between rows; {remedy}",
            clock.name,
        )
        raise Unsettled(f"{error}, or take the rows as even with --step {NONE}", step=NONE)
    notes, moved = [], np.diff(order)[inside] < 0
    if not clock.stated and moved.any():
        if moved.all() and rows.labelled and times.unit != "s":
            raise InputError(f"column {name} may count down, and --step can sort by it")
        notes.append(f"the rows were sorted by {name}")
    if (jitter := np.abs(gaps[joined] / period - 1).max(initial=0)) > _NOTED_JITTER:
        notes.append(
            f"the intervals of {name} jitter by up to {jitter:.0%}, and were taken as even"
        )
    notes += _split_notes(rows, name, order[1:], inside & ~joined, gaps)
    # A row with a time and no state marks a lost sample, as after resampling.
    lost = empty = np.asarray(np.isnan(rows.states).all(axis=1))[order]
    joined &= ~(empty[1:] | empty[:-1])
    # So does any missing value, unless so many are that a column must be at another rate.
    partial = np.asarray(np.isnan(rows.states).any(axis=1))[order]
    idle = np.asarray(np.isnan(rows.inputs).any(axis=1))[order] & np.append(joined, False)
    whole = joined & ~(partial[1:] | partial[:-1] | idle[:-1])
    if 2 * whole.sum() > joined.sum():
        lost, empty, joined = partial | idle, partial, whole
    if lost.any():
        notes.append(f"a value is missing, so an episode was cut at {rows.places(order[lost])}")
    return Timing(order[~empty], np.append(joined, False)[~empty][:-1], notes)


def _split_notes(rows: Rows, name: str, later: Indices, split: Flags, gaps: Array) -> list[str]:
    causes = {"starts again": gaps < 0, "repeats": gaps == 0, "shows a gap or lost rows": gaps > 0}
    return [
        f"{name} {cause}, so an episode was split before {rows.places(later[split & where])}"
        for cause, where in causes.items()
        if (split & where).any()
    ]


def _with_period(timing: Timing, clock: Clock, times: Times) -> Timing:
    gaps, name = np.diff(times.values[timing.order])[timing.joined], listing([clock.name])
    dt, note = None, f"column {name} was taken to count the samples"
    if times.unit is not None and gaps.size:
        if not (gaps.mean() > 0 and is_even(gaps, usual_interval(gaps), or_multiples=True)):
            raise InputError(f"column {name} is not evenly spaced")
        # Seconds since 1970 leave float64 only a few digits for the period.
        digits = np.log10(gaps.mean() / np.spacing(np.abs(times.values).max()))
        dt = float(f"{gaps.mean():.{int(np.clip(digits, 3, 12))}g}")
        note = f"column {name} gives the sampling period {dt:.4g} {times.unit}".strip()
    notes = [*([] if clock.stated else [note]), *times.notes, *timing.notes]
    return replace(timing, notes=notes, dt=dt)


# --------------------------------------------------------------------------------------------------
# The episodes.


_SAME_RATE = 1.05  # two loggers' clocks agree better, and two settings differ more


@dataclass(frozen=True, eq=False)
class Log:
    """Logged episodes, as `read_log` returns them.

    Attributes
    ----------
    episodes : list of (ndarray (T+1, d), ndarray (T, inputs))
        Each episode's states, or outputs, and the controls applied to them.
    labels : list of str
        A name for each episode. They are sorted by file, then by label, then by time.
    state_names, control_names : list of str
        The columns' names.
    notes : list of str
        What the reader passed over or assumed.
    dt : float or None
        The sampling period: in seconds where the file gives a unit or dates, else in the time
        column's own unit. None if the log does not show it.
    disturbances : list of ndarray (T, measured)
        Each episode's measured disturbances, with a row for each row of its controls. They have
        no columns unless `read_log` was given some.
    disturbance_names : list of str
        Their columns' names.
    """

    episodes: list[tuple[Array, Array]]
    labels: list[str]
    state_names: list[str]
    control_names: list[str]
    notes: list[str]
    dt: float | None = None
    disturbances: list[Array] = field(default_factory=list)
    disturbance_names: list[str] = field(default_factory=list)
    # For messages: the file's row, from 1, of each of an episode's T+1 samples, if there is a file.
    rows: list[Indices] = field(default_factory=list, repr=False)


def assemble(rows: Rows) -> Log:
    """Sort, split and check `rows`."""
    if not rows.labels:
        raise InputError(f"{rows.path} has no rows of data; add the logged episodes")
    ranked = sorted(set(rows.labels), key=lambda label: (natural_key(label), label))
    codes = {label: code for code, label in enumerate(ranked)}
    timing = _arrange(rows, np.array([codes[label] for label in rows.labels], dtype=np.intp))
    states, controls, measured = (
        rows.names.get(role, []) for role in ("states", "controls", "disturbances")
    )
    rows.require(rows.states, states, "fill it in, or end the episode before it", timing.order)
    remedy = "only an episode's last control may be empty, as a row's control acts on its state"
    rows.require(rows.inputs, controls + measured, remedy, timing.order[:-1][timing.joined])
    if not timing.joined.any():
        raise InputError(
            f"{rows.path} has no transition, as each episode has one row; give all rows of "
            "an episode the same label"
        )

    groups = np.split(timing.order, np.flatnonzero(~timing.joined) + 1)
    labels = [
        (f"{label}, part {part + 1}" if part else label) if rows.labelled else str(part)
        for label, parts in groupby(rows.labels[group[0]] for group in groups)
        for part, _ in enumerate(parts)
    ]
    notes = [*rows.notes, *timing.notes]
    if not rows.labelled and len(groups) == 1:
        notes.append("no column tells episodes apart, so the rows were taken as one run")
    if short := [label for label, group in zip(labels, groups, strict=True) if len(group) == 1]:
        notes.append(f"episodes of one row hold no transition and were left out: {listing(short)}")
    kept = [group for group in groups if len(group) > 1]
    return Log(
        [(rows.states[group], rows.inputs[group[:-1], : len(controls)]) for group in kept],
        [label for label, group in zip(labels, groups, strict=True) if len(group) > 1],
        states,
        controls,
        notes,
        timing.dt or rows.dt,
        [rows.inputs[group[:-1], len(controls) :] for group in kept],
        measured,
        [rows.numbers[group] for group in kept],
    )


def join(logs: Mapping[str, Log]) -> Log:
    """One log from those of several files or sheets, by their names."""
    (first_name, first), *others = logs.items()
    if not others:
        return first
    for name, log in others:
        own, expected = (
            [*each.state_names, *each.control_names, *each.disturbance_names]
            for each in (log, first)
        )
        same = list(map(str.casefold, own)) == list(map(str.casefold, expected))
        if not same or len(log.state_names) != len(first.state_names):
            raise InputError(
                f"{name} has the columns {listing(own, 20)}, but {first_name} has "
                f"{listing(expected, 20)}; choose the same in both with --states and --controls"
            )
    periods = sorted((log.dt, name) for name, log in logs.items() if log.dt)
    if periods and periods[-1][0] > _SAME_RATE * periods[0][0]:
        raise InputError(
            f"{periods[0][1]} has the sampling period {periods[0][0]:.4g}, and {periods[-1][1]} "
            f"has {periods[-1][0]:.4g}; resample them at one rate, or fit them apart"
        )
    counts = Counter(note for log in logs.values() for note in log.notes)
    notes = [
        note if counts[note] == len(logs) else f"{name}: {note}"
        for name, log in logs.items()
        for note in log.notes
    ]
    return Log(
        [episode for log in logs.values() for episode in log.episodes],
        [
            f"{name}: {label}" if len(log.labels) > 1 else name
            for name, log in logs.items()
            for label in log.labels
        ],
        first.state_names,
        first.control_names,
        list(dict.fromkeys(notes)),
        periods[len(periods) // 2][0] if periods else None,
        [each for log in logs.values() for each in log.disturbances],
        first.disturbance_names,
        [each for log in logs.values() for each in log.rows],
    )
