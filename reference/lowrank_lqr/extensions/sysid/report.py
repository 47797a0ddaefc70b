"""The figures that say how far to trust a fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

ROUND_OFF = 1e-6
"""A residual below this share of the state's norm counts as round-off, not as noise."""
LEAST_EXCITATION = 0.01
"""If the state explains the controls to within this times their deviation, B cannot be found."""


@dataclass(frozen=True)
class Finding:
    """Whether the log agrees with one assumption; `holds` is None where it cannot tell.

    `value` is the figure that `detail` explains, and `remedy` is for one that fails or nearly does.
    A finding is evidence, never a proof.
    """

    name: str
    holds: bool | None
    value: float | None
    detail: str
    remedy: str = ""


def overall(errors: Sequence[float]) -> float:
    """The root mean square over the steps."""
    return math.sqrt(sum(error**2 for error in errors) / len(errors))


@dataclass(frozen=True)
class Margins:
    """A loop's spectral `radius`, and if that is below 1, how much it can bear.

    `peak` and `authority` are the largest |S| and |T|. The plant's gain may grow by a factor of at
    least `gain`, or its dead time by at least `delay`; None sets no bound. `jitter` is how far
    noise moves a control, over its size in the log. `recovery` is |S|/ω at the lowest frequency:
    with integral action, the loop's integral time in steps. The outputs take longer to settle.
    """

    radius: float
    peak: float | None = None
    authority: float = 0.0
    gain: float | None = None
    delay: float | None = None
    jitter: float = 0.0
    recovery: float = 0.0


@dataclass(frozen=True)
class FitReport:
    """How far to trust a fit. docs/guide/fitting.md defines each entry.

    Errors are held out, and relative to the variation of what is predicted. The entries after
    `notes` are empty or None where the log is too short, and in an earlier version's file.
    """

    episodes: int
    transitions: int
    held_out_error: float
    naive_error: float
    noise_std: float
    ridge: float
    errors_by_rank: tuple[float, ...]
    reasons: tuple[str, ...]
    assumptions: tuple[Finding, ...]
    notes: tuple[str, ...] = ()
    errors_by_step: tuple[float, ...] = ()
    naive_errors_by_step: tuple[float, ...] = ()
    passive_ratio: float | None = None
    delays_ratio: float | None = None
    refit_radius: float | None = None
    has_equilibrium: bool = True
    steady_gain: tuple[tuple[float, ...], ...] = ()
    steady_gain_error: tuple[tuple[float, ...], ...] = ()
    controller_margins: Margins | None = None
    tracker_margins: Margins | None = None
    automatic_cost: bool = False

    @property
    def forecast_error(self) -> float:
        """The root mean square of `errors_by_step`, or without them the one-step error."""
        return overall(self.errors_by_step or [self.held_out_error])

    @property
    def naive_forecast_error(self) -> float:
        """The same for the better of "no change" and "the mean"."""
        return overall(self.naive_errors_by_step or [self.naive_error])
