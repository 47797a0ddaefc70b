"""`lowrank-lqr sweep`."""

import argparse
import re
from collections.abc import Sequence
from itertools import chain

from lowrank_lqr.app.cli.frame import Outcome
from lowrank_lqr.app.cli.options import (
    add_cell_options,
    add_run_options,
    computing,
    given_options,
    open_store,
    resume_command,
)
from lowrank_lqr.app.sweep.grid import (
    AXES,
    MOST_CELLS,
    Grid,
    Row,
    make_row,
    require_viable,
    run_cell,
    table_lines,
    to_csv,
)
from lowrank_lqr.app.sweep.store import Store, document
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.catalog import AGENT_NAMES
from lowrank_lqr.io.archive import dumps, to_json
from lowrank_lqr.io.files import remove, write_text

_CSV_NAME, _JSON_NAME = "table.csv", "table.json"
_MOST_LISTED = 10
_STATUSES = {"ok": "succeeded", "unsuccessful": "ended in failure", "failed": "gave no result"}
_AXIS_HELP = {
    "agent": f"any of {', '.join(AGENT_NAMES)}",
    "dim": "state dimensions, such as 10,100,1000",
    "rank": "ranks, such as 2,4 or auto",
    "seed": "the seeds themselves, such as 0-9 (default 0)",
}


def _axis_values(word: str) -> list[int | str]:
    """Parse values and inclusive ranges between commas. `RunConfig` then checks each value."""
    values: list[int | str] = []
    for part in word.replace(",", " ").split():
        if numbers := re.fullmatch(r"(\d+)(?:-(\d+))?", part):
            first, last = int(numbers[1]), int(numbers[2] or numbers[1])
            if not 0 <= last - first < MOST_CELLS:
                raise argparse.ArgumentTypeError(
                    f"the range {part} must ascend and hold at most {MOST_CELLS:,} values"
                )
            values += range(first, last + 1)
        else:
            values.append(part)
    if not values:
        raise argparse.ArgumentTypeError("needs at least one value")
    return values


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("task", nargs="?", metavar="TASK", help="as for run; default synthetic")
    for name in AXES:
        parser.add_argument(
            f"--{name}s",
            f"--{name}",
            nargs="+",
            action="extend",
            type=_axis_values,
            metavar="LIST",
            help=_AXIS_HELP[name],
        )
    add_run_options(parser, skip=AXES)
    add_cell_options(parser)


def _given_grid(arguments: argparse.Namespace) -> Grid:
    axes = {
        name: list(dict.fromkeys(chain(*words)))
        for name in AXES
        if (words := getattr(arguments, f"{name}s"))
    }
    return Grid({name: to_json(value) for name, value in given_options(arguments).items()}, axes)


def _resumed_grid(given: Grid, store: Store) -> Grid:
    """The stored grid, with any axes that the command line widens."""
    plan = store.read_plan()
    stored = Grid.from_plan(plan, store.plan_file)
    grid = Grid({**stored.options, **given.options}, {**stored.axes, **given.axes})
    if not set(stored.configs()) <= set(grid.configs()):
        raise InputError(
            f"the sweep in {store.directory} has the options {dumps(stored)}; a resumed sweep may "
            "add seeds, ranks, dims or agents but change nothing else, so choose a new --out"
        )
    plant = grid.plant()
    if plan.get("plant_sha256") != (plant.digest if plant else None):
        raise InputError(
            f"the plant file has changed since the sweep in {store.directory} began; "
            "restore it, or choose a new --out"
        )
    return grid


def _trouble_lines(rows: Sequence[Row]) -> list[str]:
    lines = [
        f"  {_STATUSES[str(row['status'])]}: agent {row['agent']}, "
        f"dim {row['dim'] or 'default'}, rank {row['rank'] or 'default'}, seed {row['seed']}: "
        f"{row['error'] or 'lowrank-lqr run with these options tells why'}"
        for row in rows
        if row["status"] != "ok"
    ]
    unlisted = len(lines) - _MOST_LISTED
    return lines[:_MOST_LISTED] + ([f"  and {unlisted} more"] if unlisted > 0 else [])


def execute(arguments: argparse.Namespace) -> Outcome:
    with open_store(arguments, "sweep") as store:
        return _sweep(arguments, store)


def _sweep(arguments: argparse.Namespace, store: Store) -> Outcome:
    grid, tables = _given_grid(arguments), (_CSV_NAME, _JSON_NAME)
    if arguments.resume:
        grid = _resumed_grid(grid, store)
    configs, plant = grid.configs(), grid.plant()
    require_viable(configs)
    cells = [run_cell(config, plant) for config in configs]
    plan = {"options": grid.options, "axes": grid.axes, "plant_sha256": plant and plant.digest}
    widened = arguments.resume and store.read_plan().get("axes") != grid.axes
    with computing(arguments, store, plan, tables, tables if widened else ()) as compute:
        rows = list(map(make_row, configs, (cell.key for cell in cells), compute(cells)))
        statuses = {status: sum(row["status"] == status for row in rows) for status in _STATUSES}
        table = document("sweep-table", statuses | {"rows": rows})
        remove([store.directory / _CSV_NAME])
        write_text(store.directory / _JSON_NAME, dumps(table))
        write_text(store.directory / _CSV_NAME, to_csv(rows))

    tally = ", ".join(
        f"{statuses[key]} {words}" for key, words in _STATUSES.items() if statuses[key]
    )
    lines = [f"Of {len(rows)} runs, {tally}", *_trouble_lines(rows)]
    if statuses["failed"]:
        lines.append(
            f"Next: try those without a result again with {resume_command(arguments, store)}"
        )
    if means := table_lines(rows):
        lines += ["Means over the seeds:", *means]
    lines.append(f"A row for each run: {store.directory / _CSV_NAME}")
    payload = table | {"directory": store.directory, "table": store.directory / _CSV_NAME}
    return Outcome(payload, "\n".join(lines), statuses["ok"] == len(rows))
