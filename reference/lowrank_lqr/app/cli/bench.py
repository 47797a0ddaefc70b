"""`lowrank-lqr bench`."""

import argparse
import os
import platform
from dataclasses import asdict
from importlib.metadata import distributions
from itertools import islice

from lowrank_lqr.app.cli.frame import Outcome, progress_bar
from lowrank_lqr.research.bench.stopwatch import Stopwatch
from lowrank_lqr.research.bench.suite import ROWS, BenchRow, markdown, measure
from lowrank_lqr.validation import MAX_WORKERS, as_count, require_choice

_PACKAGES = (
    "numpy",
    "scipy",
    "cvxpy",
    "clarabel",
    "scikit-learn",
    "pydmd",
    "control",
    "gymnasium",
    "quantecon",
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; default: all"
    )
    parser.add_argument(
        "--quick", action="store_true", help="small sizes: check the answers, judge no target"
    )
    parser.add_argument(
        "--threads", type=int, default=1, metavar="N", help="BLAS threads for both sides; default 1"
    )


def _versions() -> dict[str, str]:
    installed = {
        name: each.version for name in _PACKAGES for each in islice(distributions(name=name), 1)
    }
    return {"Python": platform.python_version()} | installed


def _payload(row: BenchRow) -> dict[str, object]:
    figures = [asdict(one) | {"ratio": one.ratio, "met": one.met} for one in row.figures]
    return asdict(row) | {"figures": figures}


def execute(arguments: argparse.Namespace) -> Outcome:
    names = list(dict.fromkeys(arguments.rows or ROWS))
    for name in names:
        require_choice(name, "a row", ROWS)
    watch = Stopwatch(arguments.quick, as_count(arguments.threads, "--threads", 1, MAX_WORKERS))
    rows = []
    with progress_bar(len(names), "row") as bar:
        for name in names:
            bar.set_postfix_str(name)
            rows.append(measure(name, watch))
            bar.update()

    verdicts = [one.met for row in rows for one in row.figures if one.met is not None]
    agreed, versions = all(row.status != "disagreed" for row in rows), _versions()
    tally = f"{sum(verdicts)} of {len(verdicts)} targets met."
    lines = [
        markdown(rows),
        "",
        "The quick profile's sizes have no targets." if watch.quick else tally,
        f"{watch.clock} time, {watch.threads} BLAS thread(s), {os.cpu_count()} cores; "
        + ", ".join(map(" ".join, versions.items())),
    ]
    payload = {
        "profile": "quick" if watch.quick else "full",
        "threads": watch.threads,
        "clock": watch.clock,
        "versions": versions,
        "rows": [_payload(row) for row in rows],
        "targets": len(verdicts),
        "targets_met": sum(verdicts),
        "agreed": agreed,
    }
    return Outcome(payload, "\n".join(lines), passed=agreed)
