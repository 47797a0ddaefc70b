"""The figures that say how far to trust a fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.extensions.delays import FrontEnd, Rows
from lowrank_lqr.extensions.sysid.dynamics import Dynamics

ROUND_OFF = 1e-6
"""A residual below this share of the state's norm counts as round-off, not as noise."""
LEAST_EXCITATION = 0.01
"""Controls with a smaller share free of the state never tell A from B."""


@dataclass(frozen=True)
class Finding:
    """Whether the log agrees with one assumption; `holds` is None where it cannot tell.

    `value` is the figure that `detail` explains, and `remedy` is for one that fails. A finding is
    evidence, never a proof.
    """

    name: str
    holds: bool | None
    value: float | None
    detail: str
    remedy: str = ""


@dataclass(frozen=True, eq=False)
class Evidence:
    """A model's transitions and `residuals`, in units that give states and controls size 1.

    `states` and `successors` are in the model's basis. Each transition is from one of the `rows` of
    the log's signals, in which no two episodes have adjacent transitions.
    """

    states: Array
    controls: Array
    successors: Array
    residuals: Array
    rows: Rows

    @cached_property
    def regressors(self) -> Array:
        """The rows z = (Lᵀx, u)."""
        return np.hstack([self.states, self.controls])

    @property
    def continued_rows(self) -> Rows:
        """The transitions whose next is of the same episode."""
        return np.flatnonzero(np.diff(self.rows) == 1)

    @property
    def spare_samples(self) -> int:
        """The transitions beyond those that the fit uses up."""
        return len(self.states) - len(self.regressors.T)

    @property
    def noise_covariance(self) -> Array:
        """The residuals' covariance (m, m), kept definite by the level of round-off."""
        covariance = self.residuals.T @ self.residuals / max(self.spare_samples, 1)
        return covariance + ROUND_OFF**2 * np.eye(len(covariance))


def unexplained(targets: Array, regressors: Array) -> Array:
    """The residuals of least squares."""
    return np.asarray(targets - regressors @ np.linalg.lstsq(regressors, targets)[0])


def overall(errors: Sequence[float]) -> float:
    """The root mean square over the steps."""
    return math.sqrt(sum(error**2 for error in errors) / len(errors))


@dataclass(frozen=True)
class Margins:
    """A loop's spectral `radius`, and if that is below 1, how much it can bear.

    `peak` and `authority` are the largest |S| and |T|. The plant's gain may grow by a factor of at
    least `gain`, or its dead time by at least `delay`; None sets no bound. `jitter` is how far
    noise moves a control, over its size in the log. `recovery` is |S|/ω at the lowest frequency:
    with integral action, the mean number of steps that a load takes to cancel.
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
    """How far to trust a fit. docs/fitting.md defines each entry.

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

    @property
    def beats_naive(self) -> bool:
        """Whether the model's forecasts have a tenth less error than a naive guess."""
        return self.forecast_error < 0.9 * self.naive_forecast_error


@dataclass(frozen=True, eq=False)
class Identified:
    """What a fit finds before there is a cost. `stride` to `narrow` are as for a `Design`.

    The first entries of what each of the `rivals` writes are the outputs, in the front end's units.
    `shares` (p,) has each output's share of the noise, if those units do not make them alike.
    """

    front: FrontEnd
    dynamics: Dynamics
    report: FitReport
    rivals: list[Dynamics]
    stride: int = 1
    drifts: bool = False
    narrow: bool = False
    shares: Array | None = None
