"""What every format is read into: samples that remember where in the file they stand."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError, TooLargeError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.logs.clock import Cells, Clock, dated
from lowrank_lqr.io.logs.columns import Columns
from lowrank_lqr.io.logs.names import NONE, STARTS, Options, Unsettled, simplify
from lowrank_lqr.io.variables import few

MAX_NUMBERS = 50_000_000  # a fit keeps several copies, of 400 MB each

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]


@dataclass(eq=False)
class Rows:
    """Samples in a file's order, with NaN where a value is missing.

    `inputs` holds the controls and then the disturbances, and `names` the columns' names by role.
    `numbers` are the file's rows, from 1, and `describe` puts a label and a row in words.
    `labelled` means that the file or the user shows the episodes. `ends` lists rows that are known
    to end one, and `dt` is a sampling period that the file states.
    """

    path: PathLike
    states: Array
    inputs: Array
    labels: Sequence[str]
    numbers: Indices
    describe: Callable[[str, int], str]
    notes: list[str] = field(default_factory=list)
    names: dict[str, list[str]] = field(default_factory=dict)
    labelled: bool = False
    steps: Array | None = None
    clock: Clock | None = None
    ends: list[int] = field(default_factory=list)
    dt: float | None = None

    def places(self, indices: Indices | Sequence[int | np.intp]) -> str:
        """Where the first few of some samples stand."""
        return few(
            [self.describe(self.labels[at], self.numbers[at]) for at in map(int, indices)], 3
        )

    def error(self, index: int | np.intp, problem: str, column: str | None = None) -> InputError:
        """The error for one sample, or for one of its columns."""
        where = self.places([index]) + (f", column {column}" if column else "")
        return InputError(f"{self.path}, {where}: {problem}")

    def require(
        self, values: Array, names: Sequence[str], remedy: str, needed: Indices | None = None
    ) -> None:
        """Raise at the first of `values` (samples, columns) that is `needed`, and is not finite."""
        faulty = np.flatnonzero(~np.isfinite(values).all(axis=1))
        for index in (faulty if needed is None else faulty[np.isin(faulty, needed)])[:1]:
            column, problem = int(np.argmin(np.isfinite(values[index]))), f"missing; {remedy}"
            if np.isinf(values[index, column]):
                problem = "infinite; correct it, or end the episode before it"
            raise self.error(index, f"the value is {problem}", names[column])


def require_size(path: PathLike, numbers: int) -> None:
    """Raise if a log holds more numbers than a fit can keep in memory."""
    if numbers > MAX_NUMBERS:
        raise TooLargeError(
            f"{path} holds more than the limit of {MAX_NUMBERS:,} numbers; keep fewer episodes"
        )


# --------------------------------------------------------------------------------------------------
# Where names and shapes leave the order of the samples in doubt, least squares decides.


TRIED_ROWS, _TRIED_COLUMNS = 2000, 20  # a fit of this size takes milliseconds
_EXACT = 1e-9  # an error that is round-off, in the states' deviations
_BROKEN = 3  # times the usual error: a reset or a lost row gives more, and noise hardly ever


def prediction_errors(now: Array, inputs: Array, then: Array, *, first: int = 0) -> Array:
    """Each transition's error, in deviations, under least squares on those from `first` on.

    All are NaN if the rows are too few, and so is that of a transition with a missing value.
    """
    table = np.hstack([part[:, :_TRIED_COLUMNS] for part in (then, now, inputs)])
    table[~np.isfinite(table)] = np.nan
    fitted = ~np.isnan(table).any(axis=1) & (np.arange(len(table)) >= first)
    if not then.size or fitted.sum() < 2 * table.shape[1]:
        return np.full(len(table), np.nan)
    table = table / np.maximum(np.abs(table[fitted]).max(axis=0), np.finfo(float).tiny)
    table = (table - table[fitted].mean(axis=0)) / np.maximum(table[fitted].std(axis=0), _EXACT)
    wanted, given = np.split(table, [min(then.shape[1], _TRIED_COLUMNS)], axis=1)
    left = wanted - given @ np.linalg.lstsq(given[fitted], wanted[fitted])[0]
    return np.asarray(np.maximum(np.sqrt(np.mean(left**2, axis=1)), _EXACT))


def runs_on(rows: Rows, starts: Indices, then: Array, doubted: Flags) -> bool:
    """Whether the `doubted` of the transitions from the rows `starts` are as good as the others.

    This judges a column that was only guessed, and that parts rows which the file shows to be one
    episode. A wrong yes does little harm, since it keeps only transitions that fit the rest.
    """
    suspects, others = (np.flatnonzero(part)[:TRIED_ROWS] for part in (doubted, ~doubted))
    tried = np.concatenate([suspects, others])
    errors = prediction_errors(
        rows.states[starts[tried]], rows.inputs[starts[tried]], then[tried], first=len(suspects)
    )
    own, usual = np.split(errors**2, [len(suspects)])
    return bool(own.size) and not np.sum(own) * len(usual) > _BROKEN**2 * np.nansum(usual) * len(
        own
    )


# --------------------------------------------------------------------------------------------------
# The one way from a table's columns, in any format, to its rows.


_RAISED = re.compile(r"\+?0*1([.,]0*)?(e[-+]?0+)?|true|t|yes|wahr")
_LOWERED = re.compile(r"[-+]?(0+[.,]?0*|\.0+)(e[-+]?\d+)?|false|f|no|falsch|nan|")


def with_columns(
    rows: Rows,
    columns: Columns,
    options: Options,
    column: Callable[[int], Cells],
    successors: Array | None,
) -> Rows:
    """Add the names, flags and times to the signals in `rows`. `column` gives a column's cells.

    With `successors`, each row is a transition.
    """
    rows.names = {
        role: list(map(columns.name, at)) for role, at in columns.roles.items()
    } | rows.names
    rows.labelled |= bool(columns.of("episode")) or "episode" in options.chosen
    shown = rows.labelled or successors is not None
    _add_flags(rows, columns, column, successors, doubted=shown and "done" in columns.guessed)
    rows.notes += columns.notes()
    rows = rows if successors is None else _chained(rows, successors)
    for at in columns.of("clock"):
        stamps = dated(column(at - 1), column(at)) if columns.of("date") else column(at)
        _add_clock(rows, Clock(columns.name(at), stamps, stated="step" in options.chosen))
    return rows


def _add_flags(
    rows: Rows,
    columns: Columns,
    column: Callable[[int], Cells],
    successors: Array | None,
    *,
    doubted: bool,
) -> None:
    """Flags are `doubted` if they were guessed, in a file that shows its episodes without them."""
    starts = np.arange(len(rows.labels) - 1)
    then = rows.states[1:] if successors is None else successors[:-1]
    for at in columns.of("done"):
        try:
            ends = _read_ends(rows, columns.name(at), column(at))
        except InputError:
            if not doubted:
                raise
            ends = None
        # Where the next states are given, a flag matters only if the next row starts from them.
        parting = np.isin(starts, [] if ends is None else ends) & (then == rows.states[1:]).all(
            axis=1
        )
        if ends is None or (doubted and runs_on(rows, starts, then, parting)):
            columns.roles["done"].remove(at)  # the notes list it as not used
        else:
            rows.ends += ends.tolist()


def _read_ends(rows: Rows, name: str, column: Cells) -> Indices:
    """Which rows end an episode. Done flags mark its last row, and their like its first."""
    if (count := len(rows.labels)) - len(column) not in (0, 1):
        raise InputError(
            f"{name} in {rows.path} has {len(column)} flags for {count} rows; give one for "
            "each row, or pass --done none"
        )
    cells = [str(cell).strip().lower() for cell in column]
    flags = {cell: bool(_RAISED.fullmatch(cell)) for cell in dict.fromkeys(cells)}
    for cell in (
        cell for cell, raised in flags.items() if not (raised or _LOWERED.fullmatch(cell))
    ):
        remedy = "write 0 and 1, or choose the flags with --done NAMES or --done none"
        error = rows.error(cells.index(cell), f"{cell[:40]!r} is no done flag; {remedy}", name)
        raise Unsettled(str(error), done=NONE)
    raised = np.flatnonzero([flags[cell] for cell in cells])
    # With one flag fewer than rows, the last action's own outcome follows it.
    return raised[raised > 0] - 1 if simplify(name) in STARTS else raised[raised < len(cells) - 1]


def _chained(rows: Rows, successors: Array) -> Rows:
    """Join transitions. An episode goes on while a row starts where the one before it ended."""
    breaks = (rows.states[1:] != successors[:-1]).any(axis=1) | np.not_equal(
        rows.labels[1:], rows.labels[:-1]
    )
    stops = np.append(np.flatnonzero(breaks) + 1, len(successors))
    # A done row whose next state starts the next row holds the reset, and not the plant's step.
    resets = np.intersect1d(np.array(rows.ends, np.intp), np.flatnonzero(~breaks))
    if resets.size:
        rows.notes.append(
            f"the next state starts a new episode, and was left out, in {rows.places(resets)}"
        )
    return replace(
        rows,
        states=np.insert(rows.states, stops, successors[stops - 1], 0),
        inputs=np.insert(rows.inputs, stops, np.nan, 0),
        labels=np.repeat(np.arange(len(stops)), np.diff(stops, prepend=0) + 1).astype(str).tolist(),
        numbers=np.insert(rows.numbers, stops, rows.numbers[stops - 1]),
        labelled=True,
        steps=None,
        ends=(resets + np.searchsorted(stops, resets, side="right")).tolist(),
    )


def _add_clock(rows: Rows, clock: Clock) -> None:
    """Its stamps are one for each row, or those that all episodes share."""
    if (count := len(clock.stamps)) != len(rows.labels):
        _, firsts, which, lengths = np.unique(
            rows.labels, return_index=True, return_inverse=True, return_counts=True
        )
        positions = np.arange(len(which)) - firsts[which]
        if count == lengths.max() == positions.max() + 1:
            clock = replace(clock, stamps=np.asarray(clock.stamps)[positions])
    if len(clock.stamps) == len(rows.labels):
        rows.clock = clock
    elif rows.labelled or not clock.stated:
        rows.notes.append(f"{clock.name} was not used: it lacks a time for each state")
    else:
        raise InputError(
            f"{rows.path}, column {clock.name}: there are {count} times for {len(rows.labels)} "
            "states; give one for each"
        )
