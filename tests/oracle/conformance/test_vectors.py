"""Exported vectors, and the grading of answers to them."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from lowrank_lqr_checks.cli.main import main
from lowrank_lqr_checks.conformance.mistakes import MISTAKES
from lowrank_lqr_checks.conformance.operations import OPERATIONS
from oracle.conformance import plain
from oracle.conformance.faults import FAULTS, GRAM, Fault
from support.paths import SAMPLES

ONLY = [
    "riccati/scalar",
    "riccati/time-varying",
    "riccati/non-symmetric",
    "optimal_cost/time-varying",
]
ONLY += ["subspace/ties", "subspace/general", "estimate/general", "estimate/square", "radii"]
ONLY += ["membership/c1", "membership/c2", "membership/norm-bound"]
ONLY += ["optimistic_step/general", "agent/after-warm-up"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("vectors")
    assert main(["vectors", "--out", str(path), *(f"--only={name}" for name in ONLY)]) == 0
    return path


@pytest.fixture(scope="module")
def cases(folder):
    return json.loads((folder / "vectors.json").read_text())["cases"]


def outputs_of(function, case):
    names = OPERATIONS[case["operation"]].outputs
    result = function(*(np.array(v) if isinstance(v, list) else v for v in case["inputs"].values()))
    results = result if len(names) > 1 else [result]
    return {name: np.asarray(value).tolist() for name, value in zip(names, results, strict=True)}


def document(cases, **functions):
    answers = [
        {"id": case["id"], "outputs": outputs_of(functions[case["operation"]], case)}
        for case in cases
        if case["operation"] in functions
    ]
    return {"format": "lowrank-lqr/answers", "version": 1, "answers": answers}


def graded(check_cli, folder, answers, encoding="utf-8"):
    Path("answers.json").write_text(json.dumps(answers), encoding)
    return check_cli("vectors", "--grade", "answers.json", "--vectors", folder, "--json")


def test_the_files_follow_their_schemas(folder, cases):
    jsonschema = pytest.importorskip("jsonschema")
    vectors, answers = (
        json.loads((SAMPLES / f"{n}-v1.json").read_text()) for n in ("vectors", "answers")
    )
    one_of_each = list({case["operation"]: case for case in reversed(cases)}.values())
    for name, instance, spoiled in (
        ("vectors", vectors | {"cases": vectors["cases"] + one_of_each}, {"cases": [{"id": "a"}]}),
        ("answers", answers, {"answers": [{"id": "a"}]}),
    ):
        schema = json.loads((folder / f"{name}.schema.json").read_text())
        jsonschema.validate(instance, schema)
        assert not jsonschema.Draft202012Validator(schema).is_valid(instance | spoiled)


def test_the_expected_values_and_tolerances_suffice_without_us(cases):
    comparable = [case for case in cases if case["tolerances"]["float64"]]
    assert len(comparable) > 50
    for case in comparable:
        for name, got in outputs_of(getattr(plain, case["operation"]), case).items():
            error = np.abs(np.subtract(got, case["expected"][name], dtype=float)).max()
            assert error <= case["tolerances"]["float64"][name], case["id"]


def test_each_mistake_is_exposed_by_a_case_that_says_so(cases):
    exposed = {(case["operation"], name) for case in cases for name in case["exposes"]}
    assert exposed == {(op, m.name) for op, known in MISTAKES.items() for m in known if m.variants}
    assert "riccati-index" not in cases[0]["exposes"]


def test_the_mat_file_holds_the_same_numbers(folder, cases):
    stored = loadmat(folder / "vectors.mat", simplify_cells=True)["cases"]
    for case, twin in zip(cases, stored, strict=True):
        assert case["id"] == twin["id"]
        for part in ("inputs", "expected"):
            for name, value in case[part].items():
                np.testing.assert_array_equal(np.squeeze(value), twin[part][name])


def test_grading_names_the_mistake_and_what_is_missing(check_cli, folder, cases):
    ridge = next(fault for fault in FAULTS if fault.name == "ridge-half").build()
    answers = document(cases, riccati=plain.riccati, estimate=ridge, radii=plain.radii)
    answers["answers"].pop()
    done = graded(check_cli, folder, answers, "utf-16")
    results = {each["name"]: each for each in done.json["operations"]}
    assert (done.code, done.json["failed"]) == (1, ["estimate", "radii"])
    assert (results["riccati"]["status"], results["agent"]["status"]) == ("passed", "not-covered")
    assert [mistake["name"] for mistake in results["estimate"]["mistakes"]] == ["ridge-half"]
    assert results["radii"]["checks"][-1]["failure"]["kind"] == "missing"


def test_an_agents_model_outside_the_set_is_not_blamed_on_its_search(check_cli, folder, cases):
    agent = Fault("agent", "", GRAM, GRAM + " * 3").build()
    done = graded(check_cli, folder, document(cases, agent=agent))
    assert "a wrong P, M_k or V looks like" in done.json["operations"][-1]["pointers"][0]


def test_octave_answers_the_mat_file(check_cli, folder, octave_example):
    script, source = octave_example / "answer_vectors.m", folder / "vectors.mat"
    subprocess.run(["octave-cli", "--quiet", "--norc", script, source, "answers.mat"], check=True)
    done = check_cli("vectors", "--grade", "answers.mat", "--vectors", folder, "--json")
    assert (done.code, done.json["not_covered"]) == (0, [])


@pytest.mark.parametrize("answers", ["answers-v1.json", "answers-v1.mat"])
def test_the_samples_of_version_1_are_graded(check_cli, answers):
    shutil.copy(SAMPLES / "vectors-v1.json", "vectors.json")
    shutil.copy(SAMPLES / answers, answers)
    done = check_cli("vectors", "--grade", answers, "--json")
    assert (done.code, [c["cases"] for c in done.json["operations"][0]["checks"]]) == (0, [3])
    assert len(loadmat(SAMPLES / "vectors-v1.mat", simplify_cells=True)["cases"]) == 3


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d | {"version": 2}, "upgrade"),
        (lambda d: d["answers"], "names no format"),
        (lambda d: d | {"answers": []}, "one or more"),
        (lambda d: d | {"answers": d["answers"] * 2}, "twice"),
        (lambda d: d | {"answers": {"id": "riccati/scalar/7-0"}}, "no case in"),
        (lambda d: d | {"precision": "half"}, "float32"),
    ],
)
def test_an_unusable_file_of_answers_is_bad_input(check_cli, spoil, message):
    answers = spoil(json.loads((SAMPLES / "answers-v1.json").read_text()))
    done = graded(check_cli, SAMPLES / "vectors-v1.json", answers)
    assert done.code == 2
    assert message in done.json["error"]


def test_vectors_are_not_replaced_silently(check_cli, folder):
    done = check_cli("vectors", "--out", folder)
    assert (done.code, "--overwrite" in done.err) == (2, True)
