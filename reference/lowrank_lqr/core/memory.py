"""What a learner keeps of its transitions, and how that is chosen."""

from typing import Protocol

from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.core.estimate import Estimate
from lowrank_lqr.core.exact_memory import ExactMemory, rows_held
from lowrank_lqr.core.full_rank_memory import FullRankMemory
from lowrank_lqr.core.streaming_memory import StreamingMemory

__all__ = [
    "MEMORY_MODES",
    "AutoMemory",
    "ExactMemory",
    "FullRankMemory",
    "Memory",
    "StreamingMemory",
    "make_memory",
]

MEMORY_MODES = ("auto", "exact", "streaming")

EXACT_BYTES = 2e8
"""The memory "auto" is exact for as long as its rows, or their moments, fit in this."""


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


class AutoMemory:
    """Exact within `budget` bytes, and streaming from the episode that would pass them.

    If the `capacity` in transitions is known to pass them, it streams from the start.
    """

    def __init__(
        self, dim: int, inputs: int, rank: int, capacity: int | None, budget: float = EXACT_BYTES
    ) -> None:
        self._sizes, self._budget = (dim, inputs, rank), budget
        self._inner = (ExactMemory if self._fits(capacity or 0) else StreamingMemory)(*self._sizes)

    def _fits(self, samples: int) -> bool:
        dim, inputs, _ = self._sizes
        return 8 * rows_held(dim, inputs, samples) * (2 * dim + inputs) <= self._budget

    @property
    def samples(self) -> int:
        return self._inner.samples

    def add(self, states: Array, controls: Array) -> None:
        if isinstance(self._inner, ExactMemory) and not self._fits(self.samples + len(controls)):
            streaming = StreamingMemory(*self._sizes)
            for trajectory in self._inner.trajectories():
                streaming.add(*trajectory)
            self._inner = streaming
        self._inner.add(states, controls)

    def estimate(self, ridge: float) -> Estimate:
        return self._inner.estimate(ridge)

    def snapshot(self) -> Snapshot:
        return self._inner.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        inner = (StreamingMemory if "sketch" in snapshot else ExactMemory)(*self._sizes)
        inner.restore(snapshot)
        self._inner = inner


def make_memory(mode: str, *, dim: int, inputs: int, rank: int, capacity: int | None) -> Memory:
    """The memory for `mode`. `capacity` is the number of transitions to expect, if known.

    At rank d every mode is exact and of fixed size.
    """
    if rank == dim:
        return FullRankMemory(dim, inputs)
    if mode == "auto":
        return AutoMemory(dim, inputs, rank, capacity)
    if mode == "streaming":
        return StreamingMemory(dim, inputs, rank)
    return ExactMemory(dim, inputs, rank, capacity)
