"""What every statement is made of: its `Check`, the test of a probability, and its arguments."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import wraps
from itertools import zip_longest
from typing import ParamSpec, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.arrays import EPSILON, Array, spectral_norm, symmetrize
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.extensions.evaluation import clopper_pearson
from lowrank_lqr.validation import (
    as_array,
    as_items,
    as_matrix,
    as_nonnegative,
    as_probability,
    require_fit,
    require_shape,
    require_type,
)

# --------------------------------------------------------------------------------------------------
# What every statement returns: both sides, the slack and a verdict.


_Arguments = ParamSpec("_Arguments")


class Verdict(StrEnum):
    """How a statement fares on one case."""

    HOLDS = "holds"
    VIOLATED = "violated"
    HYPOTHESES_NOT_MET = "hypotheses not met"


@dataclass(frozen=True)
class Check:
    """The claim `left` ≤ `right`, up to `tolerance`. It is truthy only if it holds.

    For an identity, `sides` has the two matrices, `left` is the norm of their difference and
    `right` is 0. When the hypotheses are not met, both are NaN and `note` says why. A statement
    of several parts returns its tightest part, which `note` names. Our own lemmas, and a few of
    the paper's, also keep all their inequalities in `parts`.
    """

    left: float
    right: float
    tolerance: float
    note: str
    sides: tuple[Array, Array] | None = field(default=None, repr=False, compare=False)
    parts: tuple[Check, ...] = field(default=(), repr=False, compare=False)

    @property
    def slack(self) -> float:
        """`right` - `left`."""
        return self.right - self.left

    @property
    def margin(self) -> float:
        """The slack with the tolerance, as a share of both sides: from -1 to 1."""
        size = abs(self.left) + abs(self.right) + self.tolerance
        return (self.slack + self.tolerance) / size if size else 1.0

    @property
    def ratio(self) -> float:
        """Bound to observed: `right` divided by more than this is violated.

        It is infinite if `left` is at most the tolerance, and NaN if there is no positive bound.
        """
        if not self.right > 0:
            return math.nan
        return self.right / (self.left - self.tolerance) if self.left > self.tolerance else math.inf

    @property
    def verdict(self) -> Verdict:
        """Holds, violated, or hypotheses not met."""
        if math.isnan(self.slack):
            return Verdict.HYPOTHESES_NOT_MET
        return Verdict.HOLDS if self.slack >= -self.tolerance else Verdict.VIOLATED

    def __bool__(self) -> bool:
        return self.verdict is Verdict.HOLDS

    def __str__(self) -> str:
        if self.verdict is Verdict.HYPOTHESES_NOT_MET:
            return f"{self.verdict}: {self.note}"
        sides = (
            f"the sides differ by {self.left:.4g} in norm"
            if self.sides
            else f"left {self.left:.4g}, right {self.right:.4g}"
        )
        return f"{self.verdict}: {self.note}; {sides}" + (
            f", within the round-off of {self.tolerance:.2g}" if self and self.slack < 0 else ""
        )

    def tightened(self, factor: float) -> Check:
        """The same claim with `right` multiplied by `factor`."""
        return replace(self, right=factor * self.right, note=f"{self.note}, times {factor:g}")


def round_off(size: int, scale: SupportsFloat) -> float:
    """A generous bound on the error of a stable computation on `size` terms of this `scale`."""
    return 32 * EPSILON * size * float(scale)


def at_most(left: SupportsFloat, right: SupportsFloat, note: str, tolerance: float = 0.0) -> Check:
    """The inequality `left` ≤ `right`."""
    if not math.isfinite(float(left) + float(right) + tolerance):
        raise NumericalError(f"a side of {note} leaves float64's range; rescale the data")
    return Check(float(left), float(right), float(tolerance), note)


def equal(left: Array, right: Array, note: str, tolerance: float) -> Check:
    """The identity of two matrices."""
    return replace(at_most(spectral_norm(left - right), 0.0, note, tolerance), sides=(left, right))


def unmet(reason: str) -> Check:
    """The statement says nothing about this case."""
    return Check(math.nan, math.nan, 0.0, reason)


class HypothesisUnmet(Exception):
    """Ends a `conditional` statement whose hypotheses are not met."""


def unmet_if(condition: object, reason: str) -> None:
    """Inside a `conditional` statement: it says nothing about a case with this `condition`."""
    if condition:
        raise HypothesisUnmet(reason)


def conditional(statement: Callable[_Arguments, Check]) -> Callable[_Arguments, Check]:
    """Let a statement, and whatever it calls, state its hypotheses by `unmet_if`."""

    @wraps(statement)
    def judge(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Check:
        try:
            return statement(*arguments, **keywords)
        except HypothesisUnmet as reason:
            return unmet(str(reason))

    return judge


def tightest(*parts: Check) -> Check:
    """All of `parts`: the one with the least margin, unless one has unmet hypotheses."""

    def order(part: Check) -> tuple[float, float]:
        return (-2.0, 0.0) if math.isnan(part.slack) else (part.margin, part.slack)

    return min(parts, key=order)


def all_of(*checks: Check) -> Check:
    """The tightest of `checks`, whose `parts` are the tightest with each note."""
    notes = dict.fromkeys(check.note for check in checks)
    parts = [tightest(*(check for check in checks if check.note == note)) for note in notes]
    return replace(tightest(*parts), parts=tuple(parts))


# --------------------------------------------------------------------------------------------------
# The exact binomial test behind every statement of probability.


FALSE_ALARM = 1e-6
"""The most probability with which a statistical test rejects a true statement."""


@conditional
def binomial_test(
    events: int, trials: int, allowed: float, false_alarm: float = FALSE_ALARM
) -> Check:
    """Clopper and Pearson's lower confidence bound on a probability, against `allowed`."""
    unmet_if(allowed >= 1, f"the bound on the probability is {allowed:.3g}, which says nothing")
    lowest = clopper_pearson(events, trials, false_alarm)
    return at_most(lowest, allowed, f"the bad event came in {events} of {trials} draws")


@conditional
def frequency(checks: Iterable[Check], allowed: float, false_alarm: float = FALSE_ALARM) -> Check:
    """Whether independent `checks` fail with a probability of at most `allowed`.

    The test is exact, and rejects a true statement with probability at most `false_alarm`. It
    tests P(hypotheses met and violated), and needs most of the draws to meet the hypotheses.

    Parameters
    ----------
    checks : iterable of Check
        One for each independent draw.
    allowed, false_alarm : float
        The probability of failure that the statement allows, and the test's level.

    Returns
    -------
    Check
        `left` is a lower confidence bound on the probability of failure. Its hypotheses are not met
        if `allowed` is 1 or more.

    Raises
    ------
    InputError
        If `allowed` is negative, or `false_alarm` is no probability.
    """
    verdicts = [check.verdict for check in as_items(checks, "checks", Check)]
    skipped = verdicts.count(Verdict.HYPOTHESES_NOT_MET)
    unmet_if(
        2 * skipped >= len(verdicts),
        f"{skipped} of {len(verdicts)} draws do not meet the hypotheses",
    )
    return binomial_test(
        verdicts.count(Verdict.VIOLATED),
        len(verdicts),
        as_nonnegative(allowed, "allowed"),
        as_probability(false_alarm, "false_alarm"),
    )


# --------------------------------------------------------------------------------------------------
# Checks on the matrices that the statements take.


# A user's symmetric matrix or projector may have been computed in float32.
_NEARLY = 1e-6


def as_stack(value: ArrayLike, name: str, *axes: str, sizes: Sequence[int | None] = ()) -> Array:
    """A non-empty array with one axis for each name in `axes`, of the `sizes` that are given."""
    array = as_array(value, name)
    if array.ndim != len(axes) or not array.size:
        raise InputError(f"{name} must have the axes ({', '.join(axes)}), not shape {array.shape}")
    shape = tuple(got if size is None else size for got, size in zip_longest(array.shape, sizes))
    require_shape(array, name, shape, ", ".join(axes))
    return array


def as_symmetric(array: Array, name: str) -> Array:
    """A symmetric matrix, or a stack of them."""
    square = array.shape[-1] == array.shape[-2]
    if not square or np.abs(array - array.mT).max() > _NEARLY * np.abs(array).max():
        raise InputError(f"{name} must be square and symmetric in its last two axes")
    return symmetrize(array)


def as_square(value: ArrayLike, name: str, size: int) -> Array:
    """A matrix (size, size)."""
    matrix = as_matrix(value, name)
    require_shape(matrix, name, (size, size), "square")
    return matrix


def projector_basis(value: ArrayLike, name: str, dim: int) -> Array:
    """Orthonormal columns L with LLᵀ the orthogonal projector `value`."""
    values, vectors = np.linalg.eigh(as_symmetric(as_square(value, name, dim), name))
    if np.abs(values * (1 - values)).max() > _NEARLY:
        raise InputError(f"{name} must be an orthogonal projector; pass L @ L.T for orthonormal L")
    return np.asarray(vectors[:, values > 0.5])


def as_cost(cost: Cost, dim: int, inputs: int) -> Cost:
    """A `Cost` of these sizes."""
    require_type(cost, "cost", Cost, "build one with Cost(Q, R, horizon=H)")
    cost.require_sizes(dim, inputs)
    return cost


def require_dense(*shape: int) -> None:
    """Refuse a statement whose dense matrices cannot fit."""
    require_fit("this statement's dense matrices", (8, *shape), "check it in a lower dimension")
