"""Read a log from the variables of an .npz, .mat, HDF5 or Parquet file.

The variables are the columns of a table. If the states and the controls are one variable each,
their shapes show the layout. Otherwise each vector is a column, and so is each M[1], M[2], ...
of a matrix M.
"""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.logs import layouts, names
from lowrank_lqr.io.logs.columns import PEEKED_ROWS, Columns, choose_columns
from lowrank_lqr.io.logs.names import NONE, Options, Unsettled
from lowrank_lqr.io.logs.numbers import is_missing
from lowrank_lqr.io.logs.rows import Rows, require_size, with_columns
from lowrank_lqr.io.variables import Stored, Variables, reading, require_unpacked

_PERIODS = ("ts", "dt", "sample_time")
# A variable of these names has its role whatever its length. Other names are only guesses.
_USUAL = {
    "episode": ("episode", "episodes"),
    "step": ("step", "steps"),
    "states": ("x", "states", "state", "observations", "obs"),
    "controls": ("u", "controls", "control", "actions", "inputs"),
    "next": ("x_next", "xnext", "next_states", "next_observations", "next_obs"),
}


def read_stored_rows(stored: Variables, options: Options) -> Rows:
    """The samples. Structs are searched only if the file's own variables do not hold them."""
    for deep in (False, True):
        stored = _with_signals(stored) if deep else stored
        full = _full_names(stored, options, deep=deep)
        variables = Variables(stored.path, {name: stored.loaded[own] for name, own in full.items()})
        pair = [_signal(variables, role, options) for role in ("states", "controls")]
        if {*pair, *options.chosen.get("disturbances", ())} <= {*variables, *variables.cells}:
            break
    if all(pair) and set(options.chosen.get("disturbances", ())) <= set(variables.names):
        rows = _from_pair(variables, options, pair, full)
    else:
        parents = set(map(stored.parent, full.values()))
        wholes = [name for name, own in full.items() if own in parents]
        rows = from_vectors(variables, options, wholes, in_rows=False)
    values = [value for name, value in variables.items() if name.lower() in _PERIODS]
    periods = {float(each.sum()) for each in values if each.size == 1 and each.dtype.kind in "fiu"}
    rows.dt = period if len(periods) == 1 and 0 < (period := periods.pop()) < np.inf else None
    return rows


# --------------------------------------------------------------------------------------------------
# The arrays inside structs.


def _full_names(stored: Variables, options: Options, *, deep: bool) -> dict[str, str]:
    """The variables' full names, by the names that they go by.

    The fields of the file's only struct go by their own. If `deep`, so does any field whose name
    is unique, unless the user chose its full name, and the others are listed too.
    """
    tops = [name for name in stored.structs if not stored.parent(name)]
    counts = Counter(name.rpartition(".")[2] for name in filter(stored.parent, stored.loaded))
    chosen = {item.lower() for items in options.chosen.values() for item in items}
    full: dict[str, str] = {}
    for name in (name for name in stored.loaded if name in stored or name not in stored.structs):
        short, parent = name.rpartition(".")[2], stored.parent(name)
        unique = [parent] == tops or (deep and counts[short] == 1)
        if parent and unique and short not in full and not (deep and name.lower() in chosen):
            full[short] = name
        elif deep or not parent:
            full[name] = name
    return full


def _with_signals(stored: Variables) -> Variables:
    """Each of Simulink's structures with time as a matrix, with its labelled signals as fields."""
    loaded, times = dict(stored.loaded), {}
    for name in (name for name in stored.loaded if f"{name}.signals.values" in stored.loaded):
        values, labels = (
            stored.cells.get(key) or [np.asarray(stored.loaded.get(key, ()))]
            for key in (f"{name}.signals.values", f"{name}.signals.label")
        )
        # Simulink puts time first for a vector signal, and last for a matrix signal.
        parts = [
            np.atleast_2d(part.reshape(-1, part.shape[-1], order="F").T if part.ndim > 2 else part)
            for part in values
        ]
        if len({len(part) for part in parts}) != 1:
            raise InputError(
                f"the signals of {name} in {stored.path} differ in length; log them at one rate"
            )
        loaded = {key: value for key, value in loaded.items() if not key.startswith(f"{name}.")}
        with reading(stored.path, "mat"):
            loaded[name] = np.hstack(parts)
        words = ["".join(map(str, label.ravel())).strip() for label in labels]
        if len(set(words) - {""}) == len(parts):
            loaded |= {f"{name}.{word}": part for word, part in zip(words, parts, strict=True)}
        if np.size(time := np.asarray(stored.loaded.get(f"{name}.time", ()))):
            times[f"{name}.time"] = time
    if times and all(np.array_equal(*pair) for pair in pairwise(times.values())):
        times = {"time": next(iter(times.values()))}
    return Variables(stored.path, loaded | times, stored.structs)


# --------------------------------------------------------------------------------------------------
# What a variable holds.


def _dense(variables: Variables, name: str) -> Stored:
    """The variable, unless it is too large."""
    value = variables[name]
    require_size(variables.path, int(np.prod(value.shape, dtype=float)))
    return value if isinstance(value, np.ndarray) else value.toarray()


def _real(variables: Variables, name: str, part: Stored | None = None) -> Array:
    """The variable, or a part of it, as float64. NaN is dealt with where its row is known."""
    value = _dense(variables, name) if part is None else part
    if value.dtype.kind not in "fiub":
        found = {"c": "complex numbers", "V": "records", "M": "dates"}.get(value.dtype.kind, "text")
        raise InputError(f"{name} in {variables.path} holds {found}; save real numbers")
    return np.atleast_1d(value).astype(np.float64, order="C", copy=False)


def _vector(variables: Variables, name: str) -> Stored:
    """A variable with one entry of any type for each row."""
    if cells := variables.cells.get(name):
        if all(cell.ndim > 1 for cell in cells):  # numbers, as when each episode has its times
            return np.concatenate([cell.ravel() for cell in cells])
        return np.array([cell.item() if cell.size == 1 else "" for cell in cells], dtype=object)
    if (value := _dense(variables, name)).squeeze().ndim > 1:
        raise InputError(
            f"{name} in {variables.path} has shape {value.shape}; give it one entry for each row"
        )
    return value.ravel()


def _as_labels(variables: Variables, name: str, values: Stored) -> list[str]:
    """The episodes' labels as text."""
    labels = [str(value).strip().removesuffix(".0") for value in values.tolist()]
    if missing := [label for label in dict.fromkeys(labels) if is_missing(label)]:
        where = (
            f"{variables.path}, {layouts.row_at('', labels.index(missing[0]) + 1)}, column {name}"
        )
        raise InputError(f"{where}: the episode has no label; give it in every row")
    return labels


def _sampled(variables: Variables) -> list[str]:
    """The variables that are long enough to hold the samples, unlike a workspace's settings."""
    lengths = {name: max(value.shape, default=0) for name, value in variables.items()}
    # A log is a matrix or several vectors, so the longest vector alone sets no length.
    matrices = [n for name, n in lengths.items() if math.prod(variables[name].shape) > n]
    longest = max([0, *matrices, *sorted(lengths.values())[:-1]])
    cells = [name for name, parts in variables.cells.items() if any(p.ndim > 1 for p in parts)]
    return [name for name, length in lengths.items() if 2 * length > max(longest, 2)] + cells


def _as_columns(
    variables: Variables,
    header: list[str],
    parts: Mapping[str, Stored],
    long: Collection[str],
    *,
    named: bool = True,
) -> Columns:
    """Only `parts` of matrices and `long` variables show cells, by which to guess their roles."""

    def peek(at: int) -> list[str]:
        if (name := header[at]) not in parts and name not in long:
            return []
        values = variables.cells[name][0] if name in variables.cells else parts.get(name)
        return list(
            map(str, (_dense(variables, name) if values is None else values).flat[:PEEKED_ROWS])
        )

    return Columns(header, str(variables.path), peek, named=named)


# --------------------------------------------------------------------------------------------------
# The states and the controls as one variable each.


def _named(variables: Variables, role: str, options: Options) -> list[str]:
    """The one variable that the user chose for the `role`, or else that has a name of it."""
    chosen = options.chosen.get(role, ())
    wanted = [item.lower() for item in chosen] or _USUAL[role]
    found = [name for name in variables.names if name.lower() in wanted and len(chosen) < 2]
    if chosen:
        found = [name for name in found if name in chosen] or found
    else:  # A lone number called episodes, steps or inputs is a count, not a column.
        found = [name for name in found if name not in variables or variables[name].size != 1]
    if len(found) > 1:
        remedy = "keep one" if role == "next" else f"choose one with --{role}"
        raise InputError(f"{variables.path} holds both {found[0]} and {found[1]}; {remedy}")
    return found


def _signal(variables: Variables, role: str, options: Options) -> str:
    """The one variable that holds the states or the controls, or an empty text."""
    long = {
        name.lower(): name
        for name in _sampled(variables)
        if name not in options.chosen.get("disturbances", ())
    }
    usual = (
        names.CONTROLS if role == "controls" else () if {"x0", "x1"} & long.keys() else names.STATES
    )
    guesses = [long[name] for name in usual if name in long and role not in options.chosen]
    return next(iter(_named(variables, role, options) or guesses), "")


def _clock(
    variables: Variables, signals: Sequence[str], full: Mapping[str, str], taken: Collection[str]
) -> list[str]:
    """The states' times, which the controls must share if they have their own.

    A field's times stand in its own struct, or else at the top.
    """
    free = [
        name
        for name in _sampled(variables)
        if name not in taken and name.lower() not in _USUAL["step"]
    ]
    found: list[str] = []
    for signal in map(full.__getitem__, signals):
        homes = filter(None, (signal, signal.rpartition(".")[0]))
        places = [
            [name for name in free if full[name].rpartition(".")[0] == home] for home in homes
        ]
        places.append([name for name in free if "." not in name])
        found += [
            place[at]
            for place in places
            for at in names.clocks([name.rpartition(".")[2] for name in place])
        ][:1]
    if len(set(found)) > 1:
        first, second = (_vector(variables, name) for name in found)
        if not np.array_equal(first[: len(second)], second[: len(first)]):
            raise InputError(
                f"{' and '.join(signals)} in {variables.path} are logged at different times, "
                f"{' and '.join(found)}; resample them, or pass --step {NONE}"
            )
    return found[:1]


def _from_pair(
    variables: Variables, options: Options, pair: Sequence[str], full: Mapping[str, str]
) -> Rows:
    header, chosen = variables.names, options.chosen
    columns = _as_columns(variables, header, {}, _sampled(variables))
    found = {
        role: _named(variables, role, options)
        for role in ("episode", "step", "next")
        if role not in chosen
    }
    found |= {"states": [pair[0]], "controls": [pair[1]]}
    if "step" not in chosen:
        found["clock"] = _clock(
            variables, pair, full, [*pair, *(item for items in chosen.values() for item in items)]
        )
    columns.roles |= {role: list(map(header.index, own)) for role, own in found.items()}
    columns.guessed |= {
        role for role in ("states", "controls") if not _named(variables, role, options)
    }
    choose_columns(columns, options)
    if pair[0] in variables.cells or _dense(variables, pair[0]).ndim > 2:  # they show the episodes
        columns.roles |= {role: [] for role in ("episode", "step", "next", "done")}
    rows, successors = _lay_out(variables, columns, options, pair[1])
    if not rows.states.size or not rows.inputs.size:
        raise InputError(f"{variables.path} has no states or no controls; add the logged episodes")
    rows.names = {
        role: [f"{letter}{at}" for at in range(values.shape[1])]
        for role, letter, values in (("states", "x", rows.states), ("controls", "u", rows.inputs))
    } | {"disturbances": []}
    for name in map(header.__getitem__, columns.of("disturbances")):
        other, _ = _lay_out(variables, columns, options, name)
        if not np.array_equal(rows.states, other.states, equal_nan=True):
            raise InputError(f"{name} in {rows.path} must be laid out as the controls are")
        rows.inputs, width = np.hstack([rows.inputs, other.inputs]), other.inputs.shape[1]
        rows.names["disturbances"] += [
            f"{name}[{at + 1}]" if width > 1 else name for at in range(width)
        ]

    def column(at: int) -> Stored:
        """A matrix has no flags or times to offer."""
        matrix = sum(length > 1 for length in getattr(variables.get(header[at]), "shape", ())) > 1
        return np.empty(0) if matrix else _vector(variables, header[at])

    return with_columns(rows, columns, options, column, successors)


def _lay_out(
    variables: Variables, columns: Columns, options: Options, controls: str
) -> tuple[Rows, Array | None]:
    """The states with the variable `controls`, and the next states if the rows are transitions."""
    path, roles = variables.path, columns.roles
    [states] = (columns.header[at] for at in roles["states"])
    if states in variables.cells and controls in variables.cells:
        cells = (
            [_real(variables, name, cell) for cell in variables.cells[name]]
            for name in (states, controls)
        )
        return layouts.from_cells(path, *cells), None
    visited, applied = _real(variables, states), _real(variables, controls)
    if visited.ndim > 2:
        return layouts.from_stack(path, visited, applied), None

    # Controls that stop one short of the states show one episode as surely as labels do.
    one_short = max(applied.shape) + 1 in visited.shape and max(applied.shape) not in visited.shape
    labelled = one_short or bool(roles["episode"]) or "episode" in options.chosen
    for at in () if roles["next"] else columns.successors():
        # As x_prime may be a derivative, labelled rows must bear it out.
        alike = getattr(variables.get(name := columns.header[at]), "shape", None) == visited.shape
        if alike and (not labelled or np.isin(_dense(variables, name), visited).mean() > 0.25):
            columns.guess("next", [at])
    if "episode" in columns.guessed and (one_short or roles["next"]):
        roles["episode"] = []
    episode, following, step, time = (
        next((columns.header[at] for at in columns.of(role)), None)
        for role in ("episode", "next", "step", "clock")
    )
    labels = _as_labels(variables, episode, _vector(variables, episode)) if episode else None
    order = None if following else time if labels and "step" in options.chosen else step
    steps = _real(variables, order, _vector(variables, order)) if order else None
    rows = layouts.from_matrices(path, visited, applied, labels, steps, transitions=bool(following))
    rows.steps, rows.labelled = steps if step else None, one_short
    if not following:
        return rows, None
    if (after := _real(variables, following)).shape != visited.shape:
        raise InputError(
            f"{path}: the states and next states have shapes {visited.shape} and {after.shape}; "
            "give each one row for each transition"
        )
    return rows, (after if len(after) == len(rows.states) else after.T).reshape(rows.states.shape)


# --------------------------------------------------------------------------------------------------
# Each vector as a column.


def from_vectors(
    variables: Variables, options: Options, wholes: Collection[str], *, in_rows: bool
) -> Rows:
    """A matrix's longer axis holds the samples, unless they are known to stand `in_rows`.

    `wholes` only repeat what other variables hold.
    """
    square = "A" in variables and variables["A"].shape[:1] == variables["A"].shape[1:]
    if square and "B" in variables and "A" in _sampled(variables):
        raise variables.lacks("logged states", "for a plant's A and B, use lowrank-lqr run")
    chosen = {item for items in options.chosen.values() for item in items}
    shown = dict.fromkeys(name for name in variables.names if name in chosen or name not in wholes)
    long = dict.fromkeys(filter(shown.__contains__, variables if in_rows else _sampled(variables)))
    parts: dict[str, Stored] = {}
    for name in filter(variables.__contains__, long):
        if len(shape := variables[name].shape) == 2 and min(shape) > 1:
            matrix = _dense(variables, name)
            matrix = matrix.T if in_rows or shape[0] >= shape[1] else matrix
            parts |= {f"{name}[{at}]": column for at, column in enumerate(matrix, start=1)}
            del shown[name]
    vectors = [name for name in shown if name in variables and variables[name].size > 1]
    if len([*parts, *vectors, *variables.cells]) < 2:
        raise variables.lacks("states and controls", "save them as the matrices x and u")
    named = len(long) > 1 or not parts
    header = [*parts, *(shown if named else ())]
    try:
        columns = choose_columns(_as_columns(variables, header, parts, long, named=named), options)
    except Unsettled:
        if parts and len(long) - len(names.clocks(list(long))) > 1:
            _propose_matrices(variables, options, [*long], [*shown])
        raise

    def column(at: int) -> Stored:
        return parts[header[at]] if header[at] in parts else _vector(variables, header[at])

    lead, inputs = columns.of("episode", "states")[0], columns.of("controls", "disturbances")
    labelled, count = bool(columns.of("episode")), len(column(lead))

    def numbers(*roles: str) -> Array:
        require_size(variables.path, count * len(columns.of(*columns.roles)))
        matrix = np.full((count, len(columns.of(*roles))), np.nan)
        for place, at in enumerate(columns.of(*roles)):
            values = _real(variables, header[at], column(at))
            if count - len(values) not in (0, int(at in inputs and not labelled)):
                raise InputError(
                    f"{header[at]} in {variables.path} has {len(values)} entries and "
                    f"{header[lead]} has {count}; give each one entry for each row, with NaN as a "
                    "last control"
                )
            matrix[: len(values), place] = values
        return matrix

    labels = _as_labels(variables, header[lead], column(lead)) if labelled else ["0"] * count
    rows = Rows(
        variables.path,
        numbers("states"),
        numbers("controls", "disturbances"),
        labels,
        np.arange(count) + 1,
        layouts.row_at,
        steps=numbers("step")[:, 0] if columns.of("step") else None,
    )
    return with_columns(
        rows, columns, options, column, numbers("next") if columns.of("next") else None
    )


def _propose_matrices(
    variables: Variables, options: Options, long: list[str], shown: list[str]
) -> None:
    """Among several matrices, the roles likelier belong to whole ones than to their columns."""
    by_size = sorted(long, key=lambda name: variables[name].size if name in variables else 0)
    try:
        choose_columns(_as_columns(variables, [*dict.fromkeys(by_size + shown)], {}, long), options)
    except Unsettled as error:
        lacking = "controls" if error.flags.keys() == {"controls"} else "states"
        wanted = ",".join(options.chosen.get(lacking, ())) or " or ".join(_USUAL[lacking][:2])
        remedy = "name the measurements with --outputs or --states, and the --controls"
        raise Unsettled(str(variables.lacks(f"variable {wanted}", remedy)), **error.flags) from None


def read_parquet(path: PathLike) -> Variables:
    """Each column by its name, with NaN for a missing number. Equally long lists make a matrix."""
    variables = Variables(path, {})
    # Given a stream, the library takes the name for no address and no folder.
    with reading(path, "parquet"), open(path, "rb") as stream:
        import pyarrow as arrow
        from pyarrow import compute, parquet, types

        file = parquet.ParquetFile(stream)
        groups = list(map(file.metadata.row_group, range(file.num_row_groups)))
        values = sum(g.column(at).num_values for g in groups for at in range(g.num_columns))
        require_unpacked(path, max(8 * values, sum(group.total_byte_size for group in groups)))
        # A text that every row repeats is stored once, and must stay so in memory.
        # The library cannot do that inside lists or structs.
        leaves = map(file.schema.column, range(file.metadata.num_columns))
        flat = (leaf for leaf in leaves if leaf.path == leaf.name)
        texts = [leaf.path for leaf in flat if leaf.physical_type == "BYTE_ARRAY"]
        table = parquet.ParquetFile(stream, read_dictionary=texts).read(use_threads=False).flatten()
        for name, chunks in zip(table.column_names, table.columns, strict=True):
            column, shape = chunks.combine_chunks(), [len(chunks)]
            lists = hasattr(column.type, "value_field")
            if lists and len(compute.unique(compute.list_value_length(column))) == 1:
                column, shape = column.flatten(), [len(column), -1]
            if types.is_decimal(column.type) or types.is_boolean(column.type):
                column = column.cast(arrow.float64())
            if name in variables or name in variables.unusable:
                variables.pop(name, None)
                variables.unusable[name] = "is the name of two columns; rename one"
            elif types.is_nested(column.type):
                variables.unusable[name] = "holds lists of differing length; save numbers"
            elif types.is_dictionary(column.type):
                words = np.append(column.dictionary.to_numpy(zero_copy_only=False), [None])
                which = column.indices.cast(arrow.int64()).fill_null(-1).to_numpy()
                variables[name] = words[which].reshape(shape)
            else:
                variables[name] = column.to_numpy(zero_copy_only=False).reshape(shape)
    return variables
