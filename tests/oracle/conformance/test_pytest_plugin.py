"""`parametrize` in a user's own suite, and the plug-in that needs none."""

import os
import subprocess
import sys
import tomllib

import pytest

import lowrank_lqr as lq
from lowrank_lqr_checks.conformance import parametrize
from oracle.conformance import plain
from oracle.conformance.faults import FAULTS, SOURCE
from support.paths import ROOT

FIRST_TERM = next(fault for fault in FAULTS if fault.name == "first-term-only").build()


@parametrize(plain, only=["radii"])
def test_conformance(check):
    check()


def collected(**options):
    mark = parametrize({"radii": FIRST_TERM}, only=["radii", "riccati/scalar"], **options)
    return {test.id: test for test in mark.args[1]}


def test_a_failure_teaches_and_a_missing_operation_is_skipped():
    tests = collected()
    tests["radii/general"].values[0]()
    with pytest.raises(pytest.fail.Exception, match=r"(?s)K_min is off.*Algorithm 1.*check_case"):
        tests["radii/noise-dominates"].values[0]()
    with pytest.raises(pytest.skip.Exception, match="not covered"):
        tests["riccati/scalar"].values[0]()


def test_an_expected_failure_carries_its_reason_and_is_strict_where_it_is_named():
    tests = collected(expected_failures={"radii/noise-dominates": "one term", "radii": "draft"})
    marks = {
        name: [(m.kwargs["reason"], m.kwargs["strict"]) for m in t.marks]
        for name, t in tests.items()
    }
    assert marks["radii/noise-dominates"] == [("one term", True)]
    assert marks["radii/general"] == [("draft", False)]
    assert marks["riccati/scalar"] == []


def test_a_failure_is_not_hidden_by_the_declined_cases_before_it():
    def riccati(A, B, Q, R):
        if len(Q) == 2:
            raise NotImplementedError
        return plain.riccati(A, B, Q, 2 * R)

    (test,) = parametrize({"riccati": riccati}, only=["riccati/scalar"]).args[1]
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as raised:
        test.values[0]()
    assert raised.type is pytest.fail.Exception


@pytest.mark.parametrize("expected", [{"radii/general": ""}, {"radius": "typo"}, ["radii"]])
def test_an_expected_failure_needs_a_real_check_and_a_reason(expected):
    with pytest.raises(lq.InputError):
        collected(expected_failures=expected)


def pytest_in(folder, *words):
    """Only our plug-in is loaded, so that what is imported is its doing."""
    env = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-m", "pytest", "-p", "lowrank_lqr_pytest", "-q", *words]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("source", "code", "message"),
    [
        (next(f for f in FAULTS if f.name == "first-term-only").source, 1, "K_min is off"),
        ("def radii(:", 1, "cannot load mine.py"),
        (None, 1, "name your code"),
    ],
    ids=["wrong", "broken", "unnamed"],
)
def test_a_file_fails_from_any_folder_without_a_test_file(tmp_path, source, code, message):
    (tmp_path / "mine.py").write_text(source or "")
    named = ["--lqr-implementation", "mine.py", "--lqr-seed", "2", "-k", "radii"] * bool(source)
    done = pytest_in(tmp_path, "--pyargs", "lowrank_lqr_checks", *named)
    assert (done.returncode, message in done.stdout + done.stderr) == (code, True), done.stdout


CONSTANT_COSTS_ONLY = """
def riccati(A, B, Q, R, solve=riccati):
    if (Q != Q[0]).any() or (R != R[0]).any():
        raise NotImplementedError
    return solve(A, B, Q, R)
"""


def test_a_right_file_passes_but_not_in_a_check_with_declined_cases(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE + CONSTANT_COSTS_ONLY)
    chosen = "radii or riccati and (scalar or structured or time-varying)"
    options = "--lqr-implementation", "mine.py", "--lqr-seed", "2", "-k", chosen
    done = pytest_in(tmp_path, "--pyargs", "lowrank_lqr_checks", *options)
    assert (done.returncode, "7 passed, 2 skipped" in done.stdout) == (0, True), done.stdout
    assert "riccati/structured passes in part: 12 cases judged, 12 declined" in done.stdout
    assert "riccati/time-varying was not checked: 0 cases judged, 4 declined" in done.stdout


def test_the_plug_in_is_declared_and_imports_nothing_in_another_project(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert [*project["entry-points"]["pytest11"].values()] == ["lowrank_lqr_pytest"]
    (tmp_path / "test_theirs.py").write_text(
        "import sys\ndef test_theirs(pytestconfig):\n"
        "    assert 'lowrank_lqr_pytest' in sys.modules\n"
        "    assert 's' not in pytestconfig.option.reportchars\n"
        "    assert not {'numpy', 'lowrank_lqr', 'lowrank_lqr_checks'} & set(sys.modules)\n"
    )
    assert pytest_in(tmp_path).returncode == 0
