"""The tutorial's package is built and installed in a scratch folder, and used from a subprocess."""

import json
import os
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sympy

from minorant import extend

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "examples" / "mccormick"
PAGE = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
# On a box, McCormick's planes are the convex envelope of one product. Under a + b <= 3 they
# allow a*b up to 4 at (1, 2), where the true maximum is 9/4.
PRODUCT = (
    "param s = 3\nvariable a, b\nmaximize a*b\n"
    "subject to a + b <= s, 0 <= a <= 2, 0 <= b <= 4\nrelax mccormick"
)
# The commands run in one process, to start Python only once.
DRIVER = """
import json, sys
from typer.testing import CliRunner
from minorant.cli import app
done = [CliRunner().invoke(app, arguments) for arguments in json.loads(sys.argv[1])]
assert not any(one.exit_code for one in done), [one.stderr for one in done]
print(json.dumps([one.stdout for one in done]))
"""


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "-d", site]
    subprocess.run(build, cwd=PACKAGE, check=True, capture_output=True)
    with zipfile.ZipFile(next(site.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))

    def run(*arguments):
        options = {"cwd": ROOT, "env": os.environ | {"PYTHONPATH": path}, "text": True}
        done = subprocess.run([sys.executable, *arguments], capture_output=True, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_the_page_shows_the_package_and_every_public_name():
    source = (PACKAGE / "minorant_mccormick.py").read_text(encoding="utf-8")
    assert source in PAGE
    assert len(source.splitlines()) <= 40
    assert [name for name in extend.__all__ if not re.search(rf"[`.]{name}\b", PAGE)] == []


def test_the_entry_point_makes_the_name_work_everywhere(python, tmp_path):
    file, stored, table = (str(tmp_path / name) for name in ("p.mnt", "r.json", "t.csv"))
    Path(file).write_text(PRODUCT)
    commands = [
        ["list"],
        ["solve", file, "--json", "--output", stored],
        ["compare", file, "--json"],
        ["sweep", file, "--vary", "s=6", "--output", table, "--json"],
        ["verify", stored],
        *map(shlex.split, re.findall(r"^\$ minorant (.*)", PAGE, re.MULTILINE)),
    ]
    listed, *answers, _, _, _ = json.loads(python("-c", DRIVER, json.dumps(commands)))
    solved, compared, (swept,) = map(json.loads, answers)
    assert "mccormick" in listed
    assert (solved["rigor"], solved["value"]) == ("checked", pytest.approx(2.25))
    assert 4 <= solved["bound"] < 4 + 1e-6
    assert {"mccormick", "moment"} <= {r["methods"]["relax"].split("(")[0] for r in compared}
    assert (swept["status"], swept["bound"]) == ("optimal", pytest.approx(8))


def test_the_tutorial_passes_the_checker(python):
    (command,) = re.findall(r"^\$ python (.*)", PAGE, re.MULTILINE)
    flag, code = shlex.split(command)
    assert (
        int(python(flag, code.replace("t.check", "tested = t.check") + "; print(len(tested))")) > 15
    )


def test_a_symbolic_form_keeps_the_order_of_its_unknowns():
    unknowns = sympy.symbols("z y c:10")
    form = extend.polynomial_form(unknowns[0] - unknowns[11] ** 2, unknowns, [unknowns[1] >= 2])
    assert form.value(np.arange(1.0, 13)) == 1 - 144
    assert form.lower[:2].tolist() == [-np.inf, 2]
