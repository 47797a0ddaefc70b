"""Intervals and slopes over independent runs."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from lowrank_lqr.app.report.figures import COLOURS
from lowrank_lqr.arrays import Array

# --------------------------------------------------------------------------------------------------
# Intervals and slopes over independent runs.


@dataclass(frozen=True)
class Interval:
    """An estimate and its 95% confidence interval."""

    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.mean:.3g} [{self.low:.3g}, {self.high:.3g}]"

    def verdict(self, threshold: float) -> str:
        """Whether the claim that the quantity is below `threshold` is borne out."""
        if self.low == self.high == threshold:
            return "no difference"
        if self.high < threshold:
            return "reproduced"
        return "contradicted" if self.low > threshold else "not shown"


def half_width(samples: Array) -> Array:
    """Student's 95% half-width for the mean along the first axis, which counts two runs or more."""
    runs = len(samples)
    return np.asarray(stdtrit(runs - 1, 0.975) * samples.std(axis=0, ddof=1) / math.sqrt(runs))


def interval(samples: ArrayLike) -> Interval:
    """The mean of one number a run."""
    values = np.asarray(samples, dtype=np.float64)
    mean, reach = float(values.mean()), float(half_width(values))
    return Interval(mean, mean - reach, mean + reach)


def ratio(numerators: Array, denominators: Array) -> Interval:
    """The ratio of two means over paired runs, with the delta method's interval for its log."""
    above, below = float(numerators.mean()), float(denominators.mean())
    reach = math.exp(half_width(numerators / above - denominators / below))
    return Interval(above / below, above / below / reach, above / below * reach)


def log_slope(sizes: ArrayLike, curves: Array) -> Interval:
    """The least-squares slope of log `curves` (runs, sizes) against log `sizes`, run by run."""
    return interval(np.polyfit(np.log(sizes), np.log(curves).T, 1)[0])


# --------------------------------------------------------------------------------------------------
# Curves with 95% bands, for the figures and for their data files alike.


_POINTS = 40
_STROKES = ((3.0, "-"), (2.0, "--"), (1.6, "-"), (1.6, "--"))


@dataclass(frozen=True, eq=False)
class Curve:
    """The mean over runs at each `x`, and its 95% interval."""

    x: Array
    mean: Array
    low: Array
    high: Array


def curve(x: ArrayLike, runs: Array) -> Curve:
    """Summarise `runs` (runs, len(x))."""
    mean, reach = runs.mean(axis=0), half_width(runs)
    return Curve(np.asarray(x), mean, mean - reach, mean + reach)


def log_curve(x: ArrayLike, runs: Array) -> Curve:
    """The same for a log axis, with the delta method's interval for the log of a positive mean."""
    mean = runs.mean(axis=0)
    factor = np.exp(half_width(runs) / mean)
    return Curve(np.asarray(x), mean, mean / factor, mean * factor)


def cumulative_curve(regret: Array, first: int) -> Curve:
    """The running sum of `regret` (runs, episodes), whose first episode has the number `first`."""
    kept = np.unique(np.geomspace(1, regret.shape[1], _POINTS).round().astype(int)) - 1
    return log_curve(kept + first, regret.cumsum(axis=1)[:, kept])


def draw(panel: Axes, curves: Mapping[str, Curve], labels: Collection[str]) -> None:
    """Draw each mean over its band, in the style of its place among `labels`.

    Later curves are thinner and dashed, so that those that coincide all show.
    """
    for place, label in enumerate(labels):
        if (line := curves.get(label)) is None:
            continue
        colour, alpha = COLOURS[place], 0.35 / len(curves)
        panel.fill_between(line.x, line.low, line.high, color=colour, alpha=alpha, linewidth=0)
        width, dashes = _STROKES[place % len(_STROKES)]
        marker = "o" if len(line.x) < 8 else ""
        panel.plot(
            line.x,
            line.mean,
            color=colour,
            label=label,
            lw=width,
            ls=dashes,
            marker=marker,
            ms=2 * width,
        )
