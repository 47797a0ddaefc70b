"""Continuous or discrete time: what a file settles, and what the user must say."""

import numpy as np
import pytest
from scipy import io, linalg, signal, sparse

import lowrank_lqr as lq
from lowrank_lqr.app.runs.run import Run
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.runs.tasks import build_task
from lowrank_lqr.io.plant_file import read_plant
from lowrank_lqr.io.time_base import looks
from support.plants import heat_rod, random_plant, spring_chain

A, B = np.array([[0, 1], [-2, -0.8]]), np.array([[0.0], [1]])
SLOW = {"A": [[0, 1], [0, -0.04]], "B": [[0], [0.02]]}


def read(folder, variables, dt=None):
    io.savemat(folder / "plant.mat", variables)
    return read_plant(folder / "plant.mat", dt)


def first_gain(file):
    return lq.solve_lqr(file.plant.A, file.plant.B, lq.Cost(1, 1, 20)).gains[0, 0]


@pytest.mark.parametrize(
    "A",
    [
        SLOW["A"],
        [[-0.1]],
        [[0, 1], [0.005, 0]],
        [[0, 1], [-0.0025, 0]],
        [[0, 1], [-1, -0.3]],
        [[-0.02, 0], [0.02, -0.01]],
        heat_rod(1200, 0.01)[0],
    ],
)
def test_a_slow_continuous_plant_could_be_discrete_and_gets_a_warning(tmp_path, A):
    plant = read(tmp_path, {"A": A, "B": np.ones((np.shape(A)[0], 1))}).plant
    np.testing.assert_array_equal(plant.A @ plant.B, A @ plant.B)
    assert "although A looks continuous-time; pass --dt" in plant.doubt


@pytest.mark.parametrize("A", [[[0, 1], [9.8, 0]], heat_rod(1200, 5)[0]])
def test_a_fast_continuous_plant_is_not_guessed_at(tmp_path, A):
    variables = {"A": A, "B": np.ones((np.shape(A)[0], 1))}
    with pytest.raises(lq.InputError, match=r"no time base.*--dt.*--discrete"):
        read(tmp_path, variables)
    assert read(tmp_path, variables, True).plant.time_base == "discrete time"


@pytest.mark.parametrize(
    "A",
    [
        linalg.expm(0.1 * spring_chain(3)[0]),
        [[1, 0.1], [0, 1]],
        [[2.0]],
        [[0, 1], [-0.5, 1.2]],
        np.diag([0.5, -0.8]),
        random_plant(30, 1, 1.1)[0],
        -random_plant(30, 1, 1.1)[0],
        sparse.diags_array(np.r_[0.9, -0.95, np.zeros(1200)]).tocsc(),
    ],
)
def test_a_probably_discrete_plant_needs_no_flag(tmp_path, A):
    file = read(tmp_path, {"A": A, "B": np.ones((np.shape(A)[0], 1))})
    assert file.plant.time_base.startswith("discrete time, assumed")


@pytest.mark.parametrize(
    "A",
    [
        [[2.0]],
        [[-0.5]],
        [[-1.2]],
        np.diag([0.5, -0.8]),
        np.diag([-0.8, -0.3]),
        [[0, 1], [-0.5, -1]],
        [[0, 1], [1, 1]],
        [[0, 0.9], [-0.9, 0]],
        [[1.6, 1, 0], [0, 0, 1], [0, 0, 0]],
        [[-0.7, 1, 0], [0, 0, 1], [0, 0, 0]],
        [[0, 1], [-1e-17, -1e-16]],
        np.eye(4, k=1),
        sparse.eye_array(1200, k=-1).tocsc(),
    ],
)
def test_negative_poles_and_delays_are_read_as_before_with_a_warning(tmp_path, A):
    variables = {"A": A, "B": np.ones((np.shape(A)[0], 1))}
    plant = read(tmp_path, variables).plant
    np.testing.assert_array_equal(plant.A @ plant.B, A @ plant.B)
    assert "--discrete" in plant.doubt
    assert not read(tmp_path, variables, True).plant.doubt


@pytest.mark.parametrize("A", [[[0.9]], [[0, 1], [0, 0.9]]])
def test_an_ordinary_discrete_plant_gets_no_warning(tmp_path, A):
    assert not read(tmp_path, {"A": A, "B": np.ones((len(A), 1))}).plant.doubt


@pytest.mark.parametrize("dim", [1, 2, 3, 5])
def test_no_random_or_deadbeat_plant_is_refused(dim):
    rng = np.random.default_rng(dim)
    for radius in np.linspace(0.2, 1.4, 50):
        random, basis = rng.normal(size=(2, dim, dim))
        assert not looks(random * radius / np.abs(np.linalg.eigvals(random)).max()).implausible
        assert not looks(basis @ np.eye(dim, k=1) @ np.linalg.inv(basis)).implausible


def test_a_doubt_opens_the_summary_or_ends_the_refusal(cli):
    np.savez("pole.npz", A=[[-0.5]], B=[[1.0]])
    finished = cli("run", "pole.npz", "--episodes", 4, "--horizon", 8, "--json")
    assert finished.code == 0
    assert "Warning: the file has no time base" in finished.json["verdict"][2]
    np.savez("mass.npz", A=np.eye(2, k=1), B=B)
    assert "pass --dt with a sampling time" in cli("run", "mass.npz").err


@pytest.mark.parametrize("dt", [None, True, 0.1])
def test_a_pair_that_looks_continuous_is_questioned_too(dt):
    learned = lq.learn_controller((A, B), lq.Cost(1, 1, 6), dt=dt, episodes=6)
    assert ("looks continuous-time; pass dt=" in str(learned)) == (dt is None)


def test_the_matrix_of_a_delayed_state_does_not_stop_a_discrete_plant(tmp_path):
    held = linalg.expm(0.05 * A)
    plant = read(tmp_path, {"A": held, "B": B, "Ts": 0.05, "Ad": held / 10}).plant
    np.testing.assert_array_equal(plant.A, held)
    assert "Ad may be its sampled form" in plant.doubt


@pytest.mark.parametrize("poles", [[-0.5, -0.8], [-0.5, -1.1]])
@pytest.mark.parametrize("Ad", [0.1 * A, 0.5 * np.eye(2)])
def test_an_unrelated_Ad_does_not_stop_a_plant_with_negative_poles(tmp_path, poles, Ad):
    plant = read(tmp_path, {"A": np.diag(poles), "B": B, "Ts": 1, "Ad": Ad}).plant
    np.testing.assert_array_equal(plant.A, np.diag(poles))


def test_the_slow_plant_is_sampled_when_told(tmp_path):
    np.testing.assert_allclose(first_gain(read(tmp_path, SLOW, 1)), [-0.9215, -7.7057], atol=5e-5)


@pytest.mark.parametrize("dt", [None, 0.05])
@pytest.mark.parametrize("name", ["Ad", "Phi"])
def test_a_sampled_copy_of_A_proves_that_A_is_continuous(tmp_path, name, dt):
    file = read(tmp_path, {"A": A, "B": B, "Ts": 0.05, name: linalg.expm(0.05 * A)}, dt)
    np.testing.assert_allclose(first_gain(file), [0.0173, -0.3979], atol=5e-5)
    assert f"since {name} is A sampled at 0.05" in file.lines[0]


@pytest.mark.parametrize("rule", ["euler", "backward_diff", "bilinear"])
def test_another_discretisation_beside_A_leaves_the_choice_to_the_user(tmp_path, rule):
    stepped = signal.cont2discrete((A, B, np.eye(2), 0 * B), 0.25, rule)[0]
    variables = {"A": A, "B": B, "Ts": 0.25, "Ad": stepped}
    with pytest.raises(lq.InputError, match=r"holds Ad beside A.*--dt.*--discrete"):
        read(tmp_path, variables)
    np.testing.assert_array_equal(read(tmp_path, variables, True).plant.A, A)
    held = signal.cont2discrete((A, B, np.eye(2), 0 * B), 0.05)[0]
    np.testing.assert_allclose(read(tmp_path, variables, 0.05).plant.A, held)


def test_a_stored_period_beside_a_continuous_looking_A_is_questioned(tmp_path):
    variables = {"A": A, "B": B, "Ts": 0.05}
    assert "looks continuous-time; pass --dt" in read(tmp_path, variables).plant.doubt
    assert not read(tmp_path, variables, True).plant.doubt
    assert "sampled at 0.05" in read(tmp_path, variables, 0.05).plant.time_base


def test_the_flag_says_discrete(cli):
    np.savez("plant.npz", A=[[-1.6]], B=[[1.0]], C=[[1.0]])
    words = ["run", "plant.npz", "--episodes", 4, "--horizon", 8, "--out", "out", "--json"]
    assert cli(*words).code == 2
    assert "leave out --discrete or --dt" in cli(*words, "--discrete", "--dt", 1).err
    assert "--discrete does not apply" in cli("run", "synthetic", "--discrete").err
    summary = cli(*words, "--discrete").json
    assert (summary["time_base"], summary["unused_variables"]) == ("discrete time", ["C"])


@pytest.mark.parametrize("flags", [[], ["--discrete"]])
def test_a_run_begun_without_the_flag_goes_on_with_or_without_it(cli, tmp_path, flags):
    np.savez("plant.npz", A=[[-0.05]], B=[[1.0]])
    run = Run(build_task(RunConfig(task="plant.npz", episodes=4, horizon=8)))
    run.play(tmp_path / "run.npz", carry_on=lambda log: False)
    assert cli("run", "plant.npz", "--out", tmp_path, "--resume", *flags).code == 0
