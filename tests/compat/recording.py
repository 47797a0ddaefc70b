"""Record how a release behaves, for `test_behaviour.py` to hold every later one to it.

Run this once with the release's own Python, and never again:

    python tests/compat/recording.py CHECKOUT tests/samples/release-VERSION

Then delete any page of examples that takes long. This uses only the released interface, so that
the tests can ask today's code the same questions.
"""

import argparse
import json
import os
import re
import shutil
import signal
import sys
import tempfile
from contextlib import contextmanager, suppress
from importlib.metadata import entry_points
from itertools import count, product
from pathlib import Path
from unittest.mock import patch

import gymnasium
import numpy as np

PROGRAMS = ("lowrank-lqr", "lowrank-lqr-check")
TASKS = ("synthetic", "cartpole", "plant.npz")
SMALL = "--horizon 4 --episodes 9 --optimism dual"
PLAYED = 7  # of those episodes: two beyond the warm-up
# A sketch takes the place of the data only where the dimension is well above the rank.
SIZES = {"exact": "--dim 5 --rank 2 --inputs 1", "streaming": "--dim 30 --rank 2 --inputs 1"}
SWEEP = f"sweep --agents lowrank-ofu,thompson --seeds 0-1 {SIZES['exact']} {SMALL} --workers 1"


def call(program, words):
    """The exit code of a command, run in this process."""
    [script] = entry_points(group="console_scripts", name=program)
    return script.load()([str(word) for word in words])


def write_plant():
    np.savez("plant.npz", A=[[0.9, 0.2], [-0.2, 0.9]], B=[[0.0], [1.0]], Ts=1)


def header(path):
    with np.load(path) as stored:
        return json.loads(stored["header"].tobytes())


def blocks(page):
    """A page's examples, each as its language and its text. Printed output is left out."""
    found = re.findall(r"^```(python|console)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    steps = []
    for language, body in found:
        lines = [line for line in body.replace("\\\n", "").splitlines(True) if line[:2] == "$ "]
        steps += [(language, text) for text in (lines if language == "console" else [body])]
    return steps


def commands(program, *words):
    """The parser of each command. Only that of the one in `words` need know its flags."""
    with (
        patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse,
        suppress(StopIteration),
    ):
        parse.side_effect = StopIteration
        call(program, words)
    [choice] = [action for action in parse.call_args.args[0]._actions if action.choices]
    return choice.choices


def flags(program, command):
    """The actions by their flags, and positional arguments by their place."""
    actions, places = commands(program, command)[command]._actions, count(1)
    return {name: each for each in actions for name in each.option_strings or [str(next(places))]}


@contextmanager
def interrupted(episode):
    """Press Ctrl-C as an environment starts this episode, counting from 1."""
    reset, started = gymnasium.Env.reset, count(1)

    def pressing(env, **options):
        if type(env).__module__.startswith("lowrank_lqr") and next(started) == episode:
            signal.raise_signal(signal.SIGINT)
        return reset(env, **options)

    with patch.object(gymnasium.Env, "reset", pressing):
        yield


def default_options(task):
    """The options that a run without flags records, since most defaults belong to the task."""
    with interrupted(1):
        assert call("lowrank-lqr", ["run", task, "--out", "defaults", "--overwrite"]) == 130
    return header("defaults/run.npz")["config"]


def record_examples(checkout, folder):
    folder.mkdir()
    for page in [checkout / "README.md", *(checkout / "docs").rglob("*.md")]:
        if text := "\n".join(f"```{language}\n{body}```\n" for language, body in blocks(page)):
            (folder / "-".join(page.relative_to(checkout).parts[-2:])).write_text(text, "utf-8")


def record_runs(folder):
    """Store interrupted runs, and return what each paid when the release itself went on."""
    folder.mkdir()
    agents, costs = flags("lowrank-lqr", "run")["--agent"].choices, {}
    lines = {
        f"{agent}-{memory}": f"synthetic --agent {agent} --memory {memory} {sizes}"
        for agent, (memory, sizes) in product(agents, SIZES.items())
    }
    lines |= {f"plant-{memory}": f"plant.npz --memory {memory}" for memory in SIZES}
    for name, line in lines.items():
        words = ["run", *line.split(), *SMALL.split(), "--out", name]
        with interrupted(PLAYED):
            code = call("lowrank-lqr", words)
        if code != 2:  # the guarded learners refuse a sketch
            assert code == 130
            shutil.copy(f"{name}/run.npz", folder / f"{name}.npz")
            call("lowrank-lqr", [*words, "--resume"])
            costs[name] = [episode["cost"] for episode in header(f"{name}/run.npz")["history"]]
    return costs


def record_sweep(folder):
    """Store a sweep as a crash after its second cell leaves it, and return its whole table."""
    assert call("lowrank-lqr", [*SWEEP.split(), "--out", "sweep"]) == 0
    rows = json.loads(Path("sweep/table.json").read_text("utf-8"))["rows"]
    shutil.copytree("sweep", folder, ignore=shutil.ignore_patterns("table.*"))
    for cell in sorted((folder / "cells").iterdir())[2:]:
        cell.unlink()
    return rows


def record(checkout, folder):
    folder.mkdir()
    write_plant()
    record_examples(checkout, folder / "examples")
    listing = {
        "format": "lowrank-lqr/behaviour",
        "version": 1,
        "flags": {
            f"{program} {command}": {
                name: [repr(action.default), *map(str, action.choices or ())]
                for name, action in flags(program, command).items()
            }
            for program in PROGRAMS
            for command in commands(program)
        },
        "options": {task: default_options(task) for task in TASKS},
        "costs": record_runs(folder / "runs"),
        "sweep": record_sweep(folder / "sweep"),
    }
    lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in listing.items())
    (folder / "behaviour.json").write_text(f"{{\n{lines}\n}}\n", "utf-8")


if __name__ == "__main__":
    paths = [Path(word).resolve() for word in sys.argv[1:]]
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        record(*paths)
