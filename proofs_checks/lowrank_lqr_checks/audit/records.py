"""A recorded run, in one form whichever program wrote it, and the format for other programs."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import lowrank_lqr as lq
from lowrank_lqr import validation
from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import (
    require_fit,
)
from lowrank_lqr_checks.conformance.operations.base import Departure, Shape
from lowrank_lqr_checks.conformance.subjects.local import excerpt, without_ones
from lowrank_lqr_checks.conformance.subjects.remote import Message, read_precision
from lowrank_lqr_checks.conformance.vectors import entries, read_document

Finding = tuple[str, Departure | None]
"""A quantity that was checked, and what is wrong with it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Planning:
    """What a learner worked out before an episode. None marks what was not recorded.

    All of it refers to states divided by `state_unit` and controls divided by `control_unit`, and
    to `cost`. `subspace` is a basis (d, rank) or a projector (d, d). `gram` is V in that basis,
    and `radii` are β, G and C.

    Where the run was ours, our learner's replay adds its findings on the radii, its `streamed`
    estimate if that is approximate, and whether it has `drawn` the same gains. `probes` says that
    the offsets must be the probe of docs/theorem.md.
    """

    cost: lq.Cost
    rank: int
    ridge: float
    noise_variance: float
    state_unit: float = 1.0
    control_unit: float = 1.0
    subspace: Array | None = None
    estimate: lq.Model | None = None
    gram: Array | None = None
    radii: tuple[float, float, float] | None = None
    model: lq.Model | None = None
    value: float | None = None
    lower_bound: float | None = None
    multipliers: Array | None = None
    replayed: Sequence[Finding] = ()
    streamed: lq.Estimate | None = None
    drawn: bool = False
    probes: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordedEpisode:
    """States (T+1, d), controls (T, inputs) and u = gains[h] x + offsets[h], in the run's units.

    `figures(region)` is the first departure among whatever else the run noted, given the set.
    """

    states: Array
    controls: Array
    planning: Planning | None = None
    gains: Array | None = None
    offsets: Array | None = None
    cost: float | None = None
    owes_plan: bool = False
    figures: Callable[[lq.ConfidenceSet | None], Departure | None] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordedRun:
    """`episodes` yields the first `replayable` of the run's `total`.

    - `choice` is how the model is chosen: "optimistic", "estimate", "member" for any in the set,
      "draw" for one that is not recorded, or "unknown" for an agent that
      need not follow Algorithm 1 in anything.
    - `actuation` is what reaches the plant: "linear", "sign" or "unknown".
    - `unkept_steps` are the later episodes that claim an optimistic step.
    - `notes` say what the audit takes as recorded.
    """

    cost: lq.Cost
    episodes: Iterable[RecordedEpisode]
    replayable: int
    total: int
    precision: str = "float64"
    choice: str = "optimistic"
    actuation: str = "linear"
    unkept_steps: Sequence[int] = ()
    notes: Sequence[str] = ()


# --------------------------------------------------------------------------------------------------
# Read another program's run. docs/audit.md defines the format.


KIND, VERSION = "episodes", 1

_SETTINGS = ("rank", "ridge", "noise_variance", "beta", "G", "C")
_DECISIONS = ("P", "M_k", "M", "K", "J")
_OF_EPISODE = {"states", "controls", "cost", *_DECISIONS, *_SETTINGS}
_OF_RUN = {"format", "version", "precision", "dim", "inputs", "horizon", "Q", "R", "episodes"}
_OF_RUN |= {"controls_altered", *_SETTINGS}
_ALTERED = "the actuator is said to alter the controls, so they are taken as recorded"


@dataclass(frozen=True)
class _Members:
    """Typed access to an object. Null and [], which MATLAB writes for "unset", count as absent."""

    message: Message

    def has(self, name: str) -> bool:
        value = self.message.get(name)
        return value.size > 0 if isinstance(value, np.ndarray) else value not in (None, [])

    def numbers(self, name: str) -> Array:
        if not self.has(name):
            raise InputError(f"{name} is missing")
        try:
            raw = np.asarray(self.message[name])
        except ValueError:
            raise InputError(f"{name} must be rectangular, but its rows differ in length") from None
        if (array := validation.as_array(raw, name)).size and np.abs(array).max() > 1e100:
            raise InputError(f"{name} has entries beyond 1e100; cut the run before it diverges")
        return array

    def array(self, name: str, *shapes: Shape) -> Array:
        array = self.numbers(name)
        for shape in shapes:
            if without_ones(shape) == without_ones(array.shape):
                return array.reshape(shape)
        hint = "; it looks transposed" if array.shape[::-1] in shapes else ""
        wanted = " or ".join(str(shape) for shape in dict.fromkeys(shapes))
        raise InputError(f"{name} must have shape {wanted}, not {array.shape}{hint}")

    def optional(self, name: str, *shapes: Shape) -> Array | None:
        return self.array(name, *shapes) if self.has(name) else None

    def number(self, name: str, default: float | None = None) -> float:
        return float(self.array(name, ())) if default is None or self.has(name) else default

    def flag(self, name: str) -> bool:
        """A .mat file has 0 and 1 for false and true."""
        value = self.message.get(name)
        return bool(value if isinstance(value, bool | np.bool_) else self.number(name, 0.0))

    def count(self, name: str, minimum: int = 1) -> int:
        number = self.number(name)
        return validation.as_count(int(number) if number.is_integer() else number, name, minimum)


def _cost(run: _Members, dim: int, inputs: int, horizon: int) -> lq.Cost:
    require_fit(
        "the gains of an episode", (64, horizon, inputs, dim), "check horizon, inputs and dim"
    )
    stacks = []
    for name, steps, size in (("Q", horizon, dim), ("R", horizon - 1, inputs)):
        stacks.append(run.array(name, (), (size,), (size, size), (steps, size, size)))
    if all(stack.ndim < 3 for stack in stacks):
        return lq.Cost(stacks[0], stacks[1], horizon)
    Q, R = stacks
    return lq.Cost.per_step(
        Q if Q.ndim == 3 else [Q] * horizon, R if R.ndim == 3 else [R] * (horizon - 1)
    )


def _foreign_planning(members: _Members, cost: lq.Cost, dim: int, inputs: int) -> Planning:
    rank, radii = validation.as_rank(members.count("rank"), dim), None
    if members.has("beta") or members.has("G"):
        beta, G = (validation.as_nonnegative(members.number(name), name) for name in ("beta", "G"))
        radii = beta, G, validation.as_positive(members.number("C", math.inf), "C", infinite=True)
    dense = (members.optional(name, (dim, dim + inputs)) for name in ("M_k", "M"))
    estimate, model = (None if M is None else lq.Model(np.eye(dim), M) for M in dense)
    noise = members.number("noise_variance", 0.0)
    return Planning(
        cost=cost,
        rank=rank,
        ridge=validation.as_positive(members.number("ridge", 1.0), "ridge"),
        noise_variance=validation.as_nonnegative(noise, "noise_variance"),
        subspace=members.optional("P", (dim, dim), (dim, rank)),
        estimate=estimate,
        radii=radii,
        model=model,
        value=members.number("J") if members.has("J") else None,
    )


def _foreign_episode(
    entry: Message, run: _Members, cost: lq.Cost, dim: int, inputs: int
) -> RecordedEpisode:
    own = _Members(entry)
    inherited = {name: run.message.get(name) for name in _SETTINGS if not own.has(name)}
    members = _Members({**entry, **inherited})
    states = members.array("states", (max(members.numbers("states").size // dim, 1), dim))
    if len(states) > cost.horizon:
        raise InputError(f"states has {len(states)} rows, but the horizon is {cost.horizon}")
    shape, acted = (len(states) - 1, inputs), len(states) > 1 or members.has("controls")
    planned = any(map(members.has, _DECISIONS))
    return RecordedEpisode(
        states=states,
        controls=members.array("controls", shape) if acted else np.zeros(shape),
        planning=_foreign_planning(members, cost, dim, inputs) if planned else None,
        gains=members.optional("K", (cost.horizon - 1, inputs, dim)),
        cost=members.number("cost") if members.has("cost") else None,
    )


def _notes(document: Message, listed: Sequence[Message]) -> list[str]:
    unknown = {name for name in document if not name.startswith("__")} - _OF_RUN
    unknown |= {name for entry in listed for name in entry} - _OF_EPISODE
    return [f"unknown members are ignored: {excerpt(', '.join(sorted(unknown)))}"] * bool(unknown)


def read_foreign_run(path: Path) -> RecordedRun:
    """The run in a JSON or .mat file."""
    document = read_document(path, KIND, VERSION)
    run, listed, episodes = _Members(document), entries(document, "episodes", path), []
    place = str(path)
    try:
        dim, inputs = run.count("dim"), run.count("inputs")
        cost = _cost(run, dim, inputs, run.count("horizon", minimum=2))
        altered = run.flag("controls_altered")
        for number, entry in enumerate(listed, 1):
            place = f"episode {number} of {path}"
            episodes.append(_foreign_episode(entry, run, cost, dim, inputs))
    except InputError as error:
        raise InputError(f"in {place}, {error}; docs/audit.md defines the format") from None
    if not any(episode.planning for episode in episodes):
        raise InputError(
            f"no episode in {path} records a decision, so there is nothing to audit; add any of "
            f"{', '.join(_DECISIONS)} to the episodes after the warm-up"
        )
    return RecordedRun(
        cost=cost,
        episodes=episodes,
        replayable=len(episodes),
        total=len(episodes),
        precision=read_precision(document, str(path)) or "float64",
        actuation="unknown" if altered else "linear",
        notes=_notes(document, listed) + [_ALTERED] * bool(altered),
    )
