"""Read the record that `lowrank-lqr run` writes, and derive what each of its figures must be.

No figure of the history decides whether another is checked. What an episode owes follows from the
agent, from its arrays and from the episodes before it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import lowrank_lqr as lq
from lowrank_lqr.algorithm.confidence import widen
from lowrank_lqr.algorithm.estimate import RoundOff
from lowrank_lqr.algorithm.learner import RULES
from lowrank_lqr.app.runs.history import EpisodeLog, GroundTruthEvaluator, Rules, log_episode
from lowrank_lqr.app.runs.record import RunRecord
from lowrank_lqr.app.runs.task import learner_settings
from lowrank_lqr.app.runs.tasks import BUILT_IN, build_task
from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.envs.episode import Episode
from lowrank_lqr.envs.linear import LinearPlant
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.archive import to_json
from lowrank_lqr.validation import (
    as_episode,
    as_nonnegative,
    as_positive,
    as_rank,
)
from lowrank_lqr_checks.audit.records import Members, Planning, RecordedEpisode, RecordedRun
from lowrank_lqr_checks.conformance.mistakes import close
from lowrank_lqr_checks.conformance.operations.base import ROUND_OFF, Departure, compare
from lowrank_lqr_checks.conformance.operations.region import is_empty

_CHOICES = {
    lq.LowRankOFU.name: "optimistic",
    lq.FullOFU.name: "optimistic",
    lq.CertaintyEquivalence.name: "estimate",
    lq.ThompsonSampling.name: "draw",
}
# The accuracy that our public results state, so two releases or machines may differ by it.
_SAME = 1e-6
_RULE = "the run's rule for the radii and the noise, on the episodes before this one"
_BALANCING = [name for name in BUILT_IN if name.startswith("cartpole")]
_OF_A_SET = ("rank", "ridge", "beta", "subspace_radius", "norm_bound", "radius")
_OF_THE_TRUTH = ("regret", "withheld", "truth_inside", "c1_slack", "c2_slack", "norm_slack")
_FIGURE = "each figure of an episode follows from its arrays and the run's options"


# --------------------------------------------------------------------------------------------------
# An episode as it was recorded.


def _planning(record: RunRecord, log: EpisodeLog, kept: Members, played: Array) -> Planning:
    """JSON has no infinity, and stores it as null."""
    dim, inputs = record.config.count("dim"), record.config.count("inputs")
    rank, size = as_rank(log.rank, dim), played.shape[1]
    units = as_positive(log.state_unit, "state_unit"), as_positive(log.control_unit, "control_unit")
    basis, width = kept.array("estimate_basis", (dim, rank)), rank + inputs
    core = kept.optional("optimistic_core", (size, size + inputs))
    return Planning(
        cost=record.cost.in_units(*units),
        rank=rank,
        ridge=as_positive(kept.number("ridge", math.inf), "ridge"),
        noise_variance=as_nonnegative(log.noise_variance, "noise_variance"),
        state_unit=units[0],
        control_unit=units[1],
        subspace=basis,
        estimate=lq.Model(basis, kept.array("estimate_core", (rank, width))),
        gram=kept.optional("estimate_gram", (width, width)),
        radii=(
            as_nonnegative(kept.number("beta", math.inf), "beta"),
            as_nonnegative(kept.number("subspace_radius", math.inf), "subspace_radius"),
            as_positive(kept.number("norm_bound", math.inf), "norm_bound", infinite=True),
        ),
        model=None if core is None else lq.Model(played, core),
        value=kept.number("value", None),
        lower_bound=kept.number("lower_bound", None),
        probes=record.config.agent == lq.GuardedOFU.name and log.rules >= Rules.RELEASE_0_3,
        multipliers=kept.optional("multipliers", (3, record.cost.horizon - 1)),
    )


def _episode(
    record: RunRecord, log: EpisodeLog, trace: Snapshot
) -> tuple[RecordedEpisode, lq.Policy]:
    dim, inputs = record.config.count("dim"), record.config.count("inputs")
    kept = Members({name: x for name, x in (vars(log) | trace).items() if x is not None})
    states, controls = as_episode(kept.numbers("states"), kept.numbers("controls"), dim, inputs)
    if len(controls) > (planned := record.cost.horizon - 1):
        raise InputError(f"it has {len(controls)} controls, but the horizon allows {planned}")
    size = kept.numbers("policy_basis").size // dim
    basis = kept.array("policy_basis", (dim, size))
    if not np.allclose(basis.T @ basis, np.eye(size), 0, _SAME):
        raise InputError("its policy_basis is not orthonormal")
    gains = kept.array("policy_gains", (planned, inputs, size))
    offsets = kept.array("policy_offsets", (planned, inputs))
    planning = None
    try:
        if log.rank is not None or "estimate_core" in trace:
            planning = _planning(record, log, kept, basis)
    except InputError:
        # An agent that we do not know may record other things than ours, without being damaged.
        if record.config.agent in _CHOICES:
            raise
    episode = RecordedEpisode(
        states=states,
        controls=controls,
        planning=planning,
        gains=gains @ basis.T,
        offsets=offsets,
        cost=kept.number("cost", None),
    )
    return episode, lq.Policy(basis, gains, offsets)


# --------------------------------------------------------------------------------------------------
# Our learner, shown the recorded episodes again. It knows the radii, the sketch and the draws.


def _radii(learner: lq.Learner, estimate: lq.Estimate, rules: Rules) -> Array:
    """β, G, C and the noise's variance by these rules, before `radius_scale`.

    0.1.0 made no allowance for round-off, and widened the practical radii around a sketch.
    """
    rule, early = learner.settings.radii, rules is Rules.RELEASE_0_1
    given = replace(estimate, round_off=RoundOff()) if early else estimate
    beta, G, C = vars(RULES[rule](given, learner._context())).values()
    if rule != "practical":
        beta, G = widen(estimate, beta, G, C)
    elif early:
        extra_beta, extra_G = widen(estimate, 0.0, 0.0, C)
        beta, G = beta + extra_beta, max(min(math.hypot(G, extra_G), C), G)
    return np.array([beta, G, C, learner._noise_variance(estimate)])


def _with_more_round_off(estimate: lq.Estimate) -> lq.Estimate:
    """Without noise, the residuals that size the radii are round-off, which no replay repeats."""
    error = estimate.energy_round_off
    return replace(
        estimate,
        residual_gram=estimate.residual_gram + error * np.eye(estimate.model.rank),
        outside_next_energy=estimate.outside_next_energy + error,
    )


class _ReplayedLearner:
    """On a plant file the rank, the ridge, the units and the scale of the radii are `tuned`."""

    def __init__(self, record: RunRecord, tuned: bool) -> None:
        self._record, self._tuned = record, tuned
        self._setup: tuple[float, ...] = ()
        self.seen: list[tuple[Array, Array]] = []

    def learner(self, rank: int, ridge: float, units: tuple[float, float]) -> lq.Learner:
        """One that has seen every earlier episode."""
        if (setup := (rank, ridge, *units)) != self._setup:
            config = replace(self._record.config, rank=rank, ridge=ridge)
            settings = learner_settings(config, self._record.constants)
            self._learner = lq.ThompsonSampling(self._record.cost.in_units(*units), settings)
            self._setup = setup
        for states, controls in self.seen[self._learner.episodes_seen :]:
            self._learner.observe(states / units[0], controls / units[1])
        return self._learner

    def replayed(self, planning: Planning, episode: RecordedEpisode, rules: Rules) -> Planning:
        """`planning`, with what the replay says of it."""
        units = planning.state_unit, planning.control_unit
        learner = self.learner(planning.rank, planning.ridge, units)
        estimate, got = learner._estimate(), (*(planning.radii or ()), planning.noise_variance)
        due = moved = _radii(learner, estimate, rules)
        if learner.settings.radii == "practical":
            moved = _radii(learner, _with_more_round_off(estimate), rules)
        scale = math.sqrt(got[0] / due[0]) if self._tuned else learner.settings.radius_scale
        # A tuned scale is read from β, and passes β's round-off on to G.
        blur = np.abs(moved - due) + due * (_SAME + self._tuned * abs(moved[0] / due[0] - 1))
        rows = zip(
            ("beta", "G", "C", "noise"), got, due, blur, (scale**2, scale, 1, 1), strict=True
        )
        findings = [
            (name, compare(name, _RULE, value, factor * expected, factor * tolerance))
            for name, value, expected, tolerance, factor in rows
        ]
        drawn = False
        if self._record.config.agent == learner.name and episode.gains is not None:
            region = lq.ConfidenceSet(estimate, *got[:3])
            gains = learner._decide(
                region, episode.states[0], 0.0, learner._generator()
            ).policy.gains
            drawn = close(episode.gains, gains * units[1] / units[0], ROUND_OFF["float64"])
        streamed = estimate if estimate.approximation else None
        return replace(planning, replayed=findings[self._tuned :], streamed=streamed, drawn=drawn)


# --------------------------------------------------------------------------------------------------
# What each figure of an episode must be.


def _one_of(recorded: object, *allowed: object) -> object:
    """What is due, where the data leave a choice."""
    return recorded if recorded in allowed else " or ".join(map(str, allowed))


def _claimed(recorded: object, owed: bool) -> object:
    """What is due, where the replay checks a number if there is one."""
    return None if not owed else "a number" if recorded is None else recorded


def _differs(name: str, got: object, due: object, scale: float) -> Departure | None:
    """A number may be off by `_SAME` of itself and of the `scale` of the terms that make it up."""
    if isinstance(got, float | int | np.ndarray) and isinstance(due, float | np.ndarray):
        return compare(name, _FIGURE, got, due, _SAME * (float(np.abs(due).max()) + scale))
    message = f"{name} is {got!r:.40}, but should be {due}"
    return None if got == due else Departure("wrong-value", message, name, _FIGURE)


class _Reader:
    """Goes through the record in order. `built_in` tasks fix what a plant file's run tunes."""

    def __init__(self, record: RunRecord) -> None:
        self._record, config = record, record.config
        self.built_in, self.balancing = config.task in BUILT_IN, config.task in _BALANCING
        self._witness = (
            _ReplayedLearner(record, not self.built_in) if config.agent in _CHOICES else None
        )
        # The seed of a built-in linear task gives its plant again.
        plant = build_task(config).env if self.built_in and not self.balancing else None
        self._evaluator = GroundTruthEvaluator(plant) if isinstance(plant, LinearPlant) else None
        self._rank = config.dim if config.agent == lq.FullOFU.name else config.rank
        self._rules, self._has_planned = min(Rules), False

    def episodes(self, path: Path) -> Iterator[RecordedEpisode]:
        """Those whose arrays are kept."""
        kept = zip(self._record.history, self._record.trace, strict=False)
        for number, (log, trace) in enumerate(kept, 1):
            try:
                episode, policy = _episode(self._record, log, trace)
                due = self._of_any_agent(log, episode)
                if self._witness:
                    episode = self._replayed(self._witness, log, episode, due)
            except InputError as error:
                raise InputError(f"episode {number} of {path} is damaged: {error}") from None
            yield replace(episode, figures=partial(self._figures, log, trace, episode, policy, due))
            self._rules, self._has_planned = log.rules, self._has_planned or bool(episode.planning)

    def _of_any_agent(self, log: EpisodeLog, episode: RecordedEpisode) -> dict[str, object]:
        whole = len(episode.controls) == self._record.cost.horizon - 1
        endings = ["completed"] * whole + ["terminated", "stopped"]
        due: dict[str, object] = {
            "rules": max(log.rules, self._rules),
            "cost": _claimed(log.cost, True),
            "steps": len(episode.controls),
            "ending": _one_of(log.ending, *endings),
            "gap": None,
        }
        if (plan := episode.planning) and plan.value is not None and plan.lower_bound is not None:
            due["gap"] = 1 - plan.lower_bound / plan.value if plan.value > 0 else 0.0
        if self._evaluator and whole and episode.cost is not None:
            due |= {"reward": -episode.cost} | ({"ending": "completed"} if self._witness else {})
        return due

    def _replayed(
        self,
        witness: _ReplayedLearner,
        log: EpisodeLog,
        episode: RecordedEpisode,
        due: dict[str, object],
    ) -> RecordedEpisode:
        """The episode with what the replay says of it. That also adds to `due`."""
        config, planning = self._record.config, episode.planning
        if self.built_in:
            due |= {"state_unit": 1.0, "control_unit": 1.0}
            due |= {"rank": self._rank, "ridge": config.ridge}
        if planning:
            episode = replace(episode, planning=witness.replayed(planning, episode, log.rules))
            due["policy_offsets"] = np.zeros(())
            if self.built_in and len(witness.seen) < (config.warmup or lq.Settings.warmup):
                due["phase"] = "warm-up"
        else:
            due |= dict.fromkeys(_OF_A_SET) | {"noise_variance": 0.0}
            due["phase"] = _one_of(log.phase, *["warm-up", "fallback"][self._has_planned :])
        if self.built_in and not planning:
            rank = as_rank(self._rank, config.count("dim"))
            decision = witness.learner(rank, config.ridge or 1.0, (1, 1)).plan(episode.states[0])
            episode = replace(episode, owes_plan=decision.phase == "control")
            if not episode.owes_plan:
                due |= {"phase": decision.phase, "policy_offsets": decision.policy.offsets}
        witness.seen.append((episode.states, episode.controls))
        return episode

    def _of_the_step(self, log: EpisodeLog, region: lq.ConfidenceSet | None) -> dict[str, object]:
        config = self._record.config
        stepped = region is not None and _CHOICES[config.agent] == "optimistic"
        empty = region is not None and stepped and is_empty(region)
        bounded = stepped and not empty and config.optimism != "random"
        ends = [end for end in lq.Status if (end is lq.Status.EMPTY_SET) == empty]
        due = {
            "status": _one_of(log.status, *ends) if stepped else None,
            "value": _claimed(log.value, stepped),
            "lower_bound": _claimed(log.lower_bound, bounded),
            "has_optimistic_core": stepped,
            "has_estimate_gram": region is not None and log.rules > Rules.RELEASE_0_1,
        }
        if region:
            due |= {"phase": "fallback" if empty else "control", "radius": region.radius}
        return due

    def _scored(
        self, log: EpisodeLog, episode: RecordedEpisode, decision: lq.Decision
    ) -> dict[str, object]:
        """What the ground-truth evaluator notes. Behind a guard it may withhold the regret."""
        if self._evaluator is None:
            return {}
        played = Episode(decision, episode.states, episode.controls, log.reward, log.ending)
        scored = self._evaluator.score(played, log_episode(played, self._record.cost))
        names = _OF_THE_TRUTH if self._witness else ("regret",) * (not log.withheld)
        return {name: to_json(getattr(scored, name)) for name in names}

    def _figures(
        self,
        log: EpisodeLog,
        trace: Snapshot,
        episode: RecordedEpisode,
        policy: lq.Policy,
        due: dict[str, object],
        region: lq.ConfidenceSet | None,
    ) -> Departure | None:
        """The first that is not what it must be. `region` is the set that the replay confirmed."""
        if self._witness:
            due = self._of_the_step(log, region) | due
        due = due | self._scored(log, episode, lq.Decision(policy, log.phase, region))
        got = vars(log) | {"policy_offsets": policy.offsets}
        got |= {f"has_{name}": name in trace for name in ("optimistic_core", "estimate_gram")}
        radii = (region.beta, region.subspace_radius, region.norm_bound) if region else ()
        scales = dict(zip(("c2_slack", "c1_slack", "norm_slack"), radii, strict=False))
        scales |= {"regret": episode.cost or 0.0, "gap": _SAME}
        found = (_differs(name, got[name], due[name], scales.get(name, 0.0)) for name in due)
        return next(filter(None, found), None)


def read_our_run(record: RunRecord, path: Path) -> RecordedRun:
    """The run that was loaded from `path`."""
    config, total = record.config, len(record.history)
    if len(record.trace) > total or (record.findings and total != config.episodes):
        raise InputError(f"{path} is damaged: its history lacks episodes; make the run again")
    reader, choice = _Reader(record), _CHOICES.get(config.agent, "unknown")
    if choice == "optimistic" and config.optimism == "random":
        choice = "member"
    known = choice != "unknown"
    # A scene's run says how many levels its input has, or 0 for a range.
    levels = 2 if reader.balancing else record.state.get("task.levels")
    actuation = "linear" if levels is None else "sign" if levels == 2 else "unknown"
    notes = {
        "the scene clips or rounds its controls, so they are not checked": actuation == "unknown",
        f"{config.agent} is not Algorithm 1 itself. Its costs and recorded figures are checked, "
        "and its estimates, models, gains and controls are compared with those of Algorithm 1. "
        "Not checked: its settings, its radii, when it explores, and any guard on its "
        "controls": not known,
        "on a plant file the learner tunes its units, rank, ridge and the scale of its radii. "
        "These are not checked, nor are figures that need the true plant": known
        and not reader.built_in,
        "a streamed estimate is compared with a replay of its sketch, within its error bound": known
        and any(name.endswith("memory.sketch") for name in record.state),
        "the model is drawn at random, so it is not required to be the cheapest": choice
        in ("member", "draw"),
    }
    return RecordedRun(
        cost=record.cost,
        episodes=reader.episodes(path),
        replayable=len(record.trace),
        total=total,
        choice=choice,
        actuation=actuation,
        notes=[note for note, applies in notes.items() if applies],
    )
