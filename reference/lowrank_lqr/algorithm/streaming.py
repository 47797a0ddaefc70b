"""The memory of fixed size, with a proved bound on what it loses. See docs/extensions/scale.md."""

import math
from dataclasses import astuple, dataclass, fields, replace

import numpy as np

from lowrank_lqr.algorithm.estimate import (
    Approximation,
    Estimate,
    estimate_from_moments,
    require_finite_energy,
)
from lowrank_lqr.algorithm.krylov import leading_eigenpairs, padded
from lowrank_lqr.algorithm.subspace import RESOLUTION, Subspace
from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.validation import require_fit, stored_array, stored_count

# --------------------------------------------------------------------------------------------------
# One step of the incremental SVD: the leading directions of old directions plus a new episode.
#
# Both routes give at most `size` leading directions of the rows of [`old`; `states`], scaled by
# `weights`, and at least the rank whenever the stack has that many rows. The last weight is 0,
# since an episode's final state is no regressor.


# Through a Gram matrix, direction i is orthonormal to about ε·λ_1/λ_i. The first m must be good.
_WELL_CONDITIONED = 1e-5
# A spare direction is dropped where it would be poor.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class _Compression:
    """What becomes of the stack Z = [old directions; the episode's states].

    `directions` W (k, d) has orthonormal rows, strongest first. `coordinates` is Z Wᵀ, and `lost`
    is the Gram matrix of Z(I - WᵀW). `dropped` is the largest eigenvalue left out.
    """

    directions: Array
    coordinates: Array
    lost: Array
    dropped: float


def _through_gram(
    old: Array, states: Array, weights: Array, rank: int, size: int
) -> _Compression | None:
    between = states @ old.T
    gram = np.block([[old @ old.T, between.T], [between, states @ states.T]])
    values, vectors = leading_eigenpairs(gram * np.outer(weights, weights), size + 1)
    if len(values) <= rank or not values[rank - 1] > _WELL_CONDITIONED * values[0]:
        return None
    kept = int(np.sum(values[:size] > _NEGLIGIBLE * values[0]))
    mix = vectors[:kept] * weights / np.sqrt(values[:kept, None])
    directions = mix[:, len(old) : -1] @ states[:-1]
    directions += mix[:, : len(old)] @ old
    coordinates = gram @ mix.T
    lost = gram - coordinates @ coordinates.T
    return _Compression(directions, coordinates, lost, float(values[kept:].max(initial=0.0)))


def _through_qr(old: Array, states: Array, weights: Array, size: int) -> _Compression:
    span, triangle = np.linalg.qr(np.vstack([old, states]).T)
    turn, singular, _ = np.linalg.svd(triangle * weights, full_matrices=False)
    turned = triangle.T @ turn
    return _Compression(
        directions=turn[:, :size].T @ span.T,
        coordinates=turned[:, :size],
        lost=turned[:, size:] @ turned[:, size:].T,
        dropped=float(singular[size:].max(initial=0.0)) ** 2,
    )


# --------------------------------------------------------------------------------------------------
# The memory of fixed size, with a proved bound on what it loses. See docs/extensions/scale.md.


# The update's work grows with the square of the rows that it takes at once.
_MOST_ROWS = 256
# The squared leak is a difference of sums, whose terms are orthonormal to about this.
_LEAK_ROUND_OFF = 1e-10


@dataclass
class _Totals:
    """Running sums. Their order is part of the stored format; the symbols are the doc's."""

    state_energy: float = 0.0
    next_energy: float = 0.0
    final_energy: float = 0.0
    control_energy: float = 0.0
    discarded: float = 0.0  # Δ
    weight: float = 0.0  # Σ w_j
    erosion: float = 0.0  # κ²
    leak: float = 0.0  # a

    def bounds(self, weakest: float, tail_bound: float) -> Approximation:
        """What has been lost at most, given θ_m and μ."""
        residual, gap = math.sqrt(self.discarded) * self.leak, weakest - tail_bound
        sine, turned = 1.0, math.sqrt(tail_bound)
        if residual < gap:
            sine = residual / gap
            turned = min(turned, sine * math.sqrt(weakest))
        return Approximation(
            subspace_error=sine,
            state_error=self.leak + turned,
            next_state_error=self.leak * (1 + math.sqrt(self.erosion))
            + math.hypot(turned, sine * math.sqrt(self.final_energy)),
            discarded=self.discarded,
        )


class StreamingMemory:
    """Keeps a few more than `rank` directions, and the data's moments along them.

    Each episode updates the directions, and everything stored is projected on the new ones.
    """

    def __init__(self, dim: int, inputs: int, rank: int) -> None:
        self._dim, self._inputs, self._rank = dim, inputs, rank
        self._size = min(padded(rank + 3), dim)
        require_fit("the streaming memory", (4, self._size, dim), "lower rank")
        self.samples, self._totals = 0, _Totals()
        self._directions: Array = np.zeros((0, dim))
        # Σ v vᵀ over v = (W x, u, W x'), and over v = W x for the episodes' final states.
        self._moments: Array = np.zeros((inputs, inputs))
        self._final_moments: Array = np.zeros((0, 0))
        # N = Σ w_j O_j L_jᵀ, the earlier bases, turned to agree with each other.
        self._trail: Array = np.zeros((rank, dim))

    def add(self, states: Array, controls: Array) -> None:
        for first in range(0, len(controls), _MOST_ROWS):
            self._add(states[first : first + _MOST_ROWS + 1], controls[first : first + _MOST_ROWS])

    def _add(self, states: Array, controls: Array) -> None:
        totals, held = self._totals, len(self._directions)
        self.samples += len(controls)
        with np.errstate(over="ignore"):
            squares = np.vecdot(states, states)
            totals.state_energy += float(squares[:-1].sum())
            totals.next_energy += float(squares[1:].sum())
            totals.final_energy += float(squares[-1])
            totals.control_energy += float(np.vdot(controls, controls))
        if not math.isfinite(sum(astuple(totals))):
            return
        strengths = np.sqrt(np.abs(self._moments.diagonal()[:held]))
        weights = np.concatenate([strengths, np.ones(len(controls)), [0.0]])
        stack = self._directions, states, weights
        step = _through_gram(*stack, self._rank, self._size) or _through_qr(*stack, self._size)
        self._account(step, np.append(weights[:-1], 1.0))

        carried, fresh = step.coordinates[:held], step.coordinates[held:]
        kept, inputs = len(step.directions), self._inputs
        change = np.zeros((len(self._moments), 2 * kept + inputs))
        change[:held, :kept] = change[held + inputs :, -kept:] = carried
        change[held : held + inputs, kept:-kept] = np.eye(inputs)
        rows = np.hstack([fresh[:-1], controls, fresh[1:]])
        self._moments = change.T @ self._moments @ change + rows.T @ rows
        self._final_moments = carried.T @ self._final_moments @ carried + np.outer(
            fresh[-1], fresh[-1]
        )
        self._directions = step.directions

    def _account(self, step: _Compression, weights: Array) -> None:
        """Add what `step` loses to the totals, and bound how much of all losses its basis sees."""
        totals, held = self._totals, len(self._directions)
        if len(basis := step.directions[: self._rank]) < self._rank:
            return
        eroded = max(float(np.vdot(self._final_moments, step.lost[:held, :held])), 0.0)
        weight = max(float(np.linalg.eigvalsh(step.lost * np.outer(weights, weights))[-1]), eroded)
        left, overlap, right = np.linalg.svd(self._trail @ basis.T)
        squared_leak = 2 * max(totals.weight - float(overlap[-1]), 0.0)
        totals.leak = math.sqrt(min(squared_leak + _LEAK_ROUND_OFF * totals.weight, totals.weight))
        totals.discarded += step.dropped
        if weight > 0:
            totals.weight += weight
            totals.erosion += eroded / weight
            trail = (weight * left @ right) @ basis
            self._trail = np.add(trail, self._trail, out=trail)

    def estimate(self, ridge: float) -> Estimate:
        totals, rank, held = self._totals, self._rank, len(self._directions)
        require_finite_energy(astuple(totals))
        spectrum = np.minimum.accumulate(np.abs(self._moments.diagonal()[:held]))
        spectrum = np.append(spectrum, 0.0) if held == rank else spectrum
        tail_bound = float(spectrum[rank] + totals.discarded + RESOLUTION * spectrum[0])
        leading = np.r_[:rank, held : held + self._inputs + rank]
        result = estimate_from_moments(
            Subspace(self._directions[:rank].T, spectrum, tail_bound),
            self._moments[np.ix_(leading, leading)],
            samples=self.samples,
            energies=(totals.state_energy, totals.next_energy),
            ridge=ridge,
        )
        return replace(result, approximation=totals.bounds(float(spectrum[rank - 1]), tail_bound))

    def snapshot(self) -> Snapshot:
        return {
            "sketch": self._directions,
            "moments": self._moments,
            "final_moments": self._final_moments,
            "trail": self._trail,
            "totals": np.array(astuple(self._totals)),
            "samples": np.array(float(self.samples)),
        }

    def restore(self, snapshot: Snapshot) -> None:
        samples = stored_count(snapshot, "samples")
        totals = stored_array(snapshot, "totals", (len(fields(_Totals)),), infinite=True)
        fewest = min(samples, self._rank) if np.isfinite(totals.sum()) else 0
        directions = stored_array(snapshot, "sketch", (range(fewest, self._size + 1), self._dim))
        held = len(directions)
        self._moments, self._final_moments, self._trail = (
            stored_array(snapshot, "moments", (2 * held + self._inputs,) * 2),
            stored_array(snapshot, "final_moments", (held, held)),
            stored_array(snapshot, "trail", (self._rank, self._dim)),
        )
        self._directions, self.samples = directions, samples
        self._totals = _Totals(*map(float, totals))
