"""Theorem 1: regret after the warm-up against K, m and d, in both noise regimes."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.figure import Figure

from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.sweep.cell import Cell, Result
from lowrank_lqr.app.sweep.grid import config_options, run_cell
from lowrank_lqr.research.studies.lab import Candidate, Conclusion, Lab, Tuned, tune
from lowrank_lqr.research.studies.regret import (
    after,
    growth,
    regret_and_warmup,
    summarize_full_ridge,
)
from lowrank_lqr.research.studies.statistics import (
    Curve,
    cumulative_curve,
    draw,
    log_curve,
    log_slope,
    ratio,
)

_REGIMES = {"‖w‖ = 0.1": None, "σ = 0.1": 0.1}
_OURS, _FULL_OFU, _FULL_RIDGE = "Algorithm 1", "full OFU", "full certainty equivalence"
_AGENTS = {
    _OURS: "lowrank-ofu",
    _FULL_OFU: "full-ofu",
    "certainty equivalence": "certainty-equivalence",
    _FULL_RIDGE: "certainty-equivalence",
}
_RANK = 3
_NAMES = tuple(itertools.product(_REGIMES, _AGENTS))
Point = tuple[int, int]
Place = tuple[tuple[str, str], Point]


@dataclass(frozen=True)
class _ScalingDesign:
    """Each axis passes through d = `dim`, m = 3 and K = `episodes`.

    A full-dimension episode costs d³, so those agents stop at their `largest_dim`.
    """

    seeds: int
    episodes: int
    longest: int
    dim: int
    dims: Sequence[int]
    ranks: Sequence[int]
    largest_dim: Mapping[str, int]
    ridges: Sequence[float]

    def axis(self, name: str, agent: str) -> dict[int, Point]:
        """The points (d, m) along the axis "m" or "d"."""
        if name == "m":
            return {rank: (self.dim, rank) for rank in self.ranks}
        return {dim: (dim, _RANK) for dim in self.dims if dim <= self.largest_dim.get(agent, dim)}


_QUICK = _ScalingDesign(2, 12, 30, 10, (10, 20), (3, 6), {}, (1.0,))
_FULL = _ScalingDesign(
    seeds=5,
    episodes=100,
    longest=400,
    dim=20,
    dims=(10, 20, 50, 200, 1000),
    ranks=(3, 6, 12),
    largest_dim={_FULL_OFU: 50, _FULL_RIDGE: 200},
    ridges=(1.0, 0.01, 0.1, 10.0),
)


def _cell(place: Place, choice: Candidate, episodes: int, seed: int) -> Cell:
    """The controls grow with the rank, as the paper's m = Θ(d_u) asks."""
    (regime, agent), (dim, rank) = place
    config = RunConfig(dim=dim, rank=rank, inputs=2 * rank // 3, episodes=episodes, seed=seed)
    config = replace(config, agent=_AGENTS[agent], optimism="dual", noise_std=_REGIMES[regime])
    config = choice.apply(config)
    if agent == _FULL_RIDGE:
        return Cell(summarize_full_ridge, config_options(config))
    return run_cell(config)


def _figure(
    curves: Mapping[str, Mapping[str, Mapping[str, Curve]]], design: _ScalingDesign
) -> Figure:
    held = {
        "K": f"d={design.dim}, m={_RANK}",
        "m": f"d={design.dim}, K={design.episodes}",
        "d": f"m={_RANK}, K={design.episodes}",
    }
    places = list(itertools.product(_REGIMES, held))
    views = {f"{regime}; {held[axis]}": curves[regime][axis] for regime, axis in places}
    figure = draw(views, list(_AGENTS), len(_REGIMES), "K", "regret after the warm-up")
    for panel, (regime, axis) in zip(figure.axes, places, strict=True):
        if axis != "K":
            ticks = curves[regime][axis][_OURS].x
            panel.set(xlabel=axis, xticks=ticks, xticklabels=[f"{tick:g}" for tick in ticks])
            panel.set_xticks([], minor=True)
    return figure


def _play(
    lab: Lab, design: _ScalingDesign
) -> tuple[dict[Place, Tuned[Candidate]], dict[Place, list[Result]]]:
    """Tune each agent at each point, since the best ridge moves with d, and then play it there."""
    places = [
        (name, point)
        for name, axis in itertools.product(_NAMES, "md")
        for point in design.axis(axis, name[1]).values()
    ]
    tuned = tune(
        lab,
        dict.fromkeys(places, tuple(map(Candidate, design.ridges))),
        lambda place, choice, seed: _cell(place, choice, design.episodes // 2, seed),
        "regret",
        runs=2,
    )
    longer = {(design.dim, _RANK): design.longest}
    return tuned, lab.repeat(
        tuned,
        lambda at, seed: _cell(at, tuned[at].best, longer.get(at[1], design.episodes), seed),
        range(design.seeds),
    )


def conduct(lab: Lab) -> Conclusion:
    design = lab.choose(quick=_QUICK, full=_FULL)
    tuned, played = _play(lab, design)
    centre, regrets = (design.dim, _RANK), {}
    for place, runs in played.items():
        regret, warmup = regret_and_warmup(runs)
        regrets[place] = after(regret, warmup)
    totals = {place: regret[:, : design.episodes].sum(axis=1) for place, regret in regrets.items()}

    curves: dict[str, dict[str, dict[str, Curve]]] = {r: {a: {} for a in "Kmd"} for r in _REGIMES}
    measured: dict[str, dict[str, object]] = {regime: {} for regime in _REGIMES}
    first = max(design.longest // 10, 2 * warmup)
    lines = [
        f"Exponents of the regret after the warm-up in K (from {first} to {design.longest}), m "
        "and d, with 95% intervals"
    ]
    for name in _NAMES:
        regime, agent = name
        slopes = {"K": growth(regrets[name, centre], first)}
        curves[regime]["K"][agent] = cumulative_curve(regrets[name, centre], warmup)
        for axis in "md":
            points = design.axis(axis, agent)
            along = np.column_stack([totals[name, point] for point in points.values()])
            curves[regime][axis][agent] = log_curve(list(points), along)
            slopes[axis] = log_slope(list(points), along)
        over_ours = {
            dim: ratio(totals[name, point], totals[(regime, _OURS), point])
            for dim, point in design.axis("d", agent).items()
        }
        tuning = {f"d={d}, m={m}": tuned[who, (d, m)] for who, (d, m) in tuned if who == name}
        measured[regime][agent] = {"tuning": tuning, "slopes": slopes, "over_ours": over_ours}
        line = f"{regime}, {agent}: "
        line += ", ".join(f"in {axis} {slope}" for axis, slope in slopes.items())
        if agent != _OURS:
            line += f"; {over_ours[max(over_ours)]} times Algorithm 1's at d={max(over_ours)}"
        lines.append(line)
    data = {"design": design, "agents": measured, "curves": curves}
    return Conclusion(data, lines, _figure(curves, design))
