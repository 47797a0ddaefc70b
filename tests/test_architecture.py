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


def sources(package):
    """Each file, with the top-level module or folder that it belongs to."""
    top = ROOT / PACKAGES[package] / package
    for file in top.rglob("*.py"):
        own = file.relative_to(top).parts[0].removesuffix(".py")
        if not own.startswith("__"):
            yield file, f"{package}.{own}"


def layers():
    tree = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8").split("```")[1]
    for package in PACKAGES:
        lines = re.search(rf"/{package}/\n((?:  .*\n)+)", tree)[1]
        for names in re.findall(r"^  (.*?)  ", lines, re.M):
            yield from (f"{package}.{name.strip('/')}" for name in names.split())


def test_imports_run_one_way():
    level = {module: height for height, module in enumerate(layers())}
    level |= {
        f"lowrank_lqr.{name}": level["lowrank_lqr.app"]
        for name in set(lq.__all__) - {"spec", "envs"}
    }
    upward = {
        (file.name, target)
        for package in PACKAGES
        for file, own in sources(package)
        for target in {".".join(name.split(".")[:2]) for name in imports(file)} - {own}
        if level.get(target, -1) >= level[own]
    }
    assert upward == {(command, "lowrank_lqr.research") for command in ("reproduce.py", "bench.py")}


def test_the_paper_is_pure():
    """With the test above, this rules out files, gymnasium and extensions, even indirectly."""
    order = list(layers())
    pure = order[: order.index("lowrank_lqr.algorithm") + 1]
    assert not {"lowrank_lqr.io", "lowrank_lqr.envs", "lowrank_lqr.extensions"} & set(pure)
    allowed = {"lowrank_lqr", "numpy", "scipy", "cvxpy", "clarabel", "threadpoolctl"}
    allowed |= set(sys.stdlib_module_names) - {"io", "pathlib", "pickle", "shutil", "subprocess"}
    for file, own in sources("lowrank_lqr"):
        if own in pure:
            names = list(imports(file))
            assert {name.split(".")[0] for name in names} <= allowed, file
            assert not any(name.startswith("scipy.io") for name in names), file
            assert not re.search(r"\b(open|print|np\.(load|save\w*))\(", file.read_text("utf-8"))


def test_importing_the_package_is_light():
    code = "import sys, lowrank_lqr; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"cvxpy", "matplotlib", "pygame", "control", "dask", "hypothesis", "lowrank_lqr_checks"}
    assert "lowrank_lqr.algorithm" in loaded.stdout.split()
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
