"""Every copy of a module that differs by one small edit, in the code of one operation."""

import ast
import copy
import multiprocessing
import signal
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from types import CodeType
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from lowrank_lqr import spec
from lowrank_lqr.arrays import Array, spectral_norm
from lowrank_lqr_checks.conformance.operations import OPERATIONS
from lowrank_lqr_checks.conformance.operations.base import Operation, Values, axes_of, values_of
from lowrank_lqr_checks.conformance.operations.episodes import step_inputs, transitions
from lowrank_lqr_checks.conformance.subjects.local import LocalSubject, Reply

# --------------------------------------------------------------------------------------------------
# Tell a mutant from its original, without the suite's cases, tolerances or judge.
#
# Both answer the same random inputs, whose entries are plain Gaussians. Where one answer is right,
# they differ if their outputs do. An optimiser differs if its model leaves the set, or if `spec`
# finds it dearer than the original's by more than `max_gap`.


_TRIALS = 40
_SAME, _SLACK = 1e-7, 1e-6


def _definite(rng: Generator, count: int, size: int) -> Array:
    factors = rng.normal(size=(count, size, size)) * rng.lognormal(0, 0.5, (count, 1, 1))
    return np.asarray(factors @ factors.mT / size + 0.05 * np.eye(size))


def _everything(rng: Generator, tight: bool) -> Values:
    """An argument for every name. With `tight`, C* is close to the estimate."""
    dim, inputs, horizon = (int(rng.integers(*ends)) for ends in ((1, 7), (1, 4), (2, 8)))
    rank, episodes = int(rng.integers(1, dim + 1)), int(rng.integers(dim + inputs, 16))
    A, B = rng.normal(size=(dim, dim)), rng.normal(size=(dim, inputs))
    A *= rng.uniform(0.7, 1.2) / spectral_norm(A)
    # Where B is the larger part of M, the cheapest models press against C*.
    B *= 2 / spectral_norm(B) if tight else 1
    states, controls = (rng.normal(size=(episodes, horizon, size)) for size in (dim, inputs))
    for step in range(1, horizon):
        states[:, step] = states[:, step - 1] @ A.T + controls[:, step] @ B.T + states[:, step] / 4
    found = step_inputs(values_of(states=states, controls=controls[:, 1:], rank=rank))
    least = np.linalg.eigvalsh(found["V"])[-(rank + inputs)]
    return (
        found
        | transitions(found)
        | values_of(
            A=A,
            B=B,
            Q=_definite(rng, horizon, dim),
            R=_definite(rng, horizon - 1, inputs),
            x1=rng.normal(size=dim),
            noise_variance=rng.choice([0, rng.uniform(0, 0.5)]),
            beta=least * rng.uniform(0.05, 0.3) ** 2,
            G=rng.uniform(0.02, 0.3),
            C=spectral_norm(found["M_k"]) + (rng.uniform(0.01, 0.1) if tight else 9),
            episode=int(rng.integers(10**9, 10**10)),
            horizon=horizon,
            dim=dim * 10 ** int(rng.integers(4)),
            delta=rng.uniform(0.01, 0.5),
            start_eigenvalue=rng.uniform(0.5, 2),
            noise_bound=rng.lognormal(0, 1.5),
        )
    )


def _near_the_edges(rng: Generator, case: Values) -> Values:
    centre = case["M_k"]
    model = centre + rng.normal(0, 0.1, centre.shape)
    used = (spec.C2_distance(model, centre, case["V"]), spec.C1_distance(model, centre, case["P"]))
    beta, G, C = rng.lognormal(0.2, 0.3, 3) * [*used, spectral_norm(model)] + 1e-9
    return case | values_of(M=model, beta=beta, G=G, C=C)


def trials(operation: Operation, seed: int) -> list[Values]:
    """The inputs. In every other one, C* is far away."""
    rng, is_test = np.random.default_rng(seed), operation.name == "membership"
    # An answer of one bit needs more trials.
    cases = [_everything(rng, number % 2 == 1) for number in range(_TRIALS * (1 + 9 * is_test))]
    cases = [_near_the_edges(rng, case) for case in cases] if is_test else cases
    return [{name: case[name] for name in operation.arguments} for case in cases]


def _apart(got: Array, wanted: Array) -> bool:
    return bool(np.abs(got - wanted).max() > _SAME * np.abs(wanted).max())


def differs(inputs: Values, got: Values, original: Values, max_gap: float) -> bool:
    """Whether the mutant's answer `got` is worse than the `original`."""
    if got.keys() != original.keys():
        return True
    if "Q" not in inputs or "M" not in got:
        return any(_apart(got[name], original[name]) for name in original)
    inputs = step_inputs(inputs) if "states" in inputs else inputs
    model, centre, Q, R = got["M"], inputs["M_k"], inputs["Q"], inputs["R"]
    beta, G, C = (float(inputs[name]) * (1 + _SLACK) for name in ("beta", "G", "C"))
    inside = spec.in_C1(model, centre, inputs["P"], G) and spec.in_C2(
        model, centre, inputs["V"], beta
    )
    if not (inside and spec.in_C_star_ball(model, C)):
        return True
    with suppress(ArithmeticError):
        start, noise = inputs["x1"], float(inputs["noise_variance"])
        systems = spec.split(model), spec.split(original["M"])
        value, due = (spec.optimal_cost(A, B, Q, R, start, noise) for A, B in systems)
        gains = spec.riccati(*systems[0], Q, R)[0]
        return due < (1 - max_gap) * value or ("K" in got and _apart(got["K"], gains))
    return False


# --------------------------------------------------------------------------------------------------
# Run a mutant where it can be stopped, even inside a library that never returns to Python.


_T = TypeVar("_T")


def end_process_after(cpu_seconds: float) -> None:
    """Set the timer whose signal ends this process. Zero clears it."""
    signal.setitimer(signal.ITIMER_PROF, cpu_seconds)


class Loaded(LocalSubject):
    """A module's code. A call that takes more than `cpu_seconds` ends the process; 0 is never."""

    def __init__(self, code: CodeType, cpu_seconds: float = 0.0) -> None:
        namespace, self.cpu_seconds = {"__name__": "mutant"}, cpu_seconds
        exec(code, namespace)
        super().__init__(namespace)

    def ask(self, operation: Operation, inputs: Values) -> Reply:
        if not self.cpu_seconds:
            return super().ask(operation, inputs)
        end_process_after(self.cpu_seconds)
        reply = super().ask(operation, inputs)
        end_process_after(0)
        return reply


def last_of(work: Callable[[], Iterator[_T]]) -> _T:
    """The last thing that `work` yields, in a forked process, before it ends or is ended."""
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)

    def serve() -> None:
        for each in work():
            writer.send(each)

    process = context.Process(target=serve, daemon=True)
    process.start()
    writer.close()
    found: list[_T] = []
    with reader, suppress(EOFError):
        while True:
            found.append(reader.recv())
    process.join()
    if process.exitcode == 1:
        raise RuntimeError("the suite itself raised on a mutant; its traceback is above")
    return found[-1]


# --------------------------------------------------------------------------------------------------
# Every copy of a module that differs by one small edit, in the code of one operation.


_OPERATORS: dict[type[ast.AST], ast.operator] = {
    ast.Add: ast.Sub(),
    ast.Sub: ast.Add(),
    ast.Mult: ast.Div(),
    ast.Div: ast.Mult(),
    ast.MatMult: ast.Mult(),
    ast.Pow: ast.Mult(),
}
_COMPARISONS: dict[type[ast.AST], tuple[ast.cmpop, ...]] = {
    ast.Lt: (ast.LtE(), ast.Gt()),
    ast.LtE: (ast.Lt(), ast.GtE()),
    ast.Gt: (ast.GtE(), ast.Lt()),
    ast.GtE: (ast.Gt(), ast.LtE()),
    ast.Eq: (ast.NotEq(),),
    ast.NotEq: (ast.Eq(),),
}
_OPPOSITES = {"min": "max", "minimum": "maximum", "zeros": "ones", "hstack": "vstack"}
_OPPOSITES |= {second: first for first, second in _OPPOSITES.items()}


@dataclass(frozen=True)
class Mutant:
    """`edit` says where and what."""

    edit: str
    code: CodeType


def _but(node: ast.AST, **fields: object) -> ast.AST:
    twin = copy.copy(node)
    vars(twin).update(fields)
    return twin


def _edits(node: ast.AST, peers: dict[str, str]) -> Iterator[ast.AST]:
    """What may stand in the place of `node`."""
    if isinstance(node, ast.BinOp | ast.AugAssign) and type(node.op) in _OPERATORS:
        yield _but(node, op=_OPERATORS[type(node.op)])
    match node:
        case ast.BinOp(left=left, right=right):
            yield from (left, right)
        case ast.BoolOp(op=op, values=values):
            yield _but(node, op=ast.Or() if isinstance(op, ast.And) else ast.And())
            for dropped in values:
                rest = [value for value in values if value is not dropped]
                yield _but(node, values=rest) if rest[1:] else rest[0]
        case ast.Compare(ops=[op]):
            yield from (_but(node, ops=[other]) for other in _COMPARISONS.get(type(op), ()))
        case ast.UnaryOp(operand=inner) | ast.Attribute(attr="T" | "mT", value=inner):
            yield inner
        case ast.Call(args=[inner], keywords=[]):
            yield inner
        case ast.Constant(value=bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(value=int(value)):
            yield from (ast.Constant(value + 1), ast.Constant(value - 1))
        case ast.Constant(value=float(value)):
            yield from (ast.Constant(2 * value), ast.Constant(value / 2))
        case ast.Subscript(slice=ast.Name() | ast.BinOp()):
            yield from (_but(node, slice=ast.Constant(index)) for index in (0, -1))
        case ast.Name(id=name, ctx=ast.Load()) if other := (peers | _OPPOSITES).get(name):
            yield _but(node, id=other)
        case ast.Attribute(attr=name) if name in _OPPOSITES:
            yield _but(node, attr=_OPPOSITES[name])
        case ast.Assign() | ast.AugAssign() | ast.If() | ast.Break():
            yield ast.Pass()


def _peers(function: ast.FunctionDef) -> dict[str, str]:
    """For each argument of an operation, the next one with as many axes."""
    if function.name not in OPERATIONS:
        return {}
    groups: dict[int, list[str]] = {}
    for own, ours in zip(function.args.args, OPERATIONS[function.name].arguments, strict=False):
        groups.setdefault(len(axes_of(ours)), []).append(own.arg)
    pairs = (zip(group, [*group[1:], group[0]], strict=True) for group in groups.values())
    return {name: other for each in pairs for name, other in each if name != other}


def _own_code(tree: ast.Module, operation: str) -> list[ast.FunctionDef]:
    """The operation's function, and the helpers that it reaches without another operation."""
    helpers = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    reached = [helpers[operation]] if operation in helpers else []
    for function in reached:
        used = dict.fromkeys(node.id for node in ast.walk(function) if isinstance(node, ast.Name))
        names = (name for name in used if name in helpers and name not in OPERATIONS)
        reached += [helpers[name] for name in names if helpers[name] not in reached]
    return reached


def mutants_of(tree: ast.Module, operation: str) -> Iterator[Mutant]:
    """Each distinct mutant, in the order of the source."""
    for function in _own_code(tree, operation):
        peers, seen = _peers(function), {ast.unparse(function)}
        nodes = [node for node in ast.walk(function) if isinstance(node, ast.expr | ast.stmt)]
        for node in sorted(nodes, key=lambda node: (node.lineno, node.col_offset)):
            for new in _edits(node, peers):
                # The memo tells deepcopy that `new` is the copy of `node`.
                changed = copy.deepcopy(function, {id(node): new})
                if (text := ast.unparse(changed)) in seen:
                    continue
                seen.add(text)
                body = [changed if each is function else each for each in tree.body]
                source = ast.unparse(_but(tree, body=body))
                old = ast.unparse(node).partition("\n")[0]
                edit = f"line {node.lineno}: {old} -> {ast.unparse(new)}"
                yield Mutant(edit, compile(source, "mutant", "exec"))
