"""`lowrank-lqr-check vectors`."""

import argparse
from collections import Counter
from pathlib import Path

from lowrank_lqr.app.cli.frame import Outcome
from lowrank_lqr.arrays import threads_for
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import claim, remove
from lowrank_lqr_checks.cli import conform
from lowrank_lqr_checks.conformance.operations import OPERATIONS
from lowrank_lqr_checks.conformance.operations.base import Standard
from lowrank_lqr_checks.conformance.running import checked_options, select
from lowrank_lqr_checks.conformance.vectors import (
    FILE_NAMES,
    JSON_NAME,
    VERSION,
    grade,
    vectors_of,
    write_vectors,
)

_FOLDER = Path("vectors")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"default: {_FOLDER}")
    parser.add_argument("--seed", type=int, help="seed of the cases (default 0)")
    parser.add_argument("--only", action="append", metavar="NAME", help=conform.ONLY_HELP)
    parser.add_argument("--grade", type=Path, metavar="ANSWERS", help="grade a .json or .mat file")
    parser.add_argument(
        "--vectors",
        type=Path,
        metavar="DIR",
        help=f"the vectors that were answered (default: beside the answers, else in {_FOLDER})",
    )
    conform.add_standard_options(parser)
    conform.add_report_options(parser)


def _refuse(arguments: argparse.Namespace, mode: str, *names: str) -> None:
    for name in names:
        if getattr(arguments, name) is not None:
            raise InputError(f"--{name} does not apply {mode}; leave it out")


def _grade(arguments: argparse.Namespace, options: Standard) -> Outcome:
    _refuse(arguments, "with --grade", "out", "seed", "only")
    beside = arguments.grade.parent
    source = arguments.vectors or (beside if (beside / JSON_NAME).exists() else _FOLDER)
    if source.suffix == ".mat":
        source = source.parent
    file = source if source.is_file() else source / JSON_NAME
    if arguments.grade.exists() and not file.exists():
        raise InputError(f"there is no {file}; name the folder of the vectors with --vectors")
    return conform.reported(arguments, lambda: grade(arguments.grade, file, options))


def _export(arguments: argparse.Namespace, seed: int) -> Outcome:
    _refuse(arguments, "without --grade", "vectors", "junit", "precision")
    directory, checks = arguments.out or _FOLDER, select(arguments.only, quick=True)
    paths = [directory / name for name in FILE_NAMES]
    with claim(paths, overwrite=arguments.overwrite, remedy="pass --overwrite or another --out"):
        vectors = [
            vector
            for operation in OPERATIONS.values()
            for vector in vectors_of(
                operation, seed, {check.name for check in checks if check.operation is operation}
            )
        ]
        if not vectors:
            raise InputError("these checks need a running program and have no vectors; use conform")
        remove(paths[1:])
        write_vectors(directory, seed, vectors)
    counts = Counter(str(vector["operation"]) for vector in vectors)
    lines = [f"{name:<17}{count:>3} cases" for name, count in counts.items()]
    payload = {"version": VERSION, "seed": seed, "cases": counts, "files": paths}
    return Outcome(payload, "\n".join([*lines, f"Wrote {', '.join(map(str, paths))}"]))


def execute(arguments: argparse.Namespace) -> Outcome:
    options = checked_options(
        arguments.seed or 0, arguments.precision, arguments.max_gap, arguments.tolerance
    )
    with threads_for(0):
        return _grade(arguments, options) if arguments.grade else _export(arguments, options.seed)
