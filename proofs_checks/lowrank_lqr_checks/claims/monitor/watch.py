"""The monitor: a tally of the invariants, and a survey of the assumptions at the end."""

from collections import defaultdict
from contextlib import suppress

import numpy as np

from lowrank_lqr.arrays import Array, Snapshot, nest, unnest
from lowrank_lqr.core.model import Model
from lowrank_lqr.core.riccati import solve_model
from lowrank_lqr.core.stored import stored_array, stored_count
from lowrank_lqr.envs.linear import LinearPlant
from lowrank_lqr.envs.plant import PlantEnvironment
from lowrank_lqr.errors import NumericalError
from lowrank_lqr.experiments.episode import Episode
from lowrank_lqr.experiments.task import Findings, Task
from lowrank_lqr.io.jsonable import Json
from lowrank_lqr_checks.claims.check import Check, tightest
from lowrank_lqr_checks.claims.ledger import Referee
from lowrank_lqr_checks.claims.monitor import invariants
from lowrank_lqr_checks.claims.monitor.invariants import INVARIANTS, Found
from lowrank_lqr_checks.claims.monitor.notes import Notes
from lowrank_lqr_checks.claims.monitor.survey import Survey, judge
from lowrank_lqr_checks.claims.regret import model_error

_CHECKED, _VIOLATED, _FIRST, _MARGIN, _SLACK = range(5)


class InvariantMonitor:
    """A broken invariant fails the run. A broken assumption of the paper is only reported."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._env = task.env if isinstance(task.env, LinearPlant) else None
        self._referee = self._env and Referee(self._env.model, task.cost, self._env.noise_variance)
        self._notes = Notes(task.config.count("dim"), task.config.count("inputs"))
        self._tallies: dict[str, Array] = {name: np.zeros(5) for name in INVARIANTS}
        self._episodes, self._longest_start = 0, 0.0
        self._estimate: Model | None = None

    def observe(self, episode: Episode) -> None:
        """Check the decision against the data before it, then note the episode."""
        self._episodes += 1
        found = defaultdict(list)
        # What overflows cannot be judged, and stays uncounted.
        with (
            suppress(NumericalError, np.linalg.LinAlgError),
            np.errstate(over="ignore", invalid="ignore"),
        ):
            for name, check in self._checks(episode):
                found[name].append(check)
        for name, checks in found.items():
            self._count(self._tallies[name], tightest(*checks))
        self._notes.add(episode.states, episode.controls)
        self._longest_start = max(self._longest_start, float(np.linalg.norm(episode.states[0])))
        decision = episode.decision
        if decision.region and not self._env:
            model, ratio = (
                decision.region.estimate.model,
                decision.state_unit / decision.control_unit,
            )
            self._estimate = Model(
                model.basis, np.hstack([model.transition, model.actuation * ratio])
            )

    def _count(self, tally: Array, check: Check) -> None:
        if not tally[_CHECKED] or check.margin < tally[_MARGIN]:
            tally[[_MARGIN, _SLACK]] = check.margin, check.slack
        tally[_CHECKED] += 1
        if not check:
            tally[_VIOLATED] += 1
            tally[_FIRST] = tally[_FIRST] or self._episodes

    def _checks(self, episode: Episode) -> Found:
        decision = episode.decision
        yield from invariants.of_decision(decision)
        if (region := decision.region) is None:
            return
        fit, step, env = region.estimate, decision.step, self._env
        if step is None:
            yield from invariants.of_plan(solve_model(fit.model, self._task.cost))
        if exact := fit.approximation is None and fit.samples == len(self._notes.controls):
            yield from invariants.of_data(decision, fit, self._notes)
        if not (env and self._referee and decision.state_unit == decision.control_unit == 1):
            return
        if exact and fit.model.rank == env.model.rank:
            yield from invariants.of_truth(decision, env.model, self._notes)
        if step and step.lower_bound is not None and region.contains(env.model):
            best = solve_model(env.model, env.cost)
            value = best.expected_cost(episode.states[0], decision.noise_variance)
            yield "optimism", invariants.below(step.lower_bound, value)
        if ledger := self._referee.ledger(decision, episode.states, episode.controls):
            yield "proposition-2", ledger.identity()
            if ledger.truth_inside:
                yield "lemma-11", model_error([ledger])

    def conclude(self) -> Findings:
        """The run's JSON gains `check`, with `invariants` and `assumptions`."""
        env, constants = self._env, self._task.constants
        survey = Survey(
            env.model if env else self._estimate,
            env.noise_variance if env else None,
            self._task.cost,
            self._notes,
            self._longest_start,
            constants.norm_bound if constants else 1.0,
            self._task.env.plant if isinstance(self._task.env, PlantEnvironment) else None,
        )
        source = "the plant" if env else "the last estimate"
        judged = {name: judge(parts) for name, parts in survey.findings().items()}
        broken = {name: tally for name, tally in self._tallies.items() if tally[_VIOLATED]}
        counts = [int(tally[_CHECKED]) for tally in self._tallies.values() if tally[_CHECKED]]
        lines = [
            f"Invariants: {len(counts)} of {len(INVARIANTS)} applied, in {sum(counts)} checks; "
            f"{len(broken) or 'none'} broken"
        ]
        lines += [
            f"BROKEN {name} in {tally[_VIOLATED]:.0f} episodes, first in episode "
            f"{tally[_FIRST]:.0f}: {INVARIANTS[name]}"
            for name, tally in broken.items()
        ]
        verdicts = ", ".join(f"{name[-1]} {verdict}" for name, (verdict, _) in judged.items())
        lines.append(f"The paper's assumptions, judged on {source}: {verdicts}")
        lines += [
            f"  {name} is {how}: {why}" for name, (how, why) in judged.items() if how != "met"
        ]
        report: Json = {
            "passed": not broken,
            "invariants": [_row(name, tally) for name, tally in self._tallies.items()],
            "assumptions": [
                {"id": name, "verdict": verdict, "judged_on": source, "detail": detail}
                for name, (verdict, detail) in judged.items()
            ],
        }
        return Findings({"check": report}, lines, passed=not broken)

    def snapshot(self) -> Snapshot:
        """Everything that later results depend on."""
        state = nest("notes", self._notes.snapshot())
        state |= nest("tally", {name: tally.copy() for name, tally in self._tallies.items()})
        state |= {
            "episodes": np.array(float(self._episodes)),
            "start": np.array(self._longest_start),
        }
        if self._estimate:
            state |= {"basis": self._estimate.basis, "core": self._estimate.core}
        return state

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot."""
        self._notes.restore(unnest("notes", snapshot))
        tallies = unnest("tally", snapshot)
        self._tallies = {name: stored_array(tallies, name, (5,)).copy() for name in INVARIANTS}
        self._episodes = stored_count(snapshot, "episodes")
        self._longest_start, self._estimate = float(stored_array(snapshot, "start", ())), None
        if "basis" in snapshot:
            basis = stored_array(snapshot, "basis", (self._notes.states.shape[1], None))
            shape = (basis.shape[1], basis.shape[1] + self._notes.controls.shape[1])
            self._estimate = Model(basis, stored_array(snapshot, "core", shape))


def _row(name: str, tally: Array) -> Json:
    return {
        "id": name,
        "claim": INVARIANTS[name],
        "checked": int(tally[_CHECKED]),
        "violated": int(tally[_VIOLATED]),
        "first_violation": int(tally[_FIRST]) or None,
        "tightest_slack": float(tally[_SLACK]) if tally[_CHECKED] else None,
    }
