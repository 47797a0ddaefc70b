"""Run the Python of `spec` and `rigorous` on symbolic matrices, and state in Coq what it computes.

Each traced function gives one lemma: on every path through it, its result is the definition in
Statements.v. Sizes and entries are arbitrary, and the horizon is H = 3.
"""

import math
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack, nullcontext
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType, SimpleNamespace
from unittest.mock import MagicMock, patch

import numpy as np

from lowrank_lqr import spec
from lowrank_lqr_checks.formal.symbolic import (
    PRIMITIVES,
    Ball,
    Condition,
    Diagonal,
    Stack,
    Term,
    coq_type,
    d,
    du,
    k,
    m,
    n,
)

# One step from the final cost and one from a computed value show how a loop goes on.
_STEPS = 2
_TRACED = "lowrank_lqr.spec.", "lowrank_lqr.precision"
_SCALARS = "sigma2", "ridge", "beta", "G", "C", "bound", "price"
_ARRAYS: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(_SCALARS, ()),
    **{"A": (d, d), "B": (d, du), "x": (d,), "x'": (d,), "P": (d, d), "V": (d + du, d + du)},
    **{"X": (n, d), "U": (n, du), "X_next": (n, d), "M": (d, d + du), "Mk": (d, d + du)},
    **{"basis": (d, m + k), "model": (m + k, m + k + du), "core": (m, m + du)},
    **{"gram": (m + du, m + du), "square": (m, m), "y": (m,), "W": (m + k, m + k)},
    "L": (d, m),
}
_SEQUENCES: dict[str, tuple[int, ...]] = {
    **{"Q": (d, d), "R": (du, du), "K": (du, d), "K'": (du, d), "Qm": (m, m)},
    **dict.fromkeys("abcq", ()),
}
_BINDERS = " ".join(
    [f"({name} : {coq_type(*shape)})" for name, shape in _ARRAYS.items()]
    + [f"({name} : nat -> {coq_type(*shape)})" for name, shape in _SEQUENCES.items()]
)
_HEADER = f"""(* Generated from the installed Python. *)
From mathcomp Require Import ssreflect ssrfun ssrbool ssrnat seq order ssralg ssrnum zmodp matrix.
From LQR Require Import Statements.
From LQR Require Agreement.
Local Open Scope ring_scope.
Section Traced.
Variables (F : realFieldType) (d du m k n : nat) {_BINDERS}.
Variables (count : nat -> nat) (rows : forall i, 'M[F]_(count i, d)).
Variable factor : forall size, 'M[F]_size -> 'M[F]_size.
Variable V_dagger : 'M[F]_(n, d) -> 'M[F]_(n, du) -> 'M[F]_d -> F -> 'M[F]_(d + du).
Local Notation basis_of W := (straightened W (factor _ (W^T *m W))).
Local Notation accepts W Q x C := (exists positive : nat -> bool,
  accepts_bound {_STEPS} (basis_of W) Q R x sigma2 core gram beta G C a b c
    (fun h => if positive h then a h * b h / (a h + b h) else 0) bound).
"""


class Untraceable(Exception):
    """The Python does something to which the tracer gives no meaning."""


def _value(name: str) -> Term | Stack:
    if name in _ARRAYS:
        return Term(name, *_ARRAYS[name])
    length = _STEPS + name.startswith("Q")
    return Stack(Term(f"({name} {h}%N)", *_SEQUENCES[name]) for h in range(length))


def _on(function: Callable[..., object], names: str, *more: object) -> Callable[[], object]:
    return lambda: function(*map(_value, names.split()), *more)


def _step(basis: str = "basis", Q: str = "Q", start: str = "x", **more: object) -> SimpleNamespace:
    names = {
        "basis": basis, "Q": Q, "start": start, "R": "R", "model": "model", "gram": "gram",
        "estimate": "core", "beta": "beta", "subspace_radius": "G", "norm_bound": "C",
        "noise_variance": "sigma2",
    }  # fmt: skip
    fields = {field: _value(name) for field, name in names.items()}
    prices = [[f"({name} {h}%N)" for h in range(_STEPS)] for name in "abc"]
    return SimpleNamespace(**fields | more, multipliers=np.frompyfunc(Term, 1, 1)(prices))


def _traces(checker: ModuleType) -> dict[str, tuple[str, Callable[[], object]]]:
    """What to prove of each function's result {}, and the call."""
    minimise = checker.minimise  # the real one, before a primitive takes its name
    problem = f"{_STEPS} A B Q R"
    episodes = [_value("K"), _value("K'")], [_value("x"), _value("x'")], _value("sigma2")
    diagonal = Diagonal("Q", d), _value("L"), Ball("square", m, m), _value("x")
    return {
        "P_aug": ("aug du P = {}", _on(spec.P_aug, "P", du)),
        "V_tilde": ("V_tilde X U ridge = {}", _on(spec.V_tilde, "X U ridge")),
        "V_k": ("V_k X U P ridge = {}", _on(spec.V_k, "X U P ridge")),
        "M_k": (
            "M_k X U P X_next (V_dagger X U P ridge) = {}", _on(spec.M_k, "X U X_next P ridge"),
        ),
        "in_C1": ("in_C1 M Mk P G = {}", _on(spec.in_C1, "M Mk P G")),
        "in_C2": ("in_C2 M Mk V beta = {}", _on(spec.in_C2, "M Mk V beta")),
        "in_C_star_ball": ("norm_le M C = {}", _on(spec.in_C_star_ball, "M C")),
        "riccati": (
            f"(mkseq (Gain {problem}) {_STEPS}, mkseq (Psi {problem}) {_STEPS + 1}) = {{}}",
            _on(spec.riccati, "A B Q R"),
        ),
        "optimal_cost": (
            f"optimal_cost {problem} x sigma2 = {{}}", _on(spec.optimal_cost, "A B Q R x sigma2"),
        ),
        "policy_cost": (
            f"policy_cost {problem} K x sigma2 = {{}}",
            _on(spec.policy_cost, "A B Q R K x sigma2"),
        ),
        "regret": (
            f"regret {problem} 2 (nth K [:: K; K']) (nth x [:: x; x']) sigma2 = {{}}",
            _on(spec.regret, "A B Q R", *episodes),
        ),
        "rigorous_minimise": (
            "definite (part W k m k m) /\\ minimise m k W = {}",
            lambda: minimise(Ball("W", *_ARRAYS["W"]), m)[0],
        ),
        "rigorous_member": (
            "{} -> accepts_member model core gram beta G /\\ accepts_ball model C",
            lambda: not checker.violated_sets(_step()),
        ),
        "rigorous_member_without_C": (
            "{} -> accepts_member model core gram beta G",
            lambda: not checker.violated_sets(_step(norm_bound=math.inf)),
        ),
        "rigorous_levels": (
            "0 < q 0%N + price /\\ by_levels 2 q rows L square x price = {}",
            lambda: ((seen := checker.SeenCost(*diagonal)).inside, seen.trace, seen.of_start,
                     seen.least(_value("price"))),
        ),
        "rigorous_value": (
            f"core_cost {_STEPS} (basis_of basis) Q R x sigma2 model = {{}}",
            lambda: checker.optimal_cost(_step()),
        ),
    } | {
        f"rigorous_bound{rank}{ball}": (
            f"{{}} -> {accepts} {C}",
            _on(lambda bound, step: bool(checker._bound_holds(step, bound)),
                "bound", _step(*names, norm_bound=norm_bound)),
        )
        for rank, accepts, *names in (
            ("", "d <> m -> accepts (basis *m (eye F m (m + k) 0)^T) Q x", "basis", "Q", "x"),
            ("_at_full_rank", "accepts (square *m (eye F m m 0)^T) Qm y", "square", "Qm", "y"),
        )
        for ball, C, norm_bound in (("", "C", _value("C")), ("_without_C", "0", math.inf))
    }  # fmt: skip


def _checker() -> ModuleType:
    """It imports names from python-flint, which the trace never reaches and so does not need."""
    with nullcontext() if find_spec("flint") else patch.dict(sys.modules, flint=MagicMock()):
        return import_module("lowrank_lqr_checks.rigorous.checker")


def _lemma(name: str, goal: str, call: Callable[[], object]) -> str:
    """A path on which a check of `rigorous` refuses claims nothing, and is left out."""
    Term.names.clear()
    try:
        paths = [
            f"({' -> '.join([*facts, goal.format(result)])})"
            for facts, result in Condition.paths(call)
            if result is not False or not goal.startswith("{} ->")
        ]
    except (TypeError, AttributeError, LookupError, ValueError) as error:
        raise Untraceable(f"{name} cannot be traced: {error!r}") from error
    lines = [f"Section Of_{name}.", *(f"Let {t} := {text}." for text, t in Term.names.items())]
    lines += [f"Lemma traced_{name} :", " /\\\n".join(paths) + "."]
    return "\n".join([*lines, "Proof. Agreement.agree. Qed.", f"End Of_{name}.\n"])


def lemmas() -> dict[str, str]:
    """The Coq lemma of each traced function. The primitives are swapped in only meanwhile."""
    checker = _checker()
    traces = _traces(checker)
    modules = [each for name, each in sys.modules.items() if name.startswith(_TRACED)]
    with ExitStack() as undo:
        for module in [*modules, checker]:
            undo.enter_context(patch.dict(vars(module), PRIMITIVES))
        return {name: _lemma(name, *trace) for name, trace in traces.items()}


def generate(traced: Iterable[str]) -> str:
    """The text of Traced.v, from the lemmas."""
    return "\n".join([_HEADER, *traced, "End Traced.\n"])
