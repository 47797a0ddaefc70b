"""What the studies measure, against independent calculations."""

import numpy as np
import pytest
from scipy import stats

import lowrank_lqr as lq
from lowrank_lqr.app.runs.run import run
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.research.studies import cartpole, certificate, figure2
from lowrank_lqr.research.studies.regret import growth, summarize_full_ridge
from lowrank_lqr.research.studies.statistics import Interval, interval, ratio
from support.seeds import seed


def test_intervals_are_students():
    samples = np.random.default_rng(0).normal(size=5)
    found = interval(samples)
    assert (found.low, found.high) == pytest.approx(
        stats.ttest_1samp(samples, 0).confidence_interval()
    )


def test_the_interval_of_a_ratio_covers_it_95_times_in_100():
    rng = np.random.default_rng(0)
    shared = rng.uniform(1, 2, (1000, 1, 10))
    draws = shared * np.array([[3.0], [1.0]]) * rng.uniform(0.7, 1.3, (1000, 2, 10))
    covered = [found.low < 3 < found.high for found in (ratio(*pair) for pair in draws)]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [(-2, -1, "reproduced"), (-1, 1, "not shown"), (1, 2, "contradicted"), (0, 0, "no difference")],
)
def test_a_verdict_needs_the_whole_interval(low, high, verdict):
    assert Interval((low + high) / 2, low, high).verdict(0) == verdict


def test_growth_finds_the_exponent_inside_its_window():
    episodes = np.arange(501.0)
    totals = np.array([np.minimum(episodes, 50 * (episodes / 50) ** power) for power in (0.4, 0.6)])
    assert growth(np.diff(totals), 50).mean == pytest.approx(0.5, abs=1e-12)
    assert growth(np.diff(totals), 2).mean > 0.7


def test_the_spectrum_is_the_covariances():
    samples = np.random.default_rng(0).normal(size=(6, 20)) + 5
    expected = np.linalg.eigvalsh(np.cov(samples.T))[::-1][:6]
    assert figure2.covariance_spectrum(samples) == pytest.approx(expected, abs=1e-12)
    assert figure2.directions_holding(np.array([6.0, 3.5, 0.5]), 0.9) == 2
    assert figure2.block_means(np.arange(15.0).reshape(3, 5), 2).tolist() == [[3, 5]]


def test_full_certainty_equivalence_plays_the_same_system_with_another_estimate():
    options = {"dim": 8, "episodes": 7, "noise_std": 0.1, "agent": "certainty-equivalence"}
    full, projected = summarize_full_ridge(**options), run(RunConfig(**options)).history
    assert (full["rank"], projected[-1].rank) == (8, 3)
    assert full["regret"][0] == projected[0].regret
    assert full["regret"][-1] != projected[-1].regret


def test_the_certificates_cases_are_as_described():
    cases = [certificate.draw_case(number, 10) for number in range(40)]
    for region, cost, start, _ in cases:
        basis = region.estimate.basis
        assert region.radius <= 0.2
        assert region.subspace_radius <= 0.1
        assert max(basis.shape[1], cost.horizon) <= 10
        assert np.linalg.norm(start - basis @ (basis.T @ start)) > 1e-3
    assert {np.isfinite(region.norm_bound) for region, *_ in cases} == {True, False}
    assert {noise > 0 for *_, noise in cases} == {True, False}
    assert {cost.state_weights[0].values.ndim for _, cost, *_ in cases} == {0, 1, 2}


def test_an_early_end_is_charged_for_the_steps_that_it_missed():
    cost, states = lq.Cost(2.0, 0.5, 5), np.array([[1.0], [3.0], [2.0], [0.0], [1.0]])
    assert cartpole.charged_cost(cost, states) == cost.realized(states, np.ones((4, 1)))
    assert cartpole.charged_cost(cost, states[:3]) == 2 * (1 + 9 + 4 + 9 + 9) + 4 * 0.5


@pytest.mark.learns
def test_the_reference_balances_where_random_pushes_fall_and_pay_more():
    options = {"task": "cartpole", "dim": 26, "episodes": 5, "seed": seed()}
    reference = cartpole.balance_by_reference(**options)
    warmup = cartpole.learn_to_balance(**options)
    assert reference["rewards"] == [50] * 5
    assert np.mean(warmup["rewards"]) < 45
    assert np.mean(warmup["costs"]) > max(reference["costs"])
