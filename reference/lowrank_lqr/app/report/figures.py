"""Pictures and charts for the pages and the studies. No window or global state is involved."""

import io
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import matplotlib.style
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike
from PIL import Image

from lowrank_lqr.app.report import markup
from lowrank_lqr.app.report.markup import Html
from lowrank_lqr.arrays import Array

# --------------------------------------------------------------------------------------------------
# Pictures and animations, as files to embed.


_PALETTE_FRAMES, _PALETTE_SIZE = 8, 32


def encode(picture: Image.Image, kind: str = "PNG", **options: object) -> bytes:
    """The picture as a file, with Pillow's `options` for that `kind`."""
    buffer = io.BytesIO()
    picture.save(buffer, kind, **options)
    return buffer.getvalue()


def signed(values: Array) -> Array:
    """`values` as RGB pixels: red above 0 and blue below, scaled to the largest finite entry."""
    finite = np.nan_to_num(values, posinf=0.0, neginf=0.0)
    colours = colormaps["RdBu_r"](0.5 + 0.5 * finite / (np.abs(finite).max() or 1.0), bytes=True)
    return np.asarray(colours)[..., :3]


def film(pictures: Array, milliseconds: int, alt: str) -> Html:
    """An animation of `pictures` (frames, height, width, 3), each shown for `milliseconds`."""
    frames = np.asarray(pictures, dtype=np.uint8)
    # One palette for all frames is far quicker than one each, and does not flicker.
    sample = np.vstack(list(frames[:: max(len(frames) // _PALETTE_FRAMES, 1)]))
    palette = Image.fromarray(sample).quantize(_PALETTE_SIZE)
    first, *rest = (
        Image.fromarray(frame).quantize(palette=palette, dither=Image.Dither.NONE)
        for frame in frames
    )
    moving = encode(
        first,
        "GIF",
        save_all=True,
        append_images=rest,
        duration=milliseconds,
        loop=0,
        optimize=False,
    )
    return markup.image(moving, alt, still=encode(first))


# --------------------------------------------------------------------------------------------------
# The look that all figures share.


# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")


@contextmanager
def plain_style() -> Iterator[None]:
    """Draw inside this, so that a user's matplotlibrc, with LaTeX or a dark ground, has no say."""
    with matplotlib.style.context("default"), np.errstate(all="ignore"):
        yield


def panels(
    rows: int, columns: int, size: tuple[float, float] = (4.8, 3.2)
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes in reading order. `size` is one panel's, in inches."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(rows * columns)]
    for each in axes:
        each.set_prop_cycle(color=list(COLOURS))
        each.spines[["top", "right"]].set_visible(False)
        each.grid(alpha=0.25)
    return figure, axes


def png_bytes(figure: Figure, dpi: int = 120) -> bytes:
    """The figure as a PNG without metadata."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def _round_ticks(whole: bool) -> MaxNLocator:
    return MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1 if whole else 3)


def panel(across: str, up: str) -> tuple[Figure, Axes]:
    """A page's small figure, with its axes labelled, and whole numbers as ticks `across`."""
    figure, (axes,) = panels(1, 1, (4.4, 2.9))
    axes.set(xlabel=across, ylabel=up)
    axes.xaxis.set_major_locator(_round_ticks(whole=True))
    return figure, axes


def captioned(figure: Figure, title: str, caption: str) -> Html:
    """A `panel` on the page, with its legend above and a line on how to read it below."""
    figure.legend(loc="outside upper right", ncols=3, frameon=False, fontsize=8.5)
    return markup.figure(markup.image(png_bytes(figure, 140), title), title, caption)


# --------------------------------------------------------------------------------------------------
# One small chart of a run, for numbers of any size or sign, with gaps and overflows.
#
# No text of a user's is ever drawn, so none can be read as mathtext.


_LARGEST = 1e100  # beyond this, matplotlib's own arithmetic on the limits and ticks can overflow
_WIDE_RANGE = 30  # sizes that differ by more get a logarithmic axis
_MOST_MARKERS = 60  # more would touch each other
_SMOOTHED_FROM = 150  # a longer curve is a band of ink, and needs its local median


def _curve(axes: Axes, label: str, values: Array, colour: str, *, smooth: bool) -> None:
    places, known = np.arange(1, len(values) + 1), np.pad(np.isfinite(values), 1)
    marked = known[1:-1] & ((len(values) <= _MOST_MARKERS) | ~(known[:-2] | known[2:]))
    (line,) = axes.plot(places, values, color=colour, label=label, lw=1.3)
    line.set(marker="o" if marked.any() else "", markersize=3, markevery=marked.tolist())
    if smooth and len(values) >= _SMOOTHED_FROM:
        line.set(alpha=0.3, linewidth=0.7, label="")
        blocks = [part for part in np.array_split(places, 50) if known[part].any()]
        medians = [np.nanmedian(values[part - 1]) for part in blocks]
        axes.plot([part.mean() for part in blocks], medians, color=colour, label="local median")


def _choose_scale(axes: Axes, values: Array, *, linear: bool) -> None:
    """Linear for a narrow range; else logarithmic, with a linear part if values reach 0."""
    sizes, axis = np.abs(values[values != 0]), axes.yaxis
    axis.set_major_locator(_round_ticks(whole=bool(np.all(values % 1 == 0))))
    if linear or not sizes.size:
        return
    if values.min() > 1 / _LARGEST and sizes.max() > _WIDE_RANGE * sizes.min():
        axes.set_yscale("log")
        axis.set_major_locator(LogLocator(numticks=6))
    elif sizes.max() > _WIDE_RANGE * (typical := np.quantile(sizes, 0.25)):
        least = 10.0 ** math.floor(math.log10(max(typical, 1 / _LARGEST)))
        decades = max(math.log10(sizes.max()) - math.log10(least), 1.0)
        axes.set_yscale("symlog", linthresh=least, linscale=max(decades / 5, 1.0))
        powers = least * 10 ** np.arange(0, decades + 1, math.ceil(decades / 4))
        axis.set_ticks([0, *powers[powers <= values.max()], *-powers[-powers >= values.min()]])


def _ends(values: Array, unit: str) -> str:
    if not (known := values[np.isfinite(values)]).size:
        return "has no finite value"
    return f"goes from {known[0]:.3g}{unit} to {known[-1]:.3g}{unit}"


def chart(
    title: str,
    caption: str,
    up: str,
    curves: Mapping[str, ArrayLike | Sequence[float | None]],
    *,
    shaded: tuple[str, Sequence[bool]],
    flags: Mapping[str, ArrayLike] | None = None,
    across: str = "episode",
    unit: str = "",
    linear: bool = False,
    zero: bool = False,
) -> Html:
    """A captioned figure of `curves` over 1, 2, ..., or nothing if all their values are unknown.

    None and NaN are gaps. `shaded` names the stretches that it marks. Overflows, and up to two
    `flags` for places where something happened, stand along the top edge. `linear` forbids a
    logarithmic axis, and `zero` draws that level. The alternative text gives the curves' ends.
    """
    given = np.array(list(curves.values()), dtype=np.float64)
    if np.isnan(given).all():
        return markup.NOTHING
    shown = dict(zip(curves, np.where(np.abs(given) < _LARGEST, given, np.nan), strict=True))
    figure, axes = panel(across, up)
    # Fixed margins draw twice as fast as a layout engine, and line the charts up.
    figure.set_layout_engine(None)
    figure.subplots_adjust(left=0.185, right=0.95, bottom=0.16, top=0.9)
    edge, alone = axes.get_xaxis_transform(), len(curves) == 1
    if len(ends := np.flatnonzero(np.diff([False, *shaded[1], False])).reshape(-1, 2)):
        spans = [(start + 0.5, stop - start) for start, stop in ends]
        axes.broken_barh(spans, (0, 1), transform=edge, color="#e3e6ea", lw=0, label=shaded[0])
    for (label, values), colour in zip(shown.items(), COLOURS, strict=False):
        _curve(axes, label, values, colour, smooth=alone and not linear)
    marks = {"overflow": (np.abs(given) >= _LARGEST).any(axis=0), **(flags or {})}
    for (label, where), marker in zip(marks.items(), "^x|", strict=False):
        if (places := np.flatnonzero(where) + 1).size:
            look = {"color": "#b3200b", "clip_on": False, "label": label}
            axes.plot(places, np.full(len(places), 0.97), marker, transform=edge)[0].set(**look)
    if zero:
        axes.axhline(0, color="black", lw=0.8)
    _choose_scale(axes, given[np.abs(given) < _LARGEST], linear=linear)
    axes.set_xlim(0.5, given.shape[1] + 0.5)
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda tick, _: f"{tick + 0.0:.4g}{unit}"))
    drawn = axes.get_legend_handles_labels()[0]
    if named := [each for each in drawn if not (alone and each.get_label() in curves)]:
        axes.legend(
            handles=named,
            loc="lower right",
            bbox_to_anchor=(1.03, 0.99),
            ncols=len(named),
            frameon=False,
            fontsize=8.5,
            handlelength=1.2,
            handletextpad=0.4,
            columnspacing=0.9,
        )
    ends_by_curve = "; ".join(f"{label} {_ends(values, unit)}" for label, values in shown.items())
    alt = f"{title}, by {across}: {ends_by_curve}."
    return markup.figure(markup.image(png_bytes(figure, 140), alt), title, caption)
