"""Curves with 95% bands, for the figures and for their data files alike."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from lowrank_lqr.arrays import Array
from lowrank_lqr.report.style import COLOURS
from lowrank_lqr.studies.statistics import half_width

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
