"""`radii`: the warm-up length and the radii as Appendix A.1 prints them."""

import math
from collections.abc import Iterator

from numpy.random import Generator

from lowrank_lqr import spec
from lowrank_lqr_checks.conformance.operations import equations
from lowrank_lqr_checks.conformance.operations.base import (
    CaseVerdict,
    Family,
    Operation,
    Standard,
    Tolerances,
    Values,
    drawn,
    judge_outputs,
    ordinary,
    paper_size,
    values_of,
)

_EQUATIONS = {"K_min": equations.WARM_UP, "G": equations.SUBSPACE_RADIUS, "beta": equations.BETA}


def symbols_of(inputs: Values) -> spec.Symbols:
    """The inputs under the paper's names."""
    return spec.Symbols(
        H=int(inputs["horizon"]),
        m=int(inputs["rank"]),
        d=int(inputs["dim"]),
        delta=float(inputs["delta"]),
        lambda_minus=float(inputs["start_eigenvalue"]),
        C_w=float(inputs["noise_bound"]),
    )


def solve_radii(inputs: Values) -> Values:
    """K_min, G and beta."""
    symbols, episode = symbols_of(inputs), float(inputs["episode"])
    return values_of(
        K_min=spec.K_min(**symbols),
        G=spec.G(episode, **symbols),
        beta=spec.beta(episode, **symbols, C=float(inputs["C"])),
    )


def noise_term(inputs: Values) -> float:
    """G', the part of beta that the noise adds."""
    episode, C = float(inputs["episode"]), float(inputs["C"])
    return spec.beta(episode, **symbols_of(inputs), C=C, G_k=0.0) - 1


def _cancellation(inputs: Values) -> float:
    """kλ over G's denominator, which is a difference."""
    denominator = spec.G_denominator(float(inputs["episode"]), **symbols_of(inputs))
    leading = float(inputs["episode"] * inputs["start_eigenvalue"])
    return leading / denominator if denominator > 0 else math.inf


def _tolerances(inputs: Values, round_off: float) -> Tolerances:
    share = 8 * round_off * _cancellation(inputs)
    return {name: share * float(value) for name, value in solve_radii(inputs).items()}


def _judge(inputs: Values, answer: Values, standard: Standard) -> CaseVerdict:
    allowed = _tolerances(inputs, standard.round_off)
    return judge_outputs(answer, solve_radii(inputs), allowed, _EQUATIONS, standard)


def _repair(inputs: Values) -> Values | None:
    """Keep to episodes after the warm-up in which the printed G is safely positive."""
    positive = all(x > 0 or (name == "noise_bound" and x == 0) for name, x in inputs.items())
    if not positive or inputs["delta"] >= 1 or inputs["horizon"] < 2:
        return None
    late = inputs["episode"] > spec.K_min(**symbols_of(inputs)) and _cancellation(inputs) < 10
    return inputs if late and inputs["rank"] <= inputs["dim"] else None


def _after_warm_up(rng: Generator, **numbers: float) -> Values:
    inputs = values_of(episode=float(rng.integers(20, 40)), **numbers)
    while _repair(inputs) is None:
        inputs |= values_of(episode=2 * inputs["episode"] + 1)
    return inputs


def _general(rng: Generator, horizon: int, rank: int, dim: int) -> Values:
    return _after_warm_up(
        rng,
        horizon=horizon,
        rank=rank,
        dim=dim,
        delta=rng.uniform(0.05, 0.3),
        start_eigenvalue=rng.uniform(0.6, 0.9) / rank,
        noise_bound=rng.uniform(0.1, 0.45),
        C=rng.uniform(1.2, 2.0),
    )


def _noise_dominates(rng: Generator, dim: int) -> Values:
    return _after_warm_up(
        rng,
        horizon=2,
        rank=1,
        dim=dim,
        delta=rng.uniform(0.4, 0.6),
        start_eigenvalue=rng.uniform(0.8, 0.95),
        noise_bound=rng.uniform(0.4, 0.49),
        C=rng.uniform(0.3, 0.8),
    )


_USUAL = {
    "horizon": 3,
    "rank": 2,
    "dim": 7,
    "delta": 0.1,
    "start_eigenvalue": 0.4,
    "noise_bound": 0.3,
    "C": 1.5,
}


def _extremes(rng: Generator) -> Iterator[Values]:
    """One argument at a time is far from its usual value."""
    far = {"delta": (1e-9, 0.9), "noise_bound": (1e-4, 30), "C": (1e-2, 50)}
    for name, values in far.items():
        for value in values:
            yield _after_warm_up(rng, **_USUAL | {name: value * rng.uniform(0.9, 1)})
    for change in ({"dim": 2}, {"start_eigenvalue": 0.02}, {"start_eigenvalue": 9.0}):
        yield _after_warm_up(rng, **_USUAL | change)
    case = _after_warm_up(rng, **_USUAL)
    yield case | {"episode": 1000 * case["episode"]}


def _ordinary(rng: Generator) -> Iterator[Values]:
    """A plant without noise or next to none, the least sizes, and states in other units."""
    for change in (
        {"noise_bound": 0.0},
        {"noise_bound": 1e-12},
        {"horizon": 2, "rank": 1, "dim": 1},
        {"start_eigenvalue": 4e5, "noise_bound": 300},
        {"C": 1e4},
    ):
        yield _after_warm_up(rng, **_USUAL | change)


def _paper_size(rng: Generator, rank: int, dim: int) -> Values:
    # A start of unit norm would need an episode beyond 2^53, which JSON cannot carry.
    sizes = {name: rng.uniform(0.3, 0.6) for name in ("start_eigenvalue", "noise_bound", "C")}
    return _after_warm_up(rng, horizon=50, rank=rank, dim=dim, delta=0.05, **sizes)


RADII = Operation(
    "radii",
    ("episode", "horizon", "rank", "dim", "delta", "start_eigenvalue", "noise_bound", "C"),
    tuple(_EQUATIONS),
    (
        Family(
            "general",
            "the three formulas",
            drawn(_general, (2, 1, 3), (3, 2, 10), (5, 3, 200)),
            generic=True,
        ),
        Family(
            "noise-dominates",
            "the second term of K_min",
            drawn(_noise_dominates, (1000,), (100_000,)),
            generic=True,
        ),
        Family("extremes", "an argument that is clipped, or a term left out", _extremes),
        ordinary(_ordinary),
        paper_size(drawn(_paper_size, (30, 900), (50, 1600))),
    ),
    solve_radii,
    _tolerances,
    _judge,
    _repair,
    optional=tuple(_EQUATIONS),
)
