"""The learned subspace: Theorem 2 (Davis-Kahan) and Lemma 2."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr import spec
from lowrank_lqr.arrays import remove_span, spectral_norm
from lowrank_lqr.validation import as_matrix, as_nonnegative, as_probability, as_rank
from lowrank_lqr_checks.claims import known_run
from lowrank_lqr_checks.claims.check import (
    FALSE_ALARM,
    Check,
    as_square,
    as_symmetric,
    at_most,
    conditional,
    round_off,
    unmet_if,
)
from lowrank_lqr_checks.claims.known_run import KnownRun
from lowrank_lqr_checks.claims.paper.assumptions import longest


@conditional
def theorem_2(S: ArrayLike, W: ArrayLike, rank: int) -> Check:
    """For symmetric S and Ŝ = S + W with λ_m > λ̂_{m+1}: sin Θ ≤ ‖ŜL - LΛ‖ / (λ_m - λ̂_{m+1}).

    L spans the top m eigenvectors of S. It also checks that sin Θ = ‖LLᵀ - L̂L̂ᵀ‖.

    Parameters
    ----------
    S, W : array_like, (d, d)
        A symmetric matrix, and its symmetric perturbation.
    rank : int
        m, from 1 to d.

    Returns
    -------
    Check
        `left` is sin Θ. Its hypotheses are not met if m = d, or the gap is not above round-off.

    Raises
    ------
    InputError
        If a shape or a range is wrong, or a matrix is not symmetric.

    Examples
    --------
    >>> round(theorem_2([[1, 0], [0, 0]], [[0, 0.1], [0.1, 0]], rank=1).ratio, 3)
    1.005
    """
    S = as_symmetric(as_matrix(S, "S"), "S")
    perturbed, dim = S + as_symmetric(as_square(W, "W", len(S)), "W"), len(S)
    unmet_if((rank := as_rank(rank, dim)) == dim, "m = d, so there is no eigenvalue m+1")
    (values, vectors), (hat_values, hat_vectors) = np.linalg.eigh(S), np.linalg.eigh(perturbed)
    gap = values[-rank] - hat_values[-rank - 1]
    blur = round_off(dim, np.abs([values, hat_values]).max())
    unmet_if(gap <= 4 * blur, f"λ_m - λ̂_(m+1) = {gap:.3g} is not above 0 by more than round-off")
    L, hat_L = vectors[:, -rank:], hat_vectors[:, -rank:]
    sine = spectral_norm(remove_span(L, hat_L))
    distance = spectral_norm(L @ L.T - hat_L @ hat_L.T)
    same = at_most(abs(distance - sine), 0.0, "‖LLᵀ - L̂L̂ᵀ‖ = sin Θ", round_off(dim, 1.0))
    bound = spectral_norm(perturbed @ L - L * values[-rank:]) / gap
    note = "sin Θ ≤ ‖ŜL - LΛ‖ / (λ_m - λ̂_(m+1))"
    return at_most(sine, bound, note, (1 + bound) * blur / gap) if same else same


def projection_error(run: KnownRun) -> float:
    """‖P_k - P*‖."""
    return spectral_norm(remove_span(known_run.fit(run).basis, run.plant.basis))


def _tilt_within(run: KnownRun, bound: float, note: str) -> Check:
    """A violation counts unless Lemma 6, at the level `FALSE_ALARM`, rules out Assumption 4."""
    check = at_most(projection_error(run), bound, note, round_off(run.plant.dim, 1.0))
    starts, rank = run.states[:, 0] @ run.plant.basis, run.plant.rank
    claimed = len(starts) * run.constants.start_eigenvalue
    floor = claimed - math.sqrt(2 * claimed * math.log(rank / FALSE_ALARM))
    unmet_if(
        not check and np.linalg.eigvalsh(starts.T @ starts)[0] < floor,
        "the starts break Assumption 4: they excite the subspace less than λ₋ says",
    )
    return known_run.unless_noise_is_at_fault(run, check)


def assume_past_warmup(run: KnownRun, delta: float) -> None:
    """The hypotheses of the printed radii, for the episode after `run`."""
    k, warmup = known_run.next_episode(run), spec.K_min(**known_run.symbols(run, delta))
    unmet_if(k <= warmup, f"k = {k} is not above K_min = {warmup:.4g}")
    known_run.assume(run)


@conditional
def lemma_2(run: KnownRun, delta: float) -> Check:
    """As printed: for k > K_min, ‖P_k - P*‖ ≤ G_{k,δ}, except with probability 3δ.

    This is false, because G can still be negative.

    Parameters
    ----------
    run : KnownRun
        The k-1 episodes before episode k.
    delta : float
        δ, between 0 and 1.

    Returns
    -------
    Check
        One draw. Its hypotheses are not met if k ≤ K_min, or the run breaks Assumption 1 or 2.

    Raises
    ------
    InputError
        If `run` is no `KnownRun`, or `delta` is no probability.
    NumericalError
        If float64 cannot carry the Riccati recursion.
    """
    assume_past_warmup(run, delta)
    G = spec.G(known_run.next_episode(run), **known_run.symbols(run, delta))
    return _tilt_within(run, G, "‖P_k - P*‖ ≤ G")


@conditional
def lemma_2_corrected(run: KnownRun, delta: float, *, mean_bound: float = 1.0) -> Check:
    """‖P_k - P*‖ ≤ ζ / (Nλ₋ - ζ) once Nλ₋ > 2ζ, except with probability δ. Here N = k-1.

    ζ² = 8N (1 + (H-2)(2 b C_w + C_w²)²) log(2d/δ), and b = `mean_bound` bounds every ‖M* z‖.
    Choose b before seeing the run.

    Parameters
    ----------
    run : KnownRun
        The k-1 episodes before episode k.
    delta : float
        δ, between 0 and 1.
    mean_bound : float
        b, at least 0.

    Returns
    -------
    Check
        One draw. Its hypotheses are not met if Nλ₋ ≤ 2ζ, some ‖M* z‖ passes b, ‖w‖ passes C_w, or a
        start is outside the subspace's unit ball.

    Raises
    ------
    InputError
        If `run` is no `KnownRun`, or `delta` or `mean_bound` is out of range.
    """
    known_run.assume(run, stable=False)
    mean_bound = as_nonnegative(mean_bound, "mean_bound")
    unmet_if(
        longest(run.plant.predict(run.states[:, :-1], run.controls)) > mean_bound,
        f"some ‖M* z‖ is above mean_bound = {mean_bound:g}",
    )
    count, noise = len(run.states), run.constants.noise_bound
    spread = 1 + (run.cost.horizon - 2) * (2 * mean_bound * noise + noise**2) ** 2
    level = math.log(2 * run.plant.dim / as_probability(delta, "delta"))
    deviation, gap = math.sqrt(8 * count * spread * level), count * run.constants.start_eigenvalue
    unmet_if(
        gap <= 2 * deviation,
        f"Nλ₋ = {gap:.4g} is not above 2ζ = {2 * deviation:.4g}; play more episodes",
    )
    return _tilt_within(run, deviation / (gap - deviation), "‖P_k - P*‖ ≤ ζ / (Nλ₋ - ζ)")
