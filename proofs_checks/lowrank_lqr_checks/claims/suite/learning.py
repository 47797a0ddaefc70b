"""Evidence on the regret, from runs of Algorithm 1 that the statements share.

The printed warm-up cannot be played, so the runs use the radii `practical`. The explicit
inequalities are true for any radii.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.estimate import estimate
from lowrank_lqr.algorithm.learner import Settings
from lowrank_lqr.algorithm.model import Model, Policy
from lowrank_lqr.algorithm.ofu import LowRankOFU
from lowrank_lqr.algorithm.optimism.step import optimistic_step
from lowrank_lqr.algorithm.radii import Constants
from lowrank_lqr.envs.episode import episode_seed, play_episode
from lowrank_lqr.envs.synthetic import LowRankLinear
from lowrank_lqr.research.studies.statistics import Interval, log_slope
from lowrank_lqr_checks import claims
from lowrank_lqr_checks.claims import Check, KnownRun, known_run
from lowrank_lqr_checks.claims.check import at_most, conditional, unmet_if
from lowrank_lqr_checks.claims.known_run import Ledger
from lowrank_lqr_checks.claims.paper.regret import burn_in
from lowrank_lqr_checks.claims.paper.subspace import projection_error
from lowrank_lqr_checks.claims.suite import witnesses
from lowrank_lqr_checks.claims.suite.evidence import (
    Bench,
    Evidence,
    Role,
    all_paths,
    cases,
    control,
    monte_carlo,
)

# --------------------------------------------------------------------------------------------------
# Runs of Algorithm 1 on scalar plants, with noise and radii chosen to bring bounds near.


def _play_scalar(
    plant: Model,
    cost: Cost,
    *,
    start: float,
    beta: float,
    warmup: Sequence[float],
    noise: Sequence[float],
) -> KnownRun:
    """Episodes of one step: the controls `warmup`, and then optimistic ones within a fixed β."""
    states, controls = np.full((len(noise), 2, 1), start), np.zeros((len(noise), 1, 1))
    decisions, variance = [], float(np.mean(np.square(noise)))
    for k, push in enumerate(noise):
        if k < len(warmup):
            decision = Decision(Policy.open_loop(1, np.array([[warmup[k]]])), "warm-up")
        else:
            region = ConfidenceSet(
                estimate(states[:k, 0], controls[:k, 0], states[:k, 1], 1), beta, 0.0
            )
            step = optimistic_step(region, cost, [start], variance, "dual")
            decision = Decision(step.plan.policy, "control", region, step, variance)
        controls[k, 0] = decision.act(0, [start])
        states[k, 1] = plant.predict(states[k, 0], controls[k, 0]) + push
        decisions.append(decision)
    constants = Constants(noise_bound=max(map(abs, noise)), start_eigenvalue=start**2)
    return KnownRun(
        plant, cost, constants, states, controls, noise_variance=variance, decisions=decisions
    )


@cache
def coin_paths(_: Bench) -> list[KnownRun]:
    """One costly warm-up, and all 16 ways in which noise of ±C_w can go on for four episodes.

    Each martingale difference then all but reaches its bound, which is near 1.
    """
    plant, cost, early = Model.from_matrices(0.8, 0.5), Cost(6, 100, 2), (0.1, 0.1, -0.1)
    return [
        _play_scalar(plant, cost, start=1.0, beta=0.4, warmup=(1, -1, 1), noise=early + late)
        for late in product((-0.1, 0.1), repeat=4)
    ]


@cache
def opposite_ends(_: Bench) -> KnownRun:
    """The warm-up's noise leaves M* at the upper end of a small set, and optimism takes the lower.

    The starts are faint, so that Lemma 12 loses little.
    """
    plant, noise = Model.from_matrices(0.3, 0.01), [0.265] * 6 + [0.0] * 30
    return _play_scalar(
        plant, Cost(1, 1, 2), start=1 / 6, beta=0.035**2, warmup=[0] * 6, noise=noise
    )


# --------------------------------------------------------------------------------------------------
# Evidence on the regret, from runs of Algorithm 1 that the statements share.


class Size(NamedTuple):
    """d, and m, which is also the number of inputs."""

    dim: int
    rank: int


BASE = Size(18, 2)
BY_RANK = Size(18, 1), BASE, Size(18, 4)
BY_DIM = Size(6, 2), BASE, Size(54, 2)
_DELTA, _HORIZON, _WARMUP = 0.05, 5, 3
_RUNS = "runs of Algorithm 1"
_ENDS = "a scalar plant with M* and M̃ at opposite ends of the set"
# Halfway between the exponents of √K and of K.
_SUBLINEAR = 0.75


def _play(
    size: Size, episodes: int, system_seed: int, seed: int, radius_scale: float = 1.0
) -> KnownRun:
    env = LowRankLinear(size.dim, size.rank, size.rank, _HORIZON, system_seed=system_seed)
    settings = Settings(
        dim=size.dim,
        inputs=size.rank,
        rank=size.rank,
        warmup=_WARMUP,
        seed=seed,
        radius_scale=radius_scale,
    )
    agent = LowRankOFU(env.cost, settings)
    played = [play_episode(env, agent, episode_seed(seed, number)) for number in range(episodes)]
    return KnownRun.from_episodes(env, env.constants, played)


@cache
def runs_by_size(bench: Bench) -> dict[Size, list[KnownRun]]:
    """A replicate keeps its system at every d. Every run has noise of its own."""
    rng, profile = bench.rng("learning"), bench.profile
    systems = rng.integers(2**32, size=profile.replicates).tolist()
    return {
        size: [_play(size, profile.episodes, each, int(rng.integers(2**32))) for each in systems]
        for size in dict.fromkeys(BY_RANK + BY_DIM)
    }


def _on_runs(bench: Bench, statement: Callable[[KnownRun], Check]) -> list[Check]:
    return [statement(run) for runs in runs_by_size(bench).values() for run in runs]


def proposition_2(bench: Bench) -> Iterator[Evidence]:
    yield cases(Role.STATEMENT, f"every episode of {_RUNS}", _on_runs(bench, claims.proposition_2))
    ledgers = known_run.ledgers(runs_by_size(bench)[BASE][0])
    flipped = [replace(each, model_errors=-each.model_errors) for each in ledgers if each]
    yield control("the sign of Δ'' flipped", *(ledger.identity() for ledger in flipped))


def _by_chance(
    bench: Bench, statement: Callable[[KnownRun, float], Check], scalar: str
) -> Iterator[Evidence]:
    """A statement that fails with probability 2δ, on the runs and on the `scalar` plant's paths."""
    checks = _on_runs(bench, lambda run: statement(run, _DELTA))
    yield monte_carlo(Role.STATEMENT, f"Monte Carlo over {_RUNS}", checks, 2 * _DELTA)
    paths = (statement(run, _DELTA) for run in coin_paths(bench))
    yield all_paths(Role.STATEMENT, scalar, paths, 2 * _DELTA)


def lemma_4(bench: Bench) -> Iterator[Evidence]:
    return _by_chance(bench, claims.lemma_4, "all paths of a scalar plant's noise")


def lemma_5(bench: Bench) -> Iterator[Evidence]:
    yield cases(Role.STATEMENT, _RUNS, _on_runs(bench, claims.lemma_5))
    yield cases(Role.STATEMENT, _ENDS, [claims.lemma_5(opposite_ends(bench))])


def lemma_11(bench: Bench) -> Iterator[Evidence]:
    yield cases(Role.STATEMENT, _RUNS, _on_runs(bench, claims.lemma_11))
    yield cases(Role.STATEMENT, _ENDS, [claims.lemma_11(opposite_ends(bench))])


@conditional
def growth(runs: Iterable[KnownRun]) -> Check:
    """Whether the runs' regret after the warm-up is nearer to √K than to K.

    The exponent is that between the first quarter of the optimistic episodes and all of them.
    """
    regrets = [[each.regret for each in known_run.ledgers(run) if each] for run in runs]
    count = min(map(len, regrets))
    unmet_if(count < 4, "a run has fewer than 4 optimistic episodes")
    totals = np.cumsum([each[:count] for each in regrets], axis=1).sum(axis=0)
    exponent = math.log(totals[-1] / totals[count // 4 - 1], count / (count // 4))
    return at_most(exponent, _SUBLINEAR, f"the regret's exponent in K ≤ {_SUBLINEAR:g}")


def theorem_1(bench: Bench) -> Iterator[Evidence]:
    yield from _by_chance(bench, claims.theorem_1, "a scalar plant whose warm-up dominates")
    runs = chain.from_iterable(runs_by_size(bench).values())
    yield cases(Role.STEP, f"all {_RUNS} together", [growth(runs)])
    yield cases(Role.OTHER_READING, witnesses.UNSTABLE, [witnesses.theorem_1_unstable_plant()])
    # So wide a set always holds A = 0, whose optimal control is u = 0.
    system_seed, seed = bench.rng("idle").integers(2**32, size=2).tolist()
    idle = _play(Size(6, 1), bench.profile.episodes, system_seed, seed, radius_scale=1e3)
    yield control("a learner that always plays u = 0", growth([idle]))


# --------------------------------------------------------------------------------------------------
# How the quantities behind the O(·) statements grow with K, m and d on the shared runs.
#
# No finite run can refute a rate, so the exponents are reported and decide nothing.


@dataclass(frozen=True)
class Exponent:
    """The slope of log `quantity` in log `variable`, and the paper's, which omits logarithms."""

    quantity: str
    variable: str
    claimed: float
    measured: Interval


@dataclass(frozen=True)
class Rate:
    """A quantity of a run, and the exponents in K, m and d that the paper bounds it by."""

    quantity: str
    of: Callable[[KnownRun], float]
    claimed: tuple[float, float, float]

    def measure(self, bench: Bench) -> list[Exponent]:
        """One slope a replicate, with Student's 95% interval."""
        runs, total = runs_by_size(bench), bench.profile.episodes
        budgets = total // 4, total // 2, total
        series: dict[str, tuple[Sequence[int], list[list[KnownRun]]]] = {
            "K": (budgets, [[run.first(count) for run in runs[BASE]] for count in budgets]),
            "m": ([size.rank for size in BY_RANK], [runs[size] for size in BY_RANK]),
            "d": ([size.dim for size in BY_DIM], [runs[size] for size in BY_DIM]),
        }
        exponents = []
        for (variable, (sizes, groups)), claimed in zip(series.items(), self.claimed, strict=True):
            curves = np.array([[self.of(run) for run in group] for group in groups]).T
            exponents.append(Exponent(self.quantity, variable, claimed, log_slope(sizes, curves)))
        return exponents


def _late(run: KnownRun) -> list[Ledger]:
    return [each for each in known_run.ledgers(run)[burn_in(len(run.states)) :] if each]


def _regret(run: KnownRun) -> float:
    return sum(each.regret for each in known_run.ledgers(run) if each)


def _spread(run: KnownRun) -> float:
    terms = [part.differences for each in _late(run) for part in (each.played, each.planned)]
    return float(np.linalg.norm(terms))


def _model_error(run: KnownRun) -> float:
    return float(np.abs([each.model_errors for each in _late(run)]).sum())


def _squared_widths(run: KnownRun) -> float:
    return float(np.sum(np.square([each.widths for each in _late(run)])))


RATES = {
    "theorem-1": Rate("regret after the warm-up", _regret, (0.5, 1.5, 0)),
    # G is of order 1/λ₋, and λ₋ = 1/m here.
    "lemma-2": Rate("‖P_k - P*‖", projection_error, (-0.5, 1, 0)),
    "lemma-4": Rate("sqrt(Σ Δ² + Δ'²)", _spread, (0.5, 0, 0)),
    "lemma-5": Rate("Σ abs(Δ'')", _model_error, (0.5, 1.5, 0)),
    "lemma-11": Rate(
        "Σ abs(Δ'') / Γ",
        lambda run: _model_error(run) / math.sqrt(_squared_widths(run)),
        (0.5, 1, 0),
    ),
    "lemma-12": Rate("Γ²", _squared_widths, (0, 1, 0)),
    "lemma-13": Rate(
        "Σ ‖z‖² in V_(K,k)†",
        lambda run: claims.lemma_13(run.states, run.controls, run.plant.rank).left,
        (0, 1, 0),
    ),
}
