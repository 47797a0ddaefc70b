"""An audit passes honest runs, and names the first episode and quantity of any other."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import lowrank_lqr as lq
from lowrank_lqr.app.runs.run import run
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr_checks.audit.replay import _leading_rows
from lowrank_lqr_checks.conformance.operations import step_cases
from lowrank_lqr_checks.conformance.operations.agent import leading_to
from oracle.conformance import plain
from oracle.conformance.faults import FAULTS
from support.paths import SAMPLES

# In the first planned episode of `foreign_run`, optimism saves less than the default threshold.
STRICT = ("--max-gap", 0.002)
SAMPLE = SAMPLES / "episodes-v1.json"


@cache
def recorded(**options):
    small = {"dim": 8, "rank": 2, "horizon": 4, "episodes": 6, "warmup": 3, "optimism": "dual"}
    return run(RunConfig(**small | options))


def audited(check_cli, record):
    record.save("run/run.npz")
    return check_cli("audit", "run", "--json")


@pytest.mark.parametrize(
    ("options", "last"),
    [
        ({}, "J"),
        ({"memory": "streaming", "dim": 40, "horizon": 12}, "J"),
        ({"agent": "full-ofu", "dim": 3}, "J"),
        ({"optimism": "random"}, "J"),
        ({"agent": "certainty-equivalence"}, "K"),
        ({"agent": "thompson"}, "M_k"),
        ({"task": "cartpole", "dim": 58, "rank": 4, "horizon": 10}, "J"),
    ],
)
def test_our_runs_pass(check_cli, options, last):
    done = audited(check_cli, recorded(**options))
    assert (done.code, done.json["departure"]) == (0, None)
    assert (done.json["checked"][last], done.json["checked"]["controls"]) == (3, 6)


@pytest.mark.parametrize(
    ("entry", "quantity"),
    [
        ("estimate_basis", "P"),
        ("estimate_core", "M_k"),
        ("estimate_gram", "V"),
        ("beta", "beta"),
        ("subspace_radius", "G"),
        ("optimistic_core", "M"),
        ("lower_bound", "lower_bound"),
        ("policy_gains", "K"),
        ("value", "J"),
        ("controls", "controls"),
        ("cost", "cost"),
    ],
)
def test_an_altered_record_departs_where_it_was_altered(check_cli, entry, quantity):
    record = recorded()
    history, trace = list(record.history), list(record.trace)
    if entry in trace[4]:
        trace[4] = trace[4] | {entry: trace[4][entry] * (0.5 if quantity == "M" else 1 + 1e-5)}
    else:
        factor = 1.1 if entry == "lower_bound" else 1 + 1e-5
        history[4] = replace(history[4], **{entry: getattr(history[4], entry) * factor})
    done = audited(check_cli, replace(record, history=history, trace=trace))
    departure = done.json["departure"]
    assert (done.code, departure["episode"], departure["quantity"]) == (1, 5, quantity)


def test_a_run_on_a_plant_is_replayed_in_the_learners_units(check_cli):
    np.savez("plant.npz", A=[[0.9, 0.2], [-0.2, 0.9]], B=[[0.0], [30.0]])
    record = run(RunConfig(task="plant.npz", horizon=6, episodes=8))
    last = record.history[-1]
    assert last.state_unit != last.control_unit
    assert audited(check_cli, record).json["passed"]
    history = [*record.history[:-1], replace(last, control_unit=1.01 * last.control_unit)]
    assert audited(check_cli, replace(record, history=history)).json["departure"]["episode"] == 8


def test_a_cut_trace_is_said_and_a_damaged_one_refused(check_cli):
    record = recorded()
    done = audited(check_cli, replace(record, trace=record.trace[:2]))
    assert (done.code, done.json["replayed"], done.json["episodes"]) == (1, 2, 6)
    assert done.json["unchecked"][-1]["episodes"] == [3, 4, 5, 6]
    cut = replace(record, trace=record.trace[:4])
    done = audited(check_cli, cut)
    assert done.code == 1
    assert "--episodes 4 audits those alone" in done.json["unchecked"][0]["reason"]
    assert check_cli("audit", "run", "--episodes", 4).code == 0
    damaged = [*record.trace[:4], record.trace[4] | {"estimate_core": np.zeros(3)}]
    assert "episode 5" in audited(check_cli, replace(record, trace=damaged)).json["error"]


def foreign_run(dim=3, rank=2, **functions):
    """Another program's Algorithm 1. One episode ends early."""
    code, rng = vars(plain) | functions, np.random.default_rng(0)
    plant = rng.uniform(-0.5, 0.5, (dim, dim + 1))
    Q, R = np.arange(1.0, 5)[:, None, None] * np.eye(dim), np.ones((3, 1, 1))
    radii, episodes = {"beta": 0.3, "G": 0.05, "C": 2.0}, []
    for number in range(9):
        states, controls, entry = [rng.standard_normal(dim)], [], {}
        if number >= 6:
            X, X_next = (
                np.vstack([e["states"][s] for e in episodes]) for s in (np.s_[:-1], np.s_[1:])
            )
            U = np.vstack([e["controls"] for e in episodes])
            P, M_k = code["estimate"](X, U, X_next, rank)
            Pa = plain.augment(P, dim + 1)
            V = Pa @ np.hstack([X, U]).T @ np.hstack([X, U]) @ Pa + Pa
            M = code["optimistic_step"](M_k, P, V, *radii.values(), Q, R, states[0], 0.01)
            system = M[:, :dim], M[:, dim:], Q, R
            J = code["optimal_cost"](*system, states[0], 0.01)
            entry = {"P": P, "M_k": M_k, "M": M, "K": code["riccati"](*system)[0], "J": J}
        for step in range(2 if number == 7 else 3):
            controls.append(entry["K"][step] @ states[-1] if entry else rng.uniform(-1, 1, 1))
            states.append(plant @ [*states[-1], *controls[-1]] + 0.1 * rng.standard_normal(dim))
        episodes.append(entry | {"states": np.array(states), "controls": np.array(controls)})
    header = {"format": "lowrank-lqr/episodes", "version": 1, "dim": dim, "inputs": 1, "horizon": 4}
    return (
        header
        | radii
        | {"rank": rank, "noise_variance": 0.01, "Q": Q, "R": R, "episodes": episodes}
    )


def audit_json(check_cli, document, *flags):
    """Axes of length 1 are dropped, as MATLAB's encoder does."""
    Path("run.json").write_text(
        json.dumps(document, default=lambda array: array.squeeze().tolist())
    )
    return check_cli("audit", "run.json", "--json", *flags)


@pytest.mark.parametrize("sizes", [(1, 1), (3, 2)])
def test_another_programs_run_passes_as_json_and_as_mat(check_cli, sizes):
    document = foreign_run(*sizes)
    savemat("run.mat", document)
    for done in (audit_json(check_cli, document, *STRICT), check_cli("audit", "run.mat", "--json")):
        assert (done.code, done.json["notes"]) == (0, [])
        assert done.json["checked"] == dict.fromkeys(["P", "M_k", "M", "K", "J", "controls"], 3)


def test_where_the_set_is_empty_only_the_estimate_passes_and_with_a_note(check_cli):
    done = audit_json(check_cli, foreign_run() | {"C": 1e-3})
    assert (done.code, done.json["unchecked"][0]["episodes"]) == (1, [7, 8, 9])
    assert "M" not in done.json["checked"]
    fallback = foreign_run(optimistic_step=lambda M_k, *rest: M_k)
    done = audit_json(check_cli, fallback | {"C": 1e-3})
    assert done.code == 0
    assert ["M is the estimate" in note for note in done.json["notes"]] == [True]


def test_a_loose_bound_does_not_pass_a_costlier_model(check_cli):
    """The relaxation uses all of C2 for the start and again for the noise, which no model can."""
    step = next(step_cases.trade_off(np.random.default_rng(0)))
    step |= {"beta": 25 * step["beta"]}
    inputs = leading_to(np.random.default_rng(0), step, 8)
    best = plain.optimistic_step(**step)
    warm_up = [{name: inputs[name][k] for name in ("states", "controls")} for k in range(8)]
    document = {name: inputs[name] for name in ("beta", "G", "C", "Q", "R", "noise_variance")}
    document |= {"format": "lowrank-lqr/episodes", "version": 1, "dim": 3, "inputs": 1}
    document |= {"horizon": 3, "rank": 3, "controls_altered": True}
    for M, code in ((best, 0), (plain.optimistic_step(**step | {"noise_variance": 2.0}), 1)):
        last = {"states": np.array([step["x1"]] * 3), "controls": np.zeros((2, 1)), "M": M}
        done = audit_json(check_cli, document | {"episodes": [*warm_up, last]})
        assert (done.code, done.json["departure"]) == (code, None)
    assert "too loose" in done.json["unchecked"][0]["reason"]


def stale(X, U, X_next, rank):
    return plain.estimate(X[:-3], U[:-3], X_next[:-3], rank)


@pytest.mark.parametrize(
    ("operation", "name", "quantity", "mistakes"),
    [
        ("estimate", "centred", "P", ["centred-pca"]),
        ("estimate", None, "P", ["stale-pca"]),
        ("estimate", "shortcut", "M_k", ["proposition-3-shortcut"]),
        ("optimistic_step", "returns-estimate", "M", []),
        ("optimistic_step", "outside-by-1e-5", "M", []),
        ("riccati", "next-state-cost", "K", ["riccati-index"]),
        ("riccati", "sign", "K", ["gain-sign"]),
        ("optimal_cost", "no-noise", "J", []),
    ],
)
def test_a_faulty_program_departs_in_its_first_plan(check_cli, operation, name, quantity, mistakes):
    faults = [fault for fault in FAULTS if (fault.operation, fault.name) == (operation, name)]
    document = foreign_run(**{operation: faults[0].build() if name else stale})
    departure = audit_json(check_cli, document, *STRICT).json["departure"]
    assert (departure["episode"], departure["quantity"]) == (7, quantity)
    assert [mistake["name"] for mistake in departure["mistakes"]] == mistakes


def test_a_sparse_record_is_checked_as_far_as_it_goes(check_cli):
    document = foreign_run()
    for episode in document["episodes"]:
        episode |= {"P": [], "M_k": None, "K": [], "J": [], "Mk": 1}
    done = audit_json(check_cli, document)
    assert (done.code, done.json["checked"]) == (0, {"M": 3, "controls": 3})
    assert done.json["notes"] == ["unknown members are ignored: Mk"]
    document["episodes"][8]["controls"][1] += 1e-6
    assert audit_json(check_cli, document).json["departure"]["message"].startswith("u[1] is off")
    assert audit_json(check_cli, document, "--episodes", 8).code == 0
    assert audit_json(check_cli, document | {"controls_altered": True}).code == 0


def test_random_gains_without_a_model_are_no_pass(check_cli):
    document, rng = foreign_run(), np.random.default_rng(0)
    for episode in document["episodes"][6:]:
        episode |= {"M": None, "J": None, "K": rng.normal(size=(3, 1, 3)), "P": None, "M_k": None}
        episode["controls"] = np.einsum(
            "hud,hd->hu", *(episode["K"][: len(episode["controls"])], episode["states"][:-1])
        )
    done = audit_json(check_cli, document)
    assert (done.code, done.json["passed"], done.json["departure"]) == (1, False, None)
    assert [each["episodes"] for each in done.json["unchecked"]] == [[7, 8, 9]]
    text = check_cli("audit", "run.json", "--episodes", 10**30).out
    assert "Inconclusive: 3 of 9" in text
    assert "No departure" not in text


@pytest.mark.parametrize("agent", ["auto", "guarded-ofu", "guarded-ce"])
def test_an_unknown_agent_is_blamed_for_its_figures_alone(check_cli, agent):
    record = recorded(agent=agent, episodes=12)
    found = audited(check_cli, record).json
    assert (found["departure"], found["checked"]["cost"]) == (None, 12)
    assert f"{agent} is not Algorithm 1 itself" in found["notes"][0]
    assert found["passed"] == (not found["unchecked"])
    trace = [
        *record.trace[:-1],
        record.trace[-1] | {"policy_gains": record.trace[-1]["policy_gains"] + 1},
    ]
    found = audited(check_cli, replace(record, trace=trace)).json
    assert (found["passed"], found["departure"]["quantity"]) == (False, "regret")
    assert any(12 in each["episodes"] for each in found["unchecked"])


def test_a_refusal_of_our_own_is_neither_a_pass_nor_a_departure(check_cli, monkeypatch):
    def refuse(*arguments):
        raise lq.NumericalError("beyond float64")

    monkeypatch.setattr(lq.spec, "riccati", refuse)
    done = check_cli("audit", SAMPLE, "--json")
    assert (done.code, done.json["departure"]) == (1, None)
    assert "float64" in done.json["unchecked"][0]["reason"]


def test_the_sample_of_version_1_passes(check_cli):
    done = check_cli("audit", SAMPLE)
    assert (done.code, done.out.splitlines()[-1]) == (0, "No departure in 7 of 7 episodes")


@pytest.mark.parametrize(
    ("run_change", "episode_change", "message"),
    [
        ({"version": 2}, {}, "upgrade"),
        ({"dim": None}, {}, "dim is missing"),
        ({"rank": 1.5}, {}, "whole number"),
        ({"horizon": 10**12}, {}, "GB"),
        ({"R": -1}, {}, "positive definite"),
        ({"G": None}, {}, "G is missing"),
        ({}, {"states": [[1, 2], [3]]}, "rows differ"),
        ({}, {"states": [[1, None]]}, "NaN"),
        ({}, {"controls": "1,2,3"}, "real numbers"),
        (
            {},
            {"M": np.zeros((3, 2))},
            "episode 7 of run.json, M must have shape (2, 3), not (3, 2); it",
        ),
        ({}, dict.fromkeys(["P", "M_k", "M", "K", "J"]), "nothing to audit"),
    ],
)
def test_an_unusable_run_is_bad_input(check_cli, run_change, episode_change, message):
    document = json.loads(SAMPLE.read_text())
    document["episodes"][-1] |= episode_change
    done = audit_json(check_cli, document | run_change)
    assert done.code == 2
    assert message in done.json["error"]


@pytest.mark.parametrize("shape", [(210, 260), (260, 210)])
def test_the_short_cut_for_large_data_keeps_the_leading_directions(shape):
    X = np.random.default_rng(0).standard_normal(shape) * 0.8 ** np.arange(shape[1])
    np.testing.assert_allclose(
        plain.subspace(_leading_rows(X, 3), 3), plain.subspace(X, 3), atol=1e-12
    )


def test_a_pixel_run_is_named_as_such(check_cli, tmp_path):
    (tmp_path / "controller.npz").touch()
    finished = check_cli("audit", str(tmp_path))
    assert (finished.code, "pixel learner" in finished.err) == (2, True)
