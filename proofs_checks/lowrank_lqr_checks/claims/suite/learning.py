"""Evidence on the regret, from runs of Algorithm 1 that the statements share.

The printed warm-up cannot be played, so the runs use the radii `practical`. The explicit
inequalities are true for any radii.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from lowrank_lqr.agents.ofu import LowRankOFU
from lowrank_lqr.agents.settings import Settings
from lowrank_lqr.envs.synthetic import LowRankLinear
from lowrank_lqr.experiments.episode import episode_seed, play_episode
from lowrank_lqr_checks import claims
from lowrank_lqr_checks.claims import Check, KnownRun, known_run
from lowrank_lqr_checks.claims.suite import extremes
from lowrank_lqr_checks.claims.suite.evidence import (
    Bench,
    Evidence,
    Role,
    cases,
    control,
    monte_carlo,
)


class Size(NamedTuple):
    """d, and m, which is also the number of inputs."""

    dim: int
    rank: int


BASE = Size(18, 2)
BY_RANK = Size(18, 1), BASE, Size(18, 4)
BY_DIM = Size(6, 2), BASE, Size(54, 2)
_DELTA, _HORIZON, _WARMUP = 0.05, 5, 3
_RUNS = "runs of Algorithm 1"


def _play(size: Size, episodes: int, system_seed: int, seed: int) -> KnownRun:
    env = LowRankLinear(size.dim, size.rank, size.rank, _HORIZON, system_seed=system_seed)
    settings = Settings(dim=size.dim, inputs=size.rank, rank=size.rank, warmup=_WARMUP, seed=seed)
    agent = LowRankOFU(env.cost, settings)
    played = [play_episode(env, agent, episode_seed(seed, number)) for number in range(episodes)]
    return KnownRun.from_episodes(env, env.constants, played)


def runs_by_size(bench: Bench) -> dict[Size, list[KnownRun]]:
    """A replicate keeps its system at every d. Every run has noise of its own."""
    rng, profile = bench.rng("learning"), bench.profile
    systems = rng.integers(2**32, size=profile.replicates).tolist()
    return {
        size: [_play(size, profile.episodes, each, int(rng.integers(2**32))) for each in systems]
        for size in dict.fromkeys(BY_RANK + BY_DIM)
    }


def _on_runs(bench: Bench, statement: Callable[[KnownRun], Check]) -> list[Check]:
    return [statement(run) for runs in bench.shared(runs_by_size).values() for run in runs]


def _tightened(checks: list[Check], factor: float) -> Evidence:
    return control(
        f"the bound times {factor:g}", *(each.tightened(factor) for each in checks if each)
    )


def proposition_2(bench: Bench) -> Iterator[Evidence]:
    yield cases(Role.STATEMENT, f"every episode of {_RUNS}", _on_runs(bench, claims.proposition_2))
    ledgers = known_run.ledgers(bench.shared(runs_by_size)[BASE][0])
    flipped = [replace(each, model_errors=-each.model_errors) for each in ledgers if each]
    yield control("the sign of Δ'' flipped", *(ledger.identity() for ledger in flipped))


def lemma_4(bench: Bench) -> Iterator[Evidence]:
    checks = _on_runs(bench, lambda run: claims.lemma_4(run, _DELTA))
    yield monte_carlo(Role.STATEMENT, f"Monte Carlo over {_RUNS}", checks, 2 * _DELTA)
    tightened = (check.tightened(1e-3) for check in checks)
    yield monte_carlo(Role.CONTROL, "the bound times 0.001", tightened, 2 * _DELTA)


def lemma_5(bench: Bench) -> Iterator[Evidence]:
    yield cases(Role.STATEMENT, _RUNS, checks := _on_runs(bench, claims.lemma_5))
    yield _tightened(checks, 1e-3)


def lemma_11(bench: Bench) -> Iterator[Evidence]:
    yield cases(Role.STATEMENT, _RUNS, checks := _on_runs(bench, claims.lemma_11))
    yield _tightened(checks, 1e-2)


def theorem_1(bench: Bench) -> Iterator[Evidence]:
    checks = _on_runs(bench, lambda run: claims.theorem_1(run, _DELTA))
    yield monte_carlo(Role.STATEMENT, f"Monte Carlo over {_RUNS}", checks, 2 * _DELTA)
    unstable = extremes.theorem_1_unstable_plant()
    yield cases(
        Role.OTHER_READING, "closed form: ‖M*‖ above 1, as the main text allows", [unstable]
    )
    tightened = (check.tightened(1e-3) for check in checks)
    yield monte_carlo(Role.CONTROL, "the bound times 0.001", tightened, 2 * _DELTA)
