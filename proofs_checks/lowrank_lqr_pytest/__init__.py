"""The options of `pytest --pyargs lowrank_lqr_checks`.

pytest loads this plug-in in every project that shares an environment with us. So it imports
nothing, and does nothing unless its options are given; `lowrank_lqr_checks.test_conformance` reads
them.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pytest


def pytest_addoption(parser: "pytest.Parser") -> None:
    """Each is that of `lowrank-lqr-check conform`, after `--lqr-`."""
    add = parser.getgroup("lowrank-lqr", "with --pyargs lowrank_lqr_checks").addoption
    add("--lqr-implementation", metavar="MODULE_OR_FILE", help="the Python code to check")
    add("--lqr-command", metavar="CMD", help="or a program that speaks the JSON protocol")
    add("--lqr-quick", action="store_true", help="leave out the large cases")
    for name, kind in {
        "seed": int,
        "precision": str,
        "tolerance": float,
        "max-gap": float,
        "timeout": float,
    }.items():
        add(f"--lqr-{name}", type=kind, help=f"as --{name} of lowrank-lqr-check conform")


def pytest_configure(config: "pytest.Config") -> None:
    """List what was skipped, and why, as `-rs` does. `-rN` still turns that off."""
    if config.option.lqr_implementation or config.option.lqr_command:
        config.option.reportchars = "s" + getattr(config.option, "reportchars", "")
