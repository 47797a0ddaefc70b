"""`riccati` and `optimal_cost`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
from numpy import s_
from numpy.random import Generator

from lowrank_lqr import spec
from lowrank_lqr.arrays import Array, orthonormal
from lowrank_lqr.errors import NumericalError
from lowrank_lqr_checks.conformance.operations import equations
from lowrank_lqr_checks.conformance.operations.base import (
    CaseVerdict,
    Departure,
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
    unless_blurred,
    values_of,
)
from lowrank_lqr_checks.conformance.operations.draws import costs, edited, repair_costs, with_norm

# --------------------------------------------------------------------------------------------------
# Systems and costs for the Riccati recursion. Each family adds one difficulty.


# Squared, it is the most by which float64 lets two inputs' weights differ under a tight tolerance.
_UNIT = 1e4
# Far below any cut-off that passes for harmless, and far above the tolerance in float64.
_FAINT = 1e-8


def system(rng: Generator, dim: int, inputs: int, horizon: int, kind: str = "varying") -> Values:
    """A well-conditioned system near the edge of stability, with costs of that `kind`."""
    A = with_norm(rng, dim, dim, rng.uniform(0.7, 1.1))
    B = with_norm(rng, dim, inputs, rng.uniform(0.5, 1.0))
    return {"A": A, "B": B} | costs(rng, dim, inputs, horizon, kind)


def _steady(case: Values, *names: str) -> Values:
    return case | {name: case[name][[0] * len(case[name])] for name in names}


def with_steady_twin(case: Values) -> Iterator[Values]:
    """The case, and the same with constant costs, for code that declines the others."""
    yield case
    if any(np.ptp(case[name], axis=0).any() for name in "QR"):
        yield _steady(case, "Q", "R")


def _twinned(name: str, purpose: str, cases: Callable[[Generator], Iterator[Values]]) -> Family:
    return Family(name, purpose, lambda rng: chain.from_iterable(map(with_steady_twin, cases(rng))))


def _partly_varying(rng: Generator) -> Iterator[Values]:
    for name in "QR":
        yield _steady(system(rng, 3, 2, 5), name)
        # One step differs from the rest: the last, one in the middle, or one by a hair.
        for step, factor in ((-1, 3.0), (3, 3.0), (2, 1 + 1e-6)):
            case = system(rng, 2, 2, 7, "constant")
            case[name][step] *= factor
            yield case


def _structured(rng: Generator) -> Iterator[Values]:
    case = system(rng, 4, 4, 4)
    A, identity = case["A"], np.eye(4)
    for plain in (A * identity, (A + A.T) / 2, np.triu(A), identity, np.abs(A) / 2):
        yield case | {"A": plain}
    yield case | {"B": identity}
    for names in ("Q", "R", "QR"):
        yield case | {name: case[name] * identity for name in names}
        yield case | {name: case[name][:, :1, :1] * identity for name in names}


def _degenerate(rng: Generator) -> Iterator[Values]:
    yield system(rng, 2, 1, 3) | {"B": np.zeros((2, 1))}
    yield system(rng, 2, 2, 3) | {"A": np.zeros((2, 2))}
    yield system(rng, 3, 1, 5) | {"A": np.eye(3, k=1)}
    twin = system(rng, 3, 2, 4)
    yield twin | {"B": twin["B"][:, [0, 0]]}
    core, basis = system(rng, 2, 2, 5), orthonormal(rng, 6, 2)
    yield {"A": basis @ core["A"] @ basis.T, "B": basis @ core["B"]} | costs(rng, 6, 2, 5)


def _unstable(rng: Generator, dim: int, inputs: int, horizon: int, norm: float) -> Values:
    return system(rng, dim, inputs, horizon) | {"A": with_norm(rng, dim, dim, norm)}


def _scales(rng: Generator) -> Iterator[Values]:
    for state, control in ((1e-4, 1e-4), (1e5, 1e5), (1, 1e-3), (1, 1e3)):
        case = system(rng, 3, 2, 4)
        yield case | {"Q": state * case["Q"], "R": control * case["R"]}
    # The same kind of system with the control in small units, so that the gains are large.
    case = system(rng, 3, 2, 4)
    yield case | {"B": 1e-3 * case["B"], "R": 1e-6 * case["R"]}
    # Inputs in different units make the solve ill-conditioned, yet no direction is negligible.
    for ratio in (30, 250):
        case, units = system(rng, 3, 2, 3), np.array([ratio, 1])
        yield case | {"B": case["B"] * units, "R": case["R"] * np.outer(units, units)}


def _ordinary(rng: Generator) -> Iterator[Values]:
    case = system(rng, 3, 2, 7)
    A, B, Q, R = case.values()
    units = np.array([_UNIT, 1])
    for changed in (
        # Rest: a state that nothing moves, and one that moves nothing.
        edited(case, s_[1], A=0, B=0),
        edited(case, s_[:, 1], A=0),
        # An input that is idle, and one that all but is.
        edited(case, s_[:, 0], B=0),
        edited(case, s_[:, 0], B=_FAINT * B[:, 0]),
        # Repeats: of a state's dynamics, and of a cost for some steps in the middle.
        edited(case, s_[1], A=A[0], B=B[0]),
        edited(case, s_[2:5], Q=Q[2], R=R[2]),
        # Spikes: one step's state, the last state, or one step's control costs far more.
        edited(case, s_[1], Q=_UNIT * Q[1]),
        edited(case, s_[0], Q=_UNIT * Q[0]),
        edited(case, s_[3], R=_UNIT * R[3]),
        # Units: of an input, and of a state, which then drives the others faintly.
        case | {"B": B * units, "R": R * np.outer(units, units)},
        edited(case, s_[1:, 0], A=_FAINT * A[1:, 0]),
    ):
        yield from with_steady_twin(changed)


def _slow(rng: Generator, dim: int, inputs: int, horizon: int, kind: str) -> Values:
    """A slow, weakly driven system is still far from its steady state after a hundred steps."""
    A, B = 0.98 * orthonormal(rng, dim, dim), with_norm(rng, dim, inputs, 0.03)
    return {"A": A, "B": B} | costs(rng, dim, inputs, horizon, kind)


def _large(rng: Generator) -> Iterator[Values]:
    yield from drawn(_slow, (2, 1, 120, "constant"), (3, 1, 60, "varying"))(rng)
    # A constant cost lets Psi settle, which must not hide the change that comes earlier.
    settled = system(rng, 2, 2, 30, "constant") | {"A": with_norm(rng, 2, 2, 0.5)}
    settled["Q"][:3] *= 3
    yield settled
    yield system(rng, 33, 6, 3)


def _paper_size(rng: Generator, dim: int, inputs: int, kind: str) -> Values:
    slow = _slow(rng, dim, inputs, 50, kind)
    # Few digits keep the request short.
    return slow | {name: slow[name].round(3) for name in "QR"}


_constant = partial(system, kind="constant")

# A row has d, du and H.
FAMILIES = (
    Family(
        "scalar",
        "one state and one input: signs and missing terms",
        drawn(_constant, (1, 1, 2), (1, 1, 3), (1, 1, 5)),
        generic=True,
    ),
    Family(
        "non-symmetric",
        "a missing or extra transpose",
        drawn(system, (2, 1, 2, "identity"), (2, 1, 3, "constant"), (4, 1, 5, "constant")),
        generic=True,
    ),
    Family(
        "several-inputs",
        "a division in place of a solve",
        drawn(_constant, (2, 2, 2), (3, 2, 4), (3, 3, 3), (2, 4, 4)),
        generic=True,
    ),
    Family(
        "time-varying",
        "a cost taken from the wrong step",
        drawn(system, (1, 1, 3), (2, 1, 4), (3, 2, 5), (5, 3, 7)),
        generic=True,
    ),
    Family("partly-varying", "costs taken for constant when they are not", _partly_varying),
    _twinned("structured", "a path for diagonal, symmetric or identity matrices", _structured),
    _twinned("degenerate", "an inverse of a singular A or B", _degenerate),
    _twinned(
        "unstable",
        "code that assumes a stable A",
        drawn(_unstable, (1, 1, 4, 2.0), (2, 2, 4, 2.5), (4, 1, 8, 1.4)),
    ),
    _twinned("scales", "thresholds, truncated inverses, clipping and added jitter", _scales),
    _twinned("large", "early stopping, and paths taken only by large problems", _large),
    ordinary(_ordinary),
    paper_size(drawn(_paper_size, (30, 1, "varying"), (50, 20, "constant"), (200, 3, "varying"))),
)


# --------------------------------------------------------------------------------------------------
# `riccati` and `optimal_cost`.


_SWAMPED = CaseVerdict(skipped="too small in scale for the tolerance")


def _norms(stack: Array) -> Array:
    return np.asarray(np.linalg.svd(stack, compute_uv=False)[..., 0])


def solve_riccati(inputs: Values) -> Values:
    """K and Psi."""
    K, Psi = spec.riccati(inputs["A"], inputs["B"], inputs["Q"], inputs["R"])
    return {"K": K, "Psi": Psi}


def allowed_errors(inputs: Values, answer: Values, round_off: float) -> Values:
    """What round-off can add up to in each K[h] and Psi[h], in absolute terms.

    Each step commits an error the size of its largest term, times the condition of its solve.
    Earlier errors come back through A and through B K, whichever way the update is written.
    That condition is taken in the units that give R + B'ΨB a diagonal of 1.
    """
    A, B, K, Psi = inputs["A"], inputs["B"], answer["K"], answer["Psi"]
    spectra = np.linalg.eigvalsh(S := inputs["R"] + B.T @ Psi[1:] @ B)
    if not (least := spectra[:, 0]).min() > 0:
        raise NumericalError("R + B' Psi B is singular in float64, so no tolerance can be given")
    units = np.sqrt(np.einsum("hii->hi", S))[:, None]
    condition = np.maximum(
        np.linalg.cond(S / units / units.mT), arithmetic_share(round_off) * spectra[:, -1] / least
    )
    size, reach = np.linalg.eigvalsh(Psi)[:, -1], _norms(A) + _norms(np.linalg.qr(B, mode="r") @ K)
    committed = condition * (size[:-1] + _norms(A) ** 2 * size[1:])
    carried = np.array([size[-1] * np.eye(len(A))] * len(Psi))
    for step in reversed(range(len(K))):
        later, feedback = carried[step + 1], B @ K[step]
        carried[step] = A.T @ later @ A + feedback.T @ later @ feedback
        carried[step] += committed[step] * np.eye(len(A))
    values = np.linalg.eigvalsh(carried)[:, -1]
    pull = _norms(B / units) * _norms(np.linalg.inv(S) * units)
    gains = pull * values[1:] * reach + condition * np.sqrt(size[:-1] / least)
    return {"K": round_off * gains, "Psi": round_off * values}


def _riccati_tolerances(inputs: Values, round_off: float) -> Tolerances:
    allowed = allowed_errors(inputs, solve_riccati(inputs), round_off)
    return {name: float(steps.max()) for name, steps in allowed.items()}


def _magnification(inputs: Values) -> float:
    """A declared error may be a constant added to R + B'ΨB, which counts more where R is small."""
    return max(1.0, 1 / float(np.linalg.eigvalsh(inputs["R"]).min()))


def first_departure(
    inputs: Values, answer: Values, expected: Values, standard: Standard
) -> tuple[str, int, Departure] | None:
    """Follow the recursion backwards, so that the first departure is the cause of the others."""
    allowed = allowed_errors(inputs, expected, standard.round_off)
    leeway = {name: standard.leeway(expected[name]) * _magnification(inputs) for name in answer}
    last = len(inputs["R"])
    order = [("Psi", last, equations.TERMINAL)]
    for step in reversed(range(last)):
        order += [("K", step, equations.GAIN), ("Psi", step, equations.RICCATI)]
    for name, step, equation in (each for each in order if each[0] in answer):
        got, wanted = answer[name][step], expected[name][step]
        tolerance = max(allowed[name][step], leeway[name])
        if departure := compare(f"{name}[{step}]", equation, got, wanted, tolerance):
            return name, step, departure
    return None


def _judge_riccati(inputs: Values, answer: Values, standard: Standard) -> CaseVerdict:
    if standard.tolerance * _magnification(inputs) >= 1:
        return _SWAMPED
    expected = solve_riccati(inputs)
    if found := first_departure(inputs, answer, expected, standard):
        return CaseVerdict(found[2])
    return unless_blurred(answer, expected, standard, _magnification(inputs))


def solve_cost(inputs: Values) -> Values:
    """J."""
    A, B, Q, R, x1 = (inputs[name] for name in ("A", "B", "Q", "R", "x1"))
    return values_of(J=spec.optimal_cost(A, B, Q, R, x1, float(inputs["noise_variance"])))


def cost_tolerances(inputs: Values, round_off: float) -> Tolerances:
    """What the errors of Psi can add up to in J."""
    values = allowed_errors(inputs, solve_riccati(inputs), round_off)["Psi"]
    start, noise = inputs["x1"], inputs["noise_variance"]
    return {"J": float(start @ start * values[0] + noise * len(start) * values[1:].sum())}


def _judge_cost(inputs: Values, answer: Values, standard: Standard) -> CaseVerdict:
    if standard.tolerance * _magnification(inputs) >= 1:
        return _SWAMPED
    allowed, equation = cost_tolerances(inputs, standard.round_off), {"J": equations.OPTIMAL_COST}
    return judge_outputs(
        answer, solve_cost(inputs), allowed, equation, standard, _magnification(inputs)
    )


def _with_start(family: Family) -> Family:
    """The family's systems, each with a start, and two in three with noise."""

    def cases(rng: Generator) -> Iterator[Values]:
        for number, case in enumerate(family.cases(rng)):
            noise = rng.uniform(0.05, 0.5) * (number % 3 != 1)
            yield case | values_of(x1=rng.standard_normal(len(case["A"])), noise_variance=noise)

    return replace(family, cases=cases)


def _start_and_noise(rng: Generator) -> Iterator[Values]:
    for size, noise in ((0, 0.3), (0, 1e-10), (1e-5, 0), (1e3, 0.3), (1, 40), (0, 0)):
        for case in with_steady_twin(system(rng, 3, 2, 4)):
            yield case | values_of(x1=size * rng.standard_normal(3), noise_variance=noise)
    # Some coordinates of the start rest, repeat another, or are in other units.
    for start in ([1, 0, 0], [1, 1, 1], [1, 1e-6, 1e-6]):
        yield case | values_of(x1=np.array(start), noise_variance=0)


_EXTREMES = Family("start-and-noise", "a start or a noise taken for negligible", _start_and_noise)
_SYMMETRIES = ("rotation", "embedding", "cost-scaling")

RICCATI = Operation(
    "riccati",
    ("A", "B", "Q", "R"),
    ("K", "Psi"),
    FAMILIES,
    solve_riccati,
    _riccati_tolerances,
    _judge_riccati,
    repair_costs,
    _SYMMETRIES,
    optional=("Psi",),
)

OPTIMAL_COST = Operation(
    "optimal_cost",
    ("A", "B", "Q", "R", "x1", "noise_variance"),
    ("J",),
    (*map(_with_start, FAMILIES[:-1]), _EXTREMES, _with_start(FAMILIES[-1])),
    solve_cost,
    cost_tolerances,
    _judge_cost,
    repair_costs,
    _SYMMETRIES,
)
