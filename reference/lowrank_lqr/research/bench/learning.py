"""Rows that time the optimistic step, an episode and whole runs."""

import math
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import gymnasium
import numpy as np

from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.estimate import estimate
from lowrank_lqr.algorithm.learner import Settings
from lowrank_lqr.algorithm.ofu import LowRankOFU
from lowrank_lqr.algorithm.optimism.bound import Status
from lowrank_lqr.algorithm.optimism.step import OptimisticStep, optimistic_step
from lowrank_lqr.app.runs.run import Run, run
from lowrank_lqr.app.runs.task import RunConfig, Task
from lowrank_lqr.app.runs.tasks import build_task
from lowrank_lqr.arrays import remove_span, spectral_norm
from lowrank_lqr.envs.episode import episode_seed, play_episode
from lowrank_lqr.envs.synthetic import LowRankLinear
from lowrank_lqr.extensions.auto.selection import transitions
from lowrank_lqr.research.bench.stopwatch import (
    INPUTS,
    Disagreement,
    Figure,
    Side,
    Stopwatch,
    explore,
    require_agreement,
)

# --------------------------------------------------------------------------------------------------
# The streaming learner's episode in high dimension: its time, its memory and how they grow.


_WARMUP = 5


def sizes(watch: Stopwatch) -> tuple[int, int, int]:
    """d, m and H."""
    return watch.choose(quick=(1000, 3, 10), full=(100_000, 10, 50))


class _Learner:
    """A streaming learner just past its warm-up, checked against the exact estimate."""

    def __init__(self, dim: int, rank: int, horizon: int) -> None:
        env = LowRankLinear(dim, rank, INPUTS, horizon)
        *earlier, self._latest = explore(env, _WARMUP + 1)
        settings = Settings(dim=dim, inputs=INPUTS, rank=rank, warmup=_WARMUP, memory="streaming")
        self._agent = LowRankOFU(env.cost, settings)
        for episode in earlier:
            self._agent.observe(*episode)
        fit = self._agent.estimate()
        assert fit.approximation is not None
        angle = spectral_norm(remove_span(estimate(*transitions(earlier), rank).basis, fit.basis))
        require_agreement("the subspace's error", angle, fit.approximation.subspace_error)
        self._basis, self._start = fit.basis.T.copy(), earlier[0][0][0].copy()
        self._agent.plan(earlier[1][0][0])
        self._state = self._agent.snapshot()
        self._rewind = partial(self._agent.restore, self._state)
        self.update, self.episode = (self._rewind, self._update), (self._rewind, self._episode)

    def _update(self) -> None:
        self._agent.observe(*self._latest)
        self._agent.confidence_set()

    def _episode(self) -> None:
        self._agent.observe(*self._latest)
        self._agent.plan(self._start)

    def products(self) -> Side:
        """For new states Y and a basis of just m rows W: Y Yᵀ, Y Wᵀ, and the new W = a Y + b W."""
        states, basis = self._latest[0], self._basis
        from_states, from_basis = np.ones((len(basis), len(states))), np.ones((len(basis),) * 2)
        return lambda: (
            states @ states.T,
            states @ basis.T,
            from_states @ states,
            from_basis @ basis,
        )

    def peak_bytes(self) -> int:
        """The learner's state, the episode's data, and the most that the episode allocates."""
        self._rewind()
        tracemalloc.start()
        try:
            self._episode()
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        return peak + sum(array.nbytes for array in (*self._state.values(), *self._latest))


def against_products(watch: Stopwatch) -> Iterator[Figure]:
    """The update is `observe` and `confidence_set`. The episode adds the optimistic step."""
    dim, rank, horizon = sizes(watch)
    learner = _Learner(dim, rank, horizon)
    update, episode, products = watch.race(learner.update, learner.episode, learner.products())
    yield Figure(
        work=f"streaming update, d={dim:,}, m={rank}, H={horizon}",
        against="its unavoidable matrix products",
        ours=update,
        theirs=products,
        target=3,
    )
    yield Figure(
        work="the same with the step by `dual`",
        against="the same products",
        ours=episode,
        theirs=products,
        target=3,
    )


def against_smaller(watch: Stopwatch) -> Iterator[Figure]:
    """The step's cost hardly depends on d, so the update is shown alone as well."""
    dim, rank, horizon = sizes(watch)
    large, small = (_Learner(size, rank, horizon) for size in (dim, dim // 10))
    seconds = watch.race(large.episode, small.episode, large.update, small.update)
    for work, ours, theirs, unit in (
        (f"streaming episode, d={dim:,}", seconds[0], seconds[1], "s"),
        ("its update alone", seconds[2], seconds[3], "s"),
        ("its memory", large.peak_bytes(), small.peak_bytes(), "bytes"),
    ):
        against = f"d={dim // 10:,}"
        yield Figure(work=work, against=against, ours=ours, theirs=theirs, unit=unit, target=12)


# --------------------------------------------------------------------------------------------------
# Rows that play whole runs: a late episode's time, streaming's regret, and Cart-Pole.


_STREAMING = RunConfig(rank=3, horizon=10, optimism="dual", memory="streaming")


def _play(task: Task, first: int, end: int) -> list[float]:
    """The rewards of the episodes from `first` up to `end`."""
    seeds = (episode_seed(task.config.seed, number) for number in range(first, end))
    return [play_episode(task.env, task.agent, seed).reward for seed in seeds]


def against_earlier(watch: Stopwatch) -> Iterator[Figure]:
    """The episodes that end at each mark are replayed from a snapshot, and must repeat exactly."""
    dim, early, late, window = watch.choose(quick=(50, 8, 16, 2), full=(1000, 200, 2000, 20))
    task = build_task(replace(_STREAMING, dim=dim, episodes=late))
    sides, played = [], 0
    for mark in (early, late):
        _play(task, played, mark - window)
        rewind = partial(task.agent.restore, task.agent.snapshot())
        replay = partial(_play, task, mark - window, mark)
        rewards = replay()
        rewind()
        require_agreement("the replayed rewards' difference", math.dist(rewards, replay()), 0.0)
        sides.append((rewind, replay))
        played = mark
    before, after = watch.race(*sides)
    yield Figure(
        work=f"streaming episode {late:,}, d={dim:,}",
        against=f"episode {early}",
        ours=after / window,
        theirs=before / window,
        target=1.2,
    )


def _regrets(config: RunConfig, seeds: int) -> tuple[float, float]:
    """The mean over seeds of the exact regret during the warm-up, and after it."""
    logs = [log for seed in range(seeds) for log in run(replace(config, seed=seed), 0).history]
    during, after = (
        math.fsum(log.regret or 0.0 for log in logs if (log.phase == "warm-up") == warming) / seeds
        for warming in (True, False)
    )
    return during, after


def against_exact(watch: Stopwatch) -> Iterator[Figure]:
    """Both learners meet the same systems, starts and noise, so their warm-ups are the same."""
    dim, episodes, seeds = watch.choose(quick=(30, 8, 1), full=(200, 150, 3))
    for noise_std in (None, 0.03):
        config = replace(_STREAMING, dim=dim, episodes=episodes, noise_std=noise_std)
        warmup, ours = _regrets(config, seeds)
        same, theirs = _regrets(replace(config, memory="exact"), seeds)
        require_agreement("the warm-up regrets' difference", abs(warmup - same), 0.0)
        total = Figure(
            work=f"streaming regret, d={dim}, {episodes} episodes, {seeds} seed(s)",
            against="the exact memory's",
            ours=warmup + ours,
            theirs=warmup + theirs,
            unit="",
            target=1.05,
        )
        if noise_std is None:
            yield total
            yield replace(
                total, work="its part after the warm-up", ours=ours, theirs=theirs, target=None
            )
        else:
            work = (
                f"streaming regret with `--noise-std {noise_std}`, beyond the paper's assumptions"
            )
            yield replace(total, work=work, target=1.1)


def against_gymnasium(watch: Stopwatch) -> Iterator[Figure]:
    """After each part of the run, gymnasium alone steps and renders as many frames."""
    config = watch.choose(
        quick=RunConfig(task="cartpole", dim=26, rank=2, horizon=6, episodes=3, warmup=2),
        full=RunConfig(task="cartpole"),
    )
    played = Run(build_task(config))
    bare = gymnasium.make("CartPole-v1", render_mode="rgb_array")

    def render(steps: int) -> None:
        bare.reset(seed=0)
        bare.render()
        for step in range(steps):
            if bare.step(step % 2)[2]:
                bare.reset()
            bare.render()

    render(1)
    ours = theirs = 0.0
    while played.remaining:
        ours += watch.once(played.step)
        theirs += watch.once(partial(render, played.history[-1].steps))
    trial = watch.once(played.play)
    findings = played.record().findings
    lengths = findings.summary.get("evaluation_steps") if findings else None
    if not isinstance(lengths, list) or not lengths:
        raise Disagreement("the Cart-Pole run ended without a controller")
    bare_trial = sum(watch.once(partial(render, int(str(steps)))) for steps in lengths)
    bare.close()
    played.task.env.close()
    whole = Figure(
        work="Cart-Pole run, with the final controller's trial",
        against="gymnasium's stepping and rendering",
        ours=ours + trial,
        theirs=theirs + bare_trial,
        target=2,
    )
    yield whole
    yield replace(whole, work=f"its {len(played.history)} episodes alone", ours=ours, theirs=theirs)


# --------------------------------------------------------------------------------------------------
# The certified step by `dual` against the SDP and the paper's random search.


_DIM_PER_RANK = 5
_RADIUS, _SUBSPACE_RADIUS, _NORM_BOUND = 0.2, 0.1, 1.0
# Each method stops within a relative 1e-4 of the relaxation's value, from below.
_SAME_BOUND = 2e-4


def _race(
    watch: Stopwatch, rank: int, horizon: int, rival: str
) -> tuple[OptimisticStep, OptimisticStep, Callable[[str, float], Figure]]:
    """The steps by `dual` and by `rival`, both from cold and both members, and their timer."""
    env = LowRankLinear(_DIM_PER_RANK * rank, rank, INPUTS, horizon)
    episodes = explore(env, 10 * rank + 1)
    fit = estimate(*transitions(episodes[:-1]), rank)
    beta = _RADIUS**2 * float(np.linalg.eigvalsh(fit.gram)[0])
    region = ConfidenceSet(fit, beta, _SUBSPACE_RADIUS, _NORM_BOUND)
    solve = partial(optimistic_step, region, env.cost, episodes[-1][0][0], env.noise_variance)
    steps = {method: solve(method) for method in ("dual", rival)}
    for method, step in steps.items():
        if step.status is not Status.SOLVED:
            raise Disagreement(f"the step by {method} ended {step.status}: {step.message}")
        if not region.contains(step.model):
            raise Disagreement(f"the model by {method} is outside the confidence set")
    work = f"certified step by `dual`, m={rank}, H={horizon}"
    race = partial(watch.speedup, partial(solve, "dual"), partial(solve, rival), work)
    return steps["dual"], steps[rival], race


def _bound(step: OptimisticStep) -> float:
    """NaN, with which nothing agrees, if there is none."""
    return math.nan if step.lower_bound is None else step.lower_bound


def against_sdp(watch: Stopwatch) -> Iterator[Figure]:
    """Two solvers of one relaxation."""
    dual, sdp, race = _race(watch, *watch.choose(quick=(2, 4), full=(10, 20)), "sdp")
    require_agreement("the bounds' difference", abs(_bound(dual) / _bound(sdp) - 1), _SAME_BOUND)
    yield race("`sdp`", 100)
    yield Figure(
        work="its lower bound", against="`sdp`'s", ours=_bound(dual), theirs=_bound(sdp), unit=""
    )


def against_random(watch: Stopwatch) -> Iterator[Figure]:
    """Neither model may cost less than the bound."""
    dual, random, race = _race(watch, *watch.choose(quick=(3, 5), full=(30, 50)), "random")
    excess = _bound(dual) - min(dual.value, random.value)
    require_agreement("the bound's excess over a member's cost", excess, 0.0)
    yield race("random search with 200 draws", 1)
    yield Figure(
        work="its model's cost",
        against="the best draw's",
        ours=dual.value,
        theirs=random.value,
        unit="",
        target=1,
    )
