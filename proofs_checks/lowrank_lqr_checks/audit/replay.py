"""Go through a run's episodes in order, and stop at the first departure.

The estimate, the gains and membership come from `spec`, not from the factored core that made our
own records, so that a bug there cannot confirm itself.
"""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np
from scipy.linalg import block_diag, eigh

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr.algorithm.model import policy_cost
from lowrank_lqr.algorithm.optimism.bound import safe_value
from lowrank_lqr.algorithm.optimism.relaxation import relax
from lowrank_lqr.arrays import Array, extend_basis, remove_span, spectral_norm, threads_for
from lowrank_lqr_checks.audit.outcome import Audit, Proofs
from lowrank_lqr_checks.audit.records import Finding, Planning, RecordedEpisode, RecordedRun
from lowrank_lqr_checks.conformance.mistakes import MISTAKES, Mistake
from lowrank_lqr_checks.conformance.operations import OPERATIONS, control, equations, region, step
from lowrank_lqr_checks.conformance.operations.base import (
    Departure,
    Standard,
    Values,
    compare,
    values_of,
)
from lowrank_lqr_checks.conformance.operations.estimation import regression_growth, solve_estimate
from lowrank_lqr_checks.conformance.operations.region import leading_basis, nearest_principal
from lowrank_lqr_checks.rigorous import Proof

# --------------------------------------------------------------------------------------------------
# Recompute an episode's subspace and estimate from the episodes before it.


_FULL_SVD = 200


class Transitions:
    """Rows (x, u, x') with the same second moments as all the transitions so far."""

    def __init__(self, dim: int, inputs: int) -> None:
        self._dim = dim
        self._rows: Array = np.zeros((0, 2 * dim + inputs))

    def add(self, states: Array, controls: Array) -> None:
        """Take in one episode."""
        self._rows = np.vstack([self._rows, np.hstack([states[:-1], controls, states[1:]])])
        if len(self._rows) > 2 * self._rows.shape[1]:
            self._rows = np.asarray(np.linalg.qr(self._rows, mode="r"))

    def seen_by(self, planning: Planning) -> tuple[Array, Array, Array]:
        """X, U and X_next in the learner's units. A row of zeros stands for no data."""
        rows = self._rows if len(self._rows) else np.zeros((1, self._rows.shape[1]))
        X, U, X_next = np.hsplit(rows, [self._dim, -self._dim])
        return X / planning.state_unit, U / planning.control_unit, X_next / planning.state_unit


@dataclass(frozen=True, eq=False)
class Fit:
    """M_k, V in its coordinates, and the round-off that a learner's own may carry."""

    model: lq.Model
    gram: Array
    round_off: float


def _leading_rows(states: Array, rank: int) -> Array:
    """A few rows with the same leading singular values and directions."""
    size, kept = min(states.shape), 2 * rank + 8
    if size <= max(_FULL_SVD, kept):
        return states
    top = (size - kept, size - 1)
    if len(states) == size:
        return np.asarray(eigh(states @ states.T, subset_by_index=top)[1].T @ states)
    values, vectors = eigh(states.T @ states, subset_by_index=top)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0.0))).T)


def _turned(basis: Array, valid: Array, tolerance: float) -> Departure | None:
    """Compare projectors without forming them."""
    skew = spectral_norm(basis.T @ basis - np.eye(basis.shape[1]))
    if (error := spectral_norm(remove_span(basis, valid)) + skew) <= tolerance:
        return None
    message = f"P is off by {error:.3g} in norm, where {tolerance:.2g} is allowed"
    return Departure("wrong-value", message, "P", equations.PROJECTOR, None, None, error, tolerance)


def _differs(recorded: lq.Model, expected: lq.Model, tolerance: float) -> Departure | None:
    """Compare on the recorded basis, extended if it has to be. A dense M_k stays as it is."""
    basis = extend_basis(recorded.basis, expected.basis)
    got, wanted = recorded.in_basis(basis).core, expected.in_basis(basis).core
    return compare("M_k", equations.ESTIMATE, got, wanted, tolerance)


def check_fit(
    planning: Planning, seen: Transitions, round_off: float
) -> Generator[Finding, None, Fit | None]:
    """Check P and M_k. The result is None where a tie leaves open which P the learner took."""
    X, U, X_next = seen.seen_by(planning)
    rank, recorded = planning.rank, planning.subspace
    projector = recorded if recorded is not None and recorded.shape[1] > rank else None
    basis = recorded if projector is None else leading_basis(projector, rank)
    valid = nearest_principal(_leading_rows(X, rank), rank, round_off, basis)
    streamed = planning.streamed
    sketch = streamed.approximation.subspace_error if streamed and streamed.approximation else 0.0
    if projector is not None:
        expected = valid.basis @ valid.basis.T
        yield "P", compare("P", equations.PROJECTOR, projector, expected, valid.tolerance)
    elif basis is not None:
        yield "P", _turned(basis, valid.basis, valid.tolerance + sketch)
    elif not valid.unique:
        return None
    basis, blur = (valid.basis, valid.tolerance) if basis is None else (basis, round_off)
    if streamed:
        fit = Fit(streamed.model, streamed.gram, math.sqrt(round_off))
        of_model = of_gram = fit.round_off
    else:
        inside, identity, ridge = X @ basis, np.eye(rank), planning.ridge
        model = lq.Model(basis, spec.M_k(inside, U, X_next @ basis, identity, ridge))
        fit, of_gram = Fit(model, spec.V_k(inside, U, identity, ridge), blur), 1e2 * blur
        of_model = blur * (1 + regression_growth(X, U, X_next, basis, round_off, ridge))
    if planning.estimate:
        yield "M_k", _differs(planning.estimate, fit.model, of_model)
    if planning.gram is not None:
        turn = block_diag(basis.T @ fit.model.basis, np.eye(U.shape[1]))
        due = turn @ fit.gram @ turn.T, of_gram * spectral_norm(fit.gram)
        yield "V", compare("V", equations.GRAM, planning.gram, *due)
    return fit


# --------------------------------------------------------------------------------------------------
# A model's optimal gains and cost, and its place in the set.


_BOUND = "a lower bound on J* is at most what its multipliers give, and J* of any member"
_NO_MEMBER = "M, since no model of C2 was found with norm at most C; check beta and C"
_PROBE = "the first offset av has vᵀUv = r², a² = min(ε/Λ, r²) and (0, v)ᵀUζ_1 ≥ 0; the rest are 0"
_FALLBACK = "where no model of C2 was found with norm at most C, M is the estimate M_k"


def reduced_system(model: lq.Model, cost: lq.Cost) -> Values:
    """The inputs of `riccati` in the model's own coordinates."""
    Q = cost.map_states(lambda weight: weight.compress(model.basis))
    R = cost.control_matrices(model.inputs)
    return {"A": model.transition, "B": model.actuation, "Q": Q, "R": R}


def solve(
    model: lq.Model, planning: Planning, start: Array, round_off: float
) -> dict[str, tuple[Array, float]]:
    """The model's K (H-1, inputs, d) and J, each with its tolerance.

    `spec` solves in the span of the model and the start. Beyond it there is only noise.
    """
    model = model.in_basis(extend_basis(model.basis, start[:, None]))
    inputs = reduced_system(model, planning.cost)
    inputs |= values_of(x1=start @ model.basis, noise_variance=planning.noise_variance)
    traces = planning.cost.map_states(lambda weight: weight.trace(model.dim))
    outside = planning.noise_variance * (traces - np.trace(inputs["Q"], axis1=1, axis2=2))[1:].sum()
    answer, value = control.solve_riccati(inputs), float(control.solve_cost(inputs)["J"] + outside)
    # Over a long horizon the worst-case growth is far beyond what a sound recursion shows.
    cap = round_off**0.25
    allowed = float(control.allowed_errors(inputs, answer, round_off)["K"].max())
    of_gains = min(allowed, cap * float(np.abs(answer["K"]).max()) + round_off)
    of_value = min(control.cost_tolerances(inputs, round_off)["J"] + round_off * value, cap * value)
    return {"K": (answer["K"] @ model.basis.T, of_gains), "J": (np.asarray(value), of_value)}


def _other_probe(
    model: lq.Model, planning: Planning, within: lq.ConfidenceSet, start: Array, offsets: Array
) -> Departure | None:
    """Judge the probe by the conditions that define it, since a tie leaves its direction open."""
    policy, probe, estimate = (
        lq.solve_model(model, planning.cost).policy,
        offsets[0],
        within.estimate,
    )
    V, inputs = estimate.gram, len(probe)
    U = within.beta * np.linalg.inv(V + within.beta * np.eye(len(V)))[-inputs:]
    r2, a2 = spectral_norm(U[:, -inputs:]), probe @ probe
    pair = np.concatenate([start @ estimate.basis, policy.act(0, start)])
    played = replace(policy, offsets=offsets)
    paid = policy_cost(model, played, planning.cost, start, planning.noise_variance)
    # The probe adds Λa² to the value, and may add ε = value - lower_bound.
    unspent = (2 * (planning.value or 0.0) - (planning.lower_bound or 0.0) - paid) / (paid or 1.0)
    aim = probe @ U[:, -inputs:] @ probe - r2 * a2
    misses = np.append([aim, min(unspent, r2 - a2), min(probe @ U @ pair, 0)], offsets[1:])
    return compare("probe", _PROBE, misses, 0.0, step.SOLVER_SLACK)


def _supported(
    within: lq.ConfidenceSet, planning: Planning, start: Array, ours: lq.OptimisticStep
) -> float:
    """The higher of our bound and that of the recorded multipliers, which 0.1.0 lacks, like V."""
    problem = relax(within, planning.cost, start, planning.noise_variance)[0]
    scaled = None if planning.multipliers is None else planning.multipliers / problem.cost_scale
    given = problem.offset + problem.unit * safe_value(problem, scaled)[0]
    return math.inf if planning.gram is None else max(given, ours.lower_bound or 0.0)


def _outside(model: lq.Model, fit: Fit, radii: tuple[float, float, float]) -> Departure | None:
    basis = extend_basis(model.basis, fit.model.basis)
    inside = basis.T @ fit.model.basis
    lift = block_diag(inside, np.eye(model.inputs))
    dense = {"M_k": fit.model.in_basis(basis).core, "P": inside @ inside.T}
    dense |= values_of(V=lift @ fit.gram @ lift.T, beta=radii[0], G=radii[1], C=radii[2])
    return region.outside(model.in_basis(basis).core, dense, fit.round_off, step.SOLVER_SLACK)


# --------------------------------------------------------------------------------------------------
# Name the known mistake behind a departure in a run.


# The known mistakes are written densely.
_LARGEST_DIM = 300
_STALE = (
    "The PCA lacks the latest episode, as the paper's text has it. Its proofs, and the "
    "regression, use every episode so far."
)


def _stale(latest: int, inputs: Values) -> Values:
    X = inputs["X"]
    return solve_estimate(inputs, spec.P_k(X[: len(X) - latest], int(inputs["rank"])))


def blame(
    departure: Departure,
    episode: RecordedEpisode,
    past: Sequence[RecordedEpisode],
    round_off: float,
) -> tuple[Mistake, ...]:
    """The mistakes that reproduce the quantity that departs, for a small run in its own units."""
    plan, quantity = episode.planning, departure.quantity
    if plan is None or not past or episode.states.shape[1] > _LARGEST_DIM:
        return ()
    if (plan.state_unit, plan.control_unit) != (1, 1):
        return ()
    steps = ((each.states[:-1], each.controls, each.states[1:]) for each in past)
    X, U, X_next = map(np.vstack, zip(*steps, strict=True))
    operation, inputs = "estimate", values_of(X=X, U=U, X_next=X_next, rank=plan.rank)
    stale = Mistake("stale-pca", _STALE, (partial(_stale, len(past[-1].controls)),))
    known: Sequence[Mistake] = (*MISTAKES[operation], stale)
    if quantity == "P" and (P := plan.subspace) is not None:
        answer = {"P": P @ P.T if P.shape[1] == plan.rank else P}
    elif quantity == "M_k" and plan.estimate:
        answer = {"M": plan.estimate.dense()}
    elif quantity == "K" and plan.model and episode.gains is not None:
        operation, inputs = "riccati", reduced_system(plan.model, plan.cost)
        known, answer = MISTAKES[operation], {"K": episode.gains @ plan.model.basis}
    else:
        return ()
    return tuple(
        m for m in known if m.explains(OPERATIONS[operation], [(inputs, answer)], round_off)
    )


# --------------------------------------------------------------------------------------------------
# Go through a run's episodes in order, and stop at the first departure.


_TIE = "M_k and the set, since singular values tie; record P"
_NO_RADII = "whether M is in the confidence set; record beta and G"
_NO_MODEL = "the gains and the controls, since the model M is not recorded"
_NO_DECISION = "the policy, since no decision is recorded"
_NO_PLAN = "the algorithm, since none of these episodes holds a plan"
_BEYOND_FLOAT64 = "numbers that float64 cannot vouch for"
_NOT_KEPT = Proof(False, False, None, ("the record does not keep its arrays",))
# What these must be does not depend on the agent's rules.
_OF_ANY_AGENT = ("cost", "figures")


class _Replay:
    """The findings on one episode, in the order in which the algorithm computes them."""

    def __init__(
        self, run: RecordedRun, standard: Standard, audit: Audit, episode: RecordedEpisode
    ) -> None:
        self._run, self._standard, self._audit, self._episode = run, standard, audit, episode
        # What the planning shows: the set, and the gains that are due, with their tolerance.
        self._region: lq.ConfidenceSet | None = None
        self._gains: tuple[Array, float] | None = None

    def planned(self, planning: Planning, seen: Transitions) -> Iterator[Finding]:
        """The estimate, the set, the model and its solution."""
        round_off, start = self._standard.round_off, self._episode.states[0] / planning.state_unit
        fit = yield from check_fit(planning, seen, round_off)
        yield from planning.replayed
        if fit is None:
            self._audit.cannot_check(_TIE)
        elif planning.radii:
            self._region = region.factored_set(fit.model, fit.gram, *planning.radii)
        plays_estimate = self._run.choice in ("estimate", "unknown")
        model = planning.model or (planning.estimate if plays_estimate else None)
        if model is None:
            # A draw depends on the signs that LAPACK gives a basis, so a mismatch proves nothing.
            if planning.drawn:
                yield "K", None
            else:
                self._audit.cannot_check(_NO_MODEL)
            return
        if planning.radii is None:
            self._audit.cannot_check(_NO_RADII)
        elif fit and self._region and planning.model:
            yield from self._chosen(model, planning, fit, self._region, start)
            if planning.probes and (offsets := self._episode.offsets) is not None:
                yield "probe", _other_probe(model, planning, self._region, start, offsets)
        solution = solve(model, planning, start, round_off)
        ratio = planning.control_unit / planning.state_unit
        if (gains := self._episode.gains) is not None:
            yield "K", compare("K", equations.CONTROL_LAW, gains / ratio, *solution["K"])
        if planning.value is not None:
            yield "J", compare("J", equations.OPTIMAL_COST, planning.value, *solution["J"])
        self._gains = ratio * solution["K"][0], ratio * solution["K"][1]

    def _chosen(
        self, model: lq.Model, planning: Planning, fit: Fit, within: lq.ConfidenceSet, start: Array
    ) -> Iterator[Finding]:
        """Check that the model is a cheap member of the set."""
        audit, beta, G = self._audit, within.beta, within.subspace_radius
        ours = lq.optimistic_step(within, planning.cost, start, planning.noise_variance, "dual")
        empty = ours.status is lq.Status.EMPTY_SET
        if departure := _outside(model, fit, (beta, G, math.inf if empty else within.norm_bound)):
            yield "M", departure
        elif not empty:
            value = float(solve(model, planning, start, self._standard.round_off)["J"][0])
            max_gap = 1.0 if self._run.choice == "member" else self._standard.max_gap
            if (verdict := step.judge_value(value, ours, max_gap)).skipped == step.LOOSE_BOUND:
                audit.cannot_check(f"whether M is optimistic: it is {step.LOOSE_BOUND}")
            elif verdict.skipped:
                raise lq.NumericalError(verdict.skipped)
            else:
                yield "M", verdict.departure
            if (bound := planning.lower_bound) is not None:
                least = min(value, ours.value, _supported(within, planning, start, ours))
                due = least, step.SOLVER_SLACK * least
                yield "lower_bound", compare("lower_bound", _BOUND, max(bound, least), *due)
            if verdict.gap is not None:
                audit.largest_gap = max(verdict.gap, audit.largest_gap or 0.0)
        # No model can be right. Only the fallback to M_k, the set of no radius, can be checked.
        elif _outside(model, fit, (0.0, 0.0, math.inf)):
            audit.cannot_check(_NO_MEMBER)
        else:
            yield "M", None
            audit.notes = list(dict.fromkeys([*audit.notes, _FALLBACK]))

    def _played(self, gains: Array, slack: float) -> Departure | None:
        """The first control that is not what the gains ask for."""
        episode = self._episode
        for h, (state, played) in enumerate(zip(episode.states, episode.controls, strict=False)):
            offset = np.zeros_like(played) if episode.offsets is None else episode.offsets[h]
            due, terms = gains[h] @ state + offset, np.abs(gains[h]) @ np.abs(state)
            tolerance = 4 * self._standard.round_off * float((terms + np.abs(offset)).max())
            tolerance += slack * float(np.abs(state).sum())
            if self._run.actuation == "sign":
                due = np.where(np.abs(due) <= tolerance, np.sign(played), np.sign(due))
            if found := compare(f"u[{h}]", equations.CONTROL_LAW, played, due, tolerance):
                return found
        return None

    def acted(self) -> Iterator[Finding]:
        """The controls, the cost and the other figures."""
        episode = self._episode
        due = self._gains if episode.gains is None else (episode.gains, 0.0)
        if due and self._run.actuation != "unknown":
            yield "controls", self._played(*due)
        if episode.cost is not None:
            paid = self._run.cost.realized(episode.states, episode.controls)
            tolerance = 1e2 * self._standard.round_off * paid
            yield "cost", compare("cost", equations.STAGE_COST, episode.cost, paid, tolerance)
        if episode.figures and (self._region or not episode.planning):
            yield "figures", episode.figures(self._region)

    def check(self, findings: Iterator[Finding]) -> None:
        """Note the findings, up to a departure or to where our own numbers cannot be trusted."""
        audit = self._audit
        try:
            while not audit.departure and (finding := next(findings, None)):
                quantity, departure = finding
                if departure and self._run.choice == "unknown" and quantity not in _OF_ANY_AGENT:
                    audit.cannot_check(f"{quantity}, which the agent finds by a rule of its own")
                    continue
                audit.checked[quantity] += 1
                if departure and quantity != "figures":  # each figure goes by its own name
                    departure = replace(departure, quantity=quantity)
                audit.departure = departure
        except (ArithmeticError, np.linalg.LinAlgError):
            audit.cannot_check(_BEYOND_FLOAT64)


def audit(
    run: RecordedRun, standard: Standard, wanted: int, tick: Callable[[], object], rigorous: bool
) -> Audit:
    """Replay the first `wanted` of the run's episodes, calling `tick` after each.

    If `rigorous`, each step is also proved, even after a departure.
    """
    found, past, seen = Audit(run.total, notes=list(run.notes)), list[RecordedEpisode](), None
    warming_up = True
    if rigorous:
        # Without its arrays, only an episode's own word could say that it holds no step.
        unkept = () if run.choice in ("estimate", "draw") else range(run.replayable + 1, wanted + 1)
        found.proofs = Proofs(dict.fromkeys(unkept, _NOT_KEPT))
    for number, episode in enumerate(islice(run.episodes, wanted), 1):
        if found.proofs:
            found.proofs.add(number, episode, owed=run.choice in ("optimistic", "member"))
        if not found.departure:
            found.replayed, replay = number, _Replay(run, standard, found, episode)
            seen = seen or Transitions(episode.states.shape[1], episode.controls.shape[1])
            # An episode needs no plan if it has no feedback, or may be the warm-up.
            explores = warming_up if episode.gains is None else not episode.gains.any()
            with threads_for(episode.states.size), np.errstate(over="raise", invalid="raise"):
                if episode.planning:
                    warming_up = False
                    replay.check(replay.planned(episode.planning, seen))
                elif episode.owes_plan or not explores:
                    found.cannot_check(_NO_DECISION)
                replay.check(replay.acted())
                if found.departure:
                    found.mistakes = blame(found.departure, episode, past, standard.round_off)
            seen.add(episode.states, episode.controls)
            past.append(RecordedEpisode(states=episode.states, controls=episode.controls))
        if found.departure and not rigorous:
            break
        tick()
    if warming_up and not found.departure:
        found.unchecked[_NO_PLAN] = list(range(1, found.replayed + 1))
    if not found.departure and (lost := list(range(found.replayed + 1, wanted + 1))):
        kept = f"{found.replayed} episodes; --episodes {found.replayed} audits those alone"
        found.unchecked[f"anything, as the record keeps the arrays of {kept}"] = lost
    return found
