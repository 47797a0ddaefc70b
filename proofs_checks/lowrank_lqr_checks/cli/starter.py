"""`lowrank-lqr-check starter`."""

import argparse
import shlex
from importlib.resources import files
from pathlib import Path

from lowrank_lqr.cli.frame import Outcome
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import require_new, write_text

_STARTERS = files("lowrank_lqr_checks.conformance") / "starters"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path", nargs="?", type=Path, help="default: adapter.py, or for Octave the folder adapter"
    )
    parser.add_argument(
        "--language",
        choices=("python", "octave"),
        default="python",
        help="python: stubs to fill in; octave: a whole implementation, with the protocol's loop",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def execute(arguments: argparse.Namespace) -> Outcome:
    if arguments.language == "python":
        path = arguments.path or Path("adapter.py")
        if path.suffix != ".py":
            raise InputError(f"the adapter is a Python file; give {path} the ending .py")
        sources, target = {path: _STARTERS / "adapter.py.txt"}, [str(path)]
    else:
        path = arguments.path or Path("adapter")
        sources = {path / source.name: source for source in (_STARTERS / "octave").iterdir()}
        target = ["--command", shlex.join(["octave-cli", "--quiet", str(path / "serve.m")])]
    for file in () if arguments.overwrite else sources:
        require_new(file, "pass --overwrite or another path")
    for file, source in sources.items():
        write_text(file, source.read_text(encoding="utf-8"))
    command = shlex.join(["lowrank-lqr-check", "conform", *target])
    text = f"Wrote {path}. Make it call your code, then run\n{command}"
    return Outcome({"files": sorted(sources), "command": command}, text)
