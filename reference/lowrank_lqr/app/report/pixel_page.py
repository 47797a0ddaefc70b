"""One self-contained HTML page for a run on frames."""

import matplotlib.style
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from lowrank_lqr.app.report import markup
from lowrank_lqr.app.report.figures import COLOURS, film, panels, png, png_bytes
from lowrank_lqr.app.report.markup import Html, grid, section
from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.extensions.pixels.result import PixelResult, exhibits

_SHOWN_WIDTH, _MILLISECONDS_A_STEP = 400, 20
_DISTANCE = "distance from the goal"


def _enlarged(pixels: Array) -> Array:
    """Whole pixels, which a browser would smear."""
    times = max(_SHOWN_WIDTH // max(pixels.shape[-3:-1]), 1)
    return pixels.repeat(times, axis=-3).repeat(times, axis=-2)


def _picture(pixels: Array, title: str, caption: str) -> Html:
    framed = np.pad(_enlarged(pixels), ((1, 1), (1, 1), (0, 0)), constant_values=200)
    return markup.figure(markup.image(png(Image.fromarray(framed)), title), title, caption)


def _signed(image: Array) -> Array:
    """Red above 0 and blue below. Colour channels stand side by side, on one scale."""
    gapped = np.pad(image / (np.abs(image).max() or 1.0), ((0, 0), (0, 1), (0, 0)))
    flat = np.hstack(list(np.moveaxis(gapped, 2, 0)))[:, :-1]
    return np.asarray(colormaps["RdBu_r"](0.5 + 0.5 * flat, bytes=True))[..., :3]


def _chart(across: str) -> tuple[Figure, Axes]:
    figure, (axes,) = panels(1, 1, (4.4, 2.9))
    axes.set(xlabel=across)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return figure, axes


def _finish(figure: Figure, title: str, caption: str) -> Html:
    figure.axes[0].set_ylim(bottom=min(figure.axes[0].get_ylim()[0], 0))
    figure.legend(loc="outside upper right", ncols=2, frameon=False, fontsize=8.5)
    return markup.figure(markup.image(png_bytes(figure, 140), title), title, caption)


def _at_work(arrays: Snapshot) -> Html:
    stride, steps = int(arrays["stride"]), len(arrays["controlled"]) - 1
    frames = _enlarged(arrays["film"])
    moving = film(frames, stride * _MILLISECONDS_A_STEP, "The scene under the final controller")
    caption = f"{steps} steps, at 50 a second, from a start that the learner never saw."
    figure, axes = _chart("step")
    curves = ("controlled", "the controller"), ("idle", "no control")
    for (name, label), ended in zip(curves, arrays["ended"], strict=True):
        axes.plot(arrays[name], "-X" if ended else "-", markevery=[-1], lw=1.2, label=label)
    axes.set_ylabel(_DISTANCE)
    reading = "From that start. Random actions usually get as far as 1. A cross marks an "
    reading += "episode that the environment ended."
    return grid(markup.figure(moving, "The first trial", caption), _finish(figure, "Held", reading))


def _frames(arrays: Snapshot) -> Html:
    seen = "Averaged, minus the goal's, and without noise: red is brighter, and blue darker."
    return grid(
        _picture(arrays["goal"], "The goal", "As it was given."),
        _picture(arrays["frame"], "A frame", "The first trial's farthest from the goal."),
        _picture(_signed(arrays["change"]), "Its change", seen),
    )


def _directions(result: PixelResult, patterns: Array) -> Html:
    if not result.rank:
        return Html("")
    reading = "Each coordinate of the state is a frame's change, weighted by one of these images "
    reading += "and summed. A ramp measures a position. Red is above 0, and blue below."
    if patterns.shape[-1] > 1:
        reading += " The colour channels stand side by side."
    figures = (
        _picture(_signed(pattern), f"Direction {number}", f"Forecasts miss {error:.1%} of it.")
        for number, (pattern, error) in enumerate(
            zip(patterns, result.forecast_errors, strict=True), 1
        )
    )
    return markup.join([markup.paragraph(reading), grid(*figures)])


def _learning(result: PixelResult) -> Html:
    episodes, random = np.arange(1, len(result.steps) + 1), result.phases.count("warm-up")
    charts = []
    for title, label, curve, caption in (
        ("Distance", _DISTANCE, result.distances, "Each episode's mean, with the dither on."),
        ("Reward", "reward", result.rewards, "The environment's own. The learner does not use it."),
    ):
        figure, axes = _chart("episode")
        axes.axvspan(0.5, random + 0.5, color=COLOURS[7], alpha=0.2, lw=0, label="random actions")
        axes.plot(episodes, np.array(curve, dtype=np.float64), "o-", markersize=3)
        axes.set_ylabel(label)
        charts.append(_finish(figure, title, caption))
    return grid(*charts)


def render_pixels(result: PixelResult, name: str) -> str:
    """The page for the scene called `name`. It needs no network and no script."""
    arrays, (verdict, *lines) = exhibits(result), result.lines
    choices = next(place for place, line in enumerate(lines) if line.startswith("Frames"))
    filmed = "film" in arrays
    # A user's matplotlibrc, with LaTeX or a dark background, must not reach the charts.
    with matplotlib.style.context("default"):
        work, learning = _at_work(arrays) if filmed else Html(""), _learning(result)
    table = {"the best front ends, of which a lower score is better": result.candidates}
    return markup.document(
        f"lowrank-lqr: {name}, from its frames",
        markup.paragraph(f"{verdict}.", f"verdict {'passed' if result.success else 'failed'}"),
        markup.bullets(lines[:choices]),
        section("The controller at work", work),
        section("The frames", _frames(arrays) if filmed else Html("")),
        section("The chosen directions", _directions(result, arrays["patterns"])),
        section(
            "What was chosen, and why",
            markup.bullets(lines[choices:]),
            markup.facts(table) if result.candidates else Html(""),
        ),
        section("Learning curves", learning),
        wide=False,
    )
