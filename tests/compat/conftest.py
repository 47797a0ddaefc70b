import pytest

from lowrank_lqr.app.report import run_page


@pytest.fixture
def unrendered(monkeypatch):
    """Leave a run's page empty, since drawing it takes longer than a small run."""
    monkeypatch.setattr(run_page, "render_report", lambda record: "")
