"""A user's plant, which the learner controls as if it were unknown, and its exact scores."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from statistics import fmean

import numpy as np

from lowrank_lqr.algorithm.baselines import FixedController, OptimalController
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Policy
from lowrank_lqr.app.runs.history import RECENT, EpisodeLog
from lowrank_lqr.app.runs.task import Findings, RunConfig, Task
from lowrank_lqr.app.runs.trials import (
    negligible,
    paired_trials,
    play_trial,
    trial_findings,
)
from lowrank_lqr.app.runs.verdict import UNKNOWN, held_gain, judge, make_self_tuning
from lowrank_lqr.arrays import Array
from lowrank_lqr.diagnostics import Diagnostic, Severity
from lowrank_lqr.envs.episode import Episode, episode_seed
from lowrank_lqr.envs.known_plant import Oracle, PlantEnvironment
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.extensions.auto.self_tuning import SelfTuning
from lowrank_lqr.extensions.evaluation import zero_input
from lowrank_lqr.io.archive import to_json
from lowrank_lqr.io.plant import Plant
from lowrank_lqr.io.plant_file import PlantFile, read_plant

DEFAULTS = RunConfig(rank="auto", horizon=20, episodes=60, optimism="dual")
_MOST_STATES_FOR_OPTIMAL = 200  # the whole plant's stationary gain takes a dense Riccati equation
_TRIALS = 10  # they need only reveal a runaway, since the improvement is exact
# An unstable plant costs so much under zero input that a diverging controller can still save
# nearly all of it. This multiple of the optimal cost counts as divergence.
_WORST_COST_RATIO = 100


class _BeyondPrecisionError(InputError, NumericalError):
    """A plant that cannot be scored is refused before its run begins, like any unusable input."""


class Scorer:
    """Measures policies against the true plant. `achievable` is J_zero - J_optimal."""

    def __init__(self, env: PlantEnvironment) -> None:
        self._env, self._baseline = env, zero_input(env.dim, env.inputs, env.cost)
        also = f". Also, {env.plant.doubt}" if env.plant.doubt else ""
        try:
            self.oracle = Oracle(env.plant, env.cost, env.noise_variance)
            self.achievable = self._mean_regret(self._baseline, stake=0.0)
        except NumericalError as error:
            raise _BeyondPrecisionError(f"this plant cannot be scored: {error}{also}") from None
        if not 0 < self.achievable < math.inf:
            cause = (
                "no control lowers this plant's cost, so there is nothing to learn; check Q and B"
                if self.achievable == 0
                else "this plant's cost without control overflows float64; shorten the horizon"
            )
            raise InputError(cause + also)

    def _mean_regret(self, policy: Policy, stake: float) -> float:
        return self.oracle.regret(policy, np.zeros(self._env.dim), self._env.start_spread, stake)

    def regret(self, policy: Policy, start: Array) -> float:
        """That of a whole episode, or infinity if it is unknown, of which `played` warns."""
        try:
            return self.oracle.regret(policy, start, stake=self.achievable)
        except NumericalError:
            return math.inf

    def score(self, episode: Episode, log: EpisodeLog) -> EpisodeLog:
        """Add the regret of the episode's policy, from its start."""
        return replace(log, regret=self.regret(episode.decision.policy, episode.states[0]))

    def improvement(self, policy: Policy) -> float:
        """(J_zero - J_policy) / (J_zero - J_optimal), in expectation over starts and noise."""
        return 1 - self._mean_regret(policy, self.achievable) / self.achievable

    def played(self, history: Sequence[EpisodeLog], seed: int) -> Findings:
        """The same share for the last episodes' own policies, each from its own start."""
        regrets = [math.inf if log.regret is None else log.regret for log in history]
        stake = sum(
            self.regret(self._baseline, self._env.reset(seed=episode_seed(seed, number))[0])
            for number in range(len(history))[-RECENT:]
        )
        share = 1 - sum(regrets[-RECENT:]) / stake if 0 < stake < math.inf else None
        unscored = Diagnostic(
            "unscored",
            Severity.WARNING,
            f"the regret of {regrets.count(math.inf)} episodes is beyond float64's range or "
            "precision, and is shown as infinite",
            "shorten the horizon",
        )
        return Findings(
            {"improvement_played": to_json(share), "achievable_saving": self.achievable},
            diagnostics=[unscored] * (math.inf in regrets),
        )

    def try_controller(self, learner: SelfTuning) -> Findings:
        """The improvement is an exact expectation, so it has no noise that a margin must pass."""
        env, best = self._env, FixedController(self.oracle.policy)
        pairs = paired_trials(env, learner, _TRIALS)
        optimal = [play_trial(env, learner, best, number) for number in range(_TRIALS)]
        found = trial_findings(pairs, env.cost, optimal)
        try:
            share = self.improvement(learner.controller())
        except NumericalError as error:
            cause = f"the improvement is unknown: {error}"
            return found | Findings.of(Diagnostic("unknown-improvement", Severity.FAILURE, cause))
        paid, baseline = pairs.means(pairs.loss)
        if found.passed and paid > _WORST_COST_RATIO * fmean(map(pairs.loss, optimal)):
            cause = f"the final controller costs over {_WORST_COST_RATIO} times the optimum"
            found |= Findings.of(Diagnostic("diverges", Severity.FAILURE, cause))
        if not share > 0:
            cause = "the final controller is no better than zero input"
            found |= Findings.of(Diagnostic("no-better", Severity.FAILURE, cause))
        small = list(negligible("achievable saving", self.achievable, baseline))
        return found | Findings(
            lines=[
                f"Improvement: {share:#.4g}, on a scale of expected cost from 0 for zero input to "
                "1 for the optimal controller"
            ],
            diagnostics=small,
            numbers={"improvement": share},
            praise=f"The controller outperforms the zero-input baseline: it gets {share:.1%} of "
            f"{'a negligible' if small else 'the'} achievable saving",
        )

    def of_optimal(self) -> Findings:
        """What there is to say of the agent "optimal"."""
        plant, policy = self._env.plant, self.oracle.policy
        found = UNKNOWN | Findings(
            {"rank": plant.dim},
            arrays={"gains": policy.gains},
            numbers={"improvement": self.improvement(policy)},
        )
        if plant.dim > _MOST_STATES_FOR_OPTIMAL:
            return found
        return found | held_gain(plant.model(), policy, self._env.cost, plant)


def plant_task(
    config: RunConfig,
    plant: Plant,
    cost: Cost,
    exploration: float | None = None,
    file: PlantFile | None = None,
) -> Task:
    """The task for a plant that is known to the simulation and the scoring, and to them alone."""
    config = replace(config, dim=plant.dim, inputs=plant.inputs, horizon=cost.horizon)
    env = PlantEnvironment(plant, cost, config.noise_std)
    optimal = config.agent == OptimalController.name
    learner = None if optimal else make_self_tuning(config, cost, exploration)
    scorer = Scorer(env)
    doubts = [Diagnostic("time-base", Severity.WARNING, plant.doubt)] if plant.doubt else []
    reading = Findings(
        {"time_base": plant.time_base, "unused_variables": file.unused if file else []},
        file.lines if file else [f"Plant read in {plant.time_base}"],
        [*doubts, *(file.warnings if file else ())],
    )

    def conclude(history: Sequence[EpisodeLog]) -> Findings:
        found = reading | scorer.played(history, config.seed)
        if learner is None:
            return found | scorer.of_optimal()
        return found | judge(learner, partial(scorer.try_controller, learner), history, plant)

    agent = learner or FixedController(scorer.oracle.policy)
    return Task(config, env, cost, agent, conclude, score=scorer.score)


def build(config: RunConfig) -> Task:
    """`config.task` is the path of a plant file."""
    config = config.with_defaults(DEFAULTS)
    file = read_plant(config.task, config.dt)
    for name, size in (("dim", file.plant.dim), ("inputs", file.plant.inputs)):
        if (given := getattr(config, name)) not in (None, size):
            raise InputError(
                f"{config.task} has {name} {size}, not {given}; leave out --{name}, or, if the "
                "file has changed since the run began, restore it"
            )
    cost = Cost(file.Q, file.R, config.count("horizon"))
    task = plant_task(config, file.plant, cost, file=file)
    return replace(task, fingerprint={"plant": np.array(list(file.digest), dtype=np.float64)})
