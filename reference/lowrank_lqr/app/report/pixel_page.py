"""One self-contained HTML page for a run on frames."""

from functools import partial

import numpy as np
from PIL import Image

from lowrank_lqr.app.report import markup
from lowrank_lqr.app.report.figures import (
    captioned,
    chart,
    encode,
    film,
    panel,
    plain_style,
    signed,
)
from lowrank_lqr.app.report.markup import NOTHING, Html, grid, section
from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.diagnostics import Diagnostic, Severity
from lowrank_lqr.extensions.pixels.result import PixelResult, exhibits

_SHOWN_WIDTH, _MILLISECONDS_A_STEP = 400, 20
_DISTANCE = "distance from the goal"


def _enlarged(pixels: Array) -> Array:
    """Whole pixels, which a browser would smear."""
    times = max(_SHOWN_WIDTH // max(pixels.shape[-3:-1]), 1)
    return pixels.repeat(times, axis=-3).repeat(times, axis=-2)


def _picture(pixels: Array, title: str, caption: str) -> Html:
    framed = np.pad(_enlarged(pixels), ((1, 1), (1, 1), (0, 0)), constant_values=200)
    return markup.figure(markup.image(encode(Image.fromarray(framed)), title), title, caption)


def _signed(image: Array) -> Array:
    """Red above 0 and blue below. Colour channels stand side by side, on one scale."""
    gapped = np.pad(image, ((0, 0), (0, 1), (0, 0)))
    return signed(np.hstack(list(np.moveaxis(gapped, 2, 0)))[:, :-1])


def _at_work(arrays: Snapshot) -> Html:
    stride, steps = int(arrays["stride"]), len(arrays["controlled"]) - 1
    frames = _enlarged(arrays["film"])
    moving = film(frames, stride * _MILLISECONDS_A_STEP, "The scene under the final controller")
    caption = f"{steps} steps, at 50 a second, from a start that the learner never saw."
    figure, axes = panel("step", _DISTANCE)
    curves = ("controlled", "the controller"), ("idle", "zero input")
    for (name, label), ended in zip(curves, arrays["ended"], strict=True):
        axes.plot(arrays[name], "-X" if ended else "-", markevery=[-1], lw=1.2, label=label)
    reading = (
        "From that start. Random actions usually get as far as 1. A cross marks an episode that "
        "the environment ended."
    )
    return grid(
        markup.figure(moving, "The first trial", caption), captioned(figure, "Held", reading)
    )


def _frames(arrays: Snapshot) -> Html:
    seen = "Averaged, minus the goal's, and without noise: red is brighter, and blue darker."
    return grid(
        _picture(arrays["goal"], "The goal", "As it was given."),
        _picture(arrays["frame"], "A frame", "The first trial's farthest from the goal."),
        _picture(_signed(arrays["change"]), "Its change", seen),
    )


def _directions(result: PixelResult, patterns: Array) -> Html:
    if not result.rank:
        return NOTHING
    reading = (
        "Each coordinate of the state is a frame's change, weighted by one of these images and "
        "summed. A ramp measures a position. Red is above 0, and blue below."
    )
    if patterns.shape[-1] > 1:
        reading += " The colour channels stand side by side."
    figures = (
        _picture(_signed(pattern), f"Direction {number}", f"Forecasts miss {error:.1%} of it.")
        for number, (pattern, error) in enumerate(
            zip(patterns, result.forecast_errors, strict=False), 1
        )
    )
    return markup.join([markup.paragraph(reading), grid(*figures)])


def _random(result: PixelResult) -> tuple[str, list[bool]]:
    return "random actions", [phase == "warm-up" for phase in result.phases]


def _learning(result: PixelResult) -> Html:
    draw = partial(chart, shaded=_random(result))
    own = "The environment's own. The learner does not use it."
    mean = "Each episode's mean. Random actions get as far as 1."
    return grid(
        draw("Reward", own, "reward", {"reward": result.rewards}),
        draw("Distance", mean, _DISTANCE, {"distance": result.distances}),
    )


def _optimism(result: PixelResult) -> Html:
    if all(each is None for each in result.gaps):
        return NOTHING
    return grid(
        chart(
            "Value and bound",
            "The value is the optimal cost of the model that was played, from that start. No "
            "model in the confidence set has a cost below the bound.",
            "cost",
            {"value": result.optimistic_costs, "certified bound": result.lower_bounds},
            shaded=_random(result),
        ),
        chart(
            "Certified gap",
            "The value minus the bound, over the value.",
            "gap",
            {"gap": 100 * np.array(result.gaps, dtype=np.float64)},
            shaded=_random(result),
            flags={"fallback": [status not in (None, "solved") for status in result.statuses]},
            unit="%",
        ),
    )


def _credit(result: PixelResult) -> list[str]:
    ours = (
        "Ours, with nothing proved: the front end, which subtracts the goal, blurs the frame, "
        "chooses its directions and their rank, and adds their rates; the cost; and the trials."
    )
    if not result.optimism:
        return [ours, f"The learner {result.learner} is not Algorithm 1."]
    return [
        "The paper's: Algorithm 1 on the front end's state. Each episode projects by "
        "PCA, fits by ridge regression, forms the confidence set and plays its optimistic model.",
        ours,
        f"Also ours: the optimistic step's method ({result.optimism}), and radii sized from the "
        "data. The paper's assumptions do not hold on frames, so its regret bound does not apply.",
    ]


def render_pixels(result: PixelResult, name: str) -> str:
    """The page for the scene called `name`. It needs no network and no script."""
    arrays = exhibits(result)
    table = {"the best front ends, of which a lower score is better": result.candidates}
    # A stored result of version 1 has no diagnostics to colour its verdict.
    stored = [] if result.success else [Diagnostic("stored", Severity.FAILURE, result.reason)]
    with plain_style():
        return markup.page(
            f"{name}, from its frames",
            result.lines[0],
            result.diagnostics or stored,
            section("The controller at work", _at_work(arrays) if "film" in arrays else NOTHING),
            section("What is the paper's, and what is ours", markup.bullets(_credit(result))),
            section("Learning curves", _learning(result)),
            section("The optimistic steps", _optimism(result)),
            section("The frames", _frames(arrays) if "film" in arrays else NOTHING),
            section("The chosen directions", _directions(result, arrays["patterns"])),
            section(
                "What was chosen, and why",
                markup.bullets(result.details),
                markup.facts(table) if result.candidates else NOTHING,
            ),
        )
