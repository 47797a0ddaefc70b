"""Choose the units, the rank and the ridge. docs/auto.md gives the reasons for the rule."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.estimate import Estimate
from lowrank_lqr.algorithm.krylov import leading_eigenpairs
from lowrank_lqr.algorithm.riccati import riccati_pass
from lowrank_lqr.arrays import Array, invert_lower
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.validation import as_episode, as_matrix, as_rank

# --------------------------------------------------------------------------------------------------
# Units in which states and controls have size 1.


def typical_norm(rows: Array) -> float:
    """The root mean square of the rows' norms, without overflow or underflow."""
    peak = float(np.abs(rows).max(initial=0.0))
    return peak * float(np.linalg.norm(rows / peak) / np.sqrt(len(rows))) if peak else 0.0


def control_units(controls: Array, *, shared: bool) -> Array:
    """Each input's root mean square, or with `shared` one for all. An unused input gets 1."""
    inputs = controls.shape[1]
    if shared:
        return np.full(inputs, typical_norm(controls.reshape(-1, 1)) or 1.0)
    return np.array([typical_norm(column[:, None]) or 1.0 for column in controls.T])


# --------------------------------------------------------------------------------------------------
# Cross-validation of the estimate at every rank and ridge at once.


FOLDS = 5
RIDGES_PER_SAMPLE = 10.0 ** np.arange(-14, 0)
"""The ridges tried, over the number of samples, for states of typical norm 1."""


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Squared one-step errors, as shares of the next states' energy.

    `inside[i, m-1, j]` is the error along the j-th principal direction, with ridge i at rank m.
    `outside` is the energy beyond all those directions, which no rank that was tried predicts.
    """

    inside: Array
    outside: float


def assign_folds(lengths: Sequence[int]) -> list[int]:
    """A fold for each transition. An episode stays whole unless it is longer than a fold."""
    longest = math.ceil(sum(lengths) / FOLDS)
    loads, folds = [0] * FOLDS, []
    for length in lengths:
        for start in range(0, length, longest):
            lightest, size = loads.index(min(loads)), min(longest, length - start)
            loads[lightest] += size
            folds += [lightest] * size
    return folds


def _nested_errors(train: Array, test: Array, width: int, ridge: float) -> Array:
    """The test error of each target (columns) on the first 1, 2, ... regressors (rows).

    `train` and `test` are the moments of (regressors, targets). A Cholesky factor's leading block
    factors the leading regressors, so in whitened coordinates each one adds a term of its own.
    """
    try:
        factor = np.linalg.cholesky(train[:width, :width] + ridge * np.eye(width))
    except np.linalg.LinAlgError:
        return np.full((width, len(train) - width), np.inf)
    whiten = invert_lower(factor)
    weights, agreement = whiten @ train[:width, width:], whiten @ test[:width, width:]
    overlap = whiten @ test[:width, :width] @ whiten.T
    terms = weights * ((np.tril(overlap) + np.tril(overlap, -1)) @ weights - 2 * agreement)
    return np.asarray(np.maximum(test.diagonal()[width:] + np.cumsum(terms, axis=0), 0.0))


def _principal_basis(states: Array, most: int) -> Array:
    """(d, most), with zero columns where there are too few samples.

    A Gram matrix resolves every direction that can matter to the errors, and does so quickly
    also where the spectrum has no gap, as it has none in the noise.
    """
    if len(states) >= states.shape[1]:
        return leading_eigenpairs(states.T @ states, most)[1].T
    mixtures = leading_eigenpairs(states @ states.T, min(most, len(states)))[1]
    return np.pad(np.linalg.qr(states.T @ mixtures.T)[0], [(0, 0), (0, most - len(mixtures))])


def cross_validate(X: Array, U: Array, X_next: Array, folds: ArrayLike, most: int) -> HeldOut:
    """Errors at ranks 1 to `most`. The basis and the fit that predict a fold never see it."""
    inputs, labels = U.shape[1], np.asarray(folds)
    inside = np.zeros((len(RIDGES_PER_SAMPLE), most, most))
    energy = outside = float(np.vdot(X_next, X_next))
    for fold in np.unique(labels):
        held = labels == fold
        kept = int(np.sum(~held))
        basis = _principal_basis(X[~held], most)
        rows = np.hstack([U, X @ basis, X_next @ basis])
        train, test = (part.T @ part for part in (rows[~held], rows[held]))
        unpredicted = test.diagonal()[-most:]
        outside -= float(unpredicted.sum())
        for errors, ridge in zip(inside, RIDGES_PER_SAMPLE, strict=True):
            nested = _nested_errors(train, test, inputs + most, ridge * kept)[inputs:]
            errors += np.where(np.tri(most, dtype=bool), nested, unpredicted)
    return HeldOut(inside / energy, max(outside / energy, 0.0))


# --------------------------------------------------------------------------------------------------
# The rank that control needs, which is often far below the rank that predicts best.


LOWEST_CUT = 16
"""A rank up to this costs little time, so it is never lowered."""
TOLERATED_LOSS = 0.005
"""Half of a 1% loss, which leaves the other half for the error of the estimate."""


@dataclass(frozen=True)
class Shortfall:
    """What the controller of a lower rank loses, if the reference estimate is the truth.

    `loss` is its regret over the achievable saving, or over the optimal cost if that is smaller.
    """

    rank: int
    loss: float


def relative_loss(paid: float, optimal: float, uncontrolled: float) -> float:
    """Regret as a share of the achievable saving or of the optimal cost, whichever is smaller."""
    stake = min(uncontrolled - optimal, optimal)
    if not math.isfinite(paid):
        return math.inf
    return max(paid - optimal, 0.0) / stake if stake > 0 else 0.0


def ladder(least: int, most: int) -> list[int]:
    """Ranks from `least` to `most`, each about a quarter above the last."""
    ranks = [min(least, most)]
    while ranks[-1] < most:
        ranks.append(min(max(ranks[-1] * 5 // 4, ranks[-1] + 1), most))
    return ranks


def _truncated(reference: Estimate, rank: int) -> Array:
    """The core that the same data and ridge give on the leading `rank` principal directions."""
    model = reference.model
    kept = np.r_[:rank, model.rank : model.rank + model.inputs]
    moments = reference.gram[kept] @ model.core[:rank].T
    return np.asarray(np.linalg.solve(reference.gram[np.ix_(kept, kept)], moments).T)


def shortfalls(
    reference: Estimate, cost: Cost, starts: Array, ranks: Collection[int]
) -> list[Shortfall]:
    """Each rank's loss from `starts` (n, d), for an estimate on principal directions in order."""
    model, inside = reference.model, starts @ reference.basis
    Q = cost.map_states(lambda weight: weight.compress(model.basis))
    R, noise = cost.control_matrices(model.inputs), reference.noise_covariance

    def mean_cost(rank: int) -> float:
        gains = np.zeros((len(R), model.inputs, model.rank))
        try:
            if rank:
                core = _truncated(reference, rank)
                gains[..., :rank] = riccati_pass(core, Q[:, :rank, :rank], R)[0]
        except NumericalError:
            return math.inf
        moment = inside.T @ inside / len(inside)
        with np.errstate(all="ignore"):
            total = 0.0
            for step, gain in enumerate(gains):
                total += float(np.vdot(Q[step] + gain.T @ R[step] @ gain, moment))
                loop = model.transition + model.actuation @ gain
                moment = loop @ moment @ loop.T + noise
            total += float(np.vdot(Q[-1], moment))
        return total if math.isfinite(total) else math.inf

    optimal, uncontrolled = mean_cost(model.rank), mean_cost(0)
    return [
        Shortfall(rank, relative_loss(mean_cost(rank), optimal, uncontrolled)) for rank in ranks
    ]


# --------------------------------------------------------------------------------------------------
# Choose the units, the rank and the ridge. docs/auto.md gives the reasons for the rule.


MAX_AUTO_RANK = 128
FEWEST_TRANSITIONS = 2
_MOST_TRANSITIONS = 20_000
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
# Scores this close count as equal, and then the lower rank and the higher ridge win.
_RANK_TIE, _RIDGE_TIE = 0.2, 0.01
# Errors below 1e-6 of the state's norm are taken for round-off, in the file or in the moments.
_ERROR_FLOOR = 1e-12


@dataclass(frozen=True)
class Candidate:
    """A rank at its best ridge.

    `error` is the held-out one-step error's norm over the next states' norm. `score` adds up the
    logarithms of the squared errors along the principal directions, less the best rank's sum.
    """

    rank: int
    ridge: float
    error: float
    score: float


@dataclass(frozen=True, eq=False)
class Choice:
    """`rank` and `ridge` are for states / `state_unit` and controls / `control_unit` (inputs,).

    `candidates[m-1]` is rank m, and `best_rank` is the one that the rule prefers, which differs
    from `rank` only if that was given.
    """

    state_unit: float
    control_unit: Array
    ridge: float
    rank: int
    best_rank: int
    candidates: tuple[Candidate, ...]
    lines: tuple[str, ...]

    @property
    def error(self) -> float:
        """The relative held-out one-step error at `rank`."""
        return self.candidates[self.rank - 1].error


def _checked(episodes: Iterable[tuple[ArrayLike, ArrayLike]]) -> list[tuple[Array, Array]]:
    """The episodes that have a transition."""
    moving = [(states, controls) for states, controls in episodes if np.size(controls)]
    if moving:
        dim = as_matrix(moving[0][0], "states", column=True).shape[1]
        inputs = as_matrix(moving[0][1], "controls", column=True).shape[1]
        checked = [as_episode(*episode, dim, inputs) for episode in moving]
        if sum(len(controls) for _, controls in checked) >= FEWEST_TRANSITIONS:
            return checked
    raise InputError(
        f"held-out errors need at least {FEWEST_TRANSITIONS} transitions; collect more episodes"
    )


def _candidates(X: Array, U: Array, X_next: Array, folds: list[int], most: int) -> list[Candidate]:
    # Unlike a fixed stride, multiples of the golden ratio keep step with no episode length.
    kept = np.arange(len(X)) * _GOLDEN_RATIO % 1 < _MOST_TRANSITIONS / len(X)
    rows = slice(None) if kept.all() else kept
    held = cross_validate(X[rows], U[rows], X_next[rows], np.array(folds)[rows], most)
    scores = np.log(held.inside + _ERROR_FLOOR).sum(axis=2)
    scores -= scores.min()
    candidates = []
    for index, column in enumerate(scores.T):
        ridge = np.flatnonzero(column <= column.min() + _RIDGE_TIE)[-1]
        error = math.sqrt(held.inside[ridge, index].sum() + held.outside)
        weight = float(RIDGES_PER_SAMPLE[ridge]) * len(X)
        candidates.append(Candidate(index + 1, weight, error, float(column[ridge])))
    return candidates


def _explain(candidates: list[Candidate], rank: int, best: int, dim: int) -> tuple[str, ...]:
    most = len(candidates)
    if rank != best:
        reason = f"as given; the held-out errors favour rank {best}"
    elif rank == dim:
        reason = "the full dimension, because no lower rank predicts held-out transitions as well"
    elif rank == most:
        reason = "the highest tried; with more data, or given by hand, a higher one may do better"
    else:
        reason = f"the lowest that predicts held-out transitions as well as any up to {most}"
    powers = (2**power for power in range(most.bit_length()))
    shown = sorted({*powers, max(rank - 1, 1), rank, min(rank + 1, most), best, most})
    table = ", ".join(f"{each}: {candidates[each - 1].error:.2g}" for each in shown)
    return f"Rank {rank}: {reason}", f"Relative held-out one-step error by rank: {table}"


def choose(
    episodes: Iterable[tuple[ArrayLike, ArrayLike]],
    rank: int | None = None,
    *,
    shared_control_unit: bool = False,
) -> Choice:
    """Units, ridge and, if `rank` is None, the rank, by five-fold cross-validation.

    Each episode is (states (T+1, d), controls (T, inputs)). The rank and the ridge do not depend
    on the unit of the states, nor on that of any input; with `shared_control_unit`, the inputs
    get one unit, and only a factor common to them all leaves the result alone.
    """
    checked = _checked(episodes)
    X = np.vstack([states[:-1] for states, _ in checked])
    X_next = np.vstack([states[1:] for states, _ in checked])
    U = np.vstack([controls for _, controls in checked])
    samples, dim = X.shape
    if rank is not None and as_rank(rank, dim) > samples:
        raise InputError(f"rank {rank} needs {rank} transitions, not {samples}; lower the rank")
    if not X.any() or not X_next.any():
        raise InputError("the states are all zero, so there is nothing to fit; excite the system")
    state_unit = typical_norm(X)
    control_unit = control_units(U, shared=shared_control_unit)
    X /= state_unit
    X_next /= state_unit

    most = max(min(dim, MAX_AUTO_RANK, 3 * samples // 4), rank or 1)
    folds = assign_folds([len(controls) for _, controls in checked])
    candidates = _candidates(X, U / control_unit, X_next, folds, most)
    best = next(candidate.rank for candidate in candidates if candidate.score <= _RANK_TIE)
    chosen = candidates[(rank or best) - 1]
    units = (
        f"Ridge {chosen.ridge:.2g}, by the same errors, with states in units of {state_unit:.3g} "
        "and controls in units of their root mean square"
    )
    lines = (*_explain(candidates, chosen.rank, best, dim), units)
    return Choice(
        state_unit, control_unit, chosen.ridge, chosen.rank, best, tuple(candidates), lines
    )
