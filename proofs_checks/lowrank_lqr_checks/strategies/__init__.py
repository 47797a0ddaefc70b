"""Hypothesis strategies for rank-m systems, costs and trajectories.

Hypothesis draws the sizes and the few numbers that decide how hard a case is, so it can shrink
them and `target` can steer them. The remaining entries come from a drawn seed. The strategies
reach d = m, m = 1, more inputs than m, H = 2, small eigengaps and nearly uncontrollable pairs.
"""

from lowrank_lqr_checks.strategies.matrices import SymmetricPair, symmetric_pairs
from lowrank_lqr_checks.strategies.plants import System, costs, systems
from lowrank_lqr_checks.strategies.rollouts import Trajectories, trajectories

__all__ = [
    "SymmetricPair",
    "System",
    "Trajectories",
    "costs",
    "symmetric_pairs",
    "systems",
    "trajectories",
]
