"""Figure 2: do the rendered start states of gymnasium's tasks lie near a small subspace?"""

import os
from collections.abc import Mapping
from importlib.util import find_spec

import gymnasium
import numpy as np
from matplotlib.figure import Figure

from lowrank_lqr.app.report.figures import panels
from lowrank_lqr.app.sweep.cell import Cell, Result
from lowrank_lqr.arrays import Array
from lowrank_lqr.research.studies.lab import Conclusion, Lab

_TASKS = ("Pendulum-v1", "Acrobot-v1", "LunarLander-v3", "CartPole-v1")
_FINE, _COARSE = 4, 16  # two sides of a block, in pixels, to show how far the resolution matters
_BARS = 50
_NO_BOX2D = "skipped, as it needs pip install 'lowrank-lqr[box2d]'"


def block_means(images: Array, side: int) -> Array:
    """Average (..., rows, columns) over squares of `side` pixels; a ragged edge is dropped."""
    rows, columns = (size // side for size in images.shape[-2:])
    whole = images[..., : rows * side, : columns * side]
    return np.asarray(whole.reshape(*images.shape[:-2], rows, side, columns, side).mean((-3, -1)))


def covariance_spectrum(samples: Array) -> Array:
    """The n leading eigenvalues of the covariance of `samples` (n, d), without a d×d matrix."""
    centred = samples - samples.mean(axis=0)
    return np.maximum(np.linalg.eigvalsh(centred @ centred.T)[::-1], 0.0) / (len(samples) - 1)


def directions_holding(spectrum: Array, share: float) -> int:
    """How many leading eigenvalues add up to `share` of them all."""
    return int(np.searchsorted(spectrum.cumsum(), share * spectrum.sum())) + 1


def start_spectra(*, task: str, starts: int) -> dict[str, object]:
    """Spectra of grey frames, from 0 to 1, right after a reset with the seeds 0, 1, ..."""
    os.environ.update(SDL_VIDEODRIVER="dummy", SDL_AUDIODRIVER="dummy")
    images = []
    with gymnasium.make(task, render_mode="rgb_array") as env:
        for seed in range(starts):
            env.reset(seed=seed)
            images.append(block_means(np.asarray(env.render()) @ np.full(3, 1 / 765), _FINE))
    fine = np.array(images)
    coarse = block_means(fine, _COARSE // _FINE)
    return {
        "dim": fine[0].size,
        "coarse_dim": coarse[0].size,
        "spectrum": covariance_spectrum(fine.reshape(starts, -1)),
        "coarse_spectrum": covariance_spectrum(coarse.reshape(starts, -1)),
        "mean_energy": np.sum(fine.mean(axis=0) ** 2),
    }


def _measure(values: Result, prefix: str) -> dict[str, float]:
    spectrum = values.array(f"{prefix}spectrum")
    return {
        "dim": int(values.number(f"{prefix}dim")),
        "directions_90": directions_holding(spectrum, 0.9),
        "directions_99": directions_holding(spectrum, 0.99),
        "share_of_top_6": spectrum[:6].sum() / spectrum.sum(),
    }


def _describe(measured: Mapping[str, float]) -> str:
    return (
        f"d={measured['dim']}: {measured['directions_90']} directions hold 90% of the variance, "
        f"{measured['directions_99']} hold 99%, the top 6 hold {measured['share_of_top_6']:.0%}"
    )


def _figure(spectra: Mapping[str, Result]) -> Figure:
    figure, axes = panels(2, 2, (4.4, 2.8))
    for panel, task in zip(axes, _TASKS, strict=True):
        panel.set(title=task, xlabel="direction", ylabel="eigenvalue of the covariance")
        if task not in spectra:
            panel.text(0.5, 0.5, _NO_BOX2D, ha="center", fontsize=8, transform=panel.transAxes)
            continue
        spectrum = spectra[task].array("spectrum")
        panel.bar(np.arange(len(spectrum[:_BARS])) + 1, spectrum[:_BARS])
        note = _describe(_measure(spectra[task], "")).replace(", ", "\n").replace(": ", "\n")
        panel.text(0.97, 0.95, note, ha="right", va="top", fontsize=9, transform=panel.transAxes)
    return figure


def conduct(lab: Lab) -> Conclusion:
    starts = lab.choose(quick=30, full=1000)
    tasks = [task for task in _TASKS if "Lunar" not in task or find_spec("Box2D")]
    cells = [Cell(start_spectra, {"task": task, "starts": starts}) for task in tasks]
    spectra = dict(zip(tasks, lab.compute(cells), strict=True))
    lines = [f"{task}: {_NO_BOX2D}" for task in _TASKS if task not in spectra]
    measured = {}
    for task, values in spectra.items():
        fine, coarse = _measure(values, ""), _measure(values, "coarse_")
        mean, spectrum = values.number("mean_energy"), values.array("spectrum")
        lines += [f"{task}, {_describe(fine)}", f"{task}, {_describe(coarse)}"]
        measured[task] = {
            "fine": fine,
            "coarse": coarse,
            "mean_frame_share_of_second_moment": mean / (mean + spectrum.sum()),
            "eigenvalues": spectrum[:_BARS],
        }
    data = {"starts": starts, "block_pixels": [_FINE, _COARSE], "tasks": measured}
    return Conclusion(data, lines, _figure(spectra))
