"""Section 3: the assumptions, the estimate, the confidence set, and Algorithm 1."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr.algorithm.learner import RULES
from lowrank_lqr.algorithm.radii import Radii
from lowrank_lqr_checks import claims
from lowrank_lqr_checks.strategies import costs, magnitudes, systems, trajectories
from support.cases import fitted, transitions
from support.seeds import seed as shifted
from support.strategies import (
    assert_close,
    cartpole_frames,
    cartpole_systems,
    fewer,
    holds,
    problems,
    seeds,
    synthetic_tasks,
    warmups,
    with_cost,
)

pytestmark = pytest.mark.spec


@given(warmups(synthetic_tasks(), episodes=20))
def test_assumption_1_the_synthetic_task_is_stable(run):
    M, noise, (Q, R) = (
        run.plant.dense(),
        run.constants.noise_bound,
        run.cost.dense(run.plant.dim, run.plant.inputs),
    )
    holds(claims.assumption_1(*spec.split(M), run.cost, noise_bound=noise, starts=run.states[:, 0]))
    assert spec.in_C_star_closed_loop(M, Q, R, 1 - 2 * noise + 1e-12, 1 + 1e-12)
    assert max(np.linalg.norm(K, 2) for K in spec.riccati(*spec.split(M), Q, R)[0]) <= 1


@given(synthetic_tasks(max_rank=6))
def test_assumption_2_the_synthetic_task_has_low_rank(env):
    A, B = spec.split(env.model.dense())
    holds(claims.assumption_2(A, B, env.model.rank))
    assert spec.is_rank_m_controllable(A, B, env.model.rank)


@given(synthetic_tasks(), seeds)
@fewer(10)
def test_assumption_3_its_noise_is_bounded_and_isotropic(env, seed):
    env.reset(seed=seed)
    idle = np.zeros((300, env.model.inputs))
    starts, successors = np.swapaxes([(env.reset()[0], env.step(u)[0]) for u in idle], 0, 1)
    noise, bound = successors - env.model.predict(starts, idle), env.constants.noise_bound
    holds(claims.assumption_3(noise, noise_variance=env.noise_variance, noise_bound=bound))
    assert np.linalg.norm(noise, axis=1).max() <= bound * (1 + 1e-12)


@given(synthetic_tasks(), seeds)
@fewer(10)
def test_assumption_4_its_starts_excite_the_subspace(env, seed):
    """By Lemma 6, 600 starts show half of λ₋ except with probability below 1e-9."""
    env.reset(seed=seed)
    starts = [env.reset()[0] for _ in range(600)]
    holds(claims.assumption_4(starts, env.model.rank, env.constants.start_eigenvalue / 2))


@given(problems())
def test_estimate_solves_the_ridge_problem(problem):
    X, U, X_next = transitions(problem.rng, problem.model, 40)
    directions = scipy.linalg.eigh(X.T @ X)[1][:, -problem.model.rank :]
    P = directions @ directions.T
    Z = np.hstack([X @ P, U])
    stacked = np.vstack([Z, np.eye(Z.shape[1])])
    targets = np.vstack([X_next @ P, np.zeros((Z.shape[1], len(P)))])
    assert_close(spec.P_k(X, problem.model.rank), P)
    assert_close(spec.M_k(X, U, X_next, P), scipy.linalg.lstsq(stacked, targets)[0].T)


@pytest.mark.parametrize("ridge", [1.0, 0.01])
@given(problems())
def test_estimate_in_the_core_is_the_papers(ridge, problem):
    fit, P, V, M = fitted(problem, ridge)
    lift = scipy.linalg.block_diag(fit.basis, np.eye(problem.model.inputs))
    assert_close(fit.basis @ fit.basis.T, P)
    assert_close(lift @ fit.gram @ lift.T, V)
    assert_close(fit.model.dense(), M)


@given(cartpole_frames())
@fewer(5)
def test_estimate_in_the_core_is_the_papers_on_frames(data):
    fit = lq.estimate(data.X, data.U, data.X_next, data.system.model.rank)
    P = fit.basis @ fit.basis.T
    assert_close(P, spec.P_k(data.X, fit.model.rank), 1e-7)
    assert_close(fit.model.dense(), spec.M_k(data.X, data.U, data.X_next, P))


@given(problems())
def test_membership_in_the_core_is_the_papers(problem):
    fit, P, V, centre = fitted(problem)
    M, (_, _, Q, R) = problem.model.dense(), problem.dense
    sizes = [spec.C1_distance(M, centre, P), spec.C2_distance(M, centre, V), np.linalg.norm(M, 2)]
    sizes = np.array([*sizes, spec.closed_loop_norm(M, Q, R)])
    G, beta, C, r = bounds = (sizes + 1e-6) * problem.rng.choice([0.9, 1.1], 4, p=[0.2, 0.8])
    convex = spec.in_C1(M, centre, P, G) and spec.in_C2(M, centre, V, beta)
    region = lq.ConfidenceSet(fit, beta, G, C)
    for form in (problem.model, M):
        assert bool(region.contains(form)) == (convex and spec.in_C_star_ball(M, C))
        result = region.contains(form, closed_loop=(problem.cost, r))
        assert bool(result) == (convex and spec.in_C_star_closed_loop(M, Q, R, r, C))
        slacks = [result.c1_slack, result.c2_slack, result.norm_slack, result.closed_loop_slack]
        np.testing.assert_allclose(slacks, bounds - sizes, atol=1e-9 * sizes.max())


@given(trajectories() | cartpole_frames(), magnitudes(-3, 0), magnitudes(-3, 0), st.data())
@fewer(2)
def test_algorithm_1_plays_a_member_that_is_no_dearer_than_the_estimate(data, beta, G, more):
    fit, x1 = lq.estimate(data.X, data.U, data.X_next, data.system.model.rank), data.X[0]
    cost = more.draw(costs(fit.model.dim, fit.model.inputs, max_horizon=5))
    region = lq.ConfidenceSet(fit, beta, G, norm_bound=1 + fit.model.norm())
    step = lq.optimistic_step(region, cost, x1, 0.01, "dual")
    A, B = spec.split(step.model.dense())
    holds(claims.membership(A, B, region))
    optimal = spec.optimal_cost(A, B, *cost.dense(*B.shape), x1, 0.01)
    assert spec.policy_cost(
        A, B, *cost.dense(*B.shape), step.plan.gains, x1, 0.01
    ) == pytest.approx(optimal)
    greedy = lq.solve_model(fit.model, cost).expected_cost(x1, 0.01)
    assert step.lower_bound <= step.value == pytest.approx(optimal)
    assert step.value <= greedy * (1 + 1e-9)


DIM, RANK, INPUTS, WARMUP, EPISODES, C = 4, 2, 1, 6, 12, 1.0


def radius(k):
    return 0.2 / np.sqrt(k)


def level(k):
    return 0.02 * np.log(k)


@pytest.fixture
def both(monkeypatch):
    def play(horizon, number, scale=1.0):
        seed = shifted(number)
        env = lq.envs.LowRankLinear(DIM, RANK, INPUTS, horizon, system_seed=seed)
        Q, R = env.cost.dense(DIM, INPUTS)
        starts = iter(range(EPISODES))
        plain = spec.algorithm_1(
            lambda: env.reset(seed=next(starts))[0],
            lambda u: env.step(u)[0],
            *(Q, R),
            **{"m": RANK, "K": EPISODES, "K_min": WARMUP, "G": radius, "beta": level, "C": C},
            sigma2=env.noise_variance,
            seed=seed,
        )
        monkeypatch.setitem(
            RULES, "practical", lambda _, at: Radii(level(at.episode), radius(at.episode), C)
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


@pytest.mark.learns
@pytest.mark.parametrize("seed", range(2))
def test_algorithm_1_with_one_control_is_played_as_the_spec_plays_it(both, seed):
    # A minimiser has the square root of the minimum's accuracy, which the next test holds to 1e-5.
    assert largest_difference(*both(2, seed)) < 1e-5**0.5


@pytest.mark.learns
def test_algorithm_1_with_half_the_radii_plays_another_run(both):
    assert largest_difference(*both(2, 0, scale=0.5)) > 0.03


@pytest.mark.learns
@pytest.mark.parametrize(("horizon", "gap", "seed"), [(2, 1e-5, 0), (4, 0.01, 0), (4, 0.01, 1)])
def test_algorithm_1_on_the_same_data_solves_the_specs_problem(both, horizon, gap, seed):
    env, plain, learner = both(horizon, seed)
    Q, R = env.cost.dense(DIM, INPUTS)
    for k, (states, controls, M_tilde, bound) in enumerate(plain, 1):
        decision = learner.plan(states[0])
        learner.observe(states, controls)
        assert (M_tilde is None) == (decision.phase == "warm-up")
        if M_tilde is not None:
            wider = lq.ConfidenceSet(
                decision.region.estimate, level(k) + 1e-7, radius(k) + 1e-7, C + 1e-7
            )
            assert wider.contains(M_tilde)
            value = spec.optimal_cost(*spec.split(M_tilde), Q, R, states[0], env.noise_variance)
            assert decision.step.lower_bound == pytest.approx(bound, rel=1e-5)
            assert decision.step.value == pytest.approx(value, rel=gap)


@given(
    trajectories() | cartpole_frames(), magnitudes(-4, 1), magnitudes(-3, 0), st.floats(0, 1), seeds
)
def test_proposition_1_the_set_is_bounded(data, beta, G, share, seed):
    fit = lq.estimate(data.X, data.U, data.X_next, data.system.model.rank)
    region, L = (
        lq.ConfidenceSet(fit, beta, G),
        scipy.linalg.block_diag(fit.basis, np.eye(fit.model.inputs)),
    )
    push = np.random.default_rng(seed).standard_normal((len(fit.basis), len(L)))
    push *= (1 - share) / np.linalg.norm(push, 2)
    M = fit.model.dense() + push @ L @ region.spread @ L.T + G * (push - push @ L @ L.T)
    holds(claims.proposition_1(*spec.split(M), region))


@given(with_cost(systems(max_norm=3.0) | cartpole_systems()))
def test_lemma_1_value_matrices_are_positive_semidefinite(problem):
    A, B, cost = problem
    holds(claims.lemma_1(A, B, cost))
