"""Membership of the confidence set: Proposition 1, and for M*, Proposition 8 and Lemma 3."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr import spec
from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.learner import RULES
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.radii import Context
from lowrank_lqr.arrays import spectral_norm
from lowrank_lqr.validation import as_dynamics, as_probability, require_type
from lowrank_lqr_checks.claims import known_run
from lowrank_lqr_checks.claims.check import (
    Check,
    all_of,
    at_most,
    conditional,
    round_off,
    unmet_if,
)
from lowrank_lqr_checks.claims.known_run import KnownRun
from lowrank_lqr_checks.claims.paper.assumptions import longest
from lowrank_lqr_checks.claims.paper.concentration import projected_data, whitened
from lowrank_lqr_checks.claims.paper.subspace import assume_past_warmup, projection_error

# --------------------------------------------------------------------------------------------------
# Membership in a confidence set, and Proposition 1.


# The optimistic step lands on the set's boundary to this relative precision.
_BOUNDARY = 1e-9


def model_membership(model: Model, region: ConfidenceSet) -> Check:
    """`membership` for a factored model. Its `parts` are C1, C2, and C* if the set has it."""
    require_type(region, "region", ConfidenceSet)
    found, norm = region.contains(model), model.norm()
    spare = round_off(math.isqrt(4 * model.dim) + 2, norm + region.estimate.model.norm())
    radius, reach = region.subspace_radius, math.sqrt(region.beta)
    along = math.sqrt(max(region.beta - found.c2_slack, 0.0))
    stretch = spectral_norm(region.factor.lower)
    parts = [
        at_most(
            radius - found.c1_slack, radius, "C1: ‖(M-M_k)(I-P)‖ ≤ G", spare + _BOUNDARY * radius
        ),
        at_most(along, reach, "C2: ‖(M-M_k)V^½‖ ≤ √β", spare * stretch + _BOUNDARY * reach),
    ]
    if math.isfinite(bound := region.norm_bound):
        parts.append(at_most(norm, bound, "C*: ‖M‖ ≤ C", spare + _BOUNDARY * bound))
    return all_of(*parts)


def membership(A: ArrayLike, B: ArrayLike, region: ConfidenceSet) -> Check:
    """Whether [A B] lies in C1 ∩ C2 ∩ C*.

    Parameters
    ----------
    A, B : array_like, (d, d) and (d, inputs)
        The dynamics x' = A x + B u.
    region : ConfidenceSet
        C1 ∩ C2 ∩ C*.

    Returns
    -------
    Check
        The tightest of the three constraints, which `note` names.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    return model_membership(Model.from_matrices(A, B), region)


@conditional
def proposition_1(A: ArrayLike, B: ArrayLike, region: ConfidenceSet) -> Check:
    """The set is bounded: its member [A B] is within sqrt(β / λ_min(V) + G²) of M_k.

    The member shows that the set is not empty, and one on the boundary that it is closed there.

    Parameters
    ----------
    A, B : array_like, (d, d) and (d, inputs)
        The dynamics x' = A x + B u.
    region : ConfidenceSet
        C1 ∩ C2 ∩ C*.

    Returns
    -------
    Check
        `left` is ‖M - M_k‖. Its hypotheses are not met if [A B] is outside the set.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    unmet_if(
        not (member := membership(A, B, region)),
        f"[A B] is outside the set: it breaks {member.note}",
    )
    M, centre = np.hstack(as_dynamics(A, B)), region.estimate.model
    radius = math.hypot(region.radius, region.subspace_radius)
    condition = math.sqrt(np.linalg.cond(region.estimate.gram))
    tolerance = round_off(M.shape[1], condition * (spectral_norm(M) + centre.norm()))
    note = "‖M - M_k‖ ≤ sqrt(β / λ_min(V) + G²)"
    return at_most(spectral_norm(M - centre.dense()), radius, note, tolerance + _BOUNDARY * radius)


# --------------------------------------------------------------------------------------------------
# Whether the true model is in the confidence set: Proposition 8 and Lemma 3.


def _error(run: KnownRun) -> tuple[float, float, float]:
    """‖(M* - M_k)V^½‖, the part ‖P_k W Z̄ᵀ V†^½‖ that the noise causes, and the round-off."""
    fit = known_run.fit(run)
    squared = -ConfidenceSet(fit, 0.0, 0.0).contains(run.plant).c2_slack
    scale = np.linalg.norm(fit.gram, 2) * (run.plant.norm() + fit.model.norm())
    noise = spectral_norm(whitened(*projected_data(run)))
    return math.sqrt(squared), noise, round_off(run.plant.dim + run.plant.inputs, scale)


@conditional
def proposition_8(run: KnownRun) -> Check:
    """As printed: ‖(M*-M_k)V^½‖² ≤ 4C² ‖P*-P_k‖² Hk + 1 + ‖P_k W Z̄ᵀ V†^½‖². This is false.

    C is the larger of 1 and the longest z. The proof takes ‖M*‖ ≤ 1, and so do we.

    Parameters
    ----------
    run : KnownRun
        The k-1 episodes before episode k.

    Returns
    -------
    Check
        Its hypotheses are not met if the run breaks Assumption 1 or 2, or ‖M*‖ > 1.

    Raises
    ------
    InputError
        If `run` is no `KnownRun`.
    NumericalError
        If float64 cannot carry the Riccati recursion.
    """
    known_run.assume(run)
    unmet_if(run.plant.norm() > 1 + round_off(run.plant.dim, 1.0), "‖M*‖ is above 1")
    (error, noise, tolerance), C = _error(run), max(1.0, longest(known_run.regressors(run)))
    steps = run.cost.horizon * known_run.next_episode(run)
    bound = 4 * (C * projection_error(run)) ** 2 * steps + 1 + noise**2
    note = "‖(M*-M_k)V^½‖² ≤ the sum of three squares"
    return at_most(error**2, bound, note, 2 * error * tolerance)


@conditional
def proposition_8_corrected(run: KnownRun) -> Check:
    """‖(M*-M_k)V^½‖ ≤ 2 ‖M*‖ ‖P*-P_k‖ ‖Ẑ‖ + ‖M*‖ + ‖P_k W Z̄ᵀ V†^½‖, for any data.

    Parameters
    ----------
    run : KnownRun
        The k-1 episodes before episode k.

    Returns
    -------
    Check
        Its hypotheses are not met with fewer than m transitions.

    Raises
    ------
    InputError
        If `run` is no `KnownRun`.
    """
    regressors = known_run.regressors(run)
    unmet_if(
        len(regressors) < run.plant.rank,
        f"fewer than m = {run.plant.rank} transitions do not define P_k",
    )
    error, noise, tolerance = _error(run)
    bound = run.plant.norm() * (2 * projection_error(run) * spectral_norm(regressors) + 1) + noise
    return at_most(error, bound, "‖(M*-M_k)V^½‖ ≤ the sum of three norms", tolerance)


@conditional
def lemma_3(run: KnownRun, delta: float) -> Check:
    """As printed: for k > K_min, M* is in C^(k) with the radii of Appendix A.1.

    It is claimed for all such k ≤ K except with probability 4Kδ, which fails at extreme sizes.

    Parameters
    ----------
    run : KnownRun
        The k-1 episodes before episode k.
    delta : float
        δ, between 0 and 1.

    Returns
    -------
    Check
        The tighter of C1 and C2 at this k. Its hypotheses are not met if k ≤ K_min, or the run
        breaks Assumption 1 or 2.

    Raises
    ------
    InputError
        If `run` is no `KnownRun`, or `delta` is no probability.
    NumericalError
        If float64 cannot carry the Riccati recursion.
    """
    assume_past_warmup(run, delta)
    k, symbols = known_run.next_episode(run), known_run.symbols(run, delta)
    if (G := spec.G(k, **symbols)) < 0:
        return at_most(0.0, G, "C1 is empty unless 0 ≤ G")
    C = max(run.constants.norm_bound, longest(known_run.regressors(run)))
    beta = spec.beta(k, **symbols, C=C)
    member = model_membership(run.plant, ConfidenceSet(known_run.fit(run), beta, G))
    return known_run.unless_noise_is_at_fault(run, member)


def sound_region(run: KnownRun, delta: float) -> ConfidenceSet:
    """C1 ∩ C2 with the radii `sound`. Assumption 1 puts M* in C*."""
    context = Context(
        episode=known_run.next_episode(run),
        horizon=run.cost.horizon,
        delta=as_probability(delta, "delta"),
        constants=run.constants,
    )
    radii = RULES["sound"](fit := known_run.fit(run), context)
    return ConfidenceSet(fit, radii.beta, radii.subspace_radius)


@conditional
def lemma_3_corrected(run: KnownRun, delta: float) -> Check:
    """With the radii `sound`, M* is in C^(k) for all k, except with probability δ.

    Parameters
    ----------
    run : KnownRun
        The k-1 episodes before episode k.
    delta : float
        δ, between 0 and 1.

    Returns
    -------
    Check
        The tighter of C1 and C2 at this k. Its hypotheses are not met if the run breaks Assumption
        1 or 2.

    Raises
    ------
    InputError
        If `run` is no `KnownRun`, or `delta` is no probability.
    NumericalError
        If float64 cannot carry the Riccati recursion.
    """
    known_run.assume(run)
    member = model_membership(run.plant, sound_region(run, delta))
    return known_run.unless_noise_is_at_fault(run, member)
