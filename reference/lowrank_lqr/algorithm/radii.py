"""Rules that size the confidence set: the paper's, and a practical one."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lowrank_lqr import spec
from lowrank_lqr.algorithm.estimate import Estimate
from lowrank_lqr.arrays import Array, spectral_norm
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import as_nonnegative, as_positive, set_checked

# --------------------------------------------------------------------------------------------------
# What a rule for the radii is given, and what it returns.


@dataclass(frozen=True, kw_only=True)
class Constants:
    """The bounds that Algorithm 1 takes as given, from Assumptions 1 and 4.

    Parameters
    ----------
    noise_bound : float
        C_w ≥ 0, which no draw of the noise exceeds in norm.
    start_eigenvalue : float
        λ₋ > 0, the least second moment of an episode's start along the subspace.
    norm_bound : float
        C > 0, at least ‖[A B]‖.
    """

    noise_bound: float
    start_eigenvalue: float
    norm_bound: float = 1.0

    def __post_init__(self) -> None:
        set_checked(
            self,
            noise_bound=as_nonnegative(self.noise_bound, "noise_bound"),
            start_eigenvalue=as_positive(self.start_eigenvalue, "start_eigenvalue"),
            norm_bound=as_positive(self.norm_bound, "norm_bound"),
        )


@dataclass(frozen=True, kw_only=True)
class Context:
    """The situation of episode k, which counts from 1."""

    episode: int
    horizon: int
    delta: float
    constants: Constants | None = None

    def require_constants(self, radii: str) -> Constants:
        if self.constants is None:
            raise InputError(
                f"radii {radii!r} need the paper's constants, which only the synthetic task knows; "
                "pass Settings(constants=Constants(...)) or use the radii 'practical'"
            )
        return self.constants


@dataclass(frozen=True)
class Radii:
    """β, G and C."""

    beta: float
    subspace_radius: float
    norm_bound: float


Rule = Callable[[Estimate, Context], Radii]


# --------------------------------------------------------------------------------------------------
# The warm-up and the radii as the paper prints them.


def _symbols(dim: int, rank: int, context: Context) -> spec.Symbols:
    constants = context.require_constants("paper")
    return spec.Symbols(
        H=context.horizon,
        m=rank,
        d=dim,
        delta=context.delta,
        lambda_minus=constants.start_eigenvalue,
        C_w=constants.noise_bound,
    )


def paper_warmup(dim: int, rank: int, context: Context, episodes: int | None) -> int:
    """⌊K_min⌋ episodes, or an error if they use up the budget of `episodes`."""
    warmup = spec.K_min(**_symbols(dim, rank, context))
    if episodes is None:
        raise InputError(f"radii 'paper' warm up for K_min = {warmup:.3g} episodes; set episodes")
    if math.floor(warmup) >= episodes:
        raise InputError(
            f"with radii 'paper' the warm-up lasts K_min = {warmup:.3g} episodes, which exceeds "
            f"the budget of {episodes}, so nothing would be learned; "
            "use the radii 'practical' or 'sound'"
        )
    return math.floor(warmup)


def paper_radii(estimate: Estimate, context: Context) -> Radii:
    """G and β of Appendix A.1.

    The printed G stays negative for a long while after K_min. There we use 1, the bound that
    ‖P_k - P*‖ always obeys, in G and inside β.
    """
    symbols = _symbols(estimate.model.dim, estimate.model.rank, context)
    k, C = context.episode, context.require_constants("paper").norm_bound
    G = spec.G(k, **symbols) if spec.G_denominator(k, **symbols) > 0 else 1.0
    return Radii(spec.beta(k, **symbols, C=C, G_k=G), G, C)


# --------------------------------------------------------------------------------------------------
# Radii from the data alone: each term of the estimation error at its Gaussian size.
#
# They are not proved. docs/evidence/learner.md defines them.


def _tilts(estimate: Estimate, margin: float) -> Array:
    """How far each basis vector may lean out of the true subspace, by first-order perturbation."""
    dim, rank = estimate.model.dim, estimate.model.rank
    if dim == rank:
        return np.zeros(rank)
    noise = math.sqrt(estimate.outside_next_energy / estimate.samples / (dim - rank))
    reach = noise * (math.sqrt(dim - rank) + math.sqrt(rank) + margin)
    leading = estimate.spectrum[:rank]
    push, gaps = reach * np.sqrt(leading), leading - estimate.spectrum[rank]
    tilts = np.divide(push, gaps, out=np.ones(rank), where=gaps > push)
    tilts[estimate.data_rank :] = 1.0
    return np.asarray(tilts)


def practical_radii(estimate: Estimate, context: Context) -> Radii:
    """β of order 1 and G of order 1/√k, as in the theory, with measured constants."""
    model, margin = estimate.model, math.sqrt(2 * math.log(1 / context.delta))
    size = max(1.0, model.norm())
    values, vectors = np.linalg.eigh(estimate.gram)
    noise = estimate.noise_covariance
    # Inside the subspace: noise through the regression (Chevet's bound), and the ridge's pull.
    inside = math.sqrt(spectral_norm(noise)) * (math.sqrt(estimate.fitted_directions) + margin)
    inside += math.sqrt(abs(np.trace(noise))) + estimate.ridge * size / math.sqrt(values[0])
    # Outside it: the part of the true next states that the basis misses.
    tilts = _tilts(estimate, margin)
    missed = spectral_norm(tilts[:, None] * model.core @ (vectors * np.sqrt(values)))
    beta = (inside + estimate.round_off.along) ** 2 + missed**2

    standard_error = math.sqrt(beta) * (vectors / np.sqrt(values))[: model.rank].T
    radius = spectral_norm(model.transition * tilts) + spectral_norm(standard_error * tilts)
    return Radii(beta, min(radius, size), 2 * size)
