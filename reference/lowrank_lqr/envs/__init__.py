"""Gymnasium environments. Importing the package registers them."""

import gymnasium

from lowrank_lqr.envs.cartpole import CartPoleFrames, PixelCartPole
from lowrank_lqr.envs.scenes import DiscOnHill
from lowrank_lqr.envs.synthetic import LowRankLinear

__all__ = ["CartPoleFrames", "DiscOnHill", "LowRankLinear", "PixelCartPole"]

for _name in __all__:
    gymnasium.register(f"lowrank_lqr/{_name}-v0", f"{__name__}:{_name}")
