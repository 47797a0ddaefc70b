"""The rigorous checker proves true steps, fails tampered ones, and agrees with the full problem."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from flint import ctx

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr_checks import rigorous
from lowrank_lqr_checks.rigorous import checker, prove_step
from lowrank_lqr_checks.rigorous.checker import Frame
from support.cases import definite, random_model, transitions

DIM, RANK, INPUTS, HORIZON, NOISE = 6, 2, 2, 5, 0.02


@pytest.fixture(scope="module", params=["scalar", "diagonal", "matrix", "per step"])
def case(request):
    rng = np.random.default_rng(1)
    cost = {
        "scalar": lq.Cost(3.0, 0.5, HORIZON),
        "diagonal": lq.Cost(rng.uniform(1, 9, DIM), 0.5, HORIZON),
        "matrix": lq.Cost(definite(rng, DIM), definite(rng, INPUTS), HORIZON),
        "per step": lq.Cost.per_step([definite(rng, DIM) for _ in range(HORIZON)], [1, 2, 3, 4]),
    }[request.param]
    fit = lq.estimate(*transitions(rng, random_model(rng, DIM, RANK, INPUTS), 30), RANK)
    problem = lq.ConfidenceSet(fit, 0.3, 0.05, fit.model.norm()), cost, rng.normal(size=DIM), NOISE
    return lq.optimistic_step(*problem, method="dual"), *problem


def with_core(step, core):
    return replace(step, plan=replace(step.plan, model=lq.Model(step.model.basis, core)))


def test_a_true_step_is_proved(case):
    proof = prove_step(*case)
    assert proof
    assert (proof.member, proof.value, proof.bound) == (True, True, True)


def test_a_raised_bound_fails(case):
    step, *problem = case
    proof = prove_step(replace(step, lower_bound=step.value * (1 + 1e-9)), *problem)
    assert (proof.member, proof.value, proof.bound, bool(proof)) == (True, True, False, False)


def test_an_altered_value_fails(case):
    step, *problem = case
    assert not prove_step(replace(step, value=step.value * (1 + 2e-6)), *problem).value


@pytest.mark.parametrize("factor", [0.0, 0.2, 5.0, -1.0])
def test_an_altered_multiplier_fails(case, factor):
    step, *problem = case
    multipliers = step.multipliers.copy()
    multipliers[0, 0] *= factor
    assert prove_step(replace(step, multipliers=multipliers), *problem).bound is False


def test_each_set_is_held_without_tolerance(case):
    step, region, *rest = case
    slack = region.contains(step.model)
    used = {
        "C2": (region.beta - slack.c2_slack, "beta"),
        "C1": (region.subspace_radius - slack.c1_slack, "subspace_radius"),
        "C*": (region.norm_bound - slack.norm_slack, "norm_bound"),
    }
    radii = {name: radius * (1 + 1e-11) for radius, name in used.values()}
    assert prove_step(step, lq.ConfidenceSet(region.estimate, **radii), *rest).member
    for label, (radius, name) in used.items():
        smaller = lq.ConfidenceSet(region.estimate, **radii | {name: radius * (1 - 1e-11)})
        assert prove_step(step, smaller, *rest).failures[0] == f"the model is outside {label}"


def test_an_altered_model_fails(case):
    step, *problem = case
    assert not prove_step(with_core(step, step.model.core * 0.99), *problem)


def test_the_dual_value_is_that_of_the_full_problem(case, monkeypatch):
    """The same Lagrangian with d-dimensional errors, as a dense LQR problem with cross terms."""
    _, region, cost, x1, _ = case
    statements = []
    monkeypatch.setattr(checker, "prove", statements.append)
    prove_step(*case)
    (statement,), fit = statements, region.estimate
    with ctx.workprec(200):
        frame = Frame(fit.basis, statement.Q, x1)
        got = float(checker._dual_value(statement, frame, statement.multipliers))

    (Q, R), P, width = cost.dense(DIM, INPUTS), fit.basis @ fit.basis.T, DIM + INPUTS
    lift = np.block([[fit.basis, np.zeros((DIM, INPUTS))], [np.zeros((INPUTS, RANK)), np.eye(2)]])
    successor, value, total = np.hstack([fit.model.dense(), np.eye(DIM)]), Q[-1], 0.0
    for h in reversed(range(HORIZON - 1)):
        a, b, c = statement.multipliers[:, h]
        total += NOISE * (np.trace(P @ value) + np.trace(Q[h + 1] - P @ Q[h + 1]))
        form = successor.T @ (value + c * np.eye(DIM)) @ successor
        form[width:, width:] += a * b / (a + b) * np.eye(DIM)
        form[DIM:width, DIM:width] += R[h]
        form[:width, :width] -= (
            a * region.beta * lift @ np.linalg.inv(fit.gram) @ lift.T
            + b * region.subspace_radius**2 * (np.eye(width) - spec.P_aug(P, INPUTS))
            + c * region.norm_bound**2 * np.eye(width)
        )
        cross = form[DIM:, :DIM]
        value = Q[h] + form[:DIM, :DIM] - cross.T @ np.linalg.solve(form[DIM:, DIM:], cross)
    assert got == pytest.approx(total + x1 @ value @ x1, rel=1e-9)


def test_the_checker_imports_nothing_of_the_optimiser():
    for file in Path(rigorous.__file__).parent.glob("*.py"):
        nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        assert not [name for name in modules if ".optimism" in name or ".precision" in name]
