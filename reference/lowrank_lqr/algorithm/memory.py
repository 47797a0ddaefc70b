"""What a learner keeps of its transitions, and how that is chosen."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Protocol

import numpy as np

from lowrank_lqr.algorithm.agent import Resumable
from lowrank_lqr.algorithm.estimate import (
    Estimate,
    estimate_from_crosses,
    estimate_from_moments,
    require_finite_energy,
)
from lowrank_lqr.algorithm.krylov import MomentScatter
from lowrank_lqr.algorithm.streaming import StreamingMemory
from lowrank_lqr.algorithm.subspace import (
    Subspace,
    block_width,
    moment_subspace,
    principal_subspace,
)
from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.validation import require_fit, stored_array, stored_count


class Memory(Resumable, Protocol):
    """Takes in transitions and gives the estimate."""

    @property
    def samples(self) -> int:
        """The number of transitions so far."""

    def add(self, states: Array, controls: Array) -> None:
        """Take in one episode: states (T+1, d) and controls (T, inputs), with T ≥ 1."""

    def estimate(self, ridge: float) -> Estimate:
        """The estimate from everything so far; it needs at least `rank` samples."""


# --------------------------------------------------------------------------------------------------
# The memory that loses nothing: it gives the estimate of all transitions so far.


# Up to this dimension the SVD of the triangular factor is as quick as working with moments.
_SMALL_DIM = 40
# Moments square the condition number, so they take over only while λ_m/λ_1 is above this.
_WELL_CONDITIONED = 1e-5
# Rows wait until there are this many, since folding any number in is a pass over the moments.
_FOLD_ROWS = 128


def _rows_held(dim: int, inputs: int, samples: int) -> int:
    """The size of `samples` transitions in an exact memory, in rows of 2d + inputs numbers."""
    return samples if samples < dim else 2 * dim + inputs


class ExactMemory:
    """Keeps rows (x, u, x') until they outnumber the dimension, then something of fixed size.

    That is their moment matrix, or, for small or ill-conditioned data, the triangular factor of
    their QR decomposition: fewer rows with the same moments. The subspace is updated in `add`,
    from the one before, so asking for an estimate never changes later results.
    """

    def __init__(self, dim: int, inputs: int, rank: int, capacity: int | None = None) -> None:
        self._dim, self._rank, self._width = dim, rank, 2 * dim + inputs
        self._require_room(_rows_held(dim, inputs, capacity or 0))
        self._buffer: Array = np.empty((0, self._width))
        self._filled = self.samples = 0
        self._energies: Array = np.zeros(3)
        self._moments: Array | None = None
        self._subspace: Subspace | None = None

    @property
    def _rows(self) -> Array:
        return self._buffer[: self._filled]

    def _require_room(self, rows: int) -> None:
        remedy = "use the memory 'streaming' (--memory streaming) and the radii 'practical'"
        require_fit("keeping every transition", (rows, self._width), remedy)

    def _hold(self, rows: Array) -> None:
        self._buffer, self._filled = np.array(rows, order="C"), len(rows)

    def _append(self, parts: tuple[Array, Array, Array]) -> None:
        end = self._filled + len(parts[0])
        if end > len(self._buffer):
            self._require_room(end)
            grown = np.empty((end + end // 2, self._width))
            grown[: self._filled] = self._rows
            self._buffer = grown
        np.concatenate(parts, axis=1, out=self._buffer[self._filled : end])
        self._filled = end

    def _fold(self) -> None:
        rows = self._rows
        if self._moments is not None:
            if len(rows) >= _FOLD_ROWS:
                self._moments = self._moments + rows.T @ rows
                self._hold(rows[:0])
        elif self._subspace and len(rows) >= self._dim + _FOLD_ROWS:
            strongest, weakest = self._subspace.spectrum[[0, self._rank - 1]]
            if self._dim > _SMALL_DIM and weakest > _WELL_CONDITIONED * strongest:
                self._require_room(self._width)
                self._moments = rows.T @ rows
                self._hold(rows[:0])
            elif len(rows) >= self._width + max(self._dim, _FOLD_ROWS):
                self._hold(np.asarray(np.linalg.qr(rows, mode="r")))

    def add(self, states: Array, controls: Array) -> None:
        parts = (states[:-1], controls, states[1:])
        self._append(parts)
        self.samples += len(controls)
        with np.errstate(over="ignore"):
            self._energies = self._energies + [np.vdot(part, part) for part in parts]
            if self.samples < self._rank or not np.isfinite(self._energies.sum()):
                return
        dim, energy = self._dim, float(self._energies[0])
        recent, warm = self._rows[:, :dim], self._subspace.directions if self._subspace else None
        if self._moments is None:
            self._subspace = principal_subspace(recent, self._rank, energy=energy, warm=warm)
        else:
            scatter = MomentScatter(self._moments[:dim, :dim], recent)
            self._subspace = moment_subspace(scatter, self._rank, energy=energy, warm=warm)
        self._fold()

    def estimate(self, ridge: float) -> Estimate:
        require_finite_energy(self._energies)
        assert self._subspace is not None
        dim, basis, rows = self._dim, self._subspace.basis, self._rows
        regressors, targets = (
            np.hstack([rows[:, :dim] @ basis, rows[:, dim:-dim]]),
            rows[:, -dim:] @ basis,
        )
        crosses, next_moments = regressors.T @ rows, targets.T @ targets
        if (moments := self._moments) is not None:
            crosses += np.vstack([basis.T @ moments[:dim], moments[dim:-dim]])
            next_moments += basis.T @ moments[-dim:, -dim:] @ basis
        return estimate_from_crosses(
            self._subspace,
            np.hstack([crosses[:, :dim] @ basis, crosses[:, dim:-dim]]),
            crosses=(crosses[:, :dim], crosses[:, -dim:]),
            next_moments=next_moments,
            samples=self.samples,
            energies=(float(self._energies[0]), float(self._energies[2])),
            ridge=ridge,
            rows=np.hstack([regressors, targets]) if moments is None else None,
        )

    def trajectories(self) -> Iterator[tuple[Array, Array]]:
        """The states and controls of each unbroken run of transitions, while none is folded."""
        states, controls, successors = np.hsplit(self._rows, [self._dim, -self._dim])
        breaks = np.flatnonzero((states[1:] != successors[:-1]).any(axis=1)) + 1
        for first, end in pairwise([0, *breaks, len(states)] if len(states) else []):
            yield np.vstack([states[first:end], successors[end - 1]]), controls[first:end]

    def snapshot(self) -> Snapshot:
        arrays = {
            "rows": self._rows,
            "samples": np.array(float(self.samples)),
            "energies": self._energies,
        }
        if self._moments is not None:
            arrays["moments"] = self._moments
        if self._subspace and self._subspace.directions is not None:
            arrays["directions"] = self._subspace.directions
            arrays["spectrum"] = self._subspace.spectrum
            arrays["tail_bound"] = np.array(self._subspace.tail_bound)
        return arrays

    def restore(self, snapshot: Snapshot) -> None:
        rank, width = self._rank, self._width
        rows = stored_array(snapshot, "rows", (None, width))
        samples = stored_count(snapshot, "samples")
        energies = stored_array(snapshot, "energies", (3,), infinite=True)
        moments = subspace = None
        if "moments" in snapshot or len(rows) < min(samples, width):
            moments = stored_array(snapshot, "moments", (width, width))
        if samples >= rank and np.isfinite(energies.sum()):
            counts = range(rank, block_width(rank) + 1)
            directions = stored_array(snapshot, "directions", (counts, self._dim))
            subspace = Subspace(
                basis=directions[:rank].T.copy(),
                spectrum=stored_array(snapshot, "spectrum", (range(rank + 1, 2 * rank + 9),)),
                tail_bound=float(stored_array(snapshot, "tail_bound", ())),
                directions=directions,
            )
        self._hold(rows)
        self.samples, self._energies = samples, energies
        self._moments, self._subspace = moments, subspace


# --------------------------------------------------------------------------------------------------
# The memory of a learner whose rank is the dimension.


class FullRankMemory:
    """Keeps the moments of (x, u, x'), for rank = d, where there is no subspace to learn."""

    def __init__(self, dim: int, inputs: int) -> None:
        size = 2 * dim + inputs
        require_fit("a full-dimension model", (4, size, size), "choose a rank below the dimension")
        self._dim, self.samples = dim, 0
        self._moments: Array = np.zeros((size, size))

    def add(self, states: Array, controls: Array) -> None:
        rows = np.hstack([states[:-1], controls, states[1:]])
        with np.errstate(over="ignore", invalid="ignore"):
            moments = self._moments + rows.T @ rows
        self._moments = moments if np.isfinite(moments).all() else np.full_like(moments, np.inf)
        self.samples += len(rows)

    def estimate(self, ridge: float) -> Estimate:
        dim = self._dim
        require_finite_energy(self._moments.diagonal())
        spectrum = np.maximum(np.linalg.eigvalsh(self._moments[:dim, :dim])[::-1], 0.0)
        return estimate_from_moments(
            Subspace(np.eye(dim), np.append(spectrum, 0.0), tail_bound=0.0),
            self._moments,
            samples=self.samples,
            energies=(0.0, 0.0),
            ridge=ridge,
        )

    def snapshot(self) -> Snapshot:
        return {"moments": self._moments, "samples": np.array(float(self.samples))}

    def restore(self, snapshot: Snapshot) -> None:
        moments = stored_array(snapshot, "moments", self._moments.shape, infinite=True)
        self._moments, self.samples = moments, stored_count(snapshot, "samples")


# --------------------------------------------------------------------------------------------------
# The choice between them and the `streaming` one.


MEMORY_MODES = ("auto", "exact", "streaming")

EXACT_BYTES = 2e8
"""The memory "auto" is exact for as long as its rows, or their moments, fit in this."""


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
        return 8 * _rows_held(dim, inputs, samples) * (2 * dim + inputs) <= self._budget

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
