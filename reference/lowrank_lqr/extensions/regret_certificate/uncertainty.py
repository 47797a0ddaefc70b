"""What the data leave open about the plant: Lemmas B1 and B2, the only steps with chance."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from lowrank_lqr.algorithm.estimate import Estimate
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.radii import Constants
from lowrank_lqr.algorithm.sound_radii import (
    WhitenedEstimate,
    compare_with_all_priors,
    noise_norm,
    radii_from_noise,
    require_low_rank,
)
from lowrank_lqr.algorithm.subspace import RESOLUTION
from lowrank_lqr.arrays import EPSILON, Array, spectral_norm
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.theorem import FALSE_ALARM

MAX_CONDITION = 1e8
"""No matrix that is worse conditioned is inverted, so that half of float64's digits remain."""


def variance_proxy(dim: int) -> float:
    """Lemma B1: ς²/C_w², with which the noise is sub-Gaussian in every direction."""
    return (1 - dim**-2) / (2 * math.log(dim)) if dim > 1 else 1.0


def subspace_noise(estimate: Estimate, constants: Constants, delta: float, tilt: float) -> float:
    """Lemma B2: a bound on ‖P* W Z̄ᵀ V^(-1/2)‖, at all times with probability 1 - `delta`."""
    rank = estimate.model.rank
    information, excess, divisors = compare_with_all_priors(estimate, constants, tilt)
    surprise = 2 * np.log(divisors / delta)
    kappa = np.sqrt(rank * (5 * len(estimate.gram) + surprise))
    bounds = excess * (1 + rank / kappa) * (information + kappa + surprise)
    return constants.noise_bound * math.sqrt(variance_proxy(estimate.model.dim) * bounds.min())


@dataclass(frozen=True, eq=False)
class ErrorBounds:
    """Bounds on Δ = M* - `model`. `whiten` (p, p) is V^(-1/2), up to a rotation on the left.

    `all_rows` is √β ≥ ‖Δ L̄ V^½‖, `own_rows` is α ≥ ‖Lᵀ Δ L̄ V^½‖, `across` is G ≥ ‖Δ (I - P̄)‖
    and `tilt` is τ ≥ ‖P - P*‖. The noise's covariance is at most `noise_variance`·I.
    """

    model: Model
    whiten: Array
    all_rows: float
    own_rows: float
    across: float
    tilt: float
    noise_variance: float

    @classmethod
    def of(cls, estimate: Estimate, constants: Constants, delta: float) -> Self:
        """Lemma B2. Half of `delta` goes to the radii "sound", and half to `subspace_noise`."""
        require_low_rank(estimate, constants)
        share, evidence, model = delta / 2, WhitenedEstimate(estimate), estimate.model
        radii, tilt, noise = radii_from_noise(
            evidence, constants, partial(noise_norm, estimate, constants, share)
        )
        stretch = spectral_norm(evidence.whiten)
        own = subspace_noise(estimate, constants, share, tilt) + tilt * noise + evidence.round_off
        own += radii.subspace_radius * spectral_norm(evidence.leak)
        own += estimate.ridge * constants.norm_bound * stretch
        # A generous allowance for the round-off of the normal equations, as V^(-1/2) sees it.
        blur = 1e3 * EPSILON * float(np.trace(estimate.gram)) * (1 + model.norm()) * stretch
        root = math.sqrt(radii.beta)
        return cls(
            model=model,
            whiten=evidence.whiten.T,
            all_rows=root + blur,
            own_rows=min(own, root) + blur,
            across=radii.subspace_radius,
            tilt=tilt,
            noise_variance=constants.noise_bound**2 / model.dim,
        )

    @property
    def error(self) -> float:
        """η ≥ ‖Δ‖."""
        return math.hypot(self.all_rows * spectral_norm(self.whiten), self.across)

    @property
    def slope(self) -> float:
        """θ: a vector y of the true subspace has ‖(I-P) y‖ ≤ θ ‖Lᵀy‖."""
        return self.tilt / math.sqrt(1 - self.tilt**2) if self.tilt < 1 else math.inf

    @property
    def core_error(self) -> float:
        """ε ≥ ‖Θ* - Θ‖, where Θ* is M* on its own subspace, in the learned coordinates."""
        return self.own_rows * spectral_norm(self.whiten) + self.across * self.slope


# --------------------------------------------------------------------------------------------------
# Tests by which the data can refute the certificate's hypotheses. None can confirm them.


# Chernoff's bound is tried at each of these exponents. The small ones suit long runs.
_EXPONENTS = 2.0 ** np.arange(-4, 3)


def noise_energy(samples: int, dim: int) -> float:
    """A bound on ‖W‖² / C_w² at all times: matrix Chernoff's, with Ville's inequality."""
    surprise = math.log(len(_EXPONENTS) * dim / FALSE_ALARM)
    return float(((np.expm1(_EXPONENTS) * samples / dim + surprise) / _EXPONENTS).min())


def require_spread_noise(estimate: Estimate, radii: ErrorBounds, constants: Constants) -> None:
    """No direction of the residuals may be larger than noise of covariance ⪯ C_w²/d allows.

    In every direction, the ridge's objective is no larger at M̂ than at Lᵀ M* L̄, whose residuals
    are Lᵀ W + Lᵀ A* (I-P) X.
    """
    core, ridge = estimate.model.core, estimate.ridge
    objective = spectral_norm(estimate.residual_gram + ridge * core @ core.T)
    noise = constants.noise_bound * math.sqrt(noise_energy(estimate.samples, estimate.model.dim))
    missed = min(estimate.outside_energy, estimate.tail_bound) + estimate.energy_round_off
    most = (noise + radii.across * math.sqrt(missed)) ** 2 + ridge * constants.norm_bound**2
    if objective > most + RESOLUTION * constants.norm_bound**2 * np.trace(estimate.gram):
        raise InputError(
            "the residuals are too large for a linear plant whose noise has a variance of at most "
            "noise_bound²/dim in every direction; raise noise_bound, by up to √dim times if the "
            "noise is confined to a few directions"
        )
