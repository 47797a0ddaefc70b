"""The data that the rows share: a synthetic system under random controls."""

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.envs.synthetic import LowRankLinear

Trajectory = tuple[Array, Array]
"""States (H, d) and controls (H-1, inputs)."""


def explore(env: LowRankLinear, episodes: int, seed: int = 0) -> list[Trajectory]:
    """Whole episodes with controls uniform in ±1."""
    rng = np.random.default_rng(seed)
    played: list[Trajectory] = []
    for _ in range(episodes):
        controls = rng.uniform(-1, 1, (env.cost.horizon - 1, env.model.inputs))
        start, _ = env.reset(seed=int(rng.integers(2**32)))
        states = np.array([start, *(env.step(control)[0] for control in controls)])
        played.append((states, controls))
    return played


def transitions(episodes: list[Trajectory]) -> tuple[Array, Array, Array]:
    """X, U and X_next."""
    return (
        np.vstack([states[:-1] for states, _ in episodes]),
        np.vstack([controls for _, controls in episodes]),
        np.vstack([states[1:] for states, _ in episodes]),
    )


def relative_difference(got: Array, expected: Array) -> float:
    """‖got - expected‖_F / ‖expected‖_F."""
    return float(np.linalg.norm(got - expected) / np.linalg.norm(expected))
