"""Read a plant, and its costs, from a .mat or .npz file. See docs/plants.md."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.plant import Plant, densified, make_plant
from lowrank_lqr.io.variables import Variables, read_variables

_TIME_NAMES = ("Ts", "dt")
_REMEDY = "save the plant as A and B (or B2)"
_SAY_WHICH = "pass --dt if it is in continuous time, or store its sampling time as Ts if not"
# Sampling puts eigenvalues near +1. Growth this fast with a negative trace suggests dx/dt = A x.
_IMPLAUSIBLE_GROWTH, _POWER_STEPS = 1.5, 60


@dataclass(frozen=True, eq=False)
class PlantFile:
    """Q and R are 1 unless `costs_given` names them. `digest` changes when any of this does."""

    plant: Plant
    Q: Array
    R: Array
    costs_given: tuple[str, ...]
    digest: bytes


def _control_name(variables: Variables) -> str:
    names = [name for name in ("B", "B2") if name in variables.names]
    if not names:
        raise variables.lacks("control matrix B or B2", _REMEDY)
    first, last = (densified(variables[name], name) for name in (names[0], names[-1]))
    if not np.array_equal(first, last):
        raise InputError(
            f"{variables.path} holds both B and B2, and they differ; keep only the control matrix"
        )
    return names[0]


def _stored_time(variables: Variables) -> float | None:
    """The sampling time as MATLAB has it: 0 is continuous time, -1 an unstated rate."""
    times = [densified(variables[name], name) for name in _TIME_NAMES if name in variables.names]
    values = {float(value) for time in times for value in time.ravel()}
    if len(values) > 1 or any(value < 0 and value != -1 for value in values):
        raise InputError(
            f"Ts or dt in {variables.path} must be one sampling time: 0 for continuous time, "
            "above 0 or -1 for discrete time"
        )
    return values.pop() if values else None


def _looks_continuous(plant: Plant) -> bool:
    assert isinstance(plant.A, np.ndarray | sparse.csr_array)
    probe, growth = np.random.default_rng(0).standard_normal(plant.dim), []
    with np.errstate(all="ignore"):
        for _ in range(_POWER_STEPS):
            probe = plant.A @ probe
            growth.append(np.log(size := np.linalg.norm(probe)))
            probe = probe / size
        rate = np.exp(np.mean(growth[_POWER_STEPS // 2 :]))
    return bool(rate > _IMPLAUSIBLE_GROWTH and plant.A.diagonal().sum() <= 0)


def _read_dynamics(variables: Variables, control: str, dt: float | None) -> Plant:
    path, stored = variables.path, _stored_time(variables)
    if stored and dt is not None:
        raise InputError(
            f"{path} stores the sampling time {stored:g}, which marks it as discrete-time already; "
            "leave out --dt, or store 0 there if it is in continuous time"
        )
    if stored == 0 and dt is None:
        raise InputError(f"{path} is in continuous time; give the sampling time with --dt")
    plant = make_plant(variables["A"], variables[control], dt)
    if stored or dt is not None:
        return plant
    if control == "B2" and "B1" in variables.names:
        raise InputError(f"{path} has COMPleib's layout, but no time base; {_SAY_WHICH}")
    if _looks_continuous(plant):
        raise InputError(f"{path} has no time base, and its A looks continuous-time; {_SAY_WHICH}")
    return replace(plant, time_base="discrete time, assumed: if it is continuous-time, pass --dt")


def _refuse_descriptor(variables: Variables) -> None:
    mass, shape = variables.get("E"), variables["A"].shape
    if mass is None or mass.shape != shape or len(shape) != 2 or mass.dtype.kind not in "fiub":
        return
    if (sparse.csr_array(mass) - sparse.eye_array(*shape)).count_nonzero():
        raise InputError(
            f"{variables.path} holds a matrix E, as in E dx/dt = A x + B u, which is not "
            "supported; save E⁻¹A and E⁻¹B as A and B, without E"
        )


def _weight(variables: Variables, name: str) -> Array:
    """MATLAB stores a scalar as 1×1 and a diagonal as a row or a column."""
    if name not in variables.names:
        return np.array(1.0)
    stored = variables[name]
    if isinstance(stored, sparse.csr_array) and stored.shape[0] == stored.shape[1]:
        diagonal = stored.diagonal()
        stored = diagonal if stored.count_nonzero() == np.count_nonzero(diagonal) else stored
    weight = densified(stored, name).squeeze()
    # The cost allows a matrix the asymmetry that its precision explains.
    return weight.astype(np.float32) if stored.dtype == np.float32 else weight


def _digest(variables: Variables, names: tuple[str, ...]) -> bytes:
    digest = hashlib.sha256()
    for name in filter(variables.__contains__, names):
        value = variables[name]
        parts = (
            (value.data, value.indices, value.indptr)
            if isinstance(value, sparse.csr_array)
            else (value,)
        )
        digest.update(f"{name}{value.shape}".encode())
        for part in parts:
            digest.update(np.asarray(part, dtype="<f8").tobytes())
    return digest.digest()


def read_plant(path: PathLike, dt: float | None = None) -> PlantFile:
    """The plant in a file. With `dt` it is in continuous time, and is sampled."""
    variables = read_variables(path)
    if "A" not in variables.names:
        raise variables.lacks("matrix A", _REMEDY)
    control = _control_name(variables)
    _refuse_descriptor(variables)
    Q, R = _weight(variables, "Q"), _weight(variables, "R")
    plant = _read_dynamics(variables, control, dt)
    given = tuple(name for name in "QR" if name in variables)
    return PlantFile(plant, Q, R, given, _digest(variables, ("A", control, *given)))
