"""Section 4: Theorem 1 and the steps of its proof, as the explicit inequalities that they yield.

A statement that may fail with probability δ is asked of every example, at a δ too small to meet.
The regret and M* need the true plant, so none of this applies to frames.
"""

import pytest
from hypothesis import given

from lowrank_lqr_checks import claims
from lowrank_lqr_checks.claims.suite import estimation, witnesses
from support.strategies import fewer, holds, runs_of_algorithm_1, synthetic_tasks, warmups

pytestmark = pytest.mark.spec

DELTA = 1e-9


@given(runs_of_algorithm_1())
@fewer(10)
def test_theorem_1_regret_is_below_the_sum_of_the_lemmas_bounds(run):
    holds(claims.theorem_1(run, DELTA))


def test_theorem_1_fails_in_H_if_the_plant_may_be_unstable():
    assert witnesses.theorem_1_unstable_plant().verdict == "violated"


def test_lemma_2_is_false_as_printed_since_G_can_be_negative_after_the_warmup():
    check = claims.lemma_2(estimation.single_steps(899), 0.1)
    assert (check.verdict, check.right < 0) == ("violated", True)


@given(warmups(synthetic_tasks(max_rank=2), episodes=5000))
@fewer(5)
def test_lemma_2_corrected_bounds_the_projection_error(run):
    holds(claims.lemma_2_corrected(run, DELTA))


def test_lemma_3_has_an_empty_set_while_G_is_negative():
    check = claims.lemma_3(estimation.single_steps(899), 0.1)
    assert (check.verdict, check.right < 0) == ("violated", True)


@given(warmups(synthetic_tasks(), episodes=60))
def test_lemma_3_corrected_keeps_the_true_model_in_the_set(run):
    holds(claims.lemma_3_corrected(run, DELTA))


@given(runs_of_algorithm_1())
@fewer(10)
def test_proposition_2_regret_is_the_sum_of_its_terms(run):
    holds(claims.proposition_2(run))


@given(runs_of_algorithm_1())
@fewer(10)
def test_lemma_4_bounds_the_martingale_terms(run):
    holds(claims.lemma_4(run, DELTA))


@given(runs_of_algorithm_1())
@fewer(10)
def test_lemma_5_bounds_the_model_error_term(run):
    holds(claims.lemma_5(run))
