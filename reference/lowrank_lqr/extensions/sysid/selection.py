"""Choose the delays, the ridge and the rank by held-out forecasts. docs/fitting.md has the rule."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.extensions.sysid.arx import (
    LEAST_RIDGE,
    Dynamics,
    Regression,
    Series,
    growth,
    moments,
    regress,
)
from lowrank_lqr.extensions.sysid.report import LEAST_EXCITATION, ROUND_OFF, FitReport, overall

# --------------------------------------------------------------------------------------------------
# Multi-step forecasts on stretches of a log that the fit did not see.


FOLDS, STEPS = 5, 20
FEWEST_ROWS = 2 * FOLDS
_MOST_STARTS = 300
_MOST_GROWTH = 4.0
_HOPELESS = 1e100


def before_growth(dynamics: Dynamics, steps: int) -> int:
    """`steps`, or fewer if `dynamics` would multiply an error by more than 4 in them."""
    rate = math.log(growth(dynamics), _MOST_GROWTH)
    return max(int(1 / rate), 1) if rate * steps > 1 else steps


def telling_steps(series: Series, delays: int) -> int:
    """`STEPS`, or those `before_growth` if the plant is unstable.

    Beyond that, a wrong but stable model forecasts a log of feedback better than the truth does.
    But controls that follow from the past are no evidence of instability.
    """
    regression = regress(series, delays)
    if regression.excitation() < LEAST_EXCITATION:
        return STEPS
    return before_growth(regression.solve(LEAST_RIDGE), STEPS)


class Folds:
    """Five unbroken stretches of the rows that have `delays` of history, and forecasts in each.

    A squared error has the shape (folds, steps), and is summed over the starts and the outputs.
    """

    def __init__(self, series: Series, delays: int, steps: int) -> None:
        self._series, rng = series, np.random.default_rng(0)
        parts = np.array_split(series.rows(delays), FOLDS)
        self._edges = [0, *(part[0] for part in parts), len(series.outputs)]
        self._starts = [rng.permutation(part)[:_MOST_STARTS] for part in parts]
        reaches = [
            np.minimum(series.after[starts], part[-1] + 1 - starts)
            for starts, part in zip(self._starts, parts, strict=True)
        ]
        self.steps = min(steps, int(max(map(max, reaches))))
        ahead = np.arange(self.steps)
        self._counted = [ahead < reach[:, None] for reach in reaches]
        self._counts = np.array([counted.sum(axis=0) for counted in self._counted])
        self._ahead = [
            starts[:, None] + ahead * counted
            for starts, counted in zip(self._starts, self._counted, strict=True)
        ]
        self._variance = float(series.outputs.var(axis=0).sum())

    def regressions(self, delays: int) -> list[Regression]:
        """For each fold, the regression on all other rows."""
        series, rows = self._series, self._series.rows(delays)
        parts = [rows[start:stop] for start, stop in pairwise(np.searchsorted(rows, self._edges))]
        sums = np.array([moments(series, part, delays) for part in parts])
        sizes = series.outputs.shape[1], series.controls.shape[1]
        return [
            Regression(np.delete(sums, fold, 0).sum(0) / (len(rows) - len(part)), delays, *sizes)
            for fold, part in enumerate(parts[1:], 1)
        ]

    def _squared(self, guesses: Sequence[Array]) -> Array:
        sums = [
            np.sum(
                (guess - self._series.outputs[ahead + 1]) ** 2, axis=(0, 2), where=kept[..., None]
            )
            for guess, ahead, kept in zip(guesses, self._ahead, self._counted, strict=True)
        ]
        return np.asarray(np.fmin(np.array(sums) / self._variance, _HOPELESS))

    def errors(self, models: Sequence[Dynamics], delays: int, *, passive: bool = False) -> Array:
        """The squared error of each fold's model; if `passive`, with every control at its mean."""
        series, guesses = self._series, []
        if passive:
            series = replace(series, controls=0 * series.controls + series.controls.mean(axis=0))
        with np.errstate(over="ignore", invalid="ignore"):
            for model, starts, ahead in zip(models, self._starts, self._ahead, strict=True):
                states, controls = series.states(starts, delays), series.controls[ahead]
                guesses.append(model.forecast(states, controls, series.outputs.shape[1]))
            return self._squared(guesses)

    def score(self, squared: Array) -> Array:
        """For each fold, the mean of the logarithms of the one-step and the multi-step error.

        The first keeps the choice sound under feedback, where later controls betray later noise.
        """
        floored = squared + ROUND_OFF**2 * self._counts[:, : squared.shape[1]]
        return np.asarray(np.log(floored[:, 0] * floored.sum(axis=1)) / 4)

    def by_step(self, squared: Array) -> tuple[float, ...]:
        """The root mean square error at each step."""
        return tuple(np.sqrt(squared.sum(axis=0) / self._counts.sum(axis=0)).tolist())

    def naive(self) -> list[tuple[float, ...]]:
        """The errors by step of "no change" and of "the mean"."""
        outputs = self._series.outputs
        guesses = [outputs[starts, None] for starts in self._starts], [outputs.mean(axis=0)] * FOLDS
        return [self.by_step(self._squared(guess)) for guess in guesses]

    def judged(self, report: FitReport, models: Sequence[Dynamics], delays: int) -> FitReport:
        """`report`, with the models' errors beside those of guesses that need no model."""
        errors = self.by_step(self.errors(models, delays))
        passive = self.by_step(self.errors(models, delays, passive=True))
        return replace(
            report,
            errors_by_step=errors,
            naive_errors_by_step=min(self.naive(), key=overall),
            passive_ratio=(overall(errors) + ROUND_OFF) / (overall(passive) + ROUND_OFF),
        )


# --------------------------------------------------------------------------------------------------
# Choose the delays, the ridge and the rank by held-out forecasts. docs/fitting.md has the rule.


_DELAYS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
RIDGES = (LEAST_RIDGE, 1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
_USUAL_DELAYS = 8
_FEWEST_PER_WEIGHT, _AMPLE_PER_WEIGHT = 2.5, 10
_STANDARD_ERRORS = 1.5
_TIE, RANK_TIE = 0.01, 0.03

Key = TypeVar("Key")


@dataclass(frozen=True)
class Selection:
    """`errors` has each number of delays that was tried, at its best ridge."""

    delays: int
    ridge: float
    steps: int
    errors: Mapping[int, float]


def _bound(excess: Array) -> float:
    """The most that the mean over the folds may be, but for luck."""
    return float(excess.mean() + _STANDARD_ERRORS * excess.std(ddof=1) / math.sqrt(FOLDS))


def first_good(scores: Mapping[Key, Array], default: Key, tie: float = _TIE) -> Key:
    """The first candidate within `tie` of the best, each being charged for the doubt in its lead.

    The lead is over `default`, fold by fold. So luck on a short log does not displace the default.
    """
    bounds = {key: _bound(score - scores[default]) for key, score in scores.items()}
    best = min(bounds.values())
    return next(key for key, bound in bounds.items() if bound <= best + tie)


def affordable(series: Series, widest: int, ladder: Sequence[int] = _DELAYS) -> list[int]:
    """1, and the delays that keep half the transitions, with rows to spare for their weights."""
    width, total = series.outputs.shape[1] + series.controls.shape[1], len(series.rows())
    return [
        delays
        for delays in ladder
        if delays == 1
        or (
            (rows := len(series.rows(delays))) >= max(total / 2, FEWEST_ROWS)
            and delays * width <= min(widest, rows / _FEWEST_PER_WEIGHT)
        )
    ]


def usual_delays(tried: Sequence[int]) -> int:
    """The default among `tried`."""
    return max((delays for delays in tried if delays <= _USUAL_DELAYS), default=tried[0])


def worth_trying(series: Series, widest: int) -> list[int]:
    """The affordable delays, but on a short log none below the usual number.

    Too few delays bias the slow poles, which shows only when the plant leaves the logged range.
    """
    tried = affordable(series, widest)
    weights = usual_delays(tried) * (series.outputs.shape[1] + series.controls.shape[1])
    ample = len(series.rows()) >= _AMPLE_PER_WEIGHT * weights
    return [delays for delays in tried if ample or delays >= usual_delays(tried)]


def select(series: Series, tried: Sequence[int], ridges: Sequence[float] = RIDGES) -> Selection:
    """Among the ascending delays `tried`. The default is least squares with up to 8 of them."""
    usual = usual_delays(tried)
    folds = Folds(series, tried[-1], telling_steps(series, usual))
    squared = {}
    for delays in tried:
        regressions = folds.regressions(delays)
        for ridge in ridges:
            models = [regression.solve(ridge) for regression in regressions]
            squared[delays, ridge] = folds.errors(models, delays)
    scores = {key: folds.score(value) for key, value in squared.items()}
    errors = {
        delays: min(overall(folds.by_step(squared[delays, ridge])) for ridge in ridges)
        for delays in tried
    }
    default = usual, ridges[0]
    if regress(series, usual).excitation() >= LEAST_EXCITATION:
        # Under feedback, a model of the controller forecasts far ahead better than the truth.
        # Only its error over one step gives it away.
        near = {key: folds.score(value[:, :1]) for key, value in squared.items()}
        scores = {key: scores[key] for key in near if _bound(near[default] - near[key]) > -_TIE}
    return Selection(*first_good(scores, default), folds.steps, errors)
