"""Intervals and slopes over independent runs."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from lowrank_lqr.arrays import Array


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
