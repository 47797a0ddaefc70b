"""The tasks of `lowrank-lqr run`. Each module has `build(config) -> Task`."""

from importlib import import_module

from lowrank_lqr.experiments.config import RunConfig
from lowrank_lqr.experiments.task import Task

BUILT_IN = ("synthetic", "cartpole")


def build_task(config: RunConfig) -> Task:
    """The task that `config` names. Any name that is not built in is a plant file."""
    name = config.task if config.task in BUILT_IN else "plant"
    task: Task = import_module(f"{__name__}.{name}").build(config)
    return task
