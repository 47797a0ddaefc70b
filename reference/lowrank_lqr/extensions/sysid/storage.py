"""A fitted model as a file of ours, and for MATLAB, Octave and python-control."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.arrays import Snapshot, nest, unnest
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.delays import FrontEnd
from lowrank_lqr.extensions.sysid.design import Design
from lowrank_lqr.extensions.sysid.dynamics import Dynamics
from lowrank_lqr.extensions.sysid.feedback import in_log_units
from lowrank_lqr.extensions.sysid.report import Finding, FitReport, Margins
from lowrank_lqr.io.archive import (
    Json,
    complete,
    cost_from_arrays,
    cost_to_arrays,
    from_json,
    read_archive,
    write_archive,
)
from lowrank_lqr.io.files import PathLike, atomic_writer
from lowrank_lqr.validation import (
    as_array,
    as_count,
    as_items,
    as_matrix,
    as_positive,
    require_fit,
    require_shape,
)

if TYPE_CHECKING:
    from control import StateSpace

    from lowrank_lqr.extensions.sysid.fitted import FittedModel


# --------------------------------------------------------------------------------------------------
# A fitted model for MATLAB, Octave and python-control.


MAX_DENSE_DIM = 2000  # states, whose dense A takes 32 MB
_MAT_FORMAT, _MAT_VERSION = "lowrank-lqr/model-export", 3
_UNSPECIFIED = -1.0  # MATLAB's sampling period of a discrete system that has none
_NAMES = ("state_names", "control_names", "disturbance_names")
_CONVENTION = (
    "x(h+1) = A*x(h) + B*u(h) + E*(w(h) - disturbance_offset) + drift, "
    "u(h) = K(:,:,h)*x(h); dlqr gives -K. "
    "x = [y(h); ...; y(h-delays+1); u(h-1); w(h-1); ...; w(h-delays+1)] - state_offset, "
    "and the plant gets u + control_offset. A step is the mean of stride rows. "
    "With T = tracker and v = [y; setpoint; w; last u] - T.v0: u = clip(T.u0 + T.C*s + T.D*v), "
    "then s = T.A*s + T.B*v; at first s = T.start*v"
)


def _factors(design: Design) -> Snapshot:
    """A = basis · core_A · basisᵀ, B = basis · core_B and K_h = core_gains[h] · basisᵀ.

    A gain that does not exist is left out.
    """
    model = design.model
    arrays = {"basis": model.basis, "core_A": model.transition, "core_B": model.actuation}
    if design.plan is not None:
        arrays["core_gains"] = design.plan.core_gains
    if design.stationary is not None:
        arrays["stationary_gain"] = design.stationary @ design.read
    return arrays


def _names(fitted: "FittedModel") -> dict[str, tuple[str, ...]]:
    return {key: getattr(fitted, key) for key in _NAMES}


def write_mat(path: PathLike, fitted: "FittedModel", *, overwrite: bool) -> None:
    """Write the factors, B and K, and A and C up to `MAX_DENSE_DIM` states. Steps are last."""
    from scipy.io import savemat

    design, model, front = fitted.design, fitted.model, fitted.design.front
    # A variable of a .mat file holds at most 2 GB, half of what `require_fit` allows.
    require_fit("twice K", (2, design.cost.horizon, model.inputs, model.dim), "shorten the horizon")
    arrays = _factors(design) | {
        "B": model.basis @ model.actuation,
        "state_offset": front.state_offset[:, None],
        "E": design.write @ design.actuation[:, model.inputs :],
        "control_offset": front.control_offset[: model.inputs, None],
        "disturbance_offset": front.control_offset[model.inputs :, None],
        "stride": np.array(float(design.stride)),
        "drift": (front.state_unit * (design.dynamics.write @ design.dynamics.drift))[:, None],
        "delays": np.array(float(front.delays)),
        "dt": np.array(_UNSPECIFIED if fitted.dt is None else float(fitted.dt * design.stride)),
    }
    if design.plan is not None:
        steps = {"K": design.plan.gains, "core_gains": design.plan.core_gains}
        arrays |= {name: np.moveaxis(gains, 0, -1) for name, gains in steps.items()}
    if model.dim <= MAX_DENSE_DIM:
        arrays |= {"A": model.dense()[:, : model.dim], "C": np.eye(len(front.unit), model.dim)}
    labels: dict[str, object] = {
        "format": np.array(_MAT_FORMAT),
        "version": np.array(float(_MAT_VERSION)),
        "convention": np.array(_CONVENTION),
        **{key: np.array([names], dtype=object) for key, names in _names(fitted).items()},
    }
    if law := fitted.tracking_law:
        labels["tracker"] = in_log_units(design, law)
    with atomic_writer(path, overwrite=overwrite) as stream:
        # SciPy takes a stream, but its type stubs list only paths.
        savemat(cast(str, stream), arrays | labels, do_compression=True, oned_as="column")


def to_statespace(design: Design, dt: float | None, *, dense: bool) -> "StateSpace":
    """The system whose output is the measurement. None and True state no sampling period."""
    try:
        from control import StateSpace
    except ImportError:
        raise InputError(
            "a StateSpace needs python-control; pip install 'lowrank-lqr[control]'"
        ) from None
    if isinstance(dt, bool | np.bool_) and not dt:
        raise InputError("a fitted model is discrete; dt must be a period, True or None, not False")
    interval = (
        True
        if dt is None or isinstance(dt, bool | np.bool_)
        else as_positive(dt, "dt") * design.stride
    )
    model, core, outputs = design.model, design.core, len(design.front.unit)
    if dense:
        A, B = np.hsplit(model.dense(), [model.dim])
        return StateSpace(A, B, np.eye(outputs, model.dim), 0, interval)
    return StateSpace(core.transition, core.actuation, design.write[:outputs], 0, interval)


# --------------------------------------------------------------------------------------------------
# The file of a fitted model. Version 1 had no front end: its state was the measurement.
# Version 2 had none of the `_SETTINGS`.


_KIND, _VERSION = "model", 3

_SETTINGS = ("stride", "drifts", "narrow", "tracker_weight", "load_variance")

Names = tuple[str, ...]


def write(path: PathLike, fitted: "FittedModel", *, overwrite: bool) -> None:
    """`read` needs only the front end, the dynamics and the cost; the rest is for `numpy.load`."""
    design, law = fitted.design, fitted.tracking_law
    header = {
        "horizon": design.cost.horizon,
        **_names(fitted),
        **{key: getattr(design, key) for key in _SETTINGS},
        "dt": fitted.dt,
        "report": fitted.report,
    }
    arrays = _factors(design) | nest("cost", cost_to_arrays(design.cost))
    arrays |= nest("front", design.front.snapshot()) | nest("dynamics", vars(design.dynamics))
    arrays |= nest("tracker", in_log_units(design, law) if law else {})
    write_archive(path, _KIND, _VERSION, header, arrays, overwrite=overwrite)


def _version_1(arrays: Snapshot) -> tuple[FrontEnd, Dynamics]:
    # The stored basis is kept bit for bit; `from_matrices` only checks it.
    model = Model.from_matrices(arrays["core_A"], arrays["core_B"], basis := arrays["basis"])
    dynamics = Dynamics(np.pad(model.core, [(0, 0), (0, 1)]), basis.T, basis)
    return FrontEnd.identity(model.dim, model.inputs), dynamics


def _version_2(arrays: Snapshot) -> tuple[FrontEnd, Dynamics]:
    front = FrontEnd.restore(unnest("front", arrays))
    core, read, write = (
        as_matrix(arrays[f"dynamics.{name}"], name) for name in ("core", "read", "write")
    )
    rank, inputs = len(core), len(front.control_unit)
    dim = front.delays * (len(front.unit) + inputs) - inputs
    require_shape(core, "core", (rank, rank + inputs + 1), "A, B and the drift")
    require_shape(read, "read", (rank, dim), "rank by state")
    require_shape(write, "write", (dim, rank), "state by rank")
    return front, Dynamics(core, read, write)


def _texts(value: object) -> Names:
    return tuple(as_items(value, "a list in its header", str))


def _report(stored: Json) -> FitReport:
    report = from_json(FitReport, stored, "its report")
    return replace(
        report,
        errors_by_rank=tuple(report.errors_by_rank),
        reasons=_texts(report.reasons),
        assumptions=tuple(
            from_json(Finding, each, "a finding")
            for each in as_items(report.assumptions, "findings", dict)
        ),
        notes=_texts(report.notes),
        errors_by_step=tuple(as_array(report.errors_by_step, "errors").ravel().tolist()),
        naive_errors_by_step=tuple(
            as_array(report.naive_errors_by_step, "errors").ravel().tolist()
        ),
        steady_gain=tuple(map(tuple, as_array(report.steady_gain, "gain", finite=False).tolist())),
        steady_gain_error=tuple(
            map(tuple, as_array(report.steady_gain_error, "gain", finite=False).tolist())
        ),
        controller_margins=report.controller_margins
        and from_json(Margins, report.controller_margins, "a margin"),
        tracker_margins=report.tracker_margins
        and from_json(Margins, report.tracker_margins, "a margin"),
    )


def _positive(header: Mapping[str, Json], key: str) -> float | None:
    value = header.get(key)
    return as_positive(value, key) if isinstance(value, float | int) else None


def read(path: PathLike) -> tuple[Design, FitReport, Names, Names, float | None, Names]:
    """What `write` was given."""
    archive = read_archive(path, _KIND, _VERSION)
    header, arrays = archive.header, archive.arrays
    with complete(path):
        try:
            front, dynamics = (_version_1 if archive.version == 1 else _version_2)(arrays)
            cost = cost_from_arrays(unnest("cost", arrays), as_count(header["horizon"], "horizon"))
            states, controls = _texts(header["state_names"]), _texts(header["control_names"])
            measured = _texts(header.get("disturbance_names", []))
            if (len(states), len(controls + measured)) != (
                len(front.unit),
                len(front.control_unit),
            ):
                raise InputError("its names do not match its arrays")
            cost.require_sizes(len(states), len(controls))
            design = Design(
                front,
                dynamics,
                cost,
                as_count(header.get("stride", 1), "stride"),
                len(measured),
                bool(header.get("drifts")),
                bool(header.get("narrow")),
                _positive(header, "tracker_weight") or 1.0,
                _positive(header, "load_variance"),
            )
            report = _report(header["report"])
            return design, report, states, controls, _positive(header, "dt"), measured
        except (InputError, TypeError) as error:
            raise InputError(f"{path} is damaged: {error}; make it again") from None
