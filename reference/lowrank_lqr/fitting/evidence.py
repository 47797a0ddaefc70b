"""What the report on a fit is computed from, and the form of its entries."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.core.estimate import Estimate

ROUND_OFF = 1e-6
"""A residual below this share of the state's norm counts as round-off, not as noise."""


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
    """An estimate with its transitions, in units that give states and controls size 1.

    `states` and `successors` (n, m) are in the estimate's basis. Episode `labels[k]` gave
    `lengths[k]` of the rows.
    """

    estimate: Estimate
    states: Array
    controls: Array
    successors: Array
    lengths: list[int]
    labels: list[str]

    @cached_property
    def regressors(self) -> Array:
        """The rows z = (Lᵀx, u)."""
        return np.hstack([self.states, self.controls])

    @cached_property
    def residuals(self) -> Array:
        """The rows Lᵀ(x' - M z)."""
        return self.successors - self.regressors @ self.estimate.model.core.T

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
        return len(self.states) - len(self.estimate.gram)

    @property
    def noise_covariance(self) -> Array:
        """The residuals' covariance (m, m), kept definite by the level of round-off."""
        covariance = self.residuals.T @ self.residuals / max(self.spare_samples, 1)
        return covariance + ROUND_OFF**2 * np.eye(len(covariance))


def unexplained(targets: Array, regressors: Array) -> Array:
    """The residuals of least squares."""
    return np.asarray(targets - regressors @ np.linalg.lstsq(regressors, targets)[0])
