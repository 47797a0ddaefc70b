"""lower_bound ≤ J*(M) over the whole set, and the model returned is in it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lowrank_lqr as lq
from support.cases import COST_KINDS, step_case
from support.full_set import FullSet
from support.strategies import assert_close


@st.composite
def cases(draw):
    rank = draw(st.integers(1, 3))
    return step_case(
        np.random.default_rng(draw(st.integers(0, 2**32))),
        dim=rank + draw(st.integers(0, 4)),
        rank=rank,
        inputs=draw(st.integers(1, 3)),
        horizon=draw(st.integers(2, 6)),
        radius=draw(st.sampled_from([0.2, 0.02, 1e-5, 1.0])),
        G=draw(st.sampled_from([0.1, 0.0, 0.8])),
        ball=draw(st.sampled_from([None, 0.1, -0.05])),
        kind=draw(st.sampled_from(COST_KINDS)),
        noise=draw(st.sampled_from([0.0, 0.05])),
    )


def assert_certified(case, step):
    full, M = FullSet(case), step.model.dense()
    assert case.region.contains(step.model)
    assert full.usage(M).max() <= 1 + 1e-8
    assert_close(step.value, full.value(M))
    rng = np.random.default_rng(0)
    rivals = [full.sample(rng, M) for _ in range(5)]
    rivals += [full.attack(M), full.attack(rivals[0])]
    assert max(full.usage(rival).max() for rival in rivals) <= 1 + 1e-8
    assert step.lower_bound <= min(step.value, *map(full.value, rivals))


@given(cases())
@settings(max_examples=60)
def test_dual_bound_holds_against_sampled_and_optimised_models(case):
    step = case.solve("dual")
    assert step.status == "solved"
    assert_certified(case, step)


@given(cases())
@settings(max_examples=20)
def test_sdp_is_certified_and_agrees_with_dual(case):
    step = case.solve("sdp")
    assert step.status == "solved"
    assert_certified(case, step)
    assert_close(step.lower_bound, case.solve("dual").lower_bound, 1e-3)


@given(cases())
@settings(max_examples=20)
def test_random_search_returns_a_member_and_its_true_value(case):
    step, full = case.solve("random", draws=20), FullSet(case)
    assert full.usage(step.model.dense()).max() <= 1 + 1e-8
    assert_close(step.value, full.value(step.model.dense()))
    assert step.lower_bound is step.gap is None
    assert step.value >= case.solve("dual").lower_bound


@pytest.mark.parametrize("method", ["sdp", "dual"])
@pytest.mark.parametrize("binding", ["subspace_radius", "beta", "norm_bound"])
def test_each_set_binds_the_bound_and_the_model(method, binding):
    """x' = 0.5 x + 0.9 u with cheap control: optimism wants a longer B, which C* forbids."""
    X = np.array([[1.0, 0], [0, 0]])
    fit = lq.estimate(X, [0, 1], [[0.5, 0], [0.9, 0]], rank=1, ridge=0)
    cost = lq.Cost(1, 5, horizon=3)
    tight = {"beta": 0.3**2, "subspace_radius": 0.05, "norm_bound": 0.7321}
    if binding != "norm_bound":
        tight["norm_bound"] = 5.0
    steps = [
        lq.optimistic_step(lq.ConfidenceSet(fit, **radii), cost, [1, 1], method=method)
        for radii in (tight, tight | {binding: 1.5 * tight[binding]})
    ]
    member = lq.ConfidenceSet(fit, **tight).contains(steps[0].model)
    slack = {"subspace_radius": member.c1_slack, "beta": member.c2_slack}.get(
        binding, member.norm_slack
    )
    assert member
    assert slack < 1e-3 * tight[binding]
    assert steps[1].value < steps[0].value - 1e-3
    assert steps[1].lower_bound <= steps[0].lower_bound


@pytest.mark.parametrize("method", ["sdp", "dual"])
def test_the_relaxation_accounts_for_the_ball(method):
    """The next state lies within 0.5 of (1, 2) by C2, and within 1.8 of the origin by C*."""
    rows = np.eye(3)
    fit = lq.estimate(rows[:, :2], rows[:, 2], [[1, 2], [0, 0], [0, 0]], rank=2, ridge=0)
    cost = lq.Cost([1, 0.01], 1e3, horizon=2)
    angles = np.linspace(0, 2 * np.pi, 1_000_000)
    edge = np.array([1 + 0.5 * np.cos(angles), 2 + 0.5 * np.sin(angles)])
    values = 1 + cost.state_weights[0].values @ edge**2
    least = values[np.linalg.norm(edge, axis=0) <= 1.8].min()
    step = lq.optimistic_step(lq.ConfidenceSet(fit, 0.25, 0, 1.8), cost, [1, 0], method=method)
    assert values.min() < 0.98 * least
    assert_close([step.lower_bound, step.value], [least, least], 1e-3)


@pytest.mark.parametrize("kind", COST_KINDS)
@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_reduction_against_the_unreduced_sdp(kind, noise):
    rng = np.random.default_rng(1)
    case = step_case(rng, dim=4, rank=2, horizon=3, G=0.3, ball=0.1, kind=kind, noise=noise)
    full, step = FullSet(case), case.solve("dual", tolerance=1e-7)
    model, unreduced = full.plain_step()
    if kind == "scalar":
        assert_close(step.lower_bound, unreduced, 1e-5)
    else:
        assert unreduced * (1 - 5e-3) <= step.lower_bound <= unreduced * (1 + 1e-5)
    assert full.usage(model).max() <= 1 + 1e-6
    assert unreduced <= min(step.value, full.value(model))


def test_scalar_system_against_a_grid():
    fit = lq.estimate([1, 0, 1], [0, 1, 1], [0.9, 0.5, 1.4], rank=1)
    region, cost = lq.ConfidenceSet(fit, 0.1, 0), lq.Cost(1, 1, horizon=5)
    angles = np.linspace(0, 2 * np.pi, 2000)
    a, b = (fit.model.core + np.column_stack([np.cos(angles), np.sin(angles)]) @ region.spread).T
    value = np.ones_like(a)
    for _ in range(4):
        value = 1 + a * a * value / (1 + b * b * value)
    step = lq.optimistic_step(region, cost, [1], method="dual", tolerance=1e-7)
    assert_close(step.value, value.min(), 1e-6)
    assert value.min() * (1 - 1e-3) <= step.lower_bound <= value.min()


@pytest.mark.parametrize("method", ["sdp", "dual"])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_units_of_the_cost_and_the_start_do_not_matter(method, scale):
    case = step_case(np.random.default_rng(2), dim=5, rank=2, ball=1)
    plain = lq.optimistic_step(case.region, lq.Cost(1, 2, 5), case.x1, 0.01, method)
    scaled = lq.optimistic_step(
        case.region, lq.Cost(scale, 2 * scale, 5), scale * case.x1, 0.01 * scale**2, method
    )
    assert_close(
        [scaled.value, scaled.lower_bound],
        scale**3 * np.array([plain.value, plain.lower_bound]),
        1e-6,
    )
