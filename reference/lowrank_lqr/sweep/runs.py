"""A run as a cell."""

from collections.abc import Mapping
from dataclasses import asdict

from lowrank_lqr.experiments.config import RunConfig
from lowrank_lqr.experiments.run import run
from lowrank_lqr.experiments.summary import summarize
from lowrank_lqr.io.jsonable import Json, from_json
from lowrank_lqr.sweep.cell import Attachment, Cell


def summarize_run(**options: Json) -> Mapping[str, object]:
    """What `lowrank-lqr run --json` gives for these fields of `RunConfig`."""
    return summarize(run(from_json(RunConfig, options, "the options"), trace_bytes=0))


def config_options(config: RunConfig) -> dict[str, Json]:
    """The fields that are not at their defaults, so that a new field changes no cell's key."""
    defaults = asdict(RunConfig())
    return {name: value for name, value in asdict(config).items() if value != defaults[name]}


def run_cell(config: RunConfig, plant: Attachment | None = None) -> Cell:
    """The cell that plays `config`, on the plant file `plant` if there is one."""
    task = {"task": f"./{plant.name}"} if plant else {}
    return Cell(summarize_run, config_options(config) | task, plant)
