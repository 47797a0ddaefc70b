"""Which columns hold the episode, the step, the states and the controls."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from lowrank_lqr.errors import InputError
from lowrank_lqr.io.logs.names import NONE, Names, listing, natural_key, simplify

_TIMES = {"t", "k", "h", "time", "timestep", "time_step", "timestamp", "steps", "frame"}
_INDEX = r"[ _.\-\[(]*(\d{1,9})"


@dataclass(frozen=True)
class Columns:
    """Positions in `header`, the states and controls in the order of the model's coordinates."""

    header: Sequence[str]
    episode: int | None
    step: int | None
    states: list[int]
    controls: list[int]

    @property
    def numeric(self) -> list[int]:
        """The states, the controls, and then the step if there is one."""
        return self.states + self.controls + ([] if self.step is None else [self.step])

    def names(self, positions: Sequence[int]) -> list[str]:
        """The header's own spelling of `positions`."""
        return [self.header[position].strip().lstrip("#% ") for position in positions]

    def notes(self) -> list[str]:
        """What a user should know about the columns that were not read."""
        unused = sorted(set(range(len(self.header))) - {self.episode, *self.numeric})
        names = [name for name in self.names(unused) if name]
        notes = [f"not used: {listing(names)}"] if names else []
        if self.step is None and (times := [name for name in names if simplify(name) in _TIMES]):
            notes.append(f"the rows are taken in the file's order; --step can sort by {times[0]}")
        return notes


def choose_columns(header: Sequence[str], names: Names, where: str) -> Columns:
    """Find `names` in `header`. Messages begin with `where`."""
    finder = _Finder(header, where)
    episode = finder.single(names.episode or "episode", "--episode", required=True)
    step = finder.single(names.step or "step", "--step", required=names.step is not None)
    states = finder.group(names.states, "x", "--states")
    controls = finder.group(names.controls, "u", "--controls")
    if len(set(finder.first.values())) > 1:
        late = max(finder.first, key=finder.first.__getitem__)
        raise InputError(
            f"{where}: there is no column {late}0, though other columns count from 0; add it, or "
            f"pass {'--states' if late == 'x' else '--controls'} {late} if none is missing"
        )
    columns = Columns(header, episode, step, states, controls)
    position, count = Counter([episode, *columns.numeric]).most_common(1)[0]
    if count > 1 and position is not None:
        raise InputError(f"{where}: column {header[position]} is chosen twice; give it one role")
    return columns


class _Finder:
    def __init__(self, header: Sequence[str], where: str) -> None:
        self.header, self.where = header, where
        self.simple = [simplify(name) for name in header]
        self.first: dict[str, int] = {}

    def _absent(self, wanted: str, remedy: str) -> InputError:
        found = listing([name.strip() for name in self.header])
        return InputError(f"{self.where}: there is no column {wanted} among {found}; {remedy}")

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

    def single(self, name: str, flag: str, *, required: bool) -> int | None:
        found = [] if name == NONE else self._exact(name, chosen=name != flag[2:])
        if not found and required and name != NONE:
            meaning = "the log is one episode" if flag == "--episode" else "the rows are in order"
            raise self._absent(name, f"pass {flag} NAME, or {flag} {NONE} if {meaning}")
        return found[0] if found else None

    def group(self, items: Sequence[str] | None, prefix: str, flag: str) -> list[int]:
        remedy = f"pass {flag} with a prefix, or with names and commas between"
        if items is None:
            found = self._numbered(prefix, flag, strict=True) or self._exact(prefix, chosen=False)
            if not found:
                raise self._absent(f"{prefix}0", remedy)
            return found
        positions = []
        for item in items:
            found = self._exact(item, chosen=True) or self._numbered(simplify(item), flag)
            if not (found := found or self._matching(item)):
                raise self._absent(item, remedy)
            positions += found
        return positions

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
        if not found:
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
