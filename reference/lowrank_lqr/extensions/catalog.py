"""The agents by name."""

from lowrank_lqr.algorithm.baselines import (
    CertaintyEquivalence,
    OptimalController,
    ThompsonSampling,
)
from lowrank_lqr.algorithm.learner import Learner
from lowrank_lqr.algorithm.ofu import FullOFU, LowRankOFU
from lowrank_lqr.extensions.auto.learner import Auto
from lowrank_lqr.extensions.guarded import GuardedCE, GuardedLearner, GuardedOFU

_KINDS: tuple[type[Learner], ...] = (
    LowRankOFU,
    FullOFU,
    CertaintyEquivalence,
    ThompsonSampling,
    Auto,
)
LEARNERS = {kind.name: kind for kind in _KINDS}
# Their proofs fix the units, the ridge and the radii, so nothing may tune them.
GUARDED: dict[str, type[GuardedLearner]] = {kind.name: kind for kind in (GuardedOFU, GuardedCE)}
AGENT_NAMES = (*LEARNERS, *GUARDED, OptimalController.name)
