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
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```(python|mnt|sh)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch, minorant):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    # A fresh interpreter, as a reader has: this one has imported everything already.
    if script := "\n".join(code for language, code in blocks(page) if language == "python"):
        Path("page.py").write_text(script, encoding="utf-8")
        done = subprocess.run([sys.executable, "page.py"], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    for language, code in blocks(page):
        if language == "mnt":
            assert mn.parse(code).solve().value is not None, code
        elif language == "sh":
            for line in re.findall(r"^minorant (.*)", code.replace("\\\n", " "), re.MULTILINE):
                done = minorant(*shlex.split(line, comments=True))
                assert done.exit_code == 0, f"{line}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!http)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
