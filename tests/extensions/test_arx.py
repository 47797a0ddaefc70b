"""The shared ARX engine, against least squares and recursions written out."""

import numpy as np
import pytest

from lowrank_lqr.extensions import arx
from lowrank_lqr.extensions.arx import Regression, Series


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    return rng.standard_normal((60, 4)), rng.standard_normal((60, 2)), rng.uniform(0.1, 1, 60)


def test_a_weighted_ridge_fit_is_augmented_least_squares(table):
    X, Y, w = table
    rows = np.vstack([X * w[:, None], 3 * np.eye(4)]), np.vstack([Y * w[:, None], np.zeros((4, 2))])
    assert np.allclose(Regression.of(X, Y, w).solve(9.0), np.linalg.lstsq(*rows)[0])


def test_held_out_errors_agree_with_refits(table):
    X, Y, _ = table
    folds = np.arange(60) % 3
    parts = [Regression.of(X[folds == fold], Y[folds == fold]) for fold in range(3)]
    residuals = arx.held_out_residuals(X, Y, folds, 0.0)
    for fold, train in enumerate(arx.leave_each_out(parts)):
        held = folds == fold
        assert train.count == 40
        for width, errors in enumerate(train.nested_errors(parts[fold], 0.0), 1):
            left = Y[held] - X[held, :width] @ np.linalg.lstsq(X[~held, :width], Y[~held])[0]
            assert np.allclose(errors, (left**2).sum(axis=0))
        assert np.allclose(residuals[held], left)


def test_an_episode_is_split_only_if_it_fills_a_fold():
    assert arx.assign_folds([2, 2, 5], 3).tolist() == [0, 0, 1, 1, 2, 2, 2, 0, 0]


def test_a_stack_never_reaches_into_another_episode():
    series = Series.join([(np.c_[[1.0, 2, 3]], np.c_[[7.0, 8]]), (np.c_[[4.0, 5]], np.c_[[9.0]])])
    assert series.states(np.array([2, 4]), 3).tolist() == [[3, 2, 1, 8, 7], [5, 4, 4, 9, 0]]


@pytest.mark.parametrize("delays", [1, 2, 3])
def test_an_exact_arx_model_is_recovered_and_forecasts_its_log(delays):
    rng = np.random.default_rng(1)
    a, b = 0.1 * rng.standard_normal((delays, 2, 2)), rng.standard_normal((delays, 2, 3))
    y, u = np.zeros((5001, 2)), rng.standard_normal((5000, 3))
    for t in range(delays, 5000):
        y[t + 1] = 1 + sum(a[lag] @ y[t - lag] + b[lag] @ u[t - lag] for lag in range(delays))
    series = Series.join([(y[delays:], u[delays:])])
    regression = series.regression(series.rows(delays), delays)
    core = arx.companion(regression.solve(arx.LEAST_RIDGE), delays)
    starts = series.rows(delays, ahead=6)[::500]
    ahead = starts[:, None] + np.arange(6)
    seen, states = np.eye(2, len(core)), series.states(starts, delays)
    guesses = arx.forecast(core, seen, states, series.controls[ahead])
    assert np.allclose(guesses, series.outputs[ahead + 1])
