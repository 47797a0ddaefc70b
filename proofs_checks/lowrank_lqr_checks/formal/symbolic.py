"""Matrices whose arithmetic writes Coq terms, and the primitives that act on them.

This is what one trusts of the tracer: that each operation here means in Coq what it means in NumPy
or FLINT. Anything that is not here fails, and Coq checks the shapes.
"""

from __future__ import annotations

import math
from collections import UserList
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from types import SimpleNamespace
from typing import ClassVar, Self

import numpy as np

# Stand-ins, far enough apart to tell each sum from the others. Any other size fails.
d, du, m, k, n = 10**3, 10**5, 10**7, 10**9, 10**11
_SIZES = {
    0: "0", d: "d", du: "du", m: "m", k: "k", n: "n", 10**13: "(count 0%N)", 10**15: "(count 1%N)",
    d + du: "(d + du)", m + du: "(m + du)", m + k: "(m + k)", m + k + du: "(m + k + du)",
    m + du + m: "(m + du + m)",
}  # fmt: skip

# Longer terms get a name. This only steers how fast Coq reads them.
_LONG = 80


class Refusal(ArithmeticError):
    """Stands for `NotDefinite`. A path that ends in it claims nothing."""


class Condition(str):
    """A comparison, in Coq. A branch on it is taken both ways, in turn.

    Only a true comparison is a fact, since one of balls may be false for want of precision.
    """

    facts: ClassVar[list[str]] = []
    _ahead: ClassVar[list[bool]] = []
    _taken: ClassVar[list[bool]] = []

    def __bool__(self) -> bool:
        self._taken.append(self._ahead.pop(0) if self._ahead else True)
        if self._taken[-1]:
            self.facts.append(self)
        return self._taken[-1]

    @classmethod
    def paths(cls, function: Callable[[], object]) -> Iterator[tuple[list[str], object]]:
        """The facts and the result of each path through `function`."""
        cls._ahead = []
        while True:
            cls.facts, cls._taken = [], []
            with suppress(Refusal):
                yield cls.facts, function()
            if True not in cls._taken:
                return
            cls._ahead = [*cls._taken[: -1 - cls._taken[::-1].index(True)], False]


class Term:
    """A NumPy scalar, vector or matrix. Coq takes a vector as a column."""

    dtype = None
    names: ClassVar[dict[str, str]] = {}
    """A name for each long term, without which a recursion's text would grow exponentially."""

    def __init__(self, text: str, *shape: int) -> None:
        if len(text) > _LONG:
            text = self.names.setdefault(text, f"t{len(self.names)}")
        self.text, self.shape, self.ndim = text, shape, len(shape)

    def __repr__(self) -> str:
        return self.text

    def __len__(self) -> int:
        return self.shape[0]

    def __bool__(self) -> bool:
        raise TypeError("it branches on a number and not on a comparison")

    def __eq__(self, other: object) -> bool:
        raise TypeError("it tests numbers for equality")

    def _like(self, text: str) -> Self:
        return type(self)(f"({text})", *self.shape)

    def __add__(self, other: Term) -> Self:
        return self._like(f"{self} + {other}") if isinstance(other, Term) else NotImplemented

    def __radd__(self, other: int) -> Self:
        return self._like(f"{other:d} + {self}")

    def __sub__(self, other: Term) -> Self:
        return self._like(f"{self} - {other}")

    def __neg__(self) -> Self:
        return self._like(f"- {self}")

    def __mul__(self, other: Term | int) -> Term:
        other = other if isinstance(other, Term) else Term(f"{_SIZES[other]}%:R")
        scalar, scaled = (other, self) if self.shape else (self, other)
        return scaled._like(f"{scalar} {'*:' if scaled.shape else '*'} {scaled}")

    def __truediv__(self, other: Term | int) -> Self:
        divisor = other if isinstance(other, Term) else f"{other:d}%:R"
        return self._like(f"{divisor}^-1 *: {self}" if self.shape else f"{self} / {divisor}")

    def __pow__(self, exponent: int) -> Self:
        return self._like(f"{self} ^+ {exponent:d}")

    def __matmul__(self, other: Term) -> Self:
        if not isinstance(other, Term):
            return NotImplemented
        if self.ndim == 1:
            text = f"(dot {self} {other})" if other.ndim == 1 else f"({other}^T *m {self})"
            return type(self)(text, *other.shape[1:])
        return type(self)(f"({self} *m {other})", len(self), *other.shape[1:])

    def __le__(self, other: Term | int) -> Condition:
        return Condition(f"({self} <= {other})")

    def __gt__(self, other: Term | int) -> Condition:
        return Condition(f"({other} < {self})")

    def __getitem__(self, index: Term | tuple[slice, slice] | tuple[int, int]) -> Term:
        if isinstance(index, Term):  # a mask, as the matrix that takes its rows
            return index @ self
        if index == (0, 0):
            return Term(f"({self} 0 0)")
        part: Term = self
        for axis, (cut, size) in enumerate(zip(index, self.shape, strict=True)):
            if not isinstance(cut, slice) or cut.step is not None:
                raise TypeError("it takes a part that is no block")
            if cut != slice(None):
                start, stop, _ = cut.indices(size)
                pick = eye(stop - start, size, start)
                part = part @ pick.T if axis else pick @ part
        return type(self)(part.text, *part.shape)

    def transpose(self) -> Self:
        text = self.text.removesuffix("^T") if self.text.endswith("^T") else f"{self}^T"
        return type(self)(text, *self.shape[::-1])

    @property
    def T(self) -> Self:
        return self.transpose()

    mT = T

    def trace(self) -> Term:
        return Term(f"(\\tr {self})")


class Ball(Term):
    """A matrix of FLINT's, for which `*` is the matrix product."""

    def __mul__(self, other: Term) -> Term:  # type: ignore[override]
        return self @ other if other.shape else super().__mul__(other)

    nrows = Term.__len__

    def inv(self) -> Self:
        return self._like(f"invmx {self}")

    def solve(self, columns: Term) -> Self:
        return self.inv() @ columns


class Diagonal(Term):
    """A vector with two distinct values. Comparing it with one of them gives that one's mask."""

    def __eq__(self, level: object) -> Term:  # type: ignore[override]
        return _MASKS[str(level)]


_MASKS = {"(q 0%N)": Term("(rows 0%N)", 10**13, d), "(q 1%N)": Term("(rows 1%N)", 10**15, d)}


class Stack(UserList[Term]):
    """An array with one matrix a step, on which arithmetic acts step by step."""

    dtype = None

    def __repr__(self) -> str:
        return f"[:: {'; '.join(map(str, self))}]"

    def __iadd__(self, other: Iterable[Term]) -> Self:
        return type(self)(a + b for a, b in zip(self, other, strict=True))

    __add__ = __iadd__

    def __radd__(self, other: Term) -> Stack:  # type: ignore[override]
        return Stack(other + each for each in self)

    def __matmul__(self, other: Stack) -> Stack:
        return Stack(a @ b for a, b in zip(self, other, strict=True))

    def __rmatmul__(self, other: Term) -> Stack:
        return Stack(other @ each for each in self)

    @property
    def mT(self) -> Stack:
        return Stack(each.T for each in self)


def coq_type(*shape: int) -> str:
    """That of a scalar, a vector or a matrix."""
    return ("F", "'cV[F]_{}", "'M[F]_({}, {})")[len(shape)].format(*(_SIZES[s] for s in shape))


def eye(rows: int, columns: int | None = None, offset: int = 0) -> Term:
    """`np.eye`."""
    if columns is None:
        return Term(f"(1%:M : {coq_type(rows, rows)})", rows, rows)
    return Term(f"(eye F {_SIZES[rows]} {_SIZES[columns]} {_SIZES[offset]})", rows, columns)


def _zeros(shape: Sequence[int], dtype: None = None) -> Term | Stack:
    zero = Term(f"(0 : {coq_type(*shape[-2:])})", *shape[-2:])
    return zero if len(shape) == 2 else Stack([zero] * shape[0])


def _hstack(parts: Sequence[Term]) -> Term:
    left, right = parts
    return Term(f"(row_mx {left} {right})", len(left), left.shape[1] + right.shape[1])


def _block(rows: Sequence[Sequence[Term]]) -> Term:
    top, bottom = map(_hstack, rows)
    return Term(f"(col_mx {top} {bottom})", len(top) + len(bottom), top.shape[1])


def _pad(matrix: Term, widths: int | tuple[int, int] | list[tuple[int, int]]) -> Term:
    (up, down), (left, right) = np.broadcast_to(widths, (2, 2)).tolist()
    rows, columns = matrix.shape
    padded = eye(rows, up + rows + down, up).T @ matrix
    return padded @ eye(columns, left + columns + right, left) if left or right else padded


def _delete(matrix: Term, cut: slice, axis: int) -> Term:
    return {1: _hstack([matrix[:, : cut.start], matrix[:, cut.stop :]])}[axis]


def _ball(matrix: Term) -> Ball:
    return Ball(matrix.text, *(*matrix.shape, 1)[:2])


def _cholesky(matrix: Term) -> Ball:
    if not Condition(f"(definite {matrix})"):
        raise Refusal
    return Ball(f"(factor _ {matrix})", *matrix.shape)


def _minimise(form: Term, kept: int) -> tuple[Ball, None]:
    first, rest = _SIZES[kept], _SIZES[len(form) - kept]
    _cholesky(Term(f"(part {form} {rest} {first} {rest} {first})"))
    return Ball(f"(minimise {first} {rest} {form})", kept, kept), None


class _Norm(Term):
    def __le__(self, bound: Term | int) -> Condition:
        return Condition(f"(norm_le {self.text} {bound})")

    def __repr__(self) -> str:
        raise TypeError("it computes with a norm, which may only be bounded")


_EXACT = SimpleNamespace(of=lambda value: value)
PRIMITIVES = {
    "np": SimpleNamespace(
        block=_block, delete=_delete, eye=eye, hstack=_hstack, pad=_pad, s_=np.s_,
        trace=Term.trace, zeros=_zeros, broadcast_to=lambda vector, size: {d: vector}[size],
        unique=lambda vector: SimpleNamespace(tolist=lambda: list(map(Term, _MASKS))),
    ),
    "solve": lambda matrix, columns: Term(f"(invmx {matrix})", *matrix.shape) @ columns,
    # Exact arithmetic needs no guard against round-off.
    "error_checked": lambda attempt, work, remedy: attempt(_EXACT),
    "as_floats": _EXACT.of,
    "diagonal": lambda matrices: None,
    "_require_accurate": lambda *arguments: None,
    "Recursion": lambda arithmetic, A, B, sizes, R, gains, values: SimpleNamespace(
        arithmetic=arithmetic, gains=gains, values=values, is_accurate_optimum=lambda: True,
        accurate_cost=lambda total, start, noise_variance: total,
    ),
    # FLINT's balls and fractions stand for exact numbers.
    "balls": _ball,
    "fractions": _ball,
    "arb": lambda number: Term(f"({number} : F)") if isinstance(number, int) else number,
    "fraction": _EXACT.of,
    "arb_mat": lambda *shape: Ball(str(_zeros(shape)), *shape),
    "block": lambda matrix, rows, columns: matrix[rows, columns],
    "math": SimpleNamespace(isinf=lambda number: number is math.inf),
    # This is traced on its own, which keeps its callers' terms small.
    "minimise": _minimise,
    # These have contracts in Statements.v.
    "cholesky": _cholesky,
    "NotDefinite": Refusal,
    "is_semidefinite": lambda matrix: Condition(f"(psd {matrix})"),
    "spectral_norm": lambda matrix: _Norm(matrix.text),
    "V_dagger": lambda X, U, P, ridge: Term(f"(V_dagger {X} {U} {P} {ridge})", d + du, d + du),
}  # fmt: skip
"""What stands for these names in the traced modules."""
