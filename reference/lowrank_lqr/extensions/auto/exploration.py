"""Spend on exploration what the regret that it removes is worth. See docs/evidence/learner.md."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Policy
from lowrank_lqr.arrays import Array, orthonormal
from lowrank_lqr.errors import NumericalError
from lowrank_lqr.extensions.auto.posterior import Posterior

# Up to this rank every direction of the noise is tried, and above it as many random ones.
_DIRECTIONS = 4
_SHARE = 0.5  # before there is a model, the controls cost this share of what the start does
_LEAST_WEIGHT = 0.1  # no control then weighs less than this share of a state of its size
_SIGNAL_TO_NOISE = 2.0**2  # an effect, or a state that costs as much, of twice the noise in size
_GROWTH = 10.0**2  # until a control has that, it grows at most tenfold an episode


def signals(rng: np.random.Generator, steps: int, inputs: int, *, undone: bool = False) -> Array:
    """Random signals (steps, inputs) of mean square 1, orthogonal if there are enough steps.

    With `undone`, each step takes back the draw of the one before, so a slow plant barely drifts.
    """
    draws = math.sqrt(3) * rng.uniform(-1, 1, (steps, inputs))
    if undone:
        draws = np.diff(draws, axis=0, prepend=0) / math.sqrt(2 - 1 / steps)
    if steps <= inputs:
        return draws
    left, _, right = np.linalg.svd(draws, full_matrices=False)
    return np.asarray(math.sqrt(steps) * left @ right)


@dataclass(frozen=True, eq=False)
class Probing:
    """Feedback `gains` on `basis`, plus noise of covariance spreadᵀ spread (inputs, inputs)."""

    basis: Array
    gains: Array
    spread: Array

    @property
    def sizes(self) -> Array:
        """For each input, the bound of uniform noise that has the same variance."""
        return np.asarray(math.sqrt(3) * np.linalg.norm(self.spread, axis=0))

    def draw(self, rng: np.random.Generator) -> Policy:
        """An affine policy, with the episode's noise as its offsets."""
        return Policy(self.basis, self.gains, signals(rng, *self.gains.shape[:2]) @ self.spread)


def plan_probing(
    posterior: Posterior, start: Array, episode: int, rng: np.random.Generator
) -> Probing:
    """The cautious feedback for the episode of this number, and the noise that is worth adding.

    Take one direction of the controls. Their variation that the states do not explain has so far
    cost `spent`, and leaves an expected `regret` an episode that falls as 1/spent. Whenever the run
    ends, the sum of the two is least if `spent` is kept at √(2·episode·regret·spent).
    """
    model, rank = posterior.model, posterior.model.rank
    gains, weights = (part[:, 0] for part in posterior.solve(model.core[None]))
    root = np.linalg.cholesky(weights.mean(axis=0))
    directions, strengths, mixing = np.linalg.svd(root.T @ posterior.factor[rank:, rank:])

    # Move the model by one standard error along each direction, and cost the change of gains.
    tried = np.eye(rank) if rank <= _DIRECTIONS else orthonormal(rng, rank, _DIRECTIONS)
    errors = mixing @ posterior.inverse_factor[rank:]
    moves = np.einsum("ai,jb->jiab", posterior.noise_root @ tried, errors)
    changes = posterior.solve(model.core + moves.reshape(-1, *model.core.shape))[0] - gains[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        moments = list(posterior.moments(gains, start, uncertain=False))[:-1]
        states = np.array(moments)[:, None, :rank, :rank]
        losses = np.sum(weights[:, None] @ changes @ states * changes, axis=(0, 2, 3))
        regret = rank * np.maximum(losses, 0.0).reshape(model.inputs, -1).mean(axis=1)
        spend = np.maximum(np.sqrt(2 * episode * regret) - strengths, 0.0) * strengths
    if not np.isfinite(spend).all():
        raise NumericalError("the expected regret overflows float64")
    unit_weighted = (directions * np.sqrt(spend / len(gains))) @ directions.T
    return Probing(model.basis, gains, np.linalg.solve(root.T, unit_weighted).T)


# --------------------------------------------------------------------------------------------------
# The initial excitation: gentle while nothing is known, then raised until it clears the noise.


def _spreads(cost: Cost, start: Array, inputs: int, transitions: int) -> Array:
    """S (H-1, inputs, inputs): the controls of a warm-up of `transitions` have covariance SᵀS.

    A control's true weight R + BᵀΨB is unknown, and R alone may be next to nothing. It is floored,
    because controls that are too faint lose a few episodes, and strong ones lose without bound.
    """
    stake = cost.map_states(lambda weight: weight.quadratic(start)).max()
    weights = cost.control_matrices(inputs)
    if stake > 0 and (length := start @ start) > 0:
        values, vectors = np.linalg.eigh(weights)
        lacking = np.maximum(_LEAST_WEIGHT * stake / length - values, 0.0)
        weights = weights + vectors * lacking[:, None] @ vectors.mT
    budget = _SHARE * stake / inputs / max(len(weights), transitions)
    return np.asarray(np.linalg.inv(np.linalg.cholesky(weights)) * math.sqrt(max(budget, 0.0)))


def initial_controls(
    cost: Cost, start: Array, inputs: int, transitions: int, rng: np.random.Generator
) -> Array:
    """Controls (H-1, inputs) for a warm-up of at least `transitions`."""
    draws = signals(rng, cost.horizon - 1, inputs, undone=True)
    return np.asarray((draws[:, None] @ _spreads(cost, start, inputs, transitions))[:, 0])


def initial_sizes(cost: Cost, start: Array, inputs: int) -> Array:
    """For each input, the bound of uniform controls that are as large as `initial_controls`."""
    variances = np.sum(_spreads(cost, start, inputs, inputs + 2) ** 2, axis=1)
    return np.asarray(np.sqrt(3 * variances.mean(axis=0)))


def above_noise(probing: Probing, posterior: Posterior) -> Probing:
    """Add noise along the controls whose signal-to-noise ratio is still low.

    Caution shuns such a control, so that its error would never seem worth removing. It is raised
    until its effect shows, or until it has cost so much that an effect below the noise is no loss.
    """
    model, noise = posterior.model, np.sum(posterior.noise_root**2)
    # What a state of norm 1 costs, in the mean over the subspace, at the dearest step.
    weight = np.trace(posterior.Q, axis1=1, axis2=2).max() / model.rank
    if not weight * noise > 0:
        return probing
    # In these coordinates, each control's variation so far, beyond what the states explain, is 1.
    played = posterior.factor[model.rank :, model.rank :]
    with np.errstate(over="ignore", invalid="ignore"):
        paid = played.T @ posterior.R.mean(axis=0) @ played / weight
        effect = model.actuation @ played
        signal = paid + effect.T @ effect
    if not np.isfinite(signal).all():
        raise NumericalError("the controls' cost overflows float64")
    levels, directions = np.linalg.eigh(signal)
    lacking = np.maximum(_SIGNAL_TO_NOISE * noise - levels, 0.0)
    if not lacking.any():
        return probing
    rates = np.sum(paid @ directions * directions, axis=0)
    growth = lacking / np.maximum(rates, _SIGNAL_TO_NOISE * noise / _GROWTH)
    extra = (played @ directions * np.sqrt(growth / len(probing.gains))).T
    both = np.linalg.qr(np.vstack([probing.spread, extra]), mode="r")
    return replace(probing, spread=np.asarray(both))
