"""The look that all figures share. No window and no global state are involved."""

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


def png(picture: Image.Image) -> bytes:
    """The picture as a file."""
    buffer = io.BytesIO()
    picture.save(buffer, "PNG")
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
    buffer = io.BytesIO()
    options = {"duration": milliseconds, "loop": 0, "optimize": False}
    first.save(buffer, "GIF", save_all=True, append_images=rest, **options)
    return markup.image(buffer.getvalue(), alt, still=png(first))


# --------------------------------------------------------------------------------------------------
# The look that all figures share. No window and no global state are involved.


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


def panel(across: str, up: str, *, counted: bool = True) -> tuple[Figure, Axes]:
    """A page's small figure, with its axes labelled. If `counted`, `across` has whole ticks."""
    figure, (axes,) = panels(1, 1, (4.4, 2.9))
    axes.set(xlabel=across, ylabel=up)
    if counted:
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


# Beyond this, matplotlib's own arithmetic on the limits and ticks can overflow.
_LARGEST = 1e100
_WIDE_RANGE = 30
_MOST_MARKERS = 60
_SMOOTHED_FROM = 150


class Chart:
    """Curves over 1, 2, ..., `length`. NaN is a gap, and an overflow is marked on the edge."""

    def __init__(self, length: int, across: str, up: str, *, linear: bool = False) -> None:
        self._figure, self.axes = panel(across, up)
        # Fixed margins draw twice as fast as a layout engine, and line the charts up.
        self._figure.set_layout_engine(None)
        self._figure.subplots_adjust(left=0.185, right=0.95, bottom=0.16, top=0.9)
        self._places = np.arange(1, length + 1)
        self._across, self._linear = across, linear
        self._curves: dict[str, Array] = {}
        self.axes.set_xlim(0.5, length + 0.5)

    def curve(self, label: str, values: Array, *, smooth: bool = False, style: str = "-") -> None:
        """Draw `values`. With `smooth`, a long curve is faint, under its local median."""
        colour = COLOURS[len(self._curves)]
        shown = self._curves[label] = np.where(np.abs(values) < _LARGEST, values, np.nan)
        known = np.pad(np.isfinite(shown), 1)
        few = len(shown) <= _MOST_MARKERS and style == "-"
        marked = known[1:-1] & (few | ~(known[:-2] | known[2:]))
        faint = smooth and len(shown) >= _SMOOTHED_FROM
        (line,) = self.axes.plot(self._places, shown, style, color=colour, label=label, lw=1.3)
        line.set(marker="o" if marked.any() else "", markersize=3, markevery=marked.tolist())
        if faint:
            line.set(alpha=0.3, linewidth=0.7, label="")
            blocks = [part for part in np.array_split(self._places, 50) if known[part].any()]
            medians = [np.nanmedian(shown[part - 1]) for part in blocks]
            centres = [part.mean() for part in blocks]
            self.axes.plot(centres, medians, color=colour, lw=1.6, label="local median")
        self.flag("overflow", np.abs(values) >= _LARGEST, "^")

    def flag(self, label: str, where: ArrayLike, marker: str) -> None:
        """Mark the places where something happened, along the top edge."""
        if (places := self._places[np.asarray(where, dtype=bool)]).size:
            edge = self.axes.get_xaxis_transform()
            heights = np.full(len(places), 0.97)
            look = {"color": "#b3200b", "clip_on": False, "label": label}
            self.axes.plot(places, heights, marker, transform=edge)[0].set(**look)

    def shade(self, label: str, where: Sequence[bool]) -> None:
        """Shade the stretches where `where` is true."""
        edges = np.flatnonzero(np.diff([False, *where, False])).reshape(-1, 2)
        if len(edges):
            spans = [(start + 0.5, stop - start) for start, stop in edges]
            edge = self.axes.get_xaxis_transform()
            self.axes.broken_barh(spans, (0, 1), transform=edge, color="#e3e6ea", lw=0, label=label)

    def _choose_scale(self, unit: str) -> None:
        """Linear for a narrow range; else logarithmic, with a linear part if values reach 0."""
        values = np.concatenate([curve[np.isfinite(curve)] for curve in self._curves.values()])
        sizes, axis = np.abs(values[values != 0]), self.axes.yaxis
        whole = bool(np.all(values % 1 == 0))
        axis.set_major_locator(_round_ticks(whole))
        flexible = sizes.size > 0 and not self._linear
        if flexible and values.min() > 1 / _LARGEST and sizes.max() > _WIDE_RANGE * sizes.min():
            self.axes.set_yscale("log")
            axis.set_major_locator(LogLocator(numticks=6))
        elif flexible and sizes.max() > _WIDE_RANGE * (typical := np.quantile(sizes, 0.25)):
            linear = 10.0 ** math.floor(math.log10(max(typical, 1 / _LARGEST)))
            decades = max(math.log10(sizes.max()) - math.log10(linear), 1.0)
            self.axes.set_yscale("symlog", linthresh=linear, linscale=max(decades / 5, 1.0))
            powers = linear * 10 ** np.arange(0, decades + 1, math.ceil(decades / 4))
            axis.set_ticks([0, *(tick for tick in (*powers, *-powers) if _spans(values, tick))])
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(FuncFormatter(lambda tick, _: f"{tick + 0.0:.4g}{unit}"))

    def finish(self, title: str, caption: str, unit: str = "") -> markup.Html:
        """The chart as a captioned figure, whose alternative text gives the curves' ends."""
        self._choose_scale(unit)
        entries = dict(zip(*self.axes.get_legend_handles_labels()[::-1], strict=True))
        if len(self._curves) == 1:
            entries.pop(next(iter(self._curves)), None)
        if entries:
            self.axes.legend(
                list(entries.values()),
                list(entries),
                loc="lower right",
                bbox_to_anchor=(1.03, 0.99),
                ncols=len(entries),
                frameon=False,
                fontsize=8.5,
                handlelength=1.2,
                handletextpad=0.4,
                columnspacing=0.9,
            )
        alt = f"{title}, by {self._across}: {_describe(self._curves, unit)}."
        return markup.figure(markup.image(png_bytes(self._figure, 140), alt), title, caption)


def _round_ticks(whole: bool) -> MaxNLocator:
    return MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1 if whole else 3)


def _spans(values: Array, tick: float) -> bool:
    return bool(min(values.min(), 0) <= tick <= max(values.max(), 0))


def _describe(curves: Mapping[str, Array], unit: str) -> str:
    parts = []
    for label, values in curves.items():
        known = values[np.isfinite(values)]
        ends = f"goes from {known[0]:.3g}{unit} to {known[-1]:.3g}{unit}" if known.size else ""
        parts.append(f"{label} {ends or 'has no finite value'}")
    return "; ".join(parts)
