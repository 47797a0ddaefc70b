"""The valid principal subspace that is nearest to a given one."""

from dataclasses import dataclass

import numpy as np

from lowrank_lqr.arrays import Array, remove_span

# Eigenvalues tie when round-off could turn their eigenvectors by more than this angle.
_TIE_ANGLE = 1e-2


@dataclass(frozen=True, eq=False)
class Principal:
    """A valid basis (d, m), whether it is the only one, and the error allowed in its projector."""

    basis: Array
    unique: bool
    tolerance: float


def nearest_principal(
    states: Array, rank: int, round_off: float, wanted: Array | None = None
) -> Principal:
    """A top-`rank` subspace of `states` (n, d): where there is a choice, the nearest to `wanted`.

    The tolerance is round-off times λ₁ over the eigengap of XᵀX (Davis-Kahan), so forming XᵀX is
    as acceptable as an SVD of X.
    """
    dim = states.shape[1]
    _, singular, rows = np.linalg.svd(states, full_matrices=len(states) < rank)
    directions = rows.T
    values = np.zeros(min(dim, directions.shape[1] + 1))
    values[: len(singular)] = singular**2
    # Position i is a cut when the first i directions are told apart from the rest.
    gaps = np.concatenate([[np.inf], -np.diff(values), [np.inf]])
    cuts = np.flatnonzero(gaps > round_off / _TIE_ANGLE * values[0])
    first, last = int(cuts[cuts <= rank].max()), int(cuts[cuts >= rank].min())
    tolerance = round_off * (4 + 2 * float(values[0] / min(gaps[first], gaps[last])))
    if first == last or wanted is None:
        return Principal(directions[:, :rank], first == last, tolerance)
    free = remove_span(wanted, directions[:, :first])
    if last < len(values):
        tied = directions[:, first:last]
        free = tied @ (tied.T @ free)
    # The faint copy of our own choice completes a `wanted` that has too little in the tie.
    candidates = np.hstack([free, 1e-9 * directions[:, first:rank]])
    chosen = np.linalg.svd(candidates, full_matrices=False)[0][:, : rank - first]
    return Principal(np.hstack([directions[:, :first], chosen]), False, tolerance)


def leading_basis(projector: Array, rank: int) -> Array:
    """Orthonormal columns for the projector of that rank which is nearest to `projector`."""
    return np.asarray(np.linalg.eigh(0.5 * projector + 0.5 * projector.T)[1][:, -rank:])
