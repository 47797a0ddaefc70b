"""`lowrank-lqr-check conform`."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from lowrank_lqr.app.cli.frame import Outcome
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import claim, write_text
from lowrank_lqr_checks.conformance import Command, Report, conform
from lowrank_lqr_checks.conformance.operations.base import MAX_GAP, ROUND_OFF, TIMEOUT
from lowrank_lqr_checks.conformance.report import render_junit

ONLY_HELP = "an operation, or operation/check; repeatable"


def add_standard_options(parser: argparse.ArgumentParser) -> None:
    """The flags that say how strictly to judge."""
    parser.add_argument(
        "--precision", choices=ROUND_OFF, help="default: what is declared, else float64"
    )
    parser.add_argument(
        "--max-gap",
        type=float,
        default=MAX_GAP,
        metavar="SHARE",
        help="how much further than ours an optimistic model may be from the certified bound, "
        f"as a share of its cost (default {MAX_GAP})",
    )


def add_report_options(parser: argparse.ArgumentParser) -> None:
    """The flags that `conform` and `vectors --grade` share."""
    parser.add_argument(
        "--tolerance",
        type=float,
        default=0.0,
        metavar="ERROR",
        help="the relative error of a method that is approximate by design (default: round-off)",
    )
    parser.add_argument("--junit", type=Path, metavar="FILE", help="also write JUnit XML")
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def reported(arguments: argparse.Namespace, work: Callable[[], Report]) -> Outcome:
    """The report of `work`, in every form that was asked for. Its file is held from the start."""
    paths = [arguments.junit] if arguments.junit else []
    with claim(paths, overwrite=arguments.overwrite, remedy="pass --overwrite or another --junit"):
        report = work()
        if arguments.junit:
            write_text(arguments.junit, render_junit(report))
    return Outcome(report.to_json(), str(report), report.passed)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "implementation", nargs="?", metavar="MODULE_OR_FILE", help="a Python module or .py file"
    )
    parser.add_argument("--command", metavar="CMD", help="a program that speaks the JSON protocol")
    parser.add_argument("--only", action="append", metavar="NAME", help=ONLY_HELP)
    parser.add_argument("--seed", type=int, default=0, help="seed of the cases (default 0)")
    parser.add_argument(
        "--quick", action="store_true", help="leave out the large cases, at the paper's sizes"
    )
    parser.add_argument(
        "--timeout",
        type=float,
        default=TIMEOUT,
        metavar="SECONDS",
        help=f"time for one answer (default {TIMEOUT:g}); starting and large cases get 6 times it",
    )
    add_standard_options(parser)
    add_report_options(parser)


def execute(arguments: argparse.Namespace) -> Outcome:
    if (arguments.implementation is None) == (arguments.command is None):
        raise InputError("name either a Python module or file, or a program with --command")
    work = partial(
        conform,
        arguments.implementation if arguments.command is None else Command(arguments.command),
        only=arguments.only,
        seed=arguments.seed,
        precision=arguments.precision,
        max_gap=arguments.max_gap,
        timeout=arguments.timeout,
        tolerance=arguments.tolerance,
        quick=arguments.quick,
    )
    return reported(arguments, work)
