"""`lowrank-lqr-check claims`, and the page that maps the statements."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from lowrank_lqr import spec
from lowrank_lqr_checks import claims
from lowrank_lqr_checks.claims.check import at_most
from lowrank_lqr_checks.claims.suite import learning
from lowrank_lqr_checks.claims.suite.catalog import CATALOG, PAPER
from lowrank_lqr_checks.claims.suite.evidence import (
    Bench,
    Claim,
    Profile,
    Role,
    Standing,
    cases,
)
from lowrank_lqr_checks.cli import claims as command
from support.paths import ROOT

DOCS = ROOT / "docs"


def test_json(check_cli):
    finished = check_cli("claims", "lemma-9", "Theorem 2", "lemma_9", "--json")
    assert finished.code == 0
    found = [(each["id"], each["as_printed"], each["passed"]) for each in finished.json["claims"]]
    assert found == [("lemma-9", "refuted", True), ("theorem-2", "holds", True)]
    entry = finished.json["claims"][1]
    assert entry["cases"] >= entry["hypotheses_met"] > entry["cases"] / 2
    assert list(Path().iterdir()) == []


def test_the_seed_alone_decides_the_result(check_cli):
    def last(*words):
        return check_cli("claims", *words, "--json").json["claims"][-1]

    assert last("theorem-2") == last("lemma-9", "theorem-2") != last("theorem-2", "--seed", 1)


def test_table(check_cli):
    lines = check_cli("claims", "lemma-9").out.splitlines()
    titles = ["statement", "as printed", "corrected form", "the true form is", "cases"]
    assert re.split(r"\s{2,}", lines[0]) == [*titles, "bound/observed", "typical", "our check"]
    assert lines[1].split()[:2] == ["lemma-9", "refuted"]
    assert "proved on paper" in lines[1]


def test_a_false_identity_is_shown_without_empty_columns_and_with_its_round_off(check_cli):
    out = check_cli("claims", "proposition-3").out
    assert "bound/observed" not in out
    assert re.search(r"Counterexample .*\n +violated: .*2/3 against 1/2", out)
    assert "the sides differ by 0.1667 in norm" in out  # 2/3 - 1/2
    assert str(at_most(1e-15, 0, "a ≤ 0", 1e-12)).endswith("within the round-off of 1e-12")
    assert "round-off" not in str(at_most(1e-9, 0, "a ≤ 0", 1e-12))


@pytest.mark.parametrize(
    ("word", "ids"),
    [
        ("davis-kahan", ["theorem-2"]),
        ("V_dagger", ["proposition-3", "proposition-4"]),
        ("psi psd", ["lemma-1"]),
        ("membership", ["proposition-1", "lemma-3"]),
        ("lemma1", ["lemma-1"]),
        ("Lemma R10", ["repair-10"]),
        ("b1", ["bound-1"]),
    ],
)
def test_names_select_statements(word, ids):
    assert [each.id for each in command._named(word)] == ids


def test_names_select_tests():
    words = "davis-kahan or v-dagger or psi-psd or membership"
    options = ["--collect-only", "-q", "-p", "no:cacheprovider", "-k", words]
    command = [sys.executable, "-m", "pytest", "-m", "spec", *options]
    listed = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT)
    found = re.findall(r"::test_([a-z]+_\d+)_", listed.stdout)
    wanted = "proposition_1 lemma_1 lemma_3 proposition_3 proposition_4 theorem_2"
    assert list(dict.fromkeys(found)) == wanted.split()


def test_the_specification_has_every_statement_in_the_papers_order():
    pages = sorted((ROOT / "tests" / "spec").glob("test_s*.py"))
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    found = list(dict.fromkeys(re.findall(r"^def test_((?!algorithm)[a-z]+_\d+)_", text, re.M)))
    assert sorted(found, key=lambda name: name.split("_")[0]) == sorted(
        (each.name for each in PAPER), key=lambda name: name.split("_")[0]
    )
    assert all(f"claims.{name}" in text for name in found)


def test_propositions_6_and_7_point_to_the_identities(check_cli):
    finished = check_cli("claims", "proposition-6", "proposition-7")
    assert finished.code == 0
    assert finished.out.count("are proposition-3 and proposition-4") == 1
    assert "refuted" not in finished.out


@pytest.mark.parametrize(
    ("bound", "why", "code"), [(2.9, None, 0), (3.1, None, 1), (3.1, "slack", 0)]
)
def test_a_loose_bound_fails_unless_it_is_declared(check_cli, monkeypatch, bound, why, code):
    def toy_1(_):
        yield cases(Role.STATEMENT, "", [at_most(0.1, bound, "")]).loose(why)
        yield cases(Role.STATEMENT, "", [at_most(1, bound, "")])

    monkeypatch.setitem(CATALOG, "toy-1", Claim(toy_1, "a toy"))
    finished = check_cli("claims", "toy-1")
    assert finished.code == code
    assert (f"{bound}0 loose" in finished.out.splitlines()[1]) == (bound > 3)
    entry = check_cli("claims", "toy-1", "--json").json["claims"][0]
    assert (entry["ratio"], entry["typical_ratio"]) == pytest.approx((bound, 10 * bound))
    assert entry["loose"] == (bound > 3)


def test_a_wrong_oracle_fails(check_cli, monkeypatch):
    right = spec.V_dagger
    monkeypatch.setattr(spec, "V_dagger", lambda *data: right(*data) * (1 + 1e-9))
    finished = check_cli("claims", "proposition-4")
    assert finished.code == 1
    assert "FAILED" in finished.out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["lemma-14"], "lemma-1 to lemma-13"),
        (["kahan"], "davis-kahan"),
        (["--seed", -1], "--seed"),
        (["--profile", "x"], "quick"),
    ],
)
def test_bad_input(check_cli, words, message):
    finished = check_cli("claims", *words)
    assert finished.code == 2
    assert message in finished.err


def test_exponents_recover_a_known_power_law():
    def law(run):
        return len(run.states) ** 0.5 * run.plant.rank**2 / run.plant.dim

    rate = replace(learning.RATES["theorem-1"], of=law)
    measured = rate.measure(Bench(Profile(examples=1, draws=1, replicates=2, episodes=4), 0))
    assert [each.measured.mean for each in measured] == pytest.approx([0.5, 2, -1])


def test_the_map_is_true():
    page = (DOCS / "paper/claims.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `([a-z]+-\d+)` \| ([^|]+) \| ([^|]+) \|$", page, re.M)
    listed = [
        (name, subject, re.sub(r"\[(.*)\]\(.*\)", r"\1", status)) for name, subject, status in rows
    ]
    assert listed == [(each.id, each.subject, each.status) for each in PAPER]
    assert all(each.name in claims.__all__ for each in PAPER)
    corrected = {each for each in claims.__all__ if each.endswith("_corrected")}
    assert set(re.findall(r"`(\w+_corrected)`", page)) == corrected


def test_the_page_lists_every_name():
    page = (DOCS / "paper/claims.md").read_text(encoding="utf-8")
    assert all(f"`{alias}`" in page for each in PAPER for alias in each.aliases)


def test_every_finding_has_its_erratum():
    page = (DOCS / "paper/errata.md").read_text(encoding="utf-8")
    headings = {title.lower().replace(" ", "-") for title in re.findall(r"^### (.*)", page, re.M)}
    sound = Standing.PROVED, Standing.PREMISE
    assert headings == {each.id for each in PAPER if each.status not in sound}
    opening = page.partition("\n## ")[0]
    assert set(re.findall(r"\]\(#(.*?)\)", opening)) == headings
