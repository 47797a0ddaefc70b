"""The figures that say how far to trust a fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.extensions.delays import FrontEnd
from lowrank_lqr.extensions.sysid.arx import Dynamics

# --------------------------------------------------------------------------------------------------
# What the report on a fit is computed from, and the form of its entries.


ROUND_OFF = 1e-6
"""A residual below this share of the state's norm counts as round-off, not as noise."""
LEAST_EXCITATION = 0.01
"""Controls with a smaller share free of the state never tell A from B."""


@dataclass(frozen=True)
class Finding:
    """Whether the log agrees with one assumption; `holds` is None where it cannot tell.

    `value` is the figure that `detail` explains. A finding is evidence, never a proof.
    """

    name: str
    holds: bool | None
    value: float | None
    detail: str


@dataclass(frozen=True, eq=False)
class Evidence:
    """A model's transitions and `residuals`, in units that give states and controls size 1.

    `states` and `successors` are in the model's basis. Episode `labels[k]` gave `lengths[k]` of
    the rows, from its transition `skipped` on.
    """

    states: Array
    controls: Array
    successors: Array
    residuals: Array
    lengths: list[int]
    labels: list[str]
    skipped: int = 0

    @cached_property
    def regressors(self) -> Array:
        """The rows z = (Lᵀx, u)."""
        return np.hstack([self.states, self.controls])

    @property
    def first_rows(self) -> list[int]:
        """The row at which each episode begins."""
        return list(accumulate(self.lengths[:-1], initial=0))

    @property
    def continued_rows(self) -> list[int]:
        """The rows whose next row is of the same episode."""
        return (np.delete(np.arange(len(self.states)), self.first_rows) - 1).tolist()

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


# --------------------------------------------------------------------------------------------------
# The figures that say how far to trust a fit.


def overall(errors: Sequence[float]) -> float:
    """The root mean square over the steps."""
    return math.sqrt(sum(error**2 for error in errors) / len(errors))


@dataclass(frozen=True)
class FitReport:
    """How far to trust a fit. docs/fitting.md defines each entry.

    Errors are held out, and relative to the variation of what is predicted. The entries after
    `notes` are empty or None where the log is too short, and in a file of version 1.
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


# --------------------------------------------------------------------------------------------------
# What either kind of fit, from states or from outputs, finds before there is a cost.


@dataclass(frozen=True, eq=False)
class Identified:
    """`refits` each left a fifth of the log out, and `from_refit` maps their state to z."""

    front: FrontEnd
    dynamics: Dynamics
    report: FitReport
    refits: list[Dynamics]
    from_refit: Array


def error_table(errors: Mapping[int, float], chosen: int) -> str:
    """The errors at powers of two, around the choice, and at the end."""
    shown = (
        key for key in errors if key.bit_count() == 1 or abs(key - chosen) < 2 or key == max(errors)
    )
    return ", ".join(f"{key}: {errors[key]:.2g}" for key in shown)
