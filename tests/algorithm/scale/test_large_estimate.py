"""The route for large data, whose products are nearly all in float32, loses no accuracy."""

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr.algorithm.krylov import leading_triplets
from lowrank_lqr.research.bench.stopwatch import relative_difference
from support.cases import orthonormal, random_model, transitions

SIZE, RANK = 130, 4
SPECTRA = {
    "gap": np.r_[3.0, 2.5, 2.0, 1.5, np.linspace(0.1, 0.01, SIZE - 4)],
    "spread": np.r_[90.0, 30.0, 5.0, 1.0, np.linspace(0.3, 0.01, SIZE - 4)],
    "decaying": 0.7 ** np.arange(SIZE),
    "rank m": np.r_[3.0, 2.5, 2.0, 1.5, np.zeros(SIZE - 4)],
    "tied": np.r_[3.0, 2.0, 1.0, 1.0, 1.0, np.full(SIZE - 5, 0.01)],
    "nearly tied": np.r_[3.0, 2.0, 1.5, 1.0, 1 - 1e-6, np.full(SIZE - 5, 0.01)],
}


def with_singular_values(singular, wide, seed=0):
    rng = np.random.default_rng(seed)
    X = orthonormal(rng, 500, SIZE) * singular @ orthonormal(rng, SIZE, SIZE)
    return X.T.copy() if wide else X


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e7])
@pytest.mark.parametrize("kind", SPECTRA)
def test_the_residuals_hold_in_float64(kind, scale, wide):
    singular = scale * SPECTRA[kind]
    X = with_singular_values(singular, wide)
    values, directions, coordinates = leading_triplets(X, RANK)
    L, top = directions.T, singular[0]
    assert np.abs(L.T @ L - np.eye(RANK)).max() < 1e-13
    residuals = np.linalg.norm(X.T @ (X @ L) - L * singular[:RANK] ** 2, axis=0)
    assert (residuals <= 1e-13 * top * singular[:RANK]).all()
    assert np.linalg.norm(X @ L - coordinates, 2) <= 1e-13 * top
    shortfall, gap = singular[RANK] ** 2 - values[RANK], -np.diff(singular**2)[RANK - 1]
    assert -1e-13 * top**2 <= shortfall <= 0.02 * gap + 1e-13 * top**2


@pytest.mark.parametrize("singular", [np.linspace(2, 1, SIZE), 1e-3 ** np.arange(SIZE), 0.0])
def test_other_data_are_left_to_the_other_routes(singular):
    assert leading_triplets(with_singular_values(singular, False), RANK) is None


def test_a_direction_that_the_sample_lacks_is_found():
    X = 1e-3 * np.random.default_rng(0).normal(size=(500, SIZE))
    X[:, :RANK] += np.random.default_rng(1).normal(size=(500, RANK))
    X[:, -1] = 0
    X[0] = 30 * np.eye(SIZE)[-1]
    assert abs(leading_triplets(X, RANK)[1][0, -1]) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(("samples", "dim", "order"), [(150, 7000, "C"), (7000, 150, "F")])
def test_the_estimate_is_that_of_a_full_svd(samples, dim, order):
    rng = np.random.default_rng(1)
    X, U, X_next = transitions(rng, random_model(rng, dim, RANK, 2), samples, 0.01)
    fit = lq.estimate(np.asarray(X, order=order), U, np.asarray(X_next, order=order), RANK)
    assert fit.outside_cross is None  # which shows the route
    _, singular, directions = np.linalg.svd(X, full_matrices=False)
    Z = np.hstack([X @ directions[:RANK].T, U])
    expected = Z @ np.linalg.solve(Z.T @ Z + np.eye(6), Z.T @ X_next @ directions[:RANK].T)
    assert relative_difference(fit.model.predict(X, U), expected @ directions[:RANK]) < 1e-12
    assert fit.spectrum[RANK] <= singular[RANK] ** 2 <= fit.tail_bound


def test_the_tail_bound_survives_a_long_sum_of_equal_squares():
    X = np.full((20000, 200), 0.9)
    fit = lq.estimate(X, np.random.default_rng(0).normal(size=20000), X, 1)
    assert 0 <= fit.spectrum[1] <= fit.tail_bound < 1e-11 * fit.spectrum[0]
