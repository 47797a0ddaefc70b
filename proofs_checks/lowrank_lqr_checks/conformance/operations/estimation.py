"""`subspace` and `estimate`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from lowrank_lqr import spec
from lowrank_lqr.arrays import Array, spectral_norm
from lowrank_lqr_checks.conformance.operations import equations
from lowrank_lqr_checks.conformance.operations.base import (
    CaseVerdict,
    Family,
    Operation,
    Standard,
    Tolerances,
    Values,
    arithmetic_share,
    compare,
    drawn,
    judge_outputs,
    ordinary,
    paper_size,
    values_of,
)
from lowrank_lqr_checks.conformance.operations.draws import with_norm, with_singular_values
from lowrank_lqr_checks.conformance.operations.episodes import ordinary_histories, transitions
from lowrank_lqr_checks.conformance.operations.region import leading_basis, nearest_principal

# --------------------------------------------------------------------------------------------------
# Transitions for the PCA and the ridge estimate.


def _around(rng: Generator, states: Array, inputs: int, rank: int) -> Values:
    """Controls and next states for `states`.

    The controls depend on the whole state, as under feedback. Without that, P^aug would nearly
    commute with Ṽ, and Proposition 3's false shortcut would be nearly right.
    """
    samples, dim = states.shape
    size = float(np.linalg.norm(states, 2) / np.sqrt(samples)) or 1.0
    controls = states @ with_norm(rng, dim, inputs, 0.7)
    controls += 0.7 * size * rng.standard_normal((samples, inputs))
    successors = np.hstack([states, controls]) @ with_norm(rng, dim + inputs, dim, 0.9)
    successors += 0.2 * size * rng.standard_normal(states.shape)
    return values_of(X=states, U=controls, X_next=successors, rank=rank)


def _data(
    rng: Generator, samples: int, dim: int, inputs: int, rank: int, scale: float = 1.0
) -> Values:
    """States with a clear gap after `rank` singular values, and a real tail beyond it."""
    tail = min(samples, dim) - rank
    values = np.concatenate([rng.uniform(0.7, 1.0, rank), rng.uniform(0.2, 0.45, tail)])
    states = with_singular_values(rng, samples, dim, scale * np.sqrt(samples) * values)
    return _around(rng, states, inputs, rank)


def _offset(rng: Generator, samples: int, dim: int, inputs: int, rank: int) -> Values:
    states = _data(rng, samples, dim, inputs, rank)["X"]
    return _around(rng, 0.6 * states + with_norm(rng, 1, dim, 1.5), inputs, rank)


def _spectrum(rng: Generator, samples: int, rank: int, values: list[float]) -> Values:
    """States with these singular values."""
    states = with_singular_values(rng, samples, len(values), np.array(values, dtype=float))
    return _around(rng, states, 1, rank)


def _degenerate(rng: Generator) -> Iterator[Values]:
    yield _data(rng, 6, 3, 2, 2) | {"U": np.zeros((6, 2))}
    for rank in (2, 3):
        yield _around(rng, with_singular_values(rng, 9, 4, np.array([3.0, 2.0])), 1, rank)
    unused = _data(rng, 7, 3, 1, 2)["X"]
    yield _around(rng, np.insert(unused, 1, 0.0, axis=1), 1, 2)
    repeated = _data(rng, 5, 3, 1, 2)
    yield repeated | {name: repeated[name][[0, 0, 0, 1, 2, 3, 4]] for name in ("X", "U", "X_next")}


def _scales(rng: Generator) -> Iterator[Values]:
    for scale in (1e-3, 1e2):
        yield _data(rng, 10, 4, 2, 2, scale)
    for values in ([30, 1, 0.3, 0.1], [3, 2, 1.96, 1]):
        yield _spectrum(rng, 10, 2, values)
    growing = _data(rng, 10, 4, 2, 2)
    yield growing | {"X_next": 300 * growing["X_next"]}
    # Controls far smaller than the states make V ill-conditioned on its own range.
    for scale in (30, 1e3):
        case = _data(rng, 10, 4, 2, 2)
        yield case | {"X": scale * case["X"], "X_next": scale * case["X_next"]}


def _paper_size(rng: Generator, *sizes: int) -> Values:
    # Few digits keep the request short.
    return {name: array.round(6) for name, array in _data(rng, *sizes).items()}


# A row has n, d, du and the rank.
FAMILIES = (
    Family(
        "general",
        "the formula, on states with a real tail",
        drawn(_data, (3, 2, 1, 1), (6, 3, 1, 2), (12, 5, 1, 2), (40, 8, 1, 5)),
        generic=True,
    ),
    Family(
        "several-inputs",
        "code that assumes one input",
        drawn(_data, (5, 2, 2, 1), (12, 4, 3, 2), (15, 3, 5, 2)),
        generic=True,
    ),
    Family(
        "square",
        "samples read as columns, which no shape gives away",
        drawn(_data, (2, 2, 2, 1), (4, 4, 4, 2)),
        generic=True,
    ),
    Family(
        "offset",
        "centring, on data with a mean",
        drawn(_offset, (5, 2, 1, 1), (20, 4, 1, 2)),
        generic=True,
    ),
    Family(
        "few-samples",
        "fewer samples than dimensions",
        drawn(_data, (1, 2, 1, 1), (2, 3, 1, 2), (4, 9, 2, 2)),
    ),
    Family("full-rank", "a rank equal to the dimension", drawn(_data, (3, 1, 1, 1), (8, 3, 2, 3))),
    Family(
        "ties",
        "a choice by threshold, where singular values tie",
        drawn(
            _spectrum,
            (8, 1, [2, 2, 1]),
            (8, 2, [3, 2, 2, 1]),
            (8, 2, [2, 2, 2]),
            (8, 3, [3, 3, 2, 1, 1]),
        ),
    ),
    Family("degenerate", "unexcited directions and repeated samples", _degenerate),
    Family("scales", "cut-offs, clipping, and iterations that stop early", _scales),
    Family(
        "large",
        "dropped samples, and paths taken only by large problems",
        drawn(_data, (1100, 4, 1, 2), (20, 70, 2, 4), (80, 33, 3, 12)),
    ),
    # Beyond these sizes the regression is too ill-conditioned for a tight tolerance.
    ordinary(lambda rng: map(transitions, ordinary_histories(rng, spike=100, unit=2e4))),
    paper_size(drawn(_paper_size, (147, 500, 1, 30), (6000, 40, 8, 30), (2450, 200, 2, 50))),
)


# --------------------------------------------------------------------------------------------------
# `subspace` and `estimate`.


def _size(matrix: Array) -> float:
    """The spectral norm, or for a long run's data a bound on it that needs no SVD."""
    return spectral_norm(matrix) if matrix.size < 100_000 else float(np.linalg.norm(matrix))


def regression_growth(
    states: Array,
    controls: Array,
    successors: Array,
    basis: Array,
    round_off: float,
    ridge: float = 1.0,
) -> float:
    """By how much `round_off` in the data or in the projector is amplified in M_k."""

    def in_units(units: Array) -> float:
        reduced = np.hstack([states @ basis, controls / units])
        penalty = ridge * np.append(np.ones(basis.shape[1]), units**-2)
        gram = reduced.T @ reduced + np.diag(penalty)
        size = spectral_norm(np.linalg.solve(gram, reduced.T @ successors @ basis))
        data = _size(np.hstack([states, controls / units]))
        reach = data * _size(successors) + size * (data**2 + ridge)
        return 2 * reach / float(np.linalg.eigvalsh(gram)[0])

    # In these units no control has larger numbers than the states.
    balanced = np.maximum(np.linalg.norm(controls, axis=0) / (_size(states) + ridge**0.5), 1.0)
    return max(in_units(balanced), arithmetic_share(round_off) * in_units(balanced**0))


def solve_estimate(inputs: Values, P: Array | None = None) -> Values:
    """P unless it is given, and M where the inputs ask for one."""
    P = spec.P_k(inputs["X"], int(inputs["rank"])) if P is None else P
    if "U" not in inputs:
        return {"P": P}
    return {"P": P, "M": spec.M_k(inputs["X"], inputs["U"], inputs["X_next"], P)}


def estimate_tolerances(inputs: Values, round_off: float) -> Tolerances | None:
    """The tolerance of P, and of M where the inputs ask for one."""
    principal = nearest_principal(inputs["X"], int(inputs["rank"]), round_off)
    if not principal.unique:
        return None
    if "U" not in inputs:
        return {"P": principal.tolerance}
    growth = regression_growth(
        inputs["X"], inputs["U"], inputs["X_next"], principal.basis, round_off
    )
    return {"P": principal.tolerance, "M": principal.tolerance * growth}


def _judge(inputs: Values, answer: Values, standard: Standard) -> CaseVerdict:
    """M is judged on the implementation's own P, once that is found valid."""
    rank, round_off = int(inputs["rank"]), standard.round_off
    own = leading_basis(answer["P"], rank) if "P" in answer else None
    valid = nearest_principal(inputs["X"], rank, round_off, own)
    if own is None and not valid.unique:
        return CaseVerdict(skipped="at a tie, which only P can settle")
    due = valid.basis @ valid.basis.T, max(valid.tolerance, standard.tolerance)
    if own is not None and (departure := compare("P", equations.PROJECTOR, answer["P"], *due)):
        note = "; singular values tie here, and the expected P is the valid one nearest to yours"
        return CaseVerdict(
            replace(departure, message=departure.message + note * (not valid.unique))
        )
    if "M" not in answer:
        return CaseVerdict()
    basis, blur = (valid.basis, valid.tolerance) if own is None else (own, round_off)
    growth = regression_growth(inputs["X"], inputs["U"], inputs["X_next"], basis, round_off)
    expected, allowed = solve_estimate(inputs, basis @ basis.T)["M"], {"M": blur * (1 + growth)}
    return judge_outputs(answer, {"M": expected}, allowed, {"M": equations.ESTIMATE}, standard)


def _repair(inputs: Values) -> Values | None:
    return inputs if 1 <= inputs["rank"] <= min(inputs["X"].shape) else None


def _states_only(family: Family) -> Family:
    return replace(
        family, cases=lambda rng: ({"X": x["X"], "rank": x["rank"]} for x in family.cases(rng))
    )


_SYMMETRIES = ("rotation", "embedding", "sample-order")

SUBSPACE = Operation(
    "subspace",
    ("X", "rank"),
    ("P",),
    tuple(_states_only(family) for family in FAMILIES if family.name != "several-inputs"),
    solve_estimate,
    estimate_tolerances,
    _judge,
    _repair,
    _SYMMETRIES,
)

ESTIMATE = Operation(
    "estimate",
    ("X", "U", "X_next", "rank"),
    ("P", "M"),
    FAMILIES,
    solve_estimate,
    estimate_tolerances,
    _judge,
    _repair,
    _SYMMETRIES,
    optional=("P",),
)
