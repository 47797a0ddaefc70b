"""The three rules for the radii: whether M* stays in the set, and when the set is informative.

A set is informative when its width, max(G, sqrt(β / λ_min(V))), is below C.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from lowrank_lqr import spec
from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.learner import RULES, Settings
from lowrank_lqr.algorithm.radii import Context
from lowrank_lqr.app.report.figures import panels
from lowrank_lqr.app.sweep.cell import Cell, Result
from lowrank_lqr.arrays import Array, extend_basis
from lowrank_lqr.envs.episode import episode_seed, play_episode
from lowrank_lqr.envs.linear import Info
from lowrank_lqr.envs.synthetic import LowRankLinear
from lowrank_lqr.extensions.catalog import LEARNERS
from lowrank_lqr.extensions.evaluation import clopper_pearson
from lowrank_lqr.research.studies.lab import Conclusion, Lab, stack

# --------------------------------------------------------------------------------------------------
# One run of the study `radii`: a learner with sound radii, and every rule applied to its data.


DELTA = 0.05  # the learners' default
MEASURES = ("inside", "used", "beta", "subspace_radius", "radius")


class HostilePlant(LowRankLinear):
    """The synthetic plant with all of ‖w‖ on one axis, and episodes that end to mislead the PCA.

    The noise still has mean 0 and covariance σ²I. An episode ends when the noise outside the
    subspace opposes the first coordinate inside it, so only states where they agree reach the PCA.
    """

    def __init__(self, system_seed: int) -> None:
        super().__init__(system_seed=system_seed)
        self._axes = extend_basis(self.model.basis, np.eye(self.model.dim)).T

    def _draw_noise(self) -> Array:
        axis, sign = divmod(int(self.np_random.integers(2 * len(self._axes))), 2)
        return np.asarray((1 - 2 * sign) * self.constants.noise_bound * self._axes[axis])

    def step(self, action: Array) -> tuple[Array, float, bool, bool, Info]:
        state, reward, _, truncated, info = super().step(action)
        coordinates = self._axes @ state
        opposed = coordinates[0] * coordinates[self.model.rank :].sum() < 0
        return state, reward, bool(opposed), truncated, info


def _measure(region: ConfidenceSet, plant: LowRankLinear) -> tuple[float, ...]:
    """The `MEASURES`. "used" is the least factor on √β and G that would still hold M*."""
    truth = region.contains(plant.model)
    along = math.sqrt(1 - truth.c2_slack / region.beta)
    used = max(along, 1 - truth.c1_slack / region.subspace_radius)
    return float(truth.inside), used, region.beta, region.subspace_radius, region.radius


def measure_radii(*, seed: int, episodes: int, agent: str, hostile: bool) -> dict[str, object]:
    """Each rule's `MEASURES` as "RULE.MEASURE", from the first episode that has an estimate.

    The warm-up's episodes are included, although the learner does not consult the set there.
    """
    plant = HostilePlant(seed) if hostile else LowRankLinear(system_seed=seed)
    model, constants = plant.model, plant.constants
    settings = Settings(
        dim=model.dim,
        inputs=model.inputs,
        rank=model.rank,
        radii="sound",
        delta=DELTA,
        constants=constants,
        seed=seed,
    )
    learner = LEARNERS[agent](plant.cost, settings)
    rows: dict[str, list[tuple[float, ...]]] = {name: [] for name in RULES}
    samples = 0
    for number in range(1, episodes + 1):
        unplanned = samples >= model.rank and number <= settings.warmup
        played = learner.confidence_set() if unplanned else None
        episode = play_episode(plant, learner, episode_seed(seed, number))
        samples += len(episode.controls)
        if (played := played or episode.decision.region) is None:
            continue
        context = Context(
            episode=number, horizon=plant.cost.horizon, delta=DELTA, constants=constants
        )
        for name, rule in RULES.items():
            region = played
            if name != settings.radii:
                radii = rule(played.estimate, context)
                region = ConfidenceSet(
                    played.estimate, radii.beta, radii.subspace_radius, radii.norm_bound
                )
            rows[name].append(_measure(region, plant))
    return {
        f"{name}.{measure}": column
        for name, table in rows.items()
        for measure, column in zip(MEASURES, np.array(table).T, strict=True)
    }


# --------------------------------------------------------------------------------------------------
# What the runs show, beside what the printed formulas give.


def narrow_from(widths: Array, limit: float, episodes: int) -> float:
    """The episode from which `widths`, which end at `episodes`, stay below `limit`; else ∞."""
    wide = np.flatnonzero(widths >= limit)
    narrow = len(widths) - (int(wide[-1]) + 1 if wide.size else 0)
    return episodes + 1 - narrow if narrow else math.inf


def printed_milestones(plant: LowRankLinear) -> dict[str, float]:
    """From the paper's formulas: K_min, and the first episodes with G < C and with both radii < C.

    The last takes λ_min(V) = k λ₋, which the warm-up reaches in expectation.
    """
    constants = plant.constants
    C, growth = constants.norm_bound, constants.start_eigenvalue
    symbols = spec.Symbols(
        H=plant.cost.horizon,
        m=plant.model.rank,
        d=plant.model.dim,
        delta=DELTA,
        lambda_minus=growth,
        C_w=constants.noise_bound,
    )

    def c1_cuts(k: int) -> bool:
        return spec.G_denominator(k, **symbols) > 0 and spec.G(k, **symbols) < C

    def both_cut(k: int) -> bool:
        return c1_cuts(k) and spec.beta(k, **symbols, C=C) < C**2 * k * growth

    episodes = range(1, 2**62)
    return {
        "K_min": spec.K_min(**symbols),
        "c1_informative": episodes[bisect_left(episodes, True, key=c1_cuts)],
        "informative": episodes[bisect_left(episodes, True, key=both_cut)],
    }


def _judge(runs: Sequence[Result], rule: str, episodes: int, bound: float) -> dict[str, float]:
    stayed = sum(bool(run.array(f"{rule}.inside").all()) for run in runs)
    widths = [
        np.maximum(run.array(f"{rule}.radius"), run.array(f"{rule}.subspace_radius"))
        for run in runs
    ]
    informative = [narrow_from(width, bound, episodes) for width in widths]
    final = {
        f"final_{name}": float(np.median([run.array(f"{rule}.{name}")[-1] for run in runs]))
        for name in ("beta", "radius", "subspace_radius")
    }
    at_least = clopper_pearson(stayed, len(runs), false_alarm=0.05)
    return final | {
        "stayed": stayed,
        "coverage_at_least": at_least,
        "most_used": max(float(run.array(f"{rule}.used").max()) for run in runs),
        "informative_median": float(np.median(informative)),
        "informative_worst": max(informative),
    }


def _describe(rule: str, found: Mapping[str, float]) -> str:
    median, worst = (
        f"episode {value:g}" if math.isfinite(value) else "not reached"
        for value in (found["informative_median"], found["informative_worst"])
    )
    return (
        f"  {rule}: held the true model throughout in {found['stayed']:g} runs (coverage at least "
        f"{found['coverage_at_least']:.1%}), using at most {found['most_used']:.0%} of a radius; "
        f"informative: median {median}, worst {worst}; final medians: C2 radius "
        f"{found['final_radius']:.3g}, G {found['final_subspace_radius']:.3g}"
    )


def _figure(runs: Sequence[Result], bound: float) -> Figure:
    figure, axes = panels(1, 2)
    titles = {"radius": "C2: √(β / λ_min(V))", "subspace_radius": "C1: G"}
    for panel, (name, title) in zip(axes, titles.items(), strict=True):
        for rule in RULES:
            middle = np.median(stack(runs, f"{rule}.{name}"), axis=0)
            panel.plot(2 + np.arange(len(middle)), middle, label=rule)
        panel.axhline(bound, color="black", linestyle=":", label="C")
        panel.set(xscale="log", yscale="log", xlabel="episode", ylabel="median radius", title=title)
    axes[0].legend()
    return figure


def conduct(lab: Lab) -> Conclusion:
    many, short, few, long = lab.choose(quick=(2, 8, 2, 16), full=(500, 30, 5, 1000))
    # Runs, episodes, the agent, and whether the plant is hostile. Each seed has its own system.
    arms = {
        "many": (many, short, "lowrank-ofu", False),
        "long": (few, long, "lowrank-ofu", False),
        "hostile": (many, short, "certainty-equivalence", True),
    }
    results = lab.compute_groups(
        {
            name: [
                Cell(measure_radii, {"seed": n, "episodes": K, "agent": agent, "hostile": hostile})
                for n in range(runs)
            ]
            for name, (runs, K, agent, hostile) in arms.items()
        }
    )
    plant = LowRankLinear()
    bound, printed = plant.constants.norm_bound, printed_milestones(plant)
    lines = [f"The default synthetic task, δ={DELTA}; the learner plays with the radii 'sound'"]
    data: dict[str, object] = {"delta": DELTA, "paper_formulas": printed}
    for name, (runs, episodes, agent, hostile) in arms.items():
        found = {rule: _judge(results[name], rule, episodes, bound) for rule in RULES}
        arm = {"runs": runs, "episodes": episodes, "agent": agent, "hostile": hostile}
        data[name] = {"arm": arm, "rules": found}
        plant_words = ", spiked noise and misleading early ends" if hostile else ""
        lines.append(f"{runs} runs of {episodes} episodes, {agent}{plant_words}")
        lines += [_describe(rule, values) for rule, values in found.items()]
    lines.append(
        f"By its formulas, 'paper' has G < C from episode {printed['c1_informative']:.3g}, is "
        f"informative from {printed['informative']:.3g}, and warms up until {printed['K_min']:.3g}"
    )
    return Conclusion(data, lines, _figure(results["long"], bound))
