"""`lowrank-lqr bench` on its quick profile. No time is judged here."""

import sys

import pytest

from lowrank_lqr import spec
from lowrank_lqr.app.runs.tasks import cartpole
from lowrank_lqr.research.bench.stopwatch import Figure, Stopwatch
from lowrank_lqr.research.bench.suite import ROWS


@pytest.mark.parametrize("name", ROWS)
def test_each_row_agrees_and_reports_its_ratio(cli, monkeypatch, name):
    monkeypatch.setattr(cartpole, "MAX_STEPS", 10)
    finished = cli("bench", name, "--quick", "--json")
    (row,) = finished.json["rows"]
    if row["status"] == "skipped":
        assert "is missing" in row["reason"] or "only on" in row["reason"]
        pytest.skip(row["reason"])
    assert (finished.code, row["status"]) == (0, "measured")
    assert row["figures"]
    for figure in row["figures"]:
        share = figure["ours"] / figure["theirs"]
        assert figure["ratio"] == pytest.approx(1 / share if figure["speedup"] else share)
        assert figure["met"] is None


def test_a_wrong_answer_is_never_timed_and_fails_the_command(cli, monkeypatch):
    right = spec.M_k
    monkeypatch.setattr(spec, "M_k", lambda *data: (1 + 1e-6) * right(*data))
    monkeypatch.setattr(Stopwatch, "once", lambda *_: pytest.fail("it was timed"))
    finished = cli("bench", "spec", "--quick")
    assert finished.code == 1
    assert "disagreed: the gains' difference" in finished.out


def test_a_missing_peer_is_a_skipped_row(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "pydmd", None)
    finished = cli("bench", "dmdc", "--quick")
    assert finished.code == 0
    assert "skipped: pydmd is missing; pip install 'lowrank-lqr[bench]'" in finished.out


def test_the_table_is_markdown_and_shows_a_missed_target(cli, monkeypatch):
    figures = [
        Figure(work="a", against="b", ours=0.01, theirs=2.0, speedup=True, target=100),
        Figure(work="c", against="d", ours=4.0, theirs=1.0, target=3),
    ]
    monkeypatch.setitem(ROWS, "spec", lambda watch: iter(figures))
    finished = cli("bench", "spec")
    table = [[cell.strip() for cell in line.split("|")[1:-1]] for line in finished.out.splitlines()]
    assert set("".join(table[1])) == {"-"}
    assert table[2] == ["spec", "a", "b", "10 ms", "2 s", "200× faster", "≥ 100×", "yes"]
    assert table[3] == ["", "c", "d", "4 s", "1 s", "4.00×", "≤ 3×", "**no**"]
    assert "1 of 2 targets met" in finished.out


@pytest.mark.parametrize("words", [["fastest"], ["--threads", "0"]])
def test_bad_options_are_refused(cli, words):
    finished = cli("bench", *words)
    assert finished.code == 2
    assert "must be" in finished.err
