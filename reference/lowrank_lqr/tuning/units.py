"""Units in which states and controls have size 1."""

import numpy as np

from lowrank_lqr.arrays import Array


def typical_norm(rows: Array) -> float:
    """The root mean square of the rows' norms, without overflow or underflow."""
    peak = float(np.abs(rows).max(initial=0.0))
    return peak * float(np.linalg.norm(rows / peak) / np.sqrt(len(rows))) if peak else 0.0


def control_units(controls: Array, *, shared: bool) -> Array:
    """Each input's root mean square, or with `shared` one for all. An unused input gets 1."""
    inputs = controls.shape[1]
    if shared:
        return np.full(inputs, typical_norm(controls.reshape(-1, 1)) or 1.0)
    return np.array([typical_norm(column[:, None]) or 1.0 for column in controls.T])
