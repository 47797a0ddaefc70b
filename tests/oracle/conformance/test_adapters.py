"""Real libraries pass through the adapters that `starter` writes, and their defaults are named."""

from pathlib import Path

import pytest

from lowrank_lqr_checks.conformance import conform

pytestmark = pytest.mark.filterwarnings("ignore:::sklearn")


def adapter(check_cli, library, old="", new=""):
    pytest.importorskip(library.replace("scikit-learn", "sklearn"))
    assert check_cli("starter", "--library", library).code == 0
    source, functions = Path("adapter.py").read_text(encoding="utf-8"), {}
    assert old in source
    exec(source.replace(old, new), functions)
    return functions


@pytest.mark.parametrize(
    ("library", "operations"),
    [("quantecon", ["riccati", "optimal_cost"]), ("scikit-learn", ["subspace", "estimate"])],
)
def test_a_library_passes(check_cli, library, operations, study_seed):
    report = conform(adapter(check_cli, library), seed=study_seed, quick=True)
    assert [each.name for each in report.operations if each.status == "passed"] == operations
    assert report, str(report)


def test_the_default_intercept_is_named(check_cli):
    functions = adapter(check_cli, "scikit-learn", ", fit_intercept=False")
    report = conform(functions, only=["estimate/general"])
    assert report.mistakes == {"estimate": ["fitted-intercept"]}


def test_the_default_sketch_is_close_but_not_exact(check_cli):
    functions = adapter(check_cli, "scikit-learn", " n_oversamples=min(X.shape),")
    (hint, *_) = conform(functions, only=["subspace"]).pointers["subspace"]
    assert hint.startswith("close but not exact")
    tolerance = float(hint.split("--tolerance ")[1].split(". ")[0])
    assert conform(functions, only=["subspace"], tolerance=tolerance)


def test_a_library_has_no_other_language(check_cli):
    assert check_cli("starter", "--library", "quantecon", "--language", "octave").code == 2
