"""Refuse, before any work, what cannot fit."""

import math

from lowrank_lqr.errors import TooLargeError

MAX_ARRAY_BYTES = 4e9
"""The largest single allocation that the package makes on a user's behalf."""


def require_fit(what: str, shape: tuple[int, ...], remedy: str) -> None:
    """Raise `TooLargeError` if a float64 array of `shape` would exceed `MAX_ARRAY_BYTES`."""
    size = 8.0 * math.prod(shape)
    if size > MAX_ARRAY_BYTES:
        raise TooLargeError(
            f"{what} would need {size / 1e9:,.1f} GB, above the limit of "
            f"{MAX_ARRAY_BYTES / 1e9:.0f} GB; {remedy}"
        )
