"""Small plants that try a learner's exploration, embedded in d dimensions.

docs/evidence/learner.md says what each is for, and where the published ones come from.
"""

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.envs.linear import LinearPlant
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import as_count, as_scale, require_choice, require_fit

SmallPlant = tuple[ArrayLike, ArrayLike, Cost]
"""A and B of x' = A x + B u, and a cost with a scalar or diagonal Q and the default horizon."""

# The examples of Mete, Singh and Kumar (arXiv:2201.10542). The Laplacian and its cost are from
# Dean, Mania, Matni, Recht and Tu, "Regret Bounds for Robust Adaptive Control of the LQR" (2018).
PUBLISHED: dict[str, SmallPlant] = {
    "laplacian": (
        [[1.01, 0.01, 0], [0.01, 1.01, 0.01], [0, 0.01, 1.01]],
        np.eye(3),
        Cost(10, 1, 10),
    ),
    "large-transient": ([[1.0, 0, 0], [1.1, 1, 0], [0, 1.1, 1]], np.eye(3), Cost(1, 1, 10)),
    "uav": (
        [[1.0, 0.5, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.0, 0.5], [0.0, 0.0, 0.0, 1.0]],
        [[0.125, 0], [0.5, 0], [0, 0.125], [0, 0.5]],
        Cost([1, 0.1, 2, 0.2], 1, 10),
    ),
    "boeing747": (
        [
            [0.99, 0.03, -0.02, -0.32],
            [0.01, 0.47, 4.7, 0],
            [0.02, -0.06, 0.4, 0],
            [0.01, -0.04, 0.72, 0.99],
        ],
        [[0.01, 0.99], [-3.44, 1.66], [-0.83, 0.44], [-0.47, 0.25]],
        Cost(1, 1, 10),
    ),
}
FAMILIES: dict[str, SmallPlant] = {
    # With one step an episode there is one gain K, so feedback reveals A + B K and hides B.
    "hidden-gain": ([[0.5]], [[0.5]], Cost(1, 1, 2)),
    "weak-actuator": ([[0.9]], [[0.1]], Cost(5, 1, 2)),
    "hidden-actuator": ([[0.9]], [[0.1, 0.5, 0.0]], Cost(1, 1, 2)),
    # Here the gains vary by step, but settle within a step or two, which hides B nearly as well.
    "hidden-pair": ([[0.5, 0.2], [0.0, 0.5]], 0.5 * np.eye(2), Cost(1, 1, 6)),
    # R says nothing here of how hard the plant may be pushed.
    "cheap-control": (
        [[0.8, 0.3, 0], [0, 0.7, 0.3], [0, 0, 0.6]],
        [[0, 0], [1, 0], [0, 1]],
        Cost(1, 1e-6, 10),
    ),
    **PUBLISHED,
}


class EmbeddedPlant(LinearPlant):
    """One of the `FAMILIES` in `dim` dimensions, started on the unit sphere of its subspace.

    Each of the small plant's states is spread, with random weights, over coordinates of its own.
    So a diagonal Q stays diagonal, and no d×d matrix is formed.

    Parameters
    ----------
    family : str
        "hidden-gain", "weak-actuator", "hidden-actuator", "hidden-pair", "cheap-control",
        "laplacian", "large-transient", "uav" or "boeing747".
    dim : int
        The state's dimension, at least the small plant's.
    horizon : int, optional
        The number of states in an episode. The default is the family's.
    noise_std : float
        The noise's deviation in each coordinate.
    system_seed : int
        Fixes the embedding.

    Raises
    ------
    InputError
        If the family is unknown, or does not fit in `dim` dimensions.
    """

    def __init__(
        self,
        family: str,
        dim: int = 12,
        horizon: int | None = None,
        noise_std: float = 0.1,
        system_seed: int = 0,
    ) -> None:
        require_choice(family, "family", FAMILIES)
        A, B, own = FAMILIES[family]
        small = Model.from_matrices(A, B)
        if as_count(dim, "dim") < small.rank:
            raise InputError(f"{family} has {small.rank} states, more than dim {dim}; raise dim")
        require_fit("the system's basis", (3, dim, small.rank), "lower dim")
        rng = np.random.default_rng(as_count(system_seed, "system_seed", minimum=0))
        owners = np.arange(dim) % small.rank
        basis = np.eye(small.rank)[owners] * rng.standard_normal((dim, 1))
        basis /= np.linalg.norm(basis, axis=0)

        Q, R = own.state_weights[0].diagonal(small.rank)[owners], own.control_weights[0].values
        cost = Cost(Q, R, own.horizon if horizon is None else horizon)
        super().__init__(Model(basis, small.core), cost, as_scale(noise_std, "noise_std") ** 2)
