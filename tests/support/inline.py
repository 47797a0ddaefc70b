"""Compute cells in the test's own process, where workers are not the subject."""

import json

import pytest

from lowrank_lqr.app.cli import options as cells
from lowrank_lqr.app.sweep.cell import Result
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.archive import dumps


def as_result(values):
    return Result(json.loads(dumps(values)))


class InlineBackend:
    def __init__(self):
        self.computed = []

    def evaluate(self, cells):
        for cell in cells:
            self.computed.append(cell)
            try:
                yield cell, as_result(cell.function(**cell.options))
            except InputError as error:
                yield cell, Result(error=str(error))

    def close(self):
        pass


@pytest.fixture
def inline(monkeypatch):
    """The backend that the commands use in place of local processes."""
    backend = InlineBackend()
    monkeypatch.setattr(cells, "LocalPool", lambda workers: backend)
    return backend
