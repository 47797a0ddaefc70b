"""The names of a log's columns: the user's choice, and how spellings compare."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Self

import numpy as np

from lowrank_lqr.errors import InputError
from lowrank_lqr.io.logs.numbers import MARKS
from lowrank_lqr.validation import require_choice, require_type

# --------------------------------------------------------------------------------------------------
# The names of a log's columns: the user's choice, and how spellings compare.


NONE = "none"
"""In place of a name: the log has no such column."""

RANGE = re.compile(r"(\d{1,9})(?:[-:](\d{1,9}))?")
"""In place of a name: a column's number from 1, or the first and the last of several."""

Choice = str | int | Sequence[str | int]
"""Columns by name, prefix, pattern or number."""

_UNIT = re.compile(r"(?<=\S)\s*[\[(](?!\d+[\])]).*[\])]$")


def simplify(name: str) -> str:
    """A name without letter case, quotes, a leading comment sign or a unit in brackets."""
    return _UNIT.sub("", unicodedata.normalize("NFKC", name).strip().strip("#%'\" ")).casefold()


def natural_key(text: str) -> list[tuple[int, str]]:
    """Sorts x2 before x10."""
    return [(len(digits), digits or word) for digits, word in re.findall(r"0*(\d+)|(\D+)", text)]


def listing(names: Sequence[str], most: int = 8) -> str:
    """The first few of `names`, for a message."""
    shown = [repr(name[:40]) if not name.isidentifier() else name[:40] for name in names[:most]]
    return ", ".join(shown) + (f" and {len(names) - most} more" if len(names) > most else "")


@dataclass(frozen=True)
class Options:
    """`read_log`'s keywords as they were given, which are also the command's flags."""

    episode: str | int | None
    step: str | int | None
    states: Choice | None
    outputs: Choice | None
    controls: Choice | None
    disturbances: Choice | None
    done: Choice | None
    sheet: str | None
    decimal: str | None
    encoding: str | None

    def __post_init__(self) -> None:
        for name, example in (("sheet", "Sheet1"), ("encoding", "cp1251")):
            if (value := getattr(self, name)) is not None:
                require_type(value, name, str, f"give its name, such as {example!r}")
        if self.decimal is not None:
            require_choice(self.decimal, "decimal", MARKS)

    def changed(self, flags: Mapping[str, str | None]) -> Self:
        """With some options replaced."""
        return type(self)(**(vars(self) | dict(flags)))

    def words(self) -> list[str]:
        """The flags for a command line."""
        words = []
        for flag, value in vars(self).items():
            if value is not None:
                text = value if isinstance(value, str) else ",".join(_as_names(value, flag) or ())
                words += [f"--{flag}={text}"] if text.startswith("-") else [f"--{flag}", text]
        return words


@dataclass(frozen=True)
class Names:
    """The names that the user chose; None stands for the default.

    `whole_state` tells `--states` from `--outputs`.
    """

    episode: str | None
    step: str | None
    states: tuple[str, ...] | None
    controls: tuple[str, ...] | None
    disturbances: tuple[str, ...]
    done: tuple[str, ...] | None
    whole_state: bool

    @classmethod
    def given(cls, options: Options) -> Self:
        """Check the options, and split names that come as one text with commas."""
        episode, step = (
            None if (name := getattr(options, role)) is None else _as_name(name, role)
            for role in ("episode", "step")
        )
        states, outputs, controls, disturbances, done = (
            _as_names(getattr(options, role), role)
            for role in ("states", "outputs", "controls", "disturbances", "done")
        )
        if states and outputs:
            raise InputError("--states and --outputs both name the measured columns; pass one")
        return cls(
            episode, step, states or outputs, controls, disturbances or (), done, bool(states)
        )


def _as_name(name: object, role: str) -> str:
    if isinstance(name, bool) or not isinstance(name, str | Integral):
        raise InputError(f"{role} takes a column's name, or its number from 1; got {name!r}")
    return str(name)


def _as_names(choice: object, role: str) -> tuple[str, ...] | None:
    if choice is None:
        return None
    items: Iterable[object] = [choice]
    if isinstance(choice, str):
        items = choice.split(",")
    elif np.iterable(choice) and not isinstance(choice, bytes):
        items = choice
    names = [_as_name(item, role) for item in items]
    if not names or not all(names):
        raise InputError(f"--{role} takes names with commas between, none empty")
    return tuple(names)


class Unsettled(InputError):
    """The file leaves a choice open. `flags` holds a likely one, by `read_log`'s keywords."""

    def __init__(self, problem: str, **flags: str | None) -> None:
        super().__init__(problem)
        self.flags = flags


# --------------------------------------------------------------------------------------------------
# Find columns in a header by name, prefix, pattern or number.


_INDEX = r"[ _.\-\[(]*(\d{1,9})"


class Finder:
    """Gives positions in `header`. Messages begin with `where`.

    `absent` holds, by role, a name that was not found. `first` holds the index at which each
    default prefix starts.
    """

    def __init__(self, header: Sequence[str], where: str) -> None:
        self.header, self.where = header, where
        self.simple = [simplify(name) for name in header]
        self.absent: dict[str, str] = {}
        self.first: dict[str, int] = {}
        self.by_number = not any(map(str.isdecimal, self.simple))

    def single(self, name: str | None, role: str) -> int | None:
        """The column called `name`, or by default `role`."""
        if name is None:
            found = self._exact(role, chosen=False)
        elif name == NONE:
            found = []
        elif len(found := self._exact(name, chosen=name != role) or self._counted(name)) != 1:
            self.absent[role], found = name, []
        return found[0] if found else None

    def group(self, items: Sequence[str], role: str) -> list[int]:
        """The columns that the user's `items` stand for, in their order."""
        positions = []
        for item in items:
            found = self._exact(item, chosen=True) or self._counted(item)
            found = found or self._numbered(simplify(item), f"--{role}") or self._matching(item)
            if not found:
                self.absent[role] = item
                return []
            positions += found
        return positions

    def usual(self, prefixes: Sequence[str], role: str, taken: Sequence[int]) -> list[int]:
        """The columns of the first of `prefixes` that has any beside those `taken`."""
        for prefix in prefixes:
            found = self._numbered(prefix, f"--{role}", strict=True)
            if found := [
                at for at in found or self._exact(prefix, chosen=False) if at not in taken
            ]:
                return found
        self.absent[role] = f"{prefixes[0]}0"
        return []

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

    def _exact(self, name: str, *, chosen: bool) -> list[int]:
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

    def _numbered(self, prefix: str, flag: str, *, strict: bool = False) -> list[int]:
        """prefix0, prefix1, ... without a gap. With `strict`, none may be misspelt or lost."""
        pattern = re.compile(rf"{re.escape(prefix)}{_INDEX}[\])]?(.*)")
        found: dict[int, int] = {}
        similar: dict[int, int] = {}
        for position, name in enumerate(self.simple):
            if match := pattern.fullmatch(name):
                index = int(match[1])
                if match[2]:
                    similar[index] = position
                elif found.setdefault(index, position) != position:
                    raise self._twice(found[index], position)
        if not found or (strict and len(found) == 1 and min(found) > 1):  # y2 names a data set
            return []
        first = min(min(found), 1) if strict else min(found)
        expected = set(range(first, first + len(found))) | (set(similar) if strict else set())
        if lacking := expected - set(found):
            index = min(lacking)
            hint = f", only {self.header[similar[index]]!r}" if index in similar else ""
            raise InputError(
                f"{self.where}: there is no column {prefix}{index}{hint}; add or rename it, or "
                f"name the columns to use with {flag}"
            )
        if strict:
            self.first[prefix] = first
        return [found[index] for index in sorted(found)]
