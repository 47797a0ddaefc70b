"""The benchmark's rows, and the run of one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from threadpoolctl import threadpool_limits

from lowrank_lqr.research.bench import estimation, footprint, learning, planning
from lowrank_lqr.research.bench.stopwatch import Disagreement, Figure, Stopwatch, Unavailable

ROWS: dict[str, Callable[[Stopwatch], Iterator[Figure]]] = {
    "riccati": partial(planning.race, planning.plain_loop, "a plain NumPy loop"),
    "quantecon": partial(planning.race, planning.quantecon_loop, "quantecon's `LQ`"),
    "randomized": partial(
        estimation.race_estimate,
        estimation.by_randomized_svd,
        "scikit-learn's randomised SVD, 2 iterations",
        agreement=0.01,
        target=1,
    ),
    "svds": partial(
        estimation.race_estimate, estimation.by_svds, "SciPy's `svds`", agreement=1e-9, target=2
    ),
    "dmdc": estimation.against_dmdc,
    "spec": partial(
        estimation.race_episode,
        estimation.by_spec,
        "the dense `spec` layer",
        agreement=1e-9,
        target=100,
    ),
    "dlqr": partial(
        estimation.race_episode,
        estimation.by_dlqr,
        "least squares and python-control's `dlqr`",
        agreement=estimation.STATISTICAL,
        target=None,
    ),
    "sdp": learning.against_sdp,
    "random": learning.against_random,
    "streaming": learning.against_products,
    "memory": footprint.against_gigabyte,
    "dimension": learning.against_smaller,
    "episodes": learning.against_earlier,
    "regret": learning.against_exact,
    "cartpole": learning.against_gymnasium,
}


@dataclass(frozen=True)
class BenchRow:
    """`status` is "measured", "skipped" or "disagreed". The last two have a `reason` instead."""

    name: str
    status: str
    figures: tuple[Figure, ...] = ()
    reason: str = ""


def measure(name: str, watch: Stopwatch) -> BenchRow:
    """Run one row, with both its sides under the same limit on threads.

    The targets belong to the full sizes, so the quick profile drops them.
    """
    try:
        with threadpool_limits(watch.threads):
            figures = tuple(ROWS[name](watch))
    except ModuleNotFoundError as error:
        remedy = "pip install 'lowrank-lqr[bench]'"
        return BenchRow(name, "skipped", reason=f"{error.name} is missing; {remedy}")
    except Unavailable as error:
        return BenchRow(name, "skipped", reason=str(error))
    except Disagreement as error:
        return BenchRow(name, "disagreed", reason=str(error))
    if watch.quick:
        figures = tuple(replace(figure, target=None) for figure in figures)
    return BenchRow(name, "measured", figures)


# --------------------------------------------------------------------------------------------------
# The benchmark's result as an aligned Markdown table.


_HEADINGS = ("row", "work", "against", "ours", "theirs", "ratio", "target", "met")


def _amount(value: float, unit: str) -> str:
    if unit == "s":
        return f"{1e3 * value:.3g} ms" if value < 0.9995 else f"{value:.3g} s"
    return f"{value / 1e6:,.1f} MB" if unit == "bytes" else f"{value:.6g}"


def _cells(figure: Figure) -> tuple[str, ...]:
    ratio = f"{figure.ratio:,.{0 if figure.ratio >= 100 else 2 if figure.unit else 4}f}×"
    sign, word = ("≥", " faster") if figure.speedup else ("≤", "")
    return (
        figure.work,
        figure.against,
        _amount(figure.ours, figure.unit),
        _amount(figure.theirs, figure.unit),
        ratio + word,
        "" if figure.target is None else f"{sign} {figure.target:g}×",
        {None: "", True: "yes", False: "**no**"}[figure.met],
    )


def markdown(rows: Sequence[BenchRow]) -> str:
    """One line a figure, and one for each row that has none."""
    lines: list[tuple[str, ...]] = [_HEADINGS]
    for row in rows:
        if not row.figures:
            reason = " ".join(row.reason.replace("|", "\\|").split())
            lines.append((row.name, f"{row.status}: {reason}", *[""] * (len(_HEADINGS) - 2)))
        for number, figure in enumerate(row.figures):
            lines.append(("" if number else row.name, *_cells(figure)))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, tuple("-" * width for width in widths))
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
