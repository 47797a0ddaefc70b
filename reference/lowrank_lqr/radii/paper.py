"""The warm-up and the radii as the paper prints them."""

import math

from lowrank_lqr import spec
from lowrank_lqr.core.estimate import Estimate
from lowrank_lqr.errors import InputError
from lowrank_lqr.radii.rule import Context, Radii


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
