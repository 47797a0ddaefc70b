"""The names of a log's columns: how spellings compare, the usual ones, and the user's choice."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral

import numpy as np

from lowrank_lqr.errors import InputError
from lowrank_lqr.io.logs.numbers import MARKS
from lowrank_lqr.io.variables import few
from lowrank_lqr.validation import require_choice, require_type

_UNIT = re.compile(r"(?<=\S)\s*[\[(](?!\d+[\])]).*[\])]$")


def simplify(name: str) -> str:
    """A name without letter case, quotes, a leading comment sign or a unit in brackets."""
    return _UNIT.sub("", unicodedata.normalize("NFKC", name).strip().strip("#%'\" ")).casefold()


def natural_key(text: str) -> list[tuple[int, str]]:
    """Sorts x2 before x10."""
    return [(len(digits), digits or word) for digits, word in re.findall(r"0*(\d+)|(\D+)", text)]


def listing(names: Sequence[str], most: int = 8) -> str:
    """The first few of `names`, for a message."""
    return few([name[:40] if name.isidentifier() else repr(name[:40]) for name in names], most)


# --------------------------------------------------------------------------------------------------
# What people usually call a log's columns, as `simplify` spells it. Likelier names come first.


STATES = (
    "x",
    "state",
    "states",
    "obs",
    "observation",
    "observations",
    "observation.state",
    "xout",
    "y",
    "output",
    "outputs",
    "yout",
)
# What a table that calls one column x, and so means a position, calls the rest of the state.
BESIDE_X = re.compile(r"[yzv]|vel(ocity)?|[vd]_?[xyz]|omega|theta|([xyz]|theta)_?(dot|d|vel)")
CONTROLS = (
    "u",
    "control",
    "controls",
    "action",
    "actions",
    "act",
    "input",
    "inputs",
    "uout",
    "upsilon",
)
EPISODES = tuple(
    word + ending
    for word in ("episode", "ep", "run", "trial", "experiment", "trajectory", "traj", "rollout")
    for ending in ("", "s", "_id", "_ids", " id", "id", "_index", "_idx")
)
ENDS = (
    "done",
    "dones",
    "terminal",
    "terminals",
    "terminated",
    "terminations",
    "is_terminal",
    "timeout",
    "timeouts",
    "truncated",
    "truncations",
    "is_last",
    "episode_end",
)
STARTS = ("episode_start", "episode_starts", "is_first")
INDICES = ("index", "unnamed: 0", "__index_level_0__")
COUNTERS = ("step", "steps", "timestep", "time_step", "k", "frame", "sample", *INDICES)
NEXT = ("{}_next", "{}next", "next_{}", "{}prime", "{}_prime", "{}_plus")

_SECONDS = {
    name: seconds
    for seconds, names in {
        1e-9: "ns nsec nanoseconds",
        1e-6: "us μs usec micros microseconds",
        1e-3: "ms msec millis milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86400.0: "d day days",
    }.items()
    for name in names.split()
}
_TIMES = tuple(
    re.compile(rf"({words})([ _/]*(in )?({'|'.join(_SECONDS)}))?")
    for words in (
        "time|tout|zeit|temps|tiempo",
        "(elapsed|sim|relative)[ _]?time|time[ _]?(stamp|elapsed)|date[ _/]?time|elapsed",
        r"t(?![a-z])",
        "millis|micros|ms|seconds?|secs?|minutes|hours|date",
    )
)


def clocks(names: Sequence[str]) -> list[int]:
    """The positions of the names that stand for a time or a count of samples, likeliest first."""
    simple = [simplify(name) for name in names]
    found = [
        (rank, name != names[position], position)  # t before T, which may be a temperature
        for rank, pattern in enumerate(_TIMES)
        for position, name in enumerate(simple)
        if pattern.fullmatch(name)
    ]
    counters = [position for position, name in enumerate(simple) if name in COUNTERS]
    return [position for *_, position in sorted(found)] + counters


def seconds_in(text: str) -> float | None:
    """The unit of time that ends `text`, as in `Time (ms)`, `t_us` or a bare `min`."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())
    return _SECONDS.get(words[-1]) if words else None


# --------------------------------------------------------------------------------------------------
# The user's choice.


NONE = "none"
"""In place of a name: the log has no such column."""

RANGE = re.compile(r"(\d{1,9})(?:[-:](\d{1,9}))?")
"""In place of a name: a column's number from 1, or the first and the last of several."""

Choice = str | int | Sequence[str | int]
"""Columns by name, prefix, pattern or number."""

_ROLES = ("episode", "step", "states", "outputs", "controls", "disturbances", "done")
_TEXTS = ("sheet", "decimal", "encoding")


class Options:
    """`read_log`'s keywords, which are also the command's flags, as `given` and as `names`.

    `chosen` has the names for each role that the user has settled, with outputs as states.
    """

    def __init__(self, keywords: Mapping[str, object]) -> None:
        self.given = given = {flag: value for flag, value in keywords.items() if value is not None}
        if {"states", "outputs"} <= given.keys():
            raise InputError("--states and --outputs both name the measured columns; pass one")
        self.names = {
            flag: _as_names(given[flag], flag) for flag in _ROLES + _TEXTS if flag in given
        }
        self.chosen = {
            flag.replace("outputs", "states"): self.names[flag] for flag in _ROLES if flag in given
        }
        self.sheet, self.decimal, self.encoding = (
            self.names.get(flag, [None])[0] for flag in _TEXTS
        )
        if self.decimal is not None:
            require_choice(self.decimal, "decimal", MARKS)

    def words(self) -> list[str]:
        """The flags for a command line."""
        texts = {f"--{flag}": ",".join(names) for flag, names in self.names.items()}
        pairs = (
            [f"{flag}={text}"] if text[:1] == "-" else [flag, text] for flag, text in texts.items()
        )
        return [word for pair in pairs for word in pair]


def _as_names(choice: object, role: str) -> tuple[str, ...]:
    if role in _TEXTS:
        require_type(choice, role, str, "give its name")
    items: Iterable[object] = [choice]
    if (
        role not in ("episode", "step", *_TEXTS)
        and np.iterable(choice)
        and not isinstance(choice, bytes)
    ):
        items = choice.split(",") if isinstance(choice, str) else list(choice)
        if not items or "" in map(str, items):
            raise InputError(f"--{role} takes names with commas between, none empty")
    if any(isinstance(item, bool) or not isinstance(item, str | Integral) for item in items):
        raise InputError(f"{role} takes a column's name, or its number from 1; got {choice!r}")
    return tuple(map(str, items))


class Unsettled(InputError):
    """The file leaves a choice open. `flags` holds a likely one, by `read_log`'s keywords."""

    def __init__(self, problem: str, **flags: str | None) -> None:
        super().__init__(problem)
        self.flags = flags
