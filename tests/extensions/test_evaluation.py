"""The paired evaluation, on trials that are plain numbers."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from lowrank_lqr.extensions.evaluation import Evaluation, clopper_pearson, evaluate, signed_rank


def lead(controlled, baseline, failed=lambda loss: False):
    return Evaluation(controlled, baseline, float, failed).lead


def test_the_lead_is_wilcoxons_statistic():
    differences = np.random.default_rng(0).normal(0.5, 1, 40).round(1)
    expected = stats.norm.isf(stats.wilcoxon(differences, alternative="greater").pvalue)
    zeros = np.zeros(40)
    assert lead(zeros, differences) == pytest.approx(expected) == -lead(differences, zeros)


def test_there_is_no_lead_if_the_totals_disagree_or_nothing_differs():
    assert lead([0.0] * 39 + [101.0], [1.0] * 40) == lead([0.0, math.nan], [0.0, 1.0]) == 0


def test_a_failure_is_worse_than_any_loss():
    evaluation = Evaluation([9.0] * 4, [-1.0] * 4, float, lambda loss: loss < 0)
    assert (evaluation.lead, evaluation.failures, evaluation.means(abs)) == (2, (0, 4), (9, 1))


def test_a_scale_removes_the_noise_of_unequal_starts():
    starts = np.random.default_rng(0).lognormal(0, 2, 30)
    sides = [(0.9 * start, start) for start in starts], [(start, start) for start in starts[::-1]]
    rules = (lambda trial: trial[0], lambda trial: False)
    assert Evaluation(*sides, *rules).lead < 1
    assert Evaluation(*sides, *rules, scale=lambda trial: trial[1]).lead > 4.7


@pytest.mark.parametrize(("pairs", "margin"), [(5, 2.0), (7, 2.3)])
def test_of_a_few_pairs_only_winning_all_passes_the_margin(pairs, margin):
    signs = itertools.product([-1, 1], repeat=pairs)
    passing = [each for each in signs if signed_rank(each * np.arange(1, pairs + 1)) > margin]
    assert passing == [(1,) * pairs]


@pytest.mark.parametrize("margin", [2.0, 3.8])
def test_fair_coins_pass_a_margin_as_rarely_as_promised(margin):
    chances = np.ones(1)
    for rank in range(1, 41):
        chances = np.convolve(chances, np.r_[0.5, np.zeros(rank - 1), 0.5])
    scores = (2 * np.arange(len(chances)) - 820) / np.linalg.norm(np.arange(1, 41))
    assert signed_rank(np.arange(1.0, 41)) == pytest.approx(scores[-1])
    assert 0 < chances[scores > margin].sum() < math.exp(-(margin**2) / 2)


@pytest.mark.parametrize(("most", "enough", "played"), [(0, 99, 5), (40, 10, 10), (40, 99, 40)])
def test_pairs_double_until_they_are_settled_or_at_their_most(most, enough, played):
    def settled(evaluation):
        return len(evaluation.controlled) >= enough

    found = evaluate(int, int, float, bool, seed=0, pairs=5, most_pairs=most, settled=settled)
    assert found.controlled == found.baseline == tuple(range(played))


def test_a_drift_favours_neither_side():
    clock = itertools.count()
    found = evaluate(*[lambda _: next(clock)] * 2, float, lambda _: False, seed=0, pairs=400)
    assert abs(found.lead) < 3.8


@pytest.mark.parametrize("events", [0, 1, 17, 20])
def test_the_bound_on_a_probability_is_scipys(events):
    exact = stats.binomtest(events, 20, alternative="greater").proportion_ci(0.95).low
    assert clopper_pearson(events, 20, 0.05) == pytest.approx(exact, abs=1e-9)
