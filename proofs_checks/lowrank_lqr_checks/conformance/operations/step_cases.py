"""Confidence sets, costs and starts for the optimistic step."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag

from lowrank_lqr import spec
from lowrank_lqr.arrays import Array, orthonormal, spectral_norm, symmetrize
from lowrank_lqr_checks.conformance.operations import region
from lowrank_lqr_checks.conformance.operations.base import (
    Family,
    Values,
    drawn,
    ordinary,
    paper_size,
    values_of,
)
from lowrank_lqr_checks.conformance.operations.draws import costs, with_norm, with_singular_values
from lowrank_lqr_checks.conformance.operations.episodes import ordinary_steps

# --------------------------------------------------------------------------------------------------
# Optimistic steps that were searched for, because they tell a right optimiser from a wrong one.
#
# In a step drawn at random, the cheapest model hardly depends on the costs, and a local search may
# miss it. `tests/oracle/conformance/search.py` found the draws below: on each, descents from many
# starts agree, and together they punish every alteration of an argument. Draws with a plateau, on
# which a sound descent may stop, were left out. A run's seed only rotates the steps.


def _spread(rng: Generator, low: float, high: float, count: int | None = None) -> Array:
    """Uniform on a logarithmic scale."""
    return np.exp(np.asarray(rng.uniform(np.log(low), np.log(high), count)))


def _weights(rng: Generator, size: int, sizes: Array) -> Array:
    """For each step a cost that falls on a few directions of its own."""
    factors = orthonormal(rng, len(sizes), size, min(max(size // 3, 1), 12))
    return np.asarray(sizes[:, None, None] * (factors @ factors.mT + 0.03 * np.eye(size)))


@dataclass(frozen=True)
class Blueprint:
    """The draw `number` at these sizes.

    `noise` is about the noise's share of the cost. Over the horizon, Q grows by the factor `rise`.
    `reach` multiplies the radii.
    """

    dim: int
    rank: int
    inputs: int
    horizon: int
    noise: float
    number: int
    rise: float = 1.0
    reach: float = 1.0

    def draw(self) -> Values:
        """The step, in coordinates whose first `rank` span the subspace."""
        dim, rank, inputs, steps = self.dim, self.rank, self.inputs, self.horizon - 1
        rng = np.random.default_rng([self.number, dim, rank, inputs, steps])
        # Growth, control and uncertainty add up over the steps, so each shrinks with their number.
        A = with_singular_values(rng, rank, rank, _spread(rng, 0.4, 3.0, rank) ** (1 / steps))
        B = with_singular_values(rng, rank, inputs, _spread(rng, 0.6, 1.2, min(rank, inputs)))
        radius = self.reach * _spread(rng, 0.8, 2.0) / (steps + 3)
        turn, least = orthonormal(rng, rank + inputs, rank + inputs), _spread(rng, 1.5, 100)
        gram = turn * np.append(1, _spread(rng, 1, 12, rank + inputs - 1)) @ turn.T
        basis = np.eye(dim, rank)
        lift = block_diag(basis, np.eye(inputs))
        centre = basis @ np.hstack([A, B / np.sqrt(steps)]) @ lift.T

        # A few steps bear most of the cost. The first, which no model changes, bears little.
        shares = _spread(rng, 0.1, 1, steps) ** np.log(steps + 2) * np.geomspace(
            1, self.rise, steps
        )
        shares[-1] = shares.max() * _spread(rng, 0.3, 3)
        Q = _weights(rng, dim, np.append(0.01 * shares.max(), shares))
        R = _weights(rng, inputs, shares.sum() * _spread(rng, 0.03, 1, steps))
        start = basis @ orthonormal(rng, rank, 1)[:, 0]
        if dim > rank:
            start[rank:] = _spread(rng, 0.3, 1.5) * orthonormal(rng, dim - rank, 1)[:, 0]
        start *= _spread(rng, 0.2, 10)

        system = *spec.split(centre), Q, R
        quiet, noisy = spec.optimal_cost(*system, start), spec.optimal_cost(*system, 0 * start, 1.0)
        unit = 4 * (1 - self.noise) / quiet
        return values_of(
            M_k=centre,
            P=basis @ basis.T,
            V=symmetrize(least * lift @ gram @ lift.T),
            beta=least * radius**2,
            G=self.reach * _spread(rng, 0.05, 0.4),
            C=spectral_norm(centre) + _spread(rng, 1, 3),
            Q=unit * Q,
            R=unit * R,
            x1=start,
            noise_variance=4 * self.noise / (unit * noisy),
        )

    def rotated(self, rng: Generator) -> Values:
        """The step in random coordinates."""
        return rotate(rng, self.draw())


def rotate(rng: Generator, case: Values) -> Values:
    """The same step in random coordinates for the states and for the controls."""
    states, controls = (orthonormal(rng, *case[name][0].shape) for name in "QR")
    both = block_diag(states, controls)
    turns = {"P": states, "Q": states, "R": controls, "V": both}
    case = case | {name: symmetrize(turn @ case[name] @ turn.T) for name, turn in turns.items()}
    return case | {"M_k": states @ case["M_k"] @ both.T, "x1": states @ case["x1"]}


NOISY = (
    Blueprint(3, 3, 1, 4, 0.24, 226),
    Blueprint(4, 2, 2, 5, 0.15, 33),
    Blueprint(4, 3, 1, 6, 0.15, 27),
    Blueprint(6, 4, 3, 8, 0.4, 38),
)
"""Descents agree on these also when the start is 0."""

BALANCED = Blueprint(3, 3, 2, 4, 0.4, 74)
"""The start, the noise, R and the move of B each matter by over 5%."""

SMALL = (
    Blueprint(2, 2, 1, 3, 0.0, 10),
    Blueprint(2, 2, 1, 3, 0.0, 58),
    Blueprint(3, 3, 2, 4, 0.4, 25),
    Blueprint(3, 3, 2, 4, 0.4, 61),
    BALANCED,
    Blueprint(3, 3, 2, 4, 0.4, 77),
    Blueprint(4, 2, 2, 5, 0.0, 40),
    Blueprint(4, 2, 2, 5, 0.15, 5),
    Blueprint(4, 3, 1, 6, 0.0, 27),
    Blueprint(4, 3, 1, 6, 0.4, 69),
    *NOISY,
)
LARGE = (
    Blueprint(6, 4, 2, 50, 0.7, 15, rise=1e3),
    Blueprint(16, 6, 2, 50, 0.0, 24, rise=1e3),
    Blueprint(24, 12, 5, 12, 0.5, 1),
    Blueprint(36, 30, 2, 50, 0.0, 0, rise=1e3),
    Blueprint(56, 50, 3, 4, 0.8, 0),
    Blueprint(200, 50, 2, 3, 0.0, 0, reach=0.4),
)


# --------------------------------------------------------------------------------------------------
# Optimistic steps that are built so that the size of one number decides the answer.


def in_units(case: Values, *, start: float = 1, control: float = 1, cost: float = 1) -> Values:
    """The same step with x1 and the noise, the controls, and Q and R in numbers so much larger.

    `control` is at least 1, so that V stays above I. C* must not bind.
    """
    dim, width = case["M_k"].shape
    columns = np.where(np.arange(width) < dim, 1.0, control)
    return case | values_of(
        M_k=case["M_k"] / columns,
        V=case["V"] * np.outer(columns, columns),
        Q=cost * case["Q"],
        R=cost * case["R"] / control**2,
        x1=start * case["x1"],
        noise_variance=start**2 * case["noise_variance"],
    )


def _lever(G: float) -> Values:
    """The start lies 0.5/G outside the subspace, so all of C1 is needed to halve the next state."""
    outside = 0.5 / G
    return values_of(
        M_k=np.array([[1, 0, 0.3], [0, 0, 0]]),
        P=np.diag([1, 0]),
        V=np.diag([100, 0, 100]),
        beta=1,
        G=G,
        C=2 + 2 * G,
        Q=np.array([0.05 * np.eye(2) / (1 + outside**2), np.eye(2)]),
        R=np.array([[[1]]]),
        x1=np.array([1, outside]),
        noise_variance=0,
    )


def scales(rng: Generator) -> Iterator[Values]:
    """Steps as easy as the others, in numbers far from 1: J runs from about 1e-8 to 1e8.

    Only G and the controls' unit change the conditioning. At 3 to 10 times these factors, a sound
    general-purpose solver stalls.
    """
    draw = partial(BALANCED.rotated, rng)
    case = in_units(draw(), cost=1e8)
    yield case | {name: 2e3 * case[name] for name in ("V", "beta")}
    yield in_units(draw(), start=1e-3, cost=1e6)
    yield in_units(draw(), start=1e3, cost=1e-6)
    yield in_units(draw(), control=30, cost=1e-8)
    for G in (0.01, 30.0):
        yield rotate(rng, _lever(G))


def trade_off(rng: Generator) -> Iterator[Values]:
    """One entry a of A is uncertain. The noise costs about a², and the start (a + 8)².

    The best is a = -4. A noise that is doubled or halved moves that by 4/3, which adds a ninth to
    their sum. Each step leaves just that room, on one side, which keeps the certified bound close.
    """
    weight, radius = np.diag([0.01, 0.01, 1]), 2 / 3
    for side in (1, -1):
        case = values_of(
            M_k=np.array([[0, 0, 0, 0], [0, 0, 0, 0], [side * radius - 4, 1.6, 0, 0.1]]),
            P=np.eye(3),
            V=np.diag([2, 2e3, 2e3, 2e3]),
            beta=2 * radius**2,
            G=0.1,
            C=10,
            Q=np.array([0.01 * np.eye(3), weight, weight]),
            R=np.array([[[1]], [[1]]]),
            x1=np.array([1, 5, 0]),
            noise_variance=1,
        )
        yield rotate(rng, case)


# --------------------------------------------------------------------------------------------------
# Confidence sets, costs and starts for the optimistic step.


def _case(
    rng: Generator, sizes: tuple[int, int, int], horizon: int, beta: float, kind: str = "constant"
) -> Values:
    """A step whose start lies in the subspace, without noise."""
    dim, _, inputs = sizes
    case = region.draw_region(rng, *sizes, beta=beta, radius=0.25, G=0.02)
    start = case["P"] @ rng.standard_normal(dim)
    start /= np.linalg.norm(start)
    return case | costs(rng, dim, inputs, horizon, kind) | values_of(x1=start, noise_variance=0.0)


def _off_subspace(rng: Generator, dim: int, rank: int, inputs: int) -> Values:
    case = _case(rng, (dim, rank, inputs), 4, 2.0)
    outside = (np.eye(dim) - case["P"]) @ rng.standard_normal(dim)
    return case | values_of(x1=case["x1"] + outside / np.linalg.norm(outside), G=0.4)


def _noise(rng: Generator, dim: int, start: float) -> Values:
    # Noise reaches every direction, while a short trajectory from the start reaches only a few.
    case = _case(rng, (dim, dim, 1), 3, 2.0)
    return case | values_of(x1=start * case["x1"], noise_variance=0.3)


def noise_alone(rng: Generator) -> Iterator[Values]:
    """Steps from the origin, with costs that fall on few directions."""
    for case in (blueprint.rotated(rng) for blueprint in NOISY):
        yield case | {"x1": 0 * case["x1"]}


def _pressing(rng: Generator, dim: int, room: float, size: float = 0.5) -> Values:
    """With a strong B and a weak A, the cheapest models have a stronger B, which C* forbids."""
    case = _case(rng, (dim, dim, 1), 4, 2.0)
    centre = np.hstack([with_norm(rng, dim, dim, 0.9), with_norm(rng, dim, 1, 2.0)])
    # Only B is uncertain enough to move far.
    V = np.diag([*[800.0] * dim, 8.0])
    start = size * np.linalg.solve(centre[:, :dim], centre[:, dim])
    return case | values_of(M_k=centre, V=V, C=spectral_norm(centre) + room, x1=start)


def against_the_ball(rng: Generator) -> Iterator[Values]:
    """Steps whose estimate is close to the edge of C*."""
    for dim, room, size in ((1, 0.02, 0.5), (2, 0.02, 0.5), (1, 0.25, 0.2), (3, 0.1, 3.0)):
        yield _pressing(rng, dim, room, size)
    # Here the cheapest models lie inwards, so the little room that is left must not hold them back.
    for sizes in ((1, 1, 1), (3, 2, 1)):
        case = _case(rng, sizes, 4, 2.0)
        yield case | values_of(C=spectral_norm(case["M_k"]) + 0.02)


def _large_against_the_ball(rng: Generator) -> Values:
    """A step that presses against C*, beside 28 well-known modes and 10 states outside."""
    case = _pressing(rng, 2, 0.02)
    known, outside = np.eye(28), np.zeros((10, 10))
    padded = {
        "M_k": block_diag(outside, 0.5 * known, case["M_k"]),
        "P": block_diag(outside, known, case["P"]),
        "V": block_diag(outside, 800 * known, case["V"]),
        "Q": np.array([block_diag(np.eye(38), weight) for weight in case["Q"]]),
        "x1": np.append(np.zeros(38), case["x1"]),
    }
    return rotate(rng, case | values_of(**padded))


def objective(rng: Generator) -> Iterator[Values]:
    """The small steps that were searched for."""
    return (blueprint.rotated(rng) for blueprint in SMALL)


def largest(rng: Generator) -> Iterator[Values]:
    """The steps at the paper's sizes."""
    yield _large_against_the_ball(rng)
    yield from (blueprint.rotated(rng) for blueprint in LARGE)


ARGUMENTS = (*region.ARGUMENTS, "Q", "R", "x1", "noise_variance")
FAMILIES = (
    Family(
        "general",
        "a search that leaves C2, or hardly moves",
        drawn(_case, ((1, 1, 1), 3, 0.3), ((3, 2, 1), 4, 4.0), ((3, 2, 2), 4, 0.5, "varying")),
        generic=True,
    ),
    Family(
        "off-subspace",
        "a search that ignores or leaves C1",
        drawn(_off_subspace, (2, 1, 1), (4, 2, 1)),
    ),
    Family(
        "noise",
        "an objective without the noise's cost",
        drawn(_noise, (2, 0.0), (4, 0.3)),
        generic=True,
    ),
    Family("noise-alone", "a wrong cost of the noise, which a start would hide", noise_alone),
    Family("norm-bound", "a search that ignores C*", against_the_ball),
    Family("scales", "a number that is clipped, or taken for negligible", scales),
    Family("trade-off", "a wrong weight of the noise against the start", trade_off),
    Family("objective", "a search on the wrong objective", objective),
    ordinary(partial(ordinary_steps, arguments=ARGUMENTS)),
    paper_size(largest),
)
