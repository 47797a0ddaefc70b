"""What determines a run, and what it needs from a task and from a monitor."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Protocol, Self

from lowrank_lqr import validation
from lowrank_lqr.algorithm.agent import Agent, Resumable
from lowrank_lqr.algorithm.baselines import OptimalController
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.learner import Settings
from lowrank_lqr.algorithm.radii import Constants
from lowrank_lqr.app.runs.history import EpisodeLog
from lowrank_lqr.arrays import Snapshot
from lowrank_lqr.diagnostics import Diagnostic, failed
from lowrank_lqr.envs.episode import Episode
from lowrank_lqr.envs.linear import Environment, LinearPlant
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.catalog import AGENT_NAMES, GUARDED, LEARNERS
from lowrank_lqr.extensions.guarded import GuardedOFU
from lowrank_lqr.io.archive import Json
from lowrank_lqr.validation import MAX_EPISODES, MAX_HORIZON

_NUMBERS: dict[str, Callable[..., float]] = {
    "dim": validation.as_count,
    "inputs": validation.as_count,
    "rank": validation.as_count,
    "horizon": partial(validation.as_count, minimum=2, maximum=MAX_HORIZON),
    "episodes": partial(validation.as_count, maximum=MAX_EPISODES),
    "seed": partial(validation.as_count, minimum=0),
    "warmup": validation.as_count,
    "noise_std": validation.as_scale,
}


@dataclass(frozen=True, kw_only=True)
class RunConfig:
    """The options of `lowrank-lqr run`. None stands for the task's default.

    `task` is the name of a built-in task or the path of a plant file. `rank` is a number or "auto".
    `dt` is a sampling period, or True for `--discrete`.
    """

    task: str = "synthetic"
    dim: int | None = None
    inputs: int | None = None
    rank: int | str | None = None
    horizon: int | None = None
    episodes: int | None = None
    seed: int = 0
    agent: str = "lowrank-ofu"
    optimism: str | None = None
    radii: str = "practical"
    radius_scale: float | None = None
    delta: float = 0.05
    ridge: float | None = None
    warmup: int | None = None
    memory: str = "auto"
    noise_std: float | None = None
    dt: float | None = None
    check: bool = False

    def __post_init__(self) -> None:
        validation.require_choice(self.agent, "agent", AGENT_NAMES)
        validation.require_scalar(self.noise_std, "noise_std")
        for name, check in _NUMBERS.items():
            value = getattr(self, name)
            unset = value is None and getattr(RunConfig, name) is None
            if not unset and not (name == "rank" and isinstance(value, str) and value == "auto"):
                validation.set_checked(self, **{name: check(value, name)})

    def with_defaults(self, defaults: "RunConfig") -> Self:
        """Fill every None from `defaults`."""
        unset = [field.name for field in fields(self) if getattr(self, field.name) is None]
        return replace(self, **{name: getattr(defaults, name) for name in unset})

    def refuse(self, *names: str) -> None:
        """Raise if any of these options, which the task has no use for, is set."""
        for name in names:
            if (value := getattr(self, name)) is not None:
                flag = "discrete" if name == "dt" and value is True else name.replace("_", "-")
                raise InputError(f"--{flag} does not apply to the task {self.task}; leave it out")

    def count(self, name: str) -> int:
        """The whole-number option `name`, which the task's defaults have filled."""
        if (value := getattr(self, name)) == "auto":
            raise InputError(f"--rank auto is for plant files; give {self.task} a number")
        return validation.as_count(value, name)


# --------------------------------------------------------------------------------------------------
# What a run needs from a task, and from a monitor that watches it.


class ResumableAgent(Agent, Resumable, Protocol):
    """An agent that a run can checkpoint."""


@dataclass(frozen=True, eq=False)
class Findings:
    """Conclusions at the end of a run, which `|` joins.

    `summary` and the `numbers` join the run's JSON, `lines` its terminal summary and report, and
    `arrays` its record. Unless a diagnostic is a failure, the verdict is `praise` and `next_step`.
    """

    summary: Mapping[str, Json] = field(default_factory=dict)
    lines: Sequence[str] = ()
    diagnostics: Sequence[Diagnostic] = ()
    arrays: Snapshot = field(default_factory=dict)
    numbers: Mapping[str, float | None] = field(default_factory=dict)
    praise: str = ""
    next_step: str = ""

    @classmethod
    def of(cls, *diagnostics: Diagnostic) -> Self:
        """Those and nothing else."""
        return cls(diagnostics=diagnostics)

    @property
    def passed(self) -> bool:
        return not failed(self.diagnostics)

    def __or__(self, later: "Findings") -> "Findings":
        return Findings(
            {**self.summary, **later.summary},
            [*self.lines, *later.lines],
            [*self.diagnostics, *later.diagnostics],
            self.arrays | later.arrays,
            {**self.numbers, **later.numbers},
            later.praise or self.praise,
            later.next_step or self.next_step,
        )


@dataclass(frozen=True, eq=False)
class Task:
    """An environment, a cost and an agent. `config` has the task's defaults filled in.

    When `env` is a `LinearPlant`, the run computes exact regret against it; another task may
    `score` each episode itself. A run resumes only if the `fingerprint` of the task's file is
    unchanged.
    """

    config: RunConfig
    env: Environment
    cost: Cost
    agent: ResumableAgent
    conclude: Callable[[Sequence[EpisodeLog]], Findings] = lambda history: Findings()
    constants: Constants | None = None
    score: Callable[[Episode, EpisodeLog], EpisodeLog] = lambda episode, log: log
    fingerprint: Snapshot = field(default_factory=dict)


class Monitor(Resumable, Protocol):
    """Watches a run. It is built from the `Task`."""

    def observe(self, episode: Episode) -> None:
        """See an episode that has just been played."""

    def conclude(self) -> Findings:
        """Sum up."""


def as_played(config: RunConfig) -> RunConfig:
    """`config`, with what a guarded learner's theorem fixes in place of what was asked."""
    if config.agent not in GUARDED:
        return config
    radii = "sound" if config.agent == GuardedOFU.name else config.radii
    return replace(config, radii=radii, memory="exact", warmup=None)


def learner_settings(config: RunConfig, constants: Constants | None = None) -> Settings:
    """The learner's part of a config whose sizes are filled in."""
    optional = ("optimism", "radius_scale", "ridge", "warmup")
    settings = Settings(
        dim=config.count("dim"),
        inputs=config.count("inputs"),
        rank=config.count("rank"),
        radii=config.radii,
        delta=config.delta,
        constants=constants,
        episodes=config.episodes,
        memory=config.memory,
        seed=config.seed,
        **{name: value for name in optional if (value := getattr(config, name)) is not None},
    )
    return GUARDED[config.agent].adapt(settings) if config.agent in GUARDED else settings


def make_agent(name: str, env: Environment, cost: Cost, settings: Settings) -> ResumableAgent:
    """The agent called `name`. Only the optimal controller is shown the plant."""
    if name != OptimalController.name:
        return (LEARNERS | GUARDED)[name](cost, settings)
    if not isinstance(env, LinearPlant):
        raise InputError("the agent optimal needs a known linear plant; choose a learning agent")
    return OptimalController(cost, env.model)
