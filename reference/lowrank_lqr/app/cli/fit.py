"""`lowrank-lqr fit`."""

import argparse
import os
from dataclasses import replace
from functools import partial
from inspect import signature
from pathlib import Path

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.app.cli.frame import Outcome
from lowrank_lqr.app.cli.options import rank_or_auto
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.sysid.comparison import Score, compare
from lowrank_lqr.extensions.sysid.fit import default_horizon, fit_model
from lowrank_lqr.extensions.sysid.fitted import FittedModel, summarize, summary_lines
from lowrank_lqr.io.files import claim, remove, write_text
from lowrank_lqr.io.logs import Log, read_log
from lowrank_lqr.io.logs.numbers import MARKS
from lowrank_lqr.io.shell import join_command
from lowrank_lqr.validation import as_count, as_nonnegative, as_positive

# --------------------------------------------------------------------------------------------------
# The arguments that say which log to read, and how.


def _add_log_options(parser: argparse.ArgumentParser) -> None:
    """Add LOG and the flags for reading it."""
    formats = "text, .xlsx, Parquet, .npz, .mat or HDF5; each file starts a new episode"
    parser.add_argument("log", type=Path, nargs="+", metavar="LOG", help=formats)
    add = parser.add_argument_group(
        "reading the log", "Columns go by name, or by number from 1. Usual names are guessed."
    ).add_argument
    add("--states", metavar="COLS", help="a prefix, names, * patterns, or numbers as in 3,5-7")
    add("--outputs", metavar="COLS", help="likewise, for measurements short of the whole state")
    add("--controls", metavar="COLS", help="likewise, for the inputs")
    add("--disturbances", metavar="COLS", help="likewise, for inputs that are only measured")
    add("--episode", metavar="COL", help="the episodes' labels, or none for one episode")
    add("--step", metavar="COL", help="evenly spaced times or dates, or none for the file's order")
    add("--done", metavar="COLS", help="flags that mark each episode's last row, or none")
    add("--same-row", action="store_true", help="a row holds the inputs that led to its outputs")
    add("--sheet", metavar="NAME", help="a workbook's sheet, or a * pattern for several")
    add("--decimal", choices=MARKS, help="the decimal mark, where the file leaves it open")
    add("--encoding", help="a code page such as cp1251 (default: Unicode, else cp1252)")


def read_given_log(arguments: argparse.Namespace) -> Log:
    """The log that the command line describes."""
    options = {name: getattr(arguments, name) for name in list(signature(read_log).parameters)[1:]}
    log = read_log(arguments.log, **options)
    if not arguments.same_row:
        return log
    if any(len(controls) < 2 for _, controls in log.episodes):
        raise InputError("--same-row needs three rows in each episode; leave out the shorter ones")
    episodes = [(outputs[:-1], controls[1:]) for outputs, controls in log.episodes]
    return replace(log, episodes=episodes, disturbances=[each[1:] for each in log.disturbances])


# --------------------------------------------------------------------------------------------------
# `lowrank-lqr fit`.


_AUTO_COST: dict[str, object] = {
    "cost": "auto",
    "horizon": None,
    "state_cost": 1.0,
    "control_cost": 1.0,
}
_REMEDIES: dict[str, dict[str, object]] = {
    "delays": {"delays": "auto"},
    "timing": {"same_row": True},
    "idle": _AUTO_COST,
    "violent": _AUTO_COST,
}


def configure(parser: argparse.ArgumentParser) -> None:
    _add_log_options(parser)
    parser.add_argument("--rank", type=rank_or_auto, default="auto", help="rank m (default auto)")
    parser.add_argument(
        "--delays",
        type=rank_or_auto,
        metavar="N",
        help="stack the latest N samples as the state, or auto (the default with --outputs)",
    )
    parser.add_argument("--no-offset", action="store_true", help="look for no operating point")
    parser.add_argument("--compare", action="store_true", help="score it beside simple methods")
    parser.add_argument("--out", type=Path, metavar="MODEL.npz", help="save the model and gains")
    parser.add_argument("--mat", type=Path, metavar="MODEL.mat", help="export them for MATLAB")
    parser.add_argument(
        "--report", type=Path, metavar="PAGE.html", help="default MODEL.report.html, with --out"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace those files")
    add = parser.add_argument_group("the gains' cost, in the log's units").add_argument
    add("--cost", choices=["auto"], help="weigh channels by size, as boldly as the margins allow")
    add("--horizon", type=int, help="default: the longest episode, at most 100")
    add("--state-cost", type=float, default=1.0, metavar="Q", help="default 1")
    add("--control-cost", type=float, default=1.0, metavar="R", help="default 1")


def _outputs(arguments: argparse.Namespace) -> list[Path]:
    """The files to write, none of which is read."""
    if arguments.out and arguments.out.suffix.lower() == ".mat":
        raise InputError(f"--out writes an .npz file; export with --mat {arguments.out}")
    outputs: list[Path] = list(filter(None, (arguments.out, arguments.mat, arguments.report)))
    read = {path.resolve() for path in arguments.log}
    if len({path.resolve() for path in outputs} - read) < len(outputs):
        raise InputError(
            "LOG, --out, --mat and --report must be different files; choose another path"
        )
    return outputs


def _page_path(arguments: argparse.Namespace) -> Path | None:
    """`--report`, or else beside the model, if nothing is lost by writing there."""
    given: Path | None = arguments.report
    if given or not arguments.out:
        return given
    beside: Path = arguments.out.with_suffix(".report.html")
    taken = {path.resolve() for path in (*arguments.log, arguments.mat) if path}
    free = not os.path.lexists(beside) or (arguments.overwrite and beside.is_file())
    return beside if free and beside.resolve() not in taken else None


def _comparison_lines(scores: list[Score]) -> list[str]:
    return [
        "Error on the last 30% of the log, fitted to the rest: over 20 steps, and at the 20th",
        *(f"  {each.error:<10.3g}{each.last_error:<10.3g}{each.method}" for each in scores),
    ]


def _command_lines(arguments: argparse.Namespace, fitted: FittedModel) -> list[str]:
    """The same fit again with the first remedy, if that is a flag."""
    if not fitted.warnings or not (change := _REMEDIES.get(fitted.diagnostics[0].code)):
        return []
    configure(parser := argparse.ArgumentParser())
    usual, words = (
        vars(parser.parse_args(["LOG"])),
        ["lowrank-lqr", "fit", *map(str, arguments.log)],
    )
    for name, value in (vars(arguments) | change).items():
        if name not in ("log", "out", "mat", "report") and value != usual.get(name, value):
            words += [f"--{name.replace('_', '-')}", *[str(value)] * (value is not True)]
    return [f"Run: {join_command(words)}"]


def execute(arguments: argparse.Namespace) -> Outcome:
    outputs, remedy = _outputs(arguments), "pass --overwrite, or choose another path"
    with claim(outputs, overwrite=arguments.overwrite, remedy=remedy):
        return _fit(arguments, outputs)


def _fit(arguments: argparse.Namespace, outputs: list[Path]) -> Outcome:
    state_cost = as_nonnegative(arguments.state_cost, "--state-cost")
    control_cost = as_positive(arguments.control_cost, "--control-cost")
    if arguments.horizon is not None and as_count(arguments.horizon, "--horizon", 2) > 100_000:
        raise InputError("--horizon is at most 100,000; the first gain settles long before that")
    if arguments.cost and vars(arguments) | _AUTO_COST != vars(arguments):
        raise InputError("--cost auto chooses the cost; leave out its other flags, or this one")
    log = read_given_log(arguments)
    cost = arguments.cost or Cost(
        state_cost, control_cost, arguments.horizon or default_horizon(log)
    )
    delays = "auto" if arguments.outputs and arguments.delays is None else arguments.delays
    fit = partial(
        fit_model, rank=arguments.rank, cost=cost, delays=delays, offset=not arguments.no_offset
    )
    scores = compare(log, fit) if arguments.compare else None
    fitted = fit(log)
    lines = summary_lines(fitted, arguments.out) + (_comparison_lines(scores) if scores else [])
    lines[2:2] = _command_lines(arguments, fitted)
    remove(outputs[1:])
    if arguments.out:
        fitted.save(arguments.out, overwrite=arguments.overwrite)
    lines.append(f"Model: {arguments.out or 'not saved; pass --out MODEL.npz'}")
    if arguments.mat:
        fitted.to_mat(arguments.mat, overwrite=arguments.overwrite)
        lines.append(f"For MATLAB: {arguments.mat}")
    if page := _page_path(arguments):
        from lowrank_lqr.app.report.fit_page import render_fit  # matplotlib is slow to load

        write_text(page, render_fit(fitted, log, arguments.log[0].name))
    lines.append(f"Report: {page or 'not written; pass --report PAGE.html'}")
    files = {"model": arguments.out, "mat": arguments.mat, "report": page}
    return Outcome(summarize(fitted) | files | {"comparison": scores}, "\n".join(lines))
