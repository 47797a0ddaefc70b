"""The command `lowrank-lqr reproduce`, and the figures that the docs show."""

import json
import shutil
from pathlib import Path

import pytest
from matplotlib.image import imread

from lowrank_lqr.app.sweep.store import read_document
from lowrank_lqr.errors import InputError
from lowrank_lqr.research.studies import certificate
from support.paths import ROOT

pytestmark = pytest.mark.usefixtures("inline")
SAMPLE = ROOT / "tests" / "samples" / "reproduce-v1"


def test_a_failed_cell_withholds_one_conclusion_until_it_is_resumed(cli, inline, monkeypatch):
    def solve_case(*, seed, largest):
        raise InputError("on request")

    shutil.copytree(SAMPLE, "out", ignore=shutil.ignore_patterns("certificate.json"))
    min(Path("out/cells").iterdir()).unlink()
    with monkeypatch.context() as patch:
        patch.setattr(certificate, "solve_case", solve_case)
        first = cli("reproduce", "certificate", "synthetic", "--out=out", "--resume", "--json")
    assert first.code == 1
    assert "1 of 8 runs failed" in first.json["studies"]["certificate"]["error"]
    assert not Path("out/certificate.json").exists()
    assert imread("out/synthetic.png").std() > 0

    inline.computed.clear()
    assert cli("reproduce", "certificate", "--out=out", "--resume").code == 0
    assert len(inline.computed) == 1
    data = json.loads(Path("out/certificate.json").read_text())["data"]
    gaps = [1 - case["dual_bound"] / case["dual_value"] for case in data["cases"]]
    assert data["methods"]["dual"]["worst_gap"] == max(gaps)
    assert data["methods"]["dual"]["inside_and_above_bound"] == 8


def test_the_stored_sample_opens_whole(cli, inline):
    shutil.copytree(SAMPLE, "old")
    stored = read_document(SAMPLE / "certificate.json", "study", "")
    found = cli("reproduce", "--out=old", "--resume", "--json").json["studies"]["certificate"]
    assert inline.computed == []
    assert found["data"] == stored["data"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("figure3", "STUDY must be one of"),
        ("--out=old", "already exists"),
        ("--out=old --resume --profile=full", "holds the quick profile"),
        ("figure2 --out=old --resume", "figure2.png already exists"),
    ],
)
def test_bad_input_changes_nothing(cli, words, cause):
    shutil.copytree(SAMPLE, "old")
    Path("old/figure2.png").write_text("mine")
    finished = cli("reproduce", *words.split())
    assert (finished.code, cause in finished.err) == (2, True), finished.err
    assert Path("old/reproduce.json").read_bytes() == (SAMPLE / "reproduce.json").read_bytes()


def test_the_docs_figures_come_from_the_full_profile():
    pictures = list((ROOT / "docs" / "figures").glob("*.png"))
    studies = [path for picture in pictures if (path := picture.with_suffix(".json")).exists()]
    assert studies
    assert {read_document(path, "study", "")["profile"] for path in studies} == {"full"}
