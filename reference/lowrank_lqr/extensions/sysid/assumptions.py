"""The paper's assumptions, tested on a log: dynamics, starts, excitation and noise."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from lowrank_lqr.algorithm.estimate import Estimate
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.riccati import Plan
from lowrank_lqr.arrays import Array, spectral_norm, symmetric_power
from lowrank_lqr.extensions.arx import BLOCK
from lowrank_lqr.extensions.auto.selection import Choice
from lowrank_lqr.extensions.delays import Rows, mean_and_deviation
from lowrank_lqr.extensions.sysid.dynamics import Dynamics, Signals
from lowrank_lqr.extensions.sysid.report import LEAST_EXCITATION, ROUND_OFF, Finding
from lowrank_lqr.extensions.sysid.selection import Structure
from lowrank_lqr.io.logs import Log


@dataclass(frozen=True, eq=False)
class FitResiduals:
    """A model's transitions and `residuals`, in units that give states and controls size 1.

    `states` are in the model's basis. Each transition is from one of the `rows` of the log's
    signals, in which no two episodes have adjacent transitions.
    """

    states: Array
    controls: Array
    successors: Array
    residuals: Array
    rows: Rows

    @classmethod
    def of(cls, series: Signals, dynamics: Dynamics, structure: Structure) -> Self:
        """Those of every row that has a full stack. The stacks are formed a block at a time."""
        seen, rows = structure.signals(series), series.rows(structure.delays)
        blocks = np.array_split(rows, len(rows) // BLOCK + 1)
        states = np.vstack(
            [seen.states(each, structure.delays) @ dynamics.read.T for each in blocks]
        )
        known = np.column_stack([states, seen.controls[rows], np.ones(len(rows))])
        residuals = (
            seen.outputs[rows + 1]
            - known @ (dynamics.write[: len(seen.outputs.T)] @ dynamics.core).T
        )
        return cls(states, series.controls[rows], series.outputs[rows + 1], residuals, rows)

    @cached_property
    def regressors(self) -> Array:
        """The rows z = (Lᵀx, u)."""
        return np.hstack([self.states, self.controls])

    @property
    def continued_rows(self) -> Rows:
        """The transitions whose next is of the same episode."""
        return np.flatnonzero(np.diff(self.rows) == 1)

    @property
    def spare_samples(self) -> int:
        """The transitions beyond those that the fit uses up."""
        return len(self.states) - len(self.regressors.T)

    @property
    def noise_covariance(self) -> Array:
        """The residuals' covariance (m, m), kept definite by the level of round-off."""
        covariance = self.residuals.T @ self.residuals / max(self.spare_samples, 1)
        return covariance + ROUND_OFF**2 * np.eye(len(covariance))


def _unexplained(targets: Array, regressors: Array) -> Array:
    """The residuals of least squares."""
    return np.asarray(targets - regressors @ np.linalg.lstsq(regressors, targets)[0])


# --------------------------------------------------------------------------------------------------
# Assumption 3, tested on the residuals: noise of mean zero, independent, of covariance σ²I.


_FEWEST_SPARE = 20  # transitions, below which no test of the residuals has any power
_STANDARD_ERRORS = 4.0  # chance exceeds these about once in 15,000 tests
_OUTLIER_RATIO = 10.0  # 16 deviations of Gaussian noise, which heavy tails seldom reach
_ORDINARY = 0.9  # the share of residuals that count as ordinary, also in a log's livelier parts

Result = tuple[bool | None, float | None, str] | tuple[bool, float, str, str]


def noise_findings(
    evidence: FitResiduals, tests: Mapping[str, Callable[[FitResiduals], Result]]
) -> list[Finding]:
    """Run the named tests. Each threshold lies beyond what sampling gives under Gaussian noise."""
    if evidence.spare_samples < _FEWEST_SPARE + 4 * evidence.residuals.shape[1]:
        return [Finding(name, None, None, "the log is too short to tell") for name in tests]
    if np.mean(evidence.residuals**2) <= ROUND_OFF**2:
        return [Finding(name, True, None, "the residuals are round-off") for name in tests]
    return [Finding(name, *test(evidence)) for name, test in tests.items()]


def _white(evidence: FitResiduals, rows: Array) -> Array:
    return rows @ symmetric_power(evidence.noise_covariance, -0.5)


def mean(evidence: FitResiduals, centre: Array | None) -> Result:
    """The score test for a constant term, part of which the states may have absorbed.

    It is about the log's own origin: `centre` is what was taken off (regressors, successors).
    """
    rows = np.hstack([evidence.regressors, evidence.successors]) + (0 if centre is None else centre)
    regressors, successors = np.hsplit(rows, [evidence.regressors.shape[1]])
    constant = _unexplained(np.ones(len(rows)), regressors)
    size = max(float(np.linalg.norm(constant)), ROUND_OFF)
    white = _white(evidence, _unexplained(successors, regressors))
    score = float(np.linalg.norm(constant @ white)) / size
    detail = f"a constant term is {score:.3g} standard errors from zero"
    if not (holds := score < math.sqrt(white.shape[1]) + _STANDARD_ERRORS - 1):
        detail += "; the model has none" if centre is None else "; the operating point takes it up"
    return holds, score, detail


def independence(evidence: FitResiduals) -> Result:
    """Whether a residual says anything about the next."""
    rows, white = evidence.continued_rows, _white(evidence, evidence.residuals)
    if len(rows) < _FEWEST_SPARE:
        return None, None, "the episodes are too short to tell"
    largest = float(np.abs(np.mean(white[rows] * white[rows + 1], axis=0)).max())
    detail = f"successive residuals have a correlation of up to {largest:.2f}"
    if not (holds := largest < max(_STANDARD_ERRORS / math.sqrt(len(rows)), 0.1)):
        detail += ", as with sensor noise, hidden states or too low a rank"
    return holds, largest, detail


def isotropy(evidence: FitResiduals, estimate: Estimate) -> Result:
    """A sample's deviations lie within about 1 ± √(m/n) of the true one."""
    variances = np.linalg.eigvalsh(evidence.noise_covariance).tolist()
    if outside := estimate.model.dim - estimate.model.rank:
        variances.append(estimate.outside_next_energy / (estimate.samples * outside) + ROUND_OFF**2)
    ratio = math.sqrt(max(variances) / min(variances))
    sampling = math.sqrt(estimate.model.rank / evidence.spare_samples)
    detail = f"the noise's deviation differs between directions by a factor of {ratio:.3g}"
    return ratio < 1.5 * (1 + sampling) / (1 - sampling), ratio, detail


def outliers(evidence: FitResiduals, log: Log, series: Signals, stride: int = 1) -> Result:
    """Whether one residual stands far above the ordinary ones, and above the sensors' steps."""
    norms, moves = (
        np.linalg.norm(evidence.residuals, axis=1),
        np.abs(np.diff(series.outputs, axis=0)),
    )
    steps = np.where(moves > ROUND_OFF, moves, moves.max(axis=0)).min(axis=0)
    worst = int(np.argmax(norms))
    ratio = float(norms[worst] / max(np.quantile(norms, _ORDINARY), np.median(steps), ROUND_OFF))
    row = evidence.rows[worst] + 1
    kept = [at for at, (outputs, _) in enumerate(log.episodes) if len(outputs) >= 2 * stride]
    episode, last = (
        kept[np.sum(series.before[:row] == 0) - 1],
        (series.before[row] + 1) * stride - 1,
    )
    place = f"row {log.rows[episode][last]}" if log.rows else f"transition {last - 1}"
    detail = (
        f"the largest residual is {ratio:.3g} times an ordinary one, in episode "
        f"{log.labels[episode]!r} at {place}" + f" or the {2 * stride} before it" * (stride > 1)
    )
    if ratio < _OUTLIER_RATIO:
        return True, ratio, detail
    return False, ratio, detail, "look there for a reset, a lost row or a faulty value"


# --------------------------------------------------------------------------------------------------
# The paper's assumptions on the dynamics and the starts, and whether the log excites them.


_AMPLE_EXCITATION = 0.2  # of the controls' deviation: feedback on sensor noise leaves less free
_LARGEST_ERROR = 0.05  # the relative standard error of B, where less is free
_LEAST_SPREAD = 1e-3  # of a typical state, below which the starts lack a direction
_MODES_TESTED = 32  # the slowest, as each costs a decomposition
_BETTER = 0.8  # of the error: a fit must be clearly better before the log's rows are doubted

DITHER = "log with independent noise on each control"


def low_rank(evidence: FitResiduals, estimate: Estimate, choice: Choice) -> Finding:
    """Assumption 2: the dynamics act inside the subspace."""
    inside = float(np.vdot(evidence.states, evidence.states))
    share = estimate.outside_energy / (inside + estimate.outside_energy)
    outside = f"{share:.2%} of the states' energy lies outside the subspace"
    if choice.best_rank > choice.rank:
        detail = f"{outside}, and rank {choice.best_rank} predicts better"
        return Finding("low-rank", False, share, detail, "raise the rank")
    if choice.best_rank == estimate.model.dim:
        return Finding(
            "low-rank", False, share, "no rank below the full dimension predicts as well"
        )
    if choice.best_rank == (most := len(choice.errors)):
        return Finding("low-rank", None, share, f"{outside}, and no rank above {most} was tried")
    return Finding("low-rank", True, share, f"{outside}, and no higher rank predicts better")


def excitation(evidence: FitResiduals, effect: float, inputs: int) -> Finding:
    """Under pure feedback u = K x, the data show A + B K but neither A nor B. `effect` is ‖B‖."""
    controls, measured = np.hsplit(evidence.controls, [inputs])
    free = _unexplained(controls, np.hstack([evidence.states, measured]))
    deviation = mean_and_deviation(controls)[1]
    size, ratio = (
        math.sqrt(max(np.linalg.eigvalsh(each.T @ each / len(each))[0], 0.0))
        for each in (free, free / np.where(deviation > 0, deviation, np.inf))
    )
    detail = (
        f"the part of the controls that the state does not explain is {ratio:.2g} times their "
        "standard deviation, in the least excited direction"
    )
    # Feedback on noisy states leaves a little free too, so a small ratio must also pin B down.
    noise = math.sqrt(spectral_norm(evidence.noise_covariance) / len(free))
    pinned = noise < _LARGEST_ERROR * size * effect
    if ratio >= _AMPLE_EXCITATION or (ratio >= LEAST_EXCITATION and pinned):
        return Finding("excitation", True, ratio, detail)
    return Finding("excitation", False, ratio, f"{detail}, so A and B cannot be told apart", DITHER)


def controllability(evidence: FitResiduals, model: Model, excited: bool) -> Finding:
    """Assumption 2: Hautus's test wᴴ[A - λI, B] ≠ 0, in standard errors of the regression."""
    if not excited or evidence.spare_samples < model.rank:
        return Finding("controllability", None, None, "the log does not determine B")
    whiten = symmetric_power(evidence.noise_covariance, -0.5)
    spread = symmetric_power(evidence.regressors.T @ evidence.regressors, 0.5)
    modes = sorted(np.linalg.eigvals(model.transition), key=abs)[-_MODES_TESTED:]
    pencils = (model.core - mode * np.eye(*model.core.shape) for mode in modes)
    margins = [np.linalg.svd(whiten @ pencil @ spread, compute_uv=False)[-1] for pencil in pencils]
    margin, weakest = float(min(margins)), abs(modes[int(np.argmin(margins))])
    holds = margin > math.sqrt(model.inputs) + 3
    detail = (
        f"the weakest mode, of modulus {weakest:.3g}, is {margin:.3g} standard errors from being "
        "out of the controls' reach"
    )
    return Finding("controllability", holds, margin, detail)


def stability(plan: Plan | None) -> Finding:
    """Assumption 1: ‖A + B K_h‖₂ < 1 at every step. Its other bounds then hold in some unit."""
    if plan is None:
        return Finding("stability", None, None, "there are no gains to test")
    loops = plan.model.transition + plan.model.actuation @ plan.core_gains
    norm = float(np.linalg.svd(loops, compute_uv=False).max())
    radius = float(np.abs(np.linalg.eigvals(loops[0])).max())
    detail = (
        f"the closed loop has norm up to {norm:.3g}, which the paper needs below 1, and spectral "
        f"radius {radius:.3g} at the first step"
    )
    return Finding("stability", norm < 1, norm, detail)


def starts(evidence: FitResiduals) -> Finding:
    """Assumption 4: the episodes' first states span the subspace."""
    first = np.delete(evidence.states, evidence.continued_rows + 1, axis=0)
    count, rank = first.shape
    if count < rank:
        return Finding("starts", None, None, f"this needs {rank} episodes, and the log has {count}")
    spread = float(np.linalg.svd(first, compute_uv=False)[-1]) / math.sqrt(count)
    detail = f"in their weakest direction the starts have {spread:.2g} of a typical state's norm"
    return Finding("starts", spread >= _LEAST_SPREAD, spread, detail)


def timing(evidence: FitResiduals, excited: bool, *, stacked: bool = False) -> Finding:
    """A log that puts each control beside the output that it led to fits a wrong B.

    A whole state is fitted again with the next control in place of its own. The residuals of a
    `stacked` one are fitted to the next control's change. Feedback explains those as well, but
    feedback does not hold its control from row to row.
    """
    rows = evidence.continued_rows
    if not excited or len(rows) < 2 * evidence.regressors.shape[1] + 8:
        return Finding(
            "timing", None, None, "the log is too short, or its controls vary too little"
        )
    now, following = evidence.controls[rows], evidence.controls[rows + 1]
    targets = (evidence.residuals if stacked else evidence.successors)[rows]
    own, late = (
        np.linalg.norm(_unexplained(targets, np.hstack([evidence.states[rows], controls])))
        for controls in (now, np.hstack([now, following]) if stacked else following)
    )
    floor = ROUND_OFF * math.sqrt(len(rows))
    ratio = float((late + floor) / (own + floor))
    detail = f"taking each control from the next row gives {ratio:.3g} times the error"
    if ratio > _BETTER:
        return Finding("timing", True, ratio, detail)
    remedy = (
        "if a row holds the control that led to its output, move the controls up a row, as "
        "--same-row does"
    )
    feedback = stacked and np.mean(now == following) < 0.5
    return Finding("timing", None if feedback else False, ratio, detail, remedy)
