"""`mutate` tells equivalent mutants from others, reports a miss, and survives a hang."""

import ast
import inspect
import multiprocessing
from pathlib import Path

import pytest

from lowrank_lqr_checks.conformance.operations import OPERATIONS
from lowrank_lqr_checks.conformance.running import checked_options
from lowrank_lqr_checks.selftest import mutation
from lowrank_lqr_checks.selftest.mutants import Mutant, mutants_of
from oracle.conformance import plain

pytestmark = [
    pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="it forks"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]
SOURCE = "from numpy.linalg import svd\n" + inspect.getsource(plain.subspace)


def test_each_mutant_is_one_edit_of_the_operations_own_code():
    tree = ast.parse("def other(): return 1\ndef half(a): return a / 2.0\nsubspace = 0")
    assert list(mutants_of(tree, "subspace")) == []
    tree.body[-1] = ast.parse("def subspace(X, rank): return half(X.T)").body[0]
    edits = [mutant.edit.partition(": ")[2] for mutant in mutants_of(tree, "subspace")]
    assert edits == [
        *("half(X.T) -> X.T", "X.T -> X"),
        *("a / 2.0 -> a * 2.0", "a / 2.0 -> a", "a / 2.0 -> 2.0", "2.0 -> 4.0", "2.0 -> 1.0"),
    ]


def test_the_mutants_of_a_subspace_are_caught(check_cli):
    Path("mine.py").write_text(SOURCE)
    done = check_cli("mutate", "mine.py", "--json")
    (result,) = done.json["operations"]
    assert (done.code, result["caught"]) == (0, result["different"])
    assert 5 < result["different"] < result["mutants"]
    assert "False -> True" in "".join(f["edit"] for f in result["fates"] if not f["differs"])


def test_a_suite_without_cases_misses_them(check_cli, monkeypatch):
    monkeypatch.setattr(mutation, "select", lambda *names, **options: [])
    Path("mine.py").write_text(SOURCE)
    done = check_cli("mutate", "mine.py")
    assert (done.code, "Missed in subspace" in done.out) == (1, True)


def test_a_mutant_that_never_returns_is_stopped():
    options = checked_options(0, None, 0.02, timeout=0.05)
    hanging = compile("def radii(*numbers):\n    sum(range(10**14))", "mutant", "exec")
    original = compile(inspect.getsource(plain), "plain", "exec")
    fate = mutation.Study(original, OPERATIONS["radii"], options).fate(Mutant("a hang", hanging))
    assert fate.caught_by == "timeout"


def test_an_original_that_fails_is_refused(check_cli):
    Path("mine.py").write_text(SOURCE.replace("svd(X,", "svd(X - 1,"))
    done = check_cli("mutate", "mine.py")
    assert (done.code, "the original fails" in done.err) == (2, True)
