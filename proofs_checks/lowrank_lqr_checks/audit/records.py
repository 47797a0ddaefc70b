"""A recorded run, in one form whichever program wrote it, and the format for other programs."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

import lowrank_lqr as lq
from lowrank_lqr import validation
from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import (
    require_fit,
)
from lowrank_lqr_checks.conformance.operations.base import Departure, Shape
from lowrank_lqr_checks.conformance.subjects.local import LARGEST, excerpt, in_shape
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
    the offsets must be the probe of docs/extensions/theorem.md.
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
    - `notes` say what the audit takes as recorded.
    """

    cost: lq.Cost
    episodes: Iterable[RecordedEpisode]
    replayable: int
    total: int
    precision: str = "float64"
    choice: str = "optimistic"
    actuation: str = "linear"
    notes: Sequence[str] = ()


_Default = TypeVar("_Default", bound=float | None)


@dataclass(frozen=True)
class Members:
    """Typed access to the numbers of an object, none of which may be beyond `largest`."""

    given: Message
    largest: float = math.inf

    def numbers(self, name: str) -> Array:
        """A finite array of any shape."""
        if name not in self.given:
            raise InputError(f"{name} is missing")
        try:
            raw = np.asarray(self.given[name])
        except ValueError:
            raise InputError(f"{name} must be rectangular, but its rows differ in length") from None
        if np.abs(array := validation.as_array(raw, name)).max(initial=0) > self.largest:
            raise InputError(
                f"{name} has entries beyond {self.largest:g}; cut the run before it diverges"
            )
        return array

    def array(self, name: str, *shapes: Shape) -> Array:
        """An array of one of the `shapes`, whose axes of length 1 may be missing."""
        return in_shape(name, self.numbers(name), shapes)

    def optional(self, name: str, *shapes: Shape) -> Array | None:
        """The same, or None if it is absent."""
        return self.array(name, *shapes) if name in self.given else None

    def number(self, name: str, default: _Default) -> float | _Default:
        """One number, or `default` if it is absent."""
        return float(self.array(name, ())) if name in self.given else default

    def count(self, name: str, minimum: int = 1) -> int:
        """A whole number, which a .mat file holds as a double."""
        number = float(self.array(name, ()))
        return validation.as_count(int(number) if number.is_integer() else number, name, minimum)


# --------------------------------------------------------------------------------------------------
# Read another program's run. docs/guide/audit.md defines the format.


_SETTINGS = ("rank", "ridge", "noise_variance", "beta", "G", "C")
_DECISIONS = ("P", "M_k", "M", "K", "J")
_OF_EPISODE = {"states", "controls", "cost", *_DECISIONS, *_SETTINGS}
_OF_RUN = {"format", "version", "precision", "dim", "inputs", "horizon", "Q", "R", "episodes"}
_OF_RUN |= {"controls_altered", *_SETTINGS}
_ALTERED = "the actuator is said to alter the controls, so they are not checked"


def _set_members(message: Message) -> dict[str, object]:
    """Without null and [], which MATLAB writes for "unset"."""
    return {
        name: value
        for name, value in message.items()
        if (value.size if isinstance(value, np.ndarray) else value not in (None, []))
    }


def _cost(run: Members, dim: int, inputs: int, horizon: int) -> lq.Cost:
    require_fit(
        "the gains of an episode", (64, horizon, inputs, dim), "check horizon, inputs and dim"
    )
    Q, R = (
        run.array(name, (), (size,), (size, size), (steps, size, size))
        for name, steps, size in (("Q", horizon, dim), ("R", horizon - 1, inputs))
    )
    if max(Q.ndim, R.ndim) < 3:
        return lq.Cost(Q, R, horizon)
    return lq.Cost.per_step(
        Q if Q.ndim == 3 else [Q] * horizon, R if R.ndim == 3 else [R] * (horizon - 1)
    )


def _foreign_planning(members: Members, cost: lq.Cost, dim: int, inputs: int) -> Planning:
    rank, radii = validation.as_rank(members.count("rank"), dim), None
    if members.given.keys() & {"beta", "G"}:
        beta, G = (
            validation.as_nonnegative(float(members.array(name, ())), name)
            for name in ("beta", "G")
        )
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
        value=members.number("J", None),
    )


def _foreign_episode(
    entry: Message, run: Members, cost: lq.Cost, dim: int, inputs: int
) -> RecordedEpisode:
    inherited = {name: value for name, value in run.given.items() if name in _SETTINGS}
    members = replace(run, given=inherited | _set_members(entry))
    states = members.array("states", (max(members.numbers("states").size // dim, 1), dim))
    if len(states) > cost.horizon:
        raise InputError(f"states has {len(states)} rows, but the horizon is {cost.horizon}")
    shape, acted = (len(states) - 1, inputs), len(states) > 1 or "controls" in members.given
    planned = members.given.keys() & _DECISIONS
    return RecordedEpisode(
        states=states,
        controls=members.array("controls", shape) if acted else np.zeros(shape),
        planning=_foreign_planning(members, cost, dim, inputs) if planned else None,
        gains=members.optional("K", (cost.horizon - 1, inputs, dim)),
        cost=members.number("cost", None),
    )


def _notes(document: Message, listed: Sequence[Message]) -> list[str]:
    unknown = {name for name in document if not name.startswith("__")} - _OF_RUN
    unknown |= {name for entry in listed for name in entry} - _OF_EPISODE
    return [f"unknown members are ignored: {excerpt(', '.join(sorted(unknown)))}"] * bool(unknown)


def read_foreign_run(path: Path) -> RecordedRun:
    """The run in a JSON or .mat file."""
    document = read_document(path, "episodes", newest=1)
    run = Members(_set_members(document), LARGEST)
    listed, episodes, place = entries(document, "episodes", path), [], str(path)
    try:
        dim, inputs = run.count("dim"), run.count("inputs")
        cost = _cost(run, dim, inputs, run.count("horizon", minimum=2))
        altered = bool(run.number("controls_altered", 0.0))
        for number, entry in enumerate(listed, 1):
            place = f"episode {number} of {path}"
            episodes.append(_foreign_episode(entry, run, cost, dim, inputs))
    except InputError as error:
        raise InputError(f"in {place}, {error}; docs/guide/audit.md defines the format") from None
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
        notes=_notes(document, listed) + [_ALTERED] * altered,
    )
