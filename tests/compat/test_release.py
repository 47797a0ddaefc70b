"""The names, signatures, members, command lines, JSON and samples of every release are still there.

tests/samples/interface-v1.json lists those of 0.1.0, and interface-v2.json what 0.2.0 added. Each
release wrote its own, and none is regenerated. `test_behaviour.py` holds what they do.
"""

import hashlib
import inspect
import json
import shutil
from functools import cache, reduce
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import lowrank_lqr as lq
from compat import calls
from compat.recording import write_plant
from lowrank_lqr.app.cli import main as product
from lowrank_lqr.app.cli.frame import parse
from lowrank_lqr.app.runs.tasks import cartpole
from lowrank_lqr.research.bench.suite import ROWS as BENCH_ROWS
from lowrank_lqr.research.studies import STUDIES
from lowrank_lqr_checks import claims, conformance
from lowrank_lqr_checks.claims.suite.catalog import CATALOG
from lowrank_lqr_checks.cli import main as checks

PROGRAMS = {"lowrank-lqr": product, "lowrank-lqr-check": checks}
KINDS = {bool: "bool", int: "number", float: "number", str: "text", list: "list", dict: "object"}
LISTINGS = [
    json.loads(path.read_text("utf-8")) for path in sorted(calls.SAMPLES.glob("interface-v*.json"))
]


def released(part):
    """One part of all listings, with the entries of each name joined."""
    joined = {}
    for listing in LISTINGS:
        for name, entries in listing[part].items():
            joined[name] = joined[name] + entries if name in joined else entries
    return joined


def resolve(name):
    module, _, path = name.partition(":")
    return reduce(getattr, path.split("."), import_module(module))


def parameters(function):
    """Each one's name, kind and default."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def keys(value, prefix=""):
    """The path of every key. Lists add nothing to a path."""
    if isinstance(value, list):
        return {path for item in value for path in keys(item, prefix)}
    members = value.items() if isinstance(value, dict) else ()
    return {path for k, item in members for path in (prefix + k, *keys(item, f"{prefix}{k}."))}


def kinds(value, path=""):
    """The path and the JSON type of every value but null."""
    own = set() if value is None else {(path, KINDS[type(value)])}
    if isinstance(value, list):
        return own.union(*(kinds(item, f"{path}[]") for item in value))
    members = value.items() if isinstance(value, dict) else ()
    return own.union(*(kinds(item, f"{path}.{key}") for key, item in members))


@cache
def instances():
    """An object of each public class, by the class's name."""
    made = ("Settings", "Constants", "SelfTuning", "read_log", "conform", "learn_controller")
    made += ("optimistic_step", "ConfidenceSet.contains", "lemma_1")
    made += ("systems", "trajectories", "symmetric_pairs")
    made += ("GuardedOFU", "GuardedCE", "Auto", "RegretCertificate", "prove_step")
    objects = [calls.ROWS[name].call() for name in made]
    objects += [calls.COST, calls.ENV, calls.ENV.model, calls.PLAN, calls.PLAN.policy, calls.RUN]
    objects += [calls.REGION, calls.REGION.estimate, calls.FITTED, calls.EPISODES[-1]]
    objects += [calls.EPISODES[-1].decision, calls.started(lq.envs.PixelCartPole(2))]
    objects += [calls.HELD, calls.DISC, calls.started(lq.envs.CartPoleFrames())]
    classes = {"Agent": lq.Agent, "Status": lq.Status, "Verdict": claims.Verdict}
    streamed = lq.load_learner(calls.SAMPLES / "learner-v1-streaming.npz").estimate()
    parts = {
        "Learner": calls.LEARNER,
        "Approximation": streamed.approximation,
        "Explanation": lq.load_learner(calls.SAMPLES / "learner-self-tuning-v1.npz").explain(),
        "FitReport": calls.FITTED.report,
        "Symbols": SimpleNamespace(**lq.spec.Symbols.__annotations__),
    }
    return {type(each).__name__: each for each in objects} | classes | parts


def prepare_folder():
    """The files that the listed commands read."""
    shutil.copytree(calls.SAMPLES, ".", dirs_exist_ok=True)
    Path("stored").mkdir()
    shutil.copy("run-v1.npz", "stored/run.npz")
    write_plant()
    u = np.random.default_rng(0).standard_normal(200)
    np.savez("rig.npz", u=u, y=np.convolve(u, [0, 1, 0.5])[:200] + 0.01 * u[::-1])
    Path("mine.py").write_text("def riccati(A, B, Q, R):\n    return R, Q\n")


def test_every_name_is_still_exported():
    for module, names in released("names").items():
        assert set(names) - set(import_module(module).__all__) == set()
    assert issubclass(lq.TooLargeError, lq.InputError)
    assert issubclass(lq.InputError, ValueError)
    assert issubclass(lq.NumericalError, ArithmeticError)


@pytest.mark.parametrize(
    ("name", "then"), [entry for listing in LISTINGS for entry in listing["signatures"].items()]
)
def test_every_call_still_means_the_same(name, then):
    now = parameters(resolve(name))
    current = {each[0]: (place, *each[1:]) for place, each in enumerate(now)}
    for place, (parameter, kind, default) in enumerate(then):
        new_place, new_kind, new_default = current.pop(parameter)
        assert kind == "KEYWORD_ONLY" or (new_place, new_kind) == (place, kind), parameter
        assert default in (None, new_default), parameter
    required = [added for added, (_, kind, default) in current.items() if default is None]
    assert [added for added in required if not current[added][1].startswith("VAR_")] == []


@pytest.mark.parametrize("owner", released("members"))
def test_every_member_is_still_there(owner):
    members = released("members")[owner]
    assert [name for name in members if not hasattr(instances()[owner], name)] == []


def test_every_flag_and_choice_still_parses():
    lines = [line for listing in LISTINGS for line in listing["command_lines"]]
    for program, *words in map(str.split, lines):
        module = PROGRAMS[program]
        assert callable(parse(program, module.__package__, module.COMMANDS, words).execute)


def test_every_study_row_claim_and_check_keeps_its_name():
    words = released("words")
    assert set(words["studies"]) - set(STUDIES) == set()
    assert set(words["bench"]) - set(BENCH_ROWS) == set()
    assert set(words["claims"]) - set(CATALOG) == set()
    conformance.parametrize(lq.spec, only=words["checks"])  # it refuses a name that it lacks


def test_no_sample_was_edited():
    for name, digest in released("samples").items():
        content = (calls.SAMPLES / name).read_bytes()
        assert hashlib.sha256(content).hexdigest().startswith(digest), name


@pytest.mark.parametrize("name", [n for n in released("samples") if n.startswith("learner")])
def test_a_stored_learner_still_plans(name):
    learner = lq.load_learner(calls.SAMPLES / name)
    with np.load(calls.SAMPLES / name) as stored:
        sizes = json.loads(stored["header"].tobytes())["settings"]
    start = np.ones(sizes["dim"])
    assert learner.episodes_seen > 0
    assert learner.plan(start).act(0, start).shape == (sizes["inputs"],)


@pytest.mark.parametrize("line", released("json_keys"))
@pytest.mark.usefixtures("unrendered")
def test_every_json_key_is_still_printed_with_its_type(line, cli, check_cli, monkeypatch):
    monkeypatch.setattr(cartpole, "MAX_STEPS", 10)
    prepare_folder()
    program, *words = line.split()
    printed = (cli if program == "lowrank-lqr" else check_cli)(*words, "--json").json
    assert set(released("json_keys")[line]) - keys(printed) == set()
    then = {tuple(entry.split(": ")) for entry in released("json_kinds")[line]}
    assert {(path, kind) for path, kind in kinds(printed) - then if path in dict(then)} == set()
