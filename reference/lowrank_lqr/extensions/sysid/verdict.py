"""Whether a fit is of use and safe, and what to do next."""

from collections.abc import Iterator
from dataclasses import dataclass

from lowrank_lqr.extensions.sysid.design import Design
from lowrank_lqr.extensions.sysid.report import FitReport

GRADES = ("usable", "doubtful", "unsafe", "useless")
_DELAYS_HELP, _CONTROLS_HELP, _MOST_NOISE = 0.8, 0.98, 0.5
_COLUMNS = "check the choice of columns and the order of the rows, or log with larger controls"


@dataclass(frozen=True)
class Concern:
    """One warning, and the worst that it makes of the fit."""

    grade: str
    problem: str
    remedy: str


def radius_text(radius: float) -> str:
    """Four digits, or as many more as show which side of 1 it is on."""
    texts = (f"{radius:.{digits}g}" for digits in range(4, 18))
    return next((text for text in texts if text != "1"), "1")


def _finding(report: FitReport, name: str, grade: str) -> Iterator[Concern]:
    for finding in report.assumptions:
        if finding.name == name and finding.holds is False:
            problem, _, remedy = finding.detail.rpartition("; ")
            yield Concern(grade, problem or remedy, remedy if problem else "raise the rank")


def _of_the_model(design: Design, report: FitReport) -> Iterator[Concern]:
    if design.dynamics.rank < design.model.dim:
        yield from _finding(report, "low-rank", "doubtful")
    yield from _finding(report, "excitation", "unsafe")
    yield from _finding(report, "timing", "unsafe")
    if report.delays_ratio is not None and report.delays_ratio < _DELAYS_HELP:
        yield Concern(
            "doubtful",
            "the states are noisy or not the whole state: earlier samples cut the forecast error "
            f"by {1 - report.delays_ratio:.0%}",
            'read them as outputs, with --delays auto or delays="auto"',
        )
    if not report.beats_naive:
        errors = f"{report.forecast_error:.3g} against {report.naive_forecast_error:.3g}"
        problem = f"the model forecasts little or no better than a naive guess ({errors})"
        yield Concern("useless", problem, _COLUMNS)
    elif report.passive_ratio is not None and report.passive_ratio > _CONTROLS_HELP:
        yield Concern("doubtful", "the model forecasts as well without the controls", _COLUMNS)
    elif design.front.delays > 1 and report.held_out_error > _MOST_NOISE:
        yield Concern(
            "doubtful",
            f"{report.held_out_error:.0%} of the outputs' deviation is noise, which under feedback "
            "can hide an unstable mode",
            "log with larger controls",
        )
    if not report.has_equilibrium:
        yield Concern(
            "unsafe",
            "the model has no equilibrium near the data, so it drifts from its operating point",
            "leave out any column that only counts up, or log near a steady state",
        )


def _of_the_gains(design: Design, report: FitReport) -> Iterator[Concern]:
    if design.stationary is None:
        yield Concern(
            "unsafe",
            "no stationary gain stabilises the model, as a mode that does not decay is out of the "
            "controls' reach or free of cost",
            "leave out states that no control moves, or give every state a cost",
        )
    elif report.refit_radius is not None and report.refit_radius >= 1:
        yield Concern(
            "unsafe",
            "the stationary gain does not stabilise a model that was fitted to four fifths of the "
            f"log (radius {radius_text(report.refit_radius)})",
            "log for longer or with larger controls, or try another control cost",
        )
    radius = design.first_gain_radius
    if radius is None:
        problem = f"there are no gains for the horizon ({design.failure})"
        yield Concern("doubtful", problem, "shorten the horizon, or use the stationary gain")
    elif radius >= 1 and design.stationary is not None:
        yield Concern(
            # Nobody holds a gain on a stack by hand, and `controller` does not use this one.
            "unsafe" if design.front.delays == 1 else "doubtful",
            f"the first gain is for a horizon of {design.cost.horizon}, and held for ever it does "
            f"not stabilise the model (radius {radius_text(radius)})",
            "hold the stationary gain, as controller() does",
        )


def concerns(design: Design, report: FitReport) -> list[Concern]:
    """Causes come before their effects, so the first remedy is the next step."""
    others = [*_of_the_model(design, report), *_of_the_gains(design, report)]
    outliers = list(_finding(report, "outliers", "doubtful"))
    ratio = next((each.value for each in report.assumptions if each.name == "outliers"), None)
    # A residual that outweighs all ordinary ones together spoils every other figure.
    gross = ratio is not None and ratio > report.transitions**0.5
    return outliers + others if gross else others + outliers
