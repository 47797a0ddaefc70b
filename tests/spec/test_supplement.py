"""The appendix's statements, in its order. docs/paper/errata.md argues those that fail."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr_checks import claims
from lowrank_lqr_checks.claims.suite import estimation
from lowrank_lqr_checks.strategies import (
    generators,
    magnitudes,
    on_sphere,
    symmetric_pairs,
    systems,
    trajectories,
)
from support.strategies import (
    assert_close,
    cartpole_frames,
    cartpole_systems,
    fewer,
    holds,
    runs_of_algorithm_1,
    synthetic_tasks,
    warmups,
    with_cost,
)

pytestmark = pytest.mark.spec

DELTA = 1e-9
CONSTANTS = lq.Constants(noise_bound=0.4, start_eigenvalue=0.24**2)


def test_printed_radii_where_they_are_round():
    """With δ = 1/e and d = m = 1, every logarithm of d/δ or m/δ is 1."""
    symbols = {"H": 1, "m": 1, "d": 1, "delta": 1 / np.e, "lambda_minus": 1.0, "C_w": np.sqrt(0.5)}
    C_max = 3 * np.sqrt(2)
    G = 100 * C_max / (10_000 - 1_000 - 100 * C_max)
    G_prime = 0.5 * (1 + 0.5 * np.log(1 + 40_000))
    assert_close(spec.K_min(**symbols), 36)
    assert_close(spec.K_min(**symbols | {"H": 3}), 162)
    assert_close(spec.G(10_000, **symbols), G)
    assert_close(spec.beta(10_000, **symbols, C=2), 1 + 160_000 * G**2 + G_prime)


def test_proposition_3_is_false_as_printed():
    check = claims.proposition_3([[2, 0], [0, 1]], [0, 1], rank=1)
    assert check.verdict == "violated"
    assert [side[2, 2] for side in check.sides] == pytest.approx([1 / 2, 2 / 3])


@given(trajectories() | cartpole_frames())
def test_proposition_3_corrected_gives_V_dagger(data):
    holds(claims.proposition_3_corrected(data.X, data.U, data.system.model.rank))


@given(trajectories() | cartpole_frames(), st.integers(1, 30))
def test_proposition_4_V_dagger_through_a_basis_from_later_data(data, early):
    P = spec.P_k(data.X, data.system.model.rank)
    holds(claims.proposition_4(data.X[:early], data.U[:early], P))


@given(systems() | cartpole_systems())
def test_proposition_5_the_projections_leave_the_model_unchanged(system):
    holds(claims.proposition_5(system.A, system.B, system.model.rank))


@given(st.integers(1, 200))
@fewer(5)
def test_proposition_6_has_no_bound_free_of_H_on_the_unit_ball(bound):
    region = lq.ConfidenceSet(lq.estimate([0.0], [0.0], [0.0], 1), 1.0, 0.0, norm_bound=1.0)
    check = claims.proposition_6(1, 0, lq.Cost(1, 1, bound + 1), region=region, bound=bound)
    assert (check.verdict, check.left) == ("violated", bound + 1)


@given(with_cost(systems(max_norm=2.0) | cartpole_systems()))
def test_proposition_6_corrected_bounds_values_and_gains(problem):
    A, B, cost = problem
    holds(claims.proposition_6_corrected(A, B, cost))


@given(warmups(synthetic_tasks(), episodes=8))
@fewer(5)
def test_proposition_7_speaks_of_no_episode_as_printed(run):
    assert "K'_min does not exist" in claims.proposition_7(run, 0.1).note


@given(with_cost(systems(max_norm=0.7)), st.floats(0, 1), generators())
def test_proposition_7_corrected_keeps_the_states_bounded(problem, share, rng):
    """The gains' error and outward noise share all the room that the contraction leaves."""
    A, B, cost = problem
    best = lq.solve_lqr(A, B, cost).gains
    room = max(1 - np.linalg.matrix_norm(A + B @ best, ord=2).max(), 0)
    error = on_sphere(rng, len(best), best[0].size).reshape(best.shape)
    gains, noise = best + share * room * error / np.linalg.norm(B, 2), (1 - share) * room
    states = [np.linalg.svd(A + B @ gains[0])[2][0]]
    for gain in gains:
        mean = (A + B @ gain) @ states[-1]
        states.append(mean + noise * mean / max(np.linalg.norm(mean), 1e-100))
    holds(claims.proposition_7_corrected(A, B, cost, gains, states, noise))


@given(st.integers(1, 4), st.integers(20, 40), st.floats(0.8, 1), generators())
@fewer(5)
def test_lemma_6_matrix_chernoff(size, steps, delta, rng):
    y = np.eye(size)[rng.integers(size, size=(200, steps))]
    means = np.broadcast_to(steps / size * np.eye(size), (200, size, size))
    holds(claims.lemma_6(y[..., None] * y[..., None, :], means, R=1, mu=steps / size, delta=delta))


@given(st.integers(1, 3), st.integers(1, 20), st.floats(3, 6), generators())
@fewer(5)
def test_lemma_7_matrix_azuma(size, steps, deviations, rng):
    A = rng.standard_normal((steps, size, size))
    A, signs = A + A.mT, rng.choice([-1, 1], (200, steps, 1, 1))
    holds(claims.lemma_7(signs * A, A, deviations * np.linalg.norm((A @ A).sum(axis=0), 2) ** 0.5))


@given(symmetric_pairs())
def test_theorem_2_davis_kahan(pair):
    holds(claims.theorem_2(pair.matrix, pair.perturbation, pair.rank))


@given(trajectories() | cartpole_frames())
def test_theorem_2_bounds_the_turn_of_the_subspace_by_the_last_episode(data):
    earlier, last = data.X[: 1 - data.states.shape[1]], data.states[-1, :-1]
    holds(claims.theorem_2(earlier.T @ earlier, last.T @ last, data.system.model.rank))


@given(st.integers(1, 5), st.floats(0.05, 0.95), magnitudes(-2, 0.5), generators())
def test_lemma_8_the_exponential_is_a_supermartingale(steps, chance, size, rng):
    """Every path of a biased coin of mean 0, with regressors that follow its sum so far."""
    ups = np.array(list(itertools.product((False, True), repeat=steps)))
    eta, weights = 2 * (ups - chance), np.where(ups, chance, 1 - chance).prod(axis=1)
    Y = np.cos((np.cumsum(ups, axis=1) - ups)[..., None] * rng.standard_normal(2))
    holds(claims.lemma_8(Y, eta, weights, direction=size * rng.standard_normal(2), R=1))


def test_lemma_9_is_false_as_printed_when_P_follows_the_noise():
    for signs in itertools.product((-1, 1), repeat=6):
        direction = np.array([*signs[:-1], 0])
        check = claims.lemma_9(np.eye(6), signs, np.outer(direction, direction) / 5, R=1, delta=0.5)
        assert (check.left, check.right) == pytest.approx((2.5, math.log(8)))


@given(trajectories() | cartpole_frames(), generators())
@fewer(4)
def test_lemma_9_corrected_holds_even_when_P_follows_the_noise(data, rng):
    checks = []
    for eta in rng.choice([-1.0, 1.0], (20, len(data.X))):
        P = spec.P_k((eta @ data.X)[None], 1)
        checks.append(claims.lemma_9_corrected(data.X, eta, P, R=1, delta=0.05))
    holds(claims.frequency(checks, allowed=0.05))


@given(generators())
@fewer(10)
def test_lemma_10_fails_as_printed_with_many_inputs(rng):
    run = estimation.many_inputs(rng, inputs=16, norm_bound=math.sqrt(2))
    assert claims.lemma_10(run, 0.25).verdict == "violated"


@given(warmups(synthetic_tasks(), episodes=30))
def test_lemma_10_corrected_bounds_the_noise_in_C2(run):
    holds(claims.lemma_10_corrected(run, DELTA))


def test_proposition_8_is_false_as_printed():
    plant = lq.Model.from_matrices(0.6, 0.8)
    run = claims.KnownRun(plant, lq.Cost(4, 1, 2), CONSTANTS, [[[0.24], [0.0]]], [[[0.32]]])
    check = claims.proposition_8(run)
    assert check.verdict == "violated"
    assert (check.left, check.right) == pytest.approx((29 / 25, 741 / 725))


@given(trajectories() | cartpole_frames())
def test_proposition_8_corrected_bounds_the_error_in_C2(data):
    """It is linear algebra, so it holds for any M*, such as the model fitted to the frames."""
    cost = lq.Cost(1, 1, horizon=data.states.shape[1])
    run = claims.KnownRun(data.system.model, cost, CONSTANTS, data.states, data.controls)
    holds(claims.proposition_8_corrected(run))


@given(runs_of_algorithm_1())
@fewer(10)
def test_lemma_11_bounds_the_model_error_through_the_widths(run):
    holds(claims.lemma_11(run))


@given(trajectories(max_episodes=30) | cartpole_frames())
def test_lemma_12_bounds_the_widths_under_a_moving_projection(data):
    holds(claims.lemma_12(data.states, data.controls, data.system.model.rank))


@given(trajectories(max_episodes=30) | cartpole_frames())
def test_lemma_13_the_elliptical_potential(data):
    holds(claims.lemma_13(data.states, data.controls, data.system.model.rank))
