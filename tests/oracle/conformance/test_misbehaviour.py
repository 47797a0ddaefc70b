"""Whatever a Python implementation does, the suite reports it and goes on."""

import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr_checks.conformance import check_case, conform
from lowrank_lqr_checks.conformance.operations import OPERATIONS
from lowrank_lqr_checks.conformance.report import render_junit
from oracle.conformance import plain


class Unprintable(Exception):
    def __str__(self):
        raise RuntimeError


def throw(error):
    raise error


@pytest.mark.parametrize(
    ("spoil", "kind", "words"),
    [
        (lambda K, Psi: throw(ValueError("bad\x00<&>\x1b[2J")), "exception", "ValueError: bad"),
        (lambda K, Psi: throw(Unprintable()), "exception", "Unprintable"),
        (lambda K, Psi: sys.exit(0), "exception", "SystemExit"),
        (lambda K, Psi: None, "wrong-type", "not NoneType"),
        (lambda K, Psi: K, "wrong-type", "must be (K, Psi)"),
        (lambda K, Psi: (K, Psi, 0), "wrong-type", "3 values"),
        (lambda K, Psi: (None, Psi), "wrong-type", "K is None"),
        (lambda K, Psi: {"Psi": Psi}, "wrong-type", "lack K"),
        (lambda K, Psi: ("1.0", Psi), "wrong-type", "text"),
        (lambda K, Psi: (K, [Psi[0], 1.0]), "wrong-type", "rectangular"),
        (lambda K, Psi: (K + 1j, Psi), "wrong-type", "complex"),
        (lambda K, Psi: (K[:, 0], Psi), "wrong-shape", "(H-1, du, d)"),
        (lambda K, Psi: (K, Psi[1:]), "wrong-shape", "Psi must have shape"),
        (lambda K, Psi: (K * np.nan, Psi), "not-finite", "K holds nan"),
        (lambda K, Psi: (K, Psi * 1e300), "not-finite", "Psi holds"),
    ],
)
def test_an_unusable_answer_fails_its_case(spoil, kind, words):
    implementation = {"riccati": lambda *a: spoil(*plain.riccati(*a)), "radii": plain.radii}
    report = conform(implementation, only=["riccati/scalar", "riccati/rotation", "radii"])
    departure = report.operations[0].checks[0].failure.departure
    assert (departure.kind, report.failed) == (kind, ["riccati"])
    assert words in departure.message
    assert departure.message.isprintable()
    root = ElementTree.fromstring(render_junit(report).encode())
    assert (root.get("tests"), root.get("failures")) == ("8", "2")
    assert root.find("testsuite/testcase/failure").get("message") == departure.message


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fill", [0.0, -1e99])
def test_a_wild_but_finite_answer_is_judged_without_a_crash(fill):
    def filled(name):
        def function(*inputs):
            outputs = getattr(plain, name)(*inputs)
            many = isinstance(outputs, tuple)
            return [np.full_like(each, fill) for each in outputs] if many else outputs * 0 + fill

        return function

    only = ["subspace/ties", "estimate/ties", "optimistic_step/noise", "agent/after-warm-up"]
    names = [check.partition("/")[0] for check in only]
    assert conform({name: filled(name) for name in names}, only=only).failed == names


UNRULY = """
import os, sys
from helper import riccati as good
print("importing", sys.argv[1:])

def riccati(A, B, Q, R):
    print("chatter"); os.write(1, b"{not json}\\n"); sys.stdin.read()
    if len(Q) == len(A) == 2:
        sys.exit(7)
    answer = good(A, B, Q, R)
    A[:] = 0
    return answer
"""


def test_a_file_that_prints_exits_and_mutates_gives_one_json_report(check_cli):
    Path("code").mkdir()
    Path("code/helper.py").write_text(Path(plain.__file__).read_text(encoding="utf-8"), "utf-8")
    Path("code/json.py").write_text(UNRULY)
    done = check_cli("conform", "code/json.py", "--quick", "--json", "--junit", "out/report.xml")
    assert (done.code, done.json["failed"], len(done.json["not_covered"])) == (1, ["riccati"], 7)
    checks = {check["name"]: check for check in done.json["operations"][0]["checks"]}
    assert checks["scalar"]["status"] == checks["large"]["status"] == "passed"
    assert "SystemExit: 7 (json.py, line 9)" in checks["non-symmetric"]["failure"]["message"]
    assert checks["inputs-unchanged"]["failure"]["quantity"] == "A"
    assert ElementTree.parse("out/report.xml").getroot().get("skipped") == "7"
    assert sorted(path.name for path in Path("code").iterdir()) == ["helper.py", "json.py"]
    again = check_cli("conform", "code/json.py", "--junit", "out/report.xml")
    assert (again.code, "--overwrite" in again.err) == (2, True)


def test_a_file_that_cannot_be_imported_is_bad_input(check_cli):
    Path("broken.py").write_text("x = 1\ndef riccati(:\n")
    done = check_cli("conform", "broken.py", "--json")
    assert done.code == 2
    assert "SyntaxError" in done.json["error"]
    assert "broken.py, line 2" in done.json["error"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "either"),
        (["a.py", "--command", "b"], "either"),
        (["absent.py"], "no file"),
        (["code/riccati.m"], "--command"),
        (["a", "--only", "ricatti"], "choose from riccati, optimal_cost"),
        (["a", "--only", "radii/scalar"], "radii/general"),
        (["a", "--max-gap", "5"], "0.05"),
        (["a", "--max-gap", "nan"], "NaN"),
        (["a", "--tolerance", "0.5"], "at most 0.01"),
        (["a", "--seed", "-1"], "seed"),
        (["a", "--timeout", "0"], "timeout"),
        (["--command", " "], "empty"),
        (["--command", "a 'b"], "quotes"),
        (["--command", "./absent"], "cannot start"),
    ],
)
def test_bad_arguments_are_refused(check_cli, words, message):
    done = check_cli("conform", *words)
    assert done.code == 2
    assert message in done.err


def test_a_users_own_case_is_validated():
    case = {"A": [[0.5]], "B": [[1]], "Q": [[[1]], [[2]]], "R": [[[1]]]}
    check_case(plain, "riccati", case)
    for change, message in (({"B": [1]}, "axes"), ({"R": [[[0]]]}, "domain"), ({"X": 1}, "inputs")):
        with pytest.raises(lq.InputError, match=message):
            check_case(plain, "riccati", case | change)


def test_the_starter_has_every_signature_and_is_never_replaced_silently(check_cli):
    assert check_cli("starter").code == 0
    source, stubs = Path("adapter.py").read_text(), {}
    for operation in OPERATIONS.values():
        assert f"def {str(operation).partition(' ->')[0]}:" in source
    exec(source, stubs)
    with pytest.raises(lq.InputError, match="implements none"):
        conform(stubs)
    assert conform(stubs | {"radii": plain.radii}).passed
    assert check_cli("starter").code == check_cli("starter", "adapter.txt").code == 2
