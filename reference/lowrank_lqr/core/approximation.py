"""How far a streaming estimate is from the exact one. docs/streaming.md has the proofs."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Approximation:
    """Proved bounds in spectral norm, up to round-off.

    P is the estimate's projector and X̂, X̂' are the states that it was fitted to. P°, X and X'
    are those of the exact estimate.

    - `subspace_error` ≥ ‖P - P°‖
    - `state_error` ≥ ‖X̂ P - X P°‖
    - `next_state_error` ≥ ‖X̂' P - X' P°‖
    - `discarded` ≥ ‖XᵀX - X̂ᵀX̂‖, so no entry of the spectrum is low by more than this.
    """

    subspace_error: float
    state_error: float
    next_state_error: float
    discarded: float


def bound_approximation(
    *,
    weakest: float,
    tail_bound: float,
    discarded: float,
    leak: float,
    erosion: float,
    final_energy: float,
) -> Approximation:
    """The bounds from θ_m, μ, Δ, a, κ² and the final states' Σ‖x‖², in that order."""
    residual, gap = math.sqrt(discarded) * leak, weakest - tail_bound
    sine, turned = 1.0, math.sqrt(tail_bound)
    if residual < gap:
        sine = residual / gap
        turned = min(turned, sine * math.sqrt(weakest))
    return Approximation(
        subspace_error=sine,
        state_error=leak + turned,
        next_state_error=leak * (1 + math.sqrt(erosion))
        + math.hypot(turned, sine * math.sqrt(final_energy)),
        discarded=discarded,
    )
