"""Every example runs, and its result can be stored, drawn and verified."""

import runpy
from pathlib import Path

import pytest

import minorant as mn

EXAMPLES = Path(__file__).parents[1] / "examples"
SLOW = {"swift_hohenberg_2d", "bolza_2d", "wulff_capsule", "two_well_box", "two_well_ellipse"}
SECONDS = 10  # a gap that closes slowly must not hold up the suite
FILES = [
    pytest.param(path, id=path.stem, marks=[pytest.mark.slow] if path.stem in SLOW else [])
    for path in sorted(EXAMPLES.glob("*.mnt"))
]


@pytest.mark.parametrize("path", FILES)
def test_a_problem_file(path, tmp_path):
    result = mn.read(path).solve(time_limit=None if path.stem in SLOW else SECONDS)
    assert result.value is not None
    assert not any("withdrawn" in warning for warning in result.warnings)
    result.save(tmp_path / "result.json")
    stored = mn.load_result(tmp_path / "result.json")
    assert stored.plot().axes
    if stored.bound is not None:
        assert mn.verify(stored).passed


@pytest.mark.parametrize("name", ["spin_ring", "quantum_well"])
def test_a_script(name):
    assert runpy.run_path(str(EXAMPLES / f"{name}.py"))["result"].status == "optimal"


def test_the_gallery_lists_every_example():
    gallery = (EXAMPLES.parent / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert [p.name for p in EXAMPLES.glob("*.mnt") if f"`{p.name}`" not in gallery] == []
