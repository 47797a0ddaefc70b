"""One self-contained HTML page for a run. Each part is empty if the run lacks what it shows."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import PurePath

import numpy as np
from PIL import Image

from lowrank_lqr.app.report import markup
from lowrank_lqr.app.report.figures import Chart, film, plain_style, png, signed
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


def _by_episode(history: History, label: str, *, linear: bool = False) -> Chart:
    chart = Chart(len(history), "episode", label, linear=linear)
    chart.shade("warm-up", [log.phase == "warm-up" for log in history])
    return chart


def cost_and_reward(history: History) -> Html:
    """The reward has a chart of its own unless it only mirrors the cost."""
    costs, rewards = _total(history, "cost"), _total(history, "reward")
    whole = [log.ending == "completed" for log in history]
    mirrored = any(whole) and np.allclose(costs[whole], -rewards[whole], atol=0)
    chart = _by_episode(history, "cost")
    chart.curve("cost", costs, smooth=True)
    chart.flag("stopped", [log.ending == "stopped" for log in history], "x")
    chart.flag("ended early", [log.ending == "terminated" for log in history], "|")
    caption = "What each episode paid; lower is better."
    caption += "" if all(whole) else " One that is cut short pays for fewer steps."
    if mirrored:
        return chart.finish("Cost", f"{caption} The reward is minus the cost.")
    earned = _by_episode(history, "reward")
    earned.curve("reward", rewards, smooth=True)
    reading = "The environment's own score of each episode; higher is better."
    return join([chart.finish("Cost", caption), earned.finish("Reward", reading)])


def _regret(history: History) -> Array:
    """NaN where it is withheld."""
    return np.where([log.withheld for log in history], np.nan, _total(history, "regret"))


def regret(history: History) -> Html:
    """Per episode, and added up."""
    if not column(history, "regret"):
        return NOTHING
    excess, costs = _regret(history), _total(history, "cost")
    excess[np.abs(excess) < _ROUND_OFF * np.where(np.isfinite(costs), costs, 0)] = 0
    each = _by_episode(history, "regret")
    # On a logarithmic axis, even linear growth would seem to flatten.
    total = _by_episode(history, "cumulative regret", linear=True)
    each.curve("regret", excess, smooth=True)
    each.flag("guard could fire", np.isnan(excess), "x")
    # The warm-up's regret would dwarf the rest, and hide the curve's shape.
    warming = np.array([log.phase == "warm-up" for log in history])
    running = np.cumsum(np.where(warming, 0, excess))
    total.curve("cumulative regret", np.where(warming, np.nan, running))
    exact = "The policy's expected cost minus the optimal one's, from the true plant; 0 is optimal."
    summed = "Added up from the end of any warm-up; it flattens as the policy improves."
    later = NOTHING if warming.all() else total.finish("Cumulative regret", summed)
    return join([each.finish("Exact regret", exact), later])


def regret_bound(bounds: Json, history: History) -> Html:
    """The certificate, above the true cumulative regret where that is known."""
    if not isinstance(bounds, Sequence):
        return NOTHING
    chart = _by_episode(history, "cumulative regret", linear=True)
    chart.curve(
        "bound", np.array([np.inf if each is None else each for each in bounds], np.float64)
    )
    if column(history, "regret"):
        chart.curve("true", np.cumsum(_regret(history)))
    chart.axes.set_ylim(bottom=0)
    caption = "A bound on the regret so far, any warm-up included, from the run's data alone. "
    return chart.finish("Regret certificate", caption + "It holds with probability 1 − δ.")


def spectrum(eigenvalues: Array | None, history: History) -> Html:
    """The final PCA's leading eigenvalues, with the last episode's rank marked."""
    if eigenvalues is None or not (positive := eigenvalues[eigenvalues > 0]).size:
        return NOTHING
    chart = Chart(len(positive), "direction", "eigenvalue of XᵀX")
    rank = next((log.rank for log in reversed(history) if log.rank is not None), 0)
    chart.shade("kept by the model", [place < rank for place in range(len(positive))])
    chart.curve("eigenvalue", positive)
    caption = "The states' energy in each leading direction; a drop after the kept ones means "
    caption += "that the rank is enough."
    rest = " Zeros are left out." if len(positive) < len(eigenvalues) else ""
    return chart.finish("Spectrum", caption + rest)


def rank(history: History) -> Html:
    """Only for a rank that changes."""
    if len({log.rank for log in history} - {None}) < 2:
        return NOTHING
    chart = _by_episode(history, "rank", linear=True)
    chart.curve("rank", _column(history, "rank"))
    return chart.finish("Rank", "The number of directions that each episode's model kept.")


def gap(history: History) -> Html:
    """The certificate's relative gap, with the episodes that did not go to plan."""
    if not column(history, "gap"):
        return NOTHING
    chart = _by_episode(history, "gap")
    chart.curve("gap", 100 * _column(history, "gap"), smooth=True)
    troubled = [log.phase == "fallback" or log.status not in (None, "solved") for log in history]
    chart.flag("fallback", troubled, "x")
    caption = "No model in the set is cheaper than the one played by more than this share."
    return chart.finish("Certified gap", caption, "%")


def radii(history: History) -> Html:
    """The reach of each set in spectral norm, and β."""
    if not column(history, "beta"):
        return NOTHING
    reach, beta = _by_episode(history, "radius"), _by_episode(history, "β")
    reach.curve("C1", _column(history, "subspace_radius"))
    reach.curve("C2", _column(history, "radius"))
    if np.isfinite(bounds := _column(history, "norm_bound")).any():
        reach.curve("C*", bounds, style="--")
    beta.curve("β", _column(history, "beta"))
    widths = "How far each set reaches: G for C1, √(β/λ_min(V)) for C2, and C for C*. "
    widths += "Below C*, a set is informative."
    level = "The bound in C2 = {‖(M − M_k)V^½‖² ≤ β}; the set shrinks when V outgrows it."
    return join([reach.finish("Radii", widths), beta.finish("β", level)])


def slack(history: History) -> Html:
    """The true model's slack in each set, as a share of that set's radius."""
    if not column(history, "truth_inside"):
        return NOTHING
    chart = _by_episode(history, "slack / radius")
    sets = {"C1": ("c1_slack", "subspace_radius"), "C2": ("c2_slack", "beta")}
    for label, (spare, radius) in (sets | {"C*": ("norm_slack", "norm_bound")}).items():
        size = _column(history, radius)
        used = 1 - _column(history, spare) / np.where(size > 0, size, np.nan)
        chart.curve(label, 1 - (np.sqrt(np.maximum(used, 0)) if label == "C2" else used))
    chart.axes.axhline(0, color="black", lw=0.8)
    chart.flag("outside", [log.truth_inside is False for log in history], "x")
    caption = "The share of each radius that the true model leaves unused; below 0 it is outside."
    return chart.finish("Slack of the true model", caption)


# --------------------------------------------------------------------------------------------------
# Cart-Pole's pictures: the final controller, what the learner sees, and the learned basis.


# The record keeps every second step of 0.02 s.
_FRAME_MILLISECONDS = 40


def _picture(values: Array, title: str, caption: str, alt: str) -> Html:
    pixels = png(Image.fromarray(signed(values)))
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


def _steps(history: History) -> Html:
    """A line if every optimistic step went to plan. Otherwise the notes at the top say how not."""
    statuses = [log.status for log in history if log.status]
    if set(statuses) != {"solved"} or any(log.phase == "fallback" for log in history):
        return NOTHING
    lacking = "" if column(history, "gap") else " Random search gives no certificate, so no gap."
    return markup.paragraph(f"Optimistic steps: {len(statuses)}, none with a fallback.{lacking}")


def _results(record: RunRecord, found: Findings) -> list[Html]:
    history, arrays, facts = record.history, found.arrays, {**found.summary, **found.numbers}
    certificate = regret_bound(facts.get("regret_bound"), history)
    unshown = {name: facts[name] for name in facts if name not in ("regret_bound", "verdict")}
    return [
        markup.bullets(figure_lines(record)),
        section("Final controller", at_work(arrays)),
        section("Learning curves", grid(cost_and_reward(history), regret(history), certificate)),
        section("Confidence sets", grid(radii(history), slack(history))),
        markup.columns(
            section("Learned subspace", spectrum(arrays.get("spectrum"), history)),
            section("Chosen rank", rank(history)),
            section("Optimistic step", gap(history), _steps(history)),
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
    with plain_style():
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
