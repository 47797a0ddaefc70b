"""Find a model well inside the set, or prove that there is none.

C1 and C2 always hold M_k, and compressing a member to the subspace keeps it a member. So the set
is empty exactly when min ‖core + D·spread‖ over ‖D‖ ≤ 1 exceeds C.
"""

from dataclasses import dataclass

import numpy as np

from lowrank_lqr.arrays import Array, clip_norm, spectral_norm
from lowrank_lqr.core.confidence import ConfidenceSet

_MAX_ITERATIONS = 3000


@dataclass(frozen=True, eq=False)
class Interior:
    """`offset` is a member's D, or None. `least_norm` is a proved lower bound on ‖M‖ over C2."""

    offset: Array | None
    least_norm: float


def _onto_nuclear_ball(matrix: Array) -> Array:
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    level = max(float(np.max((np.cumsum(values) - 1) / np.arange(1, len(values) + 1))), 0.0)
    return np.asarray((left * np.maximum(values - level, 0.0)) @ right)


def find_interior(region: ConfidenceSet) -> Interior:
    """Minimise the norm over C2 by Chambolle and Pock's method, until the answer is clear.

    Any Y of nuclear norm at most 1 proves ‖M‖ ≥ ⟨Y, core⟩ - ‖Y·spreadᵀ‖_* on C2.
    """
    core, spread, bound = region.estimate.model.core, region.spread, region.norm_bound
    radius, upper = region.radius, spectral_norm(core)
    best = offset = witness = np.zeros_like(core)
    lower = max(upper - radius, 0.0)
    for _ in range(_MAX_ITERATIONS):
        if lower > bound or bound - upper >= 0.25 * (upper - lower):
            break
        moved = clip_norm(offset - witness @ spread.T / radius, 1.0)
        witness = _onto_nuclear_ball(
            witness + 0.95 * (core + (2 * moved - offset) @ spread) / radius
        )
        offset = moved
        if (norm := spectral_norm(core + offset @ spread)) < upper:
            best, upper = offset, norm
        lower = max(
            lower, float(np.vdot(witness, core) - np.linalg.norm(witness @ spread.T, "nuc"))
        )
    return Interior(best if upper <= bound * (1 + 1e-12) else None, lower)
