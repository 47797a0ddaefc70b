"""Whether a plant file is in continuous or discrete time.

Files without a time base have always been read in discrete time, so a refusal can break a program.
It is kept for an A that makes no sense that way. Any other doubt is a warning, with the flag.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.plant import densified, zero_order_hold

# --------------------------------------------------------------------------------------------------
# What a matrix A alone suggests about its time base. No such sign is a proof.


_MOST_DENSE_STATES, _POWER_STEPS = 1000, 200
# Sampling a plant usefully leaves its largest pole between these sizes.
_FASTEST_DECAY, _FASTEST_GROWTH = 0.1, 1.5
_OFF_AXIS, _ROUND_OFF = 0.1, 1e-12


@dataclass(frozen=True)
class Looks:
    """How far A speaks against discrete time. Each level implies the one before.

    It is `odd` with one sign of continuous time, and looks `continuous` with two. It is
    `implausible` if it would moreover be a discrete-time plant that hardly anyone has.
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


def _is_deadbeat(A: Array | sparse.csr_array) -> bool:
    """Round-off scatters poles at 0 widely, but not their sum, nor that of their squares."""
    entries = A if isinstance(A, np.ndarray) else A.data
    unit = A / (float(np.abs(entries).max(initial=0.0)) or 1.0)
    return bool(max(abs(unit.diagonal().sum()), abs((unit * unit.T).sum())) <= _ROUND_OFF)


def looks(A: Array | sparse.csr_array) -> Looks:
    """Sampling puts poles near +1, so a trace of at most 0 and fast growth each speak against it.

    Delays and negative poles show every other sign too, so those count only beside the trace: being
    about stable as dx/dt = A x, and a row which says that one state is another's integral.
    """
    diagonal = A.diagonal()
    if len(diagonal) <= _MOST_DENSE_STATES:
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
    vanishes = radius <= _FASTEST_DECAY and not _is_deadbeat(A)
    mechanical = stable and integrates and radius >= 1 - _ROUND_OFF
    implausible = fast or vanishes or mechanical
    return Looks(True, implausible or stable or integrates, implausible)


# --------------------------------------------------------------------------------------------------
# Whether a plant file is in continuous or discrete time.


_SAY_WHICH = "pass --dt with a sampling time if it is in continuous time, or --discrete if not"
_SAMPLED_NAMES = ("ad", "a_d")


@dataclass(frozen=True, eq=False)
class Clues:
    """What the file at `path` says of its time base.

    `stored` is its sampling time as MATLAB has it: 0 is continuous time, -1 an unstated rate.
    `custom` names a layout that is usual for continuous time. `others` are its unused matrices of
    A's shape.
    """

    path: str
    A: Array | sparse.csr_array
    stored: float | None
    custom: str
    others: Mapping[str, Array]


@dataclass(frozen=True)
class TimeBase:
    """Sample at `period`, or with None take A as it is. `remark` is added to the description."""

    period: float | None
    remark: str = ""
    doubt: str = ""


def _is_sampled(sampled: Array, A: Array | sparse.csr_array, period: float) -> bool:
    """Whether `sampled` is exp(A · period), up to 0.1% of its change in a step."""
    identity = np.eye(len(sampled))
    try:
        exact = zero_order_hold(A, identity[:, :1], period)[0] @ identity
    except InputError:
        return False
    return bool(np.abs(sampled - exact).max() < 1e-3 * np.abs(sampled - identity).max())


def _beside_a_period(clues: Clues, stored: float, dt: float | None) -> TimeBase:
    """A workspace often holds the period at which a continuous-time A is to be sampled."""
    A, doubts = clues.A, []
    for name, other in clues.others.items():
        if stored > 0 and _is_sampled(other, A, stored):
            return TimeBase(dt or stored, f", since {name} is A sampled at {stored:g}")
        if name.rpartition(".")[2].lower() in _SAMPLED_NAMES and not np.array_equal(
            densified(A, "A"), other
        ):
            doubts.append(name)
    continuous = looks(A).continuous
    if dt is not None:
        if doubts or clues.custom or continuous:
            return TimeBase(dt)
        raise InputError(
            f"{clues.path} stores the sampling time {stored:g}, which marks it as discrete-time "
            "already; leave out --dt, or store 0 there if it is in continuous time"
        )
    if doubts and continuous:
        raise InputError(
            f"{clues.path} holds {doubts[0]} beside A, so its sampling time {stored:g} may belong "
            f"to either; for A, {_SAY_WHICH}"
        )
    if not (doubts or continuous):
        return TimeBase(None)
    reason = f"{doubts[0]} may be its sampled form" if doubts else "it looks continuous-time"
    read = f"A was read in discrete time, as the file's sampling time {stored:g} says"
    return TimeBase(None, doubt=f"{read}, but {reason}; {_SAY_WHICH}")


def time_base(clues: Clues, dt: float | None) -> TimeBase:
    """`dt` is the user's word: a period for continuous time, True for discrete time, or None."""
    if clues.stored == 0 and (dt is None or dt is True):
        raise InputError(
            f"{clues.path} is in continuous time, as its sampling time 0 says; give the period "
            "at which to sample it with --dt"
        )
    if dt is True:
        return TimeBase(None)
    if clues.stored:
        return _beside_a_period(clues, clues.stored, dt)
    if dt is not None:
        return TimeBase(dt)
    if clues.custom:
        raise InputError(f"{clues.path} has {clues.custom}, but no time base; {_SAY_WHICH}")
    if (seen := looks(clues.A)).implausible:
        raise InputError(
            f"{clues.path} has no time base, and its A looks continuous-time; {_SAY_WHICH}"
        )
    reason = ", although A looks continuous-time" if seen.continuous else ""
    doubt = f"the file has no time base, and discrete time was assumed{reason}; {_SAY_WHICH}"
    remark = ", assumed: if it is continuous-time, pass --dt"
    return TimeBase(None, remark, doubt if seen.odd else "")
