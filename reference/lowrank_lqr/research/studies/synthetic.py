"""Algorithm 1 at its defaults, over a long run under the paper's assumptions."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.sweep.grid import run_cell
from lowrank_lqr.arrays import Array
from lowrank_lqr.research.studies.lab import Conclusion, Lab
from lowrank_lqr.research.studies.regret import after, growth, regret_and_warmup
from lowrank_lqr.research.studies.statistics import Curve, cumulative_curve, draw, ratio

_PARTS = ("with the warm-up", "without the warm-up")


def _figure(curves: Mapping[str, Mapping[str, Curve]]) -> Figure:
    views = {f"Regret {part}": lines for part, lines in curves.items()}
    figure = draw(views, list(curves[_PARTS[0]]), 1, "episodes K")
    for panel, (first, *_) in zip(figure.axes, (v.values() for v in views.values()), strict=True):
        guide = first.mean[-1] * np.sqrt(first.x / first.x[-1])
        panel.legend(panel.plot(first.x, guide, "k:", linewidth=1), ["slope 1/2"])
    return figure


def conduct(lab: Lab) -> Conclusion:
    seeds, episodes, dims = lab.choose(quick=(2, 14, (10, 30)), full=(10, 2000, (10, 1000)))
    config = RunConfig(rank=3, episodes=episodes, optimism="dual")
    runs = lab.repeat(dims, lambda d, n: run_cell(replace(config, dim=d, seed=n)), range(seeds))
    lines = [f"m=3, {episodes} episodes, seeds 0-{seeds - 1}; means with 95% intervals"]
    totals: dict[str, list[Array]] = {part: [] for part in _PARTS}
    curves: dict[str, dict[str, Curve]] = {part: {} for part in _PARTS}
    measured: dict[int, dict[str, object]] = {}
    for dim, results in runs.items():
        whole, warmup = regret_and_warmup(results)
        inside = np.array([[x is True for x in run.items("truth_inside")] for run in results])
        coverage = inside[:, warmup:].mean(axis=1)
        measured[dim] = {"coverage": coverage}
        for part, regret in zip(_PARTS, (whole, after(whole, warmup)), strict=True):
            windows = (warmup + 1, *(max(episodes // share, 2 * warmup) for share in (10, 2)))
            slopes = {f"{first}-{episodes}": growth(regret, first) for first in windows}
            totals[part].append(regret.sum(axis=1))
            curves[part][f"d={dim}"] = cumulative_curve(regret, warmup)
            measured[dim][part] = {"slopes": slopes, "totals": totals[part][-1]}
            fits = ", ".join(f"{slope} over episodes {span}" for span, slope in slopes.items())
            lines.append(f"d={dim}, {part}: regret {totals[part][-1].mean():.4g}, slope {fits}")
        lines.append(
            f"d={dim}: the confidence set holds the true model in {coverage.mean():.2%} of the "
            f"episodes after the warm-up, and in {coverage.min():.2%} on the worst seed"
        )
    ratios = {part: ratio(large, small) for part, (small, large) in totals.items()}
    lines += [f"Regret at d={dims[1]} over d={dims[0]}, {part}: {x}" for part, x in ratios.items()]
    data = {"dims": measured, "ratios": ratios, "curves": curves}
    return Conclusion(data, lines, _figure(curves))
