import numpy as np
import pytest

from support.cases import orthonormal


def _episodes(seed, *, dim, rank, count, horizon=10, noise=0.01, inputs=2, decay=1.0):
    """Trajectories of a random rank-m system; direction i of its states is scaled by decay^i."""
    rng = np.random.default_rng(seed)
    lift = orthonormal(rng, dim, rank) * decay ** np.arange(rank)
    A, B = 0.8 * orthonormal(rng, rank, rank), 0.3 * rng.standard_normal((rank, inputs))
    played = []
    for _ in range(count):
        controls, path = rng.standard_normal((horizon - 1, inputs)), [rng.standard_normal(rank)]
        for control in controls:
            path.append(A @ path[-1] + B @ control)
        played.append((path @ lift.T + noise * rng.standard_normal((horizon, dim)), controls))
    return played


@pytest.fixture
def make_episodes():
    return _episodes
