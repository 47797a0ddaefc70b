"""The simulated tasks: a random rank-m system, or a small plant embedded in d dimensions."""

from dataclasses import replace

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.app.runs.task import RunConfig, Task, learner_settings, make_agent
from lowrank_lqr.envs.episode import episode_seed
from lowrank_lqr.envs.families import EmbeddedPlant
from lowrank_lqr.envs.synthetic import LowRankLinear
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.catalog import LEARNERS

# --------------------------------------------------------------------------------------------------
# A random rank-m system, drawn from the run's seed.


_DEFAULTS = RunConfig(
    dim=50,
    inputs=2,
    rank=3,
    horizon=10,
    episodes=100,
    optimism="sdp",
    radius_scale=1.0,
    ridge=1.0,
    warmup=5,
)
SYSTEM_STREAM = 2


def build(config: RunConfig) -> Task:
    """`rank` is both the system's and the learner's."""
    config.refuse("dt")
    config = config.with_defaults(_DEFAULTS)
    if config.agent in LEARNERS:
        # A large system takes long to draw, so the learner first says whether it can be held.
        sizes = learner_settings(replace(config, radii="practical"))
        LEARNERS[config.agent](Cost(1.0, 1.0, config.count("horizon")), sizes)
    env = LowRankLinear(
        dim=config.count("dim"),
        rank=config.count("rank"),
        inputs=config.count("inputs"),
        horizon=config.count("horizon"),
        noise_std=config.noise_std,
        system_seed=episode_seed(config.seed, 0, SYSTEM_STREAM),
    )
    agent = make_agent(config.agent, env, env.cost, learner_settings(config, env.constants))
    return Task(config, env, env.cost, agent, constants=env.constants)


# --------------------------------------------------------------------------------------------------
# A stalling or a published plant, embedded in d dimensions by the run's seed.


_FAMILY_DEFAULTS = RunConfig(
    dim=12, episodes=100, optimism="dual", radius_scale=1.0, ridge=1.0, warmup=5, noise_std=0.1
)


def build_family(config: RunConfig) -> Task:
    """`config.task` names the family. `rank` is the learner's, and by default the plant's."""
    config.refuse("dt")
    config = config.with_defaults(_FAMILY_DEFAULTS)
    env = EmbeddedPlant(
        config.task,
        config.count("dim"),
        config.horizon,
        config.noise_std or 0.0,
        episode_seed(config.seed, 0, SYSTEM_STREAM),
    )
    if config.inputs not in (None, env.inputs):
        raise InputError(
            f"{config.task} has {env.inputs} inputs, not {config.inputs}; leave --inputs out"
        )
    sizes = RunConfig(inputs=env.inputs, rank=env.model.rank, horizon=env.cost.horizon)
    config = config.with_defaults(sizes)
    agent = make_agent(config.agent, env, env.cost, learner_settings(config))
    return Task(config, env, env.cost, agent)
