"""One self-contained HTML page for a fit. The log's names appear in captions, never in a chart."""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from lowrank_lqr.app.report import markup
from lowrank_lqr.app.report.figures import COLOURS, captioned, panel, plain_style
from lowrank_lqr.app.report.markup import Html
from lowrank_lqr.arrays import Array
from lowrank_lqr.extensions.delays import mean_and_deviation
from lowrank_lqr.extensions.sysid.fitted import (
    FittedModel,
    assumption_lines,
    loop_lines,
    next_step,
    result_lines,
    verdict_line,
)
from lowrank_lqr.extensions.sysid.loop import LONGEST, Trial, settling
from lowrank_lqr.extensions.sysid.selection import before_growth
from lowrank_lqr.io.logs import Log

_MOST_CHANNELS = 4  # that get a chart
_MOST_FORECASTS = 20  # in one chart


def _liveliest(outputs: Array, length: int) -> int:
    """The last row of the stretch of `length` transitions in which the outputs vary most."""
    deviation, last = mean_and_deviation(outputs)[1], len(outputs) - 1
    scaled = outputs / np.where(deviation > 0, deviation, np.inf)
    ends = range(last, min(length, last) - 1, -length)
    return max(ends, key=lambda end: scaled[max(end - length, 0) : end].std(axis=0).sum())


def _lively(response: Array) -> int:
    """Twice as many steps as any column of `response` takes to settle."""
    return 2 * max(*settling(response - response[-1]), 10)


def _step_responses(fitted: FittedModel) -> Iterator[Html]:
    design, outputs = fitted.design, len(fitted.state_names)
    steps = min(
        before_growth(design.dynamics, LONGEST), fitted.report.transitions // fitted.stride + 1
    )
    trial = Trial(design, fitted.report, fitted.rivals)
    shown, sources = min(outputs, _MOST_CHANNELS), fitted.control_names + fitted.disturbance_names
    response, band = trial.band(lambda model: model.step_response(shown, steps))
    for output, source in islice(product(range(shown), range(len(sources))), _MOST_CHANNELS):
        scale = design.front.unit[output] / design.front.control_unit[source]
        own, spread = (np.append(0, scale * each[:, output, source]) for each in (response, band))
        at = np.arange(len(own))[: _lively(own[:, None])]
        figure, axes = panel("rows", "change, in the log's units")
        axes.plot(fitted.stride * at, own[at], label="model")
        edges = (own - spread)[at], (own + spread)[at]
        axes.fill_between(fitted.stride * at, *edges, alpha=0.25, lw=0, label="uncertainty")
        title = f"{sources[source]} → {fitted.state_names[output]}"
        yield captioned(
            figure, title, "After a step of 1. The band is from the other plausible models."
        )


def _closed_loops(fitted: FittedModel) -> Iterator[Html]:
    """The first output and the first control under the tracker, on the model and its rivals."""
    if not (paths := fitted.tracker_paths):
        return
    units = fitted.design.front.unit[0], fitted.design.front.control_unit[0]
    at = np.arange(LONGEST)[: _lively(paths[0][:, 0, :2])]
    names = fitted.state_names[0], fitted.control_names[0]
    captions = (
        f"The set point of {names[0]} rises by {units[0]:.3g}.",
        f"A load adds {units[1]:.3g} to {names[1]}.",
    )
    for event, signal in product(range(2), repeat=2):
        figure, axes = panel("rows", "change, in the log's units")
        axes.plot(
            fitted.stride * at, units[signal] * paths[0][at, signal, event], zorder=3, label="model"
        )
        axes.set_ylim(axes.get_ylim())  # a rival's loop may run away
        for number, path in enumerate(paths[1:]):
            label = "other plausible models" * (not number)
            axes.plot(
                fitted.stride * at,
                units[signal] * path[at, signal, event],
                color=COLOURS[7],
                lw=1,
                label=label,
            )
        yield captioned(figure, names[signal], captions[event])


def _forecasts(fitted: FittedModel, log: Log, episode: int) -> Iterator[Html]:
    """Forecasts one after another over a stretch of an episode, each from a measurement."""
    steps = len(fitted.report.errors_by_step) * fitted.stride or 1
    outputs, controls = log.episodes[episode]
    end = _liveliest(outputs[:, :_MOST_CHANNELS], _MOST_FORECASTS * steps)
    starts = range(
        max(min(fitted.delays * fitted.stride, end) - 1, end - _MOST_FORECASTS * steps), end, steps
    )
    paths = [
        fitted.forecast(
            outputs[: at + 1],
            controls[:at],
            controls[at:end][:steps],
            log.disturbances[episode][: min(at + steps, end)] if log.disturbance_names else None,
        )
        for at in starts
    ]
    shown = np.arange(starts[0], end + 1)
    for channel, name in enumerate(fitted.state_names[:_MOST_CHANNELS]):
        figure, axes = panel("row", "in the log's units")
        axes.plot(shown, outputs[shown, channel], color=COLOURS[7], lw=2.2, label="measured")
        for at, path in zip(starts, paths, strict=True):
            values = np.append(outputs[at, channel], path[:, channel])
            (line,) = axes.plot(at + np.arange(len(values)), values, color=COLOURS[0], lw=1.1)
            line.set(marker="o", markersize=2.5, markevery=[0])
        line.set_label("forecast")
        caption = f"Each forecast runs {steps} rows from its dot. The fit saw these samples."
        yield captioned(figure, name, caption)


def _errors(fitted: FittedModel) -> Html:
    report = fitted.report
    if not report.errors_by_step:
        return markup.NOTHING
    figure, axes = panel("steps ahead", "error / deviation")
    ahead = np.arange(1, len(report.errors_by_step) + 1)
    axes.plot(ahead, report.errors_by_step, "o-", markersize=3, label="model")
    axes.plot(ahead, report.naive_errors_by_step, "s--", markersize=3, label="naive guess")
    axes.set_ylim(bottom=0)
    caption = "On stretches of the log that were left out in turn. The gap is what the model adds."
    return captioned(figure, "Held-out error", caption)


def _poles(fitted: FittedModel) -> Html:
    figure, axes = panel("real part", "imaginary part")
    circle, poles = np.exp(np.linspace(0, 2j * np.pi, 200)), fitted.eigenvalues
    axes.plot(circle.real, circle.imag, color=COLOURS[7], lw=1)
    axes.plot(poles.real, poles.imag, "x", label="model")
    core, gain = fitted.design.core, fitted.design.stationary
    if gain is not None:
        poles = np.linalg.eigvals(core.transition + core.actuation @ gain).astype(np.complex128)
        axes.plot(poles.real, poles.imag, "o", fillstyle="none", label="under the stationary gain")
    axes.set_aspect("equal", adjustable="datalim")
    return captioned(figure, "Poles", "A pole inside the circle decays, and one outside it grows.")


@plain_style()
def render_fit(fitted: FittedModel, log: Log, name: str) -> str:
    """The page for the fit to `log`, which is called `name`. It needs no network and no script."""
    longest = max(range(len(log.episodes)), key=lambda index: len(log.episodes[index][1]))
    extent = f"{min(len(log.state_names), _MOST_CHANNELS)} of {len(log.state_names)} channels"
    return markup.page(
        f"fit to {name}",
        verdict_line(fitted),
        fitted.diagnostics,
        markup.section(
            "The tracker's loop, simulated without noise",
            markup.grid(*_closed_loops(fitted)),
            markup.bullets(loop_lines(fitted)),
        ),
        markup.section("Step response", markup.grid(*_step_responses(fitted))),
        markup.section(
            "Forecast against measurement",
            markup.paragraph(
                f"The liveliest stretch of episode {log.labels[longest]}, in {extent}."
            ),
            markup.grid(*_forecasts(fitted, log, longest)),
        ),
        markup.section(
            "The model",
            markup.grid(_errors(fitted), _poles(fitted)),
            markup.bullets([*result_lines(fitted), *fitted.report.reasons]),
        ),
        markup.section(
            "Assumptions: evidence, not proof", markup.bullets(assumption_lines(fitted))
        ),
        next_step=next_step(fitted),
    )
