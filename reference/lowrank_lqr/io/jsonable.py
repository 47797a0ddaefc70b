"""Strict JSON for results, and dataclasses back from it."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from pathlib import PurePath
from typing import TypeVar

import numpy as np

from lowrank_lqr.errors import InputError

Json = bool | int | float | str | None | Sequence["Json"] | Mapping[str, "Json"]
T = TypeVar("T")


def to_json(value: object) -> Json:
    """Dataclasses, arrays and paths as plain JSON. A number that is not finite becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        return to_json(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, PurePath):
        return str(value)
    if is_dataclass(value):
        return {field.name: to_json(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): to_json(item) for key, item in value.items()}
    if isinstance(value, Sequence):
        return [to_json(item) for item in value]
    raise TypeError(f"{type(value).__name__} has no JSON form")


def dumps(value: object, indent: int | None = None) -> str:
    """The JSON text of `to_json(value)`."""
    return json.dumps(to_json(value), indent=indent, allow_nan=False)


def from_json(build: Callable[..., T], value: object, what: str) -> T:
    """Call `build`, usually a dataclass, on the members of a JSON object."""
    if not isinstance(value, Mapping):
        raise InputError(f"{what} is damaged: it should be a JSON object")
    try:
        return build(**value)
    except TypeError as error:
        raise InputError(f"{what} is damaged: {error}") from None
