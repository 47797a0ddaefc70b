"""Test vectors: the suite's cases as files, for code that cannot be called."""

import json
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from statistics import mode
from typing import cast

import numpy as np
from scipy.io import loadmat, savemat

from lowrank_lqr.errors import InputError
from lowrank_lqr.io.archive import dumps, require_version
from lowrank_lqr.io.files import atomic_writer, write_text
from lowrank_lqr.io.variables import file_kind, reading
from lowrank_lqr.validation import as_count, require_fit
from lowrank_lqr_checks.conformance.diagnosis import Diagnosis
from lowrank_lqr_checks.conformance.mistakes import MISTAKES, recognise
from lowrank_lqr_checks.conformance.operations import OPERATIONS
from lowrank_lqr_checks.conformance.operations.base import (
    PAPER_SIZE,
    ROUND_OFF,
    Departure,
    Operation,
    Standard,
    Values,
    draw_cases,
    in_context,
)
from lowrank_lqr_checks.conformance.operations.step import OF_THE_MODEL
from lowrank_lqr_checks.conformance.report import CheckResult, Failure, OperationResult, Report
from lowrank_lqr_checks.conformance.subjects.local import Reply, excerpt
from lowrank_lqr_checks.conformance.subjects.remote import (
    Message,
    as_list,
    read_precision,
    read_reply,
)

# --------------------------------------------------------------------------------------------------
# Read a versioned document that another program wrote, as JSON or as a .mat file.


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(members := dict(pairs)) < len(pairs):
        name = mode(name for name, _ in pairs)
        raise ValueError(f"an object has two members called {excerpt(name, 40)!r}")
    return members


def _read_json(path: Path) -> object:
    require_fit(f"reading {path}", (path.stat().st_size,), "split it into smaller files")
    try:
        content = path.read_bytes()
        # Every name that we read is ASCII, so a comment in a legacy code page does no harm.
        text = content.decode(json.detect_encoding(content), errors="replace")
        return json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid JSON ({error}); write it as one object, with a JSON library"
        ) from None


def _read_mat(path: Path) -> object:
    with reading(path, "mat"), warnings.catch_warnings(action="ignore"):
        return loadmat(str(path), appendmat=False, simplify_cells=True)


def read_document(path: Path, kind: str, newest: int) -> Message:
    """The members of a document of the format `lowrank-lqr/kind`."""
    document = _read_mat(path) if file_kind(path) == "mat" else _read_json(path)
    members: Message = document if isinstance(document, Mapping) else {}
    name, version = members.get("format"), members.get("version")
    if isinstance(version, float) and version.is_integer():
        version = int(version)
    header = {"format": name if isinstance(name, str) else None, "version": version}
    require_version(header, path, kind, newest)
    return members


def entries(document: Message, name: str, path: Path) -> list[Message]:
    """The non-empty list of objects called `name`."""
    listed = as_list(document.get(name))
    objects = [entry for entry in listed if isinstance(entry, Mapping)]
    if not listed or len(objects) < len(listed):
        raise InputError(f"{path} must have '{name}', a list of one or more objects")
    return objects


# --------------------------------------------------------------------------------------------------
# Write the vectors as JSON and as .mat, with their JSON Schemas.


KIND, VERSION = "vectors", 1
JSON_NAME, MAT_NAME = "vectors.json", "vectors.mat"
SCHEMA_NAMES = ("vectors.schema.json", "answers.schema.json")
FILE_NAMES = (JSON_NAME, MAT_NAME, *SCHEMA_NAMES)

Vector = dict[str, object]


def vectors_of(operation: Operation, seed: int, families: Collection[str]) -> Iterator[Vector]:
    """The cases of the named families, each with a valid answer and the mistakes it exposes."""
    for family in (family for family in operation.families if family.name in families):
        for number, inputs in enumerate(draw_cases(family, seed)):
            expected, known = operation.solve(inputs), MISTAKES[operation.name]
            yield {
                # The seed is in the id, so that answers to other vectors are not graded by these.
                "id": f"{operation.name}/{family.name}/{seed}-{number}",
                "operation": operation.name,
                "check": family.name,
                "purpose": family.purpose,
                "generic": family.generic,
                "exposes": [each.name for each in known if each.is_exposed_by(operation, inputs)],
                "inputs": operation.plain_inputs(inputs),
                "shapes": {name: array.shape for name, array in (inputs | expected).items()},
                "expected": expected,
                "tolerances": {
                    precision: operation.tolerances(inputs, round_off)
                    for precision, round_off in ROUND_OFF.items()
                },
            }


def _for_matlab(value: object) -> object:
    """Mappings become structs, lists cell arrays, None [], and every number a double."""
    if isinstance(value, Mapping):
        return {name: _for_matlab(member) for name, member in value.items()}
    if isinstance(value, list):
        return np.fromiter(map(_for_matlab, value), dtype=object)
    if isinstance(value, str | bool):
        return value
    return np.zeros((0, 0)) if value is None else np.asarray(value, dtype=np.float64)


def write_vectors(directory: Path, seed: int, vectors: Sequence[Vector]) -> None:
    """Write each of `FILE_NAMES` atomically."""
    operations = dict.fromkeys(str(vector["operation"]) for vector in vectors)
    mistakes = [
        {"operation": operation} | each.to_json()
        for operation in operations
        for each in MISTAKES[operation]
    ]
    header = {"format": f"lowrank-lqr/{KIND}", "version": VERSION, "seed": seed}
    document = header | {"mistakes": mistakes, "cases": list(vectors)}
    write_text(directory / JSON_NAME, dumps(document) + "\n")
    with atomic_writer(directory / MAT_NAME) as stream:
        variables = {name: _for_matlab(member) for name, member in document.items()}
        # SciPy takes a stream, but its type stubs list only paths.
        savemat(cast(str, stream), variables, do_compression=True, oned_as="column")
    for name in SCHEMA_NAMES:
        write_text(directory / name, files(__package__).joinpath(name).read_text(encoding="utf-8"))


# --------------------------------------------------------------------------------------------------
# Grade a file of answers against the vectors that it answers.


_MISSING = Reply(problem=Departure("missing", "there is no answer"))
_OUR_SET = (
    "the model is judged in the set around our estimate, so a wrong P, M_k or V looks like a wrong "
    "search; grade `estimate` and `optimistic_step` first"
)


@dataclass(frozen=True, eq=False)
class _Case:
    id: str
    operation: Operation
    check: str
    generic: bool
    inputs: Values
    reply: Reply = _MISSING


def _read_case(entry: Message, path: Path) -> _Case:
    name, given = excerpt(str(entry.get("id"))), entry.get("inputs")
    try:
        operation = OPERATIONS.get(str(entry.get("operation")))
        if operation is None or not isinstance(given, Mapping):
            raise InputError("it lacks a known operation or its inputs")
        inputs = operation.read_inputs(given)
    except (InputError, np.linalg.LinAlgError) as error:
        raise InputError(f"the case {name} in {path} is damaged: {error}; export again") from None
    check = excerpt(str(entry.get("check")))
    return _Case(name, operation, check, entry.get("generic") is True, inputs)


def _grade_check(name: str, cases: list[_Case], standard: Standard) -> CheckResult:
    verdicts = [case.reply.judged(case.operation, case.inputs, standard) for case in cases]
    failures = (
        Failure(departure, case.inputs, "")
        for case, verdict in zip(cases, verdicts, strict=True)
        if (departure := in_context(f"in the case {case.id}, ", verdict.departure))
    )
    return CheckResult(name, verdicts, next(failures, None))


def _grade_operation(
    operation: Operation, cases: list[_Case], standard: Standard
) -> OperationResult:
    if all(case.reply is _MISSING for case in cases):
        return OperationResult(operation.name)
    checks = tuple(
        _grade_check(name, [case for case in cases if case.check == name], standard)
        for name in dict.fromkeys(case.check for case in cases)
    )
    evidence = [
        (case.inputs, case.reply.outputs) for case in cases if case.generic and case.reply.outputs
    ]
    absent = operation.absent_from(case.reply.outputs for case in cases)
    mistakes = recognise(operation, evidence, standard)
    kinds = {check.failure.departure.kind for check in checks if check.failure}
    unclear = operation.name == "agent" and not mistakes and kinds & OF_THE_MODEL
    diagnosis = Diagnosis(mistakes, (_OUR_SET,) if unclear else ())
    return OperationResult(operation.name, checks, standard.precision, absent, diagnosis)


def grade(answers: Path, vectors: Path, options: Standard) -> Report:
    """An operation without any answer is not covered. In any other, a missing answer fails."""
    document = read_document(answers, "answers", newest=1)
    standard = options.given(read_precision(document, str(answers)))
    asked = read_document(vectors, KIND, VERSION)
    listed = (_read_case(entry, vectors) for entry in entries(asked, "cases", vectors))
    cases = {case.id: case for case in listed}
    for entry in entries(document, "answers", answers):
        name = excerpt(str(entry.get("id")))
        if name not in cases:
            raise InputError(
                f"{answers} answers {name!r}, which is no case in {vectors}; copy each case's id, "
                "and name the vectors that were answered with --vectors"
            )
        if (case := cases[name]).reply is not _MISSING:
            raise InputError(f"{answers} answers {name} twice; keep one answer")
        cases[name] = replace(case, reply=read_reply(entry, case.operation, case.inputs))
    results = tuple(
        _grade_operation(
            operation, [c for c in cases.values() if c.operation is operation], standard
        )
        for operation in OPERATIONS.values()
    )
    seed = as_count(asked.get("seed"), f"the seed in {vectors}", minimum=0)
    quick = all(case.check != PAPER_SIZE for case in cases.values())
    return Report(str(answers), seed, options.max_gap, results, options.tolerance, quick)
