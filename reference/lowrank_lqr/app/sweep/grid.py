"""The runs of a sweep: every combination of agents, dimensions, ranks and seeds."""

import csv
import io
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import fmean

from lowrank_lqr.app.runs.history import RECENT
from lowrank_lqr.app.runs.record import summarize
from lowrank_lqr.app.runs.run import run
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.runs.tasks import BUILT_IN, build_task
from lowrank_lqr.app.sweep.cell import Attachment, Cell, Result
from lowrank_lqr.errors import InputError, TooLargeError
from lowrank_lqr.io.archive import Json, from_json
from lowrank_lqr.io.plant_file import is_market

# --------------------------------------------------------------------------------------------------
# A run as a cell.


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


# --------------------------------------------------------------------------------------------------
# A sweep's results, a row for each run.


_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_HEADINGS = {
    "total_regret": "total regret",
    "recent_cost": f"cost (last {RECENT} episodes)",
    "recent_reward": f"reward (last {RECENT})",
    "evaluation_steps": "steps balanced",
    "improvement": "share of achievable saving",
}


Row = dict[str, object]
"""docs/guide/sweeps.md describes each column. None marks what does not apply."""


def make_row(config: RunConfig, key: str, result: Result) -> Row:
    """The row of the cell `key`, which played `config`."""
    raw, played = result.raw, not result.error
    inside = [x for x in result.items("truth_inside") if x is not None] if "regret" in raw else []
    return {
        "task": config.task,
        "agent": config.agent,
        "dim": int(result.number("dim")) if played else config.dim,
        "rank": config.rank,
        "seed": config.seed,
        "status": ("ok" if raw.get("success") else "unsuccessful") if played else "failed",
        "final_rank": rank if isinstance(rank := raw.get("rank"), int) else None,
        "episodes": len(result.items("costs")) if played else None,
        "total_cost": float(result.array("costs").sum()) if played else None,
        "recent_cost": float(result.array("costs")[-RECENT:].mean()) if played else None,
        "recent_reward": float(result.array("rewards")[-RECENT:].mean()) if played else None,
        "total_regret": float(result.array("regret").sum()) if "regret" in raw else None,
        "coverage": fmean(map(bool, inside)) if inside else None,
        "evaluation_steps": (
            float(result.array("evaluation_steps").mean()) if raw.get("evaluation_steps") else None
        ),
        "improvement": None if raw.get("improvement") is None else result.number("improvement"),
        "error": result.error,
        "cell": key,
    }


def _as_text(value: object) -> object:
    """Keep a spreadsheet from reading text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def to_csv(rows: Sequence[Row]) -> str:
    """The table, with every digit of each number."""
    text = io.StringIO()
    csv.writer(text).writerows([rows[0], *(map(_as_text, row.values()) for row in rows)])
    return text.getvalue()


def table_lines(rows: Sequence[Row]) -> list[str]:
    """Means over the seeds that finished, in aligned columns."""
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in rows:
        if row["status"] != "failed":
            groups.setdefault(
                (row["agent"], row["dim"], row["rank"] or row["final_rank"]), []
            ).append(row)
    shown = [name for name in _HEADINGS if any(row[name] is not None for row in rows)]
    table = [["agent", "dim", "rank", "seeds", *(_HEADINGS[n] for n in shown)]] if groups else []
    for place, members in groups.items():
        columns = [[x for row in members if isinstance(x := row[n], float)] for n in shown]
        means = [f"{sum(column) / len(column):.4g}" if column else "-" for column in columns]
        table.append([*map(str, place), str(len(members)), *means])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in table]


# --------------------------------------------------------------------------------------------------
# The grid, and the runs that it stands for.


AXES = ("agent", "dim", "rank", "seed")
MOST_CELLS = 100_000  # each is a file in one folder; more is likelier to be a slip


@dataclass(frozen=True)
class Grid:
    """`options` are the fields of `RunConfig` that all runs share, and `axes` those that vary."""

    options: Mapping[str, Json]
    axes: Mapping[str, Sequence[Json]]

    @classmethod
    def from_plan(cls, plan: Mapping[str, Json], where: Path) -> "Grid":
        """The grid in a stored plan."""
        options, axes = plan.get("options"), plan.get("axes")
        if isinstance(options, Mapping) and isinstance(axes, Mapping):
            lists = {name: items for name in AXES if isinstance(items := axes.get(name), list)}
            if len(lists) == len(axes) and all(lists.values()):
                return cls(options, lists)
        raise InputError(f"{where} is damaged: it lacks its options or axes; pass --overwrite")

    def configs(self) -> list[RunConfig]:
        """The runs, with the seed varying fastest."""
        names = [name for name in AXES if name in self.axes]
        if (count := math.prod(len(self.axes[name]) for name in names)) > MOST_CELLS:
            raise TooLargeError(
                f"the sweep has {count:,} cells, above the limit of {MOST_CELLS:,}; split it"
            )
        return [
            from_json(
                RunConfig, {**self.options, **dict(zip(names, point, strict=True))}, "the sweep"
            )
            for point in itertools.product(*(self.axes[name] for name in names))
        ]

    def plant(self) -> Attachment | None:
        """The plant file, if the task is one."""
        if (task := str(self.options.get("task", RunConfig.task))) in BUILT_IN:
            return None
        if is_market(task):
            raise InputError("a sweep sends its workers one file; save the plant as .mat or .npz")
        try:
            return Attachment(Path(task).name, Path(task).read_bytes())
        except OSError as error:
            raise InputError(
                f"cannot read {task}: {error.strerror}; give {', '.join(BUILT_IN)} or a plant file"
            ) from None


def require_viable(configs: Sequence[RunConfig]) -> None:
    """Raise the first run's error if no run can start. Otherwise such runs are failed cells."""
    errors = []
    for config in dict.fromkeys(replace(config, seed=configs[0].seed) for config in configs):
        try:
            build_task(config).env.close()
        except InputError as error:
            errors.append(error)
        else:
            return
    raise errors[0]
