"""Ridge regression of the next output on a stack of delays, and the directions that predict."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.auto.selection import control_units
from lowrank_lqr.extensions.delays import Episodes, FrontEnd, Rows, mean_and_deviation, stack

# --------------------------------------------------------------------------------------------------
# A log's episodes end to end, and the front end that its spread suggests.


NEAR = 3.0


@dataclass(frozen=True, eq=False)
class Series:
    """A row for each sample, with `before` transitions of its episode behind it and `after` ahead.

    `affine` says whether models of it have a constant term.
    """

    outputs: Array
    controls: Array
    before: Rows
    after: Rows
    affine: bool

    @classmethod
    def join(cls, episodes: Episodes, *, affine: bool) -> Self:
        """An episode's last control is repeated to fill its last row, and never used."""
        steps = [np.arange(len(outputs)) for outputs, _ in episodes]
        return cls(
            np.vstack([outputs for outputs, _ in episodes]),
            np.vstack([part for _, controls in episodes for part in (controls, controls[-1:])]),
            np.concatenate(steps),
            np.concatenate([each[::-1] for each in steps]),
            affine,
        )

    def rows(self, delays: int = 1) -> Rows:
        """Those with a full stack of delays, and a successor."""
        return np.flatnonzero((self.before >= delays - 1) & (self.after > 0))

    def states(self, rows: Rows, delays: int) -> Array:
        """The stacks at `rows`."""
        return stack(self.outputs, self.controls, rows, delays)

    def scaled(self, front: FrontEnd) -> Self:
        """The series as `front` sees it."""
        outputs, controls = front.scale(self.outputs, self.controls)
        return replace(self, outputs=outputs, controls=controls)


def standardized(series: Series) -> FrontEnd:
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


def surrounds_origin(series: Series, deviations: float = NEAR) -> bool:
    """Whether 0 is within that many deviations of every channel's mean."""
    spreads = map(mean_and_deviation, (series.outputs, series.controls))
    return all((np.abs(mean) <= deviations * deviation).all() for mean, deviation in spreads)


# --------------------------------------------------------------------------------------------------
# Linear dynamics on a few directions of the front end's state.


_FURTHEST_REST = 10.0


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

    def reduced(self, read: Array, write: Array) -> "Dynamics":
        """The dynamics of `read` · z alone."""
        core = read @ np.hstack([self.transition @ write, self.core[:, self.rank :]])
        return Dynamics(core, read @ self.read, self.write @ write)

    def leading(self, rank: int) -> "Dynamics":
        """The dynamics of the first `rank` directions alone."""
        core = np.delete(self.core[:rank], np.s_[rank : self.rank], axis=1)
        return Dynamics(core, self.read[:rank], self.write[:, :rank])

    def observability(self, outputs: int, steps: int) -> Array:
        """C Aᵏ for k = 0 to `steps`, where C z is the state's first `outputs` entries."""
        rows = [self.write[:outputs]]
        for _ in range(steps):
            rows.append(rows[-1] @ self.transition)
        return np.array(rows)

    def forecast(self, states: Array, controls: Array, outputs: int) -> Array:
        """The next outputs (n, steps, outputs) from `states` (n, d) under (n, steps, inputs)."""
        count, steps, inputs = controls.shape
        seen = self.observability(outputs, steps)
        lags = np.subtract.outer(np.arange(steps), np.arange(steps))
        responses = (seen @ self.actuation)[lags] * (lags >= 0)[..., None, None]
        forced = responses.transpose(1, 3, 0, 2).reshape(steps * inputs, -1)
        free = seen[1:].reshape(-1, self.rank) @ self.read
        total = states @ free.T + controls.reshape(count, -1) @ forced
        return total.reshape(count, steps, outputs) + np.cumsum(seen[:-1] @ self.drift, axis=0)

    def simulate(self, state: Array, controls: Array, outputs: int) -> Array:
        """`forecast` from one state, in time and memory that are linear in the steps."""
        inside, path = self.read @ state, np.empty((len(controls), self.rank))
        for step, push in enumerate(controls @ self.actuation.T + self.drift):
            path[step] = inside = self.transition @ inside + push
        return path @ self.write[:outputs].T


def nearest_rest(transition: Array, actuation: Array, constant: Array) -> Array | None:
    """The least (x, u) with x = A x + B u + c, unless none is within 10 of the data's units."""
    gap = np.hstack([transition - np.eye(len(transition)), actuation])
    rest = np.linalg.lstsq(gap, -constant)[0]
    solved = np.allclose(gap @ rest, -constant, atol=1e-10)
    return rest if solved and np.abs(rest).max() <= _FURTHEST_REST else None


# --------------------------------------------------------------------------------------------------
# Ridge regression of the next output on a stack of delays, and the directions that predict.


LEAST_RIDGE = 1e-12
_BLOCK = 4096
# The present output must be in the state, but at full weight its noise would tilt every direction.
_PRESENT = 0.1


def moments(series: Series, rows: Rows, delays: int) -> Array:
    """Σ v vᵀ over v = (stack, u, 1, y' - y), a block of rows at a time."""
    outputs, inputs = series.outputs.shape[1], series.controls.shape[1]
    total = np.zeros((delays * (outputs + inputs) + 1 + outputs,) * 2)
    for block in np.split(rows, range(_BLOCK, len(rows), _BLOCK)):
        constant = np.full((len(block), 1), float(series.affine))
        change = series.outputs[block + 1] - series.outputs[block]
        values = np.hstack([series.states(block, delays), series.controls[block], constant, change])
        total += values.T @ values
    return total


@dataclass(frozen=True, eq=False)
class Regression:
    """The mean `moments` of some rows. The ridge pulls towards "no change", not towards 0."""

    moments: Array
    delays: int
    outputs: int
    inputs: int

    @property
    def dim(self) -> int:
        """The length of a stack."""
        return self.delays * (self.outputs + self.inputs) - self.inputs

    def _gram(self, ridge: float) -> Array:
        width = len(self.moments) - self.outputs
        return self.moments[:width, :width] + np.diag([ridge] * (width - 1) + [LEAST_RIDGE])

    def _weights(self, ridge: float) -> Array:
        gram = self._gram(ridge)
        return np.linalg.solve(gram, self.moments[: len(gram), len(gram) :]).T

    def _shift(self) -> Array:
        outputs, inputs, dim = self.outputs, self.inputs, self.dim
        past = self.delays * outputs
        # Where each entry comes from, among (stack, u).
        controls = np.r_[dim : dim + inputs, past:dim][: dim - past]
        return np.eye(dim + inputs + 1)[np.r_[:outputs, : past - outputs, controls]]

    def solve(self, ridge: float) -> Dynamics:
        """The dynamics of the whole stack, in which all but the newest output only move down."""
        core = self._shift()
        core[: self.outputs] += self._weights(ridge)
        return Dynamics(core, np.eye(self.dim), np.eye(self.dim))

    def behind(self, plant: Dynamics) -> Dynamics:
        """The stack and then the z of `plant`, whose outputs feed it as a real plant's would."""
        dim, seen = self.dim, plant.write[: self.outputs]
        own = np.hstack([np.zeros((plant.rank, dim)), plant.core])
        shift = np.insert(self._shift(), [dim] * plant.rank, 0.0, axis=1)
        shift[: self.outputs] = seen @ own
        return Dynamics(np.vstack([shift, own]), *[np.eye(dim + plant.rank)] * 2)

    def excitation(self) -> float:
        """The deviation of the least varied mix of controls, beyond what the stack explains."""
        own = slice(self.dim, self.dim + self.inputs)
        return float(np.linalg.norm(np.linalg.inv(self._gram(LEAST_RIDGE))[own, own], 2) ** -0.5)

    def unrest(self, ridge: float, point: Array, samples: int) -> float:
        """How fast the outputs move at `point` = (stack, u), in standard errors."""
        weights, at = self._weights(ridge), np.append(point, 1.0)
        residual = np.hstack([-weights, np.eye(self.outputs)])
        noise = np.vecdot(residual @ self.moments, residual).clip(0) + LEAST_RIDGE
        leverage = at @ np.linalg.solve(self._gram(ridge), at) / samples
        return float(np.sqrt(np.max((weights @ at) ** 2 / noise) / leverage))

    def by_prediction(self, ridge: float, steps: int) -> Dynamics:
        """The same dynamics as `solve`, on directions in the order of what they add to forecasts.

        With the stack whitened, they are the right singular vectors of the map from it to the
        outputs now and for `steps` ahead. Growth is discounted, so that it does not hide the rest.
        """
        whole, dim = self.solve(ridge), self.dim
        factor = np.linalg.cholesky(self._gram(LEAST_RIDGE)[:dim, :dim])
        discounted = Dynamics(whole.core / growth(whole), whole.read, whole.write)
        seen = discounted.observability(self.outputs, steps + self.delays).reshape(-1, dim)
        seen[: self.outputs] *= _PRESENT
        directions = np.linalg.svd(seen @ factor, full_matrices=False)[2].T
        read = solve_triangular(factor, directions, lower=True, trans="T").T
        return whole.reduced(read, factor @ directions)


def growth(dynamics: Dynamics) -> float:
    """The spectral radius, but at least 1."""
    return max(float(np.abs(np.linalg.eigvals(dynamics.transition)).max()), 1.0)


def regress(series: Series, delays: int) -> Regression:
    """On every row that has a full stack."""
    rows = series.rows(delays)
    sizes = series.outputs.shape[1], series.controls.shape[1]
    return Regression(moments(series, rows, delays) / len(rows), delays, *sizes)
