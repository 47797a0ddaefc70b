"""A record says which rules made each episode, and the audit judges the episode by those."""

from dataclasses import replace

import pytest

import lowrank_lqr as lq
from lowrank_lqr.app.runs.history import Rules
from lowrank_lqr.app.runs.record import load_record
from lowrank_lqr.app.runs.run import Run
from lowrank_lqr.io.archive import read_archive, write_archive
from oracle.conformance.test_audit import audited, recorded
from support.paths import SAMPLES

# A streaming run of 11 episodes, of which 0.1.0 played seven and 0.2.0 the next two.
TWO_RELEASES = SAMPLES / "run-v1-two-releases.npz"


def rules_of(record):
    return [log.rules for log in record.history]


def test_new_episodes_are_played_by_the_newest_rules():
    assert set(rules_of(recorded())) == {max(Rules)}


def test_a_run_that_three_releases_played_passes(check_cli):
    finished = Run.resume(load_record(TWO_RELEASES)).play()
    done = audited(check_cli, finished)
    assert (done.code, done.json["checked"]["beta"]) == (0, 6)
    assert rules_of(load_record("run")) == [1] * 7 + [2] * 2 + [max(Rules)] * 2


@pytest.mark.parametrize(("episode", "rules"), [(7, Rules.RELEASE_0_2), (8, Rules.RELEASE_0_1)])
def test_an_episode_departs_under_the_other_releases_rules(check_cli, episode, rules):
    history = list((record := load_record(TWO_RELEASES)).history)
    history[episode - 1] = replace(history[episode - 1], rules=rules)
    assert (
        audited(check_cli, replace(record, history=history)).json["departure"]["episode"] == episode
    )


def rewritten(path, **changes):
    recorded().save(path)
    stored = read_archive(path, "run", 1)
    header = {name: value for name, value in stored.header.items() if name != "rules"}
    write_archive(path, "run", 1, header | changes, stored.arrays)
    return load_record(path)


def test_a_record_that_names_no_rules_is_of_the_release_whose_arrays_it_has(tmp_path):
    assert set(rules_of(load_record(SAMPLES / "run-v1.npz"))) == {Rules.RELEASE_0_1}
    assert set(rules_of(rewritten(tmp_path / "run.npz"))) == {Rules.RELEASE_0_2}


@pytest.mark.parametrize(("rules", "message"), [([3], "damaged"), ([99] * 6, "upgrade")])
def test_rules_that_are_unknown_or_too_few_are_refused(tmp_path, rules, message):
    with pytest.raises(lq.InputError, match=message):
        rewritten(tmp_path / "run.npz", rules=rules)
