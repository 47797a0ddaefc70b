"""How tight is the optimistic step's certificate, on random problems?"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.estimate import Estimate, estimate
from lowrank_lqr.algorithm.optimism.step import METHODS, optimistic_step
from lowrank_lqr.app.report.figures import panels
from lowrank_lqr.app.sweep.cell import Cell, Result
from lowrank_lqr.arrays import Array
from lowrank_lqr.research.studies.lab import Conclusion, Lab

_CERTIFIED = ("sdp", "dual")
_COSTS = ("scalar", "diagonal", "matrix", "per-step")
_DATA_NOISE = 0.05  # enough to tilt the subspace, so that C1 has work to do
_TIE = 1e-9  # values that are this close differ by round-off


def _draw_estimate(rng: np.random.Generator, dim: int, rank: int, inputs: int) -> Estimate:
    """Fitted to noisy transitions of a rank-m system with 0.6 ≤ ‖A‖ ≤ 1.2."""
    basis = np.linalg.qr(rng.standard_normal((dim, rank)))[0]
    core = rng.standard_normal((rank, rank + inputs)) / math.sqrt(rank + inputs)
    core[:, :rank] *= rng.uniform(0.6, 1.2) / np.linalg.norm(core[:, :rank], 2)
    pairs = rng.standard_normal((6 * (rank + inputs), rank + inputs))
    clean = np.array([pairs[:, :rank], pairs @ core.T]) @ basis.T
    states, successors = clean + _DATA_NOISE * rng.standard_normal(clean.shape)
    return estimate(states, pairs[:, rank:], successors, rank)


def _draw_weight(rng: np.random.Generator, kind: str, size: int) -> Array:
    """Eigenvalues lie between 0.3 and 3."""
    values = rng.uniform(0.3, 3, size)
    if kind in ("scalar", "diagonal"):
        return values if kind == "diagonal" else np.array(values[0])
    axes = np.linalg.qr(rng.standard_normal((size, size)))[0]
    return np.asarray(axes * values @ axes.T)


def draw_case(seed: int, largest: int) -> tuple[ConfidenceSet, Cost, Array, float]:
    """The set, the cost, x1 and the noise's variance, with m and H up to `largest`."""
    rng = np.random.default_rng(seed)
    rank, horizon = int(rng.integers(1, largest + 1)), int(rng.integers(3, largest + 1))
    dim, inputs = rank + int(rng.integers(1, 21)), int(rng.integers(1, 4))
    fit, radius = _draw_estimate(rng, dim, rank, inputs), rng.uniform(0.01, 0.2)
    bound = fit.model.norm() + radius * rng.uniform() if rng.uniform() < 0.75 else math.inf
    beta = radius**2 * np.linalg.eigvalsh(fit.gram)[0]
    region = ConfidenceSet(fit, beta, rng.uniform(0, 0.1), bound)
    kind = _COSTS[seed % len(_COSTS)]
    Q = [_draw_weight(rng, kind, dim) for _ in range(horizon)]
    R = [_draw_weight(rng, kind, inputs) for _ in range(horizon - 1)]
    cost = Cost.per_step(Q, R) if kind == "per-step" else Cost(Q[0], R[0], horizon)
    start = fit.basis @ rng.standard_normal(rank)
    start += rng.standard_normal(dim) * math.sqrt(rank / dim) / 2
    return region, cost, start, rng.uniform(0, 0.02) if rng.uniform() < 0.5 else 0.0


def solve_case(*, seed: int, largest: int) -> dict[str, object]:
    """One case, by each method at its default settings."""
    region, cost, start, noise = draw_case(seed, largest)
    found: dict[str, object] = {"seed": seed, "rank": region.estimate.model.rank}
    for method in METHODS:
        step = optimistic_step(region, cost, start, noise, method, seed=seed)
        found[f"{method}_value"] = step.value
        if method in _CERTIFIED:
            found[f"{method}_bound"] = step.lower_bound
            found[f"{method}_status"] = step.status.value
            found[f"{method}_inside"] = region.contains(step.model).inside
    return found


def _column(cases: Sequence[Result], name: str) -> Array:
    return np.array([case.number(name) for case in cases])


def _figure(gaps: Mapping[str, Array]) -> Figure:
    figure, (panel,) = panels(1, 1, (6.0, 3.4))
    for (method, gap), style in zip(gaps.items(), ("-", "--", "-"), strict=True):
        panel.ecdf(np.maximum(gap, 1e-7), label=method, linestyle=style)
    panel.set(xscale="log", xlabel="(value - lower bound) / value", ylabel="share of the cases")
    panel.legend()
    return figure


def conduct(lab: Lab) -> Conclusion:
    count, largest = lab.choose(quick=(8, 4), full=(200, 10))
    cases = lab.compute([Cell(solve_case, {"seed": n, "largest": largest}) for n in range(count)])
    bounds = {method: _column(cases, f"{method}_bound") for method in _CERTIFIED}
    searched = _column(cases, "random_value")
    lines = [f"{count} cases with m ≤ {largest}, H ≤ {largest}, C2 radius ≤ 0.2 and G ≤ 0.1"]
    gaps, methods = {}, {}
    for method, bound in bounds.items():
        value = _column(cases, f"{method}_value")
        gap = gaps[method] = 1 - bound / value
        wins, losses = np.sum(value < searched * (1 - _TIE)), np.sum(value > searched * (1 + _TIE))
        statuses = Counter(str(case.raw[f"{method}_status"]) for case in cases)
        sound = np.sum(
            (_column(cases, f"{method}_inside") > 0) & (bound <= np.fmin(value, searched))
        )
        methods[method] = {
            "median_gap": np.median(gap),
            "worst_gap": gap.max(),
            "beats_random": wins,
            "loses_to_random": losses,
            "inside_and_above_bound": sound,
            "statuses": statuses,
        }
        lines.append(
            f"{method}: median gap {np.median(gap):.3%}, worst {gap.max():.2%}; beats 200 random "
            f"draws in {wins} and loses in {losses}; in the set and above the bound in {sound}; "
            + ", ".join(f"{number} {status}" for status, number in statuses.items())
        )
    disagreement = np.max(np.abs(bounds["sdp"] - bounds["dual"]) / np.maximum(*bounds.values()))
    gaps["random"] = 1 - np.maximum(*bounds.values()) / searched
    lines.append(f"The two bounds differ by at most {disagreement:.4%}")
    lines.append(f"random: median gap {np.median(gaps['random']):.2%} to the better bound")
    data = {"methods": methods, "worst_disagreement": disagreement}
    return Conclusion(data | {"cases": [case.raw for case in cases]}, lines, _figure(gaps))
