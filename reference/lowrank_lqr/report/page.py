"""One self-contained HTML page for a run."""

from html import escape

from lowrank_lqr.experiments.record import RunRecord
from lowrank_lqr.experiments.summary import summary_lines


def render_report(record: RunRecord) -> str:
    """The page."""
    return "".join(f"<p>{escape(line)}</p>" for line in summary_lines(record))
