"""The unit of work of a sweep or a study, and what comes of it."""

import hashlib
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.archive import Json, to_json

KEY_DIGITS = 20  # 80 bits, so that no two cells share a key by chance


@dataclass(frozen=True)
class Attachment:
    """A file that travels with a cell. The worker puts it in its own working directory."""

    name: str
    content: bytes = field(repr=False)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()


@dataclass(frozen=True, eq=False)
class Cell:
    """The call `function(**options)`, whose result depends on nothing else.

    `function` stands at the top level of a module, and its name is unique among such functions.
    """

    function: Callable[..., Mapping[str, object]]
    options: Mapping[str, Json]
    attachment: Attachment | None = None

    @cached_property
    def key(self) -> str:
        """A name that two cells share just when they are the same work."""
        digest = self.attachment.digest if self.attachment else None
        text = json.dumps([self.function.__name__, to_json(self.options), digest], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:KEY_DIGITS]


@dataclass(frozen=True)
class Result:
    """What a cell returned and the CPU time that it took, or else the `error` that it met.

    JSON stores an overflow as null, which reads back as infinity.
    """

    raw: Mapping[str, Json] = field(default_factory=dict)
    cpu_seconds: float = 0.0
    error: str = ""

    def items(self, name: str) -> Sequence[Json]:
        """The list `name`, as it is stored."""
        if not isinstance(found := self.raw.get(name), list):
            raise _damaged(name, "a list")
        return found

    def array(self, name: str) -> Array:
        """The list of numbers `name`."""
        return np.array([_as_float(item, name) for item in self.items(name)])

    def number(self, name: str) -> float:
        """The number `name`."""
        return _as_float(self.raw.get(name, "absent"), name)


def _as_float(value: Json, name: str) -> float:
    if value is None:
        return math.inf
    if not isinstance(value, int | float):
        raise _damaged(name, "numeric")
    return float(value)


def _damaged(name: str, expected: str) -> InputError:
    return InputError(f"a stored cell is damaged: {name} should be {expected}; pass --overwrite")
