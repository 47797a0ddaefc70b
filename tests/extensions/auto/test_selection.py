"""The choice of units, rank and ridge."""

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr.algorithm.model import policy_cost
from lowrank_lqr.algorithm.riccati import riccati_pass
from lowrank_lqr.extensions.arx import assign_folds
from lowrank_lqr.extensions.auto import calibration, selection
from lowrank_lqr.extensions.auto.calibration import shortfalls
from lowrank_lqr.extensions.auto.selection import choose
from support.plants import low_rank_log
from support.seeds import seed


def scaled_transitions(log, chosen):
    X, X_next = (np.vstack([x[part] for x, _ in log]) for part in (np.s_[:-1], np.s_[1:]))
    U = np.vstack([u for _, u in log])
    return X / chosen.state_unit, U / chosen.control_unit, X_next / chosen.state_unit


def fitted_eigenvalues(log):
    chosen = choose(log)
    model = lq.estimate(*scaled_transitions(log, chosen), chosen.rank, chosen.ridge).model
    return np.sort_complex(np.linalg.eigvals(model.transition))


@pytest.mark.parametrize("number", range(3))
@pytest.mark.parametrize(
    ("dim", "rank", "episodes", "steps", "noise"),
    [
        (12, 3, 10, 15, 1e-3),
        (12, 3, 10, 15, 0),
        (12, 5, 1, 200, 1e-2),
        (300, 4, 5, 10, 1e-3),
        (4, 4, 4, 10, 1e-2),
    ],
)
@pytest.mark.learns
def test_the_planted_rank_is_found(dim, rank, episodes, steps, noise, number):
    assert choose(low_rank_log(dim, rank, episodes, steps, noise, seed=seed(number))).rank == rank


@pytest.mark.parametrize(
    ("states", "controls"), [(1e3, 1), (1e-3, 1), (1, [1e3, 1e-6]), (1e-200, 1e200)]
)
def test_units_change_neither_the_rank_nor_the_eigenvalues(states, controls):
    log = low_rank_log(12, 3, 10, 15, 1e-2)
    rescaled = [(x * states, u * controls) for x, u in log]
    np.testing.assert_allclose(fitted_eigenvalues(rescaled), fitted_eigenvalues(log), rtol=1e-9)


@pytest.mark.learns
def test_a_small_state_beside_large_ones_keeps_its_dimension():
    log = [(x * [1e2, 1, 1e-3], u) for x, u in low_rank_log(3, 3, 10, 15, 1e-3, seed=seed())]
    assert choose(log).rank == 3


@pytest.mark.parametrize("dim", [8, 80])
def test_held_out_errors_equal_a_refit_for_each_fold(dim):
    log = low_rank_log(dim, 3, 7, 9, 0.05)
    chosen, folds = choose(log), assign_folds([9] * 7, 5)
    X, U, X_next = scaled_transitions(log, chosen)
    for rank in range(1, 7):
        squares = 0.0
        for held in (folds == fold for fold in range(5)):
            ridge = chosen.ridges[rank] * np.mean(~held)
            model = lq.estimate(X[~held], U[~held], X_next[~held], rank, ridge).model
            squares += np.sum((model.predict(X[held], U[held]) - X_next[held]) ** 2)
        assert chosen.errors[rank] == pytest.approx(np.sqrt(squares / np.sum(X_next**2)), rel=1e-7)


@pytest.mark.learns
def test_thinning_a_long_log_keeps_every_step_of_the_episodes(monkeypatch):
    log = low_rank_log(6, 2, 400, 2, 0.05, seed=seed())
    for states, _ in log:
        states[-1] += 0.5 * np.sign(states[-1])
    whole = choose(log, 2).errors[2]
    monkeypatch.setattr(selection, "_MOST_TRANSITIONS", 400)
    assert choose(log, 2).errors[2] == pytest.approx(whole, rel=0.15)


@pytest.mark.learns
def test_a_given_rank_is_kept_and_compared_with_the_best():
    chosen = choose(low_rank_log(12, 3, 10, 15, 1e-3, seed=seed()), rank=1)
    assert (chosen.rank, chosen.best_rank) == (1, 3)
    assert "favour rank 3" in chosen.reason


@pytest.mark.parametrize(
    ("log", "rank", "message"),
    [
        ([], None, "at least 2 transitions"),
        ([(np.zeros((9, 2)), np.ones((8, 1)))], None, "all zero"),
        ([(np.ones((9, 2)), np.ones((8, 1)))], 3, "above the state dimension"),
        ([(np.ones((3, 5)), np.ones((2, 1)))], 4, "needs 4 transitions"),
    ],
)
def test_unusable_data_are_refused(log, rank, message):
    with pytest.raises(lq.InputError, match=message):
        choose(log, rank)


def test_a_lower_ranks_loss_equals_that_of_its_own_fit():
    log = low_rank_log(4, 4, 10, 15, 0)
    data, cost = scaled_transitions(log, choose(log)), lq.Cost([1, 2, 3, 4], 0.5, 8)
    reference, starts = lq.estimate(*data, 4, 1e-9), data[0][:3]

    def paid(policy):
        return sum(policy_cost(reference.model, policy, cost, start, 0.0) for start in starts)

    low = paid(lq.solve_model(lq.estimate(*data, 2, 1e-9).model, cost).policy)
    best = paid(lq.solve_model(reference.model, cost).policy)
    idle = paid(lq.Policy.open_loop(4, np.zeros((7, 2))))
    losses = list(shortfalls(reference, cost, starts, [2, 4]).values())
    assert losses == pytest.approx([(low - best) / min(best, idle - best), 0], rel=1e-6)


def test_no_rank_passes_as_lossless_beside_an_optimum_that_is_unknown(monkeypatch):
    def overflow_at_full_rank(core, Q, R):
        if len(core) == 4:
            raise lq.NumericalError("the cost-to-go leaves float64's range")
        return riccati_pass(core, Q, R)

    log = low_rank_log(4, 4, 10, 15, 0)
    data = scaled_transitions(log, choose(log))
    monkeypatch.setattr(calibration, "riccati_pass", overflow_at_full_rank)
    assert shortfalls(lq.estimate(*data, 4), lq.Cost(1, 1, 8), data[0][:3], [2]) == {2: np.inf}
