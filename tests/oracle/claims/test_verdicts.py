"""Unmet hypotheses never pass, and bad input is named."""

from functools import partial

import numpy as np
import pytest
from hypothesis import strategies as st

import lowrank_lqr as lq
from lowrank_lqr_checks import claims
from lowrank_lqr_checks.claims.check import at_most, tightest, unmet
from lowrank_lqr_checks.claims.suite.evidence import (
    PROFILES,
    Bench,
    Role,
    all_paths,
    cases,
    control,
    monte_carlo,
    search,
)
from lowrank_lqr_checks.claims.suite.learning import growth
from support import seeds

COST, CONSTANTS = lq.Cost(1, 1, 2), lq.Constants(noise_bound=0.25, start_eigenvalue=1.0)
REGION = lq.ConfidenceSet(lq.estimate([1.0], [1.0], [1.0], 1), 0.01, 0.0)
GOOD, BAD, SILENT = at_most(0, 1, "good"), at_most(1, 0, "bad"), unmet("silent")
ONES = np.ones((3, 2, 1, 1))


def scalar_run(end=0.5):
    plant = lq.Model.from_matrices(0.5, 0.5)
    return claims.KnownRun(plant, COST, CONSTANTS, [[[1.0], [end]]] * 4, [[[0.0]]] * 4)


def learned_run(episodes=4, **settings):
    env = lq.envs.LowRankLinear(dim=3, rank=1, inputs=1, horizon=3)
    agent = lq.LowRankOFU(env.cost, lq.Settings(dim=3, inputs=1, rank=1, warmup=1, **settings))
    played = [lq.play_episode(env, agent, seeds.seed(number)) for number in range(episodes)]
    return claims.KnownRun.from_episodes(env, env.constants, played)


def biased_run():
    """The noise follows the control, so it is bounded but no martingale difference."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], 2000)
    pushes = np.sort(signs)[:, None, None]
    states = np.concatenate([signs[:, None, None], 0.5 * signs[:, None, None] + 0.75 * pushes], 1)
    return claims.KnownRun(lq.Model.from_matrices(0.5, 0.5), COST, CONSTANTS, states, pushes)


def unexcited_run():
    """It claims λ₋ = 1 of starts that are 0, so P_k follows the noise."""
    plant, states = lq.Model(np.eye(2, 1), np.array([[0.5, 0.5]])), np.zeros((900, 3, 2))
    states[:, 1, 1] = 0.01
    return claims.KnownRun(plant, lq.Cost(1, 1, 3), CONSTANTS, states, np.zeros((900, 2, 1)))


def coin(Y, eta, R=1):
    return claims.lemma_8(Y, eta, [0.5, 0.5], direction=[1], R=R)


UNMET = {
    "theorem-1 without decisions": (lambda: claims.theorem_1(scalar_run(), 0.1), "optimistic"),
    "theorem-2 without a gap": (lambda: claims.theorem_2(np.eye(2), np.eye(2), 1), "not above 0"),
    "theorem-2 at m=d": (lambda: claims.theorem_2(np.eye(2), np.eye(2), 2), "m = d"),
    "proposition-1 outside": (lambda: claims.proposition_1(5, 5, REGION), "outside the set"),
    "proposition-2": (lambda: claims.proposition_2(scalar_run()), "no episode"),
    "proposition-3 beyond float64": (lambda: claims.proposition_3([1e9], [1], 1), "conditioned"),
    "proposition-5": (lambda: claims.proposition_5(np.eye(2), [1, 0], 1), "Assumption 2"),
    "proposition-6": (lambda: claims.proposition_6(5, 5, COST, region=REGION, bound=1), "outside"),
    "proposition-7 loud": (lambda: claims.proposition_7(scalar_run(0.9), 0.1), "‖w‖ ≤ C_w"),
    "proposition-7 without K'_min": (lambda: claims.proposition_7(scalar_run(), 0.1), "not exist"),
    "lemma-2 corrected unexcited": (
        lambda: claims.lemma_2_corrected(unexcited_run(), 0.1),
        "Assumption 4",
    ),
    "lemma-3 corrected biased": (
        lambda: claims.lemma_3_corrected(biased_run(), 0.1),
        "Assumption 3",
    ),
    "lemma-10 biased": (lambda: claims.lemma_10(biased_run(), 0.1), "Assumption 3"),
    "lemma-10 corrected biased": (
        lambda: claims.lemma_10_corrected(biased_run(), 0.1),
        "Assumption 3",
    ),
    "proposition-7 far gains": (
        lambda: claims.proposition_7_corrected(0.5, 0.5, COST, [[[2]]], [[1], [1.5]], 0.1),
        "K̃ - K",
    ),
    "proposition-8 loud": (lambda: claims.proposition_8(scalar_run(0.9)), "‖w‖ ≤ C_w"),
    "lemma-2 early": (lambda: claims.lemma_2(scalar_run(), 0.1), "K_min"),
    "lemma-2 corrected early": (lambda: claims.lemma_2_corrected(scalar_run(), 0.1), "2ζ"),
    "lemma-3 early": (lambda: claims.lemma_3(scalar_run(), 0.1), "K_min"),
    "lemma-3 corrected loud": (lambda: claims.lemma_3_corrected(scalar_run(0.9), 0.1), "C_w"),
    "lemma-4 loud": (lambda: claims.lemma_4(scalar_run(0.9), 0.1), "C_w"),
    "lemma-5 other ridge": (lambda: claims.lemma_5(learned_run(ridge=0.5)), "ridge 1"),
    "lemma-6 large": (lambda: claims.lemma_6(ONES, ONES[:, 0], R=0.5, mu=1, delta=0.5), "[0, R]"),
    "lemma-7 vacuous": (lambda: claims.lemma_7(ONES, ONES[0], 0), "says nothing"),
    "lemma-7 large": (lambda: claims.lemma_7(2 * ONES, ONES[0], 9), "not below"),
    "lemma-8 Y sees η": (lambda: coin([[[1]], [[-1]]], [[1], [-1]]), "mean other than 0"),
    "lemma-8 R too small": (lambda: coin([[[1]], [[1]]], [[1], [-1]], R=0.5), "2R"),
    "lemma-10 loud": (lambda: claims.lemma_10(scalar_run(0.9), 0.1), "C_w"),
    "lemma-11 without E": (lambda: claims.lemma_11(learned_run(radius_scale=1e-3)), "event E"),
    "lemma-12 short": (lambda: claims.lemma_12([[[1], [1]]], [[[1]]], 1), "⌈√K⌉"),
    "frequency": (lambda: claims.frequency([GOOD, SILENT], 0.1), "1 of 2"),
}


@pytest.mark.parametrize("name", UNMET)
def test_unmet_hypotheses_are_no_pass(name):
    call, reason = UNMET[name]
    check = call()
    assert check.verdict is claims.Verdict.HYPOTHESES_NOT_MET
    assert not check
    assert reason in check.note


def test_a_check_carries_both_sides():
    check = claims.proposition_3([[2, 0], [0, 1]], [0, 1], rank=1)
    assert (check.verdict, check.slack) == ("violated", pytest.approx(-1 / 6))
    expected = [np.diag([1 / 5, 0, 1 / 2]), np.diag([1 / 5, 0, 2 / 3])]
    np.testing.assert_allclose(check.sides, expected, atol=1e-15)


def test_proposition_3_holds_as_printed_when_the_projector_commutes():
    assert claims.proposition_3([[2, 0], [0, 1]], [1, 0], rank=1)


def test_the_tightest_part_speaks_for_all():
    assert tightest(GOOD, BAD) is BAD
    assert tightest(GOOD, BAD, SILENT) is SILENT


def test_evidence_fails_when_it_should():
    assert cases(Role.STATEMENT, "", [GOOD, GOOD, SILENT]).passed
    assert not cases(Role.STATEMENT, "", [GOOD, GOOD, BAD]).passed
    assert not cases(Role.STATEMENT, "", [GOOD, SILENT]).passed
    assert not cases(Role.WITNESS, "", [SILENT]).passed
    assert not control("", BAD, GOOD).passed
    assert not control("").passed
    assert cases(Role.VACUITY, "", [SILENT]).passed
    assert not cases(Role.VACUITY, "", [SILENT, GOOD]).passed
    assert monte_carlo(Role.STATEMENT, "", [GOOD] * 18 + [BAD] * 2, 0.1).passed
    assert not monte_carlo(Role.STATEMENT, "", [BAD] * 20, 0.1).passed
    assert not monte_carlo(Role.CONTROL, "", [GOOD] * 18 + [BAD] * 2, 0.1).passed


@pytest.mark.learns
def test_theorem_1_fails_a_learner_that_never_acts():
    idle, learning = learned_run(20, radius_scale=1e3), learned_run(20)
    assert np.abs(idle.controls[1:]).max() < 1e-4
    check = claims.theorem_1(idle, 0.05)
    assert not check
    assert "u = 0" in check.note
    assert (growth([idle]).verdict, growth([idle]).left) == ("violated", pytest.approx(1, abs=1e-3))
    assert claims.theorem_1(learning, 0.05)


@pytest.mark.parametrize(
    "line", [cases, partial(monte_carlo, allowed=0.1), partial(all_paths, allowed=0.1)]
)
def test_the_ratio_is_where_the_verdict_turns(line):
    observed = np.random.default_rng(0).uniform(0, 1, 50)
    evidence = line(
        Role.STATEMENT, "", [SILENT, *(at_most(each, 2, "", 0.01) for each in observed)]
    )
    assert evidence.passed
    assert evidence.tightened(1.0001 * evidence.ratio).passed
    assert not evidence.tightened(0.9999 * evidence.ratio).passed


def test_only_a_positive_bound_has_a_ratio():
    assert (at_most(2, 5, "").ratio, GOOD.ratio) == (2.5, np.inf)
    assert np.isnan([BAD.ratio, SILENT.ratio]).all()


def test_a_case_beyond_float64_meets_no_hypotheses():
    def refused(_):
        raise lq.NumericalError("too ill-conditioned")

    evidence = search(
        Bench(PROFILES["quick"], 0), Role.STATEMENT, "refused", st.integers().map(refused)
    )
    assert (evidence.met, evidence.violated, evidence.passed) == (0, 0, False)


@pytest.mark.parametrize("scale", [1e-150, 1e-9, 1e9, 1e150])
def test_verdicts_do_not_depend_on_units(scale):
    S, W = scale * np.diag([1.0, 0]), scale * np.array([[0, 0.01], [0.01, 0]])
    assert claims.theorem_2(S, W, 1)
    assert not claims.theorem_2(S, W, 1).tightened(0.999)
    assert claims.definition_1(scale * np.diag([1.0, 0]), [1 / scale, 0], 1)
    assert not claims.definition_1(scale * np.diag([1.0, 1e-6]), [1 / scale, 0], 1)


BAD_INPUT = {
    "symmetric": lambda: claims.theorem_2([[0, 1], [0, 0]], np.eye(2), 1),
    "NaN": lambda: claims.lemma_1(np.nan, 1, COST),
    "must be a Cost": lambda: claims.proposition_6_corrected(1, 1, 1),
    "orthogonal projector": lambda: claims.proposition_4(np.eye(2), [0, 1], 0.5 * np.eye(2)),
    "above the state dimension": lambda: claims.definition_1(1, 1, 2),
    "episodes, H, d": lambda: claims.lemma_13(np.ones((3, 2)), np.ones((2, 1)), 1),
    "between 0 and 1": lambda: claims.lemma_10_corrected(scalar_run(), 2),
    "add up to 1": lambda: claims.lemma_8([[[1]]], [[0]], [0.5], direction=[1], R=1),
    "ConfidenceSet": lambda: claims.membership(1, 1, None),
    "KnownRun": lambda: claims.lemma_11([1, 2]),
    "lower dimension": lambda: claims.proposition_3(np.ones((1, 30_000)), [1], 1),
}


@pytest.mark.parametrize("message", BAD_INPUT)
def test_bad_input_is_named(message):
    with pytest.raises(lq.InputError, match=message):
        BAD_INPUT[message]()
