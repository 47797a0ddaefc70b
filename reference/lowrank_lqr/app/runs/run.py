"""A whole run: episodes one after another, with checkpoints."""

import time
from collections.abc import Callable
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np

from lowrank_lqr.algorithm.agent import Resumable
from lowrank_lqr.algorithm.learner import Learner
from lowrank_lqr.app.runs.history import (
    EpisodeLog,
    GroundTruthEvaluator,
    log_episode,
    trace_episode,
)
from lowrank_lqr.app.runs.record import RunRecord
from lowrank_lqr.app.runs.task import (
    Findings,
    Monitor,
    RunConfig,
    Task,
    as_played,
    learner_settings,
)
from lowrank_lqr.app.runs.tasks import build_task
from lowrank_lqr.arrays import Snapshot, nest, threads_for, unnest
from lowrank_lqr.diagnostics import Diagnostic, Severity
from lowrank_lqr.envs.episode import Episode, episode_seed, play_episode
from lowrank_lqr.envs.linear import LinearPlant
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.guarded import GuardedLearner, GuardedOFU
from lowrank_lqr.extensions.regret_certificate.certificate import RegretCertificate
from lowrank_lqr.io.archive import complete, to_json
from lowrank_lqr.validation import within_memory

TRACE_BYTES = 64_000_000  # the first episodes' arrays, for an audit, in a record of modest size
_CHECKPOINT_SECONDS = 5.0  # the most work that a crash loses, unless saving is slow


def _theorem(agent: GuardedLearner) -> Findings:
    unmet, bound = agent.unmet_hypotheses, agent.a_priori_bound()
    facts = {"unmet_hypotheses": unmet, "a_priori_bound": bound, "guard": agent.theorem.guard}
    summary = {"theorem": to_json(facts)}
    lines = [
        f"The theorem does not apply, because {'; '.join(unmet)}"
        if unmet
        else f"The data do not refute the theorem's hypotheses. Its a-priori bound is {bound:.2g}"
    ]
    if isinstance(agent, GuardedOFU):
        summary["epsilon_sum"] = agent.epsilon_sum
        lines.append(f"Σε_k, the sum of the certified gaps in cost: {agent.epsilon_sum:.4g}")
    return Findings(summary, lines)


def _certified(certificate: RegretCertificate, delta: float, warmup: int) -> Findings:
    try:
        bounds = certificate.bounds()
    except InputError as error:
        return Findings.of(
            Diagnostic("no-certificate", Severity.WARNING, f"no regret certificate: {error}")
        )
    summary = {"regret_bound": to_json(bounds)}
    line = (
        f"Certified from the data with probability {1 - delta:.12g}: "
        f"regret at most {bounds[-1]:.4g}"
    )
    if 0 < warmup < len(bounds):
        later = float(certificate.bounds(skip=warmup)[-1])
        summary["regret_bound_after_warmup"] = to_json(later)
        line += f", and {later:.4g} after the warm-up"
    return Findings(summary, [line])


def _load_monitor(task: Task) -> Monitor:
    for entry in entry_points(group="lowrank_lqr.monitors", name="invariants"):
        monitor: Monitor = entry.load()(task)
        return monitor
    raise InputError("--check needs the installed package; run pip install on the checkout")


class Run:
    """Plays a task. The state between episodes is all in `record()`, so a run can be resumed."""

    def __init__(self, task: Task, trace_bytes: int = TRACE_BYTES) -> None:
        self.task = task
        self.history: list[EpisodeLog] = []
        self._trace: list[Snapshot] = []
        self._trace_room = trace_bytes
        self._findings: Findings | None = None
        self._score = (
            GroundTruthEvaluator(task.env).score
            if isinstance(task.env, LinearPlant)
            else task.score
        )
        self._certificate = None
        if as_played(task.config).radii == "sound" and task.constants:
            settings = learner_settings(task.config, task.constants)
            self._certificate = RegretCertificate(task.cost, settings)
        self._monitor = _load_monitor(task) if task.config.check else None

    @classmethod
    def resume(cls, record: RunRecord) -> "Run":
        """The run that wrote `record`, at the same point."""
        run = cls(build_task(record.config))
        stored, current = unnest("task", record.state), run.task.fingerprint
        if not all(np.array_equal(stored.get(name, ()), current[name]) for name in current):
            raise InputError(
                f"{record.config.task} has changed since the run began; restore it, or start "
                "another run with a new --out"
            )
        run.history, run._findings = list(record.history), record.findings
        for episode in record.trace:
            run._keep(episode)
        if not unnest("guarantees", record.state):
            run._certificate = None  # A record that did not keep its policies goes on without one.
        with complete("the run's record"):
            for name, part in run._parts.items():
                part.restore(unnest(name, record.state))
        return run

    @property
    def _parts(self) -> dict[str, Resumable]:
        parts = {
            "agent": self.task.agent,
            "guarantees": self._certificate,
            "monitor": self._monitor,
        }
        return {name: part for name, part in parts.items() if part is not None}

    @property
    def _warmup(self) -> int:
        return sum(log.phase == "warm-up" for log in self.history)

    @property
    def remaining(self) -> int:
        """The number of episodes still to play."""
        return self.task.config.count("episodes") - len(self.history)

    def _keep(self, trace: Snapshot) -> None:
        self._trace_room -= sum(array.nbytes for array in trace.values())
        if self._trace_room >= 0:
            self._trace.append(trace)

    def step(self, played: Episode | None = None) -> Episode:
        """Play, score and note one episode. The agent has already observed one that is `played`."""
        task = self.task
        with threads_for(task.config.count("dim") * task.cost.horizon):
            seed = episode_seed(task.config.seed, len(self.history))
            episode = played or play_episode(task.env, task.agent, seed)
            log = self._score(episode, log_episode(episode, task.cost))
            if self._certificate:
                self._certificate.observe(episode.decision, episode.states, episode.controls)
            if self._monitor:
                self._monitor.observe(episode)
        if len(self._trace) == len(self.history):
            self._keep(trace_episode(episode))
        self.history.append(log)
        return episode

    @within_memory()
    def play(
        self, checkpoint: Path | None = None, carry_on: Callable[[EpisodeLog], bool] | None = None
    ) -> RunRecord:
        """Play to the end, or until `carry_on` says no, saving to `checkpoint` now and then."""
        due = 0.0
        while self.remaining:
            if checkpoint and (began := time.monotonic()) >= due:
                self.record().save(checkpoint)
                # Saving takes at most a tenth of the time, however large the record is.
                due = began + max(_CHECKPOINT_SECONDS, 10 * (time.monotonic() - began))
            self.step()
            if carry_on and not carry_on(self.history[-1]):
                break
        if not self.remaining and self._findings is None:
            self._findings = self._conclude()
        record = self.record()
        if checkpoint:
            record.save(checkpoint)
        return record

    def _conclude(self) -> Findings:
        task, agent, found = self.task, self.task.agent, Findings()
        with threads_for(task.config.count("dim") * task.cost.horizon):
            if isinstance(agent, Learner) and any(log.rank for log in self.history):
                found |= Findings(arrays={"spectrum": agent.estimate().spectrum})
            if self._certificate:
                found |= _certified(self._certificate, task.config.delta, self._warmup)
            if isinstance(agent, GuardedLearner):
                found |= _theorem(agent)
            found |= task.conclude(self.history)
        return found | self._monitor.conclude() if self._monitor else found

    def record(self) -> RunRecord:
        """The run so far."""
        state = nest("task", self.task.fingerprint)
        for name, part in self._parts.items():
            state |= nest(name, part.snapshot())
        if self._certificate:  # Earlier releases ask for this count.
            state["guarantees.warmup"] = np.array(float(self._warmup))
        return RunRecord(
            config=self.task.config,
            cost=self.task.cost,
            constants=self.task.constants,
            history=tuple(self.history),
            trace=tuple(self._trace),
            state=state,
            findings=self._findings,
        )


def run(config: RunConfig, trace_bytes: int = TRACE_BYTES) -> RunRecord:
    """Play the whole run that `config` describes."""
    return Run(build_task(config), trace_bytes).play()
