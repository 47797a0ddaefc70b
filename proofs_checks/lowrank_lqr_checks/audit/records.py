"""A recorded run, in one form whichever program wrote it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import lowrank_lqr as lq
from lowrank_lqr import validation
from lowrank_lqr.algorithm.confidence import widen
from lowrank_lqr.algorithm.estimate import RoundOff
from lowrank_lqr.algorithm.learner import RULES
from lowrank_lqr.algorithm.radii import Context
from lowrank_lqr.app.runs.history import EpisodeLog, Rules
from lowrank_lqr.app.runs.record import RunRecord
from lowrank_lqr.app.runs.task import learner_settings
from lowrank_lqr.app.runs.tasks import BUILT_IN
from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import (
    as_array,
    as_episode,
    as_nonnegative,
    as_positive,
    as_rank,
    require_fit,
    require_shape,
)
from lowrank_lqr_checks.conformance.operations.base import Shape
from lowrank_lqr_checks.conformance.subjects.local import excerpt, without_ones
from lowrank_lqr_checks.conformance.subjects.remote import Message, read_precision
from lowrank_lqr_checks.conformance.vectors import entries, read_document

# --------------------------------------------------------------------------------------------------
# A recorded run, in one form whichever program wrote it.


@dataclass(frozen=True, eq=False, kw_only=True)
class Planning:
    """What a learner worked out before an episode. None marks what was not recorded.

    All of it refers to states divided by `state_unit` and controls divided by `control_unit`, and
    to `cost`. `subspace` is a basis (d, rank) or a projector (d, d). `gram` is V in that basis,
    and `radii` are β, G and C. `replayed` is the set that our own learner arrives at, where the run
    was ours, and `drawn_gains` are the gains that it then draws, where it is Thompson sampling.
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
    replayed: lq.ConfidenceSet | None = None
    drawn_gains: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordedEpisode:
    """States (T+1, d), controls (T, inputs) and u = gains[h] x + offsets[h], in the run's units."""

    states: Array
    controls: Array
    planning: Planning | None = None
    gains: Array | None = None
    offsets: Array | None = None
    cost: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordedRun:
    """`episodes` yields the first `replayable` of the run's `total`.

    - `choice` is how the model is chosen: "optimistic", "estimate", "member" for any in the set,
      or "unknown" for an agent that need not follow Algorithm 1 in anything.
    - `actuation` is what reaches the plant: "linear", "sign" or "unknown".
    - `fixed_radii` says that the radii must be those of `Planning.replayed`.
    - `notes` say what the audit takes as recorded.
    """

    cost: lq.Cost
    episodes: Iterable[RecordedEpisode]
    replayable: int
    total: int
    precision: str = "float64"
    choice: str = "optimistic"
    actuation: str = "linear"
    fixed_radii: bool = False
    notes: Sequence[str] = ()


# --------------------------------------------------------------------------------------------------
# Read the record that `lowrank-lqr run` writes.


_CHOICES = {
    lq.LowRankOFU.name: "optimistic",
    lq.FullOFU.name: "optimistic",
    lq.CertaintyEquivalence.name: "estimate",
    lq.ThompsonSampling.name: "member",
}


def _set_of_release_0_1(learner: lq.Learner) -> lq.ConfidenceSet:
    """Its radii made no allowance for round-off, and the practical ones grew around a sketch."""
    settings, estimate = learner.settings, learner.confidence_set().estimate
    context = Context(
        episode=learner.episodes_seen + 1,
        horizon=learner.cost.horizon,
        delta=settings.delta,
        constants=settings.constants,
    )
    radii = RULES[settings.radii](replace(estimate, round_off=RoundOff()), context)
    beta, G, C = radii.beta, radii.subspace_radius, radii.norm_bound
    if settings.radii == "practical":
        extra_beta, extra_G = widen(estimate, 0.0, 0.0, C)
        beta, G = beta + extra_beta, max(min(math.hypot(G, extra_G), C), G)
    else:
        beta, G = widen(estimate, beta, G, C)
    return lq.ConfidenceSet(estimate, settings.radius_scale**2 * beta, settings.radius_scale * G, C)


class _Witness:
    """Our learner, shown the recorded episodes again. It knows radii, sketch and draws."""

    def __init__(self, record: RunRecord) -> None:
        self._record = record
        self._seen: list[tuple[Array, Array]] = []
        self._learner: lq.Learner | None = None
        self._setup: tuple[float, ...] = ()

    def observe(self, states: Array, controls: Array) -> None:
        self._seen.append((states, controls))

    def replayed(self, planning: Planning, start: Array, rules: Rules) -> Planning:
        draws = self._record.config.agent == lq.ThompsonSampling.name
        setup = (planning.rank, planning.ridge, planning.state_unit, planning.control_unit)
        if self._learner is None or setup != self._setup:
            config = replace(self._record.config, rank=planning.rank, ridge=planning.ridge)
            settings = learner_settings(config, self._record.constants)
            kind = lq.ThompsonSampling if draws else lq.CertaintyEquivalence
            self._learner, self._setup = kind(planning.cost, settings), setup
        for states, controls in self._seen[self._learner.episodes_seen :]:
            self._learner.observe(states / planning.state_unit, controls / planning.control_unit)
        learner, start = self._learner, start / planning.state_unit
        early = rules is Rules.RELEASE_0_1
        region = _set_of_release_0_1(learner) if early else learner.confidence_set()
        gains = (
            learner._decide(region, start, 0.0, learner._generator()).policy.gains
            if draws
            else None
        )
        return replace(planning, replayed=region, drawn_gains=gains)


def _array(trace: Snapshot, name: str, shape: tuple[int, ...]) -> Array:
    if name not in trace:
        raise InputError(f"it lacks {name}")
    require_shape(array := as_array(trace[name], name), name, shape, "as the other entries imply")
    return array


def _planning(record: RunRecord, log: EpisodeLog, trace: Snapshot, played: Array) -> Planning:
    dim, inputs = record.config.count("dim"), record.config.count("inputs")
    rank, size = as_rank(log.rank, dim), played.shape[1]
    units = as_positive(log.state_unit, "state_unit"), as_positive(log.control_unit, "control_unit")
    basis = _array(trace, "estimate_basis", (dim, rank))
    model = None
    if "optimistic_core" in trace:
        model = lq.Model(played, _array(trace, "optimistic_core", (size, size + inputs)))
    width = rank + inputs
    gram = _array(trace, "estimate_gram", (width, width)) if "estimate_gram" in trace else None
    beta, G = (as_nonnegative(_stored(log, name), name) for name in ("beta", "subspace_radius"))
    return Planning(
        cost=record.cost.in_units(*units),
        rank=rank,
        ridge=as_positive(_stored(log, "ridge"), "ridge"),
        noise_variance=as_nonnegative(log.noise_variance, "noise_variance"),
        state_unit=units[0],
        control_unit=units[1],
        subspace=basis,
        estimate=lq.Model(basis, _array(trace, "estimate_core", (rank, width))),
        gram=gram,
        radii=(beta, G, as_positive(_stored(log, "norm_bound"), "norm_bound", infinite=True)),
        model=model,
        value=log.value,
        lower_bound=log.lower_bound,
    )


def _stored(log: EpisodeLog, name: str) -> float:
    """JSON has no infinity, and stores it as null."""
    value: float | None = getattr(log, name)
    return math.inf if value is None else value


def _known_planning(
    record: RunRecord, log: EpisodeLog, trace: Snapshot, played: Array
) -> Planning | None:
    """An agent that we do not know may record other things than ours, without being damaged."""
    try:
        return None if log.rank is None else _planning(record, log, trace, played)
    except InputError:
        if record.config.agent in _CHOICES:
            raise
        return None


def _episode(record: RunRecord, log: EpisodeLog, trace: Snapshot) -> RecordedEpisode:
    dim, inputs = record.config.count("dim"), record.config.count("inputs")
    missing, planned = np.zeros(0), record.cost.horizon - 1
    states, controls = as_episode(
        trace.get("states", missing), trace.get("controls", missing), dim, inputs
    )
    if len(controls) > planned:
        raise InputError(f"it has {len(controls)} controls, but the horizon allows {planned}")
    size = trace.get("policy_basis", missing).size // dim
    basis = _array(trace, "policy_basis", (dim, size))
    return RecordedEpisode(
        states=states,
        controls=controls,
        planning=_known_planning(record, log, trace, basis),
        gains=_array(trace, "policy_gains", (planned, inputs, size)) @ basis.T,
        offsets=_array(trace, "policy_offsets", (planned, inputs)),
        cost=log.cost,
    )


def _episodes(record: RunRecord, path: Path, replay: bool) -> Iterator[RecordedEpisode]:
    witness = _Witness(record)
    for number, (log, trace) in enumerate(zip(record.history, record.trace, strict=False), 1):
        try:
            episode = _episode(record, log, trace)
            if replay and (planning := episode.planning):
                episode = replace(
                    episode, planning=witness.replayed(planning, episode.states[0], log.rules)
                )
        except InputError as error:
            raise InputError(f"episode {number} of {path} is damaged: {error}") from None
        yield episode
        witness.observe(episode.states, episode.controls)


def read_our_run(record: RunRecord, path: Path) -> RecordedRun:
    """The run that was loaded from `path`."""
    config, notes = record.config, []
    choice = _CHOICES.get(config.agent, "unknown")
    if choice == "optimistic" and config.optimism == "random":
        choice = "member"
    known = choice != "unknown"
    built_in = known and config.task in BUILT_IN
    streaming = known and any(name.endswith("memory.sketch") for name in record.state)
    if not known:
        notes.append(
            f"the audit does not know the agent {config.agent}: its settings, its radii and when "
            "it explores are taken as recorded, and the rest is compared with Algorithm 1"
        )
    elif not built_in:
        notes.append("units, rank, ridge and radii are tuned on a plant, and are taken as recorded")
    if streaming:
        notes.append("a streamed estimate is held to a replay of its sketch and to its error bound")
    if choice == "member":
        notes.append("the model is drawn at random, so its cost is not held to the bound")
    return RecordedRun(
        cost=record.cost,
        episodes=_episodes(record, path, replay=built_in or streaming),
        replayable=min(len(record.trace), len(record.history)),
        total=len(record.history),
        choice=choice,
        actuation="sign" if config.task == "cartpole" else "linear",
        fixed_radii=built_in,
        notes=notes,
    )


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
