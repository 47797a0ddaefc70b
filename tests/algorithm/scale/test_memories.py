"""The learner's memories: exactness, fixed size, the choice between them, and snapshots."""

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr.algorithm.memory import AutoMemory, ExactMemory, make_memory
from lowrank_lqr.algorithm.streaming import StreamingMemory
from lowrank_lqr.extensions.auto.selection import transitions
from lowrank_lqr.research.bench.stopwatch import relative_difference

# Between them these keep rows, a triangular factor, moments, and a factor for ill-conditioning.
EXACT_CASES = [
    {"dim": 200, "count": 15},
    {"dim": 8, "count": 40},
    {"dim": 70, "count": 45},
    {"dim": 50, "count": 30, "decay": 0.03, "noise": 1e-6},
]
MEMORIES = {
    "exact": lambda: ExactMemory(70, 2, 3),
    "streaming": lambda: StreamingMemory(70, 2, 3),
    "switching": lambda: AutoMemory(70, 2, 3, None, budget=50_000),
    "full rank": lambda: make_memory("auto", dim=70, inputs=2, rank=70, capacity=None),
}


def filled(memory, episodes):
    for episode in episodes:
        memory.add(*episode)
    return memory


def size(memory):
    return sum(array.size for array in memory.snapshot().values())


def learner(**settings):
    return lq.CertaintyEquivalence(lq.Cost(1, 1, 50), lq.Settings(inputs=2, rank=3, **settings))


@pytest.mark.parametrize("case", EXACT_CASES)
def test_the_exact_memory_agrees_with_the_spec(make_episodes, case):
    episodes = make_episodes(0, rank=3, **case)
    memory = filled(ExactMemory(case["dim"], 2, 3), episodes)
    fit, (X, U, X_next) = memory.estimate(1.0), transitions(episodes)
    P = spec.P_k(X, 3)
    assert ("moments" in memory.snapshot()) == (case["dim"] == 70)
    assert relative_difference(fit.basis @ fit.basis.T, P) < 1e-9
    assert relative_difference(fit.model.dense(), spec.M_k(X, U, X_next, P)) < 1e-9
    residuals = (X_next - fit.model.predict(X, U)) @ fit.basis
    assert relative_difference(fit.residual_gram, residuals.T @ residuals) < 1e-7
    outside = (X_next - X_next @ P).T @ np.hstack([X @ fit.basis, U])
    assert np.abs(fit.outside_next_cross - outside).max() < 1e-9
    assert fit.outside_energy == pytest.approx(np.sum((X - X @ P) ** 2), abs=1e-9)
    assert fit.samples == len(X)


def test_the_streaming_memory_does_not_grow(make_episodes):
    episodes, memory = make_episodes(0, dim=70, rank=3, count=60), MEMORIES["streaming"]()
    assert size(filled(memory, episodes[:3])) == size(filled(memory, episodes[3:]))


@pytest.mark.parametrize("stop", [0, 1, 12, 30])
@pytest.mark.parametrize("kind", MEMORIES)
def test_a_restored_memory_goes_on_bit_for_bit(make_episodes, kind, stop):
    episodes = make_episodes(1, dim=70, rank=3, count=40)
    original, resumed = filled(MEMORIES[kind](), episodes[:stop]), MEMORIES[kind]()
    snapshot = original.snapshot()
    for episode in episodes[stop:]:
        original.add(*episode)
        original.estimate(2.0)
    # The snapshot is used late and in another memory order, and only one side is asked each time.
    resumed.restore({name: array.copy(order="F") for name, array in snapshot.items()})
    ours, theirs = filled(resumed, episodes[stop:]).estimate(1.0), original.estimate(1.0)
    assert np.array_equal(ours.basis, theirs.basis)
    assert np.array_equal(ours.model.core, theirs.model.core)
    assert np.array_equal(ours.spectrum, theirs.spectrum)
    assert (ours.approximation, ours.tail_bound) == (theirs.approximation, theirs.tail_bound)


@pytest.mark.parametrize("kind", MEMORIES)
def test_a_damaged_snapshot_is_refused_and_changes_nothing(make_episodes, kind):
    memory = filled(MEMORIES[kind](), make_episodes(2, dim=70, rank=3, count=25))
    snapshot, before = memory.snapshot(), memory.estimate(1.0).model.core
    for name, array in snapshot.items():
        rest = {key: value for key, value in snapshot.items() if key != name}
        for damage in (None, array[None], array * np.nan, array.astype(np.float32)):
            with pytest.raises(lq.InputError, match="damaged"):
                memory.restore(rest if damage is None else rest | {name: damage})
    assert np.array_equal(memory.estimate(1.0).model.core, before)


@pytest.mark.parametrize("kind", MEMORIES)
def test_overflow_is_a_numerical_error_before_and_after_a_restore(make_episodes, kind):
    (states, controls), *later = make_episodes(3, dim=70, rank=3, count=8)
    memory = filled(MEMORIES[kind](), [(1e200 * states, controls), *later])
    for _ in range(2):
        with pytest.raises(lq.NumericalError, match="rescale"):
            memory.estimate(1.0)
        memory.restore(memory.snapshot())


def test_auto_switches_as_if_it_had_streamed_all_along(make_episodes):
    episodes = make_episodes(4, dim=70, rank=3, count=9)
    memory = filled(MEMORIES["switching"](), episodes[:4])
    assert memory.estimate(1.0).approximation is None
    switched = filled(memory, episodes[4:]).estimate(1.0)
    streamed = filled(MEMORIES["streaming"](), episodes).estimate(1.0)
    assert switched.approximation == streamed.approximation
    assert np.array_equal(switched.model.core, streamed.model.core)


@pytest.mark.parametrize(
    ("dim", "episodes", "streams"),
    [(2499, 10**6, False), (2500, 10**6, True), (10**5, 2, False), (10**5, 3, True)],
)
def test_auto_chooses_by_size(dim, episodes, streams):
    assert ("memory.sketch" in learner(dim=dim, episodes=episodes).snapshot()) == streams


def test_what_cannot_fit_is_refused_at_once_with_its_size_and_the_remedy():
    with pytest.raises(lq.TooLargeError, match=r"78\.4 GB.*--memory streaming"):
        learner(dim=100_000, episodes=1000, memory="exact")
    with pytest.raises(lq.TooLargeError, match=r"GB.*rank"):
        lq.FullOFU(lq.Cost(1, 1, 5), lq.Settings(dim=100_000, inputs=1, rank=3))
    with pytest.raises(lq.TooLargeError, match=r"GB.*lower rank"):
        make_memory("streaming", dim=10**6, inputs=1, rank=500, capacity=None)


def test_sound_radii_never_meet_a_sketch():
    sound = {"radii": "sound", "constants": lq.Constants(noise_bound=0.1, start_eigenvalue=0.3)}
    assert "memory.sketch" not in learner(dim=100_000, episodes=10, **sound).snapshot()
    with pytest.raises(lq.InputError, match="memory 'exact'"):
        learner(dim=50, memory="streaming", **sound)
