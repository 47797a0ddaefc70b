"""What `lowrank-lqr run --check` runs after every episode."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.estimate import Estimate
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.optimism.bound import Status
from lowrank_lqr.algorithm.optimism.step import OptimisticStep
from lowrank_lqr.algorithm.riccati import Plan, solve_model
from lowrank_lqr.app.runs.task import Findings, Task
from lowrank_lqr.arrays import Array, Snapshot, nest, remove_span, spectral_norm, unnest
from lowrank_lqr.diagnostics import Diagnostic, Severity
from lowrank_lqr.envs.episode import Episode
from lowrank_lqr.envs.known_plant import PlantEnvironment
from lowrank_lqr.envs.linear import LinearPlant
from lowrank_lqr.errors import NumericalError
from lowrank_lqr.io.archive import Json
from lowrank_lqr.validation import stored_array, stored_count
from lowrank_lqr_checks.claims.check import (
    FALSE_ALARM,
    Check,
    Verdict,
    at_most,
    equal,
    round_off,
    tightest,
    unmet,
)
from lowrank_lqr_checks.claims.known_run import RegretAccounts
from lowrank_lqr_checks.claims.paper.assumptions import (
    assumption_2,
    assumption_3,
    longest,
    stability,
)
from lowrank_lqr_checks.claims.paper.confidence import model_membership
from lowrank_lqr_checks.claims.paper.control import semidefinite, step_scales
from lowrank_lqr_checks.claims.paper.regret import model_error

# --------------------------------------------------------------------------------------------------
# The monitor's own copy of the data, apart from the learner's.


# Small beside a streaming run's own memory, and enough for every episode of an ordinary one.
NOTES_BYTES = 32_000_000


class Notes:
    """The first episodes of a run, as many as fit `NOTES_BYTES`, with their states stacked."""

    def __init__(self, dim: int, inputs: int) -> None:
        self.states: Array = np.zeros((0, dim))
        self.controls: Array = np.zeros((0, inputs))
        self._steps: Array = np.zeros(0)
        self._full = False

    def add(self, states: Array, controls: Array) -> None:
        """Keep an episode, unless there is no room for it or an earlier one."""
        self._full |= self.states.nbytes + states.nbytes > NOTES_BYTES
        if not self._full:
            self.states = np.vstack([self.states, states])
            self.controls = np.vstack([self.controls, controls])
            self._steps = np.append(self._steps, np.arange(len(states)))

    @property
    def starts(self) -> Array:
        """The first state of each episode."""
        return np.asarray(self.states[self._steps == 0])

    def pairs(self, rows: Array) -> tuple[Array, Array]:
        """Of one row a state, those before and those after each transition."""
        after = np.flatnonzero(self._steps)
        return rows[after - 1], rows[after]

    def snapshot(self) -> Snapshot:
        """Everything that later results depend on."""
        kept = {"states": self.states, "controls": self.controls, "steps": self._steps}
        return kept | {"full": np.array(float(self._full))}

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot."""
        self._steps = stored_array(snapshot, "steps", (None,))
        shape = (int(np.count_nonzero(self._steps)), self.controls.shape[1])
        self.controls = stored_array(snapshot, "controls", shape)
        self.states = stored_array(snapshot, "states", (len(self._steps), self.states.shape[1]))
        self._full = bool(stored_count(snapshot, "full"))


# --------------------------------------------------------------------------------------------------
# What must be true of every episode, whatever the task. Nothing here is d×d.


Found = Iterator[tuple[str, Check]]

INVARIANTS = {
    "lemma-1": "Ψ_h ⪰ Q_h for the model played",
    "proposition-6": "Ψ_h ⪯ Q_h + AᵀΨ_(h+1)A",
    "proposition-1": "the optimistic model is in the set",
    "proposition-3": "P_k is a projector and V† ⪯ P / ridge",
    "proposition-4": "V_k and M_k are those of the data",
    "optimism": "the lower bound is below J*(M̃), and below J*(M*) when M* is in the set",
    "theorem-2": "‖P_k - P*‖ obeys Davis-Kahan",
    "proposition-8": "the corrected bound on ‖(M*-M_k)V^½‖",
    "proposition-2": "the regret is the sum of its terms",
    "lemma-11": "the bound on Σ|Δ''| when M* is in the set",
}


def of_plan(plan: Plan) -> Found:
    """The two sides between which the Riccati recursion lies."""
    model, excess = plan.model, plan.core_excess
    values = plan.cost.map_states(lambda weight: weight.compress(model.basis)) + excess
    scales = step_scales(plan, values)[:-1]
    idle = model.transition.T @ values[1:] @ model.transition
    yield "lemma-1", semidefinite(excess[:-1], INVARIANTS["lemma-1"], scales)
    yield "proposition-6", semidefinite(idle - excess[:-1], INVARIANTS["proposition-6"], scales)


def of_decision(region: ConfidenceSet, step: OptimisticStep | None) -> Found:
    """What needs neither the data nor the plant."""
    fit = region.estimate
    L, values = fit.basis, np.linalg.eigvalsh(fit.gram)
    # An iterative basis gathers round-off over the episodes.
    drift = round_off(L.shape[1] * math.isqrt(len(L) + fit.samples), 1.0)
    yield "proposition-3", tightest(
        equal(L.T @ L, np.eye(L.shape[1]), "LᵀL = I", drift),
        at_most(fit.ridge, values[0], "ridge ≤ λ_min(V)", round_off(len(values), values[-1])),
    )  # fmt: skip
    if step is None:
        return
    yield from of_plan(step.plan)
    if step.status is not Status.EMPTY_SET:
        yield "proposition-1", model_membership(step.model, region)
    if step.lower_bound is not None:
        yield "optimism", below(step.lower_bound, step.value)


def below(lower_bound: float, value: float) -> Check:
    """A certified bound against the value of a member, which is in the set to 1e-9."""
    return at_most(lower_bound, value, INVARIANTS["optimism"], 1e-8 * abs(value))


def of_data(decision: Decision, fit: Estimate, notes: Notes) -> Found:
    """The estimate against the monitor's own sums over the same data."""
    before, after = notes.pairs(notes.states @ fit.basis / decision.state_unit)
    z = np.hstack([before, notes.controls / decision.control_unit])
    gram = z.T @ z + fit.ridge * np.eye(z.shape[1])
    scale = np.trace(gram) + np.vdot(after, after) + fit.outside_energy + fit.outside_next_energy
    tolerance = round_off(len(gram) + math.isqrt(fit.samples + fit.model.dim), scale)
    yield "proposition-4", tightest(
        equal(fit.gram, gram, "V = LᵀṼL", tolerance),
        equal(fit.model.core @ gram, after.T @ z, "M V = X'Zᵀ", tolerance * (1 + fit.model.norm())),
    )  # fmt: skip


def of_truth(region: ConfidenceSet, plant: Model, notes: Notes) -> Found:
    """Theorem 2 and the corrected Proposition 8, for an exact estimate of the plant's rank."""
    fit = region.estimate
    tilt = spectral_norm(remove_span(fit.basis, plant.basis))
    (X, X_next), true = notes.pairs(notes.states), plant.basis
    inside, size = X @ true, plant.rank + plant.inputs + math.isqrt(fit.samples + plant.dim)
    gap = np.linalg.eigvalsh(inside.T @ inside)[0] - fit.tail_bound
    if plant.rank < plant.dim and gap > 4 * (blur := round_off(size, fit.spectrum[0])):
        bound = spectral_norm(remove_span(X.T @ inside, true)) / gap
        yield "theorem-2", at_most(tilt, bound, INVARIANTS["theorem-2"], (1 + bound) * blur / gap)

    z = np.hstack([X @ fit.basis, notes.controls])
    noise = (X_next - plant.predict(X, notes.controls)) @ fit.basis
    whitened = spectral_norm(np.linalg.solve(region.factor.lower, z.T @ noise))
    energy = spectral_norm(fit.gram) + fit.outside_energy
    bound = plant.norm() * (2 * tilt * math.sqrt(energy) + math.sqrt(fit.ridge)) + whitened
    error = math.sqrt(max(region.beta - region.contains(plant).c2_slack, 0.0))
    tolerance = round_off(size, energy / math.sqrt(fit.ridge) * (1 + plant.norm()) + region.beta)
    yield "proposition-8", at_most(error, bound, INVARIANTS["proposition-8"], tolerance)


# --------------------------------------------------------------------------------------------------
# Which of the paper's assumptions a task breaks.


# More rows than this make the test of the noise's covariance slow, and add little.
_NOISE_ROWS = 1000
# A direction of the starts with less of the leading one's energy than this is not excited.
_EXCITED = 1e-12


def _survey(
    task: Task, model: Model | None, variance: float | None, notes: Notes
) -> list[list[Check]]:
    """The parts of Assumptions 1 to 4. One that cannot be judged has unmet hypotheses.

    `model` is the truth if the noise's `variance` is known, and otherwise the last estimate.
    """
    if model is None or not len(notes.controls):
        return [[unmet("there is no model yet, or no episode was small enough to keep")]] * 4
    X, X_next = notes.pairs(notes.states)
    noise = X_next - model.predict(X, notes.controls)
    blur, recent = round_off(model.dim, longest(notes.states)), noise[-_NOISE_ROWS:]

    def stable() -> list[Check]:
        norm_bound = task.constants.norm_bound if task.constants else 1.0
        return stability(model, task.cost, max(longest(noise) - blur, 0.0), norm_bound)

    def low_rank() -> list[Check]:
        parts = [assumption_2(model.transition, model.actuation, model.rank)]
        # A plant file's A may be too large to factor.
        if isinstance(task.env, PlantEnvironment) and model.rank < model.dim:
            probes = np.random.default_rng(0).standard_normal((model.dim, model.rank + 1))
            values = np.linalg.svd(task.env.plant.A @ probes, compute_uv=False)
            note = f"the plant's A has rank at most m = {model.rank}"
            parts.append(at_most(values[-1], 0.0, note, round_off(model.dim, values[0])))
        if variance is None and model.rank < model.dim:
            # Under Assumption 2 the state outside the subspace is fresh noise, with no memory.
            products = np.vecdot(*(remove_span(rows.T, model.basis).T for rows in (X, X_next)))
            chance = math.sqrt(2 * math.log(2 / FALSE_ALARM)) * np.linalg.norm(products)
            note = "the state outside the subspace has no memory"
            parts.append(at_most(abs(products.sum()), chance, note, len(X) * blur**2))
        return parts

    def isotropic() -> list[Check]:
        level = float(np.mean(recent**2)) if variance is None else variance
        # Noise below round-off is no noise, which Assumption 3 allows.
        return [assumption_3(recent, noise_variance=level, noise_bound=longest(recent) + blur)]

    def exciting() -> list[Check]:
        if len(starts := notes.starts[:_NOISE_ROWS]) < model.rank:
            return [unmet(f"{len(starts)} starts cannot excite m = {model.rank} directions")]
        spectrum = np.linalg.svd(starts, compute_uv=False) ** 2 / len(starts)
        floor = max(_EXCITED * float(spectrum[0]), math.ulp(0.0))
        return [at_most(floor, spectrum[model.rank - 1], "0 < λ_m(E[x_1 x_1ᵀ])")]

    return list(map(_attempt, (stable, low_rank, isotropic, exciting)))


def _attempt(test: Callable[[], list[Check]]) -> list[Check]:
    try:
        return test()
    except (NumericalError, np.linalg.LinAlgError) as error:
        return [unmet(str(error))]


def judge(parts: list[Check]) -> tuple[str, str]:
    """`broken`, `unknown` or `met`, and the parts that decide it."""
    broken = [part for part in parts if part.verdict is Verdict.VIOLATED]
    unknown = [part.note for part in parts if part.verdict is Verdict.HYPOTHESES_NOT_MET]
    if unknown and not broken:
        return "unknown", "; ".join(unknown)
    shown = [f"{each.note} ({each.left:.5g} against {each.right:.5g})" for each in broken or parts]
    return "broken" if broken else "met", "; ".join(shown)


# --------------------------------------------------------------------------------------------------
# The monitor: a tally of the invariants, and a survey of the assumptions at the end.


_CHECKED, _VIOLATED, _FIRST, _MARGIN, _SLACK = range(5)


class InvariantMonitor:
    """A broken invariant fails the run. A broken assumption of the paper is only reported."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._env = task.env if isinstance(task.env, LinearPlant) else None
        self._accounts = self._env and RegretAccounts(
            self._env.model, task.cost, self._env.noise_variance
        )
        self._notes = Notes(task.config.count("dim"), task.config.count("inputs"))
        self._tallies: dict[str, Array] = {name: np.zeros(5) for name in INVARIANTS}
        self._episodes, self._unjudged, self._longest_start = 0, 0, 0.0
        self._estimate: Model | None = None

    def observe(self, episode: Episode) -> None:
        """Check the decision against the data before it, then note the episode."""
        self._episodes += 1
        found = defaultdict(list)
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                for name, check in self._checks(episode):
                    found[name].append(check)
        except (NumericalError, np.linalg.LinAlgError):
            self._unjudged += 1
        for name, checks in found.items():
            self._count(self._tallies[name], tightest(*checks))
        self._notes.add(episode.states, episode.controls)
        self._longest_start = max(self._longest_start, float(np.linalg.norm(episode.states[0])))
        decision = episode.decision
        if decision.region and not self._env:
            model, ratio = (
                decision.region.estimate.model,
                decision.state_unit / decision.control_unit,
            )
            self._estimate = Model(
                model.basis, np.hstack([model.transition, model.actuation * ratio])
            )

    def _count(self, tally: Array, check: Check) -> None:
        if not tally[_CHECKED] or check.margin < tally[_MARGIN]:
            tally[[_MARGIN, _SLACK]] = check.margin, check.slack
        tally[_CHECKED] += 1
        if not check:
            tally[_VIOLATED] += 1
            tally[_FIRST] = tally[_FIRST] or self._episodes

    def _checks(self, episode: Episode) -> Found:
        decision = episode.decision
        if (region := decision.region) is None:
            return
        fit, step, env = region.estimate, decision.step, self._env
        yield from of_decision(region, step)
        if step is None:
            yield from of_plan(solve_model(fit.model, self._task.cost))
        if exact := fit.approximation is None and fit.samples == len(self._notes.controls):
            yield from of_data(decision, fit, self._notes)
        if not (env and self._accounts and decision.state_unit == decision.control_unit == 1):
            return
        if exact and fit.model.rank == env.model.rank:
            yield from of_truth(region, env.model, self._notes)
        if step and step.lower_bound is not None and region.contains(env.model):
            value = self._accounts.best.expected_cost(episode.states[0], decision.noise_variance)
            yield "optimism", below(step.lower_bound, value)
        if ledger := self._accounts.ledger(decision, episode.states, episode.controls):
            yield "proposition-2", ledger.identity()
            if ledger.truth_inside:
                yield "lemma-11", model_error([ledger])

    def conclude(self) -> Findings:
        """The run's JSON gains `check`, with `invariants` and `assumptions`."""
        env, dim = self._env, self._notes.states.shape[1]
        model, variance = (env.model, env.noise_variance) if env else (self._estimate, None)
        with np.errstate(over="ignore", invalid="ignore"):
            first, *others = _survey(self._task, model, variance, self._notes)
        first = [*first, at_most(self._longest_start, 1.0, "‖x_1‖ ≤ 1", round_off(dim, 1.0))]
        source = "the plant" if env else "the last estimate"
        judged = {f"assumption-{n}": judge(parts) for n, parts in enumerate([first, *others], 1)}
        broken = {name: tally for name, tally in self._tallies.items() if tally[_VIOLATED]}
        counts = [int(tally[_CHECKED]) for tally in self._tallies.values() if tally[_CHECKED]]
        lines = [
            f"Invariants: {len(counts)} of {len(INVARIANTS)} applied, in {sum(counts)} checks; "
            f"{len(broken) or 'none'} broken"
            + f"; float64 could not judge all of them in {self._unjudged} episodes"
            * bool(self._unjudged)
        ]
        failures = [
            Diagnostic(
                "broken-invariant",
                Severity.FAILURE,
                f"the invariant {name} was broken in {tally[_VIOLATED]:.0f} episodes, first in "
                f"episode {tally[_FIRST]:.0f}: {INVARIANTS[name]}",
            )
            for name, tally in broken.items()
        ]
        verdicts = ", ".join(f"{name[-1]} {verdict}" for name, (verdict, _) in judged.items())
        lines.append(f"The paper's assumptions, judged on {source}: {verdicts}")
        lines += [
            f"  {name} is {how}: {why}" for name, (how, why) in judged.items() if how != "met"
        ]
        report: Json = {
            "passed": not broken,
            "unjudged_episodes": self._unjudged,
            "invariants": [_row(name, tally) for name, tally in self._tallies.items()],
            "assumptions": [
                {"id": name, "verdict": verdict, "judged_on": source, "detail": detail}
                for name, (verdict, detail) in judged.items()
            ],
        }
        return Findings({"check": report}, lines, failures)

    def snapshot(self) -> Snapshot:
        """Everything that later results depend on."""
        state = nest("notes", self._notes.snapshot())
        state |= nest("tally", {name: tally.copy() for name, tally in self._tallies.items()})
        state |= {
            "episodes": np.array(float(self._episodes)),
            "start": np.array(self._longest_start),
        }
        if self._unjudged:
            state["unjudged"] = np.array(float(self._unjudged))
        if self._estimate:
            state |= {"basis": self._estimate.basis, "core": self._estimate.core}
        return state

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot."""
        self._notes.restore(unnest("notes", snapshot))
        tallies = unnest("tally", snapshot)
        self._tallies = {name: stored_array(tallies, name, (5,)).copy() for name in INVARIANTS}
        self._episodes = stored_count(snapshot, "episodes")
        self._unjudged = stored_count(snapshot, "unjudged") if "unjudged" in snapshot else 0
        self._longest_start, self._estimate = float(stored_array(snapshot, "start", ())), None
        if "basis" in snapshot:
            basis = stored_array(snapshot, "basis", (self._notes.states.shape[1], None))
            shape = (basis.shape[1], basis.shape[1] + self._notes.controls.shape[1])
            self._estimate = Model(basis, stored_array(snapshot, "core", shape))


def _row(name: str, tally: Array) -> Json:
    return {
        "id": name,
        "claim": INVARIANTS[name],
        "checked": int(tally[_CHECKED]),
        "violated": int(tally[_VIOLATED]),
        "first_violation": int(tally[_FIRST]) or None,
        "tightest_slack": float(tally[_SLACK]) if tally[_CHECKED] else None,
    }
