"""Which of a table's columns hold the episode, the time, the states and the rest.

Every format is asked the same way: a text file for its header, and a stored one for its variables.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence

from lowrank_lqr.errors import InputError
from lowrank_lqr.io.logs import names
from lowrank_lqr.io.logs.clock import belong_together, rises_evenly
from lowrank_lqr.io.logs.names import (
    NONE,
    RANGE,
    Options,
    Unsettled,
    listing,
    natural_key,
    simplify,
)
from lowrank_lqr.io.logs.numbers import is_number
from lowrank_lqr.io.variables import few

PEEKED_ROWS = 50  # enough to tell a clock, or the form of a table's rows

_INDEX = r"[ _.\-\[(]*(\d{1,9})"
_MEANINGS = {
    "states": "the states",
    "controls": "the controls",
    "episode": "episode labels",
    "next": "the next states",
    "done": "flags that part the episodes",
}


class Columns:
    """A table's `header`, made up unless `named`. `peek` gives a column's first cells.

    `roles` holds positions in the header for: `states`, `controls` and `disturbances`, in the order
    of the model's coordinates; `next`, the next states; `episode`, the labels; `step`, which counts
    by 1; `clock`, which goes up by any period; `date`, the days of a clock that has only the time
    of day; and `done`. `guessed` names the roles that get a note. `absent` holds, by flag, a name
    that was not found, and `first` the index at which each usual prefix starts. Messages begin with
    `where`.
    """

    def __init__(
        self,
        header: Sequence[str],
        where: str,
        peek: Callable[[int], Sequence[str]],
        *,
        named: bool = True,
    ) -> None:
        self.header, self.where, self.peek, self.named = header, where, peek, named
        self.simple = [simplify(name) for name in header]
        self.by_number = not any(map(str.isdecimal, self.simple))
        self.roles: dict[str, list[int]] = {}
        self.guessed: set[str] = set()
        self.absent: dict[str, str] = {}
        self.first: dict[str, int] = {}

    def of(self, *roles: str) -> list[int]:
        """The positions of these roles, one after the other."""
        return [at for role in roles for at in self.roles.get(role, ())]

    def name(self, position: int) -> str:
        """The header's own spelling, or for a blank what pandas calls it."""
        return self.header[position].strip().lstrip("#% ") or f"Unnamed: {position}"

    def free(self) -> dict[str, int]:
        """The positions that have no role yet, by their simple names."""
        taken = set(self.of(*self.roles))
        return {name: at for at, name in enumerate(self.simple) if at not in taken}

    def guess(self, role: str, positions: list[int]) -> None:
        """Give a role, with a note if there are any `positions`."""
        self.roles[role] = positions
        self.guessed.add(role)

    def notes(self) -> list[str]:
        """What was guessed, and which columns were not read."""
        taken = set(self.of(*self.roles))
        unused = [
            self.name(at) for at, name in enumerate(self.header) if name.strip() and at not in taken
        ]
        return [
            f"taken as {meaning}: {listing(list(map(self.name, self.of(role))))}"
            for role, meaning in _MEANINGS.items()
            if role in self.guessed and self.of(role)
        ] + ([f"not used: {listing(unused)}"] if unused else [])

    def clocks(self) -> list[int]:
        """The likely columns of times. A capital T is a temperature unless it rises evenly."""
        return [
            at
            for at in names.clocks(self.header)
            if self.simple[at] != "t" or "T" not in self.header[at] or rises_evenly(self.peek(at))
        ]

    def successors(self) -> list[int]:
        """The columns that are named as the next states, such as x0_next or x_next0."""
        free, own = self.free(), [self.simple[at] for at in self.of("states")]
        spellings = (
            [form.format(head) + name[len(head) :] for name, head in zip(own, heads, strict=True)]
            for form in names.NEXT
            for heads in (own, [name.rstrip("0123456789_[]") for name in own])
        )
        return next(
            ([free[name] for name in each] for each in spellings if free.keys() >= {*each}), []
        )

    def find(self, items: Sequence[str], flag: str) -> list[int]:
        """The columns for the user's `items`, each a name, a number, a prefix or a pattern."""
        single, positions = flag in ("episode", "step"), []
        for item in () if (single or flag == "done") and items == (NONE,) else items:
            found = self.exact(item, chosen=item != flag) or self._counted(item)
            if not (found or single):
                found = self._numbered(simplify(item), flag) or self._matching(item)
            if not found or (single and len(found) > 1):
                self.absent[flag] = item
                return []
            positions += found
        return positions

    def find_usual(self, role: str, prefixes: Sequence[str]) -> None:
        """Give the role to the first of `prefixes` that has columns, other than disturbances."""
        for prefix in prefixes:
            found = self._numbered(prefix, role, strict=True) or self.exact(prefix, chosen=False)
            self.roles[role] = [at for at in found if at not in self.of("disturbances")]
            if self.roles[role]:
                self.guessed |= set() if prefix == prefixes[0] else {role}
                return
        self.absent[role] = f"{prefixes[0]}0"

    def _counted(self, item: str) -> list[int]:
        """Columns by their numbers from 1, unless the header has numbers for names."""
        if not (self.by_number and (match := RANGE.fullmatch(item.strip()))):
            return []
        first, last = int(match[1]), int(match[2] or match[1])
        if not 1 <= first <= last <= len(self.header):
            raise InputError(
                f"{self.where}: there is no column {item}; count from 1 to {len(self.header)}"
            )
        return list(range(first - 1, last))

    def _twice(self, one: int, other: int) -> InputError:
        return InputError(
            f"{self.where}: columns {one + 1} and {other + 1} have the same name "
            f"({listing([self.header[one], self.header[other]])}); rename or remove one"
        )

    def exact(self, name: str, *, chosen: bool) -> list[int]:
        """The column of this name. If it was `chosen`, its spelling decides between two."""
        simple = simplify(name)
        found = [position for position, other in enumerate(self.simple) if other == simple]
        spelled = [position for position in found if self.header[position].strip() == name.strip()]
        found = spelled if chosen and spelled else found
        if len(found) > 1:
            raise self._twice(*found[:2])
        return found

    def _matching(self, item: str) -> list[int]:
        pattern = re.compile(".*".join(map(re.escape, simplify(item).split("*"))))
        found = [position for position, name in enumerate(self.simple) if pattern.fullmatch(name)]
        return sorted(found, key=lambda position: natural_key(self.simple[position]))

    def _numbered(self, prefix: str, role: str, *, strict: bool = False) -> list[int]:
        """prefix0, prefix1, ... without a gap. With `strict`, none may be misspelt or lost."""
        pattern = re.compile(rf"{re.escape(prefix)}{_INDEX}[\])]?(.*)")
        matches = {
            at: match for at, name in enumerate(self.simple) if (match := pattern.fullmatch(name))
        }
        similar = {int(match[1]): at for at, match in matches.items() if match[2]}
        found: dict[int, int] = {}
        for at, match in matches.items():
            if not match[2] and (other := found.setdefault(int(match[1]), at)) != at:
                raise self._twice(other, at)
        if not found or (strict and len(found) == 1 and min(found) > 1):  # y2 names a data set
            return []
        first = min(min(found), 1) if strict else min(found)
        expected = set(range(first, first + len(found))) | (set(similar) if strict else set())
        if lacking := expected - set(found):
            index = min(lacking)
            hint = f", only {self.header[similar[index]]!r}" if index in similar else ""
            raise InputError(
                f"{self.where}: there is no column {prefix}{index}{hint}; add or rename it, or "
                f"name the columns to use with --{role}"
            )
        if strict:
            self.first[prefix] = first
        return [found[index] for index in sorted(found)]


# --------------------------------------------------------------------------------------------------
# The user's choice, and guesses for what it leaves open.


def choose_columns(columns: Columns, options: Options) -> Columns:
    """Fill in the roles. One that is there already is not guessed."""
    chosen, roles = options.chosen, columns.roles
    for flag, items in chosen.items():
        roles["clock" if flag == "step" else flag] = columns.find(items, flag)
    open_roles = {"states", "controls", "episode", "step"} - roles.keys() - chosen.keys()
    for role, prefixes in (("states", names.STATES), ("controls", names.CONTROLS)):
        if role in open_roles:
            columns.find_usual(role, prefixes)
    signals = columns.of("states", "controls", "disturbances")  # such as a step input
    for role in open_roles & {"episode", "step"}:
        roles[role] = [
            at for at in columns.exact(role, chosen=False) if role != "step" or at not in signals
        ]
    if not (roles["episode"] or "episode" in chosen):
        if "states" in open_roles and [columns.simple[at] for at in roles["states"]] == ["x"]:
            _add_beside_x(columns)
        _guess_episodes(columns)
    if "clock" not in roles and not columns.of("next"):
        _guess_clock(columns, anywhere=not (columns.named and "episode" in chosen))
    if columns.absent:
        raise _proposal(columns, options)
    for clock in columns.of("clock"):
        dates = clock and clock - 1 not in columns.of(*roles)
        if dates and belong_together(columns.peek(clock - 1), columns.peek(clock)):
            roles["date"] = [clock - 1]
    _require_consistent(columns)
    return columns


def _add_beside_x(columns: Columns) -> None:
    """The rest of a state such as x, v. An x that rises evenly is an oscilloscope's time."""
    found = [at for name, at in columns.free().items() if names.BESIDE_X.fullmatch(name)]
    beside = [at for at in found if any(map(is_number, columns.peek(at)))]
    if beside and (columns.clocks() or not rises_evenly(columns.peek(columns.of("states")[0]))):
        columns.guess("states", columns.of("states") + beside)


def _guess_episodes(columns: Columns) -> None:
    """Without a column `episode`: other labels, the next states, or else flags."""
    free = columns.free()
    labels, flags = (
        [free[name] for name in wanted if name in free and columns.peek(free[name])]
        for wanted in (names.EPISODES, names.ENDS + names.STARTS)
    )
    columns.guess("episode", labels[:1])
    if "next" not in columns.roles:
        columns.guess("next", columns.successors())
    if not labels and "done" not in columns.roles:
        columns.guess("done", flags)


def _guess_clock(columns: Columns, *, anywhere: bool) -> None:
    """A column with a clock's name, or else if `anywhere` a first column that rises evenly."""
    taken, labelled = columns.of(*columns.roles), columns.of("episode")
    # A data frame's index runs across labelled episodes, and says nothing about them.
    found = [
        at
        for at in columns.clocks()
        if at not in taken
        and not (
            labelled
            and columns.simple[at] in names.INDICES
            and all(map(is_number, columns.peek(at)))
        )
    ]
    if anywhere and not (found or columns.of("episode", "step")):
        first = int(len(columns.header) > 1 and ":" in "".join(columns.peek(1)))  # after a date
        found = [first] if first not in taken and rises_evenly(columns.peek(first)) else []
    columns.roles["clock"] = found[:1]


def _require_consistent(columns: Columns) -> None:
    if {"x", "u"} <= columns.first.keys() and columns.first["x"] != columns.first["u"]:
        late, flag = ("x", "--states") if columns.first["x"] else ("u", "--controls")
        raise InputError(
            f"{columns.where}: there is no column {late}0, though other columns count from 0; add "
            f"it, or pass {flag} {late} if none is missing"
        )
    for position, count in Counter(columns.of(*columns.roles)).items():
        if count > 1:
            raise InputError(
                f"{columns.where}: column {columns.name(position)} is chosen twice; "
                "give it one role"
            )


# --------------------------------------------------------------------------------------------------
# The one message for columns that cannot be found, with roles for the user to check.


_LISTED = 60  # names, in one message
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
_BOOKKEEPING = re.compile(r"stamp|^x_value$|(?<![a-z])(seq|sequence|time|n?secs|nanosec)(?![a-z])")


def _counts(columns: Columns, position: int) -> bool:
    """Whether a column is one more counter or clock, by its name or as whole numbers rise evenly.

    A signal can rise evenly too, but hardly in whole numbers and from the first row on.
    """
    cells = [cell.strip().removesuffix(".0") for cell in columns.peek(position)]
    named = _BOOKKEEPING.search(columns.simple[position])
    return bool(named) or (all(map(str.isdecimal, cells)) and rises_evenly(cells))


def _proposal(columns: Columns, options: Options) -> InputError:
    """The error for `columns.absent`."""
    problem, flags = _problem(columns), dict[str, str | None].fromkeys(columns.absent)
    if "disturbances" in flags:  # no guess can stand in for them
        return InputError(f"{problem}; check the name after --disturbances")
    states, controls, times = (columns.of(role) for role in ("states", "controls", "clock"))
    if states == [0] and "states" not in options.chosen and rises_evenly(columns.peek(0)):
        times, states = states, []  # an oscilloscope calls its time axis X
    taken = {*columns.of(*columns.roles), *columns.clocks()}
    free = [
        at
        for at, name in enumerate(columns.simple)
        if at not in taken and name and any(map(is_number, columns.peek(at)[:3]))
    ]
    # Labels stay the same while the steps beside them rise.
    keyed = not columns.named and free[:2] == [0, 1] and len(free) > 3
    if keyed and len(set(columns.peek(0)[:3])) == 1 and rises_evenly(columns.peek(1)):
        flags["episode"], flags["step"], free = "1", "2", free[2:]
    elif not columns.named and times and "step" not in options.chosen:
        flags["step"] = _spelled(columns, times)
    free = [at for at in free if not _counts(columns, at)]
    signals = [at for at in free if not _NEITHER.search(columns.simple[at])]
    if len(signals) < (not states) + (not controls):
        signals = free
    worded = {at: simplify(_HUMP.sub(" ", columns.header[at])) for at in signals}
    inputs = [[at for at in signals if words.search(worded[at])] for words in _INPUTS]
    if not controls:
        # Where no name tells, inputs stand before outputs, as in the public collections.
        told = next((found for found in inputs if 0 < len(found) < len(signals) + len(states)), [])
        controls = told or (signals if states else signals[: len(signals) // 2])
        flags["controls"] = _spelled(columns, controls)
    if not states:
        rest = sorted(set(signals) - set(controls))
        states = sorted(set(rest).difference(*inputs[:2])) or rest
        flags["states" if "states" in options.given else "outputs"] = _spelled(columns, states)
    if not states or not controls:
        return InputError(f"{problem}; a log needs a column of measurements and one of controls")
    advice = "--outputs or --states names the measurements, and --controls the inputs"
    advice += ", by name or by number from 1" if columns.by_number else ""
    if columns.absent.keys() & {"episode", "step", "done"}:
        advice = f"check the name, or pass {NONE}"
    return Unsettled(f"{problem}. {advice}", **flags)


def _problem(columns: Columns) -> str:
    if not columns.named:
        first = [
            f"{at + 1}: {cell.strip()[:30]}"
            for at in range(len(columns.header))
            for cell in columns.peek(at)[:1]
        ]
        return (
            f"{columns.where} has no header row, and {len(first)} columns that begin "
            f"{few(first, _LISTED)}"
        )
    found = listing([name.strip() for name in columns.header], _LISTED)
    return (
        f"{columns.where}: there is no column {next(iter(columns.absent.values()))} among {found}"
    )


def _spelled(columns: Columns, positions: list[int]) -> str:
    """Names where they can be typed and are unique, and else numbers."""
    own = [columns.header[at].strip().lstrip("#% ") for at in positions]
    stripped = [cell.strip() for cell in columns.header]
    typable = len(own) <= _LISTED and all(
        name.isprintable() and "," not in name and stripped.count(name) <= 1 for name in own
    )
    if (columns.named and typable) or not columns.by_number:
        return ",".join(own)
    if len(positions) > 2 and positions == list(range(positions[0], positions[-1] + 1)):
        return f"{positions[0] + 1}-{positions[-1] + 1}"
    return ",".join(str(at + 1) for at in positions)
