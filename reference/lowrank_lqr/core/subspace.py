"""Uncentred PCA of the states."""

from dataclasses import dataclass

import numpy as np

from lowrank_lqr.arrays import Array


@dataclass(frozen=True, eq=False)
class Subspace:
    """The top principal directions `basis` (d, m), and the leading eigenvalues of XᵀX.

    `spectrum` descends and has at least m+1 entries; those beyond the data's rank are 0.
    """

    basis: Array
    spectrum: Array


def principal_subspace(states: Array, rank: int) -> Subspace:
    """The top `rank` directions of `states` (n, d), for n ≥ `rank`."""
    _, singular, directions = np.linalg.svd(states, full_matrices=False)
    return Subspace(directions[:rank].T.copy(), np.append(singular**2, 0.0)[: 2 * rank + 8])
