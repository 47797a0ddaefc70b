"""Student's intervals over independent runs: of numbers, of slopes and of curves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from lowrank_lqr.app.report.figures import COLOURS, panels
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


def _half_width(samples: Array) -> Array:
    """Student's 95% half-width for the mean along the first axis, which counts two runs or more."""
    runs = len(samples)
    return np.asarray(stdtrit(runs - 1, 0.975) * samples.std(axis=0, ddof=1) / math.sqrt(runs))


def interval(samples: ArrayLike) -> Interval:
    """The mean of one number a run."""
    values = np.asarray(samples, dtype=np.float64)
    mean, reach = float(values.mean()), float(_half_width(values))
    return Interval(mean, mean - reach, mean + reach)


def ratio(numerators: Array, denominators: Array) -> Interval:
    """The ratio of two means over paired runs, with the delta method's interval for its log."""
    above, below = float(numerators.mean()), float(denominators.mean())
    reach = math.exp(_half_width(numerators / above - denominators / below))
    return Interval(above / below, above / below / reach, above / below * reach)


def log_slope(sizes: ArrayLike, curves: Array) -> Interval:
    """The least-squares slope of log `curves` (runs, sizes) against log `sizes`, run by run."""
    return interval(np.polyfit(np.log(sizes), np.log(curves).T, 1)[0])


# --------------------------------------------------------------------------------------------------
# Curves with 95% bands, for the figures and for their data files alike.


_POINTS = 40  # enough for a smooth line, and few enough for the data file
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
    mean, reach = runs.mean(axis=0), _half_width(runs)
    return Curve(np.asarray(x), mean, mean - reach, mean + reach)


def log_curve(x: ArrayLike, runs: Array) -> Curve:
    """The same for a log axis, with the delta method's interval for the log of a positive mean."""
    mean = runs.mean(axis=0)
    factor = np.exp(_half_width(runs) / mean)
    return Curve(np.asarray(x), mean, mean / factor, mean * factor)


def cumulative_curve(regret: Array, skip: int = 0) -> Curve:
    """The running sum of `regret` (runs, episodes), shown after the first `skip` episodes."""
    shown = skip + np.unique(np.geomspace(1, regret.shape[1] - skip, _POINTS).round().astype(int))
    return log_curve(shown, regret.cumsum(axis=1)[:, shown - 1])


def draw(
    views: Mapping[str, Mapping[str, Curve]],
    labels: Sequence[str],
    rows: int,
    across: str,
    up: str = "",
    *,
    log: bool = True,
) -> Figure:
    """A panel for each titled view, with each mean over its band, and one legend for `labels`.

    Later curves are thinner and dashed, so that those that coincide all show.
    """
    figure, axes = panels(rows, len(views) // rows, (3.9, 3.1))
    legend = {}
    for panel, (title, curves) in zip(axes, views.items(), strict=True):
        for label, line in curves.items():
            place, marker = labels.index(label), "o" if len(line.x) < 8 else ""
            colour, (width, dashes) = COLOURS[place], _STROKES[place % len(_STROKES)]
            alpha = 0.35 / len(curves)
            panel.fill_between(line.x, line.low, line.high, color=colour, alpha=alpha, lw=0)
            (legend[label],) = panel.plot(
                line.x, line.mean, dashes + marker, color=colour, lw=width, ms=2 * width
            )
        panel.set(title=title, xlabel=across)
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        if log:
            means = np.concatenate([line.mean for line in curves.values()])
            panel.set(xscale="log", yscale="log", ylim=(means.min() / 1.5, means.max() * 1.5))
    figure.supylabel(up, fontsize="medium")
    columns = min(len(legend), 2 * len(axes) // rows)
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=columns)
    return figure
