"""What cannot be traced meets its contract in Statements.v. So do the tracer's masks."""

from dataclasses import replace
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from flint import arb, ctx

from lowrank_lqr import spec
from lowrank_lqr.arrays import spectral_norm
from lowrank_lqr_checks.rigorous import checker
from lowrank_lqr_checks.rigorous.statement import Statement

# Fewer samples than the rank, fewer than the states, more, and full rank.
SIZES = pytest.mark.parametrize(("n", "d", "m"), [(1, 5, 2), (3, 5, 2), (20, 5, 2), (20, 3, 3)])


def close(left, right):
    return np.allclose(left, right, rtol=0, atol=1e-11)


@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (5, 2), (4, 4)])
def test_norm_le(shape):
    A = np.random.default_rng(0).normal(size=shape)
    r = spectral_norm(A)
    assert r >= 0
    assert close(np.linalg.eigvalsh(r**2 * np.eye(shape[1]) - A.T @ A)[0], 0)


@SIZES
def test_principal(n, d, m):
    X = np.random.default_rng(0).normal(size=(n, d))
    P, S = spec.P_k(X, m), X.T @ X
    rest, L = np.split(np.linalg.eigh(P)[1], [d - m], axis=1)
    assert close(P, L @ L.T)
    assert close(S @ L, L @ (L.T @ S @ L))
    level = np.linalg.eigvalsh(L.T @ S @ L)[0]
    assert (np.linalg.eigvalsh(rest.T @ S @ rest) <= level + 1e-11).all()


@SIZES
@pytest.mark.parametrize("ridge", [1.0, 0.1])
def test_pseudo_inverse(n, d, m, ridge):
    X, U = np.split(np.random.default_rng(0).normal(size=(n, d + 2)), [d], axis=1)
    data = X, U, spec.P_k(X, m), ridge
    V, W = spec.V_k(*data), spec.V_dagger(*data)
    assert close(V @ W @ V, V)
    assert close(W @ V @ W, W)
    assert close((V @ W).T, V @ W)
    assert close((W @ V).T, W @ V)


def determinant(S):
    if not len(S):
        return Fraction(1)
    minors = (determinant(np.delete(S[1:], j, axis=1)) for j in range(len(S)))
    return sum((-1) ** j * Fraction(S[0, j]) * minor for j, minor in enumerate(minors))


def symmetric_matrices():
    """Definite, singular and indefinite ones, with their exact principal minors."""
    rng = np.random.default_rng(0)
    for rank in (1, 2, 3):
        for shift in (-1, -(2.0**-40), 0, 2.0**-40):
            for factor in rng.integers(-3, 4, (5, 3, rank)):
                S = factor @ factor.T + shift * np.eye(3)
                parts = (part for size in (1, 2, 3) for part in combinations(range(3), size))
                yield S, [determinant(S[np.ix_(part, part)]) for part in parts]


def test_psd():
    for S, minors in symmetric_matrices():
        exact = checker.fractions(S)
        assert checker.is_semidefinite(exact) == (min(minors) >= 0)
        assert checker.is_semidefinite(exact, definite=True) == (min(minors) > 0)
    assert not checker.is_semidefinite(checker.fractions(np.array([[1.0, 1.0], [0.0, 1.0]])))


def test_definite():
    with ctx.workprec(192):
        for S, minors in symmetric_matrices():
            if min(minors) > 0:
                factor = checker.cholesky(checker.balls(S))
                assert (factor * factor.transpose()).contains(checker.balls(S))
                assert not np.triu(checker.floats(factor), 1).any()
                leading = checker.cholesky(checker.balls(S[:2, :2]))
                assert leading.overlaps(checker.block(factor, slice(2), slice(2)))
            else:
                with pytest.raises(checker.NotDefinite):
                    checker.cholesky(checker.balls(S))


@pytest.mark.parametrize("Q", [2.0, [3.0, 2.0, 3.0, 7.0, 2.0], [6.0, 5.0, 4.0, 3.0, 2.0]])
def test_a_diagonal_gives_the_same_as_its_matrix(Q):
    rng = np.random.default_rng(0)
    columns, start = rng.normal(size=(5, 2)), rng.normal(size=5)
    forms = [np.array(Q), np.diag(np.broadcast_to(Q, 5))]
    with ctx.workprec(192):
        costs = checker.Frame(columns, forms, start).costs
        for price in (-1.999, 0.0, 4.0):
            short, dense = (
                [
                    *cost.inside.entries(),
                    cost.trace,
                    cost.of_start,
                    *cost.least(arb(price)).entries(),
                ]
                for cost in costs
            )
            assert all(abs(a - b) < 1e-40 for a, b in zip(short, dense, strict=True))
        for cost in costs:
            for price in (-2.0, -2.5):
                with pytest.raises(checker.NotDefinite):
                    cost.least(arb(price))


STEP = Statement(
    basis=np.eye(2, 1), estimate=np.zeros((1, 2)), gram=np.eye(2), beta=1.0, subspace_radius=1.0,
    norm_bound=1.0, Q=[np.eye(2)] * 2, R=np.full((1, 1, 1), 3.0), start=np.array([1.0, 0.0]),
    noise_variance=0.0, model=np.zeros((1, 2)), value=1.0, lower_bound=1.0,
    multipliers=np.ones((3, 1)),
)  # fmt: skip


@pytest.mark.parametrize(
    "broken",
    [
        {"gram": np.ones((2, 2))},
        {"gram": np.array([[1.0, 0.5], [0.0, 1.0]])},
        {"Q": [np.eye(2), np.diag([1.0, -1e-300])]},
        {"Q": [np.eye(2), np.array([1.0, -1e-300])]},
        {"R": np.zeros((1, 1, 1))},
        {"multipliers": np.array([[1.0], [-1e-300], [1.0]])},
        {"norm_bound": np.inf},
    ],
)
def test_a_step_that_breaks_a_hypothesis_is_refused(broken):
    assert checker.prove(STEP)
    proof = checker.prove(replace(STEP, **broken))
    assert (proof.member, proof.value, proof.bound) == (False, False, False)


@pytest.mark.parametrize(
    ("wrong", "claims"),
    [
        ({"estimate": np.array([[0.0, 1.001]]), "lower_bound": None}, (False, True, None)),
        ({"value": 1 + 2e-6}, (True, False, True)),
        ({"value": 1 - 2e-6}, (True, False, True)),
        ({"lower_bound": 1 + 1e-15}, (True, True, False)),
        ({"lower_bound": 2.0, "multipliers": np.full((3, 1), 9.0)}, (True, True, False)),
    ],
    ids=["outside", "value above", "value below", "bound too high", "dual not definite"],
)
def test_a_claim_is_reported_only_if_its_check_passed(wrong, claims):
    proof = checker.prove(replace(STEP, **wrong))
    assert (proof.member, proof.value, proof.bound) == claims
    assert not proof
