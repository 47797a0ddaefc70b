"""Assumption 3, tested on the residuals: noise of mean zero, independent, of covariance σ²I."""

import math

import numpy as np

from lowrank_lqr.arrays import Array, symmetric_power
from lowrank_lqr.fitting.evidence import ROUND_OFF, Evidence, Finding, unexplained

_NAMES = ("noise-mean", "noise-independence", "noise-isotropy", "outliers")
_FEWEST_SPARE = 20
_STANDARD_ERRORS = 4.0
_OUTLIER_RATIO = 10.0


def noise_findings(evidence: Evidence) -> list[Finding]:
    """Each threshold lies beyond what sampling alone gives under Gaussian noise."""
    if evidence.spare_samples < _FEWEST_SPARE + 4 * evidence.estimate.model.rank:
        return [Finding(name, None, None, "the log is too short to tell") for name in _NAMES]
    if np.mean(evidence.residuals**2) <= ROUND_OFF**2:
        return [Finding(name, True, None, "the residuals are round-off") for name in _NAMES]
    white = evidence.residuals @ symmetric_power(evidence.noise_covariance, -0.5)
    results = (
        _mean(evidence, white),
        _independence(evidence, white),
        _isotropy(evidence),
        _outliers(evidence),
    )
    return [Finding(name, *result) for name, result in zip(_NAMES, results, strict=True)]


def _mean(evidence: Evidence, white: Array) -> tuple[bool, float, str]:
    """The score test for a constant term, part of which the states may have absorbed."""
    constant = unexplained(np.ones(len(white)), evidence.regressors)
    size = max(float(np.linalg.norm(constant)), ROUND_OFF)
    score = float(np.linalg.norm(constant @ white)) / size
    detail = f"a constant term is {score:.3g} standard errors from zero"
    if not (holds := score < math.sqrt(white.shape[1]) + _STANDARD_ERRORS - 1):
        detail += "; subtract the operating point from the states and the controls"
    return holds, score, detail


def _independence(evidence: Evidence, white: Array) -> tuple[bool | None, float | None, str]:
    rows = evidence.continued_rows
    if len(rows) < _FEWEST_SPARE:
        return None, None, "the episodes are too short to tell"
    largest = float(np.abs(np.mean(white[rows] * white[np.add(rows, 1)], axis=0)).max())
    detail = f"successive residuals have a correlation of up to {largest:.2f}"
    if not (holds := largest < max(_STANDARD_ERRORS / math.sqrt(len(rows)), 0.1)):
        detail += ", as with sensor noise, hidden states or too low a rank"
    return holds, largest, detail


def _isotropy(evidence: Evidence) -> tuple[bool, float, str]:
    """A sample's deviations lie within about 1 ± √(m/n) of the true one."""
    estimate = evidence.estimate
    variances = np.linalg.eigvalsh(evidence.noise_covariance).tolist()
    if outside := estimate.model.dim - estimate.model.rank:
        variances.append(estimate.outside_next_energy / (estimate.samples * outside) + ROUND_OFF**2)
    ratio = math.sqrt(max(variances) / min(variances))
    sampling = math.sqrt(estimate.model.rank / evidence.spare_samples)
    detail = f"the noise's deviation differs between directions by a factor of {ratio:.3g}"
    return ratio < 1.5 * (1 + sampling) / (1 - sampling), ratio, detail


def _outliers(evidence: Evidence) -> tuple[bool, float, str]:
    norms = np.linalg.norm(evidence.residuals, axis=1)
    worst = int(np.argmax(norms))
    ratio = float(norms[worst]) / max(float(np.median(norms)), ROUND_OFF)
    episode = int(np.searchsorted(evidence.first_rows, worst, side="right")) - 1
    detail = (
        f"the largest residual is {ratio:.3g} times the median, in episode "
        f"{evidence.labels[episode]!r} at transition {worst - evidence.first_rows[episode]}"
    )
    if not (holds := ratio < _OUTLIER_RATIO):
        detail += "; look there for a reset, a lost row or a faulty value"
    return holds, ratio, detail
