"""`formal` passes on the product, and fails on a planted bug, a missing proof or an axiom."""

import inspect
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

from lowrank_lqr import arrays, precision, spec
from lowrank_lqr.spec import control
from lowrank_lqr_checks import formal
from lowrank_lqr_checks.formal import prover, tracer
from lowrank_lqr_checks.rigorous import checker

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """A folder with the files that the traced lemmas import."""
    folder = tmp_path_factory.mktemp("coq")
    try:
        prover.coq_version()
        for name in ("Statements", "Prelude", "Agreement"):
            prover.compile_file(folder, name, formal.source(name))
    except prover.NotChecked as reason:
        pytest.skip(f"not checked: {reason}; run {prover.INSTALL}")
    return folder


def plant(monkeypatch, function, old, new):
    text = textwrap.dedent(inspect.getsource(function))
    assert text.count(old) == 1
    scope = dict(function.__globals__)
    exec(text.replace(old, new), scope)
    monkeypatch.setattr(function, "__code__", scope[function.__name__].__code__)


@pytest.mark.usefixtures("compiled")
def test_everything_is_proved(check_cli):
    finished = check_cli("formal", "--json")
    report = finished.json
    assert (finished.code, report["verdict"], report["reason"]) == (0, "proved", None)
    assert report["theorems"] == formal.theorems()
    assert set(report["traced"]) == {name for name, *_ in BUGS}
    assert not list(Path().iterdir())


BOUND, FULL_RANK = "rigorous_bound", "rigorous_bound_at_full_rank"
SWALLOWED = "try: cholesky(curvature)\n    except NotDefinite: pass"
NO_BALL = "math.isinf(step.norm_bound)"
BUGS = [
    ("P_aug", spec.P_aug, "np.eye(du)", "np.zeros((du, du))"),
    ("V_tilde", spec.V_tilde, "+ ridge *", "- ridge *"),
    ("V_k", spec.V_k, "ridge) @ Pa", "ridge)"),
    ("M_k", spec.M_k, "P @ X_next.T", "X_next.T"),
    ("in_C1", spec.C1_distance, "np.eye(n) - P_aug", "P_aug"),
    ("in_C2", spec.C2_distance, "@ V @", "@ V @ V @"),
    ("in_C_star_ball", spec.in_C_star_ball, "<= C", "<= C * C"),
    ("riccati", control._optimum, "-solve(R[h]", "solve(R[h]"),
    ("riccati", control._optimum, "symmetrize(Q[h]", "symmetrize(Q[h + 1]"),
    ("riccati", arrays.symmetrize, "/ 2", "/ 3"),
    ("optimal_cost", control._cost, "Psi[1:]", "Psi[:-1]"),
    ("policy_cost", precision.evaluate_policy, "values[step + 1]", "Q[step + 1]"),
    ("regret", spec.regret, "- optimal_cost", "+ optimal_cost"),
    ("rigorous_minimise", checker.minimise, "cholesky(curvature)", "pass"),
    ("rigorous_minimise", checker.minimise, "cholesky(curvature)", SWALLOWED),
    ("rigorous_member", checker.violated_sets, "(step.beta)", "(step.beta) ** 2"),
    ("rigorous_member_without_C", checker.violated_sets, '"C2": ', f'"C2": {NO_BALL} or '),
    ("rigorous_levels", checker.SeenCost.least, "(level + price)", "(level + price + price)"),
    ("rigorous_levels", checker.SeenCost.least, "_levels[0]", "_levels[-1]"),
    ("rigorous_levels", checker.SeenCost.__init__, " * rows.nrows()", ""),
    ("rigorous_value", checker.riccati, "R[::-1]", "R"),
    (BOUND, checker._dual_value, "+ c - reward", "+ c"),
    (BOUND, checker.SeenCost.least, "cholesky(shifted)", "pass"),
    (BOUND, checker.Frame.total, "to_go[1:]", "to_go"),
    (f"{BOUND}_without_C", checker._dual_value, "arb(0 if", "arb(1 if"),
    (FULL_RANK, checker.SeenCost.least, "return self.inside", "return self.inside + self.inside"),
    (f"{FULL_RANK}_without_C", checker._dual_value, "else arb(0)", "else a"),
]
BRACKETS = "riccati", control._optimum, "+ A.T @ Psi[h + 1] @ A", "+ A.T @ (Psi[h + 1] @ A)"


def test_every_planted_bug_breaks_its_lemma_and_other_brackets_do_not(compiled):
    """Coq takes longer to start than to try a lemma, so one file tries them all."""
    changes, lemmas, honest = [*BUGS, BRACKETS], [], tracer.lemmas()
    attempt = 'tryif solve [Agreement.agree] then idtac "proved" else idtac "broken". Abort.'
    for name, *change in changes:
        with pytest.MonkeyPatch.context() as patch:
            plant(patch, *change)
            lemma = tracer.lemmas()[name]
        assert lemma != honest[name]
        lemmas.append(lemma.replace("Agreement.agree. Qed.", attempt))
    words = prover.compile_file(compiled, "Planted", tracer.generate(lemmas)).split()
    assert [each for each, word in zip(changes, words, strict=True) if word != "broken"] == [
        BRACKETS
    ]


def test_the_command_names_the_function_with_the_bug(compiled, check_cli, monkeypatch):
    def compile_beside_the_imports(_, name, text, real=prover.compile_file):
        return "" if name in prover._FIRST else real(compiled, name, text)

    monkeypatch.setattr(prover, "compile_file", compile_beside_the_imports)
    plant(monkeypatch, *BUGS[1][1:])
    finished = check_cli("formal")
    assert finished.code == 1
    assert finished.out.startswith("not proved: traced_V_tilde in Traced.v: the Python no longer")


def test_what_has_no_symbolic_meaning_is_refused(monkeypatch):
    plant(monkeypatch, spec.V_tilde, "Z @ Z.T", "np.abs(Z @ Z.T)")
    with pytest.raises(tracer.Untraceable, match="V_tilde cannot be traced"):
        tracer.lemmas()
    assert spec.V_tilde(-np.ones((1, 1)), np.ones((1, 1))).tolist() == [[2, 1], [1, 2]]


def test_tracing_needs_no_flint():
    code = "import sys; sys.modules['flint'] = None\n"
    code += "from lowrank_lqr_checks.formal import tracer; print(tracer.lemmas())"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == str(tracer.lemmas())


@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize(
    ("old", "new", "word"),
    [("Qed.", "Admitted.", "Admitted"), ("Lemma", "Axiom unused : False. Lemma", "Axiom")],
)
def test_an_admitted_or_an_axiom_fails(check_cli, monkeypatch, old, new, word):
    texts = {"Step": formal.source("Step").replace(old, new, 1)}
    monkeypatch.setattr(prover, "source", lambda name: texts.get(name) or formal.source(name))
    finished = check_cli("formal", "--json")
    assert (finished.code, finished.json["theorems"]) == (1, {})
    assert finished.json["reason"].startswith(f"Step.v has `{word}` in line")


HONEST = "split; [intros n h; exact h | exists 0; repeat constructor]"


@pytest.fixture
def miniature(compiled, monkeypatch, check_cli):
    """Run the command on one small statement in the real form, which needs no MathComp."""

    def run(hypothesis="0 < n", feature="n = 1", before="", goal="t F", proof=HONEST):
        form = re.search(r"Inductive claim.*example not c\.", formal.source("Statements"), re.S)[0]
        claim = f"sizes n, {hypothesis} ~> featuring {feature}, Then ({hypothesis})"
        claim = f"Definition t (F : Set) := proved ({claim})."
        options = "Set Implicit Arguments. Set Asymmetric Patterns."
        texts = {
            "Statements": f"{options}\n{form.replace('n.+1', '(S n)')}\n{claim}\n",
            "Proof": f"From LQR Require Import Statements.\n{before}\n"
            f"Theorem t_holds (F : Set) : {goal}. Proof. {proof}. Qed.\n",
        }
        for module in (formal, prover):
            monkeypatch.setattr(module, "source", texts.get)
        monkeypatch.setattr(prover, "_FIRST", ["Statements"])
        monkeypatch.setattr(prover, "_PROOFS", ["Proof"])
        monkeypatch.setattr(tracer, "lemmas", dict)
        monkeypatch.setattr(tracer, "generate", lambda lemmas: "")
        return check_cli("formal")

    return run


def test_the_audit_accepts_an_honest_proof(miniature):
    finished = miniature()
    assert (finished.code, finished.out.splitlines()[1]) == (0, "  t"), finished.out


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"before": "Hypothesis cheat : False.", "proof": "destruct cheat"}, "assumptions.*cheat"),
        (
            {"before": "Require Import Classical.", "proof": f"apply NNPP; intros []; {HONEST}"},
            "assumptions.*classic",
        ),
        ({"goal": "True", "proof": "exact I"}, "audit_t in Audit.v"),
        ({"hypothesis": "n < 0"}, "t_holds in Proof.v"),
        ({"feature": "n < 0"}, "t_holds in Proof.v"),
    ],
    ids=["axiom by another name", "axiom of a library", "another statement", "vacuous", "bare"],
)
def test_the_audit_rejects(miniature, fault, reason):
    finished = miniature(**fault)
    assert finished.code == 1
    assert re.match(f"not proved: .*{reason}", finished.out)


def test_an_endless_tactic_is_stopped(compiled, monkeypatch):
    monkeypatch.setattr(prover, "_SECONDS", 0.5)
    with pytest.raises(prover.NotProved, match="did not compile within"):
        prover.compile_file(compiled, "Endless", "Goal True. do 100000 do 100000 idtac.")


def test_without_mathcomp_nothing_is_checked(compiled):
    with pytest.raises(prover.NotChecked, match="MathComp"):
        prover.compile_file(compiled, "Absent", "From mathcomp Require Import no_such_library.")


def test_without_coq_nothing_is_checked(check_cli, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda program: None)
    finished = check_cli("formal")
    assert finished.code == 1
    assert finished.out.startswith("not checked")
    assert prover.INSTALL in finished.out


def test_claims_follows_the_theorems_that_exist(check_cli, monkeypatch):
    def proofs(*names):
        return [each["proof"] for each in check_cli("claims", *names, "--json").json["claims"]]

    assert proofs("assumption-2", "proposition-5") == ["only tested", "formally proved"]
    text = formal.source("Statements").replace("proposition_5 :=", "renamed :=")
    monkeypatch.setattr(formal, "source", lambda name: text)
    assert proofs("proposition-5") == ["proved on paper"]


def test_the_page_lists_the_theorems_that_exist():
    page = (ROOT / "docs" / "evidence/formal.md").read_text(encoding="utf-8")
    cells = re.findall(r"^\| (`.*?) \|", page.split("## The theorems")[1].split("\n## ")[0], re.M)
    assert set(re.findall(r"`(\w+)`", " ".join(cells))) == set(formal.theorems())
