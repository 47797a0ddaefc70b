"""Every test is seeded, untimed and on one BLAS thread."""

import json
import re
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from lowrank_lqr.app.cli.main import main as product_main
from lowrank_lqr_checks.claims.suite.catalog import CATALOG
from lowrank_lqr_checks.cli.main import main as checks_main
from support import seeds
from support.paths import ROOT

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
# `--hypothesis-profile deep` searches with fresh randomness, and prints how to repeat a finding.
settings.register_profile(
    "deep", settings.get_profile("seeded"), derandomize=False, max_examples=2000, print_blob=True
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--seed-shift", type=int, default=0, help="run the learning tests on other seeds"
    )


def pytest_configure(config):
    seeds.shift = config.getoption("--seed-shift")


def pytest_ignore_collect(collection_path, config):
    """`pytest -m spec` does not even import the other tests."""
    beside = collection_path.parent == ROOT / "tests" and collection_path.name != "spec"
    return (beside and config.getoption("markexpr") == "spec") or None


def pytest_itemcollected(item):
    """`pytest -k davis-kahan` selects the tests whose names hold that statement's id."""
    name = re.search(r"(?:^test-|\[)([a-z]+-\d+)", item.name.replace("_", "-"))
    if statement := name and CATALOG.get(name[1]):
        for word in (statement.id, *statement.aliases):
            item.extra_keyword_matches |= {word, word.replace("-", "_")}


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    with threadpool_limits(1):
        yield


_PICTURES = {}


@pytest.fixture
def drawn_once(monkeypatch):
    """Build every figure, but rasterise only the first with the same labels and scales.

    Rasterising takes longer than a small run. tests/app/report does it for every figure.
    """
    from lowrank_lqr.app.report import figures

    def png_bytes(figure, dpi=120, real=figures.png_bytes):
        kind = dpi, *((x.get_xlabel(), x.get_ylabel(), x.get_yscale()) for x in figure.axes)
        if kind not in _PICTURES:
            _PICTURES[kind] = real(figure, dpi)
        return _PICTURES[kind]

    monkeypatch.setattr(figures, "png_bytes", png_bytes)


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def _command(main, capsys):
    def call(*words):
        code = main([str(word) for word in words])
        return Finished(code, *capsys.readouterr())

    return call


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch, drawn_once):
    """Call `lowrank-lqr` in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)
    return _command(product_main, capsys)


@pytest.fixture
def check_cli(capsys, tmp_path, monkeypatch):
    """Call `lowrank-lqr-check` in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)
    return _command(checks_main, capsys)
