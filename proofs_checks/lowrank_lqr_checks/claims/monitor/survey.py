"""Which of the paper's assumptions a task breaks."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lowrank_lqr.arrays import Array, remove_span
from lowrank_lqr.core.cost import Cost
from lowrank_lqr.core.model import Model
from lowrank_lqr.errors import NumericalError
from lowrank_lqr.io.plant import Plant
from lowrank_lqr_checks.claims.assumptions import assumption_3, longest, stability
from lowrank_lqr_checks.claims.binomial import FALSE_ALARM
from lowrank_lqr_checks.claims.check import Check, Verdict, at_most, round_off, unmet
from lowrank_lqr_checks.claims.monitor.notes import Notes
from lowrank_lqr_checks.claims.structure import assumption_2

# More rows than this make the test of the noise's covariance slow, and add little.
_NOISE_ROWS = 1000
# A direction of the starts with less of the leading one's energy than this is not excited.
_EXCITED = 1e-12


@dataclass(frozen=True)
class Survey:
    """`model` is the truth if `noise_variance` is known, and otherwise the last estimate.

    `plant` is a plant file's, which may be too large to factor.
    """

    model: Model | None
    noise_variance: float | None
    cost: Cost
    notes: Notes
    longest_start: float
    norm_bound: float
    plant: Plant | None

    def findings(self) -> dict[str, list[Check]]:
        """The parts of each assumption. One that cannot be judged has unmet hypotheses."""
        dim = self.notes.states.shape[1]
        starts = at_most(self.longest_start, 1.0, "‖x_1‖ ≤ 1", round_off(dim, 1.0))
        reason = "there is no model yet, or no episode was small enough to keep"
        parts = {f"assumption-{number}": [unmet(reason)] for number in range(1, 5)}
        if self.model is not None and len(self.notes.controls):
            with np.errstate(over="ignore", invalid="ignore"):
                parts = dict(zip(parts, map(_attempt, self._tests(self.model)), strict=True))
        parts["assumption-1"].append(starts)
        return parts

    def _tests(self, model: Model) -> list[Callable[[], list[Check]]]:
        X, X_next = self.notes.pairs(self.notes.states)
        noise = X_next - model.predict(X, self.notes.controls)
        blur = round_off(model.dim, longest(self.notes.states))
        return [
            lambda: stability(model, self.cost, max(longest(noise) - blur, 0.0), self.norm_bound),
            lambda: self._low_rank(model, X, X_next, blur),
            lambda: [self._noise(noise[-_NOISE_ROWS:], blur)],
            lambda: [self._starts(model.rank)],
        ]

    def _low_rank(self, model: Model, X: Array, X_next: Array, blur: float) -> list[Check]:
        parts = [assumption_2(model.transition, model.actuation, model.rank)]
        if self.plant and model.rank < model.dim:
            probes = np.random.default_rng(0).standard_normal((model.dim, model.rank + 1))
            values = np.linalg.svd(self.plant.A @ probes, compute_uv=False)
            note = f"the plant's A has rank at most m = {model.rank}"
            parts.append(at_most(values[-1], 0.0, note, round_off(model.dim, values[0])))
        if self.noise_variance is None and model.rank < model.dim:
            # Under Assumption 2 the state outside the subspace is fresh noise, with no memory.
            before, after = (remove_span(rows.T, model.basis).T for rows in (X, X_next))
            products = np.vecdot(before, after)
            chance = math.sqrt(2 * math.log(2 / FALSE_ALARM)) * np.linalg.norm(products)
            note = "the state outside the subspace has no memory"
            parts.append(at_most(abs(products.sum()), chance, note, len(X) * blur**2))
        return parts

    def _noise(self, noise: Array, blur: float) -> Check:
        variance = self.noise_variance
        if variance is None:
            variance = float(np.mean(noise**2))
        # Noise below round-off is no noise, which Assumption 3 allows.
        return assumption_3(noise, noise_variance=variance, noise_bound=longest(noise) + blur)

    def _starts(self, rank: int) -> Check:
        starts = self.notes.starts[:_NOISE_ROWS]
        if len(starts) < rank:
            return unmet(f"{len(starts)} starts cannot excite m = {rank} directions")
        spectrum = np.linalg.svd(starts, compute_uv=False) ** 2 / len(starts)
        floor = max(_EXCITED * float(spectrum[0]), math.ulp(0.0))
        return at_most(floor, spectrum[rank - 1], "0 < λ_m(E[x_1 x_1ᵀ])")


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
