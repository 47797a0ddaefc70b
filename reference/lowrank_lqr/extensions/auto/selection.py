"""Choose the units, the rank and the ridge of the paper's estimate, by cross-validation.

The regressions and folds are `extensions.arx`'s.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lowrank_lqr.algorithm.krylov import leading_eigenpairs
from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.arx import Regression, assign_folds
from lowrank_lqr.extensions.delays import Episodes, Rows
from lowrank_lqr.validation import as_rank

FOLDS = 5  # the customary number: each fit sees four fifths of the data
_RIDGES = 10.0 ** np.arange(-14, 0)  # a sample, at norm 1: from round-off to a tenth of the signal
_MOST_RANK = 128  # the time grows as the rank's cube; a higher one can be given by hand
_MOST_TRANSITIONS = 20_000  # more would cost time, and hardly move the errors
_RANK_TIE = 0.2  # a higher rank must lower the product of the squared errors by a fifth
_RIDGE_TIE = 0.01  # a lower ridge must lower it by 1%
_ERROR_FLOOR = 1e-12  # an error below 1e-6 of the state's norm is round-off, in file or moments
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # its multiples keep step with no episode's length


def typical_norm(rows: Array) -> float:
    """The root mean square of the rows' norms, without overflow or underflow."""
    peak = float(np.abs(rows).max(initial=0.0))
    return peak * float(np.linalg.norm(rows / peak) / np.sqrt(len(rows))) if peak else 0.0


def control_units(controls: Array, *, shared: bool) -> Array:
    """Each input's root mean square, or with `shared` one for all. An unused input gets 1."""
    columns = [controls] * controls.shape[1] if shared else list(controls.T)
    return np.array([typical_norm(column.reshape(-1, 1)) or 1.0 for column in columns])


def transitions(episodes: Episodes) -> tuple[Array, Array, Array]:
    """X, U and X_next, with a row for each transition."""
    X, X_next = (np.vstack([states[part] for states, _ in episodes]) for part in np.s_[:-1, 1:])
    return X, np.vstack([controls for _, controls in episodes]), X_next


@dataclass(frozen=True, eq=False)
class Choice:
    """`rank` and `ridge` are for states / `state_unit` and controls / `control_unit` (inputs,).

    `best_rank` is the one that the rule prefers, which differs from `rank` only if that was given.
    Each rank that was tried has its best ridge in `ridges`, and in `errors` the norm of its
    held-out one-step error over that of the next states.
    """

    state_unit: float
    control_unit: Array
    rank: int
    best_rank: int
    ridges: Mapping[int, float]
    errors: Mapping[int, float]
    reason: str

    @property
    def ridge(self) -> float:
        return self.ridges[self.rank]


def _principal_basis(states: Array, most: int) -> Array:
    """(d, most), with zero columns where there are too few samples.

    A Gram matrix resolves every direction that can matter to the errors, and does so quickly
    also where the spectrum has no gap, as it has none in the noise.
    """
    if len(states) >= states.shape[1]:
        return leading_eigenpairs(states.T @ states, most)[1].T
    mixtures = leading_eigenpairs(states @ states.T, min(most, len(states)))[1]
    return np.pad(np.linalg.qr(states.T @ mixtures.T)[0], [(0, 0), (0, most - len(mixtures))])


def _held_out(X: Array, U: Array, X_next: Array, folds: Rows, most: int) -> tuple[Array, float]:
    """Squared one-step errors, as shares of the next states' energy, by a basis and a fit that
    never saw the fold.

    `inside[i, m-1, j]` is that along the j-th principal direction, with ridge i at rank m.
    `outside` is the energy beyond all those directions, which no rank that was tried predicts.
    """
    inside = np.zeros((len(_RIDGES), most, most))
    energy = outside = float(np.vdot(X_next, X_next))
    for held in (folds == fold for fold in np.unique(folds)):
        basis = _principal_basis(X[~held], most)
        regressors, targets = np.hstack([U, X @ basis]), X_next @ basis
        train, test = (Regression.of(regressors[rows], targets[rows]) for rows in (~held, held))
        unpredicted = test.moments.diagonal()[-most:]
        outside -= float(unpredicted.sum())
        for errors, ridge in zip(inside, _RIDGES, strict=True):
            nested = train.nested_errors(test, ridge * train.count)[-most:]
            errors += np.where(np.tri(most, dtype=bool), nested, unpredicted)
    return inside / energy, max(outside / energy, 0.0)


def _cross_validate(
    X: Array, U: Array, X_next: Array, folds: Rows, most: int
) -> tuple[Array, Array, Array]:
    """The best ridge of each rank up to `most`, with its error and its score.

    A score adds up the logarithms of the squared errors along the principal directions, less the
    best rank's sum. So a state of size 1e-3 counts as much as one of size 1e2.
    """
    kept = np.arange(len(X)) * _GOLDEN_RATIO % 1 < _MOST_TRANSITIONS / len(X)
    rows = slice(None) if kept.all() else kept
    inside, outside = _held_out(X[rows], U[rows], X_next[rows], folds[rows], most)
    scores = np.log(inside + _ERROR_FLOOR).sum(axis=2)
    scores -= scores.min()
    best = [np.flatnonzero(column <= column.min() + _RIDGE_TIE)[-1] for column in scores.T]
    errors = np.sqrt(inside[best, np.arange(most)].sum(axis=1) + outside)
    return _RIDGES[best] * len(X), errors, scores[best, np.arange(most)]


def _reason(rank: int, best: int, most: int, dim: int) -> str:
    if rank != best:
        return f"as given; the held-out errors favour rank {best}"
    if rank == dim:
        return "the full dimension, because no lower rank predicts held-out transitions as well"
    if rank == most:
        return "the highest tried; with more data, or given by hand, a higher one may do better"
    return f"the lowest that predicts held-out transitions as well as any up to {most}"


def error_table(errors: Mapping[int, float], chosen: int) -> str:
    """The errors at powers of two, around the choice, and at the end."""
    shown = (
        key for key in errors if key.bit_count() == 1 or abs(key - chosen) < 2 or key == max(errors)
    )
    return ", ".join(f"{key}: {errors[key]:.2g}" for key in shown)


def choose(
    episodes: Episodes, rank: int | None = None, *, shared_control_unit: bool = False
) -> Choice:
    """Units, ridge and, if `rank` is None, the rank, by five-fold cross-validation.

    Each episode is (states (T+1, d), controls (T, inputs)). The rank and the ridge do not depend
    on the unit of the states, nor on that of any input; with `shared_control_unit`, the inputs
    get one unit, and only a factor common to them all leaves the result alone.
    """
    if (samples := sum(lengths := [len(controls) for _, controls in episodes])) < 2:
        raise InputError("held-out errors need at least 2 transitions; collect more episodes")
    X, U, X_next = transitions(episodes)
    if rank is not None and as_rank(rank, X.shape[1]) > samples:
        raise InputError(f"rank {rank} needs {rank} transitions, not {samples}; lower the rank")
    if not X.any() or not X_next.any():
        raise InputError("the states are all zero, so there is nothing to fit; excite the system")
    state_unit, control_unit = typical_norm(X), control_units(U, shared=shared_control_unit)
    X /= state_unit
    X_next /= state_unit
    most = max(min(X.shape[1], _MOST_RANK, 3 * samples // 4), rank or 1)
    *found, scores = _cross_validate(
        X, U / control_unit, X_next, assign_folds(lengths, FOLDS), most
    )
    ridges, errors = (dict(enumerate(map(float, each), 1)) for each in found)
    best = 1 + int(np.argmax(scores <= _RANK_TIE))
    reason = _reason(rank or best, best, most, X.shape[1])
    return Choice(state_unit, control_unit, rank or best, best, ridges, errors, reason)
