"""What the suite needs from an implementation, wherever that runs."""

import traceback
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.validation import require_choice
from lowrank_lqr_checks.conformance.operations import OPERATIONS
from lowrank_lqr_checks.conformance.operations.base import (
    ROUND_OFF,
    Departure,
    Shape,
    Signature,
    Values,
    Verdict,
    as_argument,
    axes_of,
)

# --------------------------------------------------------------------------------------------------
# What the suite needs from an implementation, wherever that runs.


DECLINED = "declined"
NOT_RUN = "not-run"
"""The kind of problem of a case that we did not ask, or did not wait for."""


@dataclass(frozen=True, eq=False)
class Reply:
    """Finite outputs of the right shapes, or the `problem` that stood in their way.

    `changed` names the inputs that the call altered. `single` says that an output was float32.
    `fatal` says that the program has to be started again.
    """

    outputs: Values = field(default_factory=dict)
    problem: Departure | None = None
    changed: tuple[str, ...] = ()
    single: bool = False
    fatal: bool = False

    @property
    def declined(self) -> bool:
        """Whether the implementation says that it does not do such cases."""
        return self.problem is not None and self.problem.kind == "not-implemented"

    def without_answer(self) -> Verdict | None:
        """The verdict on a reply that has no outputs to judge."""
        if self.problem is None:
            return None
        if self.declined:
            return Verdict(skipped=DECLINED)
        if self.problem.kind == NOT_RUN:
            return Verdict(skipped=self.problem.message)
        return Verdict(self.problem)


Ask = Callable[[Values], Reply]


@dataclass(frozen=True)
class Offer:
    """An implementation's operations, the precision it declares, and if `changed` is reported."""

    operations: Collection[str]
    precision: str | None
    reports_changes: bool


class Subject(Protocol):
    """An implementation under test."""

    @property
    def offer(self) -> Offer:
        """What it implements."""

    def ask(self, signature: Signature, inputs: Values) -> Reply:
        """Run one case. Nothing that the implementation does makes this raise."""

    def close(self) -> None:
        """End whatever was started. A later `ask` starts it again."""


def excerpt(text: str, length: int = 300) -> str:
    """Someone else's text, made short and safe to print on one line."""
    clipped = text.strip()[: length + 1]
    shown = "".join(letter if letter.isprintable() else " " for letter in clipped)
    return shown if len(shown) <= length else shown[:length] + "..."


# --------------------------------------------------------------------------------------------------
# Turn whatever an implementation returned into checked arrays, or say why that is impossible.


# No right answer comes near this, and the squares of anything below it are still finite.
_LARGEST = 1e100


class _Unusable(Exception):
    """Its arguments are those of a `Departure`."""


def _by_name(signature: Signature, result: object) -> dict[str, object]:
    names = signature.outputs
    if isinstance(result, Mapping):
        given = {name: result[name] for name in names if name in result}
        if missing := [name for name in names if name not in (*given, *signature.optional)]:
            raise _Unusable("wrong-type", f"the outputs lack {', '.join(missing)}")
        return given
    if len(names) == 1:
        return {names[0]: result}
    if isinstance(result, np.ndarray) and result.ndim == 1:
        result = list(result)
    if isinstance(result, tuple | list) and len(result) == len(names):
        return dict(zip(names, result, strict=True))
    found = f"{len(result)} values" if isinstance(result, tuple | list) else type(result).__name__
    raise _Unusable("wrong-type", f"the result must be ({', '.join(names)}), not {found}")


def _as_real(name: str, value: object) -> tuple[Array, bool]:
    """A float64 copy, and whether `value` was in single precision."""
    try:
        raw = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        single = raw.dtype in (np.float32, np.complex64)
        # A general eigensolver returns complex numbers even when their imaginary parts vanish.
        if raw.dtype.kind == "c" and np.abs(raw.imag).max() <= 1e-12 * np.abs(raw).max():
            raw = raw.real
        if raw.dtype.kind in "biufO":
            return np.array(raw, dtype=np.float64), single
        reason = "it is complex" if raw.dtype.kind == "c" else "it holds text or other objects"
    except Exception as error:
        reason = excerpt(str(error), 150)
    raise _Unusable("wrong-type", f"{name} is not a rectangular array of real numbers: {reason}")


def without_ones(shape: Shape) -> Shape:
    """What is left of a shape after MATLAB has encoded it."""
    return tuple(size for size in shape if size != 1)


def _fit(name: str, array: Array, shapes: list[Shape], squeezed: bool) -> Array:
    for shape in shapes:
        loose = squeezed or not shape
        if array.shape == shape or (loose and without_ones(array.shape) == without_ones(shape)):
            return array.reshape(shape)
    axes = f" = ({', '.join(axes_of(name))})" if shapes[0] else ", one number"
    hint = "; it looks transposed" if array.shape[::-1] == shapes[0] else ""
    message = f"{name} must have shape {shapes[0]}{axes}, not {array.shape}{hint}"
    raise _Unusable("wrong-shape", message)


def _is_absent(value: object, shape: Shape, squeezed: bool) -> bool:
    """In JSON a lone null may be a NaN, and MATLAB writes [] for nothing."""
    if not squeezed:
        return value is None
    if value is None:
        return bool(without_ones(shape))
    return value.size == 0 if isinstance(value, np.ndarray) else value == []


def _read(signature: Signature, inputs: Values, result: object, squeezed: bool) -> Reply:
    outputs, single = {}, False
    shapes = signature.output_shapes(inputs)
    for name, value in _by_name(signature, result).items():
        if name in signature.optional and _is_absent(value, shapes[name], squeezed):
            continue
        if value is None and not squeezed:
            remedy = "return it, or raise NotImplementedError to decline the case"
            raise _Unusable("wrong-type", f"{name} is None, but it is not optional; {remedy}")
        array, narrow = _as_real(name, value)
        single |= narrow
        if (wild := array[~(np.abs(array) < _LARGEST)]).size:
            hint = " (null in JSON)" if squeezed and np.isnan(wild[0]) else ""
            raise _Unusable("not-finite", f"{name} holds {wild[0]:.3g}{hint}")
        if signature.name == "subspace":
            # A basis L will do. L Lᵀ is its projector, and a projector is its own.
            array = _fit(
                name, array, [shapes[name], (shapes[name][0], int(inputs["rank"]))], squeezed
            )
            outputs[name] = array @ array.T if array.shape[1] == inputs["rank"] else array
        else:
            outputs[name] = _fit(name, array, [shapes[name]], squeezed)
    if not outputs:
        raise _Unusable("wrong-type", f"the outputs lack all of {', '.join(signature.outputs)}")
    if outputs.get("inside", 0.0) not in (0.0, 1.0):
        raise _Unusable("wrong-type", f"inside must be true or false, not {outputs['inside']}")
    return Reply(outputs, single=single)


def read_outputs(signature: Signature, inputs: Values, result: object, *, squeezed: bool) -> Reply:
    """The reply that `result` amounts to.

    With `squeezed`, axes of length 1 may be missing or added, as MATLAB's and Octave's JSON
    encoders and .mat files have it.
    """
    try:
        return _read(signature, inputs, result, squeezed)
    except _Unusable as error:
        return Reply(problem=Departure(*error.args))


# --------------------------------------------------------------------------------------------------
# An implementation that lives in this process: a module, an object or a mapping of functions.


def describe(error: BaseException, file: str | None = None) -> str:
    """The exception, and the last line of `file` that it passed through."""
    summary = traceback.format_exception_only(error)
    text = excerpt(next((line for line in summary if not line.startswith(" ")), summary[-1]))
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        file = error.filename
        places.append((file, error.lineno))
    lines = [line for name, line in places if name == file]
    return f"{text} ({Path(file).name}, line {lines[-1]})" if file and lines else text


class LocalSubject:
    """Calls the functions directly, each time on fresh copies of the inputs."""

    def __init__(self, implementation: object) -> None:
        def member(name: str) -> object:
            if isinstance(implementation, Mapping):
                return implementation.get(name)
            return getattr(implementation, name, None)

        self._functions: dict[str, Callable[..., object]] = {
            name: function for name in OPERATIONS if callable(function := member(name))
        }
        # A module may well have a number of that name, for a purpose of its own.
        precision = declared if isinstance(declared := member("PRECISION"), str) else None
        if precision is not None:
            require_choice(precision, "PRECISION", ROUND_OFF)
        self.offer = Offer(tuple(self._functions), precision, reports_changes=True)

    def ask(self, signature: Signature, inputs: Values) -> Reply:
        function = self._functions[signature.name]
        given = {name: as_argument(name, inputs[name]) for name in signature.arguments}
        try:
            reply = read_outputs(signature, inputs, function(*given.values()), squeezed=False)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            file = getattr(getattr(function, "__code__", None), "co_filename", None)
            kind = "not-implemented" if isinstance(error, NotImplementedError) else "exception"
            reply = Reply(problem=Departure(kind, f"it raised {describe(error, file)}"))
        changed = [name for name, value in given.items() if not np.array_equal(value, inputs[name])]
        return replace(reply, changed=tuple(changed))

    def close(self) -> None:
        """Nothing was started."""
