"""The benchmark's result as an aligned Markdown table."""

from collections.abc import Sequence

from lowrank_lqr.bench.figure import Figure
from lowrank_lqr.bench.suite import Row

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


def markdown(rows: Sequence[Row]) -> str:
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
