"""The tasks of `lowrank-lqr run`, each a function from the configuration to a `Task`."""

import os

from lowrank_lqr.app.runs.task import RunConfig, Task
from lowrank_lqr.app.runs.tasks import cartpole, plant, synthetic
from lowrank_lqr.envs.families import FAMILIES
from lowrank_lqr.errors import InputError

BUILT_IN = {
    "synthetic": synthetic.build,
    "cartpole": cartpole.build,
    "cartpole-frames": cartpole.build,
} | dict.fromkeys(FAMILIES, synthetic.build_family)


def build_task(config: RunConfig) -> Task:
    """The task that `config` names. Any name that is not built in is a plant file."""
    if config.task not in BUILT_IN and not os.path.lexists(config.task):
        raise InputError(
            f"there is no file {config.task}; give {', '.join(BUILT_IN)} or a plant file's path"
        )
    return BUILT_IN.get(config.task, plant.build)(config)
