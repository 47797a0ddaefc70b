"""Evidence on the sure statements: linear algebra, the Riccati recursion, and the assumptions."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from hypothesis import strategies as st
from hypothesis import target
from scipy.linalg import block_diag

from lowrank_lqr import spec
from lowrank_lqr.algorithm.baselines import OptimalController
from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.estimate import estimate
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.radii import Constants
from lowrank_lqr.algorithm.riccati import solve_lqr
from lowrank_lqr.arrays import Array, remove_span, spectral_norm
from lowrank_lqr.envs.episode import play_episode
from lowrank_lqr.envs.synthetic import LowRankLinear
from lowrank_lqr_checks import claims
from lowrank_lqr_checks.claims import Check, KnownRun, known_run
from lowrank_lqr_checks.claims.paper.control import largest_norm
from lowrank_lqr_checks.claims.suite import witnesses
from lowrank_lqr_checks.claims.suite.evidence import Bench, Evidence, Role, cases, control, search
from lowrank_lqr_checks.strategies import (
    costs,
    generators,
    magnitudes,
    symmetric_pairs,
    systems,
    trajectories,
)

# --------------------------------------------------------------------------------------------------
# Evidence on the statements of linear algebra.


EXACT = "rational arithmetic"
FLOATS = "the same case in floating point, hypotheses checked"
_X, _U, _PRINTED = [[2, 0], [0, 1]], [0, 1], np.diag([1 / 5, 0, 2 / 3])


def theorem_2(bench: Bench) -> Iterator[Evidence]:
    yield search(
        bench,
        Role.STATEMENT,
        "davis_kahan",
        symmetric_pairs().map(
            lambda pair: claims.theorem_2(pair.matrix, pair.perturbation, pair.rank)
        ),
    )
    tight = claims.theorem_2(np.diag([1, 0]), [[0, 0.01], [0.01, 0]], 1)
    yield cases(Role.STATEMENT, "a small push across the gap", [tight])


def _member(region: ConfidenceSet, along: float, across: float, push: Array) -> Array:
    """A model that uses these shares of C2's and C1's reach, in C2's widest direction."""
    centre = region.estimate.model
    inside = np.linalg.svd(region.spread)[0][:, 0] @ region.spread * along
    L = block_diag(centre.basis, np.eye(centre.inputs))
    outside = remove_span(push[:, None], L)[:, 0] if centre.rank < centre.dim else 0 * push
    outside *= across * region.subspace_radius / (spectral_norm(outside[None]) or 1.0)
    return np.asarray(centre.dense() + np.outer(np.eye(centre.dim)[0], L @ inside + outside))


def proposition_1(bench: Bench) -> Iterator[Evidence]:
    @st.composite
    def member(draw: st.DrawFn) -> Check:
        run = draw(trajectories())
        fit = estimate(run.X, run.U, run.X_next, run.system.model.rank)
        region = ConfidenceSet(fit, draw(magnitudes(-4, 1)), draw(magnitudes(-3, 0)))
        push = draw(generators()).standard_normal(fit.model.dim + fit.model.inputs)
        along, across = (1 - draw(st.floats(0, 1)) for _ in range(2))
        return claims.proposition_1(*spec.split(_member(region, along, across, push)), region)

    yield search(bench, Role.STATEMENT, "member", member())
    region = ConfidenceSet(estimate(_X, _U, _X, 1), 1.0, 0.5)
    corner = claims.proposition_1(*spec.split(_member(region, 1, 1, np.ones(3))), region)
    yield cases(Role.STATEMENT, "a corner of the set", [corner])


def proposition_3(bench: Bench) -> Iterator[Evidence]:
    claim = "the last entry of P Ṽ⁻¹ P is that of V†"
    yield witnesses.exact(Role.WITNESS, EXACT, claim, witnesses.proposition_3())
    yield cases(Role.WITNESS, FLOATS, [claims.proposition_3(_X, _U, 1)])
    yield search(
        bench,
        Role.CORRECTED,
        "dagger",
        trajectories().map(
            lambda run: claims.proposition_3_corrected(run.X, run.U, run.system.model.rank)
        ),
    )
    yield control("P Ṽ⁻¹ P for V†", claims.proposition_3_corrected(_X, _U, 1, _PRINTED))


def proposition_4(bench: Bench) -> Iterator[Evidence]:
    @st.composite
    def earlier_gram(draw: st.DrawFn) -> Check:
        run = draw(trajectories())
        early = slice(draw(st.integers(1, len(run.X))))
        P = spec.P_k(run.X, run.system.model.rank)
        return claims.proposition_4(run.X[early], run.U[early], P)

    yield search(bench, Role.STATEMENT, "earlier_gram", earlier_gram())
    yield control("P Ṽ⁻¹ P for V†", claims.proposition_4(_X, _U, np.diag([1, 0]), _PRINTED))


def proposition_8(bench: Bench) -> Iterator[Evidence]:
    constants = Constants(noise_bound=0.4, start_eigenvalue=0.24**2)

    @st.composite
    def three_norms(draw: st.DrawFn) -> Check:
        run = draw(trajectories())
        known = KnownRun(
            run.system.model, Cost(1, 1, run.states.shape[1]), constants, run.states, run.controls
        )
        return claims.proposition_8_corrected(known)

    plant = Model.from_matrices(0.6, 0.8)
    case = KnownRun(plant, Cost(4, 1, 2), constants, [[[0.24], [0.0]]], [[[0.32]]])
    claim = "‖(M*-M_k)V^½‖² ≤ the sum of three squares"
    yield witnesses.exact(Role.WITNESS, EXACT, claim, witnesses.proposition_8())
    yield cases(Role.WITNESS, FLOATS, [claims.proposition_8(case)])
    yield search(bench, Role.CORRECTED, "three_norms", three_norms())
    yield cases(Role.CORRECTED, "the witness", [claims.proposition_8_corrected(case)])


def _faint(episodes: int) -> tuple[Array, Array]:
    """Data so small that V stays near I, where the potential is tight."""
    return np.full((episodes, 2, 1), 1e-3), np.full((episodes, 1, 1), 1e-3)


def lemma_12(bench: Bench) -> Iterator[Evidence]:
    yield search(
        bench,
        Role.STATEMENT,
        "moving_projection",
        trajectories(max_episodes=30)
        .filter(lambda run: len(run.states) > 2)
        .map(lambda run: claims.lemma_12(run.states, run.controls, run.system.model.rank)),
    )
    yield cases(Role.STATEMENT, "faint data", [claims.lemma_12(*_faint(100), 1)])


def lemma_13(bench: Bench) -> Iterator[Evidence]:
    yield search(
        bench,
        Role.STATEMENT,
        "last_projection",
        trajectories(max_episodes=30).map(
            lambda run: claims.lemma_13(run.states, run.controls, run.system.model.rank)
        ),
    )
    yield cases(Role.STATEMENT, "faint data", [claims.lemma_13(*_faint(5), 1)])
    yield cases(Role.OTHER_READING, witnesses.UNSTABLE, [witnesses.lemma_13_unstable_plant()])


# --------------------------------------------------------------------------------------------------
# Evidence on the Riccati recursion and the closed loop: Lemma 1, Propositions 6 and 7.


@st.composite
def _problems(draw: st.DrawFn, max_norm: float) -> tuple[Array, Array, Cost]:
    system = draw(systems(max_norm=max_norm))
    return system.A, system.B, draw(costs(system.model.dim, system.model.inputs))


def lemma_1(bench: Bench) -> Iterator[Evidence]:
    @st.composite
    def value_matrices(draw: st.DrawFn) -> Check:
        check = claims.lemma_1(*draw(_problems(3.0)))
        # Only ill-conditioning brings λ_min(Ψ) near 0.
        target(check.tolerance / (abs(check.right) + check.tolerance), label="conditioning")
        return check

    yield search(bench, Role.STATEMENT, "value_matrices", value_matrices())
    problem = np.diag([0.5, 0.0]), [1, 0], Cost(1, 1, 3)
    lowered = solve_lqr(*problem).value_matrices - (1 + 1e-9) * np.eye(2)
    yield control("Ψ - (1 + 1e-9) Q", claims.lemma_1(*problem, lowered))


def _integrator(bound: int) -> Check:
    """Past the warm-up, a history of zeros leaves all of the unit ball in the set."""
    symbols = spec.Symbols(H=bound + 1, m=1, d=1, delta=0.1, lambda_minus=0.5, C_w=0.1)
    k = 8 * spec.K_min(**symbols)
    fit = estimate([0.0], [0.0], [0.0], 1)
    region = ConfidenceSet(fit, spec.beta(k, **symbols), spec.G(k, **symbols), 1.0)
    return claims.proposition_6(1, 0, Cost(1, 1, bound + 1), region=region, bound=bound)


def proposition_6(bench: Bench) -> Iterator[Evidence]:
    bounds = 10, 100, 1000
    yield witnesses.exact(
        Role.OTHER_READING,
        f"the appendix's C*, in {EXACT}",
        "Ψ_1 ≤ C",
        *map(witnesses.proposition_6, bounds),
    )
    yield cases(Role.OTHER_READING, FLOATS, map(_integrator, bounds))
    yield search(
        bench,
        Role.CORRECTED,
        "value_and_gains",
        _problems(2.0).map(lambda problem: claims.proposition_6_corrected(*problem)),
    )
    tight = [claims.proposition_6_corrected(A, 0, Cost(1, 1, 20)) for A in (0.5, 1.0)]
    yield cases(Role.CORRECTED, "B = 0", tight)
    gains = claims.proposition_6_corrected(3, 1, Cost(1, 1, 2)).parts[1]
    yield cases(Role.STEP, "one step with A = 3 and B = 1", [gains])


@st.composite
def _pushed_outward(draw: st.DrawFn) -> Check:
    """The gains' error and the noise share what room the contraction leaves, or a little more."""
    (A, B, cost), rng = draw(_problems(0.9)), draw(generators())
    best = solve_lqr(A, B, cost).gains
    room = max(1 - largest_norm(A + B @ best), 0.0) * draw(st.floats(0.5, 1.02))
    share, error = draw(st.floats(0, 1)), rng.standard_normal(best.shape)
    gains = best + error * share * room / (spectral_norm(B) * largest_norm(error))
    noise, states = (1 - share) * room, [np.linalg.svd(A + B @ gains[0])[2][0]]
    for gain in gains:
        mean = (A + B @ gain) @ states[-1]
        states.append(mean + noise * mean / max(np.linalg.norm(mean), 1e-100))
    return claims.proposition_7_corrected(A, B, cost, gains, states, noise)


def proposition_7(bench: Bench) -> Iterator[Evidence]:
    plant, cost = Model.from_matrices(0.5, 0.5), Cost(1, 1, 2)
    constants = Constants(noise_bound=0.25, start_eigenvalue=1.0)
    run = KnownRun(plant, cost, constants, [[[1.0], [0.75]]], [[[0.0]]])
    yield cases(Role.VACUITY, "C = 1 and C_w = 1/4", [claims.proposition_7(run, 0.1)])
    yield search(bench, Role.CORRECTED, "_pushed_outward", _pushed_outward())
    tight = claims.proposition_7_corrected(0.5, 0.5, cost, [[[0.0]]], [[1.0], [1.0]], 0.5)
    yield cases(Role.CORRECTED, "noise that fills the room left", [tight])


# --------------------------------------------------------------------------------------------------
# Evidence on Definition 1, Assumptions 1-4 and Proposition 5: what meets them, what does not.


_SYNTHETIC = "the synthetic task"
_CHAIN = np.array([[0.5, 0, 0], [0.5, 0.5, 0], [0, 0, 0]]), np.array([[0.5], [0], [0]])


@cache
def _tasks(bench: Bench) -> list[KnownRun]:
    rng, runs = bench.rng("tasks"), []
    for number in range(bench.profile.replicates):
        env = LowRankLinear(6, 1 + number % 4, system_seed=int(rng.integers(2**32)))
        agent = OptimalController(env.cost, env.model)
        episodes = [play_episode(env, agent, int(seed)) for seed in rng.integers(2**32, size=300)]
        runs.append(KnownRun.from_episodes(env, env.constants, episodes))
    return runs


def definition_1(bench: Bench) -> Iterator[Evidence]:
    yield search(
        bench,
        Role.STATEMENT,
        "generated_system",
        systems().map(lambda system: claims.definition_1(system.A, system.B, system.model.rank)),
    )
    yield control("a chain driven from its end", claims.definition_1(_CHAIN[0], [0, 1, 0], 2))


def proposition_5(bench: Bench) -> Iterator[Evidence]:
    yield search(
        bench,
        Role.STATEMENT,
        "projections",
        systems().map(lambda system: claims.proposition_5(system.A, system.B, system.model.rank)),
    )
    tilted = np.array([[1, 0], [0, np.cos(1e-9)], [0, np.sin(1e-9)]])
    yield control("P tilted by 1e-9", claims.proposition_5(*_CHAIN, 2, tilted @ tilted.T))


def assumption_1(bench: Bench) -> Iterator[Evidence]:
    def check(run: KnownRun, noise: float = 0.1, start: float = 1, norm: float = 1) -> Check:
        A, B = spec.split(run.plant.dense())
        starts = start * run.states[:, 0]
        return claims.assumption_1(
            A, B, run.cost, noise_bound=noise, starts=starts, norm_bound=norm
        )

    runs = _tasks(bench)
    yield cases(Role.STATEMENT, _SYNTHETIC, map(check, runs))
    broken = check(runs[0], noise=0.5), check(runs[0], start=1.001), check(runs[0], norm=0.5)
    yield control("more noise, longer starts, a smaller C", *broken)


def assumption_2(bench: Bench) -> Iterator[Evidence]:
    def check(run: KnownRun, leak: float = 0.0) -> Check:
        A, B = spec.split(run.plant.dense())
        return claims.assumption_2(A + leak * np.eye(len(A)), B, run.plant.rank)

    runs = _tasks(bench)
    yield cases(Role.STATEMENT, _SYNTHETIC, map(check, runs))
    yield control("A + 1e-9 I", check(runs[0], 1e-9))


def assumption_3(bench: Bench) -> Iterator[Evidence]:
    def check(noise: Array) -> Check:
        return claims.assumption_3(noise, noise_variance=0.01 / 6, noise_bound=0.1)

    samples = [known_run.noise(run) for run in _tasks(bench)]
    yield cases(Role.STATEMENT, _SYNTHETIC, map(check, samples))
    coins = bench.rng("assumption-3").choice([-1.0, 1.0], (200, 100))
    tossed = (claims.assumption_3(each, noise_variance=1, noise_bound=1) for each in coins)
    yield cases(Role.STATEMENT, "sequences of 100 fair signs", tossed)
    w = samples[0]
    broken = np.abs(w), w * [1, 1, 1, 1, 1, 0], np.repeat(w, 2, axis=0)
    yield control("biased, flattened and repeated noise", *map(check, broken))


def assumption_4(bench: Bench) -> Iterator[Evidence]:
    def check(run: KnownRun, share: float = 0.5) -> Check:
        return claims.assumption_4(run.states[:, 0], run.plant.rank, share / run.plant.rank)

    runs = _tasks(bench)
    yield cases(Role.STATEMENT, "300 starts of the synthetic task, λ₋ = 1/2m", map(check, runs))
    yield control("λ₋ above 1/m", *(check(run, 1.001) for run in runs))
