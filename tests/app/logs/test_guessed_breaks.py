"""A guessed column parts rows that the file shows to be one episode only if the states agree."""

import numpy as np
import pytest

from lowrank_lqr import read_log
from support.logs import assert_same_episodes, simulate

pytestmark = pytest.mark.usefixtures("cli")  # for its empty folder

EPISODES = simulate(0, lengths=(60, 60, 60), dim=3)
X, U = EPISODES[0]


def write_labelled(times, kept=slice(None)):
    parts = [
        np.c_[np.full(61, label), times, x, np.vstack([u, u[:1]])][kept]
        for label, (x, u) in enumerate(EPISODES)
    ]
    header = "episode,time,x0,x1,x2,u0,u1"
    np.savetxt("log.csv", np.vstack(parts), delimiter=",", header=header, comments="")
    return "log.csv"


@pytest.mark.parametrize(
    "jump", [5, 0.037, -0.01, -0.025], ids=["pause", "lag", "stop", "set back"]
)
def test_a_wall_clock_does_not_split_labelled_episodes(jump):
    steps = np.arange(61)
    log = read_log(write_labelled(0.01 * steps + jump * (steps > 20)))
    assert_same_episodes(log.episodes, EPISODES)
    assert any("time jumps before row" in note for note in log.notes)


def test_a_clock_that_the_user_names_does():
    steps = np.arange(61)
    log = read_log(write_labelled(steps + 5 * (steps > 20)), step="time")
    assert [len(states) for states, _ in log.episodes] == [21, 40] * 3


def test_and_so_does_a_row_that_is_lost():
    log = read_log(write_labelled(0.01 * np.arange(61), kept=np.arange(61) != 21))
    assert [len(states) for states, _ in log.episodes] == [21, 39] * 3


@pytest.mark.parametrize("name", ["trial", "run", "truncated", "done", "episode_starts"])
@pytest.mark.parametrize("length", [45, 60, 61])
@pytest.mark.parametrize("form", [lambda k: k, lambda k: k % 20 == 7, np.sin], ids=range(3))
@pytest.mark.parametrize("layout", [{"x": X}, {"x": X[:-1], "x_next": X[1:]}], ids=len)
def test_an_extra_vector_leaves_one_run_whole(name, length, form, layout):
    np.savez("log.npz", u=U, **layout, **{name: form(np.arange(length))})
    log = read_log("log.npz")
    assert_same_episodes(log.episodes, [(X, U)])
    assert f"not used: {name}" in log.notes


def test_flags_at_true_resets_still_part_one_run():
    states = np.vstack([x for x, _ in EPISODES])
    controls = np.vstack([part for _, u in EPISODES for part in (u, u[:1])])[:-1]
    np.savez("log.npz", x=states, u=controls, truncated=np.arange(182) % 61 == 60)
    assert_same_episodes(read_log("log.npz").episodes, EPISODES)
