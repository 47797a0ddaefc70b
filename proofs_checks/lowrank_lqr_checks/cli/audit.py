"""`lowrank-lqr-check audit`."""

import argparse
from pathlib import Path

from lowrank_lqr.app.cli.frame import Outcome, progress_bar
from lowrank_lqr.app.runs.record import load_record
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.variables import file_kind
from lowrank_lqr.validation import as_count
from lowrank_lqr_checks.audit.ours import read_our_run
from lowrank_lqr_checks.audit.records import read_foreign_run
from lowrank_lqr_checks.audit.replay import audit
from lowrank_lqr_checks.cli.conform import add_standard_options
from lowrank_lqr_checks.conformance.running import checked_options
from lowrank_lqr_checks.rigorous.interface import require_flint


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "run", type=Path, metavar="RUN", help="a run's folder or run.npz, or a .json or .mat file"
    )
    parser.add_argument("--episodes", type=int, metavar="N", help="replay only the first N")
    parser.add_argument(
        "--rigorous",
        action="store_true",
        help="also prove each optimistic step in ball arithmetic (needs the extra rigorous)",
    )
    add_standard_options(parser)


def execute(arguments: argparse.Namespace) -> Outcome:
    options, path = checked_options(0, arguments.precision, arguments.max_gap), arguments.run
    limit = None if arguments.episodes is None else as_count(arguments.episodes, "--episodes")
    if (path / "controller.npz").is_file() and not (path / "run.npz").exists():
        raise InputError(
            f"{path} is a run of the pixel learner dither, which takes no optimistic steps; run it "
            "again with --learner lowrank-ofu"
        )
    ours = path.is_dir() or file_kind(path) == "npz"
    run = read_our_run(load_record(path), path) if ours else read_foreign_run(path)
    if arguments.rigorous and not ours:
        raise InputError(
            "--rigorous needs the multipliers that only a run of lowrank-lqr records; leave it out"
        )
    if arguments.rigorous:
        require_flint()
    if not run.replayable:
        raise InputError(f"{path} holds no episode to replay; finish the run, or make it smaller")
    wanted = min(limit or run.total, run.total)
    with progress_bar(min(wanted, run.replayable), "episode") as bar:
        found = audit(run, options.given(run.precision), wanted, bar.update, arguments.rigorous)
    return Outcome(found.fields(), str(found), found.passed)
