"""Concentration: the quoted Lemmas 6 to 8, and the self-normalised Lemmas 9 and 10."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import (
    as_matrix,
    as_nonnegative,
    as_positive,
    as_probability,
    as_vector,
)
from lowrank_lqr_checks.claims import known_run
from lowrank_lqr_checks.claims.check import (
    Check,
    as_stack,
    as_symmetric,
    at_most,
    binomial_test,
    conditional,
    projector_basis,
    round_off,
    unmet_if,
)
from lowrank_lqr_checks.claims.known_run import KnownRun
from lowrank_lqr_checks.claims.paper.assumptions import longest

# --------------------------------------------------------------------------------------------------
# The quoted tools: Lemmas 6 (matrix Chernoff), 7 (matrix Azuma) and 8 (a supermartingale).


@conditional
def lemma_6(terms: ArrayLike, predicted: ArrayLike, *, R: float, mu: float, delta: float) -> Check:
    """P(λ_min(ΣX) ≤ (1-δ)μ and λ_min(Σ E_k X) ≥ μ) ≤ p [e^-δ / (1-δ)^(1-δ)]^(μ/R).

    The paper prints d for the dimension p.

    Parameters
    ----------
    terms : array_like, (draws, steps, p, p)
        Independent draws of an adapted sequence with 0 ⪯ X ⪯ R.
    predicted : array_like, (draws, p, p)
        Each draw's Σ E_k X.
    R, mu, delta : float
        R > 0, μ ≥ 0, and δ from 0 to 1.

    Returns
    -------
    Check
        The test of `frequency`. Its hypotheses are not met if a term is out of range, no draw
        reaches μ, or the bound is 1 or more.

    Raises
    ------
    InputError
        If a shape or a range is wrong, or a matrix is not symmetric.
    """
    X = as_symmetric(as_stack(terms, "terms", "draws", "steps", "p", "p"), "terms")
    draws, steps, size, _ = X.shape
    means = as_symmetric(
        as_stack(predicted, "predicted", "draws", "p", "p", sizes=(draws, size, size)), "predicted"
    )
    R, mu = as_positive(R, "R"), as_nonnegative(mu, "mu")
    if (delta := as_nonnegative(delta, "delta")) > 1:
        raise InputError(f"delta must lie between 0 and 1, not {delta!r}")
    values, blur = np.linalg.eigvalsh(X), round_off(size, R)
    unmet_if(
        values.min() < -blur or values.max() > R + blur,
        f"the eigenvalues span [{values.min():.3g}, {values.max():.3g}], not [0, R]",
    )
    low = np.linalg.eigvalsh(X.sum(axis=1))[:, 0] <= (1 - delta) * mu
    promised = np.linalg.eigvalsh(means)[:, 0] >= mu - steps * blur
    unmet_if(not promised.any(), "no draw has λ_min(Σ E_k X) ≥ μ")
    allowed = size * math.exp((-delta - xlogy(1 - delta, 1 - delta)) * mu / R)
    return binomial_test(int(np.sum(low & promised)), draws, allowed)


@conditional
def lemma_7(differences: ArrayLike, bounds: ArrayLike, t: float) -> Check:
    """P(λ_max(ΣX) ≥ t) ≤ d exp(-t² / 8σ²), where X_k² ⪯ A_k² and σ² = ‖ΣA_k²‖.

    Parameters
    ----------
    differences : array_like, (draws, steps, d, d)
        Independent draws of a martingale's differences X_k.
    bounds : array_like, (steps, d, d)
        The fixed matrices A_k.
    t : float
        The deviation, at least 0.

    Returns
    -------
    Check
        The test of `frequency`. Its hypotheses are not met if some X_k² is not below A_k², or the
        bound is 1 or more.

    Raises
    ------
    InputError
        If a shape or a range is wrong, or a matrix is not symmetric.
    """
    X = as_symmetric(
        as_stack(differences, "differences", "draws", "steps", "d", "d"), "differences"
    )
    A = as_symmetric(as_stack(bounds, "bounds", "steps", "d", "d", sizes=X.shape[1:]), "bounds")
    t = as_nonnegative(t, "t")
    variance, dim = float(np.linalg.eigvalsh((A @ A).sum(axis=0))[-1]), X.shape[-1]
    unmet_if(
        not variance or np.linalg.eigvalsh(X @ X - A @ A).max() > round_off(dim, variance),
        "the bounds are 0, or some X_k² is not below A_k²",
    )
    events = int(np.sum(np.linalg.eigvalsh(X.sum(axis=1))[:, -1] >= t))
    return binomial_test(events, len(X), dim * math.exp(-(t**2) / (8 * variance)))


def _assume_sub_gaussian(Y: Array, eta: Array, weights: Array, R: float) -> None:
    """Walk the tree of histories, and ask each for the sufficient conditions."""
    for step in range(eta.shape[1]):
        past = np.hstack([np.zeros((len(eta), 1)), eta[:, :step], *Y.swapaxes(0, 1)[: step + 1]])
        history = np.unique(past, axis=0, return_inverse=True)[1].ravel()
        for paths in (history == each for each in range(history.max() + 1)):
            values = eta[paths, step]
            unmet_if(
                abs(np.average(values, weights=weights[paths])) > round_off(len(values), R),
                f"η_{step + 1} has a mean other than 0, given Y_{step + 1} and the past",
            )
            unmet_if(
                np.ptp(values) > 2 * R + round_off(1, R),
                f"η_{step + 1} spans more than 2R, so it is not known to be R-sub-Gaussian",
            )


@conditional
def lemma_8(
    Y: ArrayLike, eta: ArrayLike, probabilities: ArrayLike, *, direction: ArrayLike, R: float
) -> Check:
    """E exp(Σ_s η_s⟨λ, Y_s⟩/R - ⟨λ, Y_s⟩²/2) ≤ 1, summed over all paths of a finite process.

    Given Y_s and the past, η_s must have mean 0 and span at most 2R, which makes it
    R-sub-Gaussian. That is the standard statement: the paper misprints its hypotheses.

    Parameters
    ----------
    Y, eta : array_like, (paths, t, d) and (paths, t)
        Every path's regressors and noise. A path stops by setting Y to 0.
    probabilities : array_like, (paths,)
        Positive, with sum 1.
    direction : array_like, (d,)
        λ.
    R : float
        The sub-Gaussian constant.

    Returns
    -------
    Check
        `left` is the expectation. Its hypotheses are not met if η breaks either condition.

    Raises
    ------
    InputError
        If a shape or a range is wrong, or the probabilities do not add up to 1.
    """
    Y = as_stack(Y, "Y", "paths", "t", "d")
    eta = as_stack(eta, "eta", "paths", "t", sizes=Y.shape[:2])
    weights, R = as_vector(probabilities, "probabilities", len(Y)), as_positive(R, "R")
    if weights.min() <= 0 or abs(weights.sum() - 1) > 1e-9:
        raise InputError("probabilities must be positive and add up to 1")
    _assume_sub_gaussian(Y, eta, weights, R)
    reach = Y @ as_vector(direction, "direction", Y.shape[2])
    mean = np.average(np.exp(np.sum(eta * reach / R - reach**2 / 2, axis=1)), weights=weights)
    return at_most(mean, 1.0, "E[M_τ] ≤ 1", round_off(eta.size, 1 + np.abs(reach).max()))


# --------------------------------------------------------------------------------------------------
# Self-normalised noise: Lemmas 9 and 10. Each function judges one draw.


def log_determinant(rows: Array) -> float:
    """log det(I + Σ y yᵀ) over the rows y."""
    return float(np.log1p(np.linalg.svd(rows, compute_uv=False) ** 2).sum())


def whitened(noise: Array, rows: Array) -> Array:
    """(Σ w yᵀ)(I + Σ y yᵀ)^{-1/2} up to a rotation, for rows w and y."""
    left, values, _ = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(noise.T @ left * (values / np.hypot(1, values)))


def _energy_within(noise: Array, rows: Array, bound: float, note: str) -> Check:
    tolerance = round_off(sum(rows.shape), np.vdot(noise, noise))
    return at_most(np.sum(whitened(noise, rows) ** 2), bound, note, tolerance)


def _lemma_9(
    Y: ArrayLike, eta: ArrayLike, P: ArrayLike, R: float, delta: float, *, corrected: bool
) -> Check:
    rows = as_matrix(Y, "Y", column=True)
    noise = as_vector(eta, "eta", len(rows))[:, None]
    projected = rows @ projector_basis(P, "P", rows.shape[1])
    level = log_determinant(rows if corrected else projected)
    level -= 2 * math.log(as_probability(delta, "delta"))
    note = f"‖S‖² in V† ≤ 2R² log(sqrt({'det Ṽ' if corrected else 'det* V'}) / δ)"
    return _energy_within(noise, projected, as_positive(R, "R") ** 2 * level, note)


def lemma_9(Y: ArrayLike, eta: ArrayLike, P: ArrayLike, *, R: float, delta: float) -> Check:
    """As printed: ‖S‖² in V† ≤ 2R² log(sqrt(det* V) / δ), except with probability δ.

    S = P Σ η_s y_s and V = P (I + Σ y_s y_sᵀ) P, for the rows y_s of `Y` and conditionally
    R-sub-Gaussian `eta`. It is true for a fixed P, and false for one that depends on `eta`.

    Parameters
    ----------
    Y, eta : array_like, (t, d) and (t,)
        The regressors, each known before its noise, and the noise.
    P : array_like, (d, d)
        An orthogonal projector.
    R, delta : float
        The noise's sub-Gaussian constant, and δ between 0 and 1.

    Returns
    -------
    Check
        One draw, for `frequency` to test with δ.

    Raises
    ------
    InputError
        If a shape or a range is wrong, or P is no orthogonal projector.
    """
    return _lemma_9(Y, eta, P, R, delta, corrected=False)


def lemma_9_corrected(
    Y: ArrayLike, eta: ArrayLike, P: ArrayLike, *, R: float, delta: float
) -> Check:
    """Lemma 9 with det Ṽ = det(I + Σ y_s y_sᵀ) for det* V, which is true for any P.

    Parameters
    ----------
    Y, eta : array_like, (t, d) and (t,)
        The regressors, each known before its noise, and the noise.
    P : array_like, (d, d)
        An orthogonal projector.
    R, delta : float
        The noise's sub-Gaussian constant, and δ between 0 and 1.

    Returns
    -------
    Check
        One draw, for `frequency` to test with δ.

    Raises
    ------
    InputError
        If a shape or a range is wrong, or P is no orthogonal projector.
    """
    return _lemma_9(Y, eta, P, R, delta, corrected=True)


def projected_data(run: KnownRun) -> tuple[Array, Array]:
    """P_k w and P_k^aug z in the learned coordinates, one a row."""
    L, Z = known_run.fit(run).basis, known_run.regressors(run)
    return known_run.noise(run) @ L, np.hstack([Z[:, : len(L)] @ L, Z[:, len(L) :]])


@conditional
def lemma_10(run: KnownRun, delta: float) -> Check:
    """As printed: ‖P_k W Z̄ᵀ V†^½‖²_F ≤ 2m² C_w² log(sqrt(1 + HkC²/m) / δ).

    It is claimed for all k ≤ K except with probability Kδ, and fails with many inputs. C is
    the larger of the constants' bound and the longest z.

    Parameters
    ----------
    run : KnownRun
        The k-1 episodes before episode k.
    delta : float
        δ, between 0 and 1.

    Returns
    -------
    Check
        One draw at this k. Its hypotheses are not met if the run breaks Assumption 1 or 2.

    Raises
    ------
    InputError
        If `run` is no `KnownRun`, or `delta` is no probability.
    NumericalError
        If float64 cannot carry the Riccati recursion.
    """
    known_run.assume(run)
    C = max(run.constants.norm_bound, longest(known_run.regressors(run)))
    m, steps = run.plant.rank, run.cost.horizon * known_run.next_episode(run)
    level = math.log(math.sqrt(1 + steps * C**2 / m) / as_probability(delta, "delta"))
    note = "‖P W Z̄ᵀ V†^½‖²_F ≤ 2m² C_w² log(sqrt(1 + HkC²/m) / δ)"
    bound = 2 * (m * run.constants.noise_bound) ** 2 * level
    return known_run.unless_noise_is_at_fault(
        run, _energy_within(*projected_data(run), bound, note)
    )


@conditional
def lemma_10_corrected(run: KnownRun, delta: float) -> Check:
    """‖P_k W Z̄ᵀ V†^½‖²_F ≤ 2 C_w² log(sqrt(det Ṽ_k) / δ) for all k, except with probability δ.

    Parameters
    ----------
    run : KnownRun
        The k-1 episodes before episode k.
    delta : float
        δ, between 0 and 1.

    Returns
    -------
    Check
        One draw at this k. Its hypotheses are not met unless ‖w‖ ≤ C_w and ‖x_1‖ ≤ 1.

    Raises
    ------
    InputError
        If `run` is no `KnownRun`, or `delta` is no probability.
    """
    known_run.assume(run, stable=False, inside=False)
    level = log_determinant(known_run.regressors(run))
    level -= 2 * math.log(as_probability(delta, "delta"))
    note = "‖P W Z̄ᵀ V†^½‖²_F ≤ 2 C_w² log(sqrt(det Ṽ) / δ)"
    bound = run.constants.noise_bound**2 * level
    return known_run.unless_noise_is_at_fault(
        run, _energy_within(*projected_data(run), bound, note)
    )
