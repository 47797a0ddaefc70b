"""One line of the benchmark's table."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Figure:
    """`ours` and `theirs` are in `unit`: "s", "bytes", or "" for a pure number.

    The ratio is theirs/ours where `speedup` is set, and otherwise ours/theirs. It should be at
    least `target` in the first case and at most `target` in the second; None means no target.
    """

    work: str
    against: str
    ours: float
    theirs: float
    unit: str = "s"
    speedup: bool = False
    target: float | None = None

    @property
    def ratio(self) -> float:
        """The figure that the target is about."""
        return self.theirs / self.ours if self.speedup else self.ours / self.theirs

    @property
    def met(self) -> bool | None:
        """Whether the target is met, if there is one."""
        if self.target is None:
            return None
        return self.ratio >= self.target if self.speedup else self.ratio <= self.target
