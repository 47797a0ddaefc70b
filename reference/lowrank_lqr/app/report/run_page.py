"""One self-contained HTML page for a run. Each part is empty if the run lacks what it shows."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import PurePath

import numpy as np
from PIL import Image

from lowrank_lqr.app.report import markup
from lowrank_lqr.app.report.figures import chart, encode, film, plain_style, signed
from lowrank_lqr.app.report.markup import NOTHING, Html, grid, join, section
from lowrank_lqr.app.runs.history import EpisodeLog
from lowrank_lqr.app.runs.record import RunRecord, column, conclusions, figure_lines
from lowrank_lqr.app.runs.task import Findings, as_played
from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.diagnostics import headline
from lowrank_lqr.io.archive import Json

History = Sequence[EpisodeLog]

# A difference below this share of the numbers that it came from is round-off.
_ROUND_OFF = 1e-12


def _column(history: History, name: str) -> Array:
    return np.array([getattr(log, name) for log in history], dtype=np.float64)


def _total(history: History, name: str) -> Array:
    """A number that every episode has. A stored record holds None where it overflowed."""
    return np.nan_to_num(_column(history, name), nan=np.inf, posinf=np.inf, neginf=-np.inf)


def _warm_up(history: History) -> tuple[str, list[bool]]:
    return "warm-up", [log.phase == "warm-up" for log in history]


def cost_and_reward(history: History) -> Html:
    """The reward has a chart of its own unless it only mirrors the cost."""
    costs, rewards = _total(history, "cost"), _total(history, "reward")
    endings = np.array([log.ending for log in history])
    whole, draw = endings == "completed", partial(chart, shaded=_warm_up(history))
    caption = "What each episode paid; lower is better."
    caption += "" if whole.all() else " One that is cut short pays for fewer steps."
    flags = {"stopped": endings == "stopped", "ended early": endings == "terminated"}
    if whole.any() and np.allclose(costs[whole], -rewards[whole], atol=0):
        caption += " The reward is minus the cost."
        rewards[:] = np.nan  # Nothing is left to chart.
    reading = "The environment's own score of each episode; higher is better."
    paid = draw("Cost", caption, "cost", {"cost": costs}, flags=flags)
    return join([paid, draw("Reward", reading, "reward", {"reward": rewards})])


def regret(history: History, bounds: Json = None) -> Html:
    """Per episode and added up, where it is known; and the certificate's `bounds` above it."""
    known = np.array([not log.withheld for log in history]) & bool(column(history, "regret"))
    excess, costs = np.where(known, _total(history, "regret"), np.nan), _total(history, "cost")
    excess[np.abs(excess) < _ROUND_OFF * np.where(np.isfinite(costs), costs, 0)] = 0
    # The warm-up's regret would dwarf the rest, and on a logarithmic axis even linear growth would
    # seem to flatten.
    _, warming = shaded = _warm_up(history)
    later = np.where(warming, np.nan, np.cumsum(np.where(warming, 0, excess)))
    summed = partial(chart, up="cumulative regret", shaded=shaded, linear=True)
    charts = [
        chart(
            "Exact regret",
            "The policy's expected cost minus the optimal one's, on the true plant; 0 is optimal.",
            "regret",
            {"regret": excess},
            shaded=shaded,
            flags={"guard could fire": ~known},
        ),
        summed(
            "Cumulative regret",
            "Added up from the end of any warm-up; it flattens as the policy improves.",
            curves={"cumulative regret": later},
        ),
    ]
    if isinstance(bounds, Sequence):
        caption = (
            "A bound on the regret so far, any warm-up included, from the run's data alone. It "
            "holds with probability 1 − δ."
        )
        bound = np.array([np.inf if each is None else each for each in bounds], np.float64)
        curves = {"bound": bound, "true": np.cumsum(excess)}
        charts.append(summed("Regret certificate", caption, curves=curves, zero=True))
    return join(charts)


def spectrum(eigenvalues: Array, history: History) -> Html:
    """The final PCA's leading eigenvalues, with the last episode's rank marked."""
    positive, rank = eigenvalues[eigenvalues > 0], [0, *column(history, "rank")][-1]
    return chart(
        "Spectrum",
        "The states' energy in each leading direction; a drop after the kept ones means that the "
        f"rank is enough.{' Zeros are left out.' if len(positive) < len(eigenvalues) else ''}",
        "eigenvalue of XᵀX",
        {"eigenvalue": positive},
        shaded=("kept by the model", [place < rank for place in range(len(positive))]),
        across="direction",
    )


def rank(history: History) -> Html:
    """Only for a rank that changes."""
    if len(set(column(history, "rank"))) < 2:
        return NOTHING
    caption = "The number of directions that each episode's model kept."
    curves = {"rank": _column(history, "rank")}
    return chart("Rank", caption, "rank", curves, shaded=_warm_up(history), linear=True)


def gap(history: History) -> Html:
    """The certificate's relative gap, and the episodes that did not go to plan, or that all did."""
    troubled = [log.phase == "fallback" or log.status not in (None, "solved") for log in history]
    drawn = chart(
        "Certified gap",
        "No model in the set is cheaper than the one played by more than this share.",
        "gap",
        {"gap": 100 * _column(history, "gap")},
        shaded=_warm_up(history),
        flags={"fallback": troubled},
        unit="%",
    )
    if any(troubled) or not (steps := len(column(history, "status"))):
        return drawn
    lacking = "" if drawn else " Random search gives no certificate, so there is no gap."
    line = f"Optimistic steps: {steps}, none with a fallback.{lacking}"
    return join([drawn, markup.paragraph(line)])


def confidence_sets(history: History) -> Html:
    """Each set's reach in spectral norm, β, and the true model's slack in each."""
    G, radius, C, beta = (
        _column(history, name) for name in ("subspace_radius", "radius", "norm_bound", "beta")
    )
    c1, c2, norm = (
        _column(history, f"{name}_slack") / np.where(size > 0, size, np.nan)
        for name, size in (("c1", G), ("c2", beta), ("norm", C))
    )
    draw = partial(chart, shaded=_warm_up(history))
    return grid(
        draw(
            "Radii",
            "How far each set reaches: G for C1, √(β/λ_min(V)) for C2, and C for C*. Below C*, a "
            "set is informative.",
            "radius",
            {"C1": G, "C2": radius} | ({"C*": C} if np.isfinite(C).any() else {}),
        ),
        draw(
            "β",
            "The bound in C2 = {‖(M − M_k)V^½‖² ≤ β}; the set shrinks when V outgrows it.",
            "β",
            {"β": beta},
        ),
        draw(
            "Slack of the true model",
            "The share of each radius that the true model leaves unused; below 0 it is outside.",
            "slack / radius",
            {"C1": c1, "C2": 1 - np.sqrt(np.maximum(1 - c2, 0)), "C*": norm},
            flags={"outside": [log.truth_inside is False for log in history]},
            zero=True,
        ),
    )


# --------------------------------------------------------------------------------------------------
# Cart-Pole's pictures: the final controller, what the learner sees, and the learned basis.


# The record keeps every second step of 0.02 s.
_FRAME_MILLISECONDS = 40


def _picture(values: Array, title: str, caption: str, alt: str) -> Html:
    pixels = encode(Image.fromarray(signed(values)))
    return markup.figure(
        markup.image(pixels, f"{alt}, as a signed image", kind="pixels"), title, caption
    )


def at_work(arrays: Snapshot) -> Html:
    """The first trial of the final controller, in real time, and the pixel part of one state."""
    if "observation_image" not in arrays:
        return NOTHING
    seconds = len(arrays["frames"]) * _FRAME_MILLISECONDS / 1000
    alt = f"Animation of the cart and its pole under the final controller, {seconds:.1f} seconds"
    return grid(
        markup.figure(
            film(arrays["frames"], _FRAME_MILLISECONDS, alt),
            "The first trial",
            f"{seconds:.1f} s in real time, from a start that the learner never saw.",
        ),
        _picture(
            arrays["observation_image"],
            "What the learner sees",
            "The state's pixels, minus the upright pole's: red is above 0, blue below.",
            "The pixels of one state",
        ),
    )


def basis(arrays: Snapshot) -> Html:
    """Each leading direction's pixels, with its weights on the two velocities."""
    if "basis_images" not in arrays:
        return NOTHING
    pairs = zip(arrays["basis_images"], arrays["basis_velocities"], strict=True)
    figures = (
        _picture(
            pixels,
            f"Direction {number}",
            f"Pixels {np.linalg.norm(pixels):.2f}, cart velocity {cart:z.2f}, tip {tip:z.2f}.",
            f"The pixels of learned direction {number}",
        )
        for number, (pixels, (cart, tip)) in enumerate(pairs, 1)
    )
    reading = (
        "The leading directions of the PCA, each a unit vector over the pixels and the two "
        "velocities. Each image has its own scale, with red above 0 and blue below."
    )
    return join([markup.paragraph(reading), grid(*figures)])


# --------------------------------------------------------------------------------------------------
# The page.


@plain_style()
def _results(record: RunRecord, found: Findings) -> list[Html]:
    history, arrays, facts = record.history, found.arrays, {**found.summary, **found.numbers}
    unshown = {name: facts[name] for name in facts if name not in ("regret_bound", "verdict")}
    return [
        markup.bullets(figure_lines(record)),
        section("Final controller", at_work(arrays)),
        section(
            "Learning curves",
            grid(cost_and_reward(history), regret(history, facts.get("regret_bound"))),
        ),
        section("Confidence sets", confidence_sets(history)),
        markup.columns(
            section("Learned subspace", spectrum(arrays.get("spectrum", np.zeros(0)), history)),
            section("Chosen rank", rank(history)),
            section("Optimistic step", gap(history)),
        ),
        section("Learned basis", basis(arrays)),
        section("Findings", markup.facts(unshown)),
    ]


def render_report(record: RunRecord) -> str:
    """The page. It needs no network and no script, and the same record gives the same page."""
    config, found = as_played(record.config), conclusions(record)
    settings = asdict(config) | (asdict(record.constants) if record.constants else {})
    if record.history and config.ridge is None:
        settings["ridge"] = record.history[-1].ridge
    given = {name: value for name, value in settings.items() if value is not None}
    results = _results(record, found) if record.history else []
    return markup.page(
        f"{config.agent} on {PurePath(config.task).name}",
        headline(found.diagnostics, found.praise),
        found.diagnostics,
        *results,
        section("Settings", markup.facts(given)),
        next_step=found.next_step,
        wide=any(log.regret is not None for log in record.history),
    )
