"""Gymnasium environments. Importing the package registers them."""

import gymnasium

from lowrank_lqr.envs.cartpole import PixelCartPole
from lowrank_lqr.envs.synthetic import LowRankLinear

__all__ = ["LowRankLinear", "PixelCartPole"]

gymnasium.register("lowrank_lqr/LowRankLinear-v0", "lowrank_lqr.envs:LowRankLinear")
gymnasium.register("lowrank_lqr/PixelCartPole-v0", "lowrank_lqr.envs:PixelCartPole")
