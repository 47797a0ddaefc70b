"""`lowrank-lqr run`."""

import argparse
from dataclasses import replace
from pathlib import Path

from lowrank_lqr.app.cli.frame import Outcome, deferred_interrupt, progress_bar
from lowrank_lqr.app.cli.options import (
    add_folder_options,
    add_run_options,
    chosen_folder,
    given_options,
)
from lowrank_lqr.app.cli.pixels import CONTROLLER_NAME, add_learner_option, run_cartpole_frames
from lowrank_lqr.app.runs.history import EpisodeLog
from lowrank_lqr.app.runs.record import (
    RECORD_NAME,
    conclusions,
    load_record,
    summarize,
    summary_lines,
)
from lowrank_lqr.app.runs.run import Run
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.runs.tasks import BUILT_IN, build_task, cartpole
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.archive import dumps, from_json
from lowrank_lqr.io.files import claim, remove, write_text
from lowrank_lqr.io.shell import join_command

_SUMMARY_NAME, _REPORT_NAME = "run.json", "report.html"


def configure(parser: argparse.ArgumentParser) -> None:
    about = (
        f"{', '.join(BUILT_IN)}, or the path of a plant file. "
        "Without --agent, cartpole-frames chooses its own front end"
    )
    parser.add_argument("task", metavar="TASK", help=about)
    add_run_options(parser)
    add_learner_option(parser)
    parser.add_argument(
        "--no-velocities", action="store_true", help="cartpole-frames from the image alone"
    )
    parser.add_argument(
        "--check", action="store_true", default=None, help="check the invariants every episode"
    )
    add_folder_options(parser)


def _resume(given: dict[str, object], directory: Path) -> Run:
    record = load_record(directory / RECORD_NAME)
    if given.get("dt") is True and record.config.dt is None:
        # The run may have begun when its file was taken for discrete-time without the flag.
        record = replace(record, config=replace(record.config, dt=True))
    for name, value in given.items():
        if (stored := getattr(record.config, name)) != value:
            raise InputError(
                f"the run in {directory} has {name} {stored}, not {value}; "
                "resume it with its own options, or start another with a new --out"
            )
    return Run.resume(record)


def execute(arguments: argparse.Namespace) -> Outcome:
    folder = chosen_folder(arguments, Path(arguments.task).stem)
    given, existing = given_options(arguments), arguments.resume or arguments.overwrite
    recorded = (
        arguments.resume
        and (arguments.out / RECORD_NAME).exists()
        and not (arguments.out / CONTROLLER_NAME).exists()
    )
    if arguments.task == cartpole.NAME and arguments.agent is None and not recorded:
        return run_cartpole_frames(given, arguments)
    if arguments.no_velocities or arguments.learner:
        flag = "--learner" if arguments.learner else "--no-velocities"
        raise InputError(f"{flag} is for cartpole-frames without --agent; leave it out")
    with folder as directory:
        files = [directory / name for name in (RECORD_NAME, _SUMMARY_NAME, _REPORT_NAME)]
        with claim(files, overwrite=existing, remedy="pass --resume, --overwrite or another --out"):
            if arguments.resume:
                run = _resume(given, directory)
            else:
                run = Run(build_task(from_json(RunConfig, given, "the options")))
                remove(files[1:])
            return _play(run, arguments.task, directory)


def _play(run: Run, task: str, directory: Path) -> Outcome:
    done = len(run.history)
    with deferred_interrupt() as stop, progress_bar(done + run.remaining, "episode", done) as bar:

        def carry_on(log: EpisodeLog) -> bool:
            bar.set_postfix_str(f"{log.phase}, reward {log.reward:.4g}", refresh=False)
            bar.update()
            return not stop.is_set()

        record = run.play(directory / RECORD_NAME, carry_on)
    if record.findings is None:
        again = ["lowrank-lqr", "run", task, f"--out={directory}", "--resume"]
        raise KeyboardInterrupt(
            f"saved after {len(run.history)} episodes; go on with {join_command(again)}"
        )

    from lowrank_lqr.app.report.run_page import render_report  # matplotlib is slow to load

    summary, report = summarize(record), directory / _REPORT_NAME
    write_text(directory / _SUMMARY_NAME, dumps(summary))
    write_text(report, render_report(record))
    payload = summary | {"record": directory / RECORD_NAME, "report": report}
    gains = f"Gains: findings.gains in {payload['record']}, which numpy.load opens"
    lines = [*summary_lines(record), *[gains] * ("gains" in record.findings.arrays)]
    return Outcome(payload, "\n".join([*lines, f"Report: {report}"]), conclusions(record).passed)
