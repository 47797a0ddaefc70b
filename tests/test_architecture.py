"""Imports run one way, as docs/architecture.md says, and docs/api.md lists the public names."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import lowrank_lqr as lq

ROOT = Path(__file__).parent.parent
PACKAGES = {"lowrank_lqr": "reference", "lowrank_lqr_checks": "proofs_checks"}


def section(page, name):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return text.split(f"\n## `{name}`\n")[1].split("\n## ")[0]


def imports(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    rows = [
        [f"{package}.{name}" for name in re.findall(r"`(\w+)`", cell)]
        for package in PACKAGES
        for cell in re.findall(r"^\| (`.*?) \|", section("architecture.md", package), re.M)
    ]
    level = {module: height for height, row in enumerate(rows) for module in row}
    level |= {
        f"lowrank_lqr.{name}": level["lowrank_lqr.cli"]
        for name in set(lq.__all__) - {"spec", "envs"}
    }
    wrong = []
    for package, folder in PACKAGES.items():
        for file in (ROOT / folder / package).rglob("*.py"):
            own = f"{package}.{file.relative_to(ROOT / folder / package).parts[0]}".removesuffix(
                ".py"
            )
            if own.endswith(("__init__", "__main__")):
                continue
            targets = {".".join(name.split(".")[:2]) for name in imports(file)} - {own}
            wrong += [(file.name, own, t) for t in targets if level.get(t, -1) >= level[own]]
    assert wrong == []


def test_importing_the_package_is_light():
    code = "import sys, lowrank_lqr; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"cvxpy", "matplotlib", "pygame", "control", "dask", "hypothesis", "lowrank_lqr_checks"}
    assert "lowrank_lqr.core" in loaded.stdout.split()
    assert heavy.isdisjoint(loaded.stdout.split())


@pytest.mark.parametrize("module", [lq, lq.spec, lq.envs], ids=lambda module: module.__name__)
def test_the_reference_has_every_public_name_with_its_true_signature(module):
    text = section("api.md", module.__name__)
    for name in set(module.__all__) - {"spec", "envs"}:
        assert re.search(rf"`{name}\b", text), name
        for arguments in re.findall(rf"`{name}(\([^`]+\))`", text):
            signature = inspect.signature(getattr(module, name))
            bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
            assert str(inspect.Signature(bare)).startswith(arguments.removesuffix("...)")), name
