"""One self-contained HTML page for a fit. The log's names appear in captions, never in a chart."""

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lowrank_lqr.app.report import markup
from lowrank_lqr.app.report.figures import COLOURS, panels, png_bytes
from lowrank_lqr.app.report.markup import Html
from lowrank_lqr.arrays import Array
from lowrank_lqr.extensions.delays import mean_and_deviation
from lowrank_lqr.extensions.sysid.fitted import (
    FittedModel,
    assumption_lines,
    next_step,
    result_lines,
    verdict_line,
)
from lowrank_lqr.io.logs import Log

_MOST_CHANNELS, _MOST_FORECASTS = 4, 20
_LOOKS = {"usable": "passed", "doubtful": "open", "unsafe": "failed", "useless": "failed"}


def _panel(across: str, up: str) -> tuple[Figure, Axes]:
    figure, (axes,) = panels(1, 1, (4.4, 2.9))
    axes.set(xlabel=across, ylabel=up)
    return figure, axes


def _finish(figure: Figure, title: str, caption: str) -> Html:
    figure.legend(loc="outside upper right", ncols=3, frameon=False, fontsize=8.5)
    return markup.figure(markup.image(png_bytes(figure, 140), title), title, caption)


def _liveliest(outputs: Array, length: int) -> int:
    """The last row of the stretch of `length` transitions in which the outputs vary most."""
    deviation, last = mean_and_deviation(outputs)[1], len(outputs) - 1
    scaled = outputs / np.where(deviation > 0, deviation, np.inf)
    ends = range(last, min(length, last) - 1, -length)
    return max(ends, key=lambda end: scaled[max(end - length, 0) : end].std(axis=0).sum())


def _forecasts(fitted: FittedModel, outputs: Array, controls: Array) -> list[Html]:
    """Forecasts one after another over a stretch of an episode, each from a measurement."""
    steps = len(fitted.report.errors_by_step) or 1
    end = _liveliest(outputs[:, :_MOST_CHANNELS], _MOST_FORECASTS * steps)
    starts = range(max(min(fitted.delays, end) - 1, end - _MOST_FORECASTS * steps), end, steps)
    paths = [
        fitted.forecast(outputs[: at + 1], controls[:at], controls[at:end][:steps]) for at in starts
    ]
    figures, shown = [], np.arange(starts[0], end + 1)
    for channel, name in enumerate(fitted.state_names[:_MOST_CHANNELS]):
        figure, axes = _panel("step", "in the log's units")
        axes.plot(shown, outputs[shown, channel], color=COLOURS[7], lw=2.2, label="measured")
        for at, path in zip(starts, paths, strict=True):
            values = np.append(outputs[at, channel], path[:, channel])
            (line,) = axes.plot(at + np.arange(len(values)), values, color=COLOURS[0], lw=1.1)
            line.set(marker="o", markersize=2.5, markevery=[0])
        line.set_label("forecast")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        caption = f"Each forecast runs {steps} steps from its dot. The fit saw these samples."
        figures.append(_finish(figure, name, caption))
    return figures


def _errors(fitted: FittedModel) -> Html:
    report = fitted.report
    if not report.errors_by_step:
        return Html("")
    figure, axes = _panel("steps ahead", "error / deviation")
    ahead = np.arange(1, len(report.errors_by_step) + 1)
    axes.plot(ahead, report.errors_by_step, "o-", markersize=3, label="model")
    axes.plot(ahead, report.naive_errors_by_step, "s--", markersize=3, label="naive guess")
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    caption = "On stretches of the log that were left out in turn. The gap is what the model adds."
    return _finish(figure, "Held-out error", caption)


def _poles(fitted: FittedModel) -> Html:
    figure, axes = _panel("real part", "imaginary part")
    circle, poles = np.exp(np.linspace(0, 2j * np.pi, 200)), fitted.eigenvalues
    axes.plot(circle.real, circle.imag, color=COLOURS[7], lw=1)
    axes.plot(poles.real, poles.imag, "x", label="model")
    core, gain = fitted.design.core, fitted.design.stationary
    if gain is not None:
        poles = np.linalg.eigvals(core.transition + core.actuation @ gain).astype(np.complex128)
        axes.plot(poles.real, poles.imag, "o", fillstyle="none", label="under the stationary gain")
    axes.set_aspect("equal", adjustable="datalim")
    return _finish(figure, "Poles", "A pole inside the circle decays, and one outside it grows.")


def render_fit(fitted: FittedModel, log: Log, name: str) -> str:
    """The page for the fit to `log`, which is called `name`. It needs no network and no script."""
    longest = max(range(len(log.episodes)), key=lambda index: len(log.episodes[index][1]))
    # A user's matplotlibrc, with LaTeX or a dark background, must not reach the charts.
    with matplotlib.style.context("default"), np.errstate(all="ignore"):
        forecasts = _forecasts(fitted, *log.episodes[longest])
        model = markup.grid(_errors(fitted), _poles(fitted))
    extent = f"{len(forecasts)} of {len(fitted.state_names)} channels"
    return markup.document(
        f"lowrank-lqr: fit to {name}",
        markup.paragraph(f"{verdict_line(fitted)}.", f"verdict {_LOOKS[fitted.verdict]}"),
        markup.bullets([f"Next: {next_step(fitted)}", *(f"Warning: {w}" for w in fitted.warnings)]),
        markup.section(
            "Forecast against measurement",
            markup.paragraph(
                f"The liveliest stretch of episode {log.labels[longest]}, in {extent}."
            ),
            markup.grid(*forecasts),
        ),
        markup.section("The model", model, markup.bullets(result_lines(fitted))),
        markup.section(
            "Assumptions: evidence, not proof", markup.bullets(assumption_lines(fitted))
        ),
        wide=False,
    )
