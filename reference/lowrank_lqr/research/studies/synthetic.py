"""Algorithm 1 at its defaults, over a long run under the paper's assumptions."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from lowrank_lqr.app.report.figures import panels
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.sweep.grid import run_cell
from lowrank_lqr.arrays import Array
from lowrank_lqr.research.studies.lab import Conclusion, Lab
from lowrank_lqr.research.studies.regret import growth, split_regret
from lowrank_lqr.research.studies.statistics import Curve, cumulative_curve, draw, ratio

_PARTS = ("with the warm-up", "without the warm-up")


def _figure(curves: Mapping[str, Mapping[str, Curve]]) -> Figure:
    figure, axes = panels(1, 2, (4.6, 3.3))
    for panel, (part, lines) in zip(axes, curves.items(), strict=True):
        draw(panel, lines, lines)
        last = next(iter(lines.values()))
        guide = last.mean[-1] * np.sqrt(last.x / last.x[-1])
        panel.plot(last.x, guide, "k:", linewidth=1, label="slope 1/2")
        panel.set(xscale="log", yscale="log", xlabel="episodes K", title=f"Regret {part}")
        panel.legend()
    return figure


def conduct(lab: Lab) -> Conclusion:
    seeds, episodes, dims = lab.choose(quick=(2, 14, (10, 30)), full=(10, 2000, (10, 1000)))
    runs = lab.compute_groups(
        {
            dim: [
                run_cell(RunConfig(dim=dim, rank=3, episodes=episodes, seed=seed, optimism="dual"))
                for seed in range(seeds)
            ]
            for dim in dims
        }
    )
    lines = [f"m=3, {episodes} episodes, seeds 0-{seeds - 1}; means with 95% intervals"]
    totals: dict[str, list[Array]] = {part: [] for part in _PARTS}
    curves: dict[str, dict[str, Curve]] = {part: {} for part in _PARTS}
    measured: dict[int, dict[str, object]] = {}
    for dim, results in runs.items():
        early, later = split_regret(results)
        warmup = early.shape[1]
        inside = np.array([[x is True for x in run.items("truth_inside")] for run in results])
        coverage = inside[:, warmup:].mean(axis=1)
        measured[dim] = {"coverage": coverage}
        for part, counted in zip(_PARTS, (early, np.zeros_like(early)), strict=True):
            regret = np.hstack([counted, later])
            windows = (warmup + 1, *(max(episodes // share, 2 * warmup) for share in (10, 2)))
            slopes = {f"{first}-{episodes}": growth(regret, first) for first in windows}
            totals[part].append(regret.sum(axis=1))
            shown = np.column_stack([regret[:, : warmup + 1].sum(axis=1), later[:, 1:]])
            curves[part][f"d={dim}"] = cumulative_curve(shown, warmup + 1)
            measured[dim][part] = {"slopes": slopes, "totals": totals[part][-1]}
            fits = ", ".join(f"{slope} over episodes {span}" for span, slope in slopes.items())
            lines.append(f"d={dim}, {part}: regret {totals[part][-1].mean():.4g}, slope {fits}")
        lines.append(
            f"d={dim}: M* is in the set in {coverage.mean():.2%} of the episodes after the "
            f"warm-up, and in {coverage.min():.2%} on the worst seed"
        )
    ratios = {part: ratio(large, small) for part, (small, large) in totals.items()}
    lines += [f"Regret at d={dims[1]} over d={dims[0]}, {part}: {x}" for part, x in ratios.items()]
    data = {"dims": measured, "ratios": ratios, "curves": curves}
    return Conclusion(data, lines, _figure(curves))
