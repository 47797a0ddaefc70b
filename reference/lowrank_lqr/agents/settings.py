"""The settings that every learner shares."""

from dataclasses import dataclass

from lowrank_lqr import validation
from lowrank_lqr.core.memory import MEMORY_MODES
from lowrank_lqr.optimism.step import METHODS
from lowrank_lqr.radii import RULES
from lowrank_lqr.radii.rule import Constants


@dataclass(frozen=True, kw_only=True)
class Settings:
    """docs/learner.md describes each field.

    The first `warmup` episodes play controls uniform in ±`exploration`. `radius_scale` multiplies
    √β and G. `episodes` is the budget, if known. Only the radii "paper" and "sound" read
    `constants`.
    """

    dim: int
    inputs: int
    rank: int
    optimism: str = "dual"
    radii: str = "practical"
    radius_scale: float = 1.0
    delta: float = 0.05
    constants: Constants | None = None
    ridge: float = 1.0
    warmup: int = 5
    exploration: float = 1.0
    episodes: int | None = None
    memory: str = "auto"
    seed: int = 0

    def __post_init__(self) -> None:
        validation.as_rank(self.rank, validation.as_count(self.dim, "dim"))
        validation.as_count(self.inputs, "inputs")
        validation.require_choice(self.optimism, "optimism", METHODS)
        validation.require_choice(self.radii, "radii", RULES)
        validation.as_scale(self.radius_scale, "radius_scale")
        validation.as_probability(self.delta, "delta")
        validation.as_positive(self.ridge, "ridge")
        validation.as_count(self.warmup, "warmup")
        validation.as_positive(self.exploration, "exploration")
        if self.episodes is not None:
            validation.as_count(self.episodes, "episodes")
        validation.require_choice(self.memory, "memory", MEMORY_MODES)
        validation.as_count(self.seed, "seed", minimum=0)
