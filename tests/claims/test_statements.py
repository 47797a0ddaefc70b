"""Every statement of the paper, by name: the quick profile of `lowrank-lqr-check claims`."""

from functools import cache

import pytest

from lowrank_lqr_checks.claims.suite.catalog import CATALOG, Status
from lowrank_lqr_checks.claims.suite.evidence import PROFILES, Bench, Role
from lowrank_lqr_checks.claims.suite.exponents import RATES
from lowrank_lqr_checks.claims.suite.results import details, examine

BENCH = Bench(PROFILES["quick"], seed=0)
COUNTS = {"definition": 1, "assumption": 4, "theorem": 2, "proposition": 8, "lemma": 13}
FALSE = [name for name, statement in CATALOG.items() if statement.status is Status.FALSE]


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
    assert list(CATALOG) == names


@pytest.mark.parametrize("name", CATALOG)
def test_true_form_holds(name):
    evidence = expect(name, Role.STATEMENT, Role.CORRECTED, Role.STEP)
    assert all(each.met > each.cases / 2 for each in evidence)
    assert result(name).passed
    assert result(name).as_printed == ("refuted" if name in FALSE else "holds")


@pytest.mark.parametrize("name", CATALOG)
def test_negative_control_is_rejected(name):
    assert all(each.violated for each in expect(name, Role.CONTROL))


@pytest.mark.parametrize("name", FALSE)
def test_printed_form_is_refuted(name):
    assert all(each.violated == each.cases for each in expect(name, Role.WITNESS))
    assert expect(name, Role.CORRECTED)


@pytest.mark.parametrize("name", RATES)
def test_exponents_are_measured(name):
    exponents = result(name).exponents
    assert [each.variable for each in exponents] == ["K", "m", "d"]
    assert all(each.measured.low < each.measured.high for each in exponents)
    # The paper's thesis: nothing grows like a power of d. Growth like √d would show here.
    assert exponents[2].measured.mean < 0.4
