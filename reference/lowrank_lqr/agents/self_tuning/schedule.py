"""When a self-tuning learner plays random controls, and how large they are."""

import numpy as np

from lowrank_lqr.agents.settings import Settings
from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.core.stored import stored_array, stored_count

_USUAL_EPISODES = 60
_EPISODES_AFTER_RAISING = 3
_COUNTS = ("explore_until", "tuned_at", "runaways", "least_rank")


class Schedule:
    """Episodes before `explore_until` play controls uniform in ±`sizes` (inputs,).

    The settings in force come from the first `tuned_at` episodes. An automatic rank is not cut
    below `least_rank`.
    """

    def __init__(self, settings: Settings) -> None:
        self._longest_warmup = (settings.episodes or _USUAL_EPISODES) // 3
        self.sizes: Array = np.full(settings.inputs, float(settings.exploration))
        self.explore_until, self.tuned_at, self.runaways, self.least_rank = settings.warmup, 0, 0, 1

    def raise_sizes(self, wanted: Array) -> bool:
        """Raise the inputs that should at least double, and say whether there were any."""
        raised = wanted > 2 * self.sizes
        self.sizes = np.where(raised, wanted, self.sizes)
        return bool(raised.any())

    def prolong_warmup(self, seen: int, *, raised: bool) -> None:
        """Go on exploring, within a third of the budget."""
        until = seen + (_EPISODES_AFTER_RAISING if raised else 1)
        self.explore_until = max(self.explore_until, min(until, self._longest_warmup))

    def fall_back(self, seen: int, rank: int) -> None:
        """A controller of this rank ran away. Explore, twice as long as the last time."""
        self.explore_until = seen + 2**self.runaways
        self.runaways, self.least_rank = self.runaways + 1, 2 * rank

    def snapshot(self) -> Snapshot:
        """Everything that later results depend on."""
        counts = {name: np.array(float(getattr(self, name))) for name in _COUNTS}
        return {"sizes": self.sizes, **counts}

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot."""
        self.sizes = stored_array(snapshot, "sizes", self.sizes.shape)
        for name in _COUNTS:
            setattr(self, name, stored_count(snapshot, name))
