"""`lowrank-lqr reproduce`."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from lowrank_lqr.app.cli.frame import Outcome
from lowrank_lqr.app.cli.options import (
    Compute,
    add_cell_options,
    computing,
    open_store,
    resume_command,
)
from lowrank_lqr.app.sweep.store import Store, document
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.archive import dumps
from lowrank_lqr.io.files import atomic_writer, remove, require_new, write_text
from lowrank_lqr.research.studies import STUDIES
from lowrank_lqr.validation import require_choice

_PROFILES = ("quick", "full")


def configure(parser: argparse.ArgumentParser) -> None:
    listed = "; ".join(f"{name} ({summary})" for name, summary in STUDIES.items())
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"default all: {listed}")
    parser.add_argument(
        "--profile", choices=_PROFILES, help="quick (the default) tries each study; full measures"
    )
    add_cell_options(parser)


def _outputs(names: Sequence[str]) -> list[str]:
    return [f"{name}.{suffix}" for name in names for suffix in ("json", "png")]


def _stored_plan(store: Store, asked: str | None) -> tuple[str, list[str]]:
    plan = store.read_plan()
    profile, names = plan.get("profile"), plan.get("studies")
    if profile not in _PROFILES or not isinstance(names, list):
        raise InputError(f"{store.plan_file} is damaged: it lacks its profile or its studies")
    if asked not in (None, profile):
        raise InputError(f"{store.directory} holds the {profile} profile; choose a new --out")
    return str(profile), list(map(str, names))


def _conduct(
    name: str, profile: str, compute: Compute, directory: Path
) -> tuple[dict[str, object], list[str]]:
    """Write one study's files, and return its entry in the JSON and its lines."""
    from lowrank_lqr.app.report.figures import png_bytes  # bad input need not wait for matplotlib
    from lowrank_lqr.research.studies.lab import CellsFailed, Conclusion, Lab

    print(f"{name}: {STUDIES[name]}", file=sys.stderr)
    lab = Lab(profile, compute)
    try:
        conclusion: Conclusion = import_module(f"lowrank_lqr.research.studies.{name}").conduct(lab)
    except CellsFailed as failure:
        return {"error": str(failure)}, [f"No conclusion: {failure}"]
    content = {"study": name, "profile": profile, "lines": conclusion.lines}
    files = [directory / f"{name}.json"]
    remove([directory / f"{name}.png"])
    write_text(files[0], dumps(document("study", content | {"data": conclusion.data})))
    if conclusion.figure:
        files.append(directory / f"{name}.png")
        with atomic_writer(files[1]) as stream:
            stream.write(png_bytes(conclusion.figure, dpi=90))
    seconds = sum(lab.seconds.values())
    entry = {"lines": conclusion.lines, "data": conclusion.data, "files": files}
    cost = f"From {len(lab.seconds)} runs in {seconds:.0f} CPU-seconds"
    return entry | {"cpu_seconds": seconds}, [
        *conclusion.lines,
        f"{cost}; see {' and '.join(map(str, files))}",
    ]


def execute(arguments: argparse.Namespace) -> Outcome:
    with open_store(arguments, "reproduce") as store:
        return _reproduce(arguments, store)


def _reproduce(arguments: argparse.Namespace, store: Store) -> Outcome:
    profile, begun = arguments.profile or "quick", list[str]()
    if arguments.resume:
        profile, begun = _stored_plan(store, arguments.profile)
    names = list(dict.fromkeys(arguments.studies or begun or STUDIES))
    for name in names:
        require_choice(name, "STUDY", STUDIES)
    added = [name for name in names if name not in begun]
    for output in _outputs(added) if arguments.resume else ():
        require_new(store.directory / output, "move it, or choose another --out")

    plan = {"profile": profile, "studies": begun + added}
    entries, lines = {}, []
    with computing(arguments, store, plan, _outputs(names)) as compute:
        for name in names:
            entries[name], said = _conduct(name, profile, compute, store.directory)
            lines += [f"{name}: {STUDIES[name]}", *(f"  {line}" for line in said)]
    if profile == "quick":
        lines.append(
            "These quick runs only show that each study works. To judge a claim, use --profile full"
        )
    passed = not any("error" in entry for entry in entries.values())
    if not passed:
        lines.append(f"Next: try the failed runs again with {resume_command(arguments, store)}")
    content = {"profile": profile, "directory": store.directory, "studies": entries}
    return Outcome(document("reproduce-summary", content), "\n".join(lines), passed)
