"""Our own lemmas: each has its function, states its hypotheses, and notices a slip in the code."""

import re
from dataclasses import replace

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr.algorithm.optimism import step
from lowrank_lqr.extensions.theorem import Theorem
from lowrank_lqr_checks import claims
from lowrank_lqr_checks.claims.ours import certificate, theorem
from lowrank_lqr_checks.claims.suite.catalog import CATALOG, OURS
from lowrank_lqr_checks.claims.suite.evidence import PROFILES, Bench
from lowrank_lqr_checks.claims.suite.ours import alternating, built
from support.paths import ROOT

DOCS = ROOT / "docs" / "extensions"
BENCH = Bench(PROFILES["quick"], seed=1)
COST, STABLE, UNSTABLE = lq.Cost(1, 1, 2), *(lq.Model.from_matrices(A, 0.1) for A in (0.5, 1.1))


def test_every_lemma_of_the_pages_has_its_function():
    text = "".join(
        (DOCS / f"{name}.md").read_text("utf-8") for name in ("theorem", "regret-certificate")
    )
    kinds = {"R": "repair", "B": "bound"}
    names = [f"{kinds[kind]}_{n}" for kind, n in re.findall(r"^\*\*Lemma (.)(\d+)\.", text, re.M)]
    assert sorted(names) == sorted(statement.name for statement in OURS)
    assert set(names) <= set(claims.__all__)


@pytest.mark.parametrize(
    "check",
    [
        lambda: claims.repair_1(UNSTABLE, lq.Cost(1, 1, 200)),
        lambda: claims.repair_2(STABLE, UNSTABLE, COST, 1, [[2]]),
        lambda: claims.repair_3([2], [1], 1, 0.1),
        lambda: claims.repair_4(built(1.1, 0, [[[0]]]), 0.1),
        lambda: claims.repair_5(built(0.5, 0, [[[2]]]), 0.1),
        lambda: claims.repair_6(alternating(), 1.1, 0, 0.1),
        lambda: claims.repair_8(built(0.5, 0, [[[0]]], controls=11), 0.1),
        lambda: claims.repair_10(STABLE, STABLE, COST, 2),
        lambda: claims.repair_12(built(1.1, 0, [[[0]]]), 1, 1, 0.1),
        # The estimate has the norm 1.5, and no model near it is within the bound.
        lambda: claims.repair_14(built(1, 0, np.full((50, 1, 1), 0.5)), 1e-4, 0, 0.1),
        lambda: claims.bound_1([1, -1], [0.5, 0.5], 2, 1),
        lambda: claims.bound_2(built(1.1, 0, [[[0]]]), 0.1),
    ],
)
def test_outside_its_hypotheses_a_lemma_says_nothing(check):
    assert check().verdict == "hypotheses not met"


def scaled(function, factor):
    return lambda *arguments: factor * function(*arguments)


def understated(real):
    return lambda *given: replace(each := real(*given), error_inside=0.9 * each.error_inside)


def with_constant(name, factor):
    def slip(real):
        def build(self, *given, **options):
            real(self, *given, **options)
            setattr(self, name, factor * getattr(self, name))

        return build

    return slip


def with_probe(factor):
    return lambda real: lambda *x: replace(each := real(*x), offsets=factor * each.offsets)


def discounted(real):
    """A relaxation that does not count the first state's cost in full."""

    def relax(*given):
        problem, tied = real(*given)
        return replace(problem, first_cost=0.9 * problem.first_cost), tied

    return relax


@pytest.mark.parametrize(
    ("name", "owner", "member", "slip"),
    [
        ("repair-1", Theorem, "__init__", with_constant("value_bound", 0.99)),
        ("repair-2", Theorem, "__init__", with_constant("guard", 2)),
        ("repair-12", theorem, "probing_policy", with_probe(1.01)),
        ("repair-12", theorem, "probing_policy", with_probe(-1)),
        ("repair-14", step, "relax", discounted),
        ("repair-7", Theorem, "noise_variance", lambda real: lambda *given: real(*given) + 0.01),
        ("bound-1", certificate, "variance_proxy", lambda real: scaled(real, 0.999)),
        ("bound-3", certificate, "replay", understated),
        ("bound-4", certificate.Spending, "bound", lambda real: scaled(real, 0.9)),
        ("bound-5", certificate, "curvature", lambda real: lambda *x: [0.9 * o for o in real(*x)]),
        ("bound-6", certificate.Residual, "bound", lambda real: scaled(real, 0.9)),
        ("bound-7", certificate, "longest_pair", lambda real: scaled(real, 0.99)),
    ],
)
def test_a_slip_in_the_product_is_caught(monkeypatch, name, owner, member, slip):
    assert all(line.passed for line in CATALOG[name].gather(BENCH))
    monkeypatch.setattr(owner, member, slip(getattr(owner, member)))
    assert not all(line.passed for line in CATALOG[name].gather(BENCH))


def test_the_constants_pay_for_a_plant_that_no_control_can_hold():
    """With A = C = 2 and B = 0, the last state is κ = 8."""
    value, stretch = claims.repair_1(lq.Model.from_matrices(2, 0), lq.Cost(1, 1, 4)).parts
    assert (value.left, value.right) == pytest.approx((1 + 4 + 16 + 64, 4 * 64))
    assert (stretch.left, stretch.right) == pytest.approx((8, 8 * 257**0.5))


def test_the_lower_bounds_plants_have_the_regret_that_its_proof_uses():
    theta, u = 0.2, 0.3
    kappa, (Q, R) = theta / (2 + 2 * theta**2), COST.dense(1, 1)
    for sign in (1, -1):
        A, B, x = np.array([[0.5]]), np.array([[sign * theta]]), np.ones(1)
        paid = 1 + u**2 + (0.5 + sign * theta * u) ** 2
        regret = paid - lq.spec.optimal_cost(A, B, Q, R, x)
        assert regret == pytest.approx((1 + theta**2) * (u + sign * kappa) ** 2)
