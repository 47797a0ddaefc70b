"""The quick profile of `lowrank-lqr-check claims`: its evidence, controls and tightness."""

from functools import cache

import pytest

from lowrank_lqr_checks.claims.suite import learning
from lowrank_lqr_checks.claims.suite.catalog import CATALOG, PAPER
from lowrank_lqr_checks.claims.suite.evidence import PROFILES, Bench, Role, Standing
from lowrank_lqr_checks.claims.suite.learning import RATES
from lowrank_lqr_checks.claims.suite.results import details, examine
from support.seeds import seed

BENCH = Bench(PROFILES["quick"], seed=seed())
COUNTS = {"definition": 1, "assumption": 4, "theorem": 2, "proposition": 8, "lemma": 13}
FALSE = [name for name, statement in CATALOG.items() if statement.status is Standing.FALSE]
QUALIFIED = {
    "theorem-1": Role.OTHER_READING,
    "proposition-6": Role.OTHER_READING,
    "proposition-7": Role.VACUITY,
    "lemma-3": Role.EXTREME,
    "lemma-10": Role.OTHER_READING,
    "lemma-13": Role.OTHER_READING,
}
# Bounds that some case attains, and the factor within which it does.
ATTAINED = {
    **dict.fromkeys(["theorem-2", "proposition-1", "proposition-6", "proposition-7"], 1.001),
    **{"proposition-8": 1.02, "lemma-8": 1.0001, "lemma-12": 1.12, "lemma-13": 1.001},
    **dict.fromkeys(["repair-1", "repair-8", "repair-10", "repair-11", "bound-1"], 1.001),
}


# The statements whose evidence comes from runs of Algorithm 1.
NAMES = [
    pytest.param(name, marks=[pytest.mark.learns] * (each.gather.__module__ == learning.__name__))
    for name, each in CATALOG.items()
]


@cache
def result(name):
    return examine(CATALOG[name], BENCH)


def expect(name, *roles):
    evidence = [each for each in result(name).evidence if each.role in roles]
    explanation = "\n".join([*details(result(name)), f"Rerun: lowrank-lqr-check claims {name}"])
    assert evidence, explanation
    assert all(each.passed for each in evidence), explanation
    return evidence


def test_the_catalog_has_every_numbered_statement():
    names = [f"{kind}-{n}" for kind, count in COUNTS.items() for n in range(1, count + 1)]
    assert [statement.id for statement in PAPER] == names


@pytest.mark.parametrize("name", NAMES)
def test_true_form_holds(name):
    evidence = expect(name, Role.STATEMENT, Role.CORRECTED, Role.STEP)
    assert all(each.met > each.cases / 2 for each in evidence)
    assert result(name).passed
    assert result(name).as_printed == ("refuted" if name in FALSE else "holds")


@pytest.mark.parametrize("name", NAMES)
def test_negative_control_is_rejected(name):
    assert all(each.violated for each in expect(name, Role.CONTROL))


@pytest.mark.parametrize("name", FALSE)
def test_printed_form_is_refuted(name):
    assert all(each.violated == each.cases for each in expect(name, Role.WITNESS))
    assert expect(name, Role.CORRECTED)


def test_four_statements_are_false_outright():
    assert FALSE == ["proposition-3", "proposition-8", "lemma-2", "lemma-9"]


@pytest.mark.parametrize("name", QUALIFIED)
def test_a_qualified_failure_is_shown_and_refutes_nothing(name):
    expect(name, QUALIFIED[name])
    assert result(name).as_printed == "holds"


@pytest.mark.parametrize("name", NAMES)
def test_bound_rejects_a_threefold_tightening_or_is_marked_loose(name):
    for bound in result(name).bounds:
        assert bound.control().passed == (bound.ratio < 3) == (bound.why_loose is None)
    if (bound := result(name).bound) is not None:
        assert bound.loose == (name == "lemma-2")
        assert 1 <= bound.ratio < ATTAINED.get(name, float("inf"))
    assert bound or name not in ATTAINED


@pytest.mark.learns
@pytest.mark.parametrize("name", RATES)
def test_exponents_are_measured(name):
    """Each band ends within half a power of the paper's, some four standard errors away."""
    K, m, d = result(name).exponents
    assert (K.variable, m.variable, d.variable) == ("K", "m", "d")
    # Γ² is a logarithm less its first ⌈√K⌉ episodes, which has a slope of 0.4 on runs this short.
    assert K.measured.mean == pytest.approx(K.claimed + 0.4 * (name == "lemma-12"), abs=0.4)
    assert 0 < m.measured.mean < m.claimed + 0.49
    # The paper's thesis: nothing grows like a power of d.
    assert d.measured.mean < 0.4
