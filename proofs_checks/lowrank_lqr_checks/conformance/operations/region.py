"""A confidence set given densely, by M_k, P, V, beta, G and C."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr.algorithm.optimism.search import find_interior
from lowrank_lqr.arrays import Array, orthonormal, remove_span, spectral_norm, symmetrize
from lowrank_lqr_checks.conformance.operations import equations
from lowrank_lqr_checks.conformance.operations.base import Departure, Values, values_of
from lowrank_lqr_checks.conformance.operations.draws import definite, with_norm

# --------------------------------------------------------------------------------------------------
# The valid principal subspace that is nearest to a given one.


# Eigenvalues tie when round-off could turn their eigenvectors by more than this angle.
_TIE_ANGLE = 1e-2


@dataclass(frozen=True, eq=False)
class Principal:
    """A valid basis (d, m), whether it is the only one, and the error allowed in its projector."""

    basis: Array
    unique: bool
    tolerance: float


def nearest_principal(
    states: Array, rank: int, round_off: float, wanted: Array | None = None
) -> Principal:
    """A top-`rank` subspace of `states` (n, d): where there is a choice, the nearest to `wanted`.

    The tolerance is round-off times λ₁ over the eigengap of XᵀX (Davis-Kahan), so forming XᵀX is
    as acceptable as an SVD of X.
    """
    dim = states.shape[1]
    _, singular, rows = np.linalg.svd(states, full_matrices=len(states) < rank)
    directions = rows.T
    values = np.zeros(min(dim, directions.shape[1] + 1))
    values[: len(singular)] = singular**2
    # Position i is a cut when the first i directions are told apart from the rest.
    gaps = np.concatenate([[np.inf], -np.diff(values), [np.inf]])
    cuts = np.flatnonzero(gaps > round_off / _TIE_ANGLE * values[0])
    first, last = int(cuts[cuts <= rank].max()), int(cuts[cuts >= rank].min())
    tolerance = round_off * (4 + 2 * float(values[0] / min(gaps[first], gaps[last])))
    if first == last or wanted is None:
        return Principal(directions[:, :rank], first == last, tolerance)
    free = remove_span(wanted, directions[:, :first])
    if last < len(values):
        tied = directions[:, first:last]
        free = tied @ (tied.T @ free)
    # The faint copy of our own choice completes a `wanted` that has too little in the tie.
    candidates = np.hstack([free, 1e-9 * directions[:, first:rank]])
    chosen = np.linalg.svd(candidates, full_matrices=False)[0][:, : rank - first]
    return Principal(np.hstack([directions[:, :first], chosen]), False, tolerance)


def leading_basis(projector: Array, rank: int) -> Array:
    """Orthonormal columns for the projector of that rank which is nearest to `projector`."""
    return np.asarray(np.linalg.eigh(0.5 * projector + 0.5 * projector.T)[1][:, -rank:])


# --------------------------------------------------------------------------------------------------
# A confidence set given densely, by M_k, P, V, beta, G and C.


ARGUMENTS = ("M_k", "P", "V", "beta", "G", "C")


@dataclass(frozen=True)
class Constraint:
    """`used` ≤ `allowed`, which round-off can blur by `doubt`."""

    name: str
    equation: str
    used: float
    allowed: float
    doubt: float

    def broken(self) -> Departure | None:
        """A departure if the constraint fails beyond doubt."""
        if (excess := self.used - self.allowed) <= self.doubt:
            return None
        message = f"the model is outside {self.name}: {self.used:.9g} > {self.allowed:.9g}"
        used, allowed = np.asarray(self.used), np.asarray(self.allowed)
        return Departure(
            "infeasible", message, self.name, self.equation, used, allowed, excess, self.doubt
        )


def constraints(model: Array, region: Values, round_off: float, slack: float) -> list[Constraint]:
    """C1, C2 and C* at `model`. Each may also be missed by the share `slack` of its radius."""
    centre, V = region["M_k"], region["V"]
    beta, G, C = (float(region[name]) for name in ("beta", "G", "C"))
    # A member is at most this large, so a wild answer cannot widen its own tolerance.
    spectrum = np.linalg.eigvalsh(V)
    least = spectrum[-(round(np.trace(region["P"])) + len(V) - len(centre))]
    reach = G + math.sqrt(beta / least)
    blur = 4 * round_off * (spectral_norm(centre) + reach)
    c2_blur = (
        2 * blur * math.sqrt(beta * spectrum[-1]) + (blur**2 + round_off * reach**2) * spectrum[-1]
    )
    c1, c2 = spec.C1_distance(model, centre, region["P"]), spec.C2_distance(model, centre, V)
    return [
        Constraint("C1", equations.C1, c1, G, blur + slack * G),
        Constraint("C2", equations.C2, c2, beta, float(c2_blur) + 2 * slack * beta),
        Constraint("C*", equations.C_STAR, spectral_norm(model), C, blur + slack * C),
    ]


def outside(model: Array, region: Values, round_off: float, slack: float) -> Departure | None:
    """The first of those constraints that fails beyond doubt."""
    found = constraints(model, region, round_off, slack)
    return next(filter(None, map(Constraint.broken, found)), None)


def factored_set(
    model: lq.Model, gram: Array, beta: float, subspace_radius: float, norm_bound: float
) -> lq.ConfidenceSet:
    """The set around `model`, with V = `gram` in its coordinates."""
    rows = model.basis.T
    blank = lq.estimate(rows, np.zeros((model.rank, model.inputs)), rows, model.rank)
    estimate = replace(blank, model=model, gram=symmetrize(gram))
    return lq.ConfidenceSet(estimate, beta, subspace_radius, norm_bound)


def is_empty(region: lq.ConfidenceSet) -> bool:
    """Whether no model of C2 is found in C*."""
    return find_interior(region)[0] is None


def factor(region: Values) -> tuple[Array, Array]:
    """L and diag(L, I)."""
    dim, width = region["M_k"].shape
    basis = leading_basis(region["P"], max(round(np.trace(region["P"])), 1))
    return basis, np.asarray(block_diag(basis, np.eye(width - dim)))


def as_confidence_set(region: Values) -> lq.ConfidenceSet:
    """The same set in the factored core."""
    basis, lift = factor(region)
    model = lq.Model(basis, basis.T @ region["M_k"] @ lift)
    beta, G, C = (float(region[name]) for name in ("beta", "G", "C"))
    return factored_set(model, lift.T @ region["V"] @ lift, beta, G, C)


def repair_region(inputs: Values) -> Values | None:
    """Make P a projector, and put M_k and V on its range."""
    if min(inputs["beta"], inputs["C"]) <= 0 or inputs["G"] < 0:
        return None
    basis, lift = factor(inputs)
    if np.linalg.eigvalsh(symmetrize(lift.T @ inputs["V"] @ lift))[0] < 1 - 1e-9:
        return None
    P, augmented = basis @ basis.T, lift @ lift.T
    V = symmetrize(augmented @ inputs["V"] @ augmented)
    return inputs | {"P": P, "V": V, "M_k": P @ inputs["M_k"] @ augmented}


def draw_region(
    rng: Generator, dim: int, rank: int, inputs: int, *, beta: float, radius: float, G: float
) -> Values:
    """A set whose C2 reaches `radius` in its widest direction, and whose C* cuts nothing off."""
    basis = orthonormal(rng, dim, rank)
    lift = block_diag(basis, np.eye(inputs))
    core = np.hstack([with_norm(rng, rank, rank, 1.15), with_norm(rng, rank, inputs, 0.4)])
    gram = definite(rng, rank + inputs)
    gram *= beta / radius**2 / np.linalg.eigvalsh(gram)[0]
    centre, V = basis @ core @ lift.T, symmetrize(lift @ gram @ lift.T)
    return values_of(M_k=centre, P=basis @ basis.T, V=V, beta=beta, G=G, C=3.0)
