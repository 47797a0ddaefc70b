"""`agent`: one whole episode of Algorithm 1, from the episodes so far to the gains to play."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle

import numpy as np
from numpy.random import Generator

from lowrank_lqr import spec
from lowrank_lqr.arrays import Array, orthonormal, remove_span, spectral_norm
from lowrank_lqr_checks.conformance.operations import equations, region, step, step_cases
from lowrank_lqr_checks.conformance.operations.base import (
    ROUND_OFF,
    CaseVerdict,
    Family,
    Operation,
    Standard,
    Values,
    drawn,
    judge_outputs,
    ordinary,
    paper_size,
    values_of,
)
from lowrank_lqr_checks.conformance.operations.control import allowed_errors, solve_riccati
from lowrank_lqr_checks.conformance.operations.episodes import (
    Game,
    ordinary_histories,
    step_inputs,
    transitions,
)
from lowrank_lqr_checks.conformance.operations.estimation import estimate_tolerances, solve_estimate
from lowrank_lqr_checks.conformance.operations.step_cases import (
    against_the_ball,
    noise_alone,
)

# --------------------------------------------------------------------------------------------------
# Histories for the agent: played on a system, or built to lead to a chosen optimistic step.


def _warmed_up(
    rng: Generator, sizes: tuple[int, int, int, int], episodes: int, noise: float | None = None
) -> Values:
    """`sizes` are d, the rank, du and H."""
    inputs = Game(rng, *sizes).warm_up(episodes)
    return inputs if noise is None else inputs | values_of(noise_variance=noise)


def leading_to(rng: Generator, step: Values, episodes: int) -> Values:
    """The agent's inputs whose M_k, P and V are those of `step`. No system produced them.

    Random states and controls are given the second moments that V asks for. The last state of each
    episode is a target alone, and is solved for to give M_k.
    """
    basis, lift = region.factor(step)
    (dim, rank), width, steps = basis.shape, lift.shape[1], len(step["R"])
    gram, samples = lift.T @ step["V"] @ lift, episodes * steps
    frame = orthonormal(rng, samples, min(samples, len(lift)))
    rows = frame[:, :width] @ np.linalg.cholesky(gram - np.eye(width)).T
    X = rows[:, :rank] @ basis.T
    if dim > rank:
        # The tail is correlated with the controls, as under feedback, but leaves the PCA alone.
        tail = frame[:, rank:] @ remove_span(rng.normal(size=(dim, frame.shape[1] - rank)), basis).T
        X += tail * 0.6 * np.linalg.svd(rows[:, :rank], compute_uv=False)[-1] / spectral_norm(tail)
    last = rng.normal(0, X.std(), (episodes, 1, dim))
    states = np.concatenate([X.reshape(episodes, steps, dim), last], axis=1)
    lacking = gram @ lift.T @ step["M_k"].T - rows.T @ states[:, 1:].reshape(samples, dim)
    states[:, -1] += np.linalg.lstsq(rows[steps - 1 :: steps].T, lacking @ basis)[0] @ basis.T
    history = values_of(states=states, controls=rows[:, rank:].reshape(episodes, steps, -1))
    rest = {name: array for name, array in step.items() if name not in ("M_k", "P", "V")}
    return history | values_of(rank=rank) | rest


def _before(
    steps: Callable[[Generator], Iterator[Values]],
    rng: Generator,
    episodes: tuple[int, ...] = (8,),
) -> Iterator[Values]:
    """A history for each of the `steps`, with each number of `episodes` in turn."""
    return map(partial(leading_to, rng), steps(rng), cycle(episodes))


FAMILIES = (
    # Where noise dominates, the best move has full rank, which tells one norm from another.
    Family(
        "after-warm-up",
        "parts that are joined wrongly",
        drawn(_warmed_up, ((2, 1, 1, 3), 4), ((4, 2, 2, 4), 6), ((3, 3, 1, 3), 30, 1.0)),
        generic=True,
    ),
    # With one step to go, only the model's action on this very start matters.
    Family(
        "fresh-start", "a plan for some other start", drawn(_warmed_up, *[((4, 3, 1, 2), 16)] * 2)
    ),
    Family(
        "long-history", "old episodes that are forgotten", drawn(_warmed_up, ((3, 2, 1, 4), 80))
    ),
    Family("norm-bound", "a step that is not given C", partial(_before, against_the_ball)),
    Family("scales", "a number that is clipped or dropped", partial(_before, step_cases.scales)),
    Family("trade-off", "a wrong weight of the noise", partial(_before, step_cases.trade_off)),
    Family("noise-alone", "a start at 0 taken for nothing to do", partial(_before, noise_alone)),
    Family(
        "objective",
        "a step that is given other radii, costs, start or noise",
        partial(_before, step_cases.objective, episodes=(15,)),
    ),
    # V has the square of these sizes, and float32 must still resolve its weakest direction.
    ordinary(partial(ordinary_histories, spike=100, unit=100)),
    paper_size(partial(_before, step_cases.largest, episodes=(60, 20, 20, 500, 70, 120, 300))),
)


# --------------------------------------------------------------------------------------------------
# `agent`: one whole episode of Algorithm 1, from the episodes so far to the gains to play.


_ARGUMENTS = ("states", "controls", "rank", "beta", "G", "C", "Q", "R", "x1", "noise_variance")


def system_of(model: Array, inputs: Values) -> Values:
    """The inputs of `riccati` for `model`."""
    A, B = spec.split(model)
    return {"A": A, "B": B, "Q": inputs["Q"], "R": inputs["R"]}


def solve_agent(inputs: Values, search: Callable[[Values], Values] = step.solve_step) -> Values:
    """K and M, where `search` takes the optimistic step."""
    model = search(step_inputs(inputs))["M"]
    return {"K": solve_riccati(system_of(model, inputs))["K"], "M": model}


def _judge(inputs: Values, answer: Values, standard: Standard) -> CaseVerdict:
    # The agent's own estimate, and so its set, may differ from ours by round-off.
    blur = estimate_tolerances(transitions(inputs), standard.round_off)
    if blur is None:
        return CaseVerdict(skipped="at a tie, which only P can settle")
    turn = max(blur["P"], standard.tolerance)
    verdict = step.judge_model(step_inputs(inputs), answer, standard, turn)
    if verdict.departure:
        return verdict
    system = system_of(answer["M"], inputs)
    expected = solve_riccati(system)
    allowed = {"K": float(allowed_errors(system, expected, standard.round_off)["K"].max())}
    gains = judge_outputs(answer, expected, allowed, {"K": equations.CONTROL_LAW}, standard)
    skipped = None if gains.departure else verdict.skipped or gains.skipped
    return CaseVerdict(gains.departure, verdict.gap, skipped)


def _repair(inputs: Values) -> Values | None:
    data = transitions(inputs)
    if not 1 <= data["rank"] <= min(data["X"].shape) or inputs["beta"] <= 0 or inputs["G"] < 0:
        return None
    unique = estimate_tolerances(data, ROUND_OFF["float64"]) is not None
    inside = spectral_norm(solve_estimate(data)["M"]) < inputs["C"]
    return step.repair_objective(inputs) if unique and inside else None


AGENT = Operation(
    "agent",
    _ARGUMENTS,
    ("K", "M"),
    FAMILIES,
    solve_agent,
    lambda inputs, round_off: None,
    _judge,
    _repair,
)
