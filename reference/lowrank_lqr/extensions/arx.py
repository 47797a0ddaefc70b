"""Weighted ridge regression, its cross-validation, and the ARX models that it fits.

An ARX model predicts the next output from the latest outputs and controls (Ljung, System
Identification: Theory for the User, 2nd ed., 1999, sections 4.2 and 7.3). A `Regression` holds only
moments, so folds are sums and each further ridge costs one small solve. The callers choose the
folds, the weights and the score.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from typing import Self

import numpy as np

from lowrank_lqr.arrays import Array, invert_lower
from lowrank_lqr.extensions.delays import Episodes, Rows

LEAST_RIDGE = 1e-12
"""Keeps the normal equations of regressors of size 1 solvable, and biases nothing."""
BLOCK = 4096  # rows whose regressors are in memory at once


@dataclass(frozen=True, eq=False)
class Regression:
    """The `moments` Σ w² v vᵀ of `count` rows v = (`width` regressors, then the targets)."""

    moments: Array
    width: int
    count: int

    @classmethod
    def of(cls, regressors: Array, targets: Array, weights: Array | float = 1.0) -> Self:
        """`weights` (n,) multiply the rows."""
        rows = np.hstack([regressors, targets]) * np.reshape(weights, (-1, 1))
        return cls(rows.T @ rows, regressors.shape[1], len(rows))

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        """That of all the parts' rows."""
        moments = np.sum([part.moments for part in parts], axis=0)
        return cls(moments, parts[0].width, sum(part.count for part in parts))

    def gram(self, ridge: Array | float = 0.0) -> Array:
        """The regressors' moments, plus one ridge for all or one (width,) for each."""
        return self.moments[: self.width, : self.width] + ridge * np.eye(self.width)

    def relative(self, ridge: float) -> Array:
        """That share of each regressor's own moment, as a ridge that ignores units."""
        return ridge * self.moments.diagonal()[: self.width] + LEAST_RIDGE

    def solve(self, ridge: Array | float) -> Array:
        """The coefficients (width, targets)."""
        return np.linalg.solve(self.gram(ridge), self.moments[: self.width, self.width :])

    def nested_errors(self, test: Self, ridge: Array | float) -> Array:
        """The squared error on `test` of each target (columns), from 1, 2, ... regressors (rows).

        A Cholesky factor's leading block factors the leading regressors, so in whitened
        coordinates each one adds a term of its own. Too small a ridge to factor gives infinity.
        """
        width = self.width
        try:
            whiten = invert_lower(np.linalg.cholesky(self.gram(ridge)))
        except np.linalg.LinAlgError:
            return np.full((width, len(self.moments) - width), np.inf)
        fitted, agreement = (whiten @ each.moments[:width, width:] for each in (self, test))
        overlap = whiten @ test.gram() @ whiten.T
        terms = fitted * ((np.tril(overlap) + np.tril(overlap, -1)) @ fitted - 2 * agreement)
        return np.asarray(np.maximum(test.moments.diagonal()[width:] + terms.cumsum(axis=0), 0.0))


def assign_folds(lengths: Sequence[int], count: int) -> Rows:
    """A fold for each row of episodes of these lengths. One stays whole unless it fills a fold."""
    longest = math.ceil(sum(lengths) / count)
    loads, folds = [0] * count, []
    for length in lengths:
        for start in range(0, length, longest):
            lightest, size = loads.index(min(loads)), min(longest, length - start)
            loads[lightest] += size
            folds += [lightest] * size
    return np.array(folds, np.intp)


def leave_each_out(parts: Sequence[Regression]) -> list[Regression]:
    """For each part, the regression on all the others."""
    return [Regression.pooled([*parts[:at], *parts[at + 1 :]]) for at in range(len(parts))]


def held_out_residuals(regressors: Array, targets: Array, folds: Rows, ridge: float) -> Array:
    """The error on each row of a fit that did not see its fold. The ridge is `relative`."""
    residuals = np.empty_like(targets)
    for fold in np.unique(folds):
        hidden = folds == fold
        seen = Regression.of(regressors[~hidden], targets[~hidden])
        residuals[hidden] = targets[hidden] - regressors[hidden] @ seen.solve(seen.relative(ridge))
    return residuals


@dataclass(frozen=True, eq=False)
class Series:
    """Episodes end to end: a row for each output, with the control that was played after it.

    A row has `before` transitions of its episode behind it, and `after` ahead. `affine` says
    whether models of the series have a constant term.
    """

    outputs: Array
    controls: Array
    before: Rows
    after: Rows
    affine: bool = True

    @classmethod
    def join(cls, episodes: Episodes, *, affine: bool = True) -> Self:
        """An episode's last control is repeated to fill its last row, and never used."""
        steps = [np.arange(len(outputs)) for outputs, _ in episodes]
        return cls(
            np.vstack([outputs for outputs, _ in episodes]),
            np.vstack([part for _, controls in episodes for part in (controls, controls[-1:])]),
            np.concatenate(steps),
            np.concatenate([each[::-1] for each in steps]),
            affine,
        )

    def rows(self, delays: int = 1, ahead: int = 1) -> Rows:
        """Those with a full stack of delays, and `ahead` rows after them."""
        return np.flatnonzero((self.before >= delays - 1) & (self.after >= ahead))

    def states(self, rows: Rows, delays: int) -> Array:
        """For each row t, the stack y_t, ..., y_{t-delays+1}, u_{t-1}, ..., u_{t-delays+1}.

        Before an episode the plant is taken to rest at its first output, under the control 0.
        """
        lags, before = np.arange(delays), self.before[rows, None]
        past = rows[:, None] - np.minimum(lags, before)
        parts = self.outputs[past], self.controls[past[:, 1:]] * (lags[1:] <= before)[..., None]
        return np.hstack([part.reshape(len(rows), math.prod(part.shape[1:])) for part in parts])

    def transitions(self, rows: Rows, delays: int) -> tuple[Array, Array]:
        """The regressors (stack, u, 1) and the targets y' - y, so a ridge pulls to "no change"."""
        constant = np.full((len(rows), 1), float(self.affine))
        regressors = np.hstack([self.states(rows, delays), self.controls[rows], constant])
        return regressors, self.outputs[rows + 1] - self.outputs[rows]

    def regression(self, rows: Rows, delays: int) -> Regression:
        """That of the `transitions`, in memory that does not grow with their number."""
        blocks = np.split(rows, range(BLOCK, len(rows), BLOCK))
        parts = (Regression.of(*self.transitions(block, delays)) for block in blocks)
        return reduce(lambda total, part: Regression.pooled([total, part]), parts)


def companion(coefficients: Array, delays: int) -> Array:
    """[A B c] in s' = A s + B u + c, for the stack s and a solution for the `transitions`."""
    width, outputs = coefficients.shape
    past = delays * outputs
    dim = width - 1 - (width - 1 - past) // delays
    # All but the newest output only move down. This is where each entry comes from.
    controls = np.r_[dim : width - 1, past:dim][: dim - past]
    core = np.eye(width)[np.r_[:outputs, : past - outputs, controls]]
    core[:outputs] += coefficients.T
    return core


def observability(transition: Array, seen: Array, steps: int) -> Array:
    """C Aᵏ for k = 0 to `steps`, where C is `seen`."""
    return np.array(list(accumulate([transition.copy()] * steps, np.matmul, initial=seen)))


def forecast(core: Array, seen: Array, states: Array, controls: Array) -> Array:
    """`seen` · s for the next steps (n, steps, outputs), from `states` under (n, steps, inputs).

    `core` is [A B c]. The impulse response is formed once, and serves all n forecasts. It is
    convolved by FFT, so the round-off of every step is relative to the largest.
    """
    steps, dim = controls.shape[1], len(core)
    views = observability(core[:, :dim], seen, steps)
    pushes, free = views[:-1] @ core[:, dim:], states @ views[1:].reshape(-1, dim).T
    responses, played = (
        np.fft.rfft(each, 2 * steps, axis=0) for each in (pushes[..., :-1], controls.swapaxes(0, 1))
    )
    forced = np.fft.irfft(played @ responses.mT, axis=0)[:steps].swapaxes(0, 1)
    return np.asarray(free.reshape(forced.shape) + forced + pushes[..., -1].cumsum(axis=0))
