"""CONFORMANCE_SEEDS=20 turns the subset of seeds into the full study."""

import os
import shutil

import pytest

from lowrank_lqr_checks.cli.main import main
from oracle.conformance.once import SHARED


def pytest_generate_tests(metafunc):
    if "study_seed" in metafunc.fixturenames:
        metafunc.parametrize("study_seed", range(int(os.environ.get("CONFORMANCE_SEEDS", "1"))))


@pytest.fixture
def worked_out_once(monkeypatch):
    """Reuse the answers and verdicts that another test has worked out on the same numbers."""
    for owner, name, function in SHARED:
        monkeypatch.setattr(owner, name, function)


@pytest.fixture(scope="session")
def octave_example(tmp_path_factory):
    """The folder that `starter --language octave` writes."""
    if not shutil.which("octave-cli"):
        pytest.skip("Octave is not installed (Debian's package is octave)")
    folder = tmp_path_factory.mktemp("octave") / "an adapter"
    assert main(["starter", "--language", "octave", str(folder)]) == 0
    return folder
