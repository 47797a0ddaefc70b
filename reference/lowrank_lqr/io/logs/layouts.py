"""The rows in a stored pair of states and controls: two matrices, two stacks, or two cell arrays.

Samples stand in rows unless the shapes rule it out.
"""

from collections.abc import Callable
from itertools import pairwise, permutations

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.logs.rows import TRIED_ROWS, Rows, prediction_errors

_TURNED = "the samples stand in columns, and were transposed"


def row_at(_: str, row: int) -> str:
    """A row as both MATLAB and NumPy count it."""
    return f"row {row} (index {row - 1})"


def _row_of_episode(label: str, row: int) -> str:
    return f"episode {int(label) + 1} (index {label}), {row_at(label, row)}"


def _orient(
    path: PathLike, states: Array, controls: Array, fits: Callable[[int, int], bool]
) -> list[bool] | None:
    """Whether to transpose each so that their lengths fit, with as few inputs as can be."""
    if states.ndim > 2 or controls.ndim > 2:
        return None
    options = [
        (controls.shape[1 - second], first != second, first, second)
        for first in (0, 1)
        for second in (0, 1)
        if fits(states.shape[first], controls.shape[second])
    ]
    if not options:
        return None
    first, second = min(options)[2:]
    either = first and fits(len(states), controls.shape[second])
    if either and len(states) == states.shape[1]:
        raise InputError(
            f"{path}: states of shape {states.shape} fit controls of shape {controls.shape} either "
            "way round; save both with one row for each sample"
        )
    # Otherwise, of two lengths that fit, that of the states is the one more.
    return [len(states) < states.shape[1] if either else bool(first), bool(second)]


def from_matrices(
    path: PathLike,
    states: Array,
    controls: Array,
    labels: list[str] | None,
    steps: Array | None,
    *,
    transitions: bool,
) -> Rows:
    """A row for each state. An episode's last may lack its control, unless they are transitions."""
    states, controls = (
        array[:, None] if array.ndim == 1 else array for array in (states, controls)
    )
    shapes = f"the states have shape {states.shape} and the controls {controls.shape}"
    if transitions:
        turn = _orient(path, states, controls, lambda one, other: one == other > 1)
        problem = "next states are given; give each one row for each transition"
    elif labels is None:
        turn = _orient(path, states, controls, lambda one, other: 0 <= one - other <= 1 < other)
        if (
            turn
            and any(turn)
            and states.shape[turn[0]] == controls.shape[turn[1]] < controls.shape[not turn[1]]
        ):
            turn = None  # it is only their widths that agree
        problem = (
            "their lengths differ by more than 1; give both one row for each sample, and "
            "add episode, with a label for each state, if there are several"
        )
    else:
        count, ends = len(labels), len(set(labels))
        lengths = (count, count - ends)
        turn = _orient(path, states, controls, lambda one, other: one == count and other in lengths)
        problem = f"there are {count} episode labels; give all three one row for each sample"
    if turn is None:
        raise InputError(f"{path}: {shapes}, but {problem}")
    notes = [_TURNED] if turn[0] else []
    if states.shape[0] == states.shape[1] and not turn[0]:
        notes.append("the states are a square matrix, whose rows were taken as the samples")
    states, controls = (states.T if turn[0] else states), (controls.T if turn[1] else controls)
    labels = labels if labels and len(labels) == len(states) else ["0"] * len(states)
    if steps is not None and len(steps) != len(states):
        raise InputError(
            f"{path}: there are {len(steps)} steps for {len(states)} states; mend them"
        )
    if len(controls) < len(states):
        goes_on = np.array([one == other for one, other in pairwise([*labels, None])])
        if goes_on.sum() != len(controls) or (
            steps is not None and (np.diff(steps)[goes_on[:-1]] < 0).any()
        ):
            raise InputError(
                f"{path}: {shapes}, and the rows are out of order, so they cannot be paired; "
                "give the controls a row for each state, with NaN as an episode's last"
            )
        given, controls = controls, np.full((len(states), controls.shape[1]), np.nan)
        controls[goes_on] = given
    return Rows(path, states, controls, labels, np.arange(len(states)) + 1, row_at, notes)


# --------------------------------------------------------------------------------------------------
# Arrays with one entry for each episode: MATLAB's cells, or a third axis.


def from_cells(path: PathLike, states: list[Array], controls: list[Array]) -> Rows:
    """One pair of matrices for each episode, all of them the same way round."""
    if len(states) != len(controls) or not states:
        raise InputError(
            f"{path} has {len(states)} cells of states and {len(controls)} of controls; "
            "give both one cell for each episode"
        )
    longest = int(np.argmax([cell.size for cell in states]))
    turn = [_time_in_columns(cells) for cells in (states, controls)]
    if None in turn:
        pair = states[longest], controls[longest]
        turn = [*(_orient(path, *pair, lambda one, other: one - other in (0, 1)) or [False] * 2)]
    visited = [cell.T if turn[0] else cell for cell in states]
    applied = [cell.T if turn[1] else cell for cell in controls]
    widths = visited[longest].shape[1], applied[longest].shape[1]
    for number, (one, other) in enumerate(zip(visited, applied, strict=True)):
        applied[number] = other = other if other.size else np.zeros((0, widths[1]))
        if (*one.shape[1:], *other.shape[1:]) != widths or len(one) - len(other) not in (0, 1):
            raise InputError(
                f"{path}, cell {number + 1}: the states have shape {states[number].shape} and the "
                f"controls {controls[number].shape}; make them (T+1, d) and (T, inputs)"
            )
    return _joined(path, visited, applied, [_TURNED] if turn[0] else [])


def _time_in_columns(cells: list[Array]) -> bool | None:
    """Time is the axis whose length differs between episodes; None if neither does."""
    heights, widths = ({cell.shape[axis] for cell in cells if cell.size} for axis in (0, 1))
    return len(widths) > 1 if (len(heights) > 1) != (len(widths) > 1) else None


def from_stack(path: PathLike, states: Array, controls: Array) -> Rows:
    """States with three axes, and with NaN after the end of a shorter episode."""
    states, controls, notes = _arrange_axes(path, states, controls)
    for number, one in enumerate(states):
        if not np.isnan(one).all() and one.any() and not one[-1].any():
            raise InputError(
                f"{path}: episode {number + 1} (index {number}) ends in a state of zeros, which "
                "may be padding; pad with NaN, or save rows with episode labels"
            )
    visited = [
        one[: np.flatnonzero(~np.isnan(one).all(axis=1)).max(initial=-1) + 1] for one in states
    ]
    return _joined(path, visited, list(controls), notes)


def _joined(path: PathLike, states: list[Array], controls: list[Array], notes: list[str]) -> Rows:
    last = np.full((1, controls[0].shape[1]), np.nan)
    inputs = [
        np.vstack([other, last])[: len(one)] for one, other in zip(states, controls, strict=True)
    ]
    labels = [str(number) for number, one in enumerate(states) for _ in one]
    numbers = np.concatenate([np.arange(len(one)) + 1 for one in states])
    return Rows(
        path,
        np.vstack(states),
        np.vstack(inputs),
        labels,
        numbers,
        _row_of_episode,
        notes,
        labelled=True,
    )


# --------------------------------------------------------------------------------------------------
# Which of a stack's three axes hold the episodes, the steps and the states.


Axes = tuple[int, ...]

_USUAL, _STEPS_LAST = (0, 1, 2), (0, 2, 1)


def _arrange_axes(path: PathLike, states: Array, controls: Array) -> tuple[Array, Array, list[str]]:
    """Both as (episodes, steps, width), and notes on the order that they had.

    Of the orders that fit the shapes, those with the fewest inputs compete: time is the axis along
    which the states can be predicted twice as well as along any other.
    """
    fitting = _fitting_orders(states, controls)
    inputs = {axes: pair[1].shape[2] for axes, pair in fitting.items()}
    fewest = min(inputs.values(), default=0)
    usual = _USUAL in inputs and inputs[_USUAL] <= inputs.get(_STEPS_LAST, np.inf)
    rivals = [axes for axes in inputs if inputs[axes] == fewest or (usual and axes == _USUAL)]
    errors = {axes: _one_step_error(*fitting[axes]) for axes in rivals}
    clear = [a for a in rivals if all(2 * errors[a] < errors[b] for b in rivals if b != a)]
    if not (usual or clear):
        raise InputError(
            f"{path}: the states have shape {states.shape} and the controls {controls.shape}; "
            "order their axes as (episodes, steps, d) and (episodes, steps or steps - 1, inputs), "
            "with numpy.transpose or MATLAB's permute"
        )
    # Repeats of one experiment also predict each other, so the usual order wins among equals.
    axes = _USUAL if usual and (not clear or inputs[_USUAL] == fewest) else clear[0]
    episodes, steps, _ = fitting[axes][0].shape
    order = "" if axes == _USUAL else f", in the order {_spelled(axes)}"
    notes = [f"the axes were taken as {episodes} episodes of up to {steps} steps{order}"]
    if clear and clear[0] != axes:
        notes.append(f"the order {_spelled(clear[0])} predicts far better; if so, permute the axes")
    return *fitting[axes], notes


def _spelled(axes: Axes) -> str:
    return f"({', '.join(('episodes', 'steps', 'states')[axes.index(at)] for at in range(3))})"


def _fitting_orders(states: Array, controls: Array) -> dict[Axes, tuple[Array, Array]]:
    fitting = {}
    for axes in permutations(range(3)) if states.ndim == 3 and controls.ndim in (2, 3) else ():
        full = controls if controls.ndim == 3 else np.expand_dims(controls, axes[2])
        one, other = states.transpose(axes), full.transpose(axes)
        if len(one) == len(other) > 0 and 0 <= one.shape[1] - other.shape[1] <= 1 < one.shape[1]:
            fitting[axes] = one, other
    return fitting


def _one_step_error(states: Array, controls: Array) -> float:
    """The share of the next states that least squares leaves, on a small part of a stack."""
    steps = min(states.shape[1] - 1, TRIED_ROWS)
    part = slice(max(TRIED_ROWS // steps, 1))
    arrays = states[part, :steps], controls[part, :steps], states[part, 1 : steps + 1]
    errors = prediction_errors(*map(np.concatenate, arrays))
    return np.nan if np.isnan(errors).all() else float(np.sqrt(np.nanmean(errors**2)))
