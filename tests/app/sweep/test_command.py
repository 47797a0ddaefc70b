"""The grid, the table and the folder of `lowrank-lqr sweep`."""

import csv
import io
import json
import math
import shutil
from pathlib import Path

import pytest

from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.sweep.cell import Result
from lowrank_lqr.app.sweep.grid import make_row, to_csv
from support.inline import as_result
from support.paths import SAMPLES

pytestmark = pytest.mark.usefixtures("inline")
SMALL = ["--episodes=7", "--horizon=3", "--optimism=dual"]
SAMPLE = SAMPLES / "sweep-v1"


def read_csv(text):
    return list(csv.DictReader(io.StringIO(text)))


def contents(directory):
    return {path: path.read_bytes() for path in Path(directory).rglob("*") if path.is_file()}


def test_each_row_is_the_run_that_it_names(cli):
    axes = ["--seeds", "0-1", "1", "--ranks=1,2", "--dim=5", "--agents", "thompson", "optimal"]
    finished = cli("sweep", *SMALL, *axes, "--json")
    rows = read_csv(Path(finished.json["table"]).read_text())
    assert [(row["agent"], row["rank"], row["seed"]) for row in rows] == [
        (agent, rank, seed) for agent in ("thompson", "optimal") for rank in "12" for seed in "01"
    ]
    alone = cli(
        "run", "synthetic", *SMALL, "--agent=thompson", "--dim=5", "--rank=2", "--json"
    ).json
    assert float(rows[2]["total_regret"]) == pytest.approx(sum(alone["regret"]), rel=1e-12)
    assert float(rows[2]["total_cost"]) == finished.json["rows"][2]["total_cost"]
    stored = json.loads(Path(f"runs/sweep-1/cells/{rows[2]['cell']}.json").read_text())
    assert stored["values"]["costs"] == alone["costs"]
    assert float(rows[-1]["total_regret"]) == pytest.approx(0, abs=1e-12)


def test_a_failed_cell_is_reported_and_tried_again(cli, inline):
    finished = cli("sweep", *SMALL, "--dims=2,5", "--out=out")
    assert finished.code == 1
    assert "rank 3 is above the state dimension 2" in finished.out
    assert [row["status"] for row in read_csv(Path("out/table.csv").read_text())] == [
        "failed",
        "ok",
    ]
    cli("sweep", "--out=out", "--resume")
    assert [cell.options["dim"] for cell in inline.computed] == [2, 5, 2]


def test_resuming_may_widen_the_grid_and_nothing_else(cli, inline):
    cli("sweep", *SMALL, "--out=out")
    assert len(cli("sweep", "--seeds=0-2", "--out=out", "--resume", "--json").json["rows"]) == 3
    assert len(inline.computed) == 3
    before = contents("out")
    for change in ("--seeds=1-5", "--episodes=8", "--ridge=2", "cartpole"):
        refused = cli("sweep", change, "--out=out", "--resume")
        assert (refused.code, "change nothing else" in refused.err) == (2, True)
    assert contents("out") == before


def test_nothing_is_overwritten_unasked(cli, inline):
    cli("sweep", *SMALL, "--seeds=0,1", "--out=out")
    Path("out/cells/notes.json").write_text("mine")
    before = contents("out")
    assert cli("sweep", *SMALL, "--out=out").code == 2
    assert cli("sweep", *SMALL, "--rank=99", "--out=out", "--overwrite").code == 2
    assert contents("out") == before
    assert cli("sweep", *SMALL, "--out=out", "--overwrite").code == 0
    assert len(inline.computed) == 3
    assert len(list(Path("out/cells").iterdir())) == 2
    assert Path("out/cells/notes.json").read_text() == "mine"

    Path("table.csv").write_text("mine")
    assert cli("sweep", *SMALL, "--out=.").code == 2


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--seeds=5-2", "must ascend"),
        ("--seeds=-1", "seed must be a whole number"),
        ("--seeds=0-99999999999", "at most 100,000"),
        ("--seeds=0-999 --dims=1-999", "999,000 cells"),
        ("--dims=,", "at least one value"),
        ("--dims=1.5", "dim must be a whole number"),
        ("--agents=best", "agent must be one of"),
        ("--ranks=60,70", "above the state dimension"),
        ("--radii=paper", "K_min"),
        ("--resume", "needs --out"),
        ("--resume --out=nowhere", "cannot read"),
        ("absent.mat", "cannot read absent.mat"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, words, cause):
    finished = cli("sweep", *words.split())
    assert (finished.code, cause in finished.err) == (2, True), finished.err
    assert not any(Path().iterdir())


def test_the_stored_sample_opens_whole(cli, inline):
    shutil.copytree(SAMPLE, "old")
    rows = cli("sweep", "--out=old", "--resume", "--json").json["rows"]
    assert inline.computed == []
    assert rows == json.loads((SAMPLE / "table.json").read_text())["rows"]
    assert read_csv(Path("old/table.csv").read_text()) == read_csv(
        (SAMPLE / "table.csv").read_text()
    )


@pytest.mark.parametrize(
    ("pattern", "spoil", "cause"),
    [
        ("sweep.json", lambda text: text[:40], "truncated"),
        ("sweep.json", lambda text: text.replace('"version": 1', '"version": 2'), "upgrade"),
        ("sweep.json", lambda text: text.replace('"axes"', '"other"'), "damaged"),
        ("cells/*", lambda text: text[:40], "delete it"),
        ("cells/*", lambda text: text.replace('"version": 1', '"version": 2'), "upgrade"),
        ("cells/*", lambda text: text.replace('"costs"', '"other"'), "damaged"),
        ("cells/*", lambda text: text.replace('"horizon": 3', '"horizon": 4'), "another cell"),
    ],
)
def test_a_spoiled_file_gets_a_clear_error(cli, pattern, spoil, cause):
    cli("sweep", *SMALL, "--agent=optimal", "--out=out")
    (path,) = Path("out").glob(pattern)
    path.write_text(spoil(path.read_text()))
    finished = cli("sweep", "--seeds=0,1", "--out=out", "--resume")
    assert (finished.code, cause in finished.err) == (2, True), finished.err


def test_another_releases_sweep_goes_on_with_a_warning(cli, inline):
    cli("sweep", *SMALL, "--agent=optimal", "--out=out")
    (path,) = Path("out").glob("cells/*")
    path.write_text(old := path.read_text().replace('"release": "', '"release": "0.'))
    with pytest.warns(UserWarning, match="may differ from this release's"):
        assert cli("sweep", "--seeds=0,1", "--out=out", "--resume").code == 0
    assert (path.read_text(), len(list(Path("out").glob("cells/*")))) == (old, 2)


def test_text_stays_text_in_a_spreadsheet():
    row = make_row(RunConfig(task="=1+1.mat"), "key", Result(error='-a, "b"\nc'))
    (read,) = read_csv(to_csv([row]))
    assert (read["task"], read["error"]) == ("'=1+1.mat", '\'-a, "b"\nc')


def test_a_runaway_run_is_no_success_and_its_regret_is_infinite():
    summary = {"dim": 4, "success": False, "costs": [1, 2], "rewards": [-1, -2]}
    summary |= {"regret": [1, math.inf], "truth_inside": [None, False]}
    row = make_row(RunConfig(), "key", as_result(summary))
    assert (row["status"], row["total_regret"], row["coverage"]) == ("unsuccessful", math.inf, 0)
