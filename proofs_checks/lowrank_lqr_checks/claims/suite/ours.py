"""Evidence on our own lemmas."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, wraps
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

import lowrank_lqr as lq
from lowrank_lqr import Cost, Model, spec
from lowrank_lqr.arrays import Array, clip_norm, orthonormal
from lowrank_lqr.envs.synthetic import LowRankLinear, UnstablePlant
from lowrank_lqr_checks import claims
from lowrank_lqr_checks.claims import Check, KnownRun
from lowrank_lqr_checks.claims.check import at_most
from lowrank_lqr_checks.claims.known_run import fit
from lowrank_lqr_checks.claims.ours.dense import A_PRIORI
from lowrank_lqr_checks.claims.suite.evidence import (
    Bench,
    Evidence,
    Role,
    all_paths,
    cases,
    monte_carlo,
)
from lowrank_lqr_checks.strategies import roll_out

# --------------------------------------------------------------------------------------------------
# Runs for our own lemmas: ordinary ones of the guarded learners, and ones built to be sharp.


DELTA = 0.05
Gather = Callable[[Bench], Iterator[Evidence]]
_WORST_CASE = "it takes every quantity at its worst at once, and serves only the rate"


def stepwise(method: str, ordinary: Sequence[Check], *sharp: Check) -> Iterator[Evidence]:
    """The lemma on both kinds of case, and then each of its inequalities as a bound of its own."""
    yield cases(Role.STATEMENT, method, ordinary)
    if sharp:
        yield cases(Role.STATEMENT, "cases built to be sharp", sharp)
    steps: dict[str, list[Check]] = {}
    for part in (part for check in (*ordinary, *sharp) for part in check.parts):
        steps.setdefault(part.note, []).append(part)
    for note, parts in steps.items() if len(steps) > 1 else ():
        line = cases(Role.STEP, "all those cases", parts)
        yield line.loose(_WORST_CASE) if note.startswith(A_PRIORI) else line


def random_cost(rng: np.random.Generator, dim: int, inputs: int, horizon: int) -> lq.Cost:
    """Full weights that change at every step, with eigenvalues from 0.5 to 2."""

    def weights(count: int, size: int) -> list[Array]:
        turns = orthonormal(rng, count, size, size)
        return list(turns * rng.uniform(0.5, 2, (count, 1, size)) @ turns.mT)

    return lq.Cost.per_step(weights(horizon, dim), weights(horizon - 1, inputs))


@cache
def pairs(bench: Bench) -> list[tuple[lq.Model, lq.Model, lq.Cost, Array, Array]]:
    """A plant and a model at any distance, with C up to 2, a cost, a start and some noise."""
    rng, found = bench.rng("pairs"), []
    for _ in range(bench.profile.examples // 2):
        dim, inputs, horizon = (int(each) for each in rng.integers((1, 1, 2), (4, 3, 9)))
        core, change = rng.standard_normal((2, dim, dim + inputs))
        core = clip_norm(core, C := max(rng.uniform(0, 2), 1.0))
        near = clip_norm(core + 10 ** rng.uniform(-3, 0.5) * change, C)
        start, *noise = orthonormal(rng, horizon, dim, 1)[..., 0]
        plant, model = lq.Model(np.eye(dim), core), lq.Model(np.eye(dim), near)
        cost = random_cost(rng, dim, inputs, horizon)
        found.append((plant, model, cost, start, rng.random() ** 3 * np.array(noise)))
    return found


@cache
def guarded_runs(bench: Bench) -> list[KnownRun]:
    """Both learners on small plants, stable and not, under costs that are not multiples of I."""
    rng, runs = bench.rng("guarded"), []
    kinds = lq.GuardedOFU, *[lq.GuardedCE] * (bench.profile.replicates // 2)
    for kind, plant in product(kinds, (LowRankLinear, UnstablePlant)):
        system, seed, *starts = (int(each) for each in rng.integers(2**32, size=18))
        env = plant(dim=5, rank=2, inputs=1, horizon=4, system_seed=system)
        env.cost = random_cost(rng, 5, 1, 4)
        agent = kind(
            env.cost, lq.Settings(dim=5, inputs=1, rank=2, constants=env.constants, seed=seed)
        )
        episodes = [lq.play_episode(env, agent, start) for start in starts]
        runs.append(KnownRun.from_episodes(env, env.constants, episodes))
    return runs


def built(A: float, B: float, noise: ArrayLike, controls: ArrayLike = 0.0) -> KnownRun:
    """A scalar plant along the first axis, started at 1, under open-loop controls and Q = R = 1.

    `noise` is (episodes, H-1, d), and `controls` broadcasts to (episodes, H-1).
    """
    pushes = np.asarray(noise, np.float64)
    episodes, steps, dim = pushes.shape
    plant = lq.Model(np.eye(dim, 1), np.array([[A, B]], np.float64))
    applied = np.broadcast_to(np.asarray(controls, np.float64), (episodes, steps))[..., None]
    states = roll_out(plant, np.tile(np.eye(1, dim), (episodes, 1)), applied, pushes)
    most = float(np.linalg.norm(pushes, axis=2).max())
    return KnownRun(
        *(plant, lq.Cost(1, 1, steps + 1), lq.Constants(noise_bound=most, start_eigenvalue=1)),
        *(states, applied),
        noise_variance=most**2 / dim,
        decisions=[lq.Decision(lq.Policy.open_loop(dim, each), "explore") for each in applied],
    )


def tilted() -> KnownRun:
    """The noise always pushes the same way out of the subspace, and so turns the PCA."""
    return built(1, 0, np.tile([0, 0.05], (100, 2, 1)))


def alternating(episodes: int = 40, steps: int = 1) -> KnownRun:
    """Controls of ±1 in turn and no noise, so that the estimate is all but exact."""
    signs = (-1.0) ** np.arange(episodes)[:, None]
    return built(0.3, 0.3, np.zeros((episodes, steps, 1)), signs)


# --------------------------------------------------------------------------------------------------
# Evidence on Lemmas B1 to B7 of docs/extensions/regret-certificate.md.


def bound_1(bench: Bench) -> Iterator[Evidence]:
    rng, laws = bench.rng("bound-1"), []
    for _ in range(bench.profile.examples):
        weights, values = rng.dirichlet(np.full(4, 0.3)), rng.uniform(-1, 1, 4)
        values -= weights @ values
        values /= np.abs(values).max()
        dim = max(math.floor(1 / (weights @ values**2)), 1)
        laws.append(claims.bound_1(values, weights, dim, 10 ** rng.uniform(-1, 1.5)))
    yield cases(Role.STATEMENT, "random laws on four points", laws)
    attained = (
        claims.bound_1([1, -1 / d], [1 / (d + 1), d / (d + 1)], d, 2 * math.log(d) / (1 + 1 / d))
        for d in (2, 50, 10_000)
    )
    yield cases(Role.STATEMENT, "the two-point law, at the slope where it is equal", attained)


def bound_2(bench: Bench) -> Iterator[Evidence]:
    draws = (claims.bound_2(run, DELTA) for run in guarded_runs(bench))
    yield monte_carlo(Role.STATEMENT, "Monte Carlo, runs of the guarded learners", draws, DELTA)
    paths = (np.reshape(signs, (7, 1, 1)) for signs in product((-0.1, 0.1), repeat=7))
    noise = (claims.bound_2(built(0, 0, path), DELTA).parts[0] for path in paths)
    yield all_paths(Role.STEP, "all paths of 7 fair signs", noise, DELTA)
    untried = claims.bound_2(built(0, 1, [[[0]]]), DELTA)
    yield cases(Role.STATEMENT, "no noise, and a control that was never tried", [untried])


def with_exact_radii(lemma: Callable[[KnownRun], Check]) -> Gather:
    """The evidence on one of Lemmas B3 to B7, under that lemma's name."""

    @wraps(lemma)
    def gather(bench: Bench) -> Iterator[Evidence]:
        ordinary = [lemma(run) for run in guarded_runs(bench)]
        sharp = (lemma(run) for run in (alternating(), alternating(steps=3), tilted()))
        return stepwise("runs of the guarded learners, with exact radii", ordinary, *sharp)

    return gather


# --------------------------------------------------------------------------------------------------
# Evidence on Lemmas R1 to R15 of docs/extensions/theorem.md.


_PAIRS, _RUNS = "random models of norm up to 2", "runs of the guarded learners"


def _on_runs(
    bench: Bench, lemma: Callable[[KnownRun, float], Check], *sharp: KnownRun
) -> Iterator[Evidence]:
    ordinary = [lemma(run, DELTA) for run in guarded_runs(bench)]
    return stepwise(_RUNS, ordinary, *(lemma(run, DELTA) for run in sharp))


def repair_1(bench: Bench) -> Iterator[Evidence]:
    ordinary = [claims.repair_1(plant, cost) for plant, _, cost, *_ in pairs(bench)]
    yield from stepwise(_PAIRS, ordinary, claims.repair_1(Model.from_matrices(1, 0), Cost(1, 1, 2)))


def repair_2(bench: Bench) -> Iterator[Evidence]:
    yield from stepwise(
        _PAIRS,
        [claims.repair_2(*case) for case in pairs(bench)],
        # B has the wrong sign, so the state grows until the guard fires.
        claims.repair_2(
            Model.from_matrices(0.9, -0.43),
            Model.from_matrices(0.9, 0.43),
            Cost(1, 1, 60),
            1,
            np.zeros((59, 1)),
        ),
        claims.repair_2(
            Model.from_matrices(1, 0), Model.from_matrices(1 - 1e-5, 0), Cost(1, 1, 2), 1, [[0]]
        ),
    )


def repair_3(bench: Bench) -> Iterator[Evidence]:
    noise = orthonormal(bench.rng("repair-3"), bench.profile.draws, 31, 3, 1)[..., 0]
    draws = (claims.repair_3(each[1:], each[:-1], 1, DELTA) for each in noise)
    yield monte_carlo(Role.STATEMENT, "Monte Carlo, each y the noise before", draws, DELTA)
    walks = (claims.repair_3(signs, np.ones(7), 1, DELTA) for signs in product((-1, 1), repeat=7))
    yield all_paths(Role.STATEMENT, "all paths of 7 fair signs", walks, DELTA)


def repair_4(bench: Bench) -> Iterator[Evidence]:
    return _on_runs(bench, claims.repair_4, tilted())


def repair_5(bench: Bench) -> Iterator[Evidence]:
    return _on_runs(bench, claims.repair_5, tilted(), built(0, 1, [[[0.01]]]))


def repair_6(bench: Bench) -> Iterator[Evidence]:
    rng, checks = bench.rng("repair-6"), []
    for run, spread in product([*guarded_runs(bench), tilted()], (0, 0.1, 1)):
        centre = fit(run).model.dense()
        member = clip_norm(
            centre + spread * rng.standard_normal(centre.shape), run.constants.norm_bound
        )
        checks.append(claims.repair_6(run, *spec.split(member), DELTA))
    yield from stepwise(f"{_RUNS}, with members near and far", checks[:-3], *checks[-3:])


def repair_7(bench: Bench) -> Iterator[Evidence]:
    # The fit takes constant noise for dynamics, and leaves no residual.
    return _on_runs(bench, claims.repair_7, built(0, 0, np.full((50, 1, 1), 0.1)))


def repair_8(bench: Bench) -> Iterator[Evidence]:
    yield from _on_runs(bench, claims.repair_8, built(0, 0, [[[0]]]))
    chord = (at_most(0.63 * w, -math.expm1(-w), "0.63ω ≤ 1 - exp(-ω)") for w in np.linspace(0, 1))
    yield cases(Role.STEP, "a grid on [0, 1]", chord)


def repair_9(bench: Bench) -> Iterator[Evidence]:
    return _on_runs(bench, claims.repair_9, alternating(4000))


def repair_10(bench: Bench) -> Iterator[Evidence]:
    ordinary = [claims.repair_10(*case[:4]) for case in pairs(bench)]
    sharp = claims.repair_10(
        Model.from_matrices(0.01, 0.9999), Model.from_matrices(0.1, 0.9), Cost(1, 1, 2), 1
    )
    yield from stepwise(_PAIRS, ordinary, sharp)


def repair_11(_: Bench) -> Iterator[Evidence]:
    shifts = np.geomspace(1e-3, 3)
    yield cases(Role.STATEMENT, "quadrature, on a grid of shifts", map(claims.repair_11, shifts))


def on_sets(lemma: Callable[[KnownRun, float, float, float], Check]) -> Gather:
    """The evidence on one of Lemmas R12 to R15, under that lemma's name.

    The sets range from nearly a point, where no constant can hide a gap, to wide ones.
    """

    @wraps(lemma)
    def gather(bench: Bench) -> Iterator[Evidence]:
        sets = zip(runs := guarded_runs(bench), np.geomspace(1e-5, 1, len(runs)), strict=True)
        ordinary = [lemma(run, radius**2, radius, DELTA) for run, radius in sets]
        # The control was never tried. It matters much in the first plant, and little in the second.
        untried = built(0.95, 0.1, np.zeros((40, 7, 1))), built(0.7, 0.1, np.zeros((400, 1, 1)))
        sharp = (lemma(run, beta, 0.0, DELTA) for run, beta in product(untried, (0.01, 0.25)))
        return stepwise(f"{_RUNS}, with poor members of their sets", ordinary, *sharp)

    return gather
