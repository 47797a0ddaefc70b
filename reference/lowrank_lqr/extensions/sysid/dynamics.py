"""A log's signals, the ARX model of them, and its reduction to the few directions that predict."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.arx import LEAST_RIDGE, Regression, Series, companion, observability
from lowrank_lqr.extensions.auto.selection import control_units
from lowrank_lqr.extensions.delays import FrontEnd, mean_and_deviation
from lowrank_lqr.io.logs import Log

_NEAR = 3.0  # deviations from the mean within which the data have visited a point
_FURTHEST_REST = 10.0  # deviations beyond which an equilibrium is mere extrapolation
# The present output must be in the state, but at full weight its noise would tilt every direction.
_PRESENT = 0.1


def block_means(rows: Array, stride: int) -> Array:
    """The mean of each `stride` rows in turn. An unfinished block is left out."""
    count = len(rows) // stride
    return np.asarray(rows[: count * stride].reshape(count, stride, rows.shape[1]).mean(axis=1))


@dataclass(frozen=True, eq=False)
class Signals(Series):
    """A log, in which the last `measured` columns of `controls` are measured disturbances."""

    measured: int = 0

    @classmethod
    def of(cls, log: Log, *, affine: bool = True, stride: int = 1) -> Self:
        """An output is the mean of `stride` rows, and a control the mean from the last of them on.

        So a control never reaches the output of its own step, as in the log.
        """
        whole = [
            (y, np.hstack([u, *log.disturbances[at : at + 1]]))
            for at, (y, u) in enumerate(log.episodes)
        ]
        means = [
            (block_means(y, stride), block_means(u[stride - 1 :], stride))
            for y, u in whole
            if len(y) >= 2 * stride
        ]
        return replace(cls.join(means, affine=affine), measured=len(log.disturbance_names))

    def scaled(self, front: FrontEnd) -> Self:
        """The signals as `front` sees them."""
        outputs, controls = front.scale(self.outputs, self.controls)
        return replace(self, outputs=outputs, controls=controls)

    def differenced(self) -> Self:
        """Each row less the one before it. In these a load that drifts is white noise."""
        earlier = np.arange(len(self.before)) - (self.before > 0)
        outputs, controls = (part - part[earlier] for part in (self.outputs, self.controls))
        return replace(self, outputs=outputs, controls=controls, affine=False)


def standardized(series: Signals) -> FrontEnd:
    """Each channel about its mean and in its deviation, or if not `affine` in its size about 0."""
    controls = series.controls[series.rows()]
    offset, unit = mean_and_deviation(series.outputs)
    if not unit.any():
        raise InputError(
            "the states are all zero or constant, so there is nothing to fit; excite the system"
        )
    if not series.affine:
        sizes = (control_units(part, shared=False) for part in (series.outputs, controls))
        return FrontEnd(np.zeros(len(unit)), next(sizes), np.zeros(controls.shape[1]), next(sizes))
    control_offset, control_unit = mean_and_deviation(controls)
    # A constant channel is 0 in any unit, so it takes one that adds no new magnitude.
    unit = np.where(unit > 0, unit, unit.max())
    return FrontEnd(offset, unit, control_offset, np.where(control_unit > 0, control_unit, 1.0))


def surrounds_origin(series: Signals) -> bool:
    """Whether 0 is near the mean of every channel."""
    spreads = map(mean_and_deviation, (series.outputs, series.controls))
    return all((np.abs(mean) <= _NEAR * deviation).all() for mean, deviation in spreads)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """z = `read` · s, z' = `core` · (z, u, 1) and s' = `write` · z', in the front end's units.

    `read` (r, d) times `write` (d, r) is the identity. In the paper's estimate they are Lᵀ and L.
    """

    core: Array
    read: Array
    write: Array

    @property
    def rank(self) -> int:
        """r."""
        return len(self.core)

    @property
    def transition(self) -> Array:
        """A (r, r)."""
        return self.core[:, : self.rank]

    @property
    def actuation(self) -> Array:
        """B (r, inputs)."""
        return self.core[:, self.rank : -1]

    @property
    def drift(self) -> Array:
        """The constant term (r,), which is 0 about an equilibrium."""
        return self.core[:, -1]

    def leading(self, rank: int) -> "Dynamics":
        """The dynamics of the first `rank` directions alone."""
        core = np.delete(self.core[:rank], np.s_[rank : self.rank], axis=1)
        return Dynamics(core, self.read[:rank], self.write[:, :rank])

    def simulate(self, state: Array, controls: Array, outputs: int) -> Array:
        """The next outputs (steps, outputs) from `state` (d,) under `controls` (steps, inputs)."""
        inside, path = self.read @ state, np.empty((len(controls), self.rank))
        for step, push in enumerate(controls @ self.actuation.T + self.drift):
            path[step] = inside = self.transition @ inside + push
        return path @ self.write[:outputs].T

    def step_response(self, outputs: int, steps: int) -> Array:
        """The outputs (steps, outputs, inputs) after a unit step of each input."""
        seen = observability(self.transition, self.write[:outputs], steps - 1)
        return (seen @ self.actuation).cumsum(axis=0)

    def steady_gain(self, outputs: int) -> Array:
        """C (I - A)⁻¹ B, which is where the step response of a stable model ends."""
        gap = np.eye(self.rank) - self.transition
        return np.asarray(self.write[:outputs] @ np.linalg.lstsq(gap, self.actuation)[0])

    @property
    def growth(self) -> float:
        """The spectral radius, but at least 1."""
        return max(float(np.abs(np.linalg.eigvals(self.transition)).max()), 1.0)


def nearest_rest(core: Array, near: Array) -> Array | None:
    """The (x, u) = `near` + d with x = `core` · (x, u, 1) and the least d, if that is within 10."""
    gap, motion = (
        core[:, :-1] - np.eye(len(core), len(near)),
        core @ np.append(near, 1) - near[: len(core)],
    )
    move = np.linalg.lstsq(gap, -motion)[0]
    solved = np.allclose(gap @ move, -motion, atol=1e-10)
    return near + move if solved and np.abs(move).max() <= _FURTHEST_REST else None


@dataclass(frozen=True, eq=False)
class Arx:
    """The `regression` of some transitions of `series`. A ridge is that of one row."""

    series: Signals
    delays: int
    regression: Regression

    @classmethod
    def of(cls, series: Signals, delays: int) -> Self:
        """On every row that has a full stack."""
        return cls(series, delays, series.regression(series.rows(delays), delays))

    def _ridges(self, ridge: float) -> Array:
        """The constant is left free."""
        each = np.append(np.full(self.regression.width - 1, ridge), LEAST_RIDGE)
        return np.asarray(self.regression.count * each)

    def solve(self, ridge: float) -> Dynamics:
        """The dynamics of the whole stack."""
        core = companion(self.regression.solve(self._ridges(ridge)), self.delays)
        return Dynamics(core, np.eye(len(core)), np.eye(len(core)))

    def excitation(self) -> float:
        """The deviation of the least varied mix of controls, beyond what all else explains."""
        own = slice(-1 - self.series.controls.shape[1], -1 - self.series.measured)
        inverse = np.linalg.inv(self.regression.gram(self._ridges(LEAST_RIDGE)))
        return float((self.regression.count * np.linalg.norm(inverse[own, own], 2)) ** -0.5)

    def feedback_share(self, rows: int) -> float:
        """The most that a control's unforeseen mean over `rows` rows owes to the outputs' noise.

        It is the share of the variance in the decomposition of forecast errors, for the loop that
        this model forms with the controls' own regression on the stack. Without feedback it is 0.
        """
        whole, width = self.solve(LEAST_RIDGE), self.regression.width
        dim, outputs = whole.rank, self.series.outputs.shape[1]
        # With the constant first, the factor's rows are the regressions on all that precedes them.
        order = np.r_[width - 1, : width - 1, width : width + outputs]
        ridge = LEAST_RIDGE * self.regression.count * np.eye(len(order))
        factor = np.linalg.cholesky(self.regression.moments[np.ix_(order, order)] + ridge)[1:, 1:]
        # From the stack s to (s, u).
        lift = np.linalg.solve(factor[:dim, :dim].T, factor[:-outputs, :dim].T).T
        controls = np.eye(len(lift))[dim : len(lift) - self.series.measured]
        sums = observability(lift @ whole.core[:, :-1], controls, rows - 1).cumsum(axis=0)
        reaction, free = (
            np.sum((sums @ shocks) ** 2, axis=(0, 2))
            for shocks in (
                lift[:, :outputs] @ factor[-outputs:, -outputs:],
                factor[:-outputs, dim:-outputs],
            )
        )
        return float(np.max(reaction / (reaction + free)))

    def unrest(self, ridge: float, point: Array) -> float:
        """How fast the outputs move at `point` = (stack, u), in standard errors."""
        regression, ridges, at = self.regression, self._ridges(ridge), np.append(point, 1.0)
        weights = regression.solve(ridges).T
        residual = np.hstack([-weights, np.eye(len(weights))])
        noise = np.vecdot(residual @ regression.moments, residual).clip(0) / regression.count
        leverage = at @ np.linalg.solve(regression.gram(ridges), at)
        return float(np.sqrt(np.max((weights @ at) ** 2 / (noise + LEAST_RIDGE)) / leverage))

    def by_prediction(self, ridge: float, steps: int, *, summed: bool = False) -> Dynamics:
        """The same dynamics as `solve`, on directions in the order of what they add to forecasts.

        With the stack whitened, they are the right singular vectors of the map from it to the
        outputs now and for `steps` ahead, which are `summed` if they are differences. Growth is
        discounted, so that it does not hide the rest.
        """
        whole, outputs = self.solve(ridge), self.series.outputs.shape[1]
        gram = self.regression.gram(self._ridges(LEAST_RIDGE)) / self.regression.count
        factor = np.linalg.cholesky(gram[: whole.rank, : whole.rank])
        seen = observability(
            whole.transition / whole.growth, whole.write[:outputs], steps + self.delays
        )
        seen[0] *= _PRESENT
        if summed:
            seen[1:] = seen[1:].cumsum(axis=0)
        directions = np.linalg.svd(seen.reshape(-1, whole.rank) @ factor, full_matrices=False)[2].T
        read = solve_triangular(factor, directions, lower=True, trans="T").T
        write, driven = factor @ directions, whole.core[:, whole.rank :]
        return Dynamics(read @ np.hstack([whole.transition @ write, driven]), read, write)
