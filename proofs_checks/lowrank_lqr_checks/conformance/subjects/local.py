"""What the suite needs from an implementation, wherever that runs."""

import traceback
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import require_choice
from lowrank_lqr_checks.conformance.operations import OPERATIONS
from lowrank_lqr_checks.conformance.operations.base import (
    ROUND_OFF,
    CaseVerdict,
    Departure,
    Operation,
    Shape,
    Standard,
    Values,
    axes_of,
)

# --------------------------------------------------------------------------------------------------
# What the suite needs from an implementation, wherever that runs.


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

    def without_answer(self) -> CaseVerdict | None:
        """The verdict on a reply that has no outputs to judge."""
        if self.problem is None:
            return None
        if self.declined:
            return CaseVerdict(skipped="declined")
        if self.problem.kind == NOT_RUN:
            return CaseVerdict(skipped=self.problem.message)
        return CaseVerdict(self.problem)

    def judged(self, operation: Operation, inputs: Values, standard: Standard) -> CaseVerdict:
        """The verdict on this reply to `inputs`, against the reference."""
        return self.without_answer() or operation.assess(inputs, self.outputs, standard)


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

    def ask(self, operation: Operation, inputs: Values) -> Reply:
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
LARGEST = 1e100


class _Unusable(InputError):
    """A value that cannot be judged, with the `kind` of its departure."""

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(message)
        self.kind = kind


def _by_name(operation: Operation, result: object) -> dict[str, object]:
    names = operation.outputs
    if isinstance(result, Mapping):
        given = {name: result[name] for name in names if name in result}
        if missing := [name for name in names if name not in (*given, *operation.optional)]:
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


def _without_ones(shape: Shape) -> Shape:
    """What is left of a shape after MATLAB has encoded it."""
    return tuple(size for size in shape if size != 1)


def in_shape(
    name: str, array: Array, shapes: Sequence[Shape], squeezed: bool = True, axes: str = ""
) -> Array:
    """`array` in the first of the `shapes` that it has, or has up to axes of 1 if `squeezed`."""
    for shape in shapes:
        loose = squeezed or not shape
        if array.shape == shape or (loose and _without_ones(array.shape) == _without_ones(shape)):
            return array.reshape(shape)
    first, *others = dict.fromkeys(shapes)
    wanted = " or ".join([f"{first}{axes}", *map(str, others)])
    hint = "; it looks transposed" if array.shape[::-1] in shapes else ""
    message = f"{name} must have shape {wanted}, not {array.shape}{hint}"
    raise _Unusable("wrong-shape", message)


def _is_absent(value: object, shape: Shape, squeezed: bool) -> bool:
    """In JSON a lone null may be a NaN, and MATLAB writes [] for nothing."""
    if not squeezed:
        return value is None
    if value is None:
        return bool(_without_ones(shape))
    return value.size == 0 if isinstance(value, np.ndarray) else value == []


def _read(operation: Operation, inputs: Values, result: object, squeezed: bool) -> Reply:
    outputs, single = {}, False
    shapes = operation.output_shapes(inputs)
    for name, value in _by_name(operation, result).items():
        if name in operation.optional and _is_absent(value, shapes[name], squeezed):
            continue
        if value is None and not squeezed:
            remedy = "return it, or raise NotImplementedError to decline the case"
            raise _Unusable("wrong-type", f"{name} is None, but it is not optional; {remedy}")
        array, narrow = _as_real(name, value)
        single |= narrow
        if (wild := array[~(np.abs(array) < LARGEST)]).size:
            hint = " (null in JSON)" if squeezed and np.isnan(wild[0]) else ""
            raise _Unusable("not-finite", f"{name} holds {wild[0]:.3g}{hint}")
        # A basis L will do. L Lᵀ is its projector, and a projector is its own.
        bases = [(shapes[name][0], int(inputs["rank"]))] if operation.name == "subspace" else []
        axes = f" = ({', '.join(axes_of(name))})" if shapes[name] else ", one number"
        array = in_shape(name, array, [shapes[name], *bases], squeezed, axes)
        outputs[name] = array @ array.T if array.shape in bases else array
    if not outputs:
        raise _Unusable("wrong-type", f"the outputs lack all of {', '.join(operation.outputs)}")
    if outputs.get("inside", 0.0) not in (0.0, 1.0):
        raise _Unusable("wrong-type", f"inside must be true or false, not {outputs['inside']}")
    return Reply(outputs, single=single)


def read_outputs(operation: Operation, inputs: Values, result: object, *, squeezed: bool) -> Reply:
    """The reply that `result` amounts to.

    With `squeezed`, axes of length 1 may be missing or added, as MATLAB's and Octave's JSON
    encoders and .mat files have it.
    """
    try:
        return _read(operation, inputs, result, squeezed)
    except _Unusable as error:
        return Reply(problem=Departure(error.kind, str(error)))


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
        member: Callable[[str, None], object] = (
            implementation.get
            if isinstance(implementation, Mapping)
            else partial(getattr, implementation)
        )
        self._functions: dict[str, Callable[..., object]] = {
            name: function for name in OPERATIONS if callable(function := member(name, None))
        }
        # A module may well have a number of that name, for a purpose of its own.
        precision = declared if isinstance(declared := member("PRECISION", None), str) else None
        if precision is not None:
            require_choice(precision, "PRECISION", ROUND_OFF)
        self.offer = Offer(tuple(self._functions), precision, reports_changes=True)

    def ask(self, operation: Operation, inputs: Values) -> Reply:
        function = self._functions[operation.name]
        given = operation.plain_inputs(inputs)
        try:
            reply = read_outputs(operation, inputs, function(*given.values()), squeezed=False)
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
