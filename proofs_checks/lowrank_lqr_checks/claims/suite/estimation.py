"""Evidence on concentration, the learned subspace and the estimate: Lemmas 2, 3 and 6 to 10."""

import math
from collections.abc import Callable, Iterator
from itertools import product, starmap

import numpy as np
from hypothesis import strategies as st

from lowrank_lqr import spec
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.radii import Constants
from lowrank_lqr.arrays import Array, orthonormal, spectral_norm
from lowrank_lqr.envs.synthetic import LowRankLinear
from lowrank_lqr_checks import claims
from lowrank_lqr_checks.claims import Check, KnownRun, known_run
from lowrank_lqr_checks.claims.check import at_most, tightest
from lowrank_lqr_checks.claims.paper.assumptions import longest
from lowrank_lqr_checks.claims.paper.confidence import model_membership, sound_region
from lowrank_lqr_checks.claims.paper.subspace import projection_error
from lowrank_lqr_checks.claims.suite import witnesses
from lowrank_lqr_checks.claims.suite.evidence import (
    Bench,
    Evidence,
    Role,
    all_paths,
    cases,
    monte_carlo,
    search,
)
from lowrank_lqr_checks.strategies import generators, magnitudes, on_sphere, roll_out

# --------------------------------------------------------------------------------------------------
# Long warm-ups under random controls, on which Lemmas 2, 3 and 10 are checked.


DELTA = 0.1
# The smallest kind of task on which k > K_min = 4,554 can be played and G is below 1.
PRINTED = "Monte Carlo where G > 0: d = 4, m = 1, H = 3, k = 10,001"
CORRECTED = "Monte Carlo: d = 8, m = 2, H = 5, k up to 1,501"
LOOSE_RADII = "the printed G is built on the deviation of Lemma 2's step 2"


def warmups(bench: Bench, *, printed: bool) -> Iterator[KnownRun]:
    """The runs that `PRINTED` describes, or else those of `CORRECTED`."""
    rng, count = bench.rng(f"warm-ups {printed}"), 10_000 if printed else 1500
    for _ in range(bench.profile.draws):
        sizes = (4, 1, 1, 3) if printed else (8, 2, 2, 5)
        env = LowRankLinear(*sizes, system_seed=int(rng.integers(2**32)))
        plant, steps = env.model, env.cost.horizon - 1
        controls = 0.3 * on_sphere(rng, count, steps, plant.inputs)
        noise = 0.1 * on_sphere(rng, count, steps, plant.dim)
        states = roll_out(plant, on_sphere(rng, count, plant.rank) @ plant.basis.T, controls, noise)
        yield KnownRun(
            plant, env.cost, env.constants, states, controls, noise_variance=env.noise_variance
        )


# --------------------------------------------------------------------------------------------------
# Evidence on the learned subspace: Lemma 2.


_AZUMA = "ζ and the printed deviation take Lemma 7's constant, with every term at its largest"


def _proof_steps(run: KnownRun) -> tuple[Check, Check]:
    """Steps 1 and 2 of Lemma 2's proof. The starts carry no noise, so H-2 states do."""
    plant, symbols, k = run.plant, known_run.symbols(run, DELTA), known_run.next_episode(run)
    X, P = run.states[:, :-1].reshape(-1, plant.dim), plant.basis @ plant.basis.T
    means = plant.predict(run.states[:, :-2], run.controls[:, :-1]).reshape(-1, plant.dim)
    inside = (run.states[:, 1:-1].reshape(-1, plant.dim) - means) @ P
    S = run.states[:, 0].T @ run.states[:, 0] + means.T @ means + inside.T @ inside
    energy, H = len(means) * run.noise_variance, run.cost.horizon
    floor = (k - 1) * symbols["lambda_minus"] + energy - k**0.75 * H * math.log(plant.rank / DELTA)
    deviation = spectral_norm(X.T @ X - S - energy * (np.eye(plant.dim) - P))
    allowed = spec.C_max(symbols["C_w"]) * math.sqrt(H * k * math.log(plant.dim / DELTA))
    return (
        at_most(floor, np.linalg.eigvalsh(S)[-plant.rank], "step 1: the floor on λ_m(S_k)"),
        at_most(deviation, allowed, "step 2: the bound on ‖Ŝ_k - S_k - E[Ŝ_k - S_k]‖"),
    )


def _corrected_steps(run: KnownRun) -> tuple[Check, Check]:
    """The sure steps of the corrected Lemma 2, for m = 1, where the starts add nothing to Y."""
    plant, noise = run.plant, run.constants.noise_bound
    later = run.states[:, 1:-1].reshape(-1, plant.dim)
    means = plant.predict(run.states[:, :-2], run.controls[:, :-1]).reshape(-1, plant.dim)
    terms = later[:, :, None] * later[:, None] - means[:, :, None] * means[:, None]
    terms -= run.noise_variance * np.eye(plant.dim)
    deviation, gap = (
        spectral_norm(terms.sum(axis=0)),
        len(run.states) * run.constants.start_eigenvalue,
    )
    largest = np.abs(np.linalg.eigvalsh(terms[:500])).max()
    return (
        at_most(largest, 2 * longest(means) * noise + noise**2, "Y's differences are at most c"),
        at_most(
            projection_error(run), deviation / (gap - deviation), "‖P_k - P*‖ ≤ ‖Y‖ / (Nλ₋ - ‖Y‖)"
        ),
    )


def single_steps(count: int) -> KnownRun:
    """Episodes with H = 2, m = 1, d = 2, λ₋ = 1 and C_w = 0.4. At δ = 0.1, K_min is 899.5."""
    plant, rng = Model(np.eye(2, 1), np.array([[0.1, 0.5]])), np.random.default_rng(0)
    starts, controls = on_sphere(rng, count, 1) @ plant.basis.T, on_sphere(rng, count, 1, 1)
    states = roll_out(plant, starts, controls, 0.4 * on_sphere(rng, count, 1, 2))
    constants = Constants(noise_bound=0.4, start_eigenvalue=1.0)
    return KnownRun(plant, Cost(1, 1, 2), constants, states, controls)


def lemma_2(bench: Bench) -> Iterator[Evidence]:
    witness = claims.lemma_2(single_steps(899), DELTA)
    yield cases(Role.WITNESS, "G < 0 at k = 900 > K_min, whatever is drawn", [witness])
    corrected = [claims.lemma_2_corrected(run, DELTA) for run in warmups(bench, printed=False)]
    yield monte_carlo(Role.CORRECTED, CORRECTED, corrected, DELTA).loose(_AZUMA)
    runs = warmups(bench, printed=True)
    found = [
        (claims.lemma_2(run, DELTA), *_proof_steps(run), *_corrected_steps(run)) for run in runs
    ]
    printed, floors, deviations, *sure = zip(*found, strict=True)
    for checks in sure:
        yield cases(Role.STEP, "the corrected proof: d = 4, m = 1, H = 3, k = 10,001", checks)
    yield monte_carlo(Role.STEP, PRINTED, printed, 3 * DELTA).loose(LOOSE_RADII)
    yield monte_carlo(Role.STEP, PRINTED, floors, DELTA)
    yield cases(
        Role.STEP, "H = 2, where the starts alone count", _proof_steps(single_steps(10_000))[:1]
    )
    yield monte_carlo(Role.STEP, PRINTED, deviations, 2 * DELTA).loose(_AZUMA)


# --------------------------------------------------------------------------------------------------
# Evidence on the error of the estimate: Lemmas 3 and 10.


# Inputs n, and a C² that Lemma 10 fails with at that n.
_FAMILY = (16, 2), (24, 100), (44, 10**6)


def _throughout(statement: Callable[[KnownRun, float], Check], run: KnownRun) -> Check:
    return tightest(*(statement(run.first(count), DELTA) for count in (3, 60, len(run.states))))


def _blind(rng: np.random.Generator) -> KnownRun:
    """One episode from so faint a start that P_k follows the noise."""
    plant, controls = Model(np.eye(4, 1), np.array([[0.75, 0.5]])), np.zeros((1, 2, 1))
    states = roll_out(plant, 1e-3 * plant.basis.T, controls, 0.1 * on_sphere(rng, 1, 2, 4))
    constants = Constants(noise_bound=0.1, start_eigenvalue=1e-6)
    return KnownRun(plant, Cost(1, 1, 3), constants, states, controls)


def lemma_3(bench: Bench) -> Iterator[Evidence]:
    yield cases(Role.EXTREME, "closed form: d = 10^5000", [witnesses.lemma_3_empty_set()])
    covered, sizes = [], []
    for run in warmups(bench, printed=False):
        covered.append(_throughout(claims.lemma_3_corrected, run))
        region = sound_region(run, DELTA)
        reach = math.hypot(region.radius, region.subspace_radius)
        sizes.append(at_most(reach, 0.08, "the set's radius ≤ 0.08, where C*'s is 1"))
    yield monte_carlo(Role.CORRECTED, CORRECTED, covered, DELTA)
    yield cases(Role.STEP, "the corrected set is not vacuous there", sizes)
    rng = bench.rng("lemma-3")
    blind = (_blind(rng) for _ in range(bench.profile.draws))
    across = (model_membership(run.plant, sound_region(run, DELTA)).parts[0] for run in blind)
    yield monte_carlo(Role.STEP, "the corrected C1, where noise hides the subspace", across, DELTA)
    printed = (claims.lemma_3(run, DELTA) for run in warmups(bench, printed=True))
    yield monte_carlo(Role.STEP, PRINTED, printed, 4 * DELTA).loose(LOOSE_RADII)


def many_inputs(rng: np.random.Generator, inputs: int, norm_bound: float) -> KnownRun:
    """One episode of a scalar plant that tries each of its inputs once."""
    plant = Model.from_matrices(0.25, 0.25 * np.eye(1, inputs))
    controls = on_sphere(rng, 1, inputs, 1) * np.eye(inputs)
    states = roll_out(plant, on_sphere(rng, 1, 1), controls, 0.25 * on_sphere(rng, 1, inputs, 1))
    constants = Constants(noise_bound=0.25, start_eigenvalue=1.0, norm_bound=norm_bound)
    return KnownRun(plant, Cost(1, 1, inputs + 1), constants, states, controls)


def lemma_10(bench: Bench) -> Iterator[Evidence]:
    claim = "the bound in units of C_w², on every draw"
    yield witnesses.exact(
        Role.OTHER_READING,
        "rational arithmetic: d_u = n for each C",
        claim,
        *starmap(witnesses.lemma_10, _FAMILY),
    )
    rng = bench.rng("lemma-10")
    family = (
        claims.lemma_10(many_inputs(rng, n, math.sqrt(square)), 0.25) for n, square in _FAMILY
    )
    yield cases(Role.OTHER_READING, "the same cases in floating point, hypotheses checked", family)
    runs = warmups(bench, printed=False)
    corrected = (_throughout(claims.lemma_10_corrected, run) for run in runs)
    yield monte_carlo(Role.CORRECTED, CORRECTED, corrected, DELTA)
    wide = (many_inputs(rng, 16, math.sqrt(2)) for _ in range(bench.profile.draws))
    repaired = (claims.lemma_10_corrected(run, 0.25) for run in wide)
    yield monte_carlo(Role.CORRECTED, "Monte Carlo, 16 inputs", repaired, 0.25)


# --------------------------------------------------------------------------------------------------
# Evidence on the concentration lemmas, 6 to 9.


def _batch(method: str, check: Check, draws: int) -> Evidence:
    """A lemma that ran its own binomial test on `draws`."""
    return Evidence(Role.STATEMENT, method, (check,), draws=draws)


def _all_signs(steps: int) -> Array:
    return np.array(list(product((-1.0, 1.0), repeat=steps)))


def lemma_6(bench: Bench) -> Iterator[Evidence]:
    rng, draws, size, steps = bench.rng("lemma-6"), 2000 + 8 * bench.profile.draws, 8, 24
    # Each term is one of 8 orthogonal directions. Missing one makes λ_min zero.
    visited = orthonormal(rng, size, size)[rng.integers(size, size=(draws, steps))]
    terms = visited[..., None] * visited[..., None, :]
    predicted = np.broadcast_to(steps / size * np.eye(size), (draws, size, size))
    check = claims.lemma_6(terms, predicted, R=1, mu=steps / size, delta=0.999)
    yield _batch("Monte Carlo, collecting 8 directions in 24 draws", check, draws)


def lemma_7(bench: Bench) -> Iterator[Evidence]:
    rng, draws, steps = bench.rng("lemma-7"), 8000 + 8 * bench.profile.draws, 36
    reflections = np.array([[[1.0, 0], [0, -1]], [[0, 1], [1, 0]]])
    signs = rng.choice([-1.0, 1.0], (draws, steps))
    # The past chooses the reflection, and a fresh sign multiplies it.
    chosen = (np.cumsum(signs, axis=1) - signs < -12).astype(int)
    differences = signs[..., None, None] * reflections[chosen]
    bounds = np.broadcast_to(np.eye(2), (steps, 2, 2))
    check, far = (claims.lemma_7(differences, bounds, t) for t in (14.5, 30))
    yield _batch("Monte Carlo, adapted reflections, t = 2.4σ", check, draws)
    yield _batch("Monte Carlo, adapted reflections, t = 5σ", far, draws)
    coin = claims.lemma_7(signs[:, :1, None, None], np.ones((1, 1, 1)), 1)
    yield _batch("Monte Carlo, one fair sign, t = σ", coin, draws)
    # In the tail a factor on the probability is small beside one on t, so t is tightened too.
    walks, t = _all_signs(7), 17
    allowed = claims.lemma_7(walks[..., None, None], np.ones((7, 1, 1)), t).right
    ends = (at_most(end, t, "λ_max(ΣX) ≤ t, as a bound on the deviation") for end in walks.sum(1))
    yield all_paths(Role.STEP, "all paths of 7 fair signs", ends, allowed)


@st.composite
def _tree(draw: st.DrawFn) -> Check:
    """Every path of a process whose regressors and stopping depend on the noise so far."""
    steps, rng = draw(st.integers(1, 5)), draw(generators())
    chance, stop = draw(st.floats(0.05, 0.95)), draw(st.floats(0.5, 4))
    ups = np.array(list(product((False, True), repeat=steps)))
    eta, R = np.where(ups, 2 - 2 * chance, -2 * chance), draw(st.floats(1, 2))
    so_far = np.hstack([np.zeros((len(eta), 1)), np.cumsum(eta, axis=1)[:, :-1]])
    Y = np.sin(so_far[..., None] * rng.standard_normal(2) + rng.standard_normal((steps, 2)))
    Y *= np.cumprod(so_far < stop, axis=1)[..., None]
    direction = draw(magnitudes(-2, 0.5)) * rng.standard_normal(2)
    weights = np.where(ups, chance, 1 - chance).prod(axis=1)
    return claims.lemma_8(Y, eta, weights, direction=direction, R=R)


def lemma_8(bench: Bench) -> Iterator[Evidence]:
    yield search(bench, Role.STATEMENT, "_tree", _tree())
    literal = [
        at_most(math.cosh(2) * math.exp(-0.5), 1, "E[M] ≤ 1 for η = ±1, Y = λ = 1, R = 1/2"),
        at_most(math.exp(0.5), 1, "E[M] ≤ 1 for Y = η = ±1, λ = R = 1"),
    ]
    yield cases(Role.OTHER_READING, "the misprinted hypotheses, taken literally", literal)
    tight = claims.lemma_8([[[1]], [[1]]], [[1], [-1]], [0.5, 0.5], direction=[0.1], R=1)
    yield cases(Role.STATEMENT, "one fair sign and a small λ", [tight])


def _onto(direction: Array) -> Array:
    return np.asarray(np.outer(direction, direction) / (direction @ direction))


def lemma_9(bench: Bench) -> Iterator[Evidence]:
    rng, draws, delta = bench.rng("lemma-9"), 5 * bench.profile.draws, 0.05
    claim = "‖S‖² in V† ≤ 2R² log(sqrt(det* V) / δ), on all 64 draws"
    yield witnesses.exact(Role.WITNESS, "rational arithmetic", claim, witnesses.lemma_9())

    Y, signs = np.eye(40), rng.choice([-1.0, 1.0], (draws, 40))
    aligned = [(Y, eta, _onto(np.append(eta[:-1], 0))) for eta in signs]
    printed = (claims.lemma_9(*case, R=1, delta=delta) for case in aligned)
    yield monte_carlo(Role.WITNESS, "Monte Carlo, P follows the noise", printed, delta)
    corrected = [claims.lemma_9_corrected(*case, R=1, delta=delta) for case in aligned]
    yield monte_carlo(Role.CORRECTED, "Monte Carlo, P follows the noise", corrected, delta)

    # Each regressor holds the noise before it, as the states of a plant do.
    adapted = [(np.column_stack([np.ones(39), eta[:-1]]), eta[1:]) for eta in signs]
    fixed = (claims.lemma_9(*case, _onto(np.ones(2)), R=1, delta=delta) for case in adapted)
    yield monte_carlo(Role.STEP, "Monte Carlo, as printed with a fixed P", fixed, delta)
    walks = (claims.lemma_9(np.ones(5), eta, 1, R=1, delta=delta) for eta in _all_signs(5))
    yield all_paths(Role.STEP, "all paths of 5 fair signs, as printed with P = 1", walks, delta)
