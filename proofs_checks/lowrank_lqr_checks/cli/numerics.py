"""`lowrank-lqr-check numerics`."""

import argparse

from lowrank_lqr.app.cli.frame import Outcome, progress_bar
from lowrank_lqr.validation import as_count
from lowrank_lqr_checks.rigorous.interface import require_flint

_SHOWN = 3


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cases", type=int, default=300, metavar="N", help="default 300")
    parser.add_argument("--first", type=int, default=0, metavar="N", help="the first case's number")
    parser.add_argument("--seed", type=int, default=0, help="default 0")


def execute(arguments: argparse.Namespace) -> Outcome:
    cases, first = as_count(arguments.cases, "--cases"), as_count(arguments.first, "--first", 0)
    seed = as_count(arguments.seed, "--seed", minimum=0)
    require_flint()
    from lowrank_lqr_checks.selftest.numerics import run_cases

    with progress_bar(cases, "case") as bar:
        tallies = run_cases(range(first, first + cases), seed, bar.update)
    wrong = sum(len(tally.wrong) for tally in tallies.values())
    lines = [
        f"{wrong} wrong answers in {cases} hard cases, against high-precision arithmetic.",
        "A function fails on one wrong answer, or if it refuses over a tenth of its cases.",
        "docs/evidence/accuracy.md states the error that each is allowed.",
        "",
    ]
    lines.append(f"{'function':30}{'right':>7}{'refused':>9}{'wrong':>7}  worst error / allowed")
    for name, tally in tallies.items():
        counts = f"{tally.right:7}{tally.refused:9}{len(tally.wrong):7}"
        lines.append(f"{name:30}{counts}  {tally.worst:.2g}{'' if tally.passed else '  FAILED'}")
        lines += [f"    {fault}" for fault in tally.wrong[:_SHOWN]]
    passed = all(tally.passed for tally in tallies.values())
    payload = {"format": "lowrank-lqr/numerics-report", "version": 1, "passed": passed}
    payload |= {"cases": cases, "first": first, "seed": seed, "functions": tallies}
    return Outcome(payload, "\n".join(lines), passed)
