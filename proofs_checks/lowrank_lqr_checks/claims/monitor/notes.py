"""The monitor's own copy of the data, apart from the learner's."""

import numpy as np

from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.core.stored import stored_array, stored_count

NOTES_BYTES = 32_000_000


class Notes:
    """The first episodes of a run, as many as fit `NOTES_BYTES`, with their states stacked."""

    def __init__(self, dim: int, inputs: int) -> None:
        self.states: Array = np.zeros((0, dim))
        self.controls: Array = np.zeros((0, inputs))
        self._steps: Array = np.zeros(0)
        self._full = False

    def add(self, states: Array, controls: Array) -> None:
        """Keep an episode, unless there is no room for it or an earlier one."""
        self._full |= self.states.nbytes + states.nbytes > NOTES_BYTES
        if not self._full:
            self.states = np.vstack([self.states, states])
            self.controls = np.vstack([self.controls, controls])
            self._steps = np.append(self._steps, np.arange(len(states)))

    @property
    def starts(self) -> Array:
        """The first state of each episode."""
        return np.asarray(self.states[self._steps == 0])

    def pairs(self, rows: Array) -> tuple[Array, Array]:
        """Of one row a state, those before and those after each transition."""
        after = np.flatnonzero(self._steps)
        return rows[after - 1], rows[after]

    def snapshot(self) -> Snapshot:
        """Everything that later results depend on."""
        kept = {"states": self.states, "controls": self.controls, "steps": self._steps}
        return kept | {"full": np.array(float(self._full))}

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot."""
        self._steps = stored_array(snapshot, "steps", (None,))
        shape = (int(np.count_nonzero(self._steps)), self.controls.shape[1])
        self.controls = stored_array(snapshot, "controls", shape)
        self.states = stored_array(snapshot, "states", (len(self._steps), self.states.shape[1]))
        self._full = bool(stored_count(snapshot, "full"))
