"""Radii that are proved: M* is in every episode's set with probability 1 - δ.

docs/extensions/sound-radii.md has the theorem, its hypotheses and its proof.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from lowrank_lqr.algorithm.estimate import Estimate
from lowrank_lqr.algorithm.radii import Constants, Context, Radii
from lowrank_lqr.algorithm.subspace import RESOLUTION
from lowrank_lqr.arrays import EPSILON, Array, invert_lower, spectral_norm
from lowrank_lqr.errors import InputError

# --------------------------------------------------------------------------------------------------
# The one probabilistic step behind these radii: Lemmas A to C of docs/extensions/sound-radii.md.
#
# It bounds ‖W Z̄ᵀ V^{-1/2}‖, the noise as the regression sees it. Z̄ depends on the noise through
# the learned basis, so the martingale runs on the unprojected data, under priors that are built on
# the true subspace and therefore fixed. The learned basis enters afterwards, by linear algebra.


# Lemma A: exp(ξ - REALISED·ξ²/2) ≤ 1 + ξ + EXPECTED·ξ²/2 for every real ξ.
REALISED, EXPECTED = 1 / 6, 5 / 4
# Each prior's precision outside the true subspace is this many times the one before.
LEVEL_RATIO = 16.0


def mixture_constants(dim: int, width: int, delta: Array) -> tuple[Array, Array]:
    """Lemma B's κ and c / C_w², for `width` = m + inputs regressors.

    Any κ > 0 that ignores the data is valid. This one is best if the log-determinant is 5·`width`.
    """
    along, across = REALISED + EXPECTED / dim, REALISED + EXPECTED
    kappa = np.sqrt((5 * width - 2 * np.log(delta)) * across / along)
    return kappa, kappa * along + across


def martingale_bound(information: Array, dim: int, width: int, delta: Array) -> Array:
    """Lemma B: ‖W Zᵀ (Λ + Z Zᵀ)^{-1/2}‖² / C_w² at most, given log det(I + Λ⁻¹ Z Zᵀ)."""
    kappa, spread = mixture_constants(dim, width, delta)
    return np.asarray(spread / kappa * (information + kappa - 2 * np.log(delta)))


def compare_with_prior(
    estimate: Estimate, inside: float, outside: Array, tilt: float
) -> tuple[Array, Array]:
    """Lemma C, for each Λ with precision `inside` on (P* x, u) and `outside` (levels,) elsewhere.

    Returns upper bounds on log det(I + Λ⁻¹ Z Zᵀ), and on the factor by which Λ + Z Zᵀ exceeds V
    on the learned subspace. `tilt` bounds ‖P_k - P*‖.
    """
    rank, spare = estimate.model.rank, estimate.model.dim - estimate.model.rank
    width = len(estimate.gram)
    factor = np.linalg.cholesky(estimate.gram)
    whiten = invert_lower(factor)
    on_state = np.arange(width) < rank
    added = inside - estimate.ridge + np.outer((outside - inside) * tilt**2, on_state)
    changes = np.linalg.eigvalsh(whiten * added[:, None, :] @ whiten.T)
    ratios = np.maximum(1 + estimate.round_off.gram + changes, EPSILON)
    information = np.log(ratios).sum(axis=1) + np.log(factor.diagonal() ** 2 / inside).sum()
    if spare:
        missed = estimate.outside_energy + estimate.energy_round_off
        information += spare * np.log1p(missed / spare / outside)
    return np.maximum(information, 0.0), ratios[:, -1] / (1 - estimate.round_off.gram)


def compare_with_all_priors(
    estimate: Estimate, constants: Constants, tilt: float
) -> tuple[Array, Array, Array]:
    """Lemma C at each level of prior, and the divisors that share δ out among the levels."""
    energy = estimate.samples * constants.noise_bound**2
    # Any constant would be valid. The energy of one start follows the units of the states.
    inside = estimate.model.rank * constants.start_eigenvalue
    # Every level is valid. Those far beyond the noise's energy cannot be the best.
    levels = np.arange(2 + int(math.log(max(energy / inside, 1.0), LEVEL_RATIO)))
    information, excess = compare_with_prior(estimate, inside, inside * LEVEL_RATIO**levels, tilt)
    return information, excess, (levels + 1.0) * (levels + 2)


def noise_norm(estimate: Estimate, constants: Constants, delta: float, tilt: float) -> float:
    """A bound on ‖W Z̄ᵀ V^{-1/2}‖ that holds at all times at once with probability 1 - `delta`."""
    information, excess, divisors = compare_with_all_priors(estimate, constants, tilt)
    dim, width = estimate.model.dim, len(estimate.gram)
    bounds = excess * martingale_bound(information, dim, width, delta / divisors)
    return constants.noise_bound * math.sqrt(min(float(bounds.min()), estimate.samples))


# --------------------------------------------------------------------------------------------------
# The deterministic steps behind the radii "sound": Lemmas D to G of docs/extensions/sound-radii.md.
#
# They hold for any orthonormal basis L, however it was chosen. Throughout, `noise` bounds
# ‖W Z̄ᵀ V^{-1/2}‖, `tilt` bounds ‖P_k - P*‖, and `norm_bound` bounds ‖M*‖.


class WhitenedEstimate:
    """An estimate in the coordinates where F Fᵀ, the least that V can be, is the identity.

    With p = m + inputs:

    - `whiten` (p, p) is F⁻ᵀ and `signal` (m, p) is the core times F.
    - `leak` has the Gram matrix of (I-P) X Z̄ᵀ F⁻ᵀ, and `next_leak` that of (I-P) X' Z̄ᵀ F⁻ᵀ.
    - `coupling` is the nuclear norm of (I-P) X Xᵀ L, which is 0 for an exact PCA.
    """

    def __init__(self, estimate: Estimate) -> None:
        self.estimate, model = estimate, estimate.model
        cross, next_cross = estimate.outside_cross, estimate.outside_next_cross
        if model.rank == model.dim:
            cross = next_cross = np.zeros((1, len(estimate.gram)))
        if cross is None or next_cross is None:
            raise InputError(
                "radii 'sound' need exact sums over all transitions, which a streaming memory "
                "does not keep; use the memory 'exact' or the radii 'practical'"
            )
        cross, next_cross = (np.asarray(np.linalg.qr(tall, "r")) for tall in (cross, next_cross))
        factor = np.linalg.cholesky((1 - estimate.round_off.gram) * estimate.gram)
        self.whiten, self.signal = invert_lower(factor).T, model.core @ factor
        self.leak, self.next_leak = cross @ self.whiten, next_cross @ self.whiten
        self.coupling = float(np.linalg.norm(cross[:, : model.rank], "nuc"))

    @property
    def round_off(self) -> float:
        """The round-off of the sums, which enters Lemmas E and F as more noise."""
        error = self.estimate.round_off
        return error.along + 2 * error.gram * spectral_norm(self.next_leak)


def noise_budget(estimate: Estimate, noise_bound: float) -> float:
    """n C_w², the most energy that states can have outside the true subspace, plus round-off."""
    return estimate.samples * noise_bound**2 + estimate.energy_round_off


def tilt_by_energy(whitened: WhitenedEstimate, noise_bound: float) -> float:
    """Lemma D: a bound on ‖P_k - P*‖ that holds surely, but does not shrink."""
    estimate = whitened.estimate
    rank, missed = estimate.model.rank, estimate.outside_energy
    if rank == estimate.model.dim:
        return 0.0
    energies = np.linalg.eigvalsh(estimate.gram[:rank, :rank])
    weakest = float(energies[0] - RESOLUTION * energies[-1]) - estimate.ridge
    budget = noise_budget(estimate, noise_bound) + 2 * whitened.coupling
    return math.sqrt((budget - missed) / (weakest - missed)) if missed <= budget < weakest else 1.0


def tilt_by_regression(whitened: WhitenedEstimate, noise: float) -> float:
    """Lemma E: a bound on ‖P_k - P*‖ that shrinks as the predicted states gain energy."""
    _, strengths, directions = np.linalg.svd(whitened.signal, full_matrices=False)
    if strengths[-1] <= math.sqrt(EPSILON) * strengths[0]:
        return 1.0
    seen = spectral_norm(whitened.next_leak @ directions.T / strengths)
    return min(seen + noise / float(strengths[-1]), 1.0)


def error_along(
    whitened: WhitenedEstimate, *, noise: float, tilt: float, across: float, norm_bound: float
) -> float:
    """Lemma F: a bound on ‖(M* - M_k) V^{1/2}‖, all d rows, if `across` bounds ‖M*(I-P)‖."""
    pull = whitened.estimate.ridge * whitened.whiten
    rest = noise + across * spectral_norm(whitened.leak)
    assumed = spectral_norm(np.vstack([whitened.next_leak, norm_bound * pull]))
    bound = math.sqrt(1 + tilt) * assumed + rest
    if (shrinkage := spectral_norm(whitened.whiten.T @ pull)) < 1 - math.sqrt(EPSILON):
        fitted = spectral_norm(np.vstack([whitened.next_leak, whitened.estimate.model.core @ pull]))
        bound = min(bound, (fitted + rest) / (1 - shrinkage))
    return bound


def error_across(
    whitened: WhitenedEstimate, *, tilt: float, along: float, norm_bound: float
) -> float:
    """Lemma G: a bound on ‖M*(I-P)‖, if `along` bounds ‖(M* - M_k) V^{1/2}‖."""
    if tilt >= 1:
        return norm_bound
    model = whitened.estimate.model
    seen = spectral_norm(model.transition) + along * spectral_norm(whitened.whiten[: model.rank])
    return tilt * min(norm_bound, seen / math.sqrt(1 - tilt**2))


# --------------------------------------------------------------------------------------------------
# Radii that are proved: M* is in every episode's set with probability 1 - δ.


# Each pass is valid and sharpens the one before. A third gains little.
_PASSES = 2


def radii_from_noise(
    whitened: WhitenedEstimate, constants: Constants, noise_given_tilt: Callable[[float], float]
) -> tuple[Radii, float, float]:
    """The deterministic part: radii that hold M* whenever the bound on the noise is true.

    `noise_given_tilt` maps a bound on ‖P_k - P*‖ to one on ‖W Z̄ᵀ V^{-1/2}‖. The last pass's bounds
    on those two, the tilt and the noise, come with the radii.
    """
    norm_bound, tilt = constants.norm_bound, tilt_by_energy(whitened, constants.noise_bound)
    along = across = math.inf
    for _ in range(_PASSES):
        noise = noise_given_tilt(tilt) + whitened.round_off
        tilt = min(tilt, tilt_by_regression(whitened, noise))
        across = min(across, norm_bound * tilt)
        along = error_along(whitened, noise=noise, tilt=tilt, across=across, norm_bound=norm_bound)
        across = error_across(whitened, tilt=tilt, along=along, norm_bound=norm_bound)
    beta = along**2 / (1 - whitened.estimate.round_off.gram)
    return Radii(beta, across, norm_bound), tilt, noise


def require_low_rank(estimate: Estimate, constants: Constants) -> None:
    """No subspace of the rank misses less of the states than the PCA's, the true one included."""
    if estimate.outside_energy > noise_budget(estimate, constants.noise_bound):
        distance = math.sqrt(estimate.outside_energy / estimate.samples)
        raise InputError(
            f"the states lie at least {distance:.4g} from every subspace of rank "
            f"{estimate.model.rank} in root mean square, which is more than noise_bound = "
            f"{constants.noise_bound:.4g} allows; raise noise_bound or rank"
        )


def sound_radii(estimate: Estimate, context: Context) -> Radii:
    """β and G from the data, C_w and C. Data that rule out C_w or the rank are an error."""
    constants = context.require_constants("sound")
    require_low_rank(estimate, constants)
    return radii_from_noise(
        WhitenedEstimate(estimate),
        constants,
        partial(noise_norm, estimate, constants, context.delta),
    )[0]
