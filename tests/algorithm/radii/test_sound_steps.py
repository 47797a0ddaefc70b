"""Lemmas C to G of docs/extensions/sound-radii.md, against dense algebra with the truth in hand.

These steps are deterministic, so the data here obey no law: the noise is aimed at the regressors,
the basis is often not the PCA's, and the ridge spans seven decades. Each bound must hold on every
case, and a shrunken or truncated one must fail on some.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr.algorithm import sound_radii as steps
from lowrank_lqr.algorithm.sound_radii import compare_with_prior, radii_from_noise
from lowrank_lqr.arrays import spectral_norm, symmetric_power
from support.cases import orthonormal

ROUND_OFF = 1e-9


@dataclass
class Case:
    evidence: steps.WhitenedEstimate
    constants: lq.Constants
    regressors: np.ndarray
    augmented: np.ndarray
    outside_truth: np.ndarray
    noise: float
    tilt: float
    along: float
    across: float


def estimate_on(basis, X, U, X_next, ridge):
    """The statistics of any basis, straight from their definitions."""
    inside, outside = np.hstack([X @ basis, U]), np.eye(len(basis)) - basis @ basis.T
    gram = inside.T @ inside + ridge * np.eye(inside.shape[1])
    return replace(
        lq.estimate(X, U, X_next, basis.shape[1]),
        model=lq.Model(basis, np.linalg.solve(gram, inside.T @ X_next @ basis).T),
        gram=gram,
        ridge=ridge,
        outside_energy=float(np.sum((X @ outside) ** 2)),
        outside_cross=outside @ X.T @ inside,
        outside_next_cross=outside @ X_next.T @ inside,
    )


def rows_of_norm(matrix, norm):
    return norm * matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def adversarial_case(rng):
    rank, inputs = rng.choice([1, 1, 2, 3]), rng.choice([1, 2])
    dim, samples = rank + rng.choice([1, 1, 4]), rng.choice([3, 8, 40])
    truth, bound = orthonormal(rng, dim, rank), 10 ** rng.uniform(-2, 0)
    outside = np.eye(dim) - truth @ truth.T
    core = rng.standard_normal((rank, rank + inputs)) * 10 ** rng.uniform(-1, 0, rank + inputs)
    M = lq.Model(truth, core).dense()
    Y = rng.standard_normal((samples, rank))
    Y = rows_of_norm(Y, 1) if rng.random() < 0.5 else Y
    U = rng.standard_normal((samples, inputs)) * 10 ** rng.uniform(-1, 1)
    aim = [Y, U, np.hstack([Y, U]), rng.standard_normal((samples, dim))]
    push, W = (
        (at := aim[rng.integers(4)]) @ rng.standard_normal((at.shape[1], dim)) for _ in range(2)
    )
    X = Y @ truth.T + rows_of_norm(push @ outside, bound)
    W = rows_of_norm(W @ outside if rng.random() < 0.3 else W, bound * rng.choice([1e-3, 1]))
    Z, ridge = np.hstack([X, U]), 10 ** rng.uniform(-4, 3)
    X_next = Z @ M.T + W
    fit = lq.estimate(X, U, X_next, rank, ridge)
    if rng.random() < 0.5:
        turned = fit.basis + 10 ** rng.uniform(-2, 0.5) * rng.standard_normal((dim, rank))
        fit = estimate_on(np.linalg.qr(turned)[0], X, U, X_next, ridge)
    P = fit.basis @ fit.basis.T
    M_k, V = lq.spec.M_k(X, U, X_next, P, ridge), lq.spec.V_k(X, U, P, ridge)
    augmented = np.block(
        [[fit.basis, np.zeros((dim, inputs))], [np.zeros((inputs, rank)), np.eye(inputs)]]
    )
    norm_bound = spectral_norm(M) * rng.choice([1, 1, 10])
    return Case(
        evidence=steps.WhitenedEstimate(fit),
        constants=lq.Constants(noise_bound=bound, start_eigenvalue=1, norm_bound=norm_bound),
        regressors=Z,
        augmented=augmented,
        outside_truth=np.pad(outside, (0, inputs)),
        noise=spectral_norm(W.T @ Z @ augmented @ symmetric_power(fit.gram, -0.5)),
        tilt=spectral_norm(P - truth @ truth.T),
        along=np.sqrt(lq.spec.C2_distance(M, M_k, V)),
        across=lq.spec.C1_distance(M, M_k, P),
    )


@pytest.fixture(scope="module")
def cases():
    rng = np.random.default_rng(0)
    return [adversarial_case(rng) for _ in range(400)]


def assert_valid_and_sharp(shares):
    """Each truth is within its bound, and a bound 5% smaller would fail."""
    assert 0.95 < max(shares) <= 1 + ROUND_OFF


def broken(truths_and_bounds):
    return any(truth > 1.01 * bound for truth, bound in truths_and_bounds)


def without(case, **zeroed):
    truncated = copy(case.evidence)
    vars(truncated).update({name: 0 * getattr(truncated, name) for name in zeroed})
    return truncated


def test_lemma_c_compares_the_prior_with_v(cases):
    information_shares, excess_shares, ignoring_tilt = [], [], []
    for case in cases[:150]:
        fit, Z, levels = case.evidence.estimate, case.regressors, np.array([0.5, 8.0, 128.0])
        informations, excesses = compare_with_prior(fit, 0.5, levels, case.tilt)
        untilted = compare_with_prior(fit, 0.5, levels, 0.0)[1]
        whiten = case.augmented @ symmetric_power(fit.gram, -0.5)
        for level, outside in enumerate(levels):
            prior = 0.5 * np.eye(Z.shape[1]) + (outside - 0.5) * case.outside_truth
            information = np.linalg.slogdet(prior + Z.T @ Z)[1] - np.linalg.slogdet(prior)[1]
            excess = spectral_norm(whiten.T @ (prior + Z.T @ Z) @ whiten)
            information_shares.append(information / informations[level])
            excess_shares.append(excess / excesses[level])
            ignoring_tilt.append((excess, untilted[level]))
    assert_valid_and_sharp(information_shares)
    assert_valid_and_sharp(excess_shares)
    assert broken(ignoring_tilt)


def test_lemma_d_bounds_the_tilt_by_energy(cases):
    bounds = [steps.tilt_by_energy(c.evidence, c.constants.noise_bound) for c in cases]
    shares = [c.tilt / bound for c, bound in zip(cases, bounds, strict=True) if bound < 1]
    assert len(shares) > len(cases) / 2
    assert_valid_and_sharp(shares)
    assert broken(
        (c.tilt, steps.tilt_by_energy(without(c, coupling=0), c.constants.noise_bound))
        for c in cases
    )


def test_lemma_e_bounds_the_tilt_by_regression(cases):
    bounds = [steps.tilt_by_regression(c.evidence, c.noise) for c in cases]
    shares = [c.tilt / bound for c, bound in zip(cases, bounds, strict=True) if bound < 1]
    assert len(shares) > len(cases) / 2
    assert_valid_and_sharp(shares)
    assert broken((c.tilt, steps.tilt_by_regression(c.evidence, 0.0)) for c in cases)
    assert broken(
        (c.tilt, steps.tilt_by_regression(without(c, next_leak=0), c.noise)) for c in cases
    )


def test_lemma_f_bounds_all_rows_of_the_error(cases):
    def bound(case, evidence=None, **changes):
        known = {"noise": case.noise, "tilt": case.tilt, "across": case.across} | changes
        evidence = evidence or case.evidence
        return steps.error_along(evidence, norm_bound=case.constants.norm_bound, **known)

    assert_valid_and_sharp([c.along / bound(c) for c in cases])
    assert broken((c.along, bound(c, noise=0.0)) for c in cases)
    assert broken((c.along, bound(c, across=0.0)) for c in cases)
    assert broken((c.along, bound(c, without(c, next_leak=0))) for c in cases)


def test_lemma_g_bounds_the_error_across_the_subspace(cases):
    def bound(case, along):
        return steps.error_across(
            case.evidence, tilt=case.tilt, along=along, norm_bound=case.constants.norm_bound
        )

    # Where the PCA is exactly right, both sides are round-off.
    tilted = [c for c in cases if c.tilt > 1e-12]
    assert len(tilted) > 0.95 * len(cases)
    assert_valid_and_sharp([c.across / bound(c, c.along) for c in tilted])
    assert broken((c.across, bound(c, 0.0)) for c in tilted)


def test_the_chain_holds_the_truth_whenever_the_noise_bound_does(cases):
    along, across = [], []
    for case in cases:

        def noise_given_tilt(tilt, case=case):
            assert tilt >= case.tilt * (1 - ROUND_OFF)
            return case.noise

        radii, _, _ = radii_from_noise(case.evidence, case.constants, noise_given_tilt)
        along.append(case.along / np.sqrt(radii.beta))
        across.append(case.across / radii.subspace_radius)
    assert_valid_and_sharp(along)
    assert_valid_and_sharp(across)
