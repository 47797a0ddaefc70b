"""Definition 1, Assumptions 1 to 4, and Proposition 5, which restates Assumption 2."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr import spec
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.riccati import solve_model
from lowrank_lqr.arrays import Array, remove_span, spectral_norm
from lowrank_lqr.validation import as_dynamics, as_matrix, as_nonnegative, as_positive, as_rank
from lowrank_lqr_checks.claims.check import (
    FALSE_ALARM,
    Check,
    as_square,
    at_most,
    conditional,
    equal,
    round_off,
    tightest,
    unmet_if,
)

# --------------------------------------------------------------------------------------------------
# Rank-m controllability: Definition 1, Assumption 2 and Proposition 5.


# A direction that the inputs reach more weakly than this, for ‖A‖ = ‖B‖ = 1, counts as unreached.
_REACH = 1e-10


def _weakest_link(A: Array, B: Array) -> float:
    """Grow span(B, AB, ...) by its strongest new direction, and return the weakest of them.

    A `Check` needs this margin, where `spec.is_rank_m_controllable` gives only a verdict.
    """
    reached, weakest = np.zeros((len(A), 0)), 1.0
    for _ in range(len(A)):
        fresh = remove_span(remove_span(np.hstack([B, A @ reached]), reached), reached)
        directions, strengths, _ = np.linalg.svd(fresh, full_matrices=False)
        reached, weakest = np.hstack([reached, directions[:, :1]]), min(weakest, strengths[0])
    return float(weakest)


def _normalized(A: Array, B: Array, rank: int) -> tuple[Array, Array, Array]:
    """A and B of norm 1, and the only basis that Definition 1 can hold with."""
    A, B = A / (spectral_norm(A) or 1.0), B / (spectral_norm(B) or 1.0)
    return A, B, np.linalg.svd(np.hstack([A, A.T, B]), full_matrices=False)[0][:, :rank]


def definition_1(A: ArrayLike, B: ArrayLike, rank: int) -> Check:
    """Whether some P = LLᵀ of this rank has A = PAP, B = PB and (LᵀAL, LᵀB) controllable.

    Parameters
    ----------
    A, B : array_like, (d, d) and (d, inputs)
        The dynamics x' = A x + B u.
    rank : int
        m, from 1 to d.

    Returns
    -------
    Check
        The tightest of the three conditions, which `note` names.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    A, B = as_dynamics(A, B)
    A, B, L = _normalized(A, B, as_rank(rank, len(A)))
    P, tolerance = L @ L.T, round_off(sum(B.shape), 1.0)
    return tightest(
        equal(A, P @ A @ P, "A = PAP", tolerance),
        equal(B, P @ B, "B = PB", tolerance),
        at_most(_REACH, _weakest_link(L.T @ A @ L, L.T @ B), "the inputs reach every direction"),
    )


def assumption_2(A: ArrayLike, B: ArrayLike, rank: int) -> Check:
    """The true system is rank-m controllable, in the sense of Definition 1.

    Parameters
    ----------
    A, B : array_like, (d, d) and (d, inputs)
        The dynamics x' = A x + B u.
    rank : int
        m, from 1 to d.

    Returns
    -------
    Check
        That of `definition_1`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    return definition_1(A, B, rank)


@conditional
def proposition_5(
    A: ArrayLike, B: ArrayLike, rank: int, candidate: ArrayLike | None = None
) -> Check:
    """Under Assumption 2, M = PM = M P^aug = P M P^aug.

    Parameters
    ----------
    A, B : array_like, (d, d) and (d, inputs)
        The dynamics x' = A x + B u.
    rank : int
        m, from 1 to d.
    candidate : array_like, (d, d), optional
        Your P, checked in place of ours.

    Returns
    -------
    Check
        The worst of the three identities. Its hypotheses are not met if Assumption 2 fails.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    unmet_if(not (assumed := assumption_2(A, B, rank)), f"Assumption 2 fails at: {assumed.note}")
    A, B = as_dynamics(A, B)
    L = _normalized(A, B, rank)[2]
    P = L @ L.T if candidate is None else as_square(candidate, "candidate", len(A))
    M, augmented = np.hstack([A, B]), spec.P_aug(P, B.shape[1])
    tolerance = round_off(2 * sum(B.shape), spectral_norm(M))
    return tightest(
        equal(M, P @ M, "M = PM", tolerance),
        equal(M, M @ augmented, "M = M P^aug", tolerance),
        equal(M, P @ M @ augmented, "M = P M P^aug", tolerance),
    )


# --------------------------------------------------------------------------------------------------
# Assumptions 1, 3 and 4: stability, noise and the initial distribution.


_BELOW_ONE = math.nextafter(1.0, 0.0)


def longest(vectors: Array) -> float:
    """The largest norm along the last axis."""
    return float(np.linalg.norm(vectors, axis=-1).max())


def stability(plant: Model, cost: Cost, noise_bound: float, norm_bound: float) -> list[Check]:
    """The parts of Assumption 1 that the plant and the constants decide."""
    r, tolerance = solve_model(plant, cost).contraction, round_off(plant.core.shape[1], 1.0)
    return [
        at_most(r, _BELOW_ONE, "r = max ‖A + B K_h‖ < 1"),
        at_most(plant.norm(), norm_bound, "‖M‖ ≤ C", tolerance * norm_bound),
        at_most(r + 2 * noise_bound, 1.0, "r + 2 C_w ≤ 1", tolerance),
    ]


def bounded_starts(starts: Array) -> Check:
    """Item 4 of Assumption 1."""
    return at_most(longest(starts), 1.0, "‖x_1‖ ≤ 1", round_off(starts.shape[-1], 1.0))


def assumption_1(
    A: ArrayLike,
    B: ArrayLike,
    cost: Cost,
    *,
    noise_bound: float,
    starts: ArrayLike,
    norm_bound: float = 1.0,
) -> Check:
    """‖A + B K_h‖ ≤ r < 1, ‖M‖ ≤ C, r + 2 C_w ≤ 1, and no row of `starts` is longer than 1.

    Some bound on ‖K_h‖ and some Lipschitz constant always exist, since K_h is smooth in M.

    Parameters
    ----------
    A, B : array_like, (d, d) and (d, inputs)
        The dynamics x' = A x + B u.
    cost : Cost
        Q_h, R_h and the horizon H.
    noise_bound, norm_bound : float
        C_w and C.
    starts : array_like, (n, d)
        Initial states, one a row.

    Returns
    -------
    Check
        The tightest of the four conditions.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    NumericalError
        If float64 cannot carry the Riccati recursion.
    """
    bounds = as_nonnegative(noise_bound, "noise_bound"), as_positive(norm_bound, "norm_bound")
    parts = stability(Model.from_matrices(A, B), cost, *bounds)
    return tightest(*parts, bounded_starts(as_matrix(starts, "starts", column=True)))


def assumption_3(noise: ArrayLike, *, noise_variance: float, noise_bound: float) -> Check:
    """Whether the rows of `noise`, in time order, can be independent with mean 0, covariance σ²I.

    It tests the mean, the covariance and the correlation of neighbours by concentration bounds
    for ‖w‖ ≤ C_w, with a false-alarm rate of 1e-6 in all. Holding means not rejected.

    Parameters
    ----------
    noise : array_like, (n, d)
        One vector a row.
    noise_variance, noise_bound : float
        σ² and C_w.

    Returns
    -------
    Check
        The tightest of the three tests.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    w = as_matrix(noise, "noise", column=True)
    variance = as_nonnegative(noise_variance, "noise_variance")
    bound, (count, dim) = as_nonnegative(noise_bound, "noise_bound"), w.shape
    level = math.log(6 / FALSE_ALARM)
    walk, matrix_level = math.sqrt(2 * count * level), level + math.log(dim)
    spectrum = np.linalg.svd(w, compute_uv=False) ** 2
    extremes = np.array([spectrum[0], spectrum[-1] if count >= dim else 0.0])
    bernstein = bound * math.sqrt(2 * count * variance * matrix_level)
    bernstein += 2 * bound**2 * matrix_level / 3
    return tightest(
        at_most(spectral_norm(w.sum(axis=0)[None]), bound * walk, "the noise has mean 0"),
        at_most(np.abs(extremes - count * variance).max(), bernstein, "its covariance is σ²I"),
        at_most(abs(np.vdot(w[1:], w[:-1])), bound**2 * walk, "its steps are uncorrelated"),
    )


def assumption_4(starts: ArrayLike, rank: int, start_eigenvalue: float) -> Check:
    """λ_m(E[x_1 x_1ᵀ]) ≥ λ₋, for the distribution that is uniform on the rows of `starts`.

    Parameters
    ----------
    starts : array_like, (n, d)
        Initial states, one a row.
    rank : int
        m, from 1 to d.
    start_eigenvalue : float
        λ₋, above 0.

    Returns
    -------
    Check
        `left` is λ₋ and `right` the eigenvalue.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    rows = as_matrix(starts, "starts", column=True)
    rank = as_rank(rank, rows.shape[1])
    spectrum = np.append(np.linalg.svd(rows, compute_uv=False) ** 2 / len(rows), np.zeros(rank))
    floor = as_positive(start_eigenvalue, "start_eigenvalue")
    tolerance = round_off(rows.shape[1], spectrum[0])
    return at_most(floor, spectrum[rank - 1], "λ₋ ≤ λ_m(E[x_1 x_1ᵀ])", tolerance)
