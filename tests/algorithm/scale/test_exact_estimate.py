"""Every route of the exact estimate, against the spec layer and data of known SVD."""

import tracemalloc

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr.algorithm import subspace
from lowrank_lqr.algorithm.subspace import principal_subspace
from lowrank_lqr.research.bench.stopwatch import relative_difference
from support.cases import orthonormal, random_model, transitions

SHAPES = [(30, 12), (400, 130), (130, 400)]
SPECTRA = {
    "gap": lambda size: np.r_[3.0, 2.5, 2.0, 1.5, np.linspace(0.1, 0.01, size - 4)],
    "no gap": lambda size: np.linspace(2.0, 1.0, size),
    "decaying": lambda size: 0.7 ** np.arange(size),
    "graded": lambda size: np.r_[1.0, 1e-3, 1e-6, 1e-9, np.full(size - 4, 1e-12)],
    "rank m": lambda size: np.r_[3.0, 2.5, 2.0, 1.5, np.zeros(size - 4)],
}


def with_singular_values(shape, singular):
    rng = np.random.default_rng(0)
    left, right = (orthonormal(rng, length, len(singular)) for length in shape)
    return (left * singular) @ right.T, right


def sine(basis, other):
    return np.linalg.norm(other - basis @ (basis.T @ other), 2)


@pytest.mark.parametrize("noise", [0.01, 0.3, 3.0])
@pytest.mark.parametrize(("samples", "dim"), SHAPES)
def test_it_agrees_with_the_spec(samples, dim, noise):
    rng = np.random.default_rng(1)
    X, U, X_next = transitions(rng, random_model(rng, dim, 4, 2), samples, noise)
    fit, P = lq.estimate(X, U, X_next, 4), spec.P_k(X, 4)
    assert relative_difference(fit.basis @ fit.basis.T, P) < 1e-10
    assert relative_difference(fit.model.dense(), spec.M_k(X, U, X_next, P)) < 1e-10
    regressors = np.hstack([X @ fit.basis, U])
    for got, data in ((fit.outside_cross, X), (fit.outside_next_cross, X_next)):
        assert relative_difference(got, (data - data @ P).T @ regressors) < 1e-9
    assert fit.approximation is None


@pytest.mark.parametrize("scale", [1.0, 1e-40, 1e-140, 1e140])
@pytest.mark.parametrize("kind", SPECTRA)
@pytest.mark.parametrize("shape", SHAPES)
def test_it_is_as_accurate_as_the_singular_gap_allows(shape, kind, scale):
    singular = SPECTRA[kind](min(shape))
    X, right = with_singular_values(shape, singular)
    found = principal_subspace(scale * X, 4)
    spectrum, truth = found.spectrum / scale**2, singular**2
    assert np.abs(found.basis.T @ found.basis - np.eye(4)).max() < 1e-13
    # Squaring the condition number would lose the graded data's fourth direction entirely.
    assert sine(found.basis, right[:, :4]) < 1e-12 * singular[0] / (singular[3] - singular[4])
    assert np.abs(np.sqrt(spectrum[:4]) - singular[:4]).max() < 1e-12 * singular[0]
    assert (spectrum <= truth[: len(spectrum)] + 1e-13 * truth[0]).all()
    assert truth[4] <= found.tail_bound / scale**2
    assert truth[4] - spectrum[4] <= 0.02 * (truth[3] - truth[4]) + 1e-13 * truth[0]


@pytest.mark.parametrize(
    ("kind", "routes"),
    [("gap", set()), ("decaying", set()), ("no gap", {"leading_eigenpairs"})],
)
def test_the_slower_routes_run_only_where_they_are_needed(monkeypatch, kind, routes):
    taken = set()
    for name in ("leading_eigenpairs", "singular_pairs"):
        real = getattr(subspace, name)
        monkeypatch.setattr(subspace, name, lambda *a, n=name, f=real: taken.add(n) or f(*a))
    principal_subspace(with_singular_values((400, 130), SPECTRA[kind](130))[0], 4)
    assert taken == routes


@pytest.mark.parametrize("singular", [[], [2.0, 1.0], [2.0, 1.0, 1.0, 1.0, 1.0, 1.0]])
@pytest.mark.parametrize("shape", SHAPES)
def test_deficient_or_tied_data_give_a_best_subspace(shape, singular):
    X, _ = with_singular_values(shape, np.array(singular))
    fit = lq.estimate(X, np.ones(len(X)), X, 4)
    assert np.abs(fit.basis.T @ fit.basis - np.eye(4)).max() < 1e-13
    assert np.sum((X @ fit.basis) ** 2) == pytest.approx(np.sum(np.square(singular[:4])), rel=1e-12)
    assert fit.data_rank == min(len(singular), 4)
    assert not fit.subspace_is_unique


def test_a_warm_start_cannot_hide_a_new_direction():
    X = np.diag(np.r_[5.0, 4.0, 3.0, 2.0, np.full(195, 0.01), 0.0])
    warm = principal_subspace(X, 3).directions
    X[-1, -1] = 3.01
    assert sine(principal_subspace(X, 3, warm=warm).basis, np.eye(200)[:, [0, 1, -1]]) < 1e-10


def test_it_is_deterministic_and_leaves_its_input_alone():
    rng = np.random.default_rng(2)
    data = transitions(rng, random_model(rng, 200, 3, 1), 150)
    for array in data:
        array.flags.writeable = False
    first, second = (lq.estimate(*data, 3).model for _ in range(2))
    assert np.array_equal(first.basis, second.basis)
    assert np.array_equal(first.core, second.core)


def test_wide_data_never_become_a_square_matrix():
    rng = np.random.default_rng(3)
    X, U, X_next = transitions(rng, random_model(rng, 5000, 3, 1), 60)
    tracemalloc.start()
    lq.estimate(X, U, X_next, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * X.nbytes
