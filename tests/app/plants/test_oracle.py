"""The exact scores of runs on hard plants, against 400-digit arithmetic that shares no code."""

import decimal

import numpy as np
import pytest
from scipy import sparse

import lowrank_lqr as lq
from lowrank_lqr.app.runs.tasks.plant import Scorer
from lowrank_lqr.envs.known_plant import Oracle, PlantEnvironment
from lowrank_lqr.errors import PrecisionWarning
from lowrank_lqr.io.plant import make_plant
from support.plants import heat_rod, random_plant

TURN = np.array([[0.6, -0.8], [0.8, 0.6]])
HIDDEN = TURN @ np.diag([2, 0.5]) @ TURN.T, TURN[:, 1:]
exactly = np.frompyfunc(decimal.Decimal, 1, 1)


@pytest.fixture(autouse=True)
def many_digits():
    with decimal.localcontext(prec=400):
        yield


def gaussian(dim, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(dim, dim)), rng.normal(size=(dim, 1))


def exact(A, B, horizon, starts, variance, gains=None):
    """The cost of `gains`, or the optimal one, and the gains, for one input, Q = I and R = 1."""
    A, B, starts, identity = map(exactly, (A, B, starts, np.eye(len(A))))
    value, noise, used = identity, 0, []
    for step in reversed(range(horizon - 1)):
        noise += np.trace(value)
        pull = B.T @ value
        gain = -pull @ A / (1 + pull @ B) if gains is None else exactly(gains[step])
        loop = A + B @ gain
        value = identity + gain.T @ gain + loop.T @ value @ loop
        used.insert(0, gain)
    return np.sum(starts * (value @ starts)) + exactly(variance) * noise, np.array(used, float)


def in_full(gains):
    return lq.Policy(np.eye(gains.shape[2]), gains, np.zeros(gains.shape[:2]))


def assert_right(A, B, horizon, variance, truth=None):
    oracle, start = Oracle(make_plant(A, B), lq.Cost(1, 1, horizon), variance), np.ones(len(A))
    optimum, best = exact(A, B, horizon, start, variance)
    assert truth is None or float(optimum) == pytest.approx(truth, rel=1e-3)
    np.testing.assert_allclose(oracle.policy.gains, best, rtol=0, atol=1e-6 * np.abs(best).max())
    for gains in (0 * best, best * (1 + 1e-9)):
        paid = exact(A, B, horizon, start, variance, gains)[0]
        regret = oracle.regret(in_full(gains), start)
        assert regret == pytest.approx(float(paid - optimum), rel=0, abs=1e-6 * float(paid))


@pytest.mark.parametrize(
    ("plant", "horizon", "truth"), [(gaussian(20), 30, 2.406e20), (HIDDEN, 50, 8.278e29)]
)
def test_plants_that_defeat_float64_are_scored_rightly(plant, horizon, truth):
    assert_right(*plant, horizon, 0.0, truth)


@pytest.mark.parametrize(("dim", "horizon"), [(3, 40), (9, 14), (12, 10)])
@pytest.mark.parametrize("radius", [1.5, 30])
def test_so_are_unstable_plants_under_noise(dim, horizon, radius):
    assert_right(*random_plant(dim, 1, radius), horizon, 0.5)


def test_an_optimum_that_no_float64_gains_attain_is_refused():
    with pytest.raises(lq.NumericalError, match="shorten the horizon") as refusal:
        lq.learn_controller(HIDDEN, lq.Cost(1, 1, 100))
    assert isinstance(refusal.value, lq.InputError)


@pytest.mark.parametrize(("plant", "horizon"), [(HIDDEN, 40), ((TURN / 2, 1e-9 * HIDDEN[1]), 8)])
def test_the_improvement_is_right_however_little_can_be_saved(plant, horizon):
    env = PlantEnvironment(make_plant(*plant), lq.Cost(1, 1, horizon))
    scorer, problem = Scorer(env), (*plant, horizon, env.start_spread, env.noise_variance)
    optimum, best = exact(*problem)
    idle, half = (exact(*problem, share * best)[0] for share in (0, 0.5))
    assert scorer.achievable == pytest.approx(float(idle - optimum), rel=1e-6, abs=0)
    share = float((idle - half) / (idle - optimum))
    assert scorer.improvement(in_full(best / 2)) == pytest.approx(share, rel=1e-6, abs=1e-6)


def test_a_plant_too_large_for_more_digits_is_doubted_only_if_it_is_hard():
    (A, B), cost = gaussian(20), lq.Cost(1, 1, 30)
    rod = sparse.eye_array(500) + heat_rod(500, 0.2)[0]
    assert Oracle(make_plant(rod, np.eye(500, 1)), cost, 1.0).policy.gains.any()
    hard, harder = (
        make_plant(sparse.block_diag([size * A, rod]), np.vstack([B, np.eye(500, 1)]))
        for size in (3, 30)
    )
    with pytest.warns(PrecisionWarning, match="may reach 1%"):
        Oracle(hard, cost, 1.0)
    with pytest.raises(lq.NumericalError):
        Oracle(harder, cost, 1.0)


def test_a_regret_that_is_refused_costs_neither_the_run_nor_the_truth(monkeypatch):
    def refuse(self, policy, mean, spread=None, stake=None):
        if policy.core_gains.any():
            raise lq.NumericalError("too few digits")
        return 1.0

    monkeypatch.setattr(Oracle, "regret", refuse)
    learned = lq.learn_controller(([[0.9]], [[1.0]]), lq.Cost(1, 1, 8), episodes=8)
    assert (learned.success, learned.improvement, len(learned.costs)) == (False, None, 8)
    assert learned.lines[0] == "FAILED: the improvement is unknown: too few digits"
    assert "episodes is beyond float64's range or precision" in str(learned)
