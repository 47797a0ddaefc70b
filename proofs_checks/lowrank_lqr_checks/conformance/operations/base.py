"""What the suite knows about one operation."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.arrays import EPSILON, Array
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.validation import as_array

# --------------------------------------------------------------------------------------------------
# The arguments and outputs of an operation, described by their axes.


Values = dict[str, Array]
"""Arguments or outputs by name. A number is an array without axes."""

Axes = tuple[str, ...]
Shape = tuple[int, ...]

WHOLE_NUMBERS = frozenset({"rank", "episode", "horizon", "dim"})

AXES: Mapping[str, Axes] = {
    "A": ("d", "d"),
    "B": ("d", "du"),
    "Q": ("H", "d", "d"),
    "R": ("H-1", "du", "du"),
    "K": ("H-1", "du", "d"),
    "Psi": ("H", "d", "d"),
    "x1": ("d",),
    "X": ("n", "d"),
    "U": ("n", "du"),
    "X_next": ("n", "d"),
    "P": ("d", "d"),
    "M": ("d", "d+du"),
    "M_k": ("d", "d+du"),
    "V": ("d+du", "d+du"),
    "states": ("k", "H", "d"),
    "controls": ("k", "H-1", "du"),
}
"""A name means the same in every operation. Every other name is a number."""


def axes_of(name: str) -> Axes:
    """The axes of the argument or output called `name`."""
    return AXES.get(name, ())


def values_of(**named: Array | float) -> Values:
    """`Values` from arrays and numbers."""
    return {name: np.asarray(value, dtype=np.float64) for name, value in named.items()}


def sizes_of(values: Values) -> dict[str, int]:
    """The length of each axis that `values` determine."""
    sizes = {
        axis: size
        for name, array in values.items()
        for axis, size in zip(axes_of(name), array.shape, strict=False)
    }
    if "d" in sizes and "du" in sizes:
        sizes["d+du"] = sizes["d"] + sizes["du"]
    elif "d" in sizes and "d+du" in sizes:
        sizes["du"] = sizes["d+du"] - sizes["d"]
    if "H" in sizes:
        sizes["H-1"] = sizes["H"] - 1
    return sizes


def along_axes(
    values: Values, changes: Mapping[str, object], apply: Callable[..., Array]
) -> Values:
    """`values` after `apply(array, change, position)` along each axis that has a change."""
    moved = dict(values)
    for name in values:
        for position, axis in enumerate(axes_of(name)):
            if axis in changes:
                moved[name] = apply(moved[name], changes[axis], position)
    return moved


def is_large(inputs: Values) -> bool:
    """Whether a case may take long, and is too much to print."""
    return sum(array.size for array in inputs.values()) > 12_000


def as_argument(name: str, array: Array) -> Array | float | int:
    """What an implementation receives: its own copy of an array, or a plain number."""
    if array.ndim:
        return np.array(array, order="C")
    return int(array) if name in WHOLE_NUMBERS else float(array)


# --------------------------------------------------------------------------------------------------
# How strictly an answer is judged, and what is found wrong with it.


ROUND_OFF = {"float64": 1e-12, "float32": 1e-6}
"""The relative error allowed on a perfectly conditioned case: about 4,500 and 8 machine epsilons.

The wide margin in float64 admits numbers that travelled as text with 15 digits.
"""


def arithmetic_share(round_off: float) -> float:
    """The part of `round_off` that a routine's own arithmetic takes; the rest is for the text.

    Rounding each entry to some digits does the same harm in any units. A solve by SVD does not, so
    only this part is magnified by the mere choice of units.
    """
    return 8 * EPSILON / round_off if round_off == ROUND_OFF["float64"] else 1.0


MAX_GAP = 0.02
"""The default for how much further from the certified bound a step may be than our own."""

TIMEOUT = 10.0
"""The default number of seconds for one answer."""

LOOSEST = 0.01
"""The largest tolerance. Beyond it an error is not an approximation, and wrong code would pass."""

BEYOND_FLOAT64 = "could not be checked in float64"


@dataclass(frozen=True)
class Standard:
    """How to examine an implementation. docs/guide/conformance.md explains each option.

    A `precision` of None leaves it to the implementation, and otherwise means float64.
    """

    seed: int = 0
    precision: str | None = None
    max_gap: float = MAX_GAP
    tolerance: float = 0.0
    timeout: float = TIMEOUT

    def given(self, declared: str | None) -> "Standard":
        """The standard for an implementation that has `declared` this precision."""
        return replace(self, precision=self.precision or declared or "float64")

    @property
    def round_off(self) -> float:
        """The factor that a case's conditioning multiplies into its tolerance."""
        return ROUND_OFF[self.precision or "float64"]

    def leeway(self, expected: Array) -> float:
        """What the declared error allows in an entry of `expected`."""
        return self.tolerance * (float(np.abs(expected).max()) or 1.0)


@dataclass(frozen=True, eq=False)
class Departure:
    """One thing that is wrong. `kind` is "wrong-value", or says how the answer was unusable."""

    kind: str
    message: str
    quantity: str | None = None
    equation: str | None = None
    got: Array | None = None
    expected: Array | None = None
    error: float | None = None
    tolerance: float | None = None

    @property
    def symptom(self) -> tuple[str, str | None]:
        """What two departures share when they are likely to have one cause."""
        return self.kind, self.equation

    @property
    def relative_error(self) -> float:
        """How visible the difference between `got` and `expected` is; 1 where there are none."""
        if self.got is None or self.expected is None:
            return 1.0
        size = max(np.abs(self.got).max(), np.abs(self.expected).max())
        return float(np.abs(self.got - self.expected).max() / size)


def in_context(prefix: str, departure: Departure | None) -> Departure | None:
    """The departure, if there is one, with a `prefix` that says where it was seen."""
    return departure and replace(departure, message=prefix + departure.message)


@dataclass(frozen=True)
class CaseVerdict:
    """A case passes when it has no `departure`, and no reason to be `skipped`.

    `gap` is an optimistic model's distance (J* - bound) / J* from the certified bound.
    """

    departure: Departure | None = None
    gap: float | None = None
    skipped: str | None = None

    @property
    def passed(self) -> bool:
        """Whether the answer was checked, and found right."""
        return not (self.departure or self.skipped)


def right_or_skipped(judge: Callable[[], CaseVerdict]) -> CaseVerdict:
    """Where float64 cannot vouch for our own numbers, the answer is neither right nor wrong."""
    try:
        return judge()
    except (NumericalError, np.linalg.LinAlgError):
        return CaseVerdict(skipped=BEYOND_FLOAT64)


def unless_blurred(
    answer: Values, expected: Values, standard: Standard, magnification: float = 1.0
) -> CaseVerdict:
    """The verdict on an answer that is within its tolerance.

    On an ill-conditioned case round-off could explain any error, so a visible one is no pass.
    """
    share = max(standard.round_off**0.25, magnification * standard.tolerance)
    for name in answer.keys() & expected.keys():
        error, size = np.abs(answer[name] - expected[name]).max(), np.abs(expected[name]).max()
        if error > share * (size or 1.0):
            return CaseVerdict(skipped=BEYOND_FLOAT64)
    return CaseVerdict()


def compare(
    quantity: str, equation: str, got: Array | float, expected: Array | float, tolerance: float
) -> Departure | None:
    """A departure if some entry differs by more than `tolerance`."""
    got, expected = np.asarray(got), np.asarray(expected)
    error = float(np.abs(got - expected).max(initial=0.0))
    if error <= tolerance:
        return None
    message = f"{quantity} is off by {error:.3g}, where {tolerance:.2g} is allowed"
    return Departure("wrong-value", message, quantity, equation, got, expected, error, tolerance)


Tolerances = dict[str, float]
"""The largest error allowed in any entry of each output."""


def judge_outputs(
    answer: Values,
    expected: Values,
    allowed: Tolerances,
    equations: Mapping[str, str],
    standard: Standard,
    magnification: float = 1.0,
) -> CaseVerdict:
    """Compare the outputs that have `equations`, each within round-off or the declared error."""
    for name in filter(answer.__contains__, equations):
        tolerance = max(allowed[name], magnification * standard.leeway(expected[name]))
        if departure := compare(name, equations[name], answer[name], expected[name], tolerance):
            return CaseVerdict(departure)
    return unless_blurred(answer, expected, standard, magnification)


# --------------------------------------------------------------------------------------------------
# What the suite knows about one operation.


PAPER_SIZE = "paper-size"
"""The family that the quick profile leaves out."""


@dataclass(frozen=True)
class Family:
    """Cases that probe one property, smallest first.

    The cases of a `generic` family have nothing special about them, so the answers to them tell
    one known mistake from another.
    """

    name: str
    purpose: str
    cases: Callable[[np.random.Generator], Iterable[Values]]
    generic: bool = False


def drawn(
    draw: Callable[..., Values], *rows: tuple[object, ...]
) -> Callable[[np.random.Generator], Iterator[Values]]:
    """The cases `draw(rng, *row)`, one for each row of a table."""
    return lambda rng: (draw(rng, *row) for row in rows)


def generator_for(seed: int, name: str) -> np.random.Generator:
    """Each check has its own stream, so its cases do not depend on which others run."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


@lru_cache(maxsize=128)
def draw_cases(family: Family, seed: int) -> tuple[Values, ...]:
    """The family's cases for `seed`. They are shared, so an implementation only gets copies."""
    return tuple(family.cases(generator_for(seed, family.name)))


def paper_size(cases: Callable[[np.random.Generator], Iterable[Values]]) -> Family:
    """The family of an operation's largest cases."""
    return Family(PAPER_SIZE, "code that is wrong only at the paper's sizes", cases)


def ordinary(cases: Callable[[np.random.Generator], Iterable[Values]]) -> Family:
    """The family of an operation's inputs that are degenerate, and yet common in practice."""
    return Family("ordinary", "rest, idle inputs, repeats, spikes, mixed units and levels", cases)


@dataclass(frozen=True)
class Operation:
    """`name(*arguments) -> outputs`, with its cases and its judge.

    - `solve` gives one valid answer.
    - `tolerances` bound the error against it for a given round-off. They are None where other
      answers are valid too, and only `judge` can decide.
    - `repair` turns edited inputs into valid ones, or gives None.
    - `symmetries` name the metamorphic checks that apply.
    - An answer may lack the `optional` outputs, but not all.
    """

    name: str
    arguments: tuple[str, ...]
    outputs: tuple[str, ...]
    families: tuple[Family, ...]
    solve: Callable[[Values], Values]
    tolerances: Callable[[Values, float], Tolerances | None]
    judge: Callable[[Values, Values, Standard], CaseVerdict]
    repair: Callable[[Values], Values | None]
    symmetries: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.name}({', '.join(self.arguments)}) -> {', '.join(self.outputs)}"

    def output_shapes(self, inputs: Values) -> dict[str, Shape]:
        """The shape that each output must have."""
        sizes = sizes_of(inputs)
        return {name: tuple(sizes[axis] for axis in axes_of(name)) for name in self.outputs}

    def plain_inputs(self, inputs: Values) -> dict[str, Array | float]:
        """The inputs in the order of the arguments, with whole numbers as such."""
        return {name: as_argument(name, inputs[name]) for name in self.arguments}

    def absent_from(self, answers: Iterable[Values]) -> tuple[str, ...]:
        """The optional outputs that some of the `answers` lack."""
        given = [answer for answer in answers if answer]
        return tuple(name for name in self.optional if any(name not in each for each in given))

    def read_inputs(self, given: Mapping[str, ArrayLike]) -> Values:
        """A user's inputs. They must be the arguments, with shapes that agree, in the domain."""
        inputs = {name: as_array(value, name) for name, value in given.items()}
        if set(inputs) != set(self.arguments):
            raise InputError(f"the inputs must be those of {self}, not {', '.join(inputs)}")
        sizes = sizes_of(inputs)
        for name, array in inputs.items():
            axes = axes_of(name)
            if array.shape != tuple(sizes.get(axis) for axis in axes) or not array.size:
                raise InputError(
                    f"{name} must have the axes ({', '.join(axes)}) and agree with the other "
                    f"inputs, but has shape {array.shape}"
                )
            if name in WHOLE_NUMBERS and (array < 1 or array % 1):
                raise InputError(f"{name} must be a whole number of at least 1, not {array}")
        if self.repair(inputs) is None:
            raise InputError(
                f"these inputs are outside the domain of {self.name}; docs/guide/conformance.md "
                "gives each operation's conditions"
            )
        return inputs

    def quick_cases(self, seed: int, *, generic: bool = False) -> Iterator[Values]:
        """The cases of the quick profile, or only the generic ones."""
        for family in self.families:
            if family.generic if generic else family.name != PAPER_SIZE:
                yield from draw_cases(family, seed)

    def assess(self, inputs: Values, answer: Values, standard: Standard) -> CaseVerdict:
        """What `judge` says, if it can say anything."""
        return right_or_skipped(lambda: self.judge(inputs, answer, standard))
