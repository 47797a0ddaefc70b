"""Read a log from the variables of an .npz, .mat or HDF5 file."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.logs import layouts, usual
from lowrank_lqr.io.logs.clock import Clock
from lowrank_lqr.io.logs.names import NONE, Names, listing
from lowrank_lqr.io.logs.rows import Rows, read_ends, require_size
from lowrank_lqr.io.logs.tabular import as_labels, dense, from_vectors, real, sampled, vector
from lowrank_lqr.io.variables import SMALLER, Stored, Variables, fields, reading, require_unpacked
from lowrank_lqr.validation import require_fit

# --------------------------------------------------------------------------------------------------
# Bring out the arrays that stand inside structs, such as Simulink's structure with time.


def unpack(variables: Variables) -> set[str]:
    """Add each field as `struct.field`, and by its own name where no other has that.

    Returns the names that only repeat what other names hold.
    """
    found: dict[str, object] = {}
    wholes: set[str] = set()
    seen: set[int] = set()
    for name, struct in list(variables.structs.items()):
        found |= _leaves(variables, name, struct, wholes, seen)
    times = [value for name, value in found.items() if name.endswith(".time")]
    if times and all(np.array_equal(np.asarray(time), np.asarray(times[0])) for time in times):
        wholes |= {name for name in found if name.endswith(".time")}
        found["time"] = times[0]
    counts = Counter(name.rpartition(".")[2] for name in found)
    for name, value in found.items():
        short = name.rpartition(".")[2]
        variables.add(name, value)
        if short != name and counts[short] == 1 and short not in {*variables, *variables.cells}:
            variables.add(short, value)
            wholes |= {name, short} if name in wholes else {name}
        elif variables.get(short) is value and short != name:
            wholes.add(name)
    return wholes


def _leaves(
    variables: Variables, name: str, struct: Stored, wholes: set[str], seen: set[int]
) -> Iterator[tuple[str, object]]:
    if id(struct) in seen:
        return
    seen.add(id(struct))
    members = fields(struct)
    signals = members.get("signals")
    if isinstance(signals, np.ndarray) and "values" in (signals.dtype.names or ()):
        seen.add(id(signals))
        yield from _signals(variables, name, signals, wholes)
        if np.size(time := np.asarray(members.get("time", ()))):
            yield f"{name}.time", time
        return
    for field, value in members.items():
        if type(value) is np.ndarray and value.dtype.names:
            yield from _leaves(variables, f"{name}.{field}", value, wholes, seen)
        else:
            yield f"{name}.{field}", value


def _signals(
    variables: Variables, name: str, signals: Stored, wholes: set[str]
) -> Iterator[tuple[str, object]]:
    """All signals side by side under `name`, and each under its label if they all have one."""
    parts, labels = [], []
    for signal in map(fields, signals.reshape(-1, 1)):
        values = np.atleast_2d(np.asarray(signal["values"]))
        # Simulink puts time first for a vector signal, and last for a matrix signal.
        parts.append(
            values.reshape(-1, values.shape[-1], order="F").T if values.ndim > 2 else values
        )
        label = np.ravel(np.asarray(signal.get("label", ())))
        labels.append("".join(map(str, label)).strip())
    if len({len(part) for part in parts}) != 1:
        raise InputError(
            f"the signals of {name} in {variables.path} differ in length; log them at one rate"
        )
    yield name, np.hstack(parts)
    if all(labels) and len(set(labels)) == len(labels):
        wholes.add(name)
        yield from ((f"{name}.{label}", part) for label, part in zip(labels, parts, strict=True))


# --------------------------------------------------------------------------------------------------
# Which stored variables hold the states, the controls, the time and the rest.


_USUAL = {
    "episode": ("episode", "episodes"),
    "step": ("step", "steps"),
    "states": ("x", "states", "state", "observations", "obs"),
    "controls": ("u", "controls", "control", "actions", "inputs"),
    "next": ("x_next", "xnext", "next_states", "next_observations", "next_obs"),
}


class Roles:
    """Finds variables by role, and remembers which were `used` and which only `guessed`."""

    def __init__(self, variables: Variables) -> None:
        self.variables = variables
        self.used: list[str] = []
        self.guessed: list[str] = []

    def find(self, role: str, chosen: Sequence[str] | None) -> str | None:
        """The one variable that was `chosen`, or else that has a name of the `role`."""
        variables = self.variables
        if chosen and len(chosen) > 1:
            return None
        wanted = [chosen[0].lower()] if chosen else _USUAL[role]
        found = [name for name in variables.names if name.lower() in wanted]
        if chosen and chosen[0] in found:
            found = [chosen[0]]
        if not chosen:  # A lone number called episodes, steps or inputs is a count, not a column.
            found = [name for name in found if name not in variables or variables[name].size != 1]
        if len(found) > 1:
            remedy = "keep one" if role == "next" else f"choose one with --{role}"
            raise InputError(f"{variables.path} holds both {found[0]} and {found[1]}; {remedy}")
        self.used += found
        return found[0] if found else None

    def require(self, role: str, name: str) -> str:
        """The variable that the flag of `role` names."""
        if (found := self.find(role, [name])) is None:
            raise self.variables.lacks(f"variable {name}", f"check the name after --{role}")
        return found

    def guess(self, meaning: str, wanted: Sequence[str], most: int = 1) -> list[str]:
        """The first of the `wanted` names that hold samples and have no role yet."""
        free = {name.lower(): name for name in sampled(self.variables) if name not in self.used}
        if found := [free[name] for name in wanted if name in free][:most]:
            self.used += found
            self.guessed.append(f"taken as {meaning}: {listing(found)}")
        return found

    def signals(self, names: Names) -> tuple[str | None, str | None]:
        """The states and the controls, where each is one variable."""
        states, controls = self.find("states", names.states), self.find("controls", names.controls)
        numbered = {"x0", "x1"} & {name.lower() for name in sampled(self.variables)}
        if not (states or names.states or numbered):
            states = next(iter(self.guess("the states", usual.STATES)), None)
        if not (controls or names.controls):
            controls = next(iter(self.guess("the controls", usual.CONTROLS)), None)
        return states, controls

    def successors(self, states: str, *, labelled: bool) -> str | None:
        """The next states. As x_prime may be a derivative, `labelled` rows must bear it out."""
        if found := self.find("next", None):
            return found
        visited, wanted = dense(self.variables, states), []
        for name in sampled(self.variables):
            named = name.lower() in (form.format(states.lower()) for form in usual.NEXT)
            if named and name in self.variables and self.variables[name].shape == visited.shape:
                shared = np.isin(dense(self.variables, name), visited).mean() > 0.25
                wanted += [name.lower()] if shared or not labelled else []
        return next(iter(self.guess("the next states", wanted)), None)

    def time(self, step: str | None, states: str, controls: str) -> str | None:
        """The states' times, which the controls must share if they have their own."""
        if step:
            return None if step == NONE else self.require("step", step)
        own, other = self._time_of(states), self._time_of(controls)
        if own and other and own != other:
            first, second = (vector(self.variables, name) for name in (own, other))
            if not np.array_equal(first[: len(second)], second[: len(first)]):
                raise InputError(
                    f"{states} and {controls} in {self.variables.path} are logged at different "
                    f"times, {own} and {other}; resample them, or pass --step {NONE}"
                )
        self.used += filter(None, (own, other))
        return own or other

    def _time_of(self, signal: str) -> str | None:
        """A field's times stand in its own struct, or else at the top."""
        variables = self.variables
        aliases = [name for name, value in variables.items() if value is variables.get(signal)]
        parents = [name.rpartition(".")[0] for name in [signal, *aliases]]
        free = [name for name in sampled(variables) if name not in self.used]
        for place in [*aliases, *filter(None, parents), ""]:
            inside = [name for name in free if name.rpartition(".")[0] == place]
            for at in usual.clocks([name.rpartition(".")[2] for name in inside]):
                if inside[at].lower() not in _USUAL["step"]:
                    return inside[at]
        return None


# --------------------------------------------------------------------------------------------------
# The columns of a Parquet file as variables. A column of equally long lists is a matrix.


def read_parquet(path: PathLike) -> Variables:
    """Each column by its name, with NaN for a missing number."""
    variables = Variables(path)
    # Given a stream, the library takes the name for no address and no folder.
    with reading(path, "parquet"), open(path, "rb") as stream:
        import pyarrow as arrow
        from pyarrow import compute, parquet, types

        file = parquet.ParquetFile(stream)
        groups = list(map(file.metadata.row_group, range(file.num_row_groups)))
        require_unpacked(path, sum(group.total_byte_size for group in groups))
        values = sum(g.column(at).num_values for g in groups for at in range(g.num_columns))
        require_fit(f"the columns of {path}", (values,), SMALLER)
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


# --------------------------------------------------------------------------------------------------
# Read a log from the variables of an .npz, .mat or HDF5 file.


_PERIODS = ("ts", "dt", "sample_time")


def read_stored_rows(variables: Variables, names: Names) -> Rows:
    """The samples, from whichever layout the variables' names and shapes show."""
    roles, hidden = Roles(variables), set[str]()
    states, controls = roles.signals(names)
    wanted = (states, controls, *names.disturbances)
    if any(name not in variables and name not in variables.cells for name in wanted):
        with reading(variables.path, "mat"):
            roles, hidden = Roles(variables), unpack(variables)
        hidden |= variables.structs.keys() - variables.keys()
        states, controls = roles.signals(names)
    disturbances = [roles.find("disturbances", [name]) for name in names.disturbances]
    if states is None or controls is None or None in disturbances:
        rows = from_vectors(variables, names, hidden, in_rows=False)
    else:
        used = list(roles.used)
        rows = _from_matrices(roles, names, states, controls)
        for name in filter(None, disturbances):  # each is laid out as the controls are
            (fresh := Roles(variables)).used += used
            rows = _disturbed(rows, name, _from_matrices(fresh, names, states, name))
        require_size(variables.path, rows.states.size + rows.controls.size)
        rows.notes.extend(roles.guessed)
        if unused := [name for name in variables if name not in {*roles.used, *hidden}]:
            rows.notes.append(f"not used: {listing(unused)}")
    return replace(rows, dt=_stated_period(variables))


def _disturbed(rows: Rows, name: str, other: Rows) -> Rows:
    """With the controls of `other`, from the variable `name`, as further disturbances."""
    if not np.array_equal(rows.states, other.states, equal_nan=True):
        raise InputError(f"{name} in {rows.path} must be laid out as the controls are")
    width = other.controls.shape[1]
    own = [name] if width == 1 else [f"{name}[{at + 1}]" for at in range(width)]
    return replace(
        rows,
        controls=np.hstack([rows.controls, other.controls]),
        control_names=rows.control_names + own,
        measured=rows.measured + width,
    )


def _from_matrices(roles: Roles, names: Names, states: str, controls: str) -> Rows:
    variables, path = roles.variables, roles.variables.path
    episode = None if names.episode else roles.find("episode", None)
    if names.episode not in (None, NONE):
        episode = roles.require("episode", str(names.episode))
    time = roles.time(names.step, states, controls)
    if states in variables.cells and controls in variables.cells:
        cells = (
            [real(variables, name, cell) for cell in variables.cells[name]]
            for name in (states, controls)
        )
        return _timed(layouts.from_cells(path, *cells), variables, time, names)
    visited, applied = real(variables, states), real(variables, controls)
    if visited.ndim > 2:
        return _timed(layouts.from_stack(path, visited, applied), variables, time, names)

    flags = [roles.require("done", name) for name in names.done or () if name != NONE]
    if not (episode or names.episode):
        episode = next(iter(roles.guess("episode labels", usual.EPISODES)), None)
        if not (episode or names.done):
            flags = roles.guess("flags that part the episodes", usual.ENDS + usual.STARTS, 9)
    labels = as_labels(variables, episode, vector(variables, episode)) if episode else None
    # Controls that stop one short of the states show one episode as surely as labels do.
    one_short = max(applied.shape) + 1 in visited.shape and max(applied.shape) not in visited.shape
    labelled = bool(episode or names.episode or (one_short and not flags))
    following = roles.successors(states, labelled=labelled)
    if following:
        rows, after = layouts.from_transitions(
            path, visited, applied, real(variables, following), labels
        )
    else:
        step = None if names.step else roles.find("step", None)
        steps = real(variables, step, vector(variables, step)) if step else None
        stated = (
            real(variables, time, vector(variables, time))
            if names.step and time and labels
            else None
        )
        rows = layouts.from_samples(
            path, visited, applied, labels, steps if stated is None else stated
        )
        rows = replace(rows, steps=steps, labelled=labelled)
    marks = {name: vector(variables, name) for name in flags}
    rows = replace(rows, ends=read_ends(path, marks, len(rows.labels), rows.place))
    return _timed(layouts.chain(rows, after) if following else rows, variables, time, names)


def _timed(rows: Rows, variables: Variables, time: str | None, names: Names) -> Rows:
    """With a time for each row, from one vector for all, one that each episode shares, or cells."""
    if time is None:
        return rows
    cells = variables.cells.get(time, [])
    stamps: Stored
    if cells and all(cell.ndim > 1 for cell in cells):
        stamps = np.concatenate([cell.ravel() for cell in cells])
    elif cells or time in variables.unusable or sum(n > 1 for n in variables[time].shape) < 2:
        stamps = vector(variables, time)
    else:
        stamps = np.empty(0)
    _, firsts, which, lengths = np.unique(
        rows.labels, return_index=True, return_inverse=True, return_counts=True
    )
    positions = np.arange(len(which)) - firsts[which]
    if len(stamps) != len(which) and len(stamps) == lengths.max() == positions.max() + 1:
        stamps = stamps[positions]
    if len(stamps) != len(which) and (rows.labelled or not names.step):
        return replace(
            rows, notes=[*rows.notes, f"{time} was not used: it lacks a time for each state"]
        )
    return replace(rows, clock=Clock(time, stamps, stated=bool(names.step)))


def _stated_period(variables: Variables) -> float | None:
    values = [value for name, value in variables.items() if name.lower() in _PERIODS]
    periods = {
        float(value.sum()) for value in values if value.size == 1 and value.dtype.kind in "fiu"
    }
    return period if len(periods) == 1 and 0 < (period := periods.pop()) < np.inf else None
