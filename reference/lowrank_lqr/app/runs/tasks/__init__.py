"""The tasks of `lowrank-lqr run`, each a function from the configuration to a `Task`."""

from importlib import import_module

from lowrank_lqr.app.runs.task import RunConfig, Task
from lowrank_lqr.envs.families import FAMILIES

_BUILDERS = {
    "synthetic": ("synthetic", "build"),
    "cartpole": ("cartpole", "build"),
    "cartpole-frames": ("cartpole", "build"),
} | dict.fromkeys(FAMILIES, ("synthetic", "build_family"))
BUILT_IN = tuple(_BUILDERS)


def build_task(config: RunConfig) -> Task:
    """The task that `config` names. Any name that is not built in is a plant file."""
    module, function = _BUILDERS.get(config.task, ("plant", "build"))
    task: Task = getattr(import_module(f"{__name__}.{module}"), function)(config)
    return task
