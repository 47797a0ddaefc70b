"""A fitted model with its controllers and its report, and the same as JSON and as lines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.riccati import Plan, loop_radius
from lowrank_lqr.arrays import Array
from lowrank_lqr.diagnostics import Diagnostic, Severity, advice
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.extensions.sysid import storage
from lowrank_lqr.extensions.sysid.design import Design
from lowrank_lqr.extensions.sysid.dynamics import Dynamics, block_means
from lowrank_lqr.extensions.sysid.feedback import (
    Law,
    Limits,
    Regulator,
    Tracker,
    regulator,
    tracking,
)
from lowrank_lqr.extensions.sysid.loop import BAND, LONGEST, Trial, settling, step_tests
from lowrank_lqr.extensions.sysid.report import FitReport, Margins
from lowrank_lqr.extensions.sysid.verdict import diagnose, grade, radius_text
from lowrank_lqr.io.archive import to_json
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.validation import as_array, as_episode

if TYPE_CHECKING:
    from control import StateSpace


@dataclass(frozen=True, eq=False)
class FittedModel:
    """x' = A x + B u and its optimal control u = K x, in the log's own units.

    x and u are taken about `operating_point`. With N `delays`, x is the latest N outputs and then
    the latest N - 1 controls, each newest first. A step of the model is `stride` rows of the log,
    whose sampling period is `dt`, or None. `forecast`, `controller` and `tracker` see to all that.

    Read `verdict` and `warnings` first. `report` has the evidence for them.
    """

    design: Design
    report: FitReport
    state_names: tuple[str, ...]
    control_names: tuple[str, ...]
    dt: float | None
    disturbance_names: tuple[str, ...] = ()
    rivals: Sequence[Dynamics] = field(default=(), repr=False)  # for the page; they are not saved

    @property
    def model(self) -> Model:
        """The factored model, with `basis`, `predict` and `dense`."""
        return self.design.model

    @property
    def rank(self) -> int:
        """The rank of A. With delays or separate units, `model` may need a wider basis."""
        return self.design.dynamics.rank

    @property
    def delays(self) -> int:
        """How many samples of the outputs the state holds: 1 for a log of whole states."""
        return self.design.front.delays

    @property
    def stride(self) -> int:
        """How many rows of the log make one step of the model."""
        return self.design.stride

    @property
    def operating_point(self) -> tuple[Array, Array]:
        """The measurement (p,) and the control (inputs,) at which the model rests."""
        front = self.design.front
        return front.offset.copy(), front.control_offset[: len(self.control_names)].copy()

    @property
    def plan(self) -> Plan:
        """The optimal control over the cost's horizon; `NumericalError` if it is beyond float64."""
        if self.design.plan is None:
            raise NumericalError(str(self.design.core_plan))
        return self.design.plan

    @property
    def gains(self) -> Array:
        """K (H-1, inputs, d), for u = K x."""
        return self.plan.gains

    @property
    def stationary_gain(self) -> Array | None:
        """The gain (inputs, d) to hold for ever, or None if none stabilises the model."""
        gain = self.design.stationary
        return None if gain is None else gain @ self.design.read

    @property
    def closed_loop_radius(self) -> float | None:
        """The spectral radius of A + B · `stationary_gain`."""
        gain = self.design.stationary
        return None if gain is None else loop_radius(self.design.core, gain)

    @property
    def first_gain_radius(self) -> float | None:
        """The same for `gains[0]`, which may be held for ever only if this is below 1."""
        return self.design.first_gain_radius

    @property
    def eigenvalues(self) -> NDArray[np.complex128]:
        """The model's `rank` poles, by falling modulus. A's other eigenvalues are 0."""
        values = np.linalg.eigvals(self.design.dynamics.transition).astype(np.complex128)
        return values[np.lexsort((-values.imag, -np.abs(values)))]

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """The warnings as data, and after them the notes."""
        return diagnose(self.design, self.report)

    @property
    def warnings(self) -> list[str]:
        """Why the model may be useless or its loops unsafe, each with a remedy. Causes lead."""
        return [str(each) for each in self.diagnostics if each.severity > Severity.NOTE]

    @property
    def verdict(self) -> str:
        """One word: "usable" without warnings, or else "doubtful", "unsafe" or "useless"."""
        return grade(self.diagnostics)

    def forecast(
        self,
        outputs: ArrayLike,
        controls: ArrayLike,
        future: ArrayLike,
        disturbances: ArrayLike | None = None,
    ) -> Array:
        """The outputs that will follow, with everything in the log's own units.

        Parameters
        ----------
        outputs : (T+1, p) array_like
            The past measurements. If they are too few for the stack, the first is repeated.
        controls : (T, inputs) array_like
            The controls between them.
        future : (n, inputs) array_like
            The next controls, of which the first acts on the last measurement.
        disturbances : (T+n, measured) array_like, optional
            A row for each of `controls` and of `future`, if the model has any. Where the future's
            are left out, the last row is held.

        Returns
        -------
        (n, p) ndarray

        Raises
        ------
        NumericalError
            If the forecast of an unstable model overflows.
        """
        design, stride, (size, inputs, measured) = self.design, self.stride, self.design.sizes
        past, played = as_episode(outputs, controls, size, inputs)
        planned = _as_rows(future, "future", inputs)
        driven = np.vstack([played if len(played) else self.operating_point[1], planned])
        # Whole steps back from the last measurement, and one more than needed on either side.
        back, ahead = (self.delays + 1) * stride, (len(planned) // stride + 2) * stride
        rows = np.arange(stride - back, ahead)
        driven = np.take(driven, rows + max(len(played), 1), axis=0, mode="clip")
        if measured or disturbances is not None:
            given = _as_rows([] if disturbances is None else disturbances, "disturbances", measured)
            if not max(len(played), 1) <= len(given) <= len(past) + len(planned):
                raise InputError("disturbances must have a row for each of controls, and of future")
            driven = np.hstack([driven, np.take(given, rows + len(played), axis=0, mode="clip")])
        recent = np.take(past, np.arange(-back, 0) + len(past), axis=0, mode="clip")
        with np.errstate(over="ignore", invalid="ignore"):
            y, u = (block_means(part, stride) for part in design.front.scale(recent, driven))
            seen, used = (part[1:] - design.drifts * part[:-1] for part in (y, u))
            before, after = np.vsplit(used, [self.delays - 1])
            state = np.append(seen[::-1], before[::-1])
            path = design.dynamics.simulate(state, after, size)
            means = np.vstack([y[-1], y[-1] + path.cumsum(axis=0) if design.drifts else path])
            # A mean stands for the middle of its rows.
            at, part = np.divmod(np.arange(1, len(planned) + 1) + (stride - 1) / 2, stride)
            low, high = means[at.astype(int)], means[(at + (part > 0)).astype(int)]
            result = design.front.measurement(low + (high - low) * part[:, None] / stride)
        if not np.isfinite(result).all():
            raise NumericalError("the forecast overflows float64; forecast fewer steps")
        return result

    def controller(self) -> Regulator:
        """A fresh callable from each measurement (p,) to the control (inputs,).

        It holds the plant at `operating_point` with `stationary_gain`, in the log's own units, and
        keeps its own history, which starts from the operating point's control unless `applied` is
        given. It has no integral action. Raises `NumericalError` if there is no such gain.
        """
        if (gain := self.design.scaled_gain()) is None:
            raise NumericalError("no stationary gain stabilises this model; see its warnings")
        return Regulator(Tracker(self.design, regulator(self.design, gain), None))

    @cached_property
    def tracking_law(self) -> Law | None:
        """The tracker's matrices, if any. That of an earlier file is tuned on its model alone."""
        if self.report.tracker_margins and self.report.tracker_margins.radius >= 1:
            return None
        design, gain = self.design, self.design.scaled_gain(self.design.tracker_weight)
        if gain is None or design.load_variance is None:
            return Trial(design, self.report).tuned(1.0)[1]
        return tracking(design, gain, design.load_variance)

    @cached_property
    def tracker_paths(self) -> list[Array]:
        """The tracker's `step_tests` on the model, and then on each rival. Empty if it has none."""
        return [
            step_tests(plant, self.tracking_law, len(self.state_names))
            for plant in (self.design.dynamics, *self.rivals)
            if self.tracking_law
        ]

    def tracker(self, limits: Limits = None) -> Tracker:
        """A fresh callable `tracker(measurement, setpoint, disturbances=None)` for the control.

        It leaves no steady error under a constant load, and feeds measured disturbances forward.
        With more outputs than controls, it gets as near as it can by the cost's Q.

        Parameters
        ----------
        limits : (low, high), optional
            Each is one number or (inputs,), in the log's units, or None for no limit. The control
            stays within them, and does not wind up.

        Raises
        ------
        NumericalError
            If no tracker stabilises every model that the log cannot rule out.
        """
        if self.tracking_law is None:
            raise NumericalError("no tracker is stable on all plausible models; see diagnostics")
        return Tracker(self.design, self.tracking_law, limits)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write an .npz file for `load_model`, atomically and without pickle.

        Raises `InputError` if `path` cannot be written, or exists without `overwrite`.
        """
        storage.write(path, self, overwrite=overwrite)

    def to_mat(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a .mat file in which u = K(:, :, h) * x. MATLAB's dlqr gives -K.

        Raises `InputError` if `path` cannot be written, or exists without `overwrite`.
        """
        storage.write_mat(path, self, overwrite=overwrite)

    def to_statespace(self, dt: float | None = None, *, dense: bool = False) -> StateSpace:
        """A discrete python-control system from u to the log's states, about the operating point.

        Parameters
        ----------
        dt : float or True, optional
            The log's sampling period, if not `self.dt`. The system's is `stride` times that. True
            leaves it unspecified, as does a log that only counts its rows.
        dense : bool
            Whether the system's own state is x, and not its `rank` coordinates.

        Notes
        -----
        Without delays, close the loop with `feedback(system, stationary_gain, sign=1)`:
        python-control's `dlqr` gives -K.
        """
        counted = self.dt in (None, 1)
        own = (1.0 if self.stride > 1 else True) if counted else self.dt
        return storage.to_statespace(self.design, own if dt is None else dt, dense=dense)


def _as_rows(value: ArrayLike, name: str, width: int) -> Array:
    rows = as_array(value, name)
    if width and (rows.size == 0 or (rows.ndim == 1 and width == 1)):
        rows = rows.reshape(-1, width)
    if rows.shape[1:] != (width,):
        raise InputError(f"{name} must have shape (steps, {width}), not {rows.shape}")
    return rows


def load_model(path: PathLike) -> FittedModel:
    """The model that `FittedModel.save` or `lowrank-lqr fit --out` wrote, in any release.

    Raises `InputError` if the file is damaged, of another kind, or from a later release.
    """
    return FittedModel(*storage.read(path))


# --------------------------------------------------------------------------------------------------
# A fit as one JSON object, and as lines for a terminal.


_HOLDS = {True: "holds", False: "fails", None: "unknown"}
_SHOWN = 8


def verdict_line(fitted: FittedModel) -> str:
    """The verdict, with each failure, or else the first warning."""
    causes = [each.cause for each in fitted.diagnostics if each.severity is Severity.FAILURE]
    fine = "the model predicts held-out data, and the loop is stable on all plausible models"
    reason = "; ".join(causes) or (fitted.diagnostics[0].cause if fitted.warnings else fine)
    return f"Verdict: {fitted.verdict}: {reason}"


def next_step(fitted: FittedModel, saved: PathLike | None = None) -> str:
    """The remedy for the first warning, or how to use the fit once it is `saved`."""
    # Under a given cost the tracker's faults are only notes, so a usable fit may have them.
    faulty = any(each.code in ("fragile", "sluggish") for each in fitted.diagnostics)
    loop = "tracker(limits=(LOW, HIGH))" if fitted.tracking_law and not faulty else "controller()"
    trial = f"try it on the plant, with care: lq.load_model({str(saved or 'MODEL.npz')!r}).{loop}"
    return fitted.diagnostics[0].remedy if fitted.warnings else trial


def summarize(fitted: FittedModel) -> dict[str, object]:
    """What `fit --json` prints."""
    model, report, plan = fitted.model, fitted.report, fitted.design.plan
    return {
        "verdict": fitted.verdict,
        "next_step": next_step(fitted),
        "warnings": fitted.warnings,
        "diagnostics": fitted.diagnostics,
        "dim": model.dim,
        "outputs": len(fitted.state_names),
        "inputs": model.inputs,
        "rank": fitted.rank,
        "delays": fitted.delays,
        "dt": fitted.dt,
        "stride": fitted.stride,
        "drifts": fitted.design.drifts,
        "disturbances": len(fitted.disturbance_names),
        "operating_point": dict(zip(("states", "controls"), fitted.operating_point, strict=True)),
        "eigenvalues": [[value.real, value.imag] for value in fitted.eigenvalues.tolist()],
        "horizon": fitted.design.cost.horizon,
        "first_gain": plan.core_gains[0] @ model.basis.T if plan else None,
        "first_gain_radius": fitted.first_gain_radius,
        "stationary_gain": fitted.stationary_gain,
        "closed_loop_radius": fitted.closed_loop_radius,
        "forecast_error": report.forecast_error,
        "naive_forecast_error": report.naive_forecast_error,
        **{name: to_json(value) for name, value in vars(report).items()},
    }


def _some(items: list[str]) -> str:
    return ", ".join(items[:_SHOWN]) + (", ..." if len(items) > _SHOWN else "")


def _operating_point(fitted: FittedModel) -> str:
    if not any(part.any() for part in fitted.operating_point):
        return "the origin"
    groups = zip((fitted.state_names, fitted.control_names), fitted.operating_point, strict=True)
    return "; ".join(
        _some([f"{name} = {value:.6g}" for name, value in zip(names, values, strict=True)])
        for names, values in groups
    )


def _gain(gain: Array | None, radius: float | None) -> str:
    if gain is None or radius is None:
        return "none"
    short = gain.size <= _SHOWN
    rows = "; ".join(", ".join(f"{value:.4g}" for value in row) for row in gain) if short else ""
    return f"{f'[{rows}], ' if short else ''}closed-loop radius {radius_text(radius)}"


def _margins(name: str, found: Margins) -> str:
    gain = f"at least ×{found.gain:.3g}" if found.gain else "unbounded"
    delay = f"at least {found.delay:.3g} rows" if found.delay else "unbounded"
    # The Nyquist curve stays 1/peak away from -1.
    phase = np.floor(2 * np.degrees(np.arcsin(0.5 / max(found.peak or 1, 1))))
    stable = (
        f"gain margin {gain}, phase margin at least {phase:.0f}°, delay margin {delay}; sensor "
        f"noise moves the controls by {found.jitter:.1%} of their size in the log"
    )
    return f"{name} on the worst plausible model: {stable if found.peak else 'unstable'}"


def _speed(fitted: FittedModel) -> str:
    """The settling times of the first output, with the load on the control that moves it most."""
    control = int(np.abs(fitted.tracker_paths[0][:, 0, 1:]).max(axis=0).argmax())
    moved, loaded = (
        f"{'over ' * int(steps == LONGEST)}{steps * fitted.stride:,}"
        for steps in np.max(
            [settling(path[:, 0, [0, 1 + control]] - [1, 0]) for path in fitted.tracker_paths],
            axis=0,
        )
    )
    return (
        f"tracker() on the slowest plausible model, without limits: {fitted.state_names[0]} "
        f"settles to {BAND:.0%} of its peak error in {moved} rows after a set-point step, {loaded} "
        f"after a load step on {fitted.control_names[control]}"
    )


def loop_lines(fitted: FittedModel) -> list[str]:
    """The steady gain, the tracker's speed, the margins and the cost."""
    report, cost, (outputs, inputs, _) = fitted.report, fitted.design.cost, fitted.design.sizes
    sources = fitted.control_names + fitted.disturbance_names
    gains = [
        f"{source} → {name} "
        + (
            f"{gain:.4g} ± {error:.2g}"
            if error < abs(gain)
            else "not determined (near 0, or an integrator)"
        )
        for name, *rows in zip(
            fitted.state_names, report.steady_gain, report.steady_gain_error, strict=False
        )
        for source, gain, error in zip(sources, *rows, strict=True)
    ]
    Q, R = (
        _some([f"{value:.3g}" for value in weights[0].diagonal(size)])
        for weights, size in ((cost.state_weights, outputs), (cost.control_weights, inputs))
    )
    loops = {"tracker()": report.tracker_margins, "controller()": report.controller_margins}
    return [
        f"Steady-state gain: {_some(gains)}",
        *([_speed(fitted)] if outputs <= inputs and fitted.tracking_law else []),
        *(_margins(name, found) for name, found in loops.items() if found),
        f"Cost, in the log's units: Q = {Q}; R = {R}",
    ]


def result_lines(fitted: FittedModel) -> list[str]:
    """What was fitted, and how well."""
    report = fitted.report
    poles = [
        f"{value.real:.4g}" + (f" ± {value.imag:.4g}i" if value.imag else "")
        for value in fitted.eigenvalues[np.imag(fitted.eigenvalues) >= 0].tolist()
    ]
    return [
        f"{'Outputs' if fitted.delays > 1 else 'States'} {len(fitted.state_names)}, inputs "
        f"{fitted.model.inputs}, episodes {report.episodes}, transitions {report.transitions}; "
        f"model of rank {fitted.rank}"
        + f" with {fitted.delays} delays" * (fitted.delays > 1)
        + f", in steps of {fitted.stride} rows" * (fitted.stride > 1),
        *(f"Note: {note}" for note in report.notes),
        f"Operating point: {_operating_point(fitted)}",
        f"Eigenvalues: {_some(poles)}",
        f"Held-out forecast error over {len(report.errors_by_step) or 1} steps: "
        f"{report.forecast_error:.3g} of the signal's variation, against "
        f"{report.naive_forecast_error:.3g} without a model; noise of deviation "
        f"{report.noise_std:.3g}",
        f"Stationary gain, for u = K x: {_gain(fitted.stationary_gain, fitted.closed_loop_radius)}",
    ]


def assumption_lines(fitted: FittedModel) -> list[str]:
    """One for each finding."""
    findings = fitted.report.assumptions
    return [f"{_HOLDS[each.holds]:8}{each.name}: {each.detail}" for each in findings]


def summary_lines(fitted: FittedModel, saved: PathLike | None = None) -> list[str]:
    """What `fit` prints. The reasons for its choices, and the other findings, are in the report."""
    return [
        verdict_line(fitted),
        *advice(fitted.diagnostics, next_step(fitted, saved)),
        "",
        *loop_lines(fitted),
        *result_lines(fitted),
        *(
            f"Assumption not met, {each.name}: {each.detail}"
            for each in fitted.report.assumptions
            if each.holds is False
        ),
    ]
