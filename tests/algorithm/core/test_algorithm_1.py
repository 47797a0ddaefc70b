"""`LowRankOFU` plays whole runs as `spec.algorithm_1` does, given the same radii and σ²."""

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr.algorithm.learner import RULES
from lowrank_lqr.algorithm.radii import Radii

DIM, RANK, INPUTS, WARMUP, EPISODES, C = 4, 2, 1, 6, 12, 1.0


def G(k):
    return 0.2 / np.sqrt(k)


def beta(k):
    return 0.02 * np.log(k)


@pytest.fixture
def both(monkeypatch):
    def play(horizon, seed, scale=1.0):
        env = lq.envs.LowRankLinear(DIM, RANK, INPUTS, horizon, system_seed=seed)
        Q, R = env.cost.dense(DIM, INPUTS)
        seeds = iter(range(EPISODES))
        plain = spec.algorithm_1(
            lambda: env.reset(seed=next(seeds))[0],
            lambda u: env.step(u)[0],
            *(Q, R),
            **{"m": RANK, "K": EPISODES, "K_min": WARMUP, "G": G, "beta": beta, "C": C},
            sigma2=env.noise_variance,
            seed=seed,
        )
        monkeypatch.setitem(
            RULES, "practical", lambda _, at: Radii(beta(at.episode), G(at.episode), C)
        )
        monkeypatch.setattr(lq.LowRankOFU, "_noise_variance", lambda *_: env.noise_variance)
        monkeypatch.setattr(lq.LowRankOFU, "_tolerance", lambda _: 1e-9)
        sizes = {"dim": DIM, "inputs": INPUTS, "rank": RANK}
        settings = lq.Settings(**sizes, warmup=WARMUP, seed=seed, radius_scale=scale)
        return env, plain, lq.LowRankOFU(env.cost, settings)

    return play


def largest_difference(env, plain, learner):
    ours = [lq.play_episode(env, learner, k).controls for k in range(EPISODES)]
    theirs = np.array([each.controls for each in plain])
    assert np.array_equal(ours[:WARMUP], theirs[:WARMUP])
    return np.abs(ours - theirs).max() / np.abs(theirs[WARMUP:]).max()


@pytest.mark.parametrize("seed", range(2))
def test_with_one_control_the_relaxation_is_exact_and_the_runs_coincide(both, seed):
    # A minimiser has the square root of the minimum's accuracy, which the next test holds to 1e-5.
    assert largest_difference(*both(2, seed)) < 1e-5**0.5


def test_half_the_radii_give_another_run(both):
    assert largest_difference(*both(2, 0, scale=0.5)) > 0.03


@pytest.mark.parametrize(("horizon", "gap", "seed"), [(2, 1e-5, 0), (4, 0.01, 0), (4, 0.01, 1)])
def test_on_the_same_data_each_step_solves_the_same_problem(both, horizon, gap, seed):
    env, plain, learner = both(horizon, seed)
    Q, R = env.cost.dense(DIM, INPUTS)
    for k, (states, controls, M_tilde, bound) in enumerate(plain, 1):
        decision = learner.plan(states[0])
        learner.observe(states, controls)
        assert (M_tilde is None) == (decision.phase == "warm-up")
        if M_tilde is not None:
            wider = lq.ConfidenceSet(
                decision.region.estimate, beta(k) + 1e-7, G(k) + 1e-7, C + 1e-7
            )
            assert wider.contains(M_tilde)
            value = spec.optimal_cost(*spec.split(M_tilde), Q, R, states[0], env.noise_variance)
            assert decision.step.lower_bound == pytest.approx(bound, rel=1e-5)
            assert decision.step.value == pytest.approx(value, rel=gap)


def test_an_empty_set_gives_the_estimate():
    M, ones = np.array([[2.0, 1.0]]), np.ones((3, 1, 1))
    model, bound = spec.optimistic_model(
        M, ones[0], np.eye(2), 0, 0.01, 1, ones, ones[1:], np.ones(1)
    )
    assert (model is M, bound) == (True, None)


def test_the_plain_step_is_free_of_units_and_refuses_a_negative_radius():
    M, ones = np.array([[0.9, 0.5]]), np.ones((4, 1, 1))

    def bound(start, price, G=0.0):
        sets = M, ones[0], np.eye(2), G, 0.1, np.inf
        costs = price * ones, price * ones[1:]
        return spec.optimistic_model(*sets, *costs, np.array([start]))[1] / start**2 / price

    assert [bound(1e-3, 1e-6), bound(1e3, 1e4)] == pytest.approx([bound(1.0, 1.0)] * 2, rel=1e-6)
    with pytest.raises(lq.InputError, match="negative"):
        bound(1.0, 1.0, G=-0.1)
