"""Read a log from the variables of an .npz or .mat file."""

from collections.abc import Sequence

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.logs import layouts, stacks
from lowrank_lqr.io.logs.columns import choose_columns
from lowrank_lqr.io.logs.names import NONE, Names, listing
from lowrank_lqr.io.logs.numbers import is_missing
from lowrank_lqr.io.logs.rows import Rows, require_size
from lowrank_lqr.io.variables import Stored, Variables, read_variables

_USUAL = {
    "episode": ("episode", "episodes"),
    "step": ("step", "steps"),
    "states": ("x", "states", "state", "observations", "obs"),
    "controls": ("u", "controls", "control", "actions", "inputs"),
    "next": ("x_next", "xnext", "next_states", "next_observations", "next_obs"),
}


def read_stored_rows(path: PathLike, names: Names) -> Rows:
    """The samples, from whichever layout the variables' names and shapes show."""
    variables = read_variables(path)
    states = _find(variables, "states", names.states)
    controls = _find(variables, "controls", names.controls)
    if states is None and (names.states or {"x0", "x1"} & {name.lower() for name in variables}):
        return _from_vectors(variables, names)
    if states is None or controls is None:
        role = "controls" if states else "states"
        wanted = ",".join(getattr(names, role) or ()) or " or ".join(_USUAL[role][:2])
        raise variables.lacks(f"variable {wanted}", f"name the {role} with --{role}")
    episode, step = (
        None if name == NONE else _find(variables, role, name and [name], required=bool(name))
        for role, name in (("episode", names.episode), ("step", names.step))
    )
    following = _find(variables, "next", None)
    used: list[str | None] = []
    if states in variables.cells and controls in variables.cells:
        cells = (
            [_real(variables, name, cell) for cell in variables.cells[name]]
            for name in (states, controls)
        )
        rows = stacks.from_cells(path, *cells)
    elif (visited := _real(variables, states)).ndim > 2:
        rows = stacks.from_stack(path, visited, _real(variables, controls))
    else:
        labels = _labels(variables, episode) if episode else None
        applied = _real(variables, controls)
        if following:
            successors = _real(variables, following)
            rows = layouts.from_transitions(path, visited, applied, successors, labels)
            used = [episode, following]
        else:
            steps = _vector(variables, step, _real(variables, step)) if step else None
            single = names.episode == NONE
            rows = layouts.from_samples(path, visited, applied, labels, steps, single=single)
            used = [episode, step]
    require_size(path, rows.states.size + rows.controls.size)
    if unused := [name for name in variables if name not in (states, controls, *used)]:
        rows.notes.append(f"not used: {listing(unused)}")
    return rows


def _find(
    variables: Variables, role: str, chosen: Sequence[str] | None, *, required: bool = False
) -> str | None:
    if chosen and len(chosen) > 1:
        return None
    if chosen and chosen[0] in variables.names:
        return chosen[0]
    wanted = [chosen[0].lower()] if chosen else _USUAL[role]
    found = [name for name in variables.names if name.lower() in wanted]
    if not chosen:  # A lone number called episodes, steps or inputs is a count, not a column.
        found = [name for name in found if name not in variables or variables[name].size != 1]
    if len(found) > 1:
        remedy = "keep one" if role == "next" else f"choose one with --{role}"
        raise InputError(f"{variables.path} holds both {found[0]} and {found[1]}; {remedy}")
    if required and not found:
        raise variables.lacks(f"variable {wanted[0]}", f"check the name after --{role}")
    return found[0] if found else None


def _dense(variables: Variables, name: str) -> Stored:
    value = variables[name]
    require_size(variables.path, int(np.prod(value.shape, dtype=float)))
    return value if isinstance(value, np.ndarray) else value.toarray()


def _real(variables: Variables, name: str, cell: Stored | None = None) -> Array:
    """The variable, or one of its cells, as float64. NaN is dealt with where its row is known."""
    value = _dense(variables, name) if cell is None else cell
    if value.dtype.kind not in "fiub":
        found = {"c": "complex numbers", "U": "text", "S": "text"}.get(value.dtype.kind, "records")
        raise InputError(f"{name} in {variables.path} holds {found}; save real numbers")
    return np.atleast_1d(value).astype(np.float64, order="C", copy=False)


def _vector(variables: Variables, name: str, value: Array) -> Array:
    if value.squeeze().ndim > 1:
        raise InputError(
            f"{name} in {variables.path} has shape {value.shape}; give it one entry for each row"
        )
    return value.ravel()


def _labels(variables: Variables, name: str) -> list[str]:
    if name in variables.cells:
        values = [cell.item() if cell.size == 1 else "" for cell in variables.cells[name]]
    else:
        stored = _dense(variables, name)
        _vector(variables, name, np.empty(stored.shape))
        values = stored.ravel().tolist()
    labels = [str(value).strip().removesuffix(".0") for value in values]
    if missing := [label for label in dict.fromkeys(labels) if is_missing(label)]:
        where = f"{variables.path}, {layouts.row_at(labels.index(missing[0]))}, column {name}"
        raise InputError(f"{where}: the episode has no label; give it in every row")
    return labels


def _from_vectors(variables: Variables, names: Names) -> Rows:
    """A table with one variable for each column, named as in a CSV file."""
    header = variables.names
    columns = choose_columns(header, names, str(variables.path))
    chosen = [header[position] for position in columns.numeric]
    vectors = [_vector(variables, name, _real(variables, name)) for name in chosen]
    episode = None if columns.episode is None else header[columns.episode]
    labels = _labels(variables, episode) if episode else ["0"] * len(vectors[0])
    for name, vector in zip(chosen, vectors, strict=True):
        if len(vector) != len(labels):
            raise InputError(
                f"{name} in {variables.path} has {len(vector)} entries and {episode or chosen[0]} "
                f"has {len(labels)}; give each one entry for each row, with NaN as a last control"
            )
    require_size(variables.path, len(labels) * len(vectors))
    matrix = np.column_stack(vectors)
    return Rows.from_columns(
        variables.path, columns, labels, matrix, layouts.row_at, columns.notes()
    )
