"""`lowrank-lqr-check mutate`."""

import argparse
import ast
import multiprocessing
import warnings
from collections.abc import Sequence
from pathlib import Path

from lowrank_lqr.app.cli.frame import Outcome, progress_bar
from lowrank_lqr.arrays import threads_for
from lowrank_lqr.errors import InputError
from lowrank_lqr_checks.conformance.operations import OPERATIONS
from lowrank_lqr_checks.conformance.operations.base import MAX_GAP
from lowrank_lqr_checks.conformance.running import checked_options
from lowrank_lqr_checks.conformance.subjects.local import describe
from lowrank_lqr_checks.selftest.mutants import mutants_of
from lowrank_lqr_checks.selftest.mutation import Fate, Study

# The share of the mutants that differ which each operation must catch.
_DUE = 0.99


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a correct implementation, in one .py file"
    )
    parser.add_argument(
        "--only", action="append", choices=OPERATIONS, metavar="OPERATION", help="repeatable"
    )
    parser.add_argument("--seed", type=int, default=0, help="seed of cases and trials (default 0)")


def _load(file: Path) -> ast.Module:
    try:
        tree = ast.parse(file.read_bytes(), str(file))
        exec(compile(tree, str(file), "exec"), {"__name__": "mutant"})
    except Exception as error:
        raise InputError(f"cannot load {file}: {describe(error, str(file))}; fix that") from None
    return tree


def _counts(fates: Sequence[Fate]) -> dict[str, int]:
    caught = [fate for fate in fates if fate.differs and fate.caught_by]
    return {
        "mutants": len(fates),
        "different": sum(fate.differs for fate in fates),
        "caught": len(caught),
        "caught_besides": sum(bool(fate.caught_by) for fate in fates) - len(caught),
        "wrong_values": sum(fate.has_value for fate in caught),
        "named": sum(bool(fate.names) for fate in caught),
        "pointed": sum(bool(fate.pointer) for fate in caught),
        "wrong_names": sum(bool(fate.wrong_names) for fate in fates),
    }


def _text(fates: dict[str, list[Fate]]) -> str:
    rows = {name: _counts(each) for name, each in fates.items()}
    rows["all"] = total = _counts([fate for each in fates.values() for fate in each])
    lines = [f"{'operation':<17}" + "  ".join(column.replace("_", " ") for column in total)]
    for name, counts in rows.items():
        lines.append(f"{name:<17}" + "  ".join(f"{n:>{len(key)}}" for key, n in counts.items()))
    for name, fate in ((name, fate) for name, each in fates.items() for fate in each):
        if fate.differs and not fate.caught_by:
            lines.append(f"Missed in {name}, {fate.edit}")
        if fate.wrong_names:
            lines.append(f"Wrongly named {', '.join(fate.wrong_names)} in {name}, {fate.edit}")
    return "\n".join(lines)


def execute(arguments: argparse.Namespace) -> Outcome:
    if "fork" not in multiprocessing.get_all_start_methods():
        raise InputError("mutate forks a process for each mutant; run it on Linux or macOS")
    options, tree = checked_options(arguments.seed, None, MAX_GAP), _load(arguments.file)
    mutants = {name: list(mutants_of(tree, name)) for name in arguments.only or OPERATIONS}
    fates: dict[str, list[Fate]] = {name: [] for name, each in mutants.items() if each}
    if not fates:
        raise InputError(f"{arguments.file} has no such operation as a plain def; write one")
    bar = progress_bar(sum(map(len, mutants.values())), "mutant")
    with bar, threads_for(0), warnings.catch_warnings(action="ignore"):
        for name in fates:
            study = Study(compile(tree, "original", "exec"), OPERATIONS[name], options)
            for mutant in mutants[name]:
                fates[name].append(study.fate(mutant))
                bar.update()
    results = {name: _counts(each) for name, each in fates.items()}
    passed = all(
        n["caught"] >= _DUE * n["different"] and not n["wrong_names"] for n in results.values()
    )
    operations = [{"name": name, **results[name], "fates": fates[name]} for name in fates]
    header = {"format": "lowrank-lqr/mutation-report", "version": 1, "seed": options.seed}
    return Outcome(header | {"passed": passed, "operations": operations}, _text(fates), passed)
