"""Runs the manual: its `python` blocks, its `mnt` blocks, and `minorant` lines in `sh` blocks."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import minorant as mn

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
SECONDS = 10  # a gap that closes slowly must not hold up the suite


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ")
    return re.findall(r"^minorant (.*)", lines, re.MULTILINE)


def name(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/").removesuffix(".md")


def case(page):
    slow = name(page).startswith(("methods/", "sweep", "compare"))
    return pytest.param(page, id=name(page), marks=[pytest.mark.slow] * slow)


@pytest.mark.parametrize(
    "page", [case(p) for p in PAGES if blocks(p, "(?:python|mnt)") or commands(p)]
)
def test_examples_run(page, tmp_path, monkeypatch, minorant):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    # A fresh interpreter, as a reader has: this one has imported everything already.
    if script := "\n".join(blocks(page, "python")):
        Path("page.py").write_text(script, encoding="utf-8")
        done = subprocess.run([sys.executable, "page.py"], capture_output=True)
        assert done.returncode == 0, done.stderr.decode(errors="replace")
    for code in blocks(page, "mnt"):
        assert mn.parse(code).solve(time_limit=SECONDS).value is not None, code
    for line in commands(page):
        done = minorant(*shlex.split(line, comments=True))
        assert done.exit_code == 0, f"{line}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    prose = re.sub(r"```.*?```|`[^`]*`|\$\$.*?\$\$|\$[^$\n]*\$", "", text, flags=re.DOTALL)
    targets = re.findall(r"\]\((?!http)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
