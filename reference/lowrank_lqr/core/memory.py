"""What a learner keeps of its transitions."""

from typing import Protocol

import numpy as np

from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.core.estimate import Estimate, estimate_from_moments
from lowrank_lqr.core.exact_memory import ExactMemory
from lowrank_lqr.core.subspace import Subspace
from lowrank_lqr.limits import require_fit

MEMORY_MODES = ("auto", "exact")


class Memory(Protocol):
    """Takes in transitions and gives the estimate."""

    @property
    def samples(self) -> int:
        """The number of transitions so far."""

    def add(self, states: Array, controls: Array) -> None:
        """Take in one episode: states (T+1, d) and controls (T, inputs), with T ≥ 1."""

    def estimate(self, ridge: float) -> Estimate:
        """The estimate from everything so far; it needs at least `rank` samples."""

    def snapshot(self) -> Snapshot:
        """Everything that later results depend on."""

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot."""


class FullRankMemory:
    """Keeps the moments of (x, u, x'), for rank = d, where there is no subspace to learn."""

    def __init__(self, dim: int, inputs: int) -> None:
        size = 2 * dim + inputs
        require_fit("a full-dimension model", (4, size, size), "choose a rank below the dimension")
        self._dim, self._samples = dim, 0
        self._moments: Array = np.zeros((size, size))

    @property
    def samples(self) -> int:
        return self._samples

    def add(self, states: Array, controls: Array) -> None:
        rows = np.hstack([states[:-1], controls, states[1:]])
        self._moments = self._moments + rows.T @ rows
        self._samples += len(rows)

    def estimate(self, ridge: float) -> Estimate:
        dim = self._dim
        spectrum = np.maximum(np.linalg.eigvalsh(self._moments[:dim, :dim])[::-1], 0.0)
        return estimate_from_moments(
            Subspace(np.eye(dim), np.append(spectrum, 0.0)),
            self._moments,
            samples=self._samples,
            state_energy=0.0,
            next_energy=0.0,
            ridge=ridge,
        )

    def snapshot(self) -> Snapshot:
        return {"moments": self._moments, "samples": np.array(float(self._samples))}

    def restore(self, snapshot: Snapshot) -> None:
        self._moments, self._samples = snapshot["moments"], int(snapshot["samples"])


def make_memory(mode: str, *, dim: int, inputs: int, rank: int, capacity: int | None) -> Memory:
    """The memory for `mode`. `capacity` is the number of transitions to expect, if known."""
    return FullRankMemory(dim, inputs) if rank == dim else ExactMemory(dim, inputs, rank)
