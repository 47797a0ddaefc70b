"""`lowrank-lqr-check starter`."""

import argparse
from importlib.resources import files
from pathlib import Path

from lowrank_lqr.app.cli.frame import Outcome
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import claim, remove, write_text
from lowrank_lqr.io.shell import join_command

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
    parser.add_argument(
        "--library",
        choices=("quantecon", "scikit-learn"),
        help="in place of stubs, a finished adapter for this Python library",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def execute(arguments: argparse.Namespace) -> Outcome:
    if arguments.library and arguments.language != "python":
        raise InputError(f"{arguments.library} is a Python library; leave --language out")
    if arguments.language == "python":
        path = arguments.path or Path("adapter.py")
        if path.suffix != ".py":
            raise InputError(f"the adapter is a Python file; give {path} the ending .py")
        source = _STARTERS / f"{arguments.library or 'adapter'}.py.txt"
        sources, target = {path: source}, [str(path)]
    else:
        path = arguments.path or Path("adapter")
        sources = {path / source.name: source for source in (_STARTERS / "octave").iterdir()}
        target = ["--command", join_command(["octave-cli", "--quiet", str(path / "serve.m")])]
    paths = sorted(sources)
    with claim(paths, overwrite=arguments.overwrite, remedy="pass --overwrite or another path"):
        remove(paths[1:])
        for file in paths:
            write_text(file, sources[file].read_text(encoding="utf-8"))
    command = join_command(["lowrank-lqr-check", "conform", *target])
    advice = "Run" if arguments.library else "Make it call your code, then run"
    text = f"Wrote {path}. {advice}\n{command}"
    return Outcome({"files": paths, "command": command}, text)
