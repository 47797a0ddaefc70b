"""Every implementation meets the same cases, so the tests share what is worked out on them.

A function here is pure, and is remembered by the exact bytes of its arguments. So each test gets
the results that it would get alone.
"""

from copy import deepcopy
from functools import wraps
from hashlib import sha256

import numpy as np

from lowrank_lqr import spec
from lowrank_lqr_checks.conformance import mistakes, probes
from lowrank_lqr_checks.conformance.operations import agent, control, estimation
from lowrank_lqr_checks.conformance.operations.base import Operation
from oracle.conformance import plain


def fingerprint(value):
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype, sha256(value.tobytes()).digest()
    if isinstance(value, dict):
        return tuple((name, fingerprint(each)) for name, each in value.items())
    if isinstance(value, np.random.Generator):
        return fingerprint(value.bit_generator.state)
    return type(value), value


def remembered(function):
    results = {}

    @wraps(function)
    def recall(*arguments, **keywords):
        # Where an overflow raises, a result from elsewhere must not stand in for the error.
        strict = "raise" in np.geterr().values()
        key = strict, fingerprint(keywords), *map(fingerprint, arguments)
        if key not in results:
            results[key] = function(*arguments, **keywords)
        return deepcopy(results[key])

    return recall


SHARED = [
    (owner, name, remembered(getattr(owner, name)))
    for owner, name in [
        (spec, "riccati"),
        (spec, "optimal_cost"),
        (spec, "M_k"),
        (control, "allowed_errors"),
        (agent, "allowed_errors"),
        (estimation, "regression_growth"),
        (Operation, "assess"),
        (mistakes, "_attempt"),
        # A bisection makes a new generator for each draw, so nothing misses its advance.
        (probes, "model_at"),
        (plain, "optimistic_step"),
    ]
]
