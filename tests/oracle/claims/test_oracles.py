"""The statements' functions against independent computations."""

import math
from fractions import Fraction

import control
import numpy as np
import pytest
from scipy import linalg, stats

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr_checks import claims
from lowrank_lqr_checks.claims import known_run
from lowrank_lqr_checks.claims.check import binomial_test
from lowrank_lqr_checks.claims.known_run import RegretAccounts
from lowrank_lqr_checks.claims.suite import witnesses
from support.cases import definite, random_cost, random_model, step_case
from support.seeds import seed


@pytest.fixture(scope="module")
def run():
    env = lq.envs.LowRankLinear(dim=5, rank=2, inputs=2, horizon=4)
    agent = lq.LowRankOFU(env.cost, lq.Settings(dim=5, inputs=2, rank=2, warmup=2, seed=seed()))
    episodes = [lq.play_episode(env, agent, seed(number)) for number in range(9)]
    return claims.KnownRun.from_episodes(env, env.constants, episodes)


def data_before(run, k):
    states, controls = run.states[:k], run.controls[:k]
    return states[:, :-1].reshape(-1, 5), controls.reshape(-1, 2), states[:, 1:].reshape(-1, 5)


@pytest.mark.parametrize("kind", ["scalar", "diagonal", "per-step"])
def test_proposition_2_terms_match_their_definitions(kind):
    """Expectations are sums over the noise ±0.3 e_i, whose covariance is 0.09/d · I."""
    rng, dim = np.random.default_rng(0), 5
    case = step_case(rng, dim=dim, rank=2, inputs=2, horizon=4)
    cost, plant = random_cost(rng, kind, dim, 2, 4), random_model(rng, dim, 2, 2)
    step = lq.optimistic_step(case.region, cost, case.x1, method="dual")
    noises, variance = 0.3 * np.vstack([np.eye(dim), -np.eye(dim)]), 0.09 / dim
    (Q, R), M, imagined = cost.dense(dim, 2), plant.dense(), step.model.dense()
    K, Psi = spec.riccati(*spec.split(imagined), Q, R)
    states, z, terms = [case.x1], [], []
    for h in range(3):
        z.append(np.append(states[h], K[h] @ states[h]))
        states.append(M @ z[h] + noises[h])

        def paid(x, h=h):
            later = Q[h + 1 :], R[h + 1 :], K[h + 1 :]
            return spec.policy_cost(*spec.split(M), *later, x, variance)

        def form(x, h=h):
            return x @ Psi[h + 1] @ x

        futures = M @ z[h] + noises
        played = np.mean([paid(x) for x in futures]) - paid(states[-1])
        planned = form(states[-1]) - np.mean([form(x) for x in futures])
        terms.append([played, planned, form(M @ z[h]) - form(imagined @ z[h])])
    decision = lq.Decision(step.plan.policy, "control", case.region, step)
    ledger = RegretAccounts(plant, cost, variance).ledger(
        decision, np.array(states), np.array(z)[:, dim:]
    )
    ours = [ledger.played.differences, ledger.planned.differences, ledger.model_errors]
    np.testing.assert_allclose(np.transpose(ours), terms, atol=1e-11)
    assert ledger.identity()
    for part in (ledger.played, ledger.planned):
        assert (np.abs(part.differences) <= 0.3 * part.linear + 0.09 * part.quadratic).all()


@pytest.mark.learns
def test_theorem_1_left_side_is_the_regret(run):
    problem = *spec.split(run.plant.dense()), *run.cost.dense(5, 2)
    gains, starts = [each.policy.gains for each in run.decisions], run.states[:, 0]
    feedback = spec.regret(*problem, gains, starts, run.noise_variance)
    A, B = problem[:2]
    # The warm-up's open-loop controls add the cost of the mean that they steer.
    for k in range(2):
        idle = mean = starts[k]
        for u in run.controls[k]:
            idle, mean = A @ idle, A @ mean + B @ u
            feedback += u @ u + mean @ mean - idle @ idle
    assert claims.theorem_1(run, 0.05).left == pytest.approx(feedback, rel=1e-10)


def test_lemmas_12_and_13_left_sides_match_the_spec(run):
    def width(k, P):
        z = np.hstack([run.states[k, :-1], run.controls[k]])
        return np.trace(z @ spec.V_dagger(*data_before(run, k)[:2], P) @ z.T)

    def projector(k):
        return spec.P_k(data_before(run, k)[0], 2)

    moving = sum(width(k, projector(k)) for k in range(3, 9))
    last = sum(width(k, projector(8)) for k in range(9))
    assert claims.lemma_12(run.states, run.controls, 2).left == pytest.approx(moving)
    assert claims.lemma_13(run.states, run.controls, 2).left == pytest.approx(last)


def test_lemma_10_and_proposition_8_match_the_spec(run):
    X, U, X_next = data_before(run, 9)
    P, M, Z = spec.P_k(X, 2), run.plant.dense(), np.hstack([X, U])
    noise = P @ (X_next - Z @ M.T).T @ Z @ spec.P_aug(P, 2)
    energy = np.trace(noise @ spec.V_dagger(X, U, P) @ noise.T)
    level = np.linalg.slogdet(spec.V_tilde(X, U))[1] / 2 + math.log(10)
    check = claims.lemma_10_corrected(run, 0.1)
    assert (check.left, check.right) == pytest.approx((energy, 2 * 0.01 * level))
    distance = spec.C2_distance(M, spec.M_k(X, U, X_next, P), spec.V_k(X, U, P))
    assert claims.proposition_8_corrected(run).left == pytest.approx(math.sqrt(distance))


def test_the_recursion_behind_the_corrected_lemma_10():
    rng = np.random.default_rng(0)
    S, V, w, z = rng.normal(size=(3, 4)), definite(rng, 4), rng.normal(size=3), rng.normal(size=4)
    a, q = S @ linalg.solve(V, z), z @ linalg.solve(V, z)
    after = S + np.outer(w, z)
    change = np.trace(after @ linalg.solve(V + np.outer(z, z), after.T) - S @ linalg.solve(V, S.T))
    assert change == pytest.approx((2 * w @ a - a @ a + q * w @ w) / (1 + q))


def test_theorem_2_left_side_is_the_largest_principal_angle():
    rng = np.random.default_rng(0)
    S, W = np.diag([9.0, 8, 1, 0]), definite(rng, 4)
    angle = linalg.subspace_angles(np.eye(4, 2), linalg.eigh(S + W)[1][:, 2:]).max()
    assert claims.theorem_2(S, W, 2).left == pytest.approx(math.sin(angle))


def test_definition_1_agrees_with_python_control():
    rng, verdicts = np.random.default_rng(0), set()
    for _ in range(100):
        A, B = rng.integers(-1, 2, (3, 3)), rng.integers(-1, 2, (3, 1))
        controllable = np.linalg.matrix_rank(control.ctrb(A, B)) == 3
        assert bool(claims.definition_1(A, B, 3)) == controllable
        verdicts.add(controllable)
    assert len(verdicts) == 2


@pytest.mark.parametrize(("trials", "allowed"), [(20, 0.1), (200, 0.05), (40, 0.5)])
def test_the_binomial_test_is_exact(trials, allowed):
    for events in range(trials + 1):
        tail = stats.binomtest(events, trials, allowed, alternative="greater").pvalue
        assert bool(binomial_test(events, trials, allowed)) == (tail >= 1e-6)


def test_the_exact_witnesses_have_their_published_values():
    assert witnesses.proposition_3() == (Fraction(2, 3), Fraction(1, 2))
    assert witnesses.proposition_6(10) == (11, 10)
    assert witnesses.proposition_8() == (Fraction(29, 25), Fraction(741, 725))
    assert witnesses.lemma_9() == (Fraction(5, 2), Fraction(208, 100))
    assert witnesses.lemma_10(16, 2) == (8, Fraction(701, 100))
    assert 0 < witnesses.log_ceiling(Fraction(1104)) - math.log(1104) < 0.01


@pytest.mark.parametrize("inputs", [16, 23])
def test_lemma_10_family_has_its_closed_form(inputs):
    floor, ceiling = witnesses.lemma_10(inputs, 7)
    assert floor == Fraction(inputs, 2)
    assert 0 < ceiling - math.log(16 * (1 + 14 * (inputs + 1))) < 0.01


def test_lemma_13_grows_with_the_inputs_at_rank_1():
    """Why no witness may let d_u/m grow: each fresh input adds 1 to the sum."""
    n = 40
    assert claims.lemma_13(np.zeros((n, 2, 1)), np.eye(n)[:, None], 1).left == pytest.approx(n)


def test_lemma_13_on_the_unstable_plant():
    states = 2.0 ** np.arange(12)
    assert claims.lemma_13(states[None, :, None], np.zeros((1, 11, 1)), 1).left > 4.0**10


def test_the_floor_behind_the_unstable_plant():
    cost = lq.Cost(10, 1, horizon=12)
    problem = np.array([[2.0]]), np.array([[1.0]]), *cost.dense(1, 1)
    regret = spec.regret(*problem, [np.zeros((11, 1, 1))], [np.ones(1)], 1 / 16)
    assert regret / 2 < witnesses.open_loop_regret(12) <= regret
    assert claims.assumption_1(2, 1, cost, noise_bound=0.25, starts=[1, -1], norm_bound=3)


def test_a_cut_run_keeps_its_own_ledgers(run):
    assert [each is None for each in known_run.ledgers(run.first(3))] == [True, True, False]
    assert len(known_run.ledgers(run)) == 9
