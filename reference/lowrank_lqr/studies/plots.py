"""Curves with 95% bands, for the figures and for their data files alike."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from lowrank_lqr.arrays import Array
from lowrank_lqr.studies.statistics import half_width

_POINTS = 40


@dataclass(frozen=True, eq=False)
class Curve:
    """The mean over runs at each `x`, and the half-width of its 95% interval."""

    x: Array
    mean: Array
    reach: Array


def curve(x: ArrayLike, runs: Array) -> Curve:
    """Summarise `runs` (runs, len(x))."""
    return Curve(np.asarray(x), runs.mean(axis=0), half_width(runs))


def cumulative_curve(regret: Array, first: int) -> Curve:
    """The running sum of `regret` (runs, episodes), whose first episode has the number `first`."""
    kept = np.unique(np.geomspace(1, regret.shape[1], _POINTS).round().astype(int)) - 1
    return curve(kept + first, regret.cumsum(axis=1)[:, kept])


def draw(panel: Axes, curves: Mapping[str, Curve], colours: Mapping[str, str]) -> None:
    """Draw each mean over its band. Few points get markers."""
    for label, line in curves.items():
        colour, marker = colours[label], "o" if len(line.x) < 8 else ""
        low, high = line.mean - line.reach, line.mean + line.reach
        panel.fill_between(line.x, low, high, color=colour, alpha=0.15, linewidth=0)
        panel.plot(line.x, line.mean, color=colour, label=label, marker=marker, markersize=4)
