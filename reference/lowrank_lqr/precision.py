"""Right or refused: estimate the round-off, and use more digits where float64 has too few.

docs/evidence/accuracy.md states what each function promises.
"""

import decimal
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.arrays import EPSILON, Array, invert_lower, symmetrize
from lowrank_lqr.errors import NumericalError, PrecisionWarning

# --------------------------------------------------------------------------------------------------
# Two arithmetics for the same NumPy code: float64, and long decimals in object arrays.


ACCURACY = 1e-6
"""The relative error that a result may have."""

NEGLIGIBLE = 1e-50
"""A result below this share of its data's scale counts as zero, and has no relative accuracy."""

WORK_LIMIT = 3e7
"""The most work that is repeated in long decimals, where a million takes a few seconds."""

# Six of `decimal`'s 19-digit words: ample for ill-conditioning that float64 gains can still attain.
_DIGITS = 114

Result = TypeVar("Result")


@dataclass(frozen=True)
class Arithmetic:
    """`of` takes float64 numbers into the arithmetic, exactly. `epsilon` is its precision."""

    of: Callable[[ArrayLike], Array]
    epsilon: float

    def round_off(self, terms: int) -> Array:
        """The likely relative error of a few products whose sums have this many `terms`."""
        return self.of(4 * math.sqrt(terms) * self.epsilon)


def as_floats(values: ArrayLike) -> Array:
    """Round to float64. An overflow gives infinity."""
    return np.asarray(values, dtype=float)


def _as_decimals(values: ArrayLike) -> Array:
    exact = np.frompyfunc(decimal.Decimal.from_float, 1, 1)
    return np.asarray(exact(as_floats(values)), dtype=object)


FLOAT = Arithmetic(as_floats, EPSILON)
LONG = Arithmetic(_as_decimals, 10.0 ** (1 - _DIGITS))
# float64 again, held to an error of 1e-2. The estimates are often 100 times too cautious.
_LENIENT = Arithmetic(as_floats, 1e-4 * EPSILON)


def eliminate(rows: Array) -> Array:
    """Gauss's elimination on [G, columns], for a positive definite G or a stack of them."""
    rows = rows.copy()
    for index in range(rows.shape[-2]):
        pivot = rows[..., index : index + 1, index:]
        if not (pivot[..., 0] > 0).all():
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        below = rows[..., index + 1 :, index:]
        below -= below[..., :1] / pivot[..., :1] * pivot
    return rows


def solve(matrix: Array, columns: Array) -> Array:
    """matrix⁻¹ columns in either arithmetic, for a positive definite matrix or a stack."""
    if matrix.dtype != object:
        # Pivoting goes by size, so it is safe only once the diagonal is near 1.
        units = np.ldexp(1.0, -(np.frexp(np.linalg.diagonal(matrix))[1] // 2))[..., None]
        return np.asarray(units * np.linalg.solve(units * matrix * units.mT, units * columns))
    size = matrix.shape[-1]
    columns = np.broadcast_to(columns, (*matrix.shape[:-1], columns.shape[-1]))
    triangle, answer = np.split(eliminate(np.concatenate([matrix, columns], -1)), [size], -1)
    for index in reversed(range(size)):
        answer[..., index, :] /= triangle[..., index, index, None]
        answer[..., :index, :] -= triangle[..., :index, index, None] * answer[..., index, None, :]
    return answer


def error_checked(attempt: Callable[[Arithmetic], Result | None], work: float, what: str) -> Result:
    """The result of `attempt` in the first arithmetic that is accurate enough.

    `attempt` returns None when its own estimate of its error is too large. `work` is about the
    number of multiplications that it takes, and `what` names the result and the remedy. A problem
    too large for long decimals may get a result that is probably right, with a warning.
    """
    for arithmetic in (FLOAT, LONG if work <= WORK_LIMIT else _LENIENT):
        with np.errstate(all="ignore"), decimal.localcontext(decimal.Context(prec=_DIGITS)):
            try:
                result = attempt(arithmetic)
            except (np.linalg.LinAlgError, decimal.DecimalException):
                continue
        if result is None:
            continue
        if arithmetic is _LENIENT:
            warnings.warn(
                "the problem is too large to repeat with more digits, and round-off may reach 1% "
                f"of {what}",
                PrecisionWarning,
                stacklevel=3,
            )
        return result
    raise NumericalError(f"float64's range or precision is too small for {what}")


# --------------------------------------------------------------------------------------------------
# Estimates of the round-off in a backward recursion of value matrices, in either arithmetic.
#
# A step's own error in Ψ_h is about the precision times the squares of the terms that it adds up,
# taken before they cancel. To first order the closed loop F carries that error back as it carries
# a cost, so Δ_h = FᵀΔ_{h+1}F + diag(own error) has -Δ_h ⪯ error ⪯ Δ_h. Rescaling a state or an
# input changes no relative estimate.
#
# Two shortcuts read the computed Ψ_h as the exact ones for the costs Q_h + (own error):
#
# 1. Ψ is monotone in the costs, and scales with them. So if each own error is below η·Q_h, then
#    Δ_h = η·Ψ_h will do, to every order and with no matrix product.
# 2. If the costs are constant and a step changes Ψ by only D, then holding Ψ and K from there on
#    is a recursion whose own errors are larger by D. Over n held steps, Δ stays below
#    Σ_{t<n} (Fᵗ)ᵀ (own error + Δ where they begin) Fᵗ, which doubling sums in log₂ n products.
#    A mode that is still growing unseen makes that sum large, so it is not missed.


CANCELLED = 1e-3
"""A gain below this share of its terms has their accuracy, not a relative one of its own."""

DOUBLINGS = 64
"""A mode that float64 can tell from 1 dies out within 2^64 steps."""

# Just above a step's round-off, so that stopping costs none of the digits that users see.
_SETTLED = 1e-13
# The bound η·Ψ is taken up to this η, which leaves the rest of `ACCURACY` to a cost's own sum.
_LARGEST_SHARE = 0.1 * ACCURACY
# Below this, a term's squared round-off is too near float64's underflow to be seen.
_SMALLEST_TERM = 1e-250

PLAN_REMEDY = (
    "the optimal gains and their cost: a growing mode is almost out of the inputs' reach, or an "
    "input is almost free; shorten the horizon, remove that mode, or raise R"
)
COST_REMEDY = (
    "this expected cost: it overflows, or is what remains when far larger terms cancel; shorten "
    "the horizon, or rescale x1 or the cost"
)


def diagonal(matrices: Array) -> Array:
    """The sizes of the diagonal entries of a matrix, or of each in a stack."""
    return np.asarray(np.abs(matrices.diagonal(0, -2, -1)))


def _weigh(weights: Array, squares: Array) -> Array:
    """Σ_i weights[h, i] squares[h, i, j]."""
    return np.asarray(np.einsum("hi,hij->hj", weights, squares))


def _largest(stack: Array) -> Array:
    return np.asarray(np.maximum.reduce(np.abs(stack).reshape(len(stack), -1), axis=1))


def work_of(horizon: int, size: int) -> float:
    """The multiplications of one product a step, where `size` counts states and inputs."""
    return horizon * (size + 3.0) ** 3


def has_settled(change: Array, value: Array) -> bool:
    """Whether a step's `change` of Ψ = `value` is negligible, in each state's own units."""
    roots = np.sqrt(diagonal(value))
    return bool((np.abs(change) <= _SETTLED * roots * roots[:, None]).all())


def sum_over(steps: float, loop: Array, stage: Array, arithmetic: Arithmetic) -> Array:
    """Σ_t (Fᵗ)ᵀ stage Fᵗ by doubling, over at least `steps` terms.

    For infinitely many, it raises `LinAlgError` unless the powers of F die out.
    """
    for doublings in range(1, DOUBLINGS + 1):
        earlier, stage, loop = stage, stage + loop.T @ stage @ loop, loop @ loop
        size = float(np.abs(loop).max())
        if 2**doublings >= steps or (size < arithmetic.epsilon and (stage == earlier).all()):
            return symmetrize(stage)
        if not size < math.inf and steps == math.inf:
            break
    raise np.linalg.LinAlgError("the loop is not stable")


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """Ψ_h = Q_h + K_hᵀR_hK_h + F_hᵀΨ_{h+1}F_h with F_h = A + B K_h, as `arithmetic` computed it.

    `state_costs` (H, d) holds the size of the terms in the diagonal of each Q_h, `sizes` (H, d) the
    diagonal of each Ψ_h, and `pushed` each BᵀΨ_{h+1}B. `floors` (H, d), if given, holds a diagonal
    matrix below each Q_h. If `held` is above 1, the first step stands for that many, and the first
    two Ψ are the one that `has_settled`, or the stationary one.
    """

    arithmetic: Arithmetic
    A: Array
    B: Array
    state_costs: Array
    R: Array
    gains: Array
    sizes: Array
    pushed: Array
    floors: Array | None = None
    held: float = 1

    @cached_property
    def _round_off(self) -> Array:
        return self.arithmetic.round_off(sum(self.B.shape))

    @cached_property
    def _terms(self) -> list[tuple[Array, Array]]:
        """The size of the terms in the diagonals of BᵀΨB and FᵀΨF, and in those of R and KᵀRK."""
        squares, pushes, weights = self.gains**2, self.sizes[1:] @ self.B**2, diagonal(self.R)
        carried = self.sizes[1:] @ self.A**2 + _weigh(pushes, squares)
        return [(pushes, carried), (weights, _weigh(weights, squares))]

    @cached_property
    def _own_errors(self) -> Array:
        """(H, d): each step's own error lies between ± this diagonal."""
        (_, carried), (_, spent) = self._terms
        own = self.state_costs + self.sizes
        own[:-1] += carried + spent
        own *= self._round_off
        if 1 < self.held < math.inf:
            # |D_ij| ≤ τ sqrt(Ψ_ii Ψ_jj) puts D below τ·d·diag(Ψ), by Cauchy and Schwarz.
            own[0] += _SETTLED * len(self.A) * self.sizes[0]
        return own

    @cached_property
    def _loops(self) -> Array:
        return self.A + self.B @ self.gains

    def _carry_back(self, own: Array) -> Array:
        total = own[:, :, None] * self.arithmetic.of(np.eye(len(self.A)))
        for step in reversed(range(self.held > 1, len(self.gains))):
            total[step] += self._loops[step].T.dot(total[step + 1]).dot(self._loops[step])
        if self.held > 1:
            total[:2] = sum_over(
                self.held + 1, self._loops[0], total[0] + total[1], self.arithmetic
            )
        return total

    @cached_property
    def _error(self) -> Array:
        """Δ (H, d, d)."""
        return self._carry_back(self._own_errors)

    @cached_property
    def _share(self) -> float | None:
        """η, if Δ = η·Ψ is small enough for the values and the gains."""
        if self.floors is None:
            return None
        share = float(
            np.max(self._own_errors / self.floors, where=self._own_errors != 0, initial=0)
        )
        suffices = share <= _LARGEST_SHARE and self._gains_allow(
            share * self.pushed, share * self.sizes[:-1], 0.0
        )
        return share if suffices else None

    def _values_allow(self, error: Array) -> bool:
        of = self.arithmetic.of
        size = _largest(self.sizes) + of(NEGLIGIBLE) * self.state_costs.max()
        return bool((_largest(error) <= of(ACCURACY) * size).all())

    def _gains_allow(self, pushed_error: Array, carried_error: Array, least: ArrayLike) -> bool:
        """Whether K is accurate, from BᵀΔB and diag(FᵀΔF). Each K_h counts as `least` larger."""
        of = self.arithmetic.of
        inverse = solve(self.R + self.pushed, of(np.eye(self.B.shape[1])))

        # First order is enough only while the error barely changes G = R + BᵀΨB.
        own = self._round_off * (self._terms[0][0] + self._terms[1][0])
        change = diagonal(inverse @ pushed_error) + own * diagonal(inverse)

        # The squared error of K = -G⁻¹BᵀΨA: G⁻¹Bᵀ δΨ F, and the round-off of the solve.
        squared = _largest(inverse @ pushed_error @ inverse) * _largest(carried_error)
        for rows, columns in self._terms:
            squared += self._round_off**2 * _largest(_weigh(rows, inverse**2)) * _largest(columns)
        size = _largest(self.gains) + np.asarray(least)
        return bool(
            (change <= of(ACCURACY**0.5)).all()
            and np.isfinite(as_floats(size)).all()
            and (squared - (of(ACCURACY) * size) ** 2 <= 0).all()
        )

    def is_accurate_optimum(self) -> bool:
        """Whether each Ψ_h and K_h is within `ACCURACY`, and the float64 gains attain the Ψ_h."""
        a, b, q = np.abs(self.A).max(), np.abs(self.B).max(), self.state_costs.max()
        may_underflow = self.arithmetic is not LONG and min(a, b, q) > 0
        # The sizes of AᵀΨA, of BᵀΨA and of the squared gains.
        if may_underflow and min(a * q * a, b * q * a, (a / b) ** 2) < _SMALLEST_TERM:
            return False
        if self._share is not None:
            return True
        if not (np.isfinite(as_floats(self.sizes)).all() and self._values_allow(self._error)):
            return False
        # A gain may be 0 because its terms cancel. A scalar plant shows their size.
        value = _largest(self.sizes[1:])
        least = self.arithmetic.of(CANCELLED) * a * b * value / (_largest(self.R) + b * b * value)
        later, loops = self._error[1:], self._loops
        accurate = self._gains_allow(
            self.B.T @ later @ self.B, (later @ loops * loops).sum(axis=1), least
        )
        if not accurate or self.arithmetic is not LONG:
            return accurate

        # Rounding the gains to float64 costs ‖δK x‖² in the metric G, at every step.
        rounding = np.zeros_like(self.state_costs)
        rounding[:-1] = _weigh(diagonal(self.R + self.pushed), self.gains**2)
        return self._values_allow(self._carry_back(LONG.of(EPSILON**2) * rounding))

    def cost_errors(self, first_value: Array) -> tuple[Array, Array]:
        """Δ_1 from Ψ_1, and Σ_{h≥2} tr Δ_h: the errors that the start and the noise meet."""
        if self._share is None:
            first, sizes = self._error[0].copy(), diagonal(self._error)
        else:
            first, sizes = self._share * first_value, self._share * self.sizes
        return first, sizes[1:].sum() + int(self.held - 1) * sizes[0].sum()


class Recursion(ErrorEstimate):
    """The same for a recursion whose `values` (H, d, d) are all at hand."""

    def __init__(
        self,
        arithmetic: Arithmetic,
        A: Array,
        B: Array,
        state_costs: Array,
        R: Array,
        gains: Array,
        values: Array,
        held: float = 1,
    ) -> None:
        sizes, pushed, self.values = diagonal(values), B.T @ values[1:] @ B, values
        super().__init__(arithmetic, A, B, state_costs, R, gains, sizes, pushed, held=held)

    def accurate_cost(self, total: Array, start: Array, noise_variance: Array) -> float | None:
        """`total` = xᵀΨ_1x + σ² Σ_{h≥2} tr Ψ_h as a float, or None if it is not accurate."""
        first, later = self.cost_errors(self.values[0])
        error = abs(start @ first @ start) + noise_variance * later
        return if_accurate(total, error, self.state_costs.max() * (start @ start + noise_variance))


def evaluate_policy(arithmetic: Arithmetic, *data: Array) -> Recursion:
    """The value matrices of given gains, from A, B, Q, R and K."""
    A, B, Q, R, K = map(arithmetic.of, data)
    loops, values = A + B @ K, Q.copy()
    values[:-1] += K.mT @ R @ K
    for step in reversed(range(len(K))):
        values[step] += loops[step].T @ values[step + 1] @ loops[step]
    return Recursion(arithmetic, A, B, diagonal(Q), R, K, values)


def if_accurate(cost: Array, error: Array, scale: Array) -> float | None:
    """`cost` as a float if its `error` allows, else None. `scale` is the size of the data."""
    total, zero = float(cost), NEGLIGIBLE * float(scale)
    if math.isfinite(total + zero) and float(error) <= ACCURACY * (total + zero):
        return max(total, 0.0)
    return None


# --------------------------------------------------------------------------------------------------
# The Cholesky factor of an ill-conditioned matrix, accurate in every direction.


@dataclass(frozen=True, eq=False)
class Factor:
    """F and F⁻¹, such that the matrix lies between (1 ± `error`) F Fᵀ."""

    lower: Array
    inverse: Array
    error: float


def cholesky(matrix: Array) -> Factor:
    """Factorising loses the condition number; rounding an exact factor loses only its root."""

    def attempt(arithmetic: Arithmetic) -> Factor | None:
        if arithmetic is FLOAT:
            lower = np.linalg.cholesky(matrix)
        else:
            upper = np.triu(as_floats(eliminate(arithmetic.of(matrix))))
            lower = upper.T / np.sqrt(upper.diagonal())
        inverse = invert_lower(lower)
        root = float(np.linalg.norm(inverse * np.sqrt(matrix.diagonal())))
        error = 4 * math.sqrt(len(matrix)) * (arithmetic.epsilon * root**2 + EPSILON * root)
        return Factor(lower, inverse, error) if error <= ACCURACY else None

    what = "V: it is too close to singular; raise ridge or lower rank"
    return error_checked(attempt, len(matrix) ** 3 / 6, what)
