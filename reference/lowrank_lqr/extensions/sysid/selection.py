"""Choose an ARX model's step and structure by held-out forecasts, and keep its plausible rivals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple, TypeVar

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.extensions.arx import LEAST_RIDGE, forecast, leave_each_out
from lowrank_lqr.extensions.sysid.dynamics import Arx, Dynamics, Signals
from lowrank_lqr.extensions.sysid.report import LEAST_EXCITATION, ROUND_OFF, FitReport, overall

FOLDS = 5  # enough for a standard error, while each fit keeps most of the log
FEWEST_ROWS = 2 * FOLDS  # so that each fold has a start and a successor
STEPS = 20  # of the model, over which its forecasts are scored
# From none, to one that halves a coefficient whose regressor has a tenth of a channel's variance.
RIDGES = (LEAST_RIDGE, 1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
_MILD_RIDGE = 1e-6  # serves where the ridge is not chosen
RANK_TIE = 0.03  # a lower rank is worth this share of the error
_TIE = 0.01  # and fewer delays, or differences, this share
_STANDARD_ERRORS = 1.5  # a lead counts only beyond these
_DELAYS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)  # beyond these, a longer step does better
USUAL_DELAYS = 8  # what a user would try first, and so the default
_FEWEST_PER_WEIGHT = 2.5  # rows, below which a fold's least squares breaks down
_AMPLE_PER_WEIGHT = 10  # rows, from which the folds can tell too few delays from enough
_MOST_STARTS = 300  # forecasts in a fold; more would only overlap
_MOST_GROWTH = 4.0  # of an error within a forecast that still tells models apart
_HOPELESS = 1e100  # stands for an error that overflowed
_LONGEST_SPAN = 2560  # rows, to bound the time that the choice of the step takes
_STRIDE_TIE = 0.2  # a longer step delays the loop, so it must cut the error by this share
_FIRST_RISE = 0.1  # of the step response, as ten steps to a rise time give
_MOST_FEEDBACK = 0.1  # of the controls' variance in a step; it biases their effect by about as much
_NEGLIGIBLE = 0.02  # of the outputs' deviation: no longer step is taken to cut an error below it

Key = TypeVar("Key")


class Structure(NamedTuple):
    """An ARX model's hyperparameters. If it `drifts`, it is fitted to differences."""

    delays: int
    ridge: float
    drifts: bool = False

    def signals(self, series: Signals) -> Signals:
        """What its regression sees."""
        return series.differenced() if self.drifts else series

    def ordered(self, fit: Arx) -> Dynamics:
        """The model of `fit`, with the directions that add most to forecasts first."""
        return fit.by_prediction(self.ridge, STEPS, summed=self.drifts)


# --------------------------------------------------------------------------------------------------
# Multi-step forecasts on stretches of a log that the fit did not see.


def before_growth(dynamics: Dynamics, steps: int) -> int:
    """`steps`, or fewer if `dynamics` would multiply an error by more than 4 in them."""
    rate = math.log(dynamics.growth, _MOST_GROWTH)
    return max(int(1 / rate), 1) if rate * steps > 1 else steps


def telling_steps(series: Signals, delays: int) -> int:
    """`STEPS`, or those `before_growth` if the plant is unstable.

    Beyond that, a wrong but stable model forecasts a log of feedback better than the truth does.
    But controls that follow from the past are no evidence of instability.
    """
    regression = Arx.of(series, delays)
    if regression.excitation() < LEAST_EXCITATION:
        return STEPS
    return before_growth(regression.solve(LEAST_RIDGE), STEPS)


class Folds:
    """Five unbroken stretches of the rows that have `delays` of history, and forecasts in each.

    A squared error has the shape (folds, steps), and is summed over the starts and the outputs.
    """

    def __init__(self, series: Signals, delays: int, steps: int) -> None:
        self._series, rng = series, np.random.default_rng(0)
        parts = np.array_split(series.rows(delays), FOLDS)
        self._edges = [0, *(part[0] for part in parts), len(series.outputs)]
        most = max(_MOST_STARTS * STEPS // max(steps, STEPS), STEPS)
        self._starts = [rng.permutation(part)[:most] for part in parts]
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

    def fits(self, structure: Structure) -> list[Arx]:
        """For each fold, the regression on all other rows."""
        series, delays = structure.signals(self._series), structure.delays
        rows = series.rows(delays)
        edges = pairwise(np.searchsorted(rows, self._edges))
        parts = [series.regression(rows[start:stop], delays) for start, stop in edges]
        return [Arx(series, delays, others) for others in leave_each_out(parts)[1:]]

    def _squared(self, guesses: Sequence[Array]) -> Array:
        sums = [
            np.sum(
                (guess - self._series.outputs[ahead + 1]) ** 2, axis=(0, 2), where=kept[..., None]
            )
            for guess, ahead, kept in zip(guesses, self._ahead, self._counted, strict=True)
        ]
        return np.asarray(np.fmin(np.array(sums) / self._variance, _HOPELESS))

    def errors(
        self, models: Sequence[Dynamics], structure: Structure, *, passive: bool = False
    ) -> Array:
        """The squared error of each fold's model; if `passive`, with every control at its mean."""
        series, guesses, outputs = structure.signals(self._series), [], len(self._series.outputs.T)
        if passive:
            kept = np.arange(len(series.controls.T))[::-1] < series.measured
            series = replace(
                series, controls=np.where(kept, series.controls, series.controls.mean(0))
            )
        with np.errstate(over="ignore", invalid="ignore"):
            for model, starts, ahead in zip(models, self._starts, self._ahead, strict=True):
                states, controls = series.states(starts, structure.delays), series.controls[ahead]
                seen, states = model.write[:outputs], states @ model.read.T
                guess = forecast(model.core, seen, states, controls)
                now = self._series.outputs[starts, None]
                guesses.append(now + guess.cumsum(axis=1) if structure.drifts else guess)
            return self._squared(guesses)

    def tried(
        self, delays: Sequence[int], ridges: Sequence[float], drifts: Sequence[bool]
    ) -> dict[Structure, Array]:
        """The squared errors of the whole stack, for each combination."""
        squared = {}
        for drift, each in product(drifts, delays):
            fits = self.fits(Structure(each, 0.0, drift))
            for structure in (Structure(each, ridge, drift) for ridge in ridges):
                models = [fit.solve(structure.ridge) for fit in fits]
                squared[structure] = self.errors(models, structure)
        return squared

    def mean_square(self, squared: Array) -> Array:
        """For each fold, over all its starts and steps."""
        return np.asarray(squared.sum(axis=1) / self._counts.sum(axis=1))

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

    def judged(
        self, report: FitReport, models: Sequence[Dynamics], structure: Structure
    ) -> FitReport:
        """`report`, with the models' errors beside those of guesses that need no model."""
        errors = self.by_step(self.errors(models, structure))
        passive = self.by_step(self.errors(models, structure, passive=True))
        return replace(
            report,
            errors_by_step=errors,
            naive_errors_by_step=min(self.naive(), key=overall),
            passive_ratio=(overall(errors) + ROUND_OFF) / (overall(passive) + ROUND_OFF),
        )


# --------------------------------------------------------------------------------------------------
# The delays, the ridge and the drift. docs/evidence/fitting.md has the rule.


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


def affordable(series: Signals, widest: int, ladder: Sequence[int] = _DELAYS) -> list[int]:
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
    return max((delays for delays in tried if delays <= USUAL_DELAYS), default=tried[0])


def worth_trying(series: Signals, widest: int) -> list[int]:
    """The affordable delays, but on a short log none below the usual number.

    Too few delays bias the slow poles, which shows only when the plant leaves the logged range.
    """
    tried = affordable(series, widest)
    weights = usual_delays(tried) * (series.outputs.shape[1] + series.controls.shape[1])
    ample = len(series.rows()) >= _AMPLE_PER_WEIGHT * weights
    return [delays for delays in tried if ample or delays >= usual_delays(tried)]


def select(
    series: Signals, tried: Sequence[int], ridges: Sequence[float] = RIDGES, *, drift: bool = False
) -> tuple[Structure, int, dict[int, float]]:
    """The best structure, the steps that were scored, and the least error of each of `tried`.

    Those delays ascend. The default is least squares with up to 8 of them.

    With `drift`, the best model of differences wins unless one of levels predicts better: those
    can mimic it, but then their steady gain is 0/0. It takes no default, since too few delays of
    differences bias the steady gain.
    """
    usual = usual_delays(tried)
    folds = Folds(series, tried[-1], telling_steps(series, usual))
    # Differences are better conditioned, so that fewer ridges do.
    squared = folds.tried(tried, ridges, [False]) | folds.tried(tried, ridges[::4], [True] * drift)
    scores = {key: folds.score(value) for key, value in squared.items()}
    default = Structure(usual, ridges[0])
    if Arx.of(series, usual).excitation() >= LEAST_EXCITATION:
        # Under feedback, a model of the controller forecasts far ahead better than the truth.
        # Only its error over one step gives it away.
        near = {key: folds.score(value[:, :1]) for key, value in squared.items()}
        scores = {key: scores[key] for key in near if _bound(near[default] - near[key]) > -_TIE}
    best = min(scores, key=lambda key: scores[key].mean() - _TIE * key.drifts)
    if not best.drifts:
        best = first_good({key: each for key, each in scores.items() if not key.drifts}, default)
    errors = {
        delays: min(overall(folds.by_step(squared[key])) for key in squared if key.delays == delays)
        for delays in tried
    }
    return best, folds.steps, errors


def rivals(
    series: Signals, own: Structure, steps: int, rank: int, widest: int, channels: Array
) -> list[Dynamics]:
    """Models that the log cannot rule out, beside that of the structure `own` and that `rank`.

    They are its refits without each fold, and the models of other delays or of differences whose
    held-out score is not clearly worse. A model of levels is no rival to one of differences,
    which it only mimics. `channels` maps the series' outputs to the log's.
    """
    ladder = affordable(series, widest)
    others = {(own.delays + 1) // 2, own.delays, min(2 * own.delays, ladder[-1]), ladder[-1]}
    folds = Folds(series, max(others), steps)
    models = [own.ordered(fit) for fit in folds.fits(own)]
    squared = folds.tried(sorted(others), [own.ridge], sorted({own.drifts, True}))
    models += [
        other.ordered(Arx.of(other.signals(series), other.delays))
        for other, errors in squared.items()
        if other != own and _bound(folds.score(squared[own]) - folds.score(errors)) > -_TIE
    ]
    # Spare poles of a whole stack may be unstable by chance, so the rivals leave them out.
    reduced = (model.leading(min(rank, model.rank)) for model in models)
    return [replace(each, write=channels @ each.write[: channels.shape[1]]) for each in reduced]


# --------------------------------------------------------------------------------------------------
# The model's step.


def time_scale(series: Signals) -> int:
    """The rows after which "no change" is no better a guess than the mean, to a factor of 2."""
    span, outputs = STEPS, series.outputs
    while 2 * span <= min(_LONGEST_SPAN, len(outputs) / FOLDS, series.after.max()):
        rows = series.rows(ahead=span)
        if np.mean((outputs[rows + span] - outputs[rows]) ** 2) > outputs.var(axis=0).mean():
            break
        span *= 2
    return span


def choose_stride(views: Mapping[int, Signals], widest: int, least: int) -> tuple[int, float]:
    """The shortest step, in rows, that forecasts about as well as any, and its error over 1's.

    `views` has the log in means of each number of rows, in the same units. All forecast over the
    log's `time_scale`, and each is charged what its means leave out. Single rows may have `least`
    delays.
    """
    whole, scores = views[1], {}
    by_row = Arx.of(whole, usual_delays(affordable(whole, widest)))
    span, variance = time_scale(whole), whole.outputs.var(axis=0).sum()
    for stride, series in views.items():
        ladder = affordable(series, widest)
        if stride > 1 and ladder[-1] < USUAL_DELAYS:
            break
        # A longer step is tried with half the delays, which leaves the later choice some room.
        most = max(ladder[-1], least) if stride == 1 else ladder[-3]
        rise = (
            Arx.of(series, most)
            .solve(_MILD_RIDGE)
            .step_response(len(whole.outputs.T), STEPS + most)
        )
        # Much of a response within its first step means that the step is too long for the plant.
        hurried = np.abs(rise[0]).max() > _FIRST_RISE * np.abs(rise).max()
        # A row's control cannot react to the noise that follows it, so least squares is consistent
        # under feedback. A mean of rows can, which draws the model to the controller's inverse.
        if stride > 1 and (hurried or by_row.feedback_share(stride) > _MOST_FEEDBACK):
            continue
        tried = {min(USUAL_DELAYS, most), most}
        folds = Folds(series, max(tried), math.ceil(span / stride))
        squared = folds.tried(sorted(tried), [_MILD_RIDGE], (False, True))
        kept = series.outputs.var(axis=0).sum() / variance
        lost = _NEGLIGIBLE**2 + _within(whole, stride) / variance
        scores[stride] = min(
            (np.log(kept * folds.mean_square(each) + lost) / 2 for each in squared.values()),
            key=np.mean,
        )
    better = {
        key: each.mean() for key, each in scores.items() if _bound(each - scores[1]) < -_STRIDE_TIE
    }
    stride = next(
        (key for key, each in better.items() if each < min(better.values()) + RANK_TIE), 1
    )
    return stride, math.exp((scores[stride] - scores[1]).mean())


def _within(series: Signals, stride: int) -> float:
    """The outputs' variance about the mean of their block of `stride` rows."""
    starts = np.flatnonzero((series.before % stride == 0) & (series.after >= stride - 1))
    return float(series.outputs[starts[:, None] + np.arange(stride)].var(axis=1).mean(axis=0).sum())
