"""One run of the study `radii`: a learner with sound radii, and every rule applied to its data."""

import math

import numpy as np

from lowrank_lqr.agents.catalog import LEARNERS
from lowrank_lqr.agents.settings import Settings
from lowrank_lqr.arrays import Array, extend_basis
from lowrank_lqr.core.confidence import ConfidenceSet
from lowrank_lqr.envs.linear import Info
from lowrank_lqr.envs.synthetic import LowRankLinear
from lowrank_lqr.experiments.episode import episode_seed, play_episode
from lowrank_lqr.radii import RULES
from lowrank_lqr.radii.rule import Context

DELTA = 0.05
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
