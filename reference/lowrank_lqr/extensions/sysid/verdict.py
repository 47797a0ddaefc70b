"""Whether a fit is of use and its loops are safe, and what to do next."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lowrank_lqr.diagnostics import Diagnostic, Severity, failed
from lowrank_lqr.extensions.sysid.design import Design
from lowrank_lqr.extensions.sysid.report import ROUND_OFF, FitReport
from lowrank_lqr.extensions.sysid.selection import STEPS

NOTE, WARNING, FAILURE = Severity
_BEATS_NAIVE = 0.9  # of a naive guess's error: a smaller lead may be the luck of the folds
_DELAYS_HELP = 0.8  # of the forecast error: below it, earlier samples are worth a new fit
_CONTROLS_HELP = 0.98  # of the forecast error: above it, the controls explain next to nothing
_MOST_NOISE = 0.5  # of the outputs' deviation, beyond which an unstable mode was seen to hide
_IDLE = 0.01  # the largest |T| of a loop that changes no disturbance by more than 1%
_FRAGILE = 5.0  # the peak of S at which an error of a fifth in the plant can undo the loop
_SLUGGISH = 4.0  # times the plant's own time, at which a loop takes twelve to settle within 5%
_COLUMNS = "check the choice of columns and the order of the rows, or log with larger controls"
_AUTO = 'take --cost auto, or cost="auto"'


def radius_text(radius: float) -> str:
    """Four digits, or as many more as show which side of 1 it is on."""
    texts = (f"{radius:.{digits}g}" for digits in range(4, 18))
    return next((text for text in texts if text != "1"), "1")


def _finding(report: FitReport, name: str, severity: Severity) -> Iterator[Diagnostic]:
    for each in report.assumptions:
        if each.name == name and (each.holds is False or each.remedy):
            gravest = {None: NOTE, True: WARNING, False: FAILURE}[each.holds]
            yield Diagnostic(name, min(severity, gravest), each.detail, each.remedy)


def _causes(design: Design, report: FitReport) -> Iterator[Diagnostic]:
    """Faults of the log or of the options, which explain whatever else is wrong."""
    if design.dynamics.rank < design.model.dim:
        yield from _finding(report, "low-rank", WARNING)
    yield from _finding(report, "timing", FAILURE)
    yield from _finding(report, "excitation", FAILURE)
    if report.delays_ratio is not None and report.delays_ratio < _DELAYS_HELP:
        yield Diagnostic(
            "delays",
            WARNING,
            "the columns are noisy or not the whole state: earlier samples cut the forecast error "
            f"by {1 - report.delays_ratio:.0%}",
            'read them as outputs, with --delays auto or delays="auto"',
        )


def _of_the_model(design: Design, report: FitReport) -> Iterator[Diagnostic]:
    if report.forecast_error >= _BEATS_NAIVE * report.naive_forecast_error:
        errors = f"{report.forecast_error:.3g} against {report.naive_forecast_error:.3g}"
        cause = f"the model forecasts little or no better than a naive guess ({errors})"
        yield Diagnostic("naive", FAILURE, cause, _COLUMNS)
    elif report.passive_ratio is not None and report.passive_ratio > _CONTROLS_HELP:
        cause = "the model forecasts as well without the controls"
        yield Diagnostic("passive", WARNING, cause, _COLUMNS)
    elif design.front.delays > 1 and report.held_out_error > _MOST_NOISE:
        yield Diagnostic(
            "noise",
            WARNING,
            f"{report.held_out_error:.0%} of the outputs' deviation is noise, which under feedback "
            "can hide an unstable mode",
            "log with larger controls",
        )
    if not report.has_equilibrium:
        yield Diagnostic(
            "equilibrium",
            FAILURE,
            "the model has no equilibrium near the data, so it drifts from its operating point",
            "leave out any column that only counts up, or log near a steady state",
        )


def _of_the_gains(design: Design) -> Iterator[Diagnostic]:
    if design.stationary is None:
        yield Diagnostic(
            "stationary-gain",
            FAILURE,
            "no stationary gain stabilises the model, as a mode that does not decay is out of the "
            "controls' reach or free of cost",
            "leave out states that no control moves, or give every state a cost",
        )
    if (radius := design.first_gain_radius) is None:
        cause = f"there are no gains for the horizon ({design.core_plan})"
        yield Diagnostic("plan", WARNING, cause, "shorten the horizon, or use the stationary gain")
    elif radius >= 1 and design.stationary is not None:
        yield Diagnostic(
            "first-gain",
            # Nobody holds a gain on a stack by hand, and `controller` does not use this one.
            FAILURE if design.front.delays == 1 else NOTE,
            f"the first gain is for a horizon of {design.cost.horizon}, and held for ever it does "
            f"not stabilise the model (radius {radius_text(radius)})",
            "hold the stationary gain, as controller() does",
        )


def _of_the_loops(design: Design, report: FitReport) -> Iterator[Diagnostic]:
    (outputs, inputs, _), front, cost = design.sizes, design.front, design.cost
    # What a typical error costs over what a typical control does, in orders of magnitude.
    with np.errstate(divide="ignore"):
        on_state, on_control = (
            np.max(np.log10(weights[0].diagonal(len(unit))) + 2 * np.log10(unit))
            for weights, unit in (
                (cost.state_weights, front.unit),
                (cost.control_weights, front.control_unit[:inputs]),
            )
        )
    bold, held = on_state - on_control, report.controller_margins
    if held and held.peak and held.authority < _IDLE and bold < 0:
        yield Diagnostic(
            "idle",
            WARNING,
            "in the log's units the controls cost so much that controller() does next to nothing",
            f"{_AUTO}, or lower the control cost by a factor of about 1e{min(1 - bold, 300):.0f}",
        )
    elif held and held.jitter > 1 and bold > 1:
        yield Diagnostic(
            "violent",
            WARNING,
            f"the controls cost so little that noise alone moves them {held.jitter:.2g} times as "
            "far as they moved in the log",
            f"{_AUTO}, or raise the control cost by a factor of about 1e{bold:.0f}",
        )
    remedy = (
        "log for longer or with larger steps"
        + f"; or raise the control cost, or {_AUTO}" * bool(bold > 1)
    )
    tracked = report.tracker_margins
    # A given cost asks for its regulator, which many a plant allows whose outputs cannot be set.
    gravest = FAILURE if report.automatic_cost else NOTE
    for name, radius, peak, severity in (
        ("controller()", report.refit_radius, held and held.peak, FAILURE),
        ("tracker()", tracked and tracked.radius, tracked and tracked.peak, gravest),
    ):
        if radius and radius >= 1:
            cause = f"{name} does not stabilise every model that the log cannot rule out"
            yield Diagnostic(
                "unstable", severity, f"{cause} (radius {radius_text(radius)})", remedy
            )
        elif peak and peak > _FRAGILE:
            cause = f"an error of {1 / peak:.0%} in the model could undo the loop of {name}"
            yield Diagnostic("fragile", min(severity, WARNING), cause, remedy)
    radius = np.abs(np.linalg.eigvals(design.dynamics.transition)).max()
    lag = front.delays + STEPS + 1 / max(1 - radius, ROUND_OFF)
    # Spare controls leave a part of any load for ever, but that moves no output.
    if tracked and outputs >= inputs and tracked.recovery > _SLUGGISH * lag:
        rows = tracked.recovery * design.stride
        cause = f"tracker() is safe only if it is slow, with an integral time of {rows:.0f} rows"
        yield Diagnostic("sluggish", min(gravest, WARNING), cause, remedy)
    if outputs > inputs:
        cause = f"{outputs} outputs cannot all be set by {inputs} of the controls"
        yield Diagnostic(
            "unreachable", NOTE, cause, "tracker() gets as near as it can, by the cost"
        )


def diagnose(design: Design, report: FitReport) -> list[Diagnostic]:
    """The gravest come first. A cause leads its effects and is as grave, so its remedy is next."""
    causes, outliers = list(_causes(design, report)), list(_finding(report, "outliers", WARNING))
    effects = [
        *_of_the_model(design, report),
        *_of_the_gains(design),
        *_of_the_loops(design, report),
    ]
    ratio = next((each.value for each in report.assumptions if each.name == "outliers"), None)
    # A residual that outweighs all ordinary ones together spoils every other figure.
    gross = ratio is not None and ratio > report.transitions**0.5
    causes, effects = (outliers + causes, effects) if gross else (causes, effects + outliers)
    if failed(effects):
        causes = [replace(each, severity=FAILURE) if each.severity else each for each in causes]
    return sorted(causes + effects, key=lambda each: -each.severity)


def grade(diagnostics: list[Diagnostic]) -> str:
    """The verdict that the gravest of them earns."""
    worst = max((each.severity + (each.code == "naive") for each in diagnostics), default=0)
    return ("usable", "doubtful", "unsafe", "useless")[worst]
