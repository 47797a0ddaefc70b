"""A linear model on a stack of recent coordinates and controls, and how many it should hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy.linalg import eigh

from lowrank_lqr.arrays import Array
from lowrank_lqr.extensions.delays import Rows, stack
from lowrank_lqr.extensions.pixels.scene import WIDTHS, YARDSTICK

# --------------------------------------------------------------------------------------------------
# The episodes so far, as rows for regression.


FOLDS = 4
_FORECAST_STEPS, _EARLY_STEPS = 8, 12


@dataclass(frozen=True, eq=False)
class Recording:
    """An episode: T+1 rows of `features` for each blur and of `vectors`, and T of `controls`."""

    features: Mapping[float, Array]
    vectors: Array
    controls: Array


@dataclass(frozen=True, eq=False)
class Experience:
    """One row for each frame. A row's control is the one played after it.

    `before` and `after` count the steps to its episode's ends, and `folds` keeps episodes whole.
    `weights` multiply the rows of every regression. Forecasts look `steps` ahead. `noisy` says that
    the frames have sensor noise.
    """

    features: Mapping[float, Array]
    vectors: Array
    controls: Array
    before: Rows
    after: Rows
    folds: Rows
    weights: Array
    steps: int
    noisy: bool

    @classmethod
    def of(cls, episodes: Sequence[Recording], *, noisy: bool = False) -> Self:
        lengths = [len(episode.vectors) for episode in episodes]
        return cls(
            {width: np.vstack([each.features[width] for each in episodes]) for width in WIDTHS},
            np.vstack([episode.vectors for episode in episodes]),
            np.vstack([np.pad(episode.controls, ((0, 1), (0, 0))) for episode in episodes]),
            before=np.concatenate([np.arange(length) for length in lengths]),
            after=np.concatenate([np.arange(length)[::-1] for length in lengths]),
            folds=np.repeat(np.arange(len(lengths)) % FOLDS, lengths),
            weights=np.ones(sum(lengths)),
            steps=int(np.clip(np.median(lengths) // 3, 1, _FORECAST_STEPS)),
            noisy=noisy,
        )

    def within(self, reach: float) -> Self:
        """Weighted towards the goal, within `reach` times an episode's early distance from it."""
        distances = np.linalg.norm(self.features[YARDSTICK], axis=1)
        early = distances[(self.before <= _EARLY_STEPS) & (distances > 0)]
        radius = reach * np.median(early) if len(early) else 1.0
        return replace(self, weights=(1 + (distances / radius) ** 2) ** -2)

    def rows(self, ahead: int) -> Rows:
        """Those with a frame before them, and `ahead` frames after."""
        return np.flatnonzero((self.before >= 1) & (self.after >= ahead))

    def span_weights(self, rows: Rows, ahead: int) -> Array:
        """A column with the weight of a forecast from each of `rows`."""
        return np.asarray(np.minimum(self.weights[rows], self.weights[rows + ahead])[:, None])

    def size(self, values: Array) -> Array:
        """The weighted root mean square of each column, or 1 for a column of zeros."""
        peaks = np.where(values.any(axis=0), np.abs(values).max(axis=0), 1.0)
        squares = np.average((values / peaks) ** 2, axis=0, weights=self.weights**2)
        return np.where(squares > 0, peaks * np.sqrt(squares), 1.0)

    def states(self, outputs: Array, delays: int) -> Array:
        """Each row's `stack`, and a constant 1. Before an episode the scene is taken to rest."""
        repeats = np.where(self.before == 0, delays, 1)
        source, rows = np.repeat(np.arange(len(repeats)), repeats), np.cumsum(repeats) - 1
        controls = np.zeros((len(source), self.controls.shape[1]))
        controls[rows] = self.controls
        stacked = stack(outputs[source], controls, rows, delays)
        return np.column_stack([stacked, np.ones(len(rows))])


def ridge_solve(gram: Array, cross: Array, ridge: float) -> Array:
    """Least squares from its normal equations, with a ridge relative to each column's size."""
    return np.linalg.solve(gram + np.diag(ridge * np.diag(gram) + 1e-12), cross)


def held_out_residuals(inputs: Array, targets: Array, folds: Rows, ridge: float) -> Array:
    """The error on each row of a regression that did not see its fold."""
    residuals = np.empty_like(targets)
    for fold in np.unique(folds):
        seen, hidden = inputs[folds != fold], folds == fold
        solution = ridge_solve(seen.T @ seen, seen.T @ targets[~hidden], ridge)
        residuals[hidden] = targets[hidden] - inputs[hidden] @ solution
    return residuals


# --------------------------------------------------------------------------------------------------
# The directions of the image that a linear model can follow.
#
# The paper keeps the directions of most variance. On frames the square of a position has more of it
# than a second coordinate has, and no linear model controls a square. So the principal components
# are only a shortlist, within which directions are ordered by how well they can be forecast.


_SHORTLIST, _ROWS_A_PLACE, _FAINTEST = 6, 40, 1e-7
# A faint component is charged this share of the strongest one's variance as error.
_FAINT_CHARGE = 1e-5
_PAST, _DIRECTIONS_RIDGE = 2, 1e-3
_MOST_PARENTS, _STRETCH = 3, 8


@dataclass(frozen=True, eq=False)
class Directions:
    """`weights` (features, k) give coordinates of size 1, the best first.

    `errors` are the shares of their variance that held-out forecasts miss. `novelties` are the
    shares that no cubic in the better directions explains.
    """

    weights: Array
    errors: Array
    novelties: Array


def _shortlist(data: Experience, features: Array, count: int) -> tuple[Array, Array]:
    """The leading variances about the goal, and weights that give each component the size 1."""
    weighted = features * data.weights[:, None] / np.linalg.norm(data.weights)
    size = features.shape[1]
    variances, axes = eigh(weighted.T @ weighted, subset_by_index=(max(size - count, 0), size - 1))
    kept = variances > max(_FAINTEST * variances[-1], 1e-20)
    return variances[kept], axes[:, kept] / np.sqrt(variances[kept])


def _forecast_errors(data: Experience, coordinates: Array) -> tuple[Array, Array]:
    """Weighted rows of held-out errors `data.steps` ahead, and of the centred targets."""
    rows = data.rows(data.steps)
    weights, before = data.span_weights(rows, data.steps), data.before[rows]
    known = np.hstack([coordinates, data.vectors / data.size(data.vectors)])
    inputs = [known[rows], known[rows - np.minimum(before, _PAST)], np.ones((len(rows), 1))]
    lags = range(-_PAST, data.steps)
    inputs += [data.controls[rows + lag] * (before + lag >= 0)[:, None] for lag in lags]
    targets = coordinates[rows + data.steps]
    centred = (targets - np.average(targets, axis=0, weights=weights[:, 0] ** 2)) * weights
    folds = data.folds[rows]
    errors = held_out_residuals(
        np.hstack(inputs) * weights, targets * weights, folds, _DIRECTIONS_RIDGE
    )
    scale = np.linalg.norm(weights)
    return errors / scale, centred / scale


def _novelty(data: Experience, parents: Array, child: Array) -> float:
    choices = (combinations_with_replacement(range(parents.shape[1]), n) for n in range(4))
    terms = [parents[:, list(term)].prod(axis=1) for degree in choices for term in degree]
    # Squared, because cubes would let the farthest frames decide.
    weights = data.weights[:, None] ** 2
    stretches = np.arange(len(child)) // _STRETCH % FOLDS
    left = held_out_residuals(np.column_stack(terms) * weights, child * weights, stretches, 1e-6)
    return float((left**2).sum() / max(((child * weights) ** 2).sum(), 1e-300))


def find_directions(data: Experience, width: float) -> Directions:
    """Those of the frames under the blur `width`. There are none if nothing ever changed."""
    features = data.features[width]
    # Noise takes places that a faint motion needs. Under a narrow blur, more would admit harmonics.
    crowded = data.noisy and width > min(WIDTHS)
    affordable = min(len(features) // _ROWS_A_PLACE, 2 * _SHORTLIST) if crowded else 0
    count = max(_SHORTLIST, 3 * data.controls.shape[1], affordable)
    variances, axes = _shortlist(data, features, count)
    if not len(variances) or not len(data.rows(data.steps)):
        return Directions(axes[:, :0], np.zeros(0), np.zeros(0))
    errors, targets = _forecast_errors(data, features @ axes)
    shares, mixes = eigh(
        errors.T @ errors + np.diag(_FAINT_CHARGE * variances[-1] / variances),
        targets.T @ targets + 1e-9 * np.eye(len(variances)),
    )
    weights = axes @ (mixes / np.linalg.norm(mixes, axis=0))
    coordinates = features @ weights
    novelties = [
        _novelty(data, coordinates[:, : min(place, _MOST_PARENTS)], coordinates[:, [place]])
        for place in range(1, len(shares))
    ]
    return Directions(weights, shares, np.array([1.0, *novelties]))


# --------------------------------------------------------------------------------------------------
# A linear model on a stack of recent coordinates and controls, and how many it should hold.


DELAYS = (2, 3, 4, 6, 9)
_ROWS_PER_WEIGHT, _DELAY_CHARGE = 4, 0.03
_RIDGE, _REWEIGHTINGS = 1e-7, 2


@dataclass(frozen=True, eq=False)
class Dynamics:
    """s' = A s + B u for `model` = [A B], on the `states` of `Experience.states`.

    Each of `refits` (FOLDS, n, n + inputs) did not see one fold.
    """

    delays: int
    states: Array
    model: Array
    refits: Array


def _fit(data: Experience, states: Array, outputs: int, delays: int, rows: Rows) -> Array:
    """Least squares that trusts a row less if it is far from the goal, or from the model."""
    known = np.hstack([states[rows], data.controls[rows]])
    steps = states[rows + 1, :outputs] - states[rows, :outputs]
    weights = nearness = data.weights[rows + 1, None]
    for _ in range(1 + _REWEIGHTINGS):
        weighted = known * weights
        solution = ridge_solve(weighted.T @ weighted, weighted.T @ (steps * weights), _RIDGE)
        if len(rows):
            misses = np.abs(steps - known @ solution)
            misses /= 1.48 * np.median(misses, axis=0) + 1e-12
            weights = nearness / np.sqrt(1 + (misses**2).mean(axis=1, keepdims=True) / 5)

    size, inputs, frames = states.shape[1], data.controls.shape[1], delays * outputs
    entries = np.eye(size + inputs)
    newest, older = entries[:outputs] + solution.T, entries[: frames - outputs]
    played, constant = entries[frames : size - 1 - inputs], entries[size - 1]
    return np.vstack([newest, older, entries[size:], played, constant])


def _held_out_error(data: Experience, states: Array, refits: Array, rank: int) -> float:
    """The mean log error of the image's coordinates, `data.steps` ahead."""
    every, squares = data.rows(data.steps), np.full(rank, 1e-30)
    for fold, model in enumerate(refits):
        rows = every[data.folds[every] == fold]
        forecast = states[rows]
        for step in range(data.steps):
            forecast = np.hstack([forecast, data.controls[rows + step]]) @ model.T
        misses = (forecast - states[rows + data.steps])[:, :rank]
        squares += ((misses * data.span_weights(rows, data.steps)) ** 2).sum(axis=0)
    return float(np.log(squares).mean())


def fit_dynamics(
    data: Experience, outputs: Array, rank: int, ladder: Sequence[int] = DELAYS
) -> Dynamics:
    """The model of `outputs` whose first `rank` columns are forecast best, on held-out episodes."""
    rows, width = data.rows(1), outputs.shape[1]
    room = len(rows) / _ROWS_PER_WEIGHT / (width + data.controls.shape[1])
    tried = {}
    for delays in [each for each in ladder if each <= room] or ladder[:1]:
        states = data.states(outputs, delays)
        parts = (rows[data.folds[rows] != fold] for fold in range(FOLDS))
        refits = np.array([_fit(data, states, width, delays, part) for part in parts])
        error = _held_out_error(data, states, refits, rank) + _DELAY_CHARGE * np.log(delays)
        tried[delays] = error, states, refits
    delays = min(tried, key=lambda each: tried[each][0])
    _, states, refits = tried[delays]
    return Dynamics(delays, states, _fit(data, states, width, delays, rows), refits)
