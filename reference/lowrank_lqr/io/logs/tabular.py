"""The rows of a table whose columns have been chosen, whatever file it came from."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.logs import usual
from lowrank_lqr.io.logs.clock import Cells, Clock, dated
from lowrank_lqr.io.logs.columns import PEEKED_ROWS, Columns, Heading, choose_columns
from lowrank_lqr.io.logs.layouts import chain, row_at
from lowrank_lqr.io.logs.names import Names, Unsettled
from lowrank_lqr.io.logs.numbers import is_missing
from lowrank_lqr.io.logs.rows import Indices, Rows, read_ends, require_size
from lowrank_lqr.io.variables import Stored, Variables

# --------------------------------------------------------------------------------------------------
# The rows of a table whose columns have been chosen, whatever file it came from.


def from_columns(
    path: PathLike,
    columns: Columns,
    names: Names,
    labels: Sequence[str],
    matrix: Array,
    others: Mapping[int, Cells],
    place: Callable[[int], str],
    numbers: Indices | None = None,
) -> Rows:
    """`matrix` holds `columns.numeric`, and `others` holds `columns.unparsed` by position."""
    edges = np.cumsum([len(columns.states), len(columns.controls), len(columns.successors)])
    states, controls, successors, steps = np.split(matrix, edges, axis=1)
    flags = {columns.name(at): others[at] for at in columns.done}
    clock = None
    if (at := columns.clock) is not None:
        stamps = others[at] if columns.date is None else dated(others[columns.date], others[at])
        clock = Clock(columns.name(at), stamps, bool(names.step))
    rows = Rows(
        path,
        labels,
        None if columns.step is None else steps[:, 0],
        states,
        controls,
        list(map(columns.name, columns.states)),
        list(map(columns.name, columns.controls)),
        place,
        columns.notes(),
        columns.name(columns.numeric[-1]),
        labelled=columns.episode is not None or names.episode is not None,
        clock=clock,
        ends=read_ends(path, flags, len(labels), place),
        measured=columns.measured,
        numbers=numbers,
    )
    if columns.successors and len(labels):
        return chain(replace(rows, steps=None, clock=None), successors)
    return rows


# --------------------------------------------------------------------------------------------------
# Stored variables as the columns of a table, and checks of what a variable holds.


def dense(variables: Variables, name: str) -> Stored:
    """The variable, unless it is too large."""
    value = variables[name]
    require_size(variables.path, int(np.prod(value.shape, dtype=float)))
    return value if isinstance(value, np.ndarray) else value.toarray()


def real(variables: Variables, name: str, part: Stored | None = None) -> Array:
    """The variable, or a part of it, as float64. NaN is dealt with where its row is known."""
    value = dense(variables, name) if part is None else part
    if value.dtype.kind not in "fiub":
        found = {"c": "complex numbers", "V": "records", "M": "dates"}.get(value.dtype.kind, "text")
        raise InputError(f"{name} in {variables.path} holds {found}; save real numbers")
    return np.atleast_1d(value).astype(np.float64, order="C", copy=False)


def vector(variables: Variables, name: str) -> Stored:
    """A variable with one entry of any type for each row."""
    if name in variables.cells:
        cells = variables.cells[name]
        return np.array([cell.item() if cell.size == 1 else "" for cell in cells], dtype=object)
    if (value := dense(variables, name)).squeeze().ndim > 1:
        raise InputError(
            f"{name} in {variables.path} has shape {value.shape}; give it one entry for each row"
        )
    return value.ravel()


def as_labels(variables: Variables, name: str, values: Stored) -> list[str]:
    """The episodes' labels as text."""
    labels = [str(value).strip().removesuffix(".0") for value in values.tolist()]
    if missing := [label for label in dict.fromkeys(labels) if is_missing(label)]:
        where = f"{variables.path}, {row_at(labels.index(missing[0]))}, column {name}"
        raise InputError(f"{where}: the episode has no label; give it in every row")
    return labels


def sampled(variables: Variables) -> list[str]:
    """The variables that are long enough to hold the samples, unlike a workspace's settings."""
    lengths = {name: max(value.shape, default=0) for name, value in variables.items()}
    longest = max(lengths.values(), default=0)
    cells = [name for name, parts in variables.cells.items() if any(p.ndim > 1 for p in parts)]
    return [name for name, length in lengths.items() if 2 * length > max(longest, 2)] + cells


def from_vectors(
    variables: Variables, names: Names, hidden: Collection[str], in_rows: bool
) -> Rows:
    """Each vector is a column, and a matrix M gives M[1], M[2], ...

    A matrix's longer axis holds the samples, unless they are known to stand `in_rows`.
    """
    square = "A" in variables and variables["A"].shape[:1] == variables["A"].shape[1:]
    if square and "B" in variables and "A" in sampled(variables):
        raise variables.lacks("logged states", "for a plant's A and B, use lowrank-lqr run")
    chosen = {
        names.episode,
        names.step,
        *(names.states or ()),
        *(names.controls or ()),
        *names.disturbances,
    }
    visible = dict.fromkeys(
        name for name in variables.names if name in chosen or name not in hidden
    )
    long = dict.fromkeys(filter(visible.__contains__, variables if in_rows else sampled(variables)))
    parts: dict[str, Stored] = {}
    for name in filter(variables.__contains__, long):
        if len(shape := variables[name].shape) == 2 and min(shape) > 1:
            matrix = dense(variables, name)
            matrix = matrix.T if in_rows or shape[0] >= shape[1] else matrix
            parts |= {f"{name}[{at}]": column for at, column in enumerate(matrix, start=1)}
            del visible[name]
    if len(parts) + len(long.keys() & visible) < 2:
        raise variables.lacks("states and controls", "save them as the matrices x and u")
    columns = _choose(variables, names, parts, visible, long)

    def column(at: int) -> Stored:
        name = columns.header[at]
        return parts[name] if name in parts else vector(variables, name)

    numeric = {at: real(variables, columns.header[at], column(at)) for at in columns.numeric}
    others = {at: column(at) for at in columns.unparsed}
    lead = columns.states[0] if columns.episode is None else columns.episode
    labels = ["0"] * len(column(lead))
    if columns.episode is not None:
        labels = as_labels(variables, columns.name(lead), column(lead))
    for at, values in numeric.items():
        if columns.episode is None and at in columns.controls and len(values) == len(labels) - 1:
            numeric[at] = np.append(values, np.nan)
        elif len(values) != len(labels):
            raise InputError(
                f"{columns.name(at)} in {variables.path} has {len(values)} entries and "
                f"{columns.name(lead)} has {len(labels)}; give each one entry for each row, with "
                "NaN as a last control"
            )
    require_size(variables.path, len(labels) * len(numeric))
    matrix = np.array(list(numeric.values()), dtype=np.float64).T
    return from_columns(variables.path, columns, names, labels, matrix, others, row_at)


def _choose(
    variables: Variables,
    names: Names,
    parts: dict[str, Stored],
    shown: Collection[str],
    long: Collection[str],
) -> Columns:
    def heading(cells: list[str], *, named: bool = True) -> Heading:
        def peek(at: int) -> list[str]:
            if (name := cells[at]) not in parts and name not in long:
                return []
            whole = variables.cells[name][0] if name in variables.cells else None
            values = parts.get(name, whole)
            values = dense(variables, name) if values is None else values
            return list(map(str, values.flat[:PEEKED_ROWS]))

        return Heading(cells, str(variables.path), peek, named)

    if len(long) == 1:
        return choose_columns(heading(list(parts), named=False), names)
    try:
        return choose_columns(heading([*parts, *shown]), names)
    except Unsettled:
        if (
            parts and len(long) - len(usual.clocks(list(long))) > 1
        ):  # then whole matrices have roles
            by_size = sorted(
                long, key=lambda name: variables[name].size if name in variables else 0
            )
            try:
                choose_columns(
                    heading(by_size + [name for name in shown if name not in long]), names
                )
            except Unsettled as error:
                lacking = "controls" if error.flags.keys() == {"controls"} else "states"
                default = "x or states" if lacking == "states" else "u or controls"
                wanted = ",".join(getattr(names, lacking) or [default])
                remedy = "name the measurements with --outputs or --states, and the --controls"
                problem = variables.lacks(f"variable {wanted}", remedy)
                raise Unsettled(str(problem), **error.flags) from None
        raise
