"""Our own numerical functions on hard problems: right or refused. See docs/evidence/accuracy.md."""

import math
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import islice

import numpy as np
from flint import arb, ctx
from numpy.random import Generator
from scipy.linalg import block_diag
from threadpoolctl import threadpool_limits

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr.algorithm.estimate import fit_transitions
from lowrank_lqr.algorithm.model import policy_cost
from lowrank_lqr.algorithm.riccati import stationary_core_gain
from lowrank_lqr.arrays import EPSILON, Array, orthonormal, spectral_norm
from lowrank_lqr.errors import NumericalError, PrecisionWarning
from lowrank_lqr.precision import ACCURACY, CANCELLED, NEGLIGIBLE
from lowrank_lqr_checks.rigorous import prove_step
from lowrank_lqr_checks.rigorous.checker import balls, congruent, floats, identity
from lowrank_lqr_checks.selftest import problems, truth
from lowrank_lqr_checks.selftest.truth import Probes, each_within, norm, share

# --------------------------------------------------------------------------------------------------
# Gains, value matrices, costs and regret.


class _ControlCase:
    def __init__(self, rng: Generator, spare: int = 0, *, slow: bool = False) -> None:
        rank, inputs = int(rng.choice([1, 2, 2, 3, 4, 6, 10])), int(rng.choice([1, 1, 2, 3]))
        if slow:
            self.A, self.B, self.cost = problems.slow(rng, rank := min(rank, 4), inputs)
        else:
            self.A, self.B = problems.plant(rng, rank, inputs)
            horizon = int(rng.choice([2, 3, 8, 20, 50, 150 if rank < 5 else 30]))
            self.cost = problems.cost(rng, rank + spare, inputs, horizon)
        self.Q, self.R = self.cost.dense(rank + spare, inputs)
        self.start = problems.scale(rng) * rng.normal(size=rank + spare)
        if not spare and rng.random() < 0.2:
            modes, vectors = np.linalg.eig(self.A)
            self.start = vectors[:, np.abs(modes).argmin()].real
        self.noise = problems.scale(rng) * (rng.random() < 0.4)
        self.zero = NEGLIGIBLE * float(np.abs(self.Q).max())

    def cost_share(self, got: float, true: float) -> float:
        zero = self.zero * float(self.start @ self.start + self.noise) * len(self.start)
        return share(got, true, ACCURACY * (true + zero))

    def gain_share(self, got: Array, true: Array, values: Array) -> float:
        a, b = np.abs(self.A).max(), np.abs(self.B).max()
        value, weight = (np.abs(each).max(axis=(1, 2)) for each in (values[1:], self.R))
        with np.errstate(all="ignore"):
            return each_within(got, true, ACCURACY, CANCELLED * a * b / (weight / value + b * b))


def dense(rng: Generator, *, slow: bool = False) -> Probes:
    """A plant that is given as matrices."""
    case = _ControlCase(rng, slow=slow)
    A, B, Q, R, x, noise = case.A, case.B, case.Q, case.R, case.start, case.noise
    exact_Q = list(map(balls, Q))
    K, values = truth.values(A, B, exact_Q, R)
    Psi, best = np.array(list(map(floats, values))), truth.cost(values, balls(x), noise)
    plan = cache(lambda: lq.solve_lqr(A, B, case.cost))

    def judge(gains: Array, matrices: Array) -> float:
        return max(case.gain_share(gains, K, Psi), each_within(matrices, Psi, ACCURACY, case.zero))

    def attained() -> float:
        gains = plan().gains
        paid = np.array(list(map(floats, truth.values(A, B, exact_Q, R, gains)[1])))
        return each_within(paid, Psi, ACCURACY, case.zero)

    yield "solve_lqr", lambda: judge(plan().gains, plan().value_matrices)
    yield "Plan.gains attain Ψ", attained
    yield "Plan.expected_cost", lambda: case.cost_share(plan().expected_cost(x, noise), float(best))
    yield "spec.riccati", lambda: judge(*spec.riccati(A, B, Q, R))
    optimal = partial(spec.optimal_cost, A, B, Q, R, x, noise)
    yield "spec.optimal_cost", lambda: case.cost_share(optimal(), float(best))

    near = np.nan_to_num(K) * (1 + 10 ** rng.uniform(-16, 0) * rng.normal(size=K.shape))
    paid = truth.cost(truth.values(A, B, exact_Q, R, near)[1], balls(x), noise)
    policy = lq.Policy(np.eye(len(A)), near, np.zeros(near.shape[:2]))
    calls: dict[str, Callable[[], float]] = {
        "spec.policy_cost": lambda: spec.policy_cost(A, B, Q, R, near, x, noise),
        "a run's policy cost": lambda: policy_cost(
            lq.Model.from_matrices(A, B), policy, case.cost, x, noise
        ),
        "spec.regret": lambda: spec.regret(A, B, Q, R, [near], [x], noise) + float(best),
    }
    for name, call in calls.items():
        yield name, partial(lambda call: case.cost_share(call(), float(paid)), call)


def long_horizons(rng: Generator) -> Probes:
    """The plan where its recursion may stop early."""
    return ((f"{name}, long H", probe) for name, probe in islice(dense(rng, slow=True), 3))


def stationary(rng: Generator) -> Probes:
    """The gain that `fit` and a plant run offer to hold. Where there is none, refusing is right."""
    dim, inputs = int(rng.choice([1, 2, 3, 6])), int(rng.choice([1, 2]))
    A, B = problems.plant(rng, dim, inputs)
    Q, R = (problems.weight(rng, size, definite=True) for size in (dim, inputs))
    cost, model = lq.Cost(Q, R, 2), lq.Model.from_matrices(A, B)
    dense_Q, dense_R = cost.dense(dim, inputs)
    true = truth.stationary_gain(A, B, dense_Q[0], dense_R[0])

    def judge() -> float:
        if true is not None:
            return share(stationary_core_gain(model, cost), true, ACCURACY * np.abs(true).max())
        with suppress(lq.NumericalError):
            stationary_core_gain(model, cost)
            return np.inf
        return 0.0

    yield "the stationary gain", judge


def factored(rng: Generator) -> Probes:
    """A plant inside a subspace, and the products that act on it."""
    case = _ControlCase(rng, spare=int(rng.integers(1, 5)))
    (rank, inputs), x = case.B.shape, case.start
    model = lq.Model.from_matrices(case.A, case.B, orthonormal(rng, len(x), rank))
    basis, exact_Q = balls(model.basis), list(map(balls, case.Q))
    inside, start = [congruent(each, basis) for each in exact_Q], basis.transpose() * balls(x)
    K, values = truth.values(case.A, case.B, inside, case.R)
    excess = [value - each for value, each in zip(values, inside, strict=True)]
    best = truth.cost(excess, start, case.noise) + truth.cost(exact_Q, balls(x), case.noise)

    def solved() -> float:
        plan = lq.solve_model(model, case.cost)
        cost_share = case.cost_share(plan.expected_cost(x, case.noise), float(best))
        return max(
            case.gain_share(plan.core_gains, K, np.array(list(map(floats, values)))), cost_share
        )

    yield "solve_model", solved

    u, rounding = rng.normal(size=(inputs,)), 4 * len(x) * EPSILON
    size, reach = np.linalg.norm(x), np.linalg.norm(case.A) * np.linalg.norm(x)
    successor = floats(basis * (balls(case.A) * start + balls(case.B) * balls(u)))[:, 0]
    allowed = rounding * float(reach + np.linalg.norm(case.B) * np.linalg.norm(u))
    yield "Model.predict", lambda: share(model.predict(x, u), successor, allowed)
    gain = case.B.T[None]
    control = floats(balls(gain[0]) * start)[:, 0]
    policy, slack = lq.Policy(model.basis, gain, np.zeros((1, inputs))), np.linalg.norm(gain) * size
    yield "Policy.act", lambda: share(policy.act(0, x), control, rounding * float(slack))
    spent = congruent(exact_Q[0] + exact_Q[1], balls(x)) + congruent(balls(case.R[0]), balls(u))
    terms = abs(x) @ abs(case.Q[:2]).sum(axis=0) @ abs(x) + abs(u) @ abs(case.R[0]) @ abs(u)
    realized = case.cost.realized(np.array([x, x]), u[None])
    yield "Cost.realized", lambda: share(realized, floats(spent), rounding * float(terms))


# --------------------------------------------------------------------------------------------------
# The subspace, the estimate, and the proved radii.


_BACKWARD_ERROR = 1e-13


def _lift(basis: Array, inputs: int) -> Array:
    """diag(L, I)."""
    return np.asarray(block_diag(basis, np.eye(inputs)))


def _ridge_share(got: Array, case: problems.Data, basis: Array) -> float:
    """The error of a core on `basis`, against its size and the ratio of the data's sizes."""
    pairs = np.hstack([case.X, case.U])
    Z = balls(pairs) * balls(_lift(basis, case.U.shape[1]))
    gram = Z.transpose() * Z + identity(Z.ncols()) * case.ridge
    true = floats(gram.solve(Z.transpose() * balls(case.X_next) * balls(basis))).T
    energy = float(np.vdot(pairs, pairs))
    ratio = np.linalg.norm(case.X_next) * math.sqrt(energy) / (energy + case.ridge)
    return share(got, true, ACCURACY * float(np.linalg.norm(true) + ratio))


def _subspace_share(case: problems.Data, basis: Array) -> float:
    """Whether `basis` is the leading subspace of a matrix close to X."""
    X, L = balls(case.X), balls(basis)
    seen = X * L
    missed, singular = X - seen * L.transpose(), np.linalg.svd(case.X, compute_uv=False)
    # What is missed must be orthogonal to what is seen, and as small as can be.
    overlap = np.linalg.qr(floats(seen))[0].T @ floats(missed)
    beyond = singular[case.rank] if case.rank < len(singular) else 0.0
    return share([spectral_norm(overlap), norm(missed)], [0, beyond], _BACKWARD_ERROR * singular[0])


def estimates(rng: Generator) -> Probes:
    """From all the rows at once, by the paper's formulas, and by a learner's memory."""
    case = problems.data(rng, hard=True)
    X, U, X_next, rank, ridge = case.X, case.U, case.X_next, case.rank, case.ridge
    dim, inputs = X.shape[1], U.shape[1]

    def judge(fit: lq.Estimate) -> float:
        return max(_ridge_share(fit.model.core, case, fit.basis), _subspace_share(case, fit.basis))

    def by_learner() -> float:
        settings = lq.Settings(dim=dim, inputs=inputs, rank=rank, ridge=ridge)
        learner = lq.CertaintyEquivalence(lq.Cost(1, 1, 2), settings)
        for state, control, successor in zip(X, U, X_next, strict=True):
            learner.observe([state, successor], [control])
        return judge(learner.estimate())

    projector = spec.P_k(X, rank)
    basis = np.linalg.eigh(projector)[1][:, -rank:]
    lift = _lift(basis, inputs)
    yield "estimate", lambda: judge(lq.estimate(X, U, X_next, rank, ridge))
    yield "Learner.estimate", by_learner
    yield "spec.P_k", lambda: _subspace_share(case, basis)
    yield (
        "spec.M_k",
        lambda: _ridge_share(
            basis.T @ spec.M_k(X, U, X_next, projector, ridge) @ lift, case, basis
        ),
    )
    Z = balls(np.hstack([X, U]))
    full = Z.transpose() * Z + identity(dim + inputs) * ridge
    inverse = floats(congruent(congruent(full, balls(lift)).inv(), balls(lift.T)))
    allowed = ACCURACY * spectral_norm(inverse)
    yield "spec.V_dagger", lambda: share(spec.V_dagger(X, U, projector, ridge), inverse, allowed)
    gram = floats(congruent(full, balls(spec.P_aug(projector, inputs))))
    rounding = len(X) * EPSILON * norm(full)
    yield "spec.V_k", lambda: share(spec.V_k(X, U, projector, ridge), gram, rounding)


def sound_radii(rng: Generator) -> Probes:
    """M* must be in the set, on plants that may explode under a feedback without exploration."""
    dim = int(rng.integers(1, 5))
    rank, horizon = int(rng.integers(1, min(dim, 2) + 1)), int(rng.integers(2, 30))
    A = rng.uniform(0.5, 2.2) * orthonormal(rng, rank, rank)
    plant = lq.Model.from_matrices(A, rng.normal(size=(rank, 1)), orthonormal(rng, dim, rank))
    M, size = plant.dense(), problems.scale(rng, 0.3)
    bound, gain = size * 10 ** rng.uniform(-9, -1), 0.3 * rng.normal(size=(1, rank)) @ plant.basis.T
    constants = lq.Constants(
        noise_bound=bound, start_eigenvalue=size**2, norm_bound=1.01 * plant.norm()
    )
    settings = lq.Settings(
        dim=dim, inputs=1, rank=rank, radii="sound", constants=constants, delta=1e-7, ridge=size**2
    )
    learner, dither = lq.CertaintyEquivalence(lq.Cost(1, 1, horizon), settings), rng.integers(2)
    for _ in range(5):
        states, controls = [size * plant.basis @ rng.normal(size=rank)], []
        for _ in range(horizon - 1):
            controls.append(gain @ states[-1] + dither * size * rng.normal())
            noise = bound * orthonormal(rng, dim, 1)[:, 0]
            states.append(M @ np.append(states[-1], controls[-1]) + noise)
        learner.observe(states, controls)

    def covered() -> float:
        region = learner.confidence_set()
        fit, lift = region.estimate, balls(_lift(region.estimate.basis, 1))
        error = balls(M) * lift - balls(fit.basis) * balls(fit.model.core)
        along = norm(congruent(balls(fit.gram), error.transpose())) / region.beta
        across = norm(balls(M) - balls(M) * lift * lift.transpose())
        return max(along, across / (region.subspace_radius + _BACKWARD_ERROR * plant.norm()))

    yield "the radii sound", covered


# --------------------------------------------------------------------------------------------------
# The printed radii, and Definition 1.


_ROUND_OFF = 1e-13


def radii(rng: Generator) -> Probes:
    """G and β lose what the terms of G's denominator cancel."""
    H, m = int(rng.integers(2, 1000)), int(rng.integers(1, 50))
    d, k, delta = (
        m + int(10 ** rng.uniform(0, 6)),
        10 ** rng.uniform(0, 30),
        10 ** rng.uniform(-12, -0.3),
    )
    least, noise = problems.scale(rng), problems.scale(rng)
    symbols = spec.Symbols(H=H, m=m, d=d, delta=delta, lambda_minus=least, C_w=noise)
    low, high, steps = (arb(m) / delta).log(), (arb(d) / delta).log(), arb(k) * H
    spread = 4 * arb(noise) + arb(8).sqrt() * arb(noise) ** 2
    warmup = 2 * max((H * low / least) ** 4, spread**2 * H * high / arb(least) ** 2)
    deviation, terms = spread * (steps * high).sqrt(), (arb(k) * least, arb(k) ** 0.75 * H * low)
    G = deviation / (terms[0] - terms[1] - deviation)
    beta = 1 + 4 * G**2 * steps + (m * arb(noise)) ** 2 * ((1 + steps / m).sqrt() / delta).log()
    loss = _ROUND_OFF * abs(float((terms[0] + terms[1] + deviation) * G / deviation))
    got = spec.K_min(**symbols), spec.G(k, **symbols), spec.beta(k, **symbols)
    true = np.array([float(warmup), float(G), float(beta)])
    yield "spec.K_min, G and beta", lambda: share(got / true, 1, loss)


def controllability(rng: Generator) -> Probes:
    """Distinct modes are controllable exactly when the input reaches each."""
    rank, reached = int(rng.integers(1, 40)), bool(rng.integers(2))
    modes, B = np.linspace(0.1, 1, rank), rng.uniform(0.1, 1, (rank, 1))
    B[rng.integers(rank)] *= reached
    basis = orthonormal(rng, rank + int(rng.integers(3)), rank)
    A, B = problems.scale(rng) * basis * modes @ basis.T, problems.scale(rng) * basis @ B
    right = spec.is_rank_m_controllable(A, B, rank) == reached
    yield "spec.is_rank_m_controllable", lambda: 0.0 if right else math.inf


# --------------------------------------------------------------------------------------------------
# Membership and the optimistic step.


def _radius(rng: Generator) -> float:
    return float(rng.choice([0, 10 ** rng.uniform(-12, 8), *10 ** rng.uniform(-3, 0.5, 3)]))


def _region(rng: Generator, case: problems.Data) -> lq.ConfidenceSet:
    fit = fit_transitions(case.X, case.U, case.X_next, case.rank, case.ridge)
    beta = _radius(rng) ** 2 * abs(np.linalg.eigvalsh(fit.gram)[0])
    bound = math.inf if rng.random() < 0.5 else fit.model.norm() * 10 ** rng.uniform(-0.1, 1)
    return lq.ConfidenceSet(fit, beta, _radius(rng), bound)


def steps(rng: Generator) -> Probes:
    """Each claim of a step must have a proof in ball arithmetic."""
    case = problems.data(rng, hard=rng.random() < 0.3)
    dim, inputs = case.X.shape[1], case.U.shape[1]
    method = str(rng.choice(["dual", "sdp", "random"], p=[0.7, 0.2, 0.1]))
    cost = problems.cost(
        rng, dim, inputs, int(rng.choice([2, 3, 6, 12, 6 if method == "sdp" else 50]))
    )
    start = problems.scale(rng) * rng.normal(size=(dim,))
    noise = float(start @ start) * problems.scale(rng) * (rng.random() < 0.5)

    def proved() -> float:
        region = _region(rng, case)
        step = lq.optimistic_step(region, cost, start, noise, method, draws=10)
        proof = prove_step(step, region, cost, start, noise)
        empty = step.status is lq.Status.EMPTY_SET
        return 0.0 if proof or (empty and proof.value) else math.inf

    yield f"optimistic_step by {method}", proved


def distances(rng: Generator) -> Probes:
    """The slacks of a model at any distance from the estimate."""
    case = problems.data(rng, hard=True)
    dim, inputs = case.X.shape[1], case.U.shape[1]

    def slacks() -> float:
        region = _region(rng, case)
        fit, centre = region.estimate, region.estimate.model.dense()
        lift = _lift(fit.basis, inputs)
        move = rng.standard_normal((dim, len(fit.gram))) @ region.spread @ lift.T
        M = centre + move + _radius(rng) * rng.integers(2) * rng.normal(size=centre.shape)
        error = balls(M) - balls(fit.basis) * balls(fit.model.core) * balls(lift.T)
        c1 = norm(error * (identity(dim + inputs) - balls(lift) * balls(lift.T)))
        c2 = math.sqrt(norm(congruent(balls(fit.gram), (error * balls(lift)).transpose())))
        got = lq.ConfidenceSet(fit, 0, 0, region.norm_bound).contains(M)
        rounding = 64 * EPSILON * math.sqrt(dim) * (spectral_norm(M) + spectral_norm(centre))
        allowed = 1e-6 * c2 + rounding * math.sqrt(spectral_norm(fit.gram))
        return max(share(-got.c1_slack, c1, rounding), share(math.sqrt(-got.c2_slack), c2, allowed))

    yield "ConfidenceSet.contains", slacks

    M, centre = problems.scale(rng) * rng.normal(size=(2, dim, dim + inputs))
    P = spec.P_k(case.X, case.rank)
    V, error = spec.V_k(case.X, case.U, P, case.ridge), balls(M) - balls(centre)
    rounding = 4 * (dim + inputs) * EPSILON * norm(error)
    c1 = norm(error * (identity(dim + inputs) - balls(spec.P_aug(P, inputs))))
    c2, size = norm(congruent(balls(V), error.transpose())), norm(error) * spectral_norm(V)
    yield "spec.C1_distance", lambda: share(spec.C1_distance(M, centre, P), c1, rounding)
    yield "spec.C2_distance", lambda: share(spec.C2_distance(M, centre, V), c2, rounding * size)


# --------------------------------------------------------------------------------------------------
# Run the cases, and hold each function to "right or refused, and mostly right".


MOST_REFUSED = 0.1
"""The largest share of its cases that a function may refuse."""

_BITS = 2048
# Case n belongs to the family n modulo their number. The optimistic step comes twice.
_FAMILIES = (
    dense,
    steps,
    estimates,
    factored,
    sound_radii,
    long_horizons,
    steps,
    distances,
    radii,
    controllability,
    stationary,
)


@dataclass
class Tally:
    """One function's results. `worst` is its largest error, as a share of the documented one."""

    right: int = 0
    refused: int = 0
    worst: float = 0.0
    wrong: list[str] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        """A few cases say little, so the share of refusals must be too high beyond chance."""
        cases = self.right + self.refused
        return not self.wrong and self.refused <= MOST_REFUSED * cases + math.sqrt(cases)

    def count(self, number: int, probe: Callable[[], float]) -> None:
        """A warning of ours is a refusal. Any other warning or error is a fault."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                error = probe()
        except (NumericalError, PrecisionWarning):
            self.refused += 1
        except Exception as fault:
            self.wrong.append(f"case {number}: {type(fault).__name__}: {fault}")
        else:
            if error <= 1:
                self.right, self.worst = self.right + 1, max(self.worst, error)
            else:
                self.wrong.append(f"case {number}: {error:.3g} times the documented error")


def run_cases(
    numbers: Iterable[int], seed: int, tick: Callable[[], object] = lambda: None
) -> dict[str, Tally]:
    """Each function's tally. A case depends on `seed` and its number alone."""
    tallies: dict[str, Tally] = {}
    with ctx.workprec(_BITS), threadpool_limits(1):
        for number in numbers:
            rng = np.random.default_rng([seed, number])
            for name, probe in _FAMILIES[number % len(_FAMILIES)](rng):
                tallies.setdefault(name, Tally()).count(number, probe)
            tick()
    return dict(sorted(tallies.items()))
