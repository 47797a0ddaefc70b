"""The streaming bound against the truth, which a dense replay of the projections gives."""

import math

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr.algorithm.confidence import widen
from lowrank_lqr.algorithm.learner import RULES
from lowrank_lqr.algorithm.radii import Context
from lowrank_lqr.algorithm.streaming import StreamingMemory
from lowrank_lqr.extensions.auto.selection import transitions
from lowrank_lqr.research.bench.stopwatch import relative_difference
from support import seeds
from support.cases import orthonormal

DIM, RANK = 24, 3
ROUND_OFF = 1e-9
CASES = {
    "quiet": {"rank": 3, "noise": 0.005},
    "noisy": {"rank": 3, "noise": 0.3},
    "no gap": {"rank": 20, "decay": 0.8},
    "ill-conditioned": {"rank": 12, "decay": 0.02, "noise": 1e-6},
    "one step": {"rank": 3, "horizon": 2, "noise": 0.03},
    "noise-free": {"rank": 3, "noise": 0.0},
    "drifting": {"rank": 3},
    "wild endings": {"rank": 3},
}


def norm(matrix):
    return np.linalg.norm(matrix, 2)


@pytest.fixture(params=CASES)
def history(request, make_episodes):
    """After some episodes: the streaming estimate, the raw rows, and the sketched X and X'."""
    episodes = make_episodes(0, dim=DIM, count=30, **CASES[request.param])
    if request.param == "drifting":
        later = make_episodes(1, dim=DIM, rank=3, count=20)
        episodes[10:] = [(2 * states, controls) for states, controls in later]
    if request.param == "wild endings":
        for states, _ in episodes:
            states[-1] = np.roll(states[0], 1)
    memory, sketched, found = StreamingMemory(DIM, 2, RANK), [], []
    for count, episode in enumerate(episodes, 1):
        memory.add(*episode)
        W = memory.snapshot()["sketch"]
        sketched = [(states @ W.T @ W, controls) for states, controls in [*sketched, episode]]
        if count in (3, 7, 12, 16, 30):
            found.append(
                (memory.estimate(1.0), transitions(episodes[:count]), transitions(sketched))
            )
    return found


def test_the_estimate_is_that_of_the_sketched_data(history):
    for fit, _, (X, U, X_next) in history:
        assert (
            relative_difference(fit.model.dense(), spec.M_k(X, U, X_next, spec.P_k(X, RANK))) < 1e-8
        )
        assert np.abs(fit.basis.T @ fit.basis - np.eye(RANK)).max() < 1e-10


def test_every_reported_bound_holds(history):
    for fit, (X, _, X_next), (sketch, _, sketch_next) in history:
        P, exact, bound = fit.basis @ fit.basis.T, spec.P_k(X, RANK), fit.approximation
        assert norm(P - exact) <= bound.subspace_error + ROUND_OFF
        assert norm(sketch @ P - X @ exact) <= bound.state_error + ROUND_OFF
        assert norm(sketch_next @ P - X_next @ exact) <= bound.next_state_error + ROUND_OFF
        assert norm(X.T @ X - sketch.T @ sketch) <= bound.discarded + ROUND_OFF
        assert (
            fit.spectrum[RANK] - ROUND_OFF
            <= np.linalg.eigvalsh(X.T @ X)[-RANK - 1]
            <= fit.tail_bound
        )


@pytest.mark.parametrize(("beta", "G"), [(0.0, 0.0), (0.5, 0.1)])
def test_the_widened_set_contains_the_edge_of_the_exact_one(history, beta, G):
    rng = np.random.default_rng(0)
    for fit, data, _ in history:
        exact = lq.ConfidenceSet(lq.estimate(*data, RANK), beta, G)
        L = exact.estimate.basis
        for _ in range(3):
            inside = orthonormal(rng, DIM, RANK + 2) @ exact.spread
            across = G * orthonormal(rng, DIM, DIM) @ (np.eye(DIM) - L @ L.T)
            M = exact.estimate.model.dense() + np.hstack(
                [inside[:, :RANK] @ L.T + across, inside[:, RANK:]]
            )
            assert exact.contains(M)
            wide_beta, wide_G = widen(fit, beta, G, norm(M))
            wide = lq.ConfidenceSet(
                fit, (math.sqrt(wide_beta) + ROUND_OFF) ** 2, wide_G + ROUND_OFF
            )
            assert wide.contains(M)


def test_without_widening_the_exact_estimate_is_outside(make_episodes):
    episodes, memory = make_episodes(0, dim=DIM, count=30, rank=3), StreamingMemory(DIM, 2, RANK)
    for episode in episodes:
        memory.add(*episode)
    fit, exact = memory.estimate(1.0), lq.estimate(*transitions(episodes), RANK)
    assert not lq.ConfidenceSet(fit, ROUND_OFF**2, ROUND_OFF).contains(exact.model)
    assert lq.ConfidenceSet(fit, *widen(fit, 0.0, 0.0, 2.0)).radius < 0.01


@pytest.mark.parametrize(("dim", "rank", "horizon"), [(5, 3, 10), (40, 2, 10), (40, 3, 600)])
def test_data_that_fit_the_sketch_lose_nothing(make_episodes, dim, rank, horizon):
    noise = 0.1 if dim == 5 else 0.0
    episodes = make_episodes(0, dim=dim, rank=rank, count=4, horizon=horizon, noise=noise)
    memory = StreamingMemory(dim, 2, RANK)
    for episode in episodes:
        memory.add(*episode)
    fit, (X, U, X_next) = memory.estimate(1.0), transitions(episodes)
    assert relative_difference(fit.model.dense(), spec.M_k(X, U, X_next, spec.P_k(X, RANK))) < 1e-9
    assert fit.data_rank == rank


@pytest.mark.parametrize("radii", ["practical", "paper"])
def test_the_learner_widens_the_radii_that_are_bounds(make_episodes, radii):
    constants = lq.Constants(noise_bound=0.1, start_eigenvalue=0.3)
    options = {"radii": radii, "constants": constants, "episodes": 10**15, "memory": "streaming"}
    learner = lq.CertaintyEquivalence(
        lq.Cost(1, 1, 10), lq.Settings(dim=DIM, inputs=2, rank=RANK, **options)
    )
    for episode in make_episodes(0, dim=DIM, rank=3, count=8):
        learner.observe(*episode)
    region = learner.confidence_set()
    rule = RULES[radii](
        region.estimate, Context(episode=9, horizon=10, delta=0.05, constants=constants)
    )
    expected = rule.beta, rule.subspace_radius
    if radii == "paper":
        assert region.beta > rule.beta
        expected = widen(region.estimate, *expected, rule.norm_bound)
    assert (region.beta, region.subspace_radius) == pytest.approx(expected, rel=1e-14)


@pytest.mark.learns
@pytest.mark.parametrize("noise_std", [None, 0.03, 0.1])
def test_the_practical_set_is_the_exact_memorys_but_for_a_small_share(noise_std):
    env = lq.envs.LowRankLinear(dim=200, noise_std=noise_std, system_seed=seeds.seed())
    streaming, exact = (
        lq.CertaintyEquivalence(env.cost, lq.Settings(dim=200, inputs=2, rank=3, memory=memory))
        for memory in ("streaming", "exact")
    )
    for seed in map(seeds.seed, range(30)):
        episode = lq.play_episode(env, streaming, seed)
        exact.observe(episode.states, episode.controls)
    ours, theirs = streaming.confidence_set(), exact.confidence_set()
    assert ours.radius == pytest.approx(theirs.radius, rel=0.1)
    assert ours.contains(env.model)
    half = lq.ConfidenceSet(ours.estimate, ours.beta / 4, ours.subspace_radius / 2)
    assert half.contains(theirs.estimate.model)
