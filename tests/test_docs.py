"""The docs' examples run, their commands parse, and their links lead somewhere.

A page's `python` blocks and the `$` lines of its `console` blocks run in order in one empty
folder. A `python` block that starts with `# file: NAME` is saved there instead. A console line
that ends in `# exit N` must exit with N. Commands in `sh` blocks are too long to run here.
"""

import re
import shlex
import sys
from pathlib import Path

import pytest

from lowrank_lqr.app.cli import main as product
from lowrank_lqr.app.cli.frame import parse
from lowrank_lqr_checks.cli import main as checks

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PROGRAMS = {"lowrank-lqr": product, "lowrank-lqr-check": checks}


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [(language, body) for language, body in found if language in languages]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def pages_with(*languages):
    return [pytest.param(page, id=name_of(page)) for page in PAGES if blocks(page, *languages)]


def run_console(body):
    for line in body.replace("\\\n", "").splitlines():
        if line.startswith("$ "):
            program, *words = shlex.split(line[2:], comments=True)
            expected = re.search(r"# exit (\d+)$", line)
            assert PROGRAMS[program].main(words) == (int(expected[1]) if expected else 0), line


@pytest.mark.parametrize("page", pages_with("python", "console"))
@pytest.mark.usefixtures("drawn_once")
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    namespace = {"__name__": "example"}
    for language, body in blocks(page, "python", "console"):
        if language == "console":
            run_console(body)
        elif saved := re.match(r"# file: (\S+)", body):
            Path(saved[1]).write_text(body, encoding="utf-8")
        else:
            exec(compile(body, page.name, "exec", dont_inherit=True), namespace)


def test_long_commands_parse():
    lines = [
        line
        for page in PAGES
        for _, body in blocks(page, "sh")
        for line in body.replace("\\\n", "").splitlines()
        if line.startswith("lowrank-lqr")
    ]
    assert lines
    for line in lines:
        program, *words = shlex.split(line, comments=True)
        module = PROGRAMS[program]
        assert callable(parse(program, module.__package__, module.COMMANDS, words).execute), line


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_resolve(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        assert (target := page.parent / (name or page.name)).exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
