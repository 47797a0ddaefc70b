"""A fitted model with its gains and its report."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.riccati import Plan, loop_radius
from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.extensions.delays import Controller
from lowrank_lqr.extensions.sysid import storage
from lowrank_lqr.extensions.sysid.design import Design
from lowrank_lqr.extensions.sysid.report import FitReport
from lowrank_lqr.extensions.sysid.verdict import GRADES, concerns, radius_text
from lowrank_lqr.io.archive import to_json
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.validation import as_array, as_episode

if TYPE_CHECKING:
    from control import StateSpace


# --------------------------------------------------------------------------------------------------
# A fitted model with its gains and its report.


@dataclass(frozen=True, eq=False)
class FittedModel:
    """x' = A x + B u and its optimal control u = K x, in the log's own units.

    x and u are taken about `operating_point`. With N `delays`, x is the latest N outputs and then
    the latest N - 1 controls, each newest first. `forecast` and `controller` see to both.
    `dt` is the log's sampling period, or None.

    Read `verdict` and `warnings` first. `report` has the evidence for them.
    """

    design: Design
    report: FitReport
    state_names: tuple[str, ...]
    control_names: tuple[str, ...]
    dt: float | None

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
    def operating_point(self) -> tuple[Array, Array]:
        """The measurement (p,) and the control (inputs,) at which the model rests."""
        return self.design.front.offset.copy(), self.design.front.control_offset.copy()

    @property
    def plan(self) -> Plan:
        """The optimal control over the cost's horizon; `NumericalError` if it is beyond float64."""
        if self.design.plan is None:
            raise NumericalError(self.design.failure)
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
    def warnings(self) -> list[str]:
        """Why the model may be useless or its gains unsafe, each with a remedy. Causes lead."""
        return [f"{each.problem}; {each.remedy}" for each in concerns(self.design, self.report)]

    @property
    def verdict(self) -> str:
        """One word: "usable" without warnings, or else "doubtful", "unsafe" or "useless"."""
        grades = (each.grade for each in concerns(self.design, self.report))
        return max(grades, key=GRADES.index, default=GRADES[0])

    def forecast(self, outputs: ArrayLike, controls: ArrayLike, future: ArrayLike) -> Array:
        """The outputs that will follow, with everything in the log's own units.

        Parameters
        ----------
        outputs : (T+1, p) array_like
            The past measurements. If they are fewer than `delays`, the first is repeated.
        controls : (T, inputs) array_like
            The controls between them.
        future : (n, inputs) array_like
            The next controls, of which the first acts on the last measurement.

        Returns
        -------
        (n, p) ndarray

        Raises
        ------
        NumericalError
            If the forecast of an unstable model overflows.
        """
        front, size, inputs = self.design.front, len(self.state_names), len(self.control_names)
        past, planned = as_episode(outputs, controls, size, inputs), as_array(future, "future")
        if planned.size == 0 or (planned.ndim == 1 and inputs == 1):
            planned = planned.reshape(-1, inputs)
        if planned.shape[1:] != (inputs,):
            raise InputError(f"future must have shape (steps, {inputs}), not {planned.shape}")
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = front.scale(front.offset, planned)[1]
            path = self.design.dynamics.simulate(front.state(*past), scaled, size)
            if not np.isfinite(result := front.measurement(path)).all():
                raise NumericalError("the forecast overflows float64; forecast fewer steps")
        return result

    def controller(self) -> Controller:
        """A fresh callable from each measurement (p,) to the control (inputs,).

        It holds the plant at `operating_point` with `stationary_gain`, in the log's own units, and
        keeps its own history. Raises `NumericalError` if there is no such gain.
        """
        design = self.design
        if design.stationary is None:
            raise NumericalError("no stationary gain stabilises this model; see its warnings")
        return Controller(design.front, design.scaled(design.stationary) @ design.dynamics.read)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write an .npz file for `load_model`, atomically and without pickle.

        Raises `InputError` if `path` cannot be written, or exists without `overwrite`.
        """
        names = self.state_names, self.control_names
        storage.write(path, self.design, self.report, *names, self.dt, overwrite=overwrite)

    def to_mat(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a .mat file in which u = K(:, :, h) * x. MATLAB's dlqr gives -K.

        Raises `InputError` if `path` cannot be written, or exists without `overwrite`.
        """
        names = self.state_names, self.control_names
        storage.write_mat(path, self.design, *names, self.dt, overwrite=overwrite)

    def to_statespace(self, dt: float | None = None, *, dense: bool = False) -> StateSpace:
        """A discrete python-control system from u to the log's states, about the operating point.

        Parameters
        ----------
        dt : float or True, optional
            The sampling period, by default the log's. True leaves it unspecified.
        dense : bool
            Whether the system's own state is x, and not its `rank` coordinates.

        Without delays, close the loop with `feedback(system, stationary_gain, sign=1)`:
        python-control's `dlqr` gives -K.
        """
        return storage.to_statespace(self.design, self.dt if dt is None else dt, dense=dense)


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
    """The verdict, with the first problem that earns it."""
    found = concerns(fitted.design, fitted.report)
    fine = "the model forecasts held-out data, and the stationary gain stabilises it"
    reason = next((each.problem for each in found if each.grade == fitted.verdict), fine)
    return f"Verdict: {fitted.verdict}: {reason}"


def next_step(fitted: FittedModel) -> str:
    """The remedy for the first warning, or how to use the fit."""
    if found := concerns(fitted.design, fitted.report):
        return found[0].remedy
    return "try the controller on the plant, with care: lq.load_model(MODEL).controller()"


def summarize(fitted: FittedModel) -> dict[str, object]:
    """What `fit --json` prints."""
    model, report, plan = fitted.model, fitted.report, fitted.design.plan
    return {
        "verdict": fitted.verdict,
        "next_step": next_step(fitted),
        "warnings": fitted.warnings,
        "dim": model.dim,
        "outputs": len(fitted.state_names),
        "inputs": model.inputs,
        "rank": fitted.rank,
        "delays": fitted.delays,
        "dt": fitted.dt,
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


def result_lines(fitted: FittedModel) -> list[str]:
    """What was fitted, and how well."""
    report, plan = fitted.report, fitted.design.plan
    poles = [
        f"{value.real:.4g}" + (f" ± {value.imag:.4g}i" if value.imag else "")
        for value in fitted.eigenvalues[np.imag(fitted.eigenvalues) >= 0].tolist()
    ]
    first = plan.core_gains[0] @ plan.model.basis.T if plan else None
    return [
        f"{'Outputs' if fitted.delays > 1 else 'States'} {len(fitted.state_names)}, inputs "
        f"{fitted.model.inputs}, episodes {report.episodes}, transitions {report.transitions}",
        *(f"Note: {note}" for note in report.notes),
        f"Operating point: {_operating_point(fitted)}",
        *report.reasons,
        f"Eigenvalues: {_some(poles)}",
        f"Held-out error over {len(report.errors_by_step) or 1} steps {report.forecast_error:.3g}, "
        f"against {report.naive_forecast_error:.3g} for a naive guess; over one step "
        f"{report.held_out_error:.3g}, against {report.naive_error:.3g}; noise of deviation "
        f"{report.noise_std:.3g}",
        f"Stationary gain, for u = K x: {_gain(fitted.stationary_gain, fitted.closed_loop_radius)}",
        f"First gain of a horizon of {fitted.design.cost.horizon}: "
        f"{_gain(first, fitted.first_gain_radius)}",
    ]


def assumption_lines(fitted: FittedModel) -> list[str]:
    """One for each finding."""
    findings = fitted.report.assumptions
    return [f"{_HOLDS[each.holds]:8}{each.name}: {each.detail}" for each in findings]


def summary_lines(fitted: FittedModel) -> list[str]:
    """What `fit` prints."""
    return [
        verdict_line(fitted),
        f"Next: {next_step(fitted)}",
        *(f"Warning: {warning}" for warning in fitted.warnings),
        "",
        *result_lines(fitted),
        "Assumptions (evidence, not proof):",
        *(f"  {line}" for line in assumption_lines(fitted)),
    ]
