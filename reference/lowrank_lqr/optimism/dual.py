"""Solve the relaxation through its dual, by Riccati passes alone."""

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.optimism.balance import balance, first_certificate
from lowrank_lqr.optimism.certificate import Certificate, certify, spend_outside
from lowrank_lqr.optimism.newton import follow_path
from lowrank_lqr.optimism.relaxation import Relaxation


def _reuse(problem: Relaxation, multipliers: Array) -> Certificate | None:
    """A certificate from the C2 prices of a neighbouring problem."""
    c2 = 0.9 * multipliers[0]
    leverage = float(np.linalg.norm(problem.spread)) / problem.subspace_radius
    first = c2[0] * leverage / np.sqrt(problem.outside_start)
    shares = np.full(problem.steps - 1, 0.5)
    return certify(problem, spend_outside(problem, c2, first, shares, np.zeros_like(c2)))


def solve_dual(
    problem: Relaxation, tolerance: float, warm_start: Array | None = None
) -> tuple[Certificate | None, bool]:
    """The best certificate found, and whether it met the relative `tolerance`."""
    with np.errstate(all="ignore"):
        start = None if warm_start is None else _reuse(problem, warm_start)
        start = start or first_certificate(problem)
        if start is None:
            return None, False
        certificate, remaining = balance(problem, start, tolerance)
        if remaining <= tolerance * max(certificate.value, problem.trivial_value):
            return certificate, True
        return follow_path(problem, certificate, remaining, tolerance)
