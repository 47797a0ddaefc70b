"""What each release did, today's code still does: its examples, defaults, runs and sweeps.

`recording.py` wrote each folder tests/samples/release-VERSION with that release's own code.
"""

import json
import re
import shlex
import shutil
import sys
from ast import literal_eval
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from compat import recording
from support.paths import ROOT, SAMPLES

RELEASES = {
    folder: json.loads((folder / "behaviour.json").read_text("utf-8"))
    for folder in sorted(SAMPLES.glob("release-*"))
}
# A search ends anywhere within its tolerance, which moves an episode's cost by less than this.
SAME_COST = 0.01
# These draw models or controls in a basis whose signs are the processor's.
DRAWING = ("thompson", "auto", "guarded")
# The audit has too little to check in their runs to pass them.
NOT_ALGORITHM_1 = ("auto", "optimal")

pytestmark = pytest.mark.usefixtures("cli", "unrendered")  # the first for its empty folder
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def stored(pattern):
    """The files of all releases, by a name for their tests."""
    paths = [path for folder in RELEASES for path in sorted(folder.glob(pattern))]
    return {f"{path.parts[-3]}/{path.stem}": path for path in paths}


MANUAL = {page.parent for page in (ROOT / "docs").rglob("*.md")}


@cache
def examples_in(folder):
    return {step for page in folder.glob("*.md") for step in recording.blocks(page)}


def own_examples(page):
    """A page's examples up to the last that no later docs repeat, as it may build on the others."""
    later = [ROOT, *MANUAL, *(at / "examples" for at in RELEASES if at > page.parents[1])]
    steps = recording.blocks(page)
    while steps and any(steps[-1] in examples_in(folder) for folder in later):
        steps.pop()
    return steps


EXAMPLES = {name: own_examples(page) for name, page in stored("examples/*.md").items()}
RUNS = stored("runs/*.npz")


@pytest.mark.parametrize("page", [page for page, steps in EXAMPLES.items() if steps])
def test_the_documented_examples_still_run(page, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(Path.cwd()), *sys.path])
    namespace = {"__name__": "example"}
    for language, body in EXAMPLES[page]:
        if language == "console":
            program, *words = shlex.split(body[2:], comments=True)
            expected = re.search(r"# exit (\d+)$", body)
            assert recording.call(program, words) == (int(expected[1]) if expected else 0), body
        elif saved := re.match(r"# file: (\S+)", body):
            Path(saved[1]).write_text(body, encoding="utf-8")
        else:
            exec(compile(body, page, "exec", dont_inherit=True), namespace)


@each_release
def test_every_flag_keeps_its_default_and_its_choices(release):
    changed = []
    for command, flags in RELEASES[release]["flags"].items():
        today = recording.flags(*command.split())
        for flag, (default, *choices) in flags.items():
            action = today[flag]
            # A command that fills a default in later still states it in its help.
            stated = re.search(r"default:? ([\w.]*\w)", action.help or "")
            if action.default is None and stated and default != "None":
                same = float(stated[1]) == literal_eval(default)
            else:
                same = repr(action.default) == default
            if not same or set(choices) - set(map(str, action.choices or choices)):
                changed.append(f"{command} {flag}")
    assert changed == []


@pytest.mark.parametrize("task", recording.TASKS)
def test_every_task_keeps_its_defaults(task):
    recording.write_plant()
    today = recording.default_options(task)
    for then in (listing["options"][task] for listing in RELEASES.values()):
        assert {name: today[name] for name in then} == then


@pytest.mark.parametrize("path", RUNS.values(), ids=RUNS)
def test_a_stored_run_passes_its_audit_and_goes_on(path, cli, check_cli):
    recording.write_plant()
    Path("run").mkdir()
    shutil.copy(path, "run/run.npz")
    old = recording.header(path)
    before = check_cli("audit", "run", "--json")
    assert cli("run", old["config"]["task"], "--out", "run", "--resume").code == 0
    after = check_cli("audit", "run", "--json")
    for audit, episodes in ((before, recording.PLAYED), (after, old["config"]["episodes"])):
        assert (audit.json["departure"], audit.json["replayed"]) == (None, episodes)
        assert audit.code == 0 or path.name.startswith(NOT_ALGORITHM_1)

    history = recording.header("run/run.npz")["history"]
    for then, now in zip(old["history"], history[: recording.PLAYED], strict=True):
        assert then.items() <= now.items()
    if not path.name.startswith(DRAWING):
        paid = RELEASES[path.parents[1]]["costs"][path.stem]
        np.testing.assert_allclose([episode["cost"] for episode in history], paid, rtol=SAME_COST)


@each_release
@pytest.mark.filterwarnings("ignore:sweep holds results of")
def test_an_interrupted_sweep_keeps_its_cells_and_goes_on(release, cli):
    shutil.copytree(release / "sweep", "sweep")
    done = {cell: cell.read_bytes() for cell in Path("sweep/cells").iterdir()}
    finished = cli("sweep", "--out", "sweep", "--resume", "--workers", 1, "--json")
    assert finished.code == 0
    assert {cell: cell.read_bytes() for cell in done} == done
    for then, now in zip(RELEASES[release]["sweep"], finished.json["rows"], strict=True):
        assert (now["cell"], now["status"]) == (then["cell"], "ok")
        if Path("sweep/cells", f"{then['cell']}.json") in done:
            assert then.items() <= now.items()
        elif not then["agent"].startswith(DRAWING):
            assert now["total_cost"] == pytest.approx(then["total_cost"], rel=SAME_COST)
