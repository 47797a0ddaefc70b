"""Choose the state: the blur, the directions that a linear model can follow, and the stack.

The paper keeps the directions of most variance. On frames the square of a position has more of it
than a second coordinate has, and no linear model controls a square. So the principal components
are only a shortlist, within which a canonical correlation analysis of the past against the future
orders the directions (Hotelling, "Relations between two sets of variates", Biometrika 28, 1936).
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product
from typing import Self

import numpy as np
from scipy.linalg import eigh

from lowrank_lqr.arrays import Array
from lowrank_lqr.extensions import arx
from lowrank_lqr.extensions.delays import Rows
from lowrank_lqr.extensions.pixels import hyperparameters as hyper

_RIDGE = 1e-7  # of each regressor's moment: it only keeps a stack of like frames solvable


@dataclass(frozen=True, eq=False)
class Footage:
    """An episode: T+1 rows of `features` for each blur and of `vectors`, and T of `controls`.

    Only its first `steps` are fitted to: it is cut where it strays, as a termination would cut it.
    """

    features: Mapping[float, Array]
    vectors: Array
    controls: Array
    steps: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Experience(arx.Series):
    """Episodes end to end, whose `outputs` are the vectors until directions are chosen.

    `weights` multiply the rows of every regression, and forecasts look `steps` ahead.
    """

    features: Mapping[float, Array]
    folds: Rows
    weights: Array
    steps: int
    noisy: bool

    @classmethod
    def of(cls, episodes: Sequence[Footage], noisy: bool = False) -> Self:
        lengths = [each.steps + 1 for each in episodes]
        return cls(
            **vars(
                arx.Series.join(
                    [
                        (each.vectors[: each.steps + 1], each.controls[: each.steps])
                        for each in episodes
                    ]
                )
            ),
            features={
                b: np.vstack([each.features[b][: each.steps + 1] for each in episodes])
                for b in hyper.BLURS
            },
            folds=arx.assign_folds(lengths, hyper.FOLDS),
            weights=np.ones(sum(lengths)),
            steps=int(np.clip(np.median(lengths) // 3, 1, hyper.FORECAST_STEPS)),
            noisy=noisy,
        )

    @property
    def most_error(self) -> float:
        """The share of a direction's variance that forecasts may miss."""
        return hyper.MOST_ERROR_IN_NOISE if self.noisy else hyper.MOST_ERROR

    def within(self, bandwidth: float) -> Self:
        """Weighted towards the goal, within `bandwidth` times an episode's early distance."""
        distances = np.linalg.norm(self.features[hyper.YARDSTICK], axis=1)
        early = distances[(self.before <= 1.5 * hyper.FORECAST_STEPS) & (distances > 0)]
        radius = bandwidth * np.median(early) if len(early) else 1.0
        return replace(self, weights=(1 + (distances / radius) ** 2) ** -2)

    def span_weights(self, rows: Rows) -> Array:
        """A column with the weight of a forecast from each of `rows`."""
        return np.asarray(np.minimum(self.weights[rows], self.weights[rows + self.steps])[:, None])

    def size(self, values: Array) -> Array:
        """The weighted root mean square of each column, or 1 for a column of zeros."""
        peaks = np.where(values.any(axis=0), np.abs(values).max(axis=0), 1.0)
        squares = np.average((values / peaks) ** 2, axis=0, weights=self.weights**2)
        return np.where(squares > 0, peaks * np.sqrt(squares), 1.0)

    def forecast_errors(self, coordinates: Array) -> tuple[Array, Array]:
        """The moments of held-out errors `steps` ahead, and those of the centred targets."""
        rows = self.rows(2, self.steps)
        weights, before = self.span_weights(rows), self.before[rows]
        known = np.hstack([coordinates, self.outputs / self.size(self.outputs)])
        # Frames two steps apart give a velocity with half the noise of neighbours.
        inputs = [known[rows], known[rows - np.minimum(before, 2)], np.ones((len(rows), 1))]
        lags = range(-2, self.steps)
        inputs += [self.controls[rows + lag] * (before + lag >= 0)[:, None] for lag in lags]
        targets, weights = coordinates[rows + self.steps], weights / np.linalg.norm(weights)
        centred = (targets - weights[:, 0] ** 2 @ targets) * weights
        errors = arx.held_out_residuals(
            np.hstack(inputs) * weights, targets * weights, self.folds[rows], ridge=1e-3
        )
        return errors.T @ errors, centred.T @ centred


@dataclass(frozen=True, eq=False)
class Projection:
    """From a blurred change to coordinates of size 1, by `weights` (features, k), the best first.

    `errors` are the shares of their variance that held-out forecasts miss, and `novelties` those
    that no cubic in the better ones explains. The first `rank` count as the picture's state.
    `data` is weighted by the kernel of `bandwidth`, and `units` are the sizes of its vectors.
    """

    data: Experience
    blur: float
    bandwidth: float
    weights: Array
    errors: Array
    novelties: Array
    rank: int

    @property
    def choices(self) -> tuple[float, float, int]:
        return self.blur, self.bandwidth, self.rank

    @property
    def units(self) -> Array:
        return self.data.size(self.data.outputs)

    @property
    def score(self) -> float:
        """Less is better. Each new direction counts by how far its error is below the bar."""
        gains = np.log(np.minimum(self.errors, 1) / self.data.most_error)
        gains = np.where(self.novelties > hyper.LEAST_NOVELTY, gains, hyper.HARMONIC_PENALTY)
        return float(gains[: self.rank].sum()) + hyper.NARROW_PENALTY * math.log2(
            max(hyper.BLURS) / self.blur
        )

    def series(self, directions: int) -> Experience:
        """The data, with the first `directions` coordinates and the scaled vectors as outputs."""
        coordinates = self.data.features[self.blur] @ self.weights[:, :directions]
        return replace(self.data, outputs=np.hstack([coordinates, self.data.outputs / self.units]))

    def state_weight(self) -> Array:
        """Q (rank, rank) of trace 1: the squared distance from the goal, as far as they tell it."""
        data, weights = self.series(self.rank), self.data.weights
        fit = arx.Regression.of(
            data.outputs[:, : self.rank], data.features[hyper.YARDSTICK], weights
        )
        picture = fit.solve(arx.LEAST_RIDGE)
        return np.asarray(picture @ picture.T / np.vdot(picture, picture))


def _novelty(data: Experience, parents: Array, child: Array) -> float:
    choices = (combinations_with_replacement(range(parents.shape[1]), n) for n in range(4))
    terms = [parents[:, list(term)].prod(axis=1) for degree in choices for term in degree]
    # Squared, because cubes would let the farthest frames decide.
    weights = data.weights[:, None] ** 2
    # A harmonic is the same function in every episode, so short stretches serve as folds.
    folds = np.arange(len(child)) // hyper.FORECAST_STEPS % hyper.FOLDS
    left = arx.held_out_residuals(np.column_stack(terms) * weights, child * weights, folds, 1e-6)
    return float((left**2).sum() / max(((child * weights) ** 2).sum(), 1e-300))


def find_directions(data: Experience, blur: float) -> tuple[Array, Array, Array]:
    """A `Projection`'s weights, errors and novelties. There are none if nothing ever changed."""
    features = data.features[blur]
    size, count = features.shape[1], max(hyper.COMPONENTS, 3 * data.controls.shape[1])
    if data.noisy and blur > min(hyper.BLURS):
        # A narrow blur would fill the further places with harmonics.
        count = max(count, min(len(features) // 40, hyper.COMPONENTS_IN_NOISE))
    weighted = features * data.weights[:, None] / np.linalg.norm(data.weights)
    variances, axes = eigh(weighted.T @ weighted, subset_by_index=(max(size - count, 0), size - 1))
    kept = variances > max(1e-7 * variances[-1], 1e-20)  # below the rounding of 8 bits
    axes = axes[:, kept] / np.sqrt(variances[kept])
    if not kept.any() or not len(data.rows(2, data.steps)):
        return axes[:, :0], np.zeros(0), np.zeros(0)
    missed, total = data.forecast_errors(features @ axes)
    floor = 1e-4 * np.eye(len(total))  # So a direction that never varies has the error 1, not 0.
    errors, mixes = eigh(missed + floor, total + floor)
    weights = axes @ (mixes / np.linalg.norm(mixes, axis=0))
    found = features @ weights
    # A cubic in more than three directions would explain anything.
    later = [_novelty(data, found[:, : min(n, 3)], found[:, [n]]) for n in range(1, len(errors))]
    novelties = np.array([1.0, *later])
    doubtful = (errors >= data.most_error) | (novelties <= hyper.LEAST_NOVELTY)
    order = np.argsort(np.append(False, doubtful[1:]), kind="stable")
    return weights[:, order], errors[order], novelties[order]


def projections(
    data: Experience, bandwidths: Sequence[float], blurs: Sequence[float]
) -> Iterator[Projection]:
    """One for each bandwidth, blur and rank."""
    for bandwidth, blur in product(bandwidths, blurs):
        found = find_directions(near := data.within(bandwidth), blur)
        for rank in range(1, len(found[1]) + 1):
            yield Projection(near, blur, bandwidth, *found, rank)


def _robust(regressors: Array, targets: Array, prior: Array) -> Array:
    """The `prior` weights, lowered where the fit misses by far, as when an edge jumps a pixel.

    These are two rounds of iteratively reweighted least squares, for errors of Student's t.
    """
    weights = prior
    for _ in range(2 if len(prior) else 0):
        fit = arx.Regression.of(regressors, targets, weights)
        misses = np.abs(targets - regressors @ fit.solve(fit.relative(_RIDGE)))
        misses /= 1.48 * np.median(misses, axis=0) + 1e-12  # a Gaussian's deviation, by its median
        weights = prior / np.sqrt(1 + (misses**2).mean(axis=1) / hyper.DEGREES_OF_FREEDOM)
    return weights


@dataclass(frozen=True, eq=False)
class StackModel:
    """An ARX model [A B c] of a stack of `delays`. Each of `refits` did not see one fold.

    `error` is the mean log error of the picture's coordinates in their held-out forecasts.
    """

    delays: int
    core: Array
    refits: Array
    error: float

    @classmethod
    def fit(cls, data: Experience, rank: int, delays: int) -> Self:
        """For `data` whose first `rank` outputs are the picture's."""
        rows, starts = data.rows(2), data.rows(2, data.steps)
        known, steps = data.transitions(rows, delays)
        weights = _robust(known, steps, data.weights[rows + 1])
        folds = (data.folds[rows] == fold for fold in range(hyper.FOLDS))
        parts = [arx.Regression.of(known[own], steps[own], weights[own]) for own in folds]
        fits = [arx.Regression.pooled(parts), *arx.leave_each_out(parts)]
        core, *refits = (arx.companion(each.solve(each.relative(_RIDGE)), delays) for each in fits)
        squares = np.full(rank, 1e-30)
        for fold, refit in enumerate(refits):
            own = starts[data.folds[starts] == fold]
            controls = data.controls[own[:, None] + np.arange(data.steps)]
            ahead = arx.forecast(refit, np.eye(rank, len(core)), data.states(own, delays), controls)
            misses = ahead[:, -1] - data.outputs[own + data.steps, :rank]
            squares += ((misses * data.span_weights(own)) ** 2).sum(axis=0)
        return cls(delays, core, np.array(refits), float(np.log(squares).mean()))

    @classmethod
    def best(cls, data: Experience, rank: int, ladder: Sequence[int]) -> Self:
        """That of the delays in `ladder` which forecast best, given four rows for each weight."""
        room = len(data.rows(2)) / 4 / (data.outputs.shape[1] + data.controls.shape[1])
        fits = (cls.fit(data, rank, delays) for delays in ladder if delays <= max(room, ladder[0]))
        return min(fits, key=lambda each: each.error)
