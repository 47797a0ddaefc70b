"""Which columns hold the episode, the step, the time, the states and the controls."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from lowrank_lqr.errors import InputError
from lowrank_lqr.io.logs import usual
from lowrank_lqr.io.logs.clock import belong_together, rises_evenly
from lowrank_lqr.io.logs.names import NONE, Finder, Names, Unsettled, listing, simplify
from lowrank_lqr.io.logs.numbers import is_number

# --------------------------------------------------------------------------------------------------
# The one message for columns that cannot be found, with roles for the user to check.


PEEKED_ROWS = 50

_LISTED = 60
_INPUTS = [
    re.compile(rf"(?<![a-z])({words})(?![a-z])")
    for words in (
        "u|inputs?|vin|op|mv",
        "controls?|actions?|cmd|command|pwm|duty|heater|throttle|valve|pump|thrust|steer(ing)?",
        "force|f|torque|tau|volts?|voltage|power|current",
        "q",  # heat or flow, though also a joint's angle
    )
]
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")  # as in uEst
_NEITHER = re.compile(
    r"target|set_?point|(?<![a-z])(ref|reference|sp|err|error)(?![a-z])|feedforward|saturat|reward"
    r"|next|prime"
)


@dataclass(frozen=True)
class Heading:
    """A table's column names, made up unless `named`. `peek` gives a column's first cells."""

    cells: Sequence[str]
    where: str
    peek: Callable[[int], Sequence[str]]
    named: bool = True

    def clocks(self) -> list[int]:
        """The likely columns of times. A capital T is a temperature unless it rises evenly."""
        return [
            at
            for at in usual.clocks(self.cells)
            if simplify(self.cells[at]) != "t"
            or "T" not in self.cells[at]
            or rises_evenly(self.peek(at))
        ]


def propose(
    heading: Heading,
    finder: Finder,
    names: Names,
    roles: dict[str, list[int]],
    others: set[int | None],
) -> InputError:
    """The error for `finder.absent`. `roles` has the columns found, and `others` are no signals."""
    problem = _problem(heading, finder)
    flags: dict[str, str | None] = dict.fromkeys(finder.absent)
    states, controls = roles["states"], roles["controls"]
    if states == [0] and not names.states and rises_evenly(heading.peek(0)):
        roles, states = roles | {"step": states}, []  # an oscilloscope calls its time axis X
    taken = others.union(*roles.values(), heading.clocks())
    free = [
        at
        for at, name in enumerate(finder.simple)
        if at not in taken and name and any(map(is_number, heading.peek(at)[:3]))
    ]
    if not heading.named and free[:2] == [0, 1] and len(free) > 3 and _is_labelled(heading):
        flags["episode"], flags["step"], free = "1", "2", free[2:]
    elif not heading.named and roles["step"] and not names.step:
        flags["step"] = _spelled(heading, finder, roles["step"])
    signals = [at for at in free if not _NEITHER.search(finder.simple[at])]
    if len(signals) < (not states) + (not controls):
        signals = free
    worded = {at: simplify(_HUMP.sub(" ", heading.cells[at])) for at in signals}
    inputs = [[at for at in signals if words.search(worded[at])] for words in _INPUTS]
    if not controls:
        # Where no name tells, inputs stand before outputs, as in the public collections.
        told = next((found for found in inputs if 0 < len(found) < len(signals) + len(states)), [])
        controls = told or (signals if states else signals[: len(signals) // 2])
        flags["controls"] = _spelled(heading, finder, controls)
    if not states:
        rest = sorted(set(signals) - set(controls))
        states = sorted(set(rest).difference(*inputs[:2])) or rest
        flags["states" if names.whole_state else "outputs"] = _spelled(heading, finder, states)
    if not states or not controls:
        return InputError(f"{problem}; a log needs a column of measurements and one of controls")
    advice = "--outputs or --states names the measurements, and --controls the inputs"
    advice += ", by name or by number from 1" if finder.by_number else ""
    if finder.absent.keys() & {"episode", "step", "done"}:
        advice = f"check the name, or pass {NONE}"
    if "disturbances" in finder.absent:  # no guess can stand in for it
        return InputError(f"{problem}; check the name after --disturbances")
    return Unsettled(f"{problem}. {advice}", **flags)


def _problem(heading: Heading, finder: Finder) -> str:
    if not heading.named:
        first = [cell.strip() for at in range(len(heading.cells)) for cell in heading.peek(at)[:1]]
        shown = ", ".join(f"{at}: {cell[:30]}" for at, cell in enumerate(first[:_LISTED], start=1))
        return f"{heading.where} has no header row, and {len(first)} columns that begin {shown}"
    found = listing([name.strip() for name in heading.cells], _LISTED)
    return f"{heading.where}: there is no column {next(iter(finder.absent.values()))} among {found}"


def _is_labelled(heading: Heading) -> bool:
    """Whether the first column stays the same while the second rises."""
    return len(set(heading.peek(0)[:3])) == 1 and rises_evenly(heading.peek(1))


def _spelled(heading: Heading, finder: Finder, positions: list[int]) -> str:
    """Names where they can be typed and are unique, and else numbers."""
    names = [heading.cells[at].strip().lstrip("#% ") for at in positions]
    stripped = [cell.strip() for cell in heading.cells]
    typable = len(names) <= _LISTED and all(
        name.isprintable() and "," not in name and stripped.count(name) <= 1 for name in names
    )
    if (heading.named and typable) or not finder.by_number:
        return ",".join(names)
    if len(positions) > 2 and positions == list(range(positions[0], positions[-1] + 1)):
        return f"{positions[0] + 1}-{positions[-1] + 1}"
    return ",".join(str(at + 1) for at in positions)


# --------------------------------------------------------------------------------------------------
# Which columns hold the episode, the step, the time, the states and the controls.


@dataclass(frozen=True)
class Columns:
    """Positions in `header`, the states and controls in the order of the model's coordinates.

    `step` counts by 1, and `clock` goes up by any period. `successors` hold the next states,
    and `date` the days of a clock that has only the time of day. The last `measured` of the
    `controls` are disturbances.
    """

    header: Sequence[str]
    episode: int | None
    step: int | None
    clock: int | None
    done: list[int]
    states: list[int]
    controls: list[int]
    successors: list[int]
    guesses: list[str]
    date: int | None
    measured: int

    @property
    def numeric(self) -> list[int]:
        """The states, the controls, their successors, and then the step if there is one."""
        step = [] if self.step is None else [self.step]
        return self.states + self.controls + self.successors + step

    @property
    def unparsed(self) -> list[int]:
        """The flags and the clock, which need not be numbers."""
        return self.done + [at for at in (self.date, self.clock) if at is not None]

    def name(self, position: int) -> str:
        """The header's own spelling, or for a blank what pandas calls it."""
        return self.header[position].strip().lstrip("#% ") or f"Unnamed: {position}"

    def notes(self) -> list[str]:
        """What was guessed, and which columns were not read."""
        used = {self.episode, *self.unparsed, *self.numeric}
        named = [at for at, name in enumerate(self.header) if name.strip()]
        unused = [self.name(at) for at in named if at not in used]
        return self.guesses + ([f"not used: {listing(unused)}"] if unused else [])


def choose_columns(heading: Heading, names: Names) -> Columns:
    """Find `names` in the header, and guess those that the user left open."""
    header, finder = heading.cells, Finder(heading.cells, heading.where)
    disturbances = finder.group(names.disturbances, "disturbances")
    states, controls = (
        finder.group(chosen, role) if chosen else finder.usual(prefixes, role, disturbances)
        for role, chosen, prefixes in (
            ("states", names.states, ("x", *usual.STATES)),
            ("controls", names.controls, ("u", *usual.CONTROLS)),
        )
    )
    done = finder.group(names.done, "done") if names.done not in (None, (NONE,)) else []
    episode, step = finder.single(names.episode, "episode"), finder.single(names.step, "step")
    clock = None
    if names.step is not None:
        step, clock = None, step
    elif step in states + controls:  # such as a step input
        step = None
    unlabelled = episode is None and names.episode is None
    if unlabelled and not names.states and [finder.simple[at] for at in states] == ["x"]:
        states = states + _beside_x(heading, finder, {step, clock, *done, *controls, *disturbances})
    taken = {episode, step, clock, *done, *states, *controls, *disturbances}
    free = {name: at for at, name in enumerate(finder.simple) if at not in taken}

    guessed = {
        "the states": [] if names.states or _are_default(finder, states, "x") else states,
        "the controls": [] if names.controls or _are_default(finder, controls, "u") else controls,
    }
    successors: list[int] = []
    if unlabelled:
        guessed["episode labels"] = [free[name] for name in usual.EPISODES if name in free][:1]
        episode = next(iter(guessed["episode labels"]), None)
        successors = guessed["the next states"] = _successors(finder, states, free)
        if episode is None and names.done is None:
            done = [free[name] for name in usual.ENDS + usual.STARTS if name in free]
            guessed["flags that part the episodes"] = done
    if names.step is None and not successors:
        times = [at for at in heading.clocks() if at not in taken]
        clock = next((at for at in times if episode is None or not _is_index(heading, at)), None)
        untold = (episode, step, clock, names.episode if heading.named else None) == (None,) * 4
        if untold:
            first = int(len(header) > 1 and ":" in "".join(heading.peek(1)))  # after a date
            clock = first if first not in taken and rises_evenly(heading.peek(first)) else None
    if finder.absent:
        roles = {"states": states, "controls": controls, "done": done}
        singles = {"episode": episode, "step": step if clock is None else clock}
        roles |= {role: [] if at is None else [at] for role, at in singles.items()}
        raise propose(heading, finder, names, roles, others={step, *disturbances})

    guesses = [
        f"taken as {role}: {listing([header[at].strip() for at in positions])}"
        for role, positions in guessed.items()
        if positions
    ]
    date = None
    if clock and clock - 1 not in taken | {episode}:
        date = clock - 1 if belong_together(*map(heading.peek, (clock - 1, clock))) else None
    columns = Columns(
        header,
        episode,
        step,
        clock,
        done,
        states,
        controls + disturbances,
        successors,
        guesses,
        date,
        len(disturbances),
    )
    _require_consistent(columns, finder)
    return columns


def _beside_x(heading: Heading, finder: Finder, taken: set[int | None]) -> list[int]:
    """The rest of a state such as x, v. An x that rises evenly is an oscilloscope's time."""
    if rises_evenly(heading.peek(finder.simple.index("x"))) and not heading.clocks():
        return []
    found = (at for at, name in enumerate(finder.simple) if usual.BESIDE_X.fullmatch(name))
    return [at for at in found if at not in taken and any(map(is_number, heading.peek(at)))]


def _are_default(finder: Finder, positions: list[int], prefix: str) -> bool:
    return prefix in finder.first or [finder.simple[at] for at in positions] == [prefix]


def _is_index(heading: Heading, position: int) -> bool:
    """A data frame's index runs across labelled episodes, and says nothing about them."""
    named = simplify(heading.cells[position]) in usual.INDICES
    return named and all(map(is_number, heading.peek(position)))


def _successors(finder: Finder, states: list[int], free: dict[str, int]) -> list[int]:
    for form in usual.NEXT:
        own = [finder.simple[at] for at in states]
        stems = [name.rstrip("0123456789_[]") for name in own]
        whole = [form.format(name) for name in own]
        indexed = [
            form.format(stem) + name[len(stem) :] for name, stem in zip(own, stems, strict=True)
        ]
        for wanted in (whole, indexed):
            if all(name in free for name in wanted):
                return [free[name] for name in wanted]
    return []


def _require_consistent(columns: Columns, finder: Finder) -> None:
    if {"x", "u"} <= finder.first.keys() and finder.first["x"] != finder.first["u"]:
        late, flag = ("x", "--states") if finder.first["x"] else ("u", "--controls")
        raise InputError(
            f"{finder.where}: there is no column {late}0, though other columns count from 0; add "
            f"it, or pass {flag} {late} if none is missing"
        )
    chosen = Counter([columns.episode, *columns.unparsed, *columns.numeric])
    for position, count in chosen.items():
        if count > 1 and position is not None:
            name = columns.name(position)
            raise InputError(f"{finder.where}: column {name} is chosen twice; give it one role")
