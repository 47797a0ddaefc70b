"""Evidence on Lemmas 2, 3 and 10, from long warm-ups under random controls."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from lowrank_lqr import spec
from lowrank_lqr.arrays import spectral_norm
from lowrank_lqr.core.cost import Cost
from lowrank_lqr.core.model import Model
from lowrank_lqr.envs.synthetic import LowRankLinear
from lowrank_lqr.radii.rule import Constants
from lowrank_lqr_checks import claims
from lowrank_lqr_checks.claims import Check, KnownRun, known_run
from lowrank_lqr_checks.claims.check import at_most, tightest
from lowrank_lqr_checks.claims.coverage import sound_region
from lowrank_lqr_checks.claims.suite import extremes, witnesses
from lowrank_lqr_checks.claims.suite.evidence import Bench, Evidence, Role, cases, monte_carlo
from lowrank_lqr_checks.strategies.rollouts import on_sphere, roll_out

_DELTA = 0.1
# The smallest kind of task on which k > K_min = 4,554 can be played and G is below 1.
_PRINTED = "Monte Carlo where G > 0: d = 4, m = 1, H = 3, k = 10,001"
_CORRECTED = "Monte Carlo: d = 8, m = 2, H = 5, k up to 1,501"


def _warmups(bench: Bench, *, printed: bool, biased: bool = False) -> Iterator[KnownRun]:
    """`biased` noise pushes along the first control, which breaks Assumption 3."""
    rng, count = bench.rng(f"warm-ups {printed} {biased}"), 10_000 if printed else 1500
    for _ in range(12 if biased else bench.profile.draws):
        sizes = (4, 1, 1, 3) if printed else (8, 2, 2, 5)
        env = LowRankLinear(*sizes, system_seed=int(rng.integers(2**32)))
        plant, steps = env.model, env.cost.horizon - 1
        controls = 0.3 * on_sphere(rng, count, steps, plant.inputs)
        noise = 0.1 * on_sphere(rng, count, steps, plant.dim)
        if biased:
            noise = 0.1 * np.sign(controls[..., :1]) * plant.basis[:, 0]
        states = roll_out(plant, on_sphere(rng, count, plant.rank) @ plant.basis.T, controls, noise)
        yield KnownRun(
            plant, env.cost, env.constants, states, controls, noise_variance=env.noise_variance
        )


def _throughout(statement: Callable[[KnownRun, float], Check], run: KnownRun) -> Check:
    return tightest(*(statement(run.first(count), _DELTA) for count in (3, 60, len(run.states))))


def _proof_steps(run: KnownRun) -> tuple[Check, Check]:
    """Steps 1 and 2 of Lemma 2's proof. The starts carry no noise, so H-2 states do."""
    plant, symbols, k = run.plant, known_run.symbols(run, _DELTA), known_run.next_episode(run)
    X, P = run.states[:, :-1].reshape(-1, plant.dim), plant.basis @ plant.basis.T
    means = plant.predict(run.states[:, :-2], run.controls[:, :-1]).reshape(-1, plant.dim)
    inside = (run.states[:, 1:-1].reshape(-1, plant.dim) - means) @ P
    S = run.states[:, 0].T @ run.states[:, 0] + means.T @ means + inside.T @ inside
    energy, H = len(means) * run.noise_variance, run.cost.horizon
    floor = (k - 1) * symbols["lambda_minus"] + energy - k**0.75 * H * math.log(plant.rank / _DELTA)
    deviation = spectral_norm(X.T @ X - S - energy * (np.eye(plant.dim) - P))
    allowed = spec.C_max(symbols["C_w"]) * math.sqrt(H * k * math.log(plant.dim / _DELTA))
    return (
        at_most(floor, np.linalg.eigvalsh(S)[-plant.rank], "step 1: the floor on λ_m(S_k)"),
        at_most(deviation, allowed, "step 2: the bound on ‖Ŝ_k - S_k - E[Ŝ_k - S_k]‖"),
    )


def negative_radius() -> KnownRun:
    """899 episodes with H = 2, m = 1, d = 2, λ₋ = 1 and C_w = 0.4. At δ = 0.1, K_min is 899.5."""
    plant, rng = Model(np.eye(2, 1), np.array([[0.1, 0.5]])), np.random.default_rng(0)
    starts, controls = on_sphere(rng, 899, 1) @ plant.basis.T, on_sphere(rng, 899, 1, 1)
    states = roll_out(plant, starts, controls, 0.4 * on_sphere(rng, 899, 1, 2))
    constants = Constants(noise_bound=0.4, start_eigenvalue=1.0)
    return KnownRun(plant, Cost(1, 1, 2), constants, states, controls)


def lemma_2(bench: Bench) -> Iterator[Evidence]:
    witness = claims.lemma_2(negative_radius(), _DELTA)
    yield cases(Role.WITNESS, "G < 0 at k = 900 > K_min, whatever is drawn", [witness])
    corrected = [claims.lemma_2_corrected(run, _DELTA) for run in _warmups(bench, printed=False)]
    yield monte_carlo(Role.CORRECTED, _CORRECTED, corrected, _DELTA)
    runs = _warmups(bench, printed=True)
    found = [(claims.lemma_2(run, _DELTA), *_proof_steps(run)) for run in runs]
    for checks, share in zip(zip(*found, strict=True), (3, 1, 2), strict=True):
        yield monte_carlo(Role.STEP, _PRINTED, checks, share * _DELTA)
    tightened = (check.tightened(1e-3) for check in corrected)
    yield monte_carlo(Role.CONTROL, "the corrected bound times 0.001", tightened, _DELTA)


def lemma_3(bench: Bench) -> Iterator[Evidence]:
    closed_forms = extremes.lemma_3_many_inputs(), extremes.lemma_3_empty_set()
    yield cases(Role.WITNESS, "closed forms: many inputs, and a huge d", closed_forms)
    covered, sizes = [], []
    for run in _warmups(bench, printed=False):
        covered.append(_throughout(claims.lemma_3_corrected, run))
        region = sound_region(run, _DELTA)
        reach = math.hypot(region.radius, region.subspace_radius)
        sizes.append(at_most(reach, 0.5, "the set's radius ≤ half that of C*"))
    yield monte_carlo(Role.CORRECTED, _CORRECTED, covered, _DELTA)
    yield cases(Role.STEP, "the corrected set is not vacuous there", sizes)
    printed = (claims.lemma_3(run, _DELTA) for run in _warmups(bench, printed=True))
    yield monte_carlo(Role.STEP, _PRINTED, printed, 4 * _DELTA)
    runs = _warmups(bench, printed=False, biased=True)
    biased = (claims.lemma_3_corrected(run, _DELTA) for run in runs)
    yield monte_carlo(Role.CONTROL, "noise that follows the control", biased, _DELTA)


def many_inputs(rng: np.random.Generator) -> KnownRun:
    """One episode of a scalar plant that tries each of its 16 inputs once."""
    plant = Model.from_matrices(0.25, 0.25 * np.eye(1, 16))
    controls = on_sphere(rng, 1, 16, 1) * np.eye(16)
    states = roll_out(plant, on_sphere(rng, 1, 1), controls, 0.25 * on_sphere(rng, 1, 16, 1))
    constants = Constants(noise_bound=0.25, start_eigenvalue=1.0, norm_bound=math.sqrt(2))
    return KnownRun(plant, Cost(1, 1, 17), constants, states, controls)


def lemma_10(bench: Bench) -> Iterator[Evidence]:
    exact = witnesses.as_check(witnesses.lemma_10(), "the bound in units of C_w², on every draw")
    yield cases(Role.WITNESS, "rational arithmetic", [exact])
    rng = bench.rng("lemma-10")
    wide = [many_inputs(rng) for _ in range(bench.profile.draws)]
    printed = (claims.lemma_10(run, 0.25) for run in wide)
    yield monte_carlo(Role.WITNESS, "Monte Carlo, 16 inputs, Kδ = 1/2", printed, 0.5)
    repaired = (claims.lemma_10_corrected(run, 0.25) for run in wide)
    yield monte_carlo(Role.CORRECTED, "Monte Carlo, 16 inputs", repaired, 0.25)
    runs = _warmups(bench, printed=False)
    corrected = (_throughout(claims.lemma_10_corrected, run) for run in runs)
    yield monte_carlo(Role.CORRECTED, _CORRECTED, corrected, _DELTA)
    runs = _warmups(bench, printed=False, biased=True)
    biased = (claims.lemma_10_corrected(run, _DELTA) for run in runs)
    yield monte_carlo(Role.CONTROL, "noise that follows the control", biased, _DELTA)
