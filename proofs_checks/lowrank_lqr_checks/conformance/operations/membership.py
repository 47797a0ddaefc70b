"""`membership`: is a model in C1 ∩ C2 ∩ C*?"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np
from numpy.random import Generator

from lowrank_lqr import spec
from lowrank_lqr.arrays import spectral_norm, symmetrize
from lowrank_lqr_checks.conformance.operations import region
from lowrank_lqr_checks.conformance.operations.base import (
    CaseVerdict,
    Departure,
    Family,
    Operation,
    Standard,
    Tolerances,
    Values,
    ordinary,
    paper_size,
    values_of,
)
from lowrank_lqr_checks.conformance.operations.draws import with_norm
from lowrank_lqr_checks.conformance.operations.episodes import ordinary_steps
from lowrank_lqr_checks.conformance.operations.region import draw_region

# --------------------------------------------------------------------------------------------------
# Models at a chosen distance from each edge of a confidence set.


CONSTRAINTS = ("C1", "C2", "C*")
SETS = (((2, 1, 1), 0.3), ((4, 2, 2), 4.0), ((5, 3, 1), 0.07))
"""Sizes (d, rank, du) and β, which lies below G, below 1 and above 1."""


def model_at(
    rng: Generator, sizes: tuple[int, int, int], beta: float, levels: dict[str, float]
) -> Values:
    """A model that uses the share `levels[name]` of each radius; by default a safe share."""
    dim, _, inputs = sizes
    G = rng.uniform(0.1, 0.3)
    case = draw_region(rng, *sizes, beta=beta, radius=0.2, G=G)
    centre, zero = case["M_k"], np.zeros_like(case["M_k"])
    augmented = spec.P_aug(case["P"], inputs)
    along = with_norm(rng, dim, dim + inputs, 1.0) @ augmented
    along *= np.sqrt(beta / spec.C2_distance(along, zero, case["V"]))
    across = with_norm(rng, dim, dim + inputs, 1.0) @ (np.eye(dim + inputs) - augmented)
    across *= G / spectral_norm(across)
    model = centre + levels.get("C2", 0.2) * along + levels.get("C1", 0.2) * across
    return {"M": model} | case | values_of(C=spectral_norm(model) / levels.get("C*", 0.3))


def _edges(names: Sequence[str], levels: Sequence[float], rng: Generator) -> Iterator[Values]:
    for name, (sizes, beta), level in product(names, SETS, levels):
        yield model_at(rng, sizes, beta * rng.uniform(0.8, 1.2), {name: level})


def _together(rng: Generator) -> Iterator[Values]:
    for sizes, _ in SETS:
        yield model_at(rng, sizes, 2.0, {"C1": 0.0, "C2": 0.0})
        yield model_at(rng, sizes, 2.0, {"C1": 0.0, "C2": 0.0, "C*": 1.02})
        yield model_at(rng, sizes, 2.0, dict.fromkeys(CONSTRAINTS, 0.98))
        yield model_at(rng, sizes, 2.0, dict.fromkeys(CONSTRAINTS, 1.5))


def _scales(rng: Generator) -> Iterator[Values]:
    for level in (0.99, 1.01):
        # V is ill-conditioned, and the model moves along one of its eigenvectors.
        for rank, position in ((2, -1), (2, -4), (4, -1), (4, -6)):
            case = draw_region(rng, 4, rank, 2, beta=2.0, radius=0.2, G=0.1)
            values, vectors = np.linalg.eigh(case["V"])
            values[-1] *= 1e5
            move = with_norm(rng, 4, 1, level * np.sqrt(2 / values[position]))
            V = symmetrize(vectors * values @ vectors.T)
            yield {"M": case["M_k"] + move * vectors[:, position]} | case | {"V": V}
        # The whole set is tiny, or huge.
        for name in CONSTRAINTS:
            for size in (1e-6, 1e3):
                case = model_at(rng, (4, 2, 2), 2.0, {name: level})
                scaled = {each: size * case[each] for each in ("M", "M_k", "G", "C")}
                yield case | scaled | {"beta": size**2 * case["beta"]}


def _ordinary(rng: Generator) -> Iterator[Values]:
    """The model moves where the data say least, or most."""
    for case in ordinary_steps(rng, region.ARGUMENTS):
        lift = region.factor(case)[1]
        values, vectors = np.linalg.eigh(lift.T @ case["V"] @ lift)
        for position, level in product((0, -1), (0.999, 1.001)):
            move = with_norm(rng, 4, 1, level * np.sqrt(case["beta"] / values[position]))
            yield {"M": case["M_k"] + move * (lift @ vectors[:, position])} | case
    # A model of zeros, and an estimate of zeros, which is all that data at rest give.
    yield {"M": 0 * case["M_k"]} | case
    yield {"M": case["M_k"]} | case | {"M_k": 0 * case["M_k"]}


def _paper_size(rng: Generator) -> Iterator[Values]:
    sets, levels = ((64, 30, 1), (200, 50, 2)), (1 - 1e-4, 1 + 1e-4)
    for sizes, name, level in product(sets, CONSTRAINTS, levels):
        yield model_at(rng, sizes, 20.0, {name: level})


def _edge_family(name: str, constraint: str, purpose: str) -> Family:
    return Family(name, purpose, partial(_edges, [constraint], (0.7, 1.3, 0.99, 1.01, 50)), True)


FAMILIES = (
    _edge_family("c1", "C1", "the constraint across the subspace"),
    _edge_family("c2", "C2", "the constraint along the subspace"),
    _edge_family("norm-bound", "C*", "the ball C*"),
    Family("together", "constraints that are added up", _together, generic=True),
    Family(
        "near-boundary",
        "a generous slack, or a rough norm",
        partial(_edges, CONSTRAINTS, (1 - 2e-6, 1 + 2e-6)),
    ),
    Family("scales", "an absolute slack, or a cut-off in the root of V", _scales),
    ordinary(_ordinary),
    paper_size(_paper_size),
)


# --------------------------------------------------------------------------------------------------
# `membership`: is a model in C1 ∩ C2 ∩ C*?


# An implementation may guard its comparisons against round-off by up to this share.
_SLACK = 1e-7


def _solve(inputs: Values) -> Values:
    found = region.constraints(inputs["M"], inputs, 0.0, 0.0)
    return values_of(inside=all(each.used <= each.allowed for each in found))


def _decisive(inputs: Values, round_off: float, slack: float = 0.0) -> region.Constraint | None:
    """The constraint that settles the answer; None if round-off could settle it either way."""
    found = region.constraints(inputs["M"], inputs, round_off, max(slack, _SLACK))
    if broken := [each for each in found if each.broken()]:
        return broken[0]
    if any(each.used >= each.allowed - each.doubt for each in found):
        return None
    return max(found, key=lambda each: each.used / each.allowed)


def _tolerances(inputs: Values, round_off: float) -> Tolerances | None:
    return {"inside": 0.0} if _decisive(inputs, round_off) else None


def _judge(inputs: Values, answer: Values, standard: Standard) -> CaseVerdict:
    decisive = _decisive(inputs, standard.round_off, standard.tolerance)
    if decisive is None or bool(answer["inside"]) == (inside := not decisive.broken()):
        return CaseVerdict()
    numbers = f"{decisive.used:.9g} against {decisive.allowed:.9g}"
    message = (
        f"a member was refused; its tightest constraint is {decisive.name}, with {numbers}"
        if inside
        else f"a model outside {decisive.name} was accepted: {numbers}"
    )
    got, expected = answer["inside"], np.asarray(float(inside))
    return CaseVerdict(
        Departure("wrong-value", message, "inside", decisive.equation, got, expected)
    )


MEMBERSHIP = Operation(
    "membership",
    ("M", *region.ARGUMENTS),
    ("inside",),
    FAMILIES,
    _solve,
    _tolerances,
    _judge,
    region.repair_region,
    ("rotation", "embedding"),
)
