"""What a first try gives: the run, or a command that reads it."""

import shlex

import numpy as np
import pytest

from lowrank_lqr import InputError, read_log
from lowrank_lqr.app.cli.main import main
from support.logs import assert_same_episodes
from support.reading import RUN, U, Y, follow, run

T = 0.1 * np.arange(len(Y))


@pytest.fixture
def table(tmp_path):
    def call(header, *columns):
        rows = np.column_stack(columns)
        np.savetxt(tmp_path / "my log.csv", rows, delimiter=",", header=header, comments="")
        return tmp_path / "my log.csv"

    return call


@pytest.mark.parametrize(
    "header", ["time,Ca,T,Q", "t,T1,T2,Q1", "T,pos,vel,F", "t,q1,q2,tau", "t,T (°C),level,pump"]
)
def test_the_proposed_roles(table, header):
    log = follow(table(header, T, Y, U))
    assert_same_episodes(log.episodes, RUN)
    assert log.dt == 0.1


def test_a_temperature_is_no_time(table):
    assert_same_episodes(follow(table("T,Q", Y[:, 0], U)).episodes, [(Y[:, :1], U[:-1])])
    assert_same_episodes(read_log(table("T,x0,x1,u", 20 + Y[:, 0], Y, U)).episodes, RUN)


def test_the_proposed_command_fits(table):
    with pytest.raises(InputError) as refusal:
        read_log(table("", 0.1 * np.arange(100), *reversed(run(0, 100))))
    assert main(shlex.split(str(refusal.value).splitlines()[-1])[1:]) == 0


def test_dashes_stand_for_units(table):
    assert_same_episodes(read_log(table("x0,x1,u\n-,-,-", Y, U)).episodes, RUN)


def test_seconds_since_1970_give_a_round_period(table):
    assert read_log(table("time,x0,x1,u", 1.7e9 + T, Y, U)).dt == 0.1


def test_seconds_that_wrap_do_not_split_a_labelled_episode(table):
    log = read_log(table("episode,seconds,x0,x1,u", 0 * T, (50 + np.arange(len(Y))) % 60, Y, U))
    assert_same_episodes(log.episodes, RUN)


@pytest.mark.parametrize("other", [{"T": Y[:, 0]}, {"time": T**2}, {"xprime": 1.1 * Y}])
def test_one_control_fewer_shows_one_episode(tmp_path, other):
    np.savez(tmp_path / "log.npz", x=Y, u=U[:-1], **other)
    assert_same_episodes(read_log(tmp_path / "log.npz").episodes, RUN)


@pytest.mark.parametrize("name", ["Upsilon", "G"])
def test_next_states_are_not_proposed_as_controls(tmp_path, name):
    np.savez(tmp_path / "log.npz", X=Y[:-1].T, Xprime=Y[1:].T, **{name: U[:-1].T})
    log = (follow if name == "G" else read_log)(tmp_path / "log.npz")
    assert_same_episodes(log.episodes, RUN)


@pytest.mark.parametrize(
    "options", [{"encoding": 5}, {"sheet": True}, {"decimal": 1}, {"states": np.array(1)}]
)
def test_options_of_the_wrong_type(table, options):
    with pytest.raises(InputError, match=next(iter(options))):
        read_log(table("x0,x1,u", Y, U), **options)


@pytest.mark.parametrize("name", ["v", "x_dot", "dx", "y"])
def test_a_lone_x_brings_the_rest_of_its_state(table, name):
    log = read_log(table(f"t,x,{name},u,reward", T, Y, U, T**2))
    assert_same_episodes(log.episodes, RUN)
    assert f"taken as the states: x, {name}" in log.notes


@pytest.mark.parametrize("header", ["t,y2,u2", "t,PV,OP", "t,yEst,uEst"])
def test_the_proposal_knows_the_names_of_process_control_and_of_matlab(table, header):
    log = follow(table(header, T, Y[:, 0], U))
    assert [*log.state_names, *log.control_names] == header.split(",")[1:]
