"""Exact arithmetic for the counterexamples."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Rationals = NDArray[np.object_]


def rationals(rows: Sequence[Sequence[int | str | Fraction]]) -> Rationals:
    """A matrix of fractions."""
    return np.array([[Fraction(entry) for entry in row] for row in rows], dtype=np.object_)


def identity(size: int) -> Rationals:
    """The identity matrix."""
    return rationals(np.eye(size, dtype=int).tolist())


def inverse(matrix: Rationals) -> Rationals:
    """The inverse of a positive definite matrix, by Gauss-Jordan elimination."""
    size = len(matrix)
    work = np.hstack([matrix, identity(size)])
    for pivot in range(size):
        row = work[pivot] / work[pivot, pivot]
        work -= np.outer(work[:, pivot], row)
        work[pivot] = row
    return work[:, size:]


def log_ceiling(value: Fraction) -> Fraction:
    """A multiple of 1/100 that is provably above log `value`, for `value` ≥ 1."""

    def exp_floor(exponent: Fraction) -> Fraction:
        total = Fraction(1)
        for order in range(40, 0, -1):
            total = 1 + total * exponent / order
        return total

    ceiling = Fraction(int(100 * np.log(float(value))), 100)
    while exp_floor(ceiling) <= value:
        ceiling += Fraction(1, 100)
    return ceiling
