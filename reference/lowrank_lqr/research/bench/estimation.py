"""Rows that time the exact estimate: against partial SVDs, PyDMD, `spec` and python-control."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse.linalg import svds

from lowrank_lqr import spec
from lowrank_lqr.algorithm.baselines import CertaintyEquivalence
from lowrank_lqr.algorithm.estimate import estimate
from lowrank_lqr.algorithm.learner import Settings
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.arrays import Array
from lowrank_lqr.envs.synthetic import LowRankLinear
from lowrank_lqr.extensions.auto.selection import transitions
from lowrank_lqr.research.bench.stopwatch import (
    INPUTS,
    Figure,
    Stopwatch,
    explore,
    relative_difference,
    require_agreement,
)

# --------------------------------------------------------------------------------------------------
# The estimate against the fastest few lines that a user could write: a partial SVD, a solve.


# d, n and m.
_SHAPES = [(10_000, 1000, 4), (10_000, 1000, 30), (2000, 10_000, 10), (100_000, 500, 10)]
_EPISODES = 20

Directions = Callable[[Array, int], Array]


def _fit(directions: Directions, X: Array, U: Array, X_next: Array, rank: int) -> Model:
    basis = directions(X, rank).T
    Z = np.hstack([X @ basis, U])
    return Model(basis, np.linalg.solve(Z.T @ Z + np.eye(Z.shape[1]), Z.T @ (X_next @ basis)).T)


def race_estimate(
    directions: Directions, against: str, watch: Stopwatch, *, agreement: float, target: float
) -> Iterator[Figure]:
    """`estimate`, and ridge regression on a peer's leading `directions`."""
    for dim, samples, rank in watch.choose(quick=[(300, 200, 3)], full=_SHAPES):
        env = LowRankLinear(dim, rank, INPUTS, samples // _EPISODES + 1)
        X, U, X_next = transitions(explore(env, _EPISODES))
        ours = partial(estimate, X, U, X_next, rank)
        theirs = partial(_fit, directions, X, U, X_next, rank)
        mine, peers = (model.predict(X[:20], U[:20]) for model in (ours().model, theirs()))
        require_agreement(
            "the predictions' difference", relative_difference(mine, peers), agreement
        )
        work = f"estimate, d={dim:,}, {samples:,} transitions, m={rank}"
        yield watch.speedup(ours, theirs, work, against, target)


def by_randomized_svd(X: Array, rank: int) -> Array:
    """Its subspace is approximate, and is not checked against X."""
    from sklearn.utils.extmath import randomized_svd

    return np.asarray(randomized_svd(X, rank, n_iter=2, random_state=0)[2])


def by_svds(X: Array, rank: int) -> Array:
    """ARPACK, to machine precision."""
    start = np.random.default_rng(0).standard_normal((min(X.shape),))
    return np.asarray(svds(X, rank, v0=start)[2])


# --------------------------------------------------------------------------------------------------
# The exact estimate against PyDMD, the dense spec layer and python-control.


_RANK = 4
# Different estimators of one system agree only as far as the noise and the ridge let them.
STATISTICAL = 0.1
# The exact memory folds its rows in every seventh episode at H=20, so as many are averaged.
_WINDOW = 7


def _dmdc(states: Array, controls: Array) -> Model:
    from pydmd import DMDc

    peer = DMDc(svd_rank=_RANK, svd_rank_omega=_RANK + INPUTS)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Input data condition number")
        peer.fit(states.T, controls.T)
    return Model(peer.basis, np.hstack([peer.operator.as_numpy_array, peer.basis.T @ peer.B]))


def against_dmdc(watch: Stopwatch) -> Iterator[Figure]:
    """One long trajectory, since DMDc takes no other form. A second one is held out."""
    dim, samples = watch.choose(quick=(200, 300), full=(10_000, 1000))
    (states, controls), held_out = explore(LowRankLinear(dim, _RANK, INPUTS, samples + 1), 2)
    ours = partial(estimate, states[:-1], controls, states[1:], _RANK)
    theirs = partial(_dmdc, states, controls)
    X, U, X_next = transitions([held_out])
    mine, peers = ours().model.predict(X, U), theirs().predict(X, U)
    require_agreement("the predictions' difference", relative_difference(mine, peers), STATISTICAL)
    work = f"estimate, d={dim:,}, {samples:,} transitions, m={_RANK}"
    yield watch.speedup(ours, theirs, work, "PyDMD's DMDc at the same rank", 20)
    yield Figure(
        work="its relative one-step error, held out",
        against="DMDc's",
        ours=relative_difference(mine, X_next),
        theirs=relative_difference(peers, X_next),
        unit="",
        target=1.01,
    )


def race_episode(
    peer: Callable[[LowRankLinear, Array, Array, Array], Array],
    against: str,
    watch: Stopwatch,
    *,
    agreement: float,
    target: float | None,
) -> Iterator[Figure]:
    """A learner's work for one episode, and a `peer` that gets gains from the same transitions."""
    dim, horizon, count = watch.choose(quick=(30, 20, 12), full=(500, 20, 50))
    env = LowRankLinear(dim, _RANK, INPUTS, horizon)
    episodes = explore(env, count + _WINDOW)
    settings = Settings(dim=dim, inputs=INPUTS, rank=_RANK, memory="exact")
    learner, start = CertaintyEquivalence(env.cost, settings), episodes[0][0][0]
    for episode in episodes[:count]:
        learner.observe(*episode)

    def window() -> None:
        for episode in episodes[count:]:
            learner.observe(*episode)
            learner.plan(start)

    ours = partial(learner.restore, learner.snapshot()), window
    theirs = partial(peer, env, *transitions(episodes[:count]))
    gains, expected = learner.plan(start).policy.gains, theirs()
    if expected.ndim == 2:  # One gain for ever, from a model that is noise outside the subspace.
        gains, expected = gains[0] @ env.model.basis, expected @ env.model.basis
    require_agreement("the gains' difference", relative_difference(gains, expected), agreement)
    work = f"one episode's estimate and plan after {count}, d={dim}, m={_RANK}, H={horizon}"
    figure = watch.speedup(ours, theirs, work, against, target)
    yield replace(figure, ours=figure.ours / _WINDOW)


def by_spec(env: LowRankLinear, X: Array, U: Array, X_next: Array) -> Array:
    """The same gains by the paper's dense equations."""
    model = spec.M_k(X, U, X_next, spec.P_k(X, _RANK))
    return spec.riccati(*spec.split(model), *env.cost.dense(env.model.dim, INPUTS))[0]


def by_dlqr(env: LowRankLinear, X: Array, U: Array, X_next: Array) -> Array:
    """Ridge regression in all d dimensions, then the infinite-horizon gain."""
    import control

    Z = np.hstack([X, U])
    A, B = spec.split(np.linalg.solve(Z.T @ Z + np.eye(Z.shape[1]), Z.T @ X_next).T)
    return -np.asarray(control.dlqr(A, B, np.eye(env.model.dim), np.eye(INPUTS))[0])
