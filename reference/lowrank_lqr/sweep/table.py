"""A sweep's results, a row for each run."""

import csv
import io
from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, fields, replace
from statistics import fmean

from lowrank_lqr.experiments.config import RunConfig
from lowrank_lqr.sweep.cell import Result, Values

_RECENT_EPISODES = 10
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SHOWN = ("total_regret", "recent_cost", "recent_reward", "evaluation_steps", "improvement")


@dataclass(frozen=True, kw_only=True)
class Row:
    """docs/sweeps.md describes each column. None marks what does not apply."""

    task: str
    agent: str
    dim: int | None
    rank: int | str | None
    seed: int
    status: str
    final_rank: int | None = None
    episodes: int | None = None
    total_cost: float | None = None
    recent_cost: float | None = None
    recent_reward: float | None = None
    total_regret: float | None = None
    coverage: float | None = None
    evaluation_steps: float | None = None
    improvement: float | None = None
    error: str = ""
    cell: str


def make_row(config: RunConfig, key: str, result: Result) -> Row:
    """The row of the cell `key`, which played `config`."""
    row = Row(
        task=config.task,
        agent=config.agent,
        dim=config.dim,
        rank=config.rank,
        seed=config.seed,
        status="failed",
        error=result.error,
        cell=key,
    )
    return _measured(row, result.values) if result.values else row


def _measured(row: Row, values: Values) -> Row:
    raw, costs = values.raw, values.array("costs")
    known = "regret" in raw
    inside = [bool(x) for x in values.items("truth_inside") if x is not None] if known else []
    steps = values.array("evaluation_steps") if raw.get("evaluation_steps") else None
    return replace(
        row,
        status="ok" if raw.get("success") else "unsuccessful",
        dim=int(values.number("dim")),
        final_rank=rank if isinstance(rank := raw.get("rank"), int) else None,
        episodes=len(costs),
        total_cost=float(costs.sum()),
        recent_cost=float(costs[-_RECENT_EPISODES:].mean()),
        recent_reward=float(values.array("rewards")[-_RECENT_EPISODES:].mean()),
        total_regret=float(values.array("regret").sum()) if known else None,
        coverage=fmean(inside) if inside else None,
        evaluation_steps=None if steps is None else float(steps.mean()),
        improvement=None if raw.get("improvement") is None else values.number("improvement"),
    )


def _as_text(value: object) -> object:
    """Keep a spreadsheet from reading text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def to_csv(rows: Sequence[Row]) -> str:
    """The table, with every digit of each number."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(column.name for column in fields(Row))
    writer.writerows(map(_as_text, astuple(row)) for row in rows)
    return text.getvalue()


def table_lines(rows: Sequence[Row]) -> list[str]:
    """Means over the seeds that finished, in aligned columns."""
    groups: dict[tuple[str, int | None, int | str | None], list[dict[str, float | None]]] = {}
    for row in rows:
        if row.status != "failed":
            place = (row.agent, row.dim, row.rank or row.final_rank)
            groups.setdefault(place, []).append(asdict(row))
    shown = [name for name in _SHOWN if any(getattr(row, name) is not None for row in rows)]
    table = [["agent", "dim", "rank", "runs", *shown]] if groups else []
    for place, members in groups.items():
        columns = [[x for member in members if (x := member[name]) is not None] for name in shown]
        means = [f"{sum(column) / len(column):.4g}" if column else "-" for column in columns]
        table.append([*map(str, place), str(len(members)), *means])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in table]
