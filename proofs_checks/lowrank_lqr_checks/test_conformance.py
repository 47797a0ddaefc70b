"""The conformance checks as tests: `pytest --pyargs lowrank_lqr_checks --lqr-implementation FILE`.

The exit code is 0 or 1, also when the implementation cannot be checked at all.
"""

from collections.abc import Callable
from functools import partial

import pytest

from lowrank_lqr.errors import InputError
from lowrank_lqr_checks.conformance import Command, parametrize

_SETTINGS = ("quick", "seed", "precision", "tolerance", "max_gap", "timeout")


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """One test for each check, or a single one that says what is wrong with the options."""
    option = partial(metafunc.config.getoption, default=None)
    file, command = option("lqr_implementation"), option("lqr_command")
    settings = {name: value for name in _SETTINGS if (value := option(f"lqr_{name}")) is not None}
    try:
        if (file is None) == (command is None):
            raise InputError("name your code with either --lqr-implementation or --lqr-command")
        tests = parametrize(Command(command) if file is None else file, **settings).args[1]
    except InputError as error:
        tests = [pytest.param(partial(pytest.fail, str(error), pytrace=False), id="options")]
    metafunc.parametrize("check", tests)


def test_conformance(check: Callable[[], None]) -> None:
    """Code that cannot be loaded ends the session, since every check would say the same."""
    try:
        check()
    except InputError as error:
        pytest.exit(str(error), returncode=1)
