"""Lemmas A and B of docs/extensions/sound-radii.md: the supermartingale, its mixture, the bound."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import logsumexp
from scipy.stats import binomtest

import lowrank_lqr as lq
from lowrank_lqr.algorithm.sound_radii import (
    EXPECTED,
    REALISED,
    martingale_bound,
    mixture_constants,
    noise_norm,
)


def margin(x, expected=EXPECTED):
    return np.log1p(x + expected * x**2 / 2) - x + REALISED * x**2 / 2


def test_lemma_a_by_its_stationary_points():
    realised, expected = (Fraction(value).limit_denominator(99) for value in (REALISED, EXPECTED))
    for x in map(Fraction, range(-2, 3)):  # five points settle an identity of cubics
        quadratic = 1 + x + expected * x**2 / 2
        slope = (1 + expected * x) / quadratic - 1 + realised * x
        assert slope == x * (5 * x**2 - 22 * x + 20) / (48 * quadratic)
    assert margin((11 + math.sqrt(21)) / 5) > 0.01
    grid = np.linspace(-30, 30, 6001)
    assert margin(grid).min() >= 0
    assert margin(grid, 0.95 * EXPECTED).min() < 0


def test_each_factor_has_mean_at_most_one_under_two_point_laws():
    chance = np.geomspace(1e-4, 0.5, 60)[:, None]
    jump = np.linspace(-12, 12, 241)
    rest = -jump * chance / (1 - chance)
    variance = chance * jump**2 + (1 - chance) * rest**2

    def largest_mean(realised, expected):
        up, down = (np.exp(x - realised * x**2 / 2 - expected * variance / 2) for x in (jump, rest))
        return (chance * up + (1 - chance) * down).max()

    assert largest_mean(REALISED, EXPECTED) <= 1 + 1e-12
    assert largest_mean(0.9 * REALISED, EXPECTED) > 1.001
    assert largest_mean(REALISED, 0.9 * EXPECTED) > 1.001


def log_mixture(W, Z, prior, spread):
    """log of Lemma B's mixture for d = 2 and C_w = 1: θ in closed form, and a by quadrature."""
    axis = np.linspace(-20, 20, 101)
    a = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    weights = REALISED * (a @ W.T) ** 2 + EXPECTED / 2 * np.sum(a**2, axis=1, keepdims=True)
    precision = spread * prior + np.einsum("at,ti,tj->aij", weights, Z, Z, optimize=True)
    pull = a @ W.T @ Z
    gain = np.sum(pull * np.linalg.solve(precision, pull[..., None])[..., 0], axis=1)
    cost = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(spread * prior)[1]
    density = 2 * np.log(axis[1] - axis[0]) - np.log(2 * np.pi)
    return logsumexp((gain - cost - np.sum(a**2, axis=1)) / 2) + density


@pytest.mark.parametrize("seed", range(3))
def test_breaking_lemma_b_forces_the_mixture_over_one_over_delta(seed):
    rng = np.random.default_rng(seed)
    Z, prior = rng.standard_normal((120, 2)), np.diag(rng.uniform(0.5, 4, 2))
    angles = rng.normal(0, 0.1, 120) + np.pi * (Z[:, 0] > 0)
    W = np.column_stack([np.cos(angles), np.sin(angles)])
    total = prior + Z.T @ Z
    information = np.linalg.slogdet(total)[1] - np.linalg.slogdet(prior)[1]
    seen = np.linalg.eigvalsh(W.T @ Z @ np.linalg.solve(total, Z.T @ W))[-1]

    def surplus(shrink):
        """log(δ · mixture), at the δ where these data just reach the shrunken bound."""
        evidence = brentq(
            lambda e: shrink * martingale_bound(information, 2, 2, np.exp(-e)) - seen, 0, 500
        )
        return log_mixture(W, Z, prior, mixture_constants(2, 2, np.exp(-evidence))[1]) - evidence

    assert surplus(1.0) >= 0
    assert surplus(0.8) < 0


def test_lemma_b_holds_at_all_times_against_regressors_that_chase_the_noise():
    """The false-alarm rate of this check is below 0.1%."""
    rng, runs, dim, delta = np.random.default_rng(0), 400, 20, np.array(0.2)
    sums, grams, worst = np.zeros((runs, dim)), np.ones(runs), np.zeros(runs)
    for _ in range(300):
        # Bet heavily to wipe out a poor record, and lightly to keep a good one.
        share = np.sum(sums**2, axis=1) / grams / martingale_bound(np.log(grams), dim, 1, delta)
        regressor = np.sqrt(grams) * np.where(share < 0.1, 0.7, 0.2)
        sums[np.arange(runs), rng.integers(dim, size=runs)] += regressor * rng.choice([-1, 1], runs)
        grams += regressor**2
        worst = np.maximum(worst, share)

    def is_refuted(shrink):
        failures = int(np.sum(np.sqrt(worst) > shrink))
        return binomtest(failures, runs, float(delta), alternative="greater").pvalue < 1e-3

    assert not is_refuted(1.0)
    assert is_refuted(0.4)


def test_noise_norm_is_the_formula_of_the_docs_and_does_not_grow_with_the_dimension():
    def bound(dim):
        X = np.zeros((900, dim))
        X[:, 0] = 1.0
        fit = lq.estimate(X, np.resize([1.0, -1.0], 900), X, rank=1, ridge=2.0)
        return noise_norm(fit, lq.Constants(noise_bound=0.1, start_eigenvalue=1.0), 0.1, 0.0)

    # Level 0 has δ/2, Λ + Z Zᵀ is 901·I on the subspace, and V is 902·I.
    along, across, evidence = 1 / 6 + 5 / 4 / 10, 17 / 12, 2 * math.log(20)
    kappa = math.sqrt((10 + evidence) * across / along)
    # The energy outside the subspace is 0, but is known only to 1,000 ε of the energy inside.
    information = 2 * math.log(901) + 9 * math.log1p(1e3 * np.finfo(float).eps * 902 / 9)
    square = 0.01 * (along + across / kappa) * (information + kappa + evidence) * 901 / 902
    assert bound(10) == pytest.approx(math.sqrt(square), rel=1e-12)
    assert bound(100) < bound(10)
