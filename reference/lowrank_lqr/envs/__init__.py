"""Gymnasium environments. Importing the package registers them."""

import gymnasium

from lowrank_lqr.envs.cartpole import CartPoleFrames, PixelCartPole
from lowrank_lqr.envs.scenes import DiscOnHill
from lowrank_lqr.envs.synthetic import LowRankLinear

__all__ = ["CartPoleFrames", "DiscOnHill", "LowRankLinear", "PixelCartPole"]

gymnasium.register("lowrank_lqr/CartPoleFrames-v0", "lowrank_lqr.envs:CartPoleFrames")
gymnasium.register("lowrank_lqr/DiscOnHill-v0", "lowrank_lqr.envs:DiscOnHill")
gymnasium.register("lowrank_lqr/LowRankLinear-v0", "lowrank_lqr.envs:LowRankLinear")
gymnasium.register("lowrank_lqr/PixelCartPole-v0", "lowrank_lqr.envs:PixelCartPole")
