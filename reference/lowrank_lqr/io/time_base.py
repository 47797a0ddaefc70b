"""Whether a plant file is in continuous or discrete time.

Files without a time base have always been read in discrete time, so a refusal can break a program.
It is kept for an A that has never been read so. Any other doubt is a warning, with the flag.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.plant import densified, zero_order_hold

MOST_DENSE_STATES = 1000  # whose eigenvalues, or exponential, take about a second
_POWER_STEPS = 200
# Sampling a plant usefully leaves its largest pole between these sizes.
_FASTEST_DECAY, _FASTEST_GROWTH = 0.1, 1.5
_OFF_AXIS = 0.1  # the share of the largest pole by which a slightly unstable mode may grow
_SAME_MATRIX = 1e-3  # of its change in a step, which allows for a copy with a few digits
_SAY_WHICH = "pass --dt with a sampling time if it is in continuous time, or --discrete if not"
_SAMPLED_NAMES = ("ad", "a_d")


@dataclass(frozen=True)
class Looks:
    """How far A alone speaks against discrete time. Each level implies the one before.

    It is `odd` with one sign of continuous time, and looks `continuous` with two. It is
    `implausible` if those are a trace of at most 0 and fast growth. No sign is a proof.
    """

    odd: bool
    continuous: bool
    implausible: bool


def _growth(A: Array | sparse.csr_array) -> float:
    """About the spectral radius, from products alone."""
    probe, sizes = np.random.default_rng(0).standard_normal(A.shape[:1]), np.empty(_POWER_STEPS)
    for step in range(_POWER_STEPS):
        probe = A @ probe
        if not 0 < (size := float(np.abs(probe).max())) < np.inf:
            return size
        probe, sizes[step] = probe / size, size
    return float(np.exp(np.log(sizes[_POWER_STEPS // 2 :]).mean()))


def looks(A: Array | sparse.csr_array) -> Looks:
    """Sampling puts poles near +1, so a trace of at most 0 and fast growth each speak against it.

    Delays and negative poles show every other sign too, so those count only beside the trace: a
    state that vanishes at once, being about stable as dx/dt = A x, and a row which says that one
    state is another's integral.
    """
    diagonal = A.diagonal()
    if len(diagonal) <= MOST_DENSE_STATES:
        poles = np.linalg.eigvals(densified(A, "A"))
        radius = float(np.abs(poles).max())
        stable = bool((poles.real <= _OFF_AXIS * radius).all())
    else:
        radius, stable = _growth(A), False
    entries = np.count_nonzero(A, axis=1) if isinstance(A, np.ndarray) else np.diff(A.indptr)
    integrates = bool(((entries == 1) & (A.sum(axis=1) == 1) & (diagonal == 0)).any())
    fast = radius > _FASTEST_GROWTH
    if diagonal.sum() > 0:
        return Looks(fast, fast and integrates, implausible=False)
    return Looks(True, fast or radius <= _FASTEST_DECAY or stable or integrates, implausible=fast)


def _is_near(sampled: Array, expected: Array) -> bool:
    change = np.abs(sampled - np.eye(len(sampled))).max()
    return bool(np.abs(sampled - expected).max() < _SAME_MATRIX * change)


def _is_held(sampled: Array, A: Array | sparse.csr_array, period: float) -> bool:
    """Whether `sampled` is exp(A · period)."""
    identity = np.eye(len(sampled))
    try:
        return _is_near(sampled, zero_order_hold(A, identity[:, :1], period)[0] @ identity)
    except InputError:  # float64 has no such exponential, so the file has none
        return False


def _is_stepped(sampled: Array, A: Array | sparse.csr_array, period: float) -> bool:
    """Whether `sampled` is A's step by Euler's rule, forward or backward, or by Tustin's."""
    identity = np.eye(len(sampled))
    points = (identity, sampled, (identity + sampled) / 2)
    return any(_is_near(sampled, identity + period * (A @ point)) for point in points)


def _beside_a_period(
    path: PathLike,
    A: Array | sparse.csr_array,
    stored: float,
    dt: float | None,
    custom: str,
    others: Mapping[str, Array],
) -> tuple[float | None, str, str]:
    """A workspace often holds the period at which a continuous-time A is to be sampled."""
    for name, other in others.items():
        if stored > 0 and _is_held(other, A, stored):
            return dt or stored, f", since {name} is A sampled at {stored:g}", ""
    named = [
        name
        for name, other in others.items()
        if name.rpartition(".")[2].lower() in _SAMPLED_NAMES
        and not np.array_equal(densified(A, "A"), other)
    ]
    doubtful = named or looks(A).continuous
    if dt is not None and not (doubtful or custom):
        raise InputError(
            f"{path} stores the sampling time {stored:g}, which marks it as discrete-time "
            "already; leave out --dt, or store 0 there if it is in continuous time"
        )
    if dt is not None or not doubtful:
        return dt, "", ""
    if named and _is_stepped(others[named[0]], A, stored) and looks(A).continuous:
        raise InputError(
            f"{path} holds {named[0]} beside A, so its sampling time {stored:g} may belong "
            f"to either; for A, {_SAY_WHICH}"
        )
    reason = f"{named[0]} may be its sampled form" if named else "it looks continuous-time"
    read = f"A was read in discrete time, as the file's sampling time {stored:g} says"
    return None, "", f"{read}, but {reason}; {_SAY_WHICH}"


def time_base(
    path: PathLike,
    A: Array | sparse.csr_array,
    stored: float | None,
    dt: float | None,
    custom: str,
    others: Mapping[str, Array],
) -> tuple[float | None, str, str]:
    """The period at which to sample A or None, a remark on that choice, and any doubt about it.

    `stored` is the file's sampling time as MATLAB has it: 0 is continuous time, -1 an unstated
    rate. `dt` is the user's word: a period for continuous time, True for discrete time, or None.
    `custom` names a layout that is usual for continuous time, and `others` are the file's unused
    matrices of A's shape.
    """
    if stored == 0 and (dt is None or dt is True):
        raise InputError(
            f"{path} is in continuous time, as its sampling time 0 says; give the period "
            "at which to sample it with --dt"
        )
    if stored and dt is not True:
        return _beside_a_period(path, A, stored, dt, custom, others)
    if dt is not None:
        return None if dt is True else dt, "", ""
    if custom:
        raise InputError(f"{path} has {custom}, but no time base; {_SAY_WHICH}")
    if (seen := looks(A)).implausible:
        raise InputError(f"{path} has no time base, and its A looks continuous-time; {_SAY_WHICH}")
    reason = ", although A looks continuous-time" if seen.continuous else ""
    doubt = f"the file has no time base, and discrete time was assumed{reason}; {_SAY_WHICH}"
    return None, ", assumed: if it is continuous-time, pass --dt", doubt if seen.odd else ""
