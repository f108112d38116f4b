import base64
import json
import os
import tempfile

import numpy as np
import pytest
import sympy

import minorant as mn
from minorant.report.document import checksum

LOADED = """param k = 1
domain x in interval(0, 1)
field u
minimize integral(diff(u, x)^2 - k*u)
subject to u <= interp(x, "data/ceiling.csv")
boundary u = 0
discretize lagrange(cells = 4, bound = 2)
relax moment(order = 1)
"""


@pytest.fixture
def stored(tmp_path):
    """A result whose problem, with its table, is no longer on disk."""
    (tmp_path / "data").mkdir()
    files = {"data/ceiling.csv": "x,top\n0,0.1\n1,0.2\n", "p.mnt": LOADED}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    result = mn.read(tmp_path / "p.mnt", {"k": "sqrt(2)*3"}).solve()
    result.save(tmp_path / "r.json")
    for name in files:
        (tmp_path / name).unlink()
    return result, tmp_path / "r.json"


def test_a_result_comes_back_whole(stored, tmp_path):
    result, path = stored
    loaded = mn.load_result(path)
    assert loaded.to_json() == result.to_json() and str(loaded) == str(result)
    np.testing.assert_array_equal(loaded["u"].values, result["u"].values)
    assert json.loads(result.to_json()).items() <= json.loads(path.read_text()).items()
    assert mn.verify(path).rigor == mn.verify(loaded).rigor == "proved"
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == path.read_text()


def test_the_plot_is_redrawn(stored, minorant, tmp_path):
    result, path = stored
    result.plot(tmp_path / "first.png")
    assert minorant("plot", path).exit_code == 0
    assert (tmp_path / "r.png").read_bytes() == (tmp_path / "first.png").read_bytes()
    assert minorant("plot", path, "--output", tmp_path / "r.svg").exit_code == 0
    assert "<svg" in (tmp_path / "r.svg").read_text()


def test_layout_and_the_spelling_of_numbers_do_not_matter(stored):
    path = stored[1]
    content = json.loads(
        path.read_text(), parse_float=lambda t: int(f) if (f := float(t)).is_integer() else f
    )
    path.write_text(json.dumps(content, indent=2, sort_keys=True), encoding="utf-16")
    assert mn.verify(path).rigor == "proved"


def test_a_failed_write_leaves_the_old_file(stored, monkeypatch):
    result, path = stored
    before = path.read_bytes(), sorted(path.parent.iterdir())

    def full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="space"):
        result.save(path)
    assert (path.read_bytes(), sorted(path.parent.iterdir())) == before


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "not JSON"),
        (lambda text: "[" * 100_000, "not JSON"),
        (lambda text: "[1, 2]", "no stored result"),
        (lambda text: text.replace('"format": 2', '"format": 3'), "newer"),
        (lambda text: text.replace('"format": 2', '"format": true'), "no stored result"),
        (lambda text: text.replace('"status"', '"state"'), "'status' is missing"),
        (lambda text: text.replace('"checksum"', '"sum"'), "'checksum' is missing"),
        (lambda text: text.replace('"minimize"', '"least"'), "cannot be"),
        (lambda text: text.replace('"continuum_bound": null', '"continuum_bound": NaN'), "NaN"),
        (
            lambda text: text.replace('"continuum_bound": null', '"continuum_bound": 1e999'),
            "finite",
        ),
        (lambda text: text.replace('"values": [', '"values": [1, '), "do not fit"),
    ],
)
@pytest.mark.parametrize("verb", ["verify", "plot"])
def test_a_damaged_or_newer_file_is_refused(damage, message, verb, stored, minorant):
    path = stored[1]
    path.write_text(damage(path.read_text()))
    done = minorant(verb, path)
    assert done.exit_code == 2 and message in done.stderr and "r.json" in done.stderr


def test_an_altered_file_does_not_load(stored):
    path = stored[1]
    path.write_text(path.read_text().replace("- k*u", "- 2*k*u"))
    with pytest.raises(mn.InputError, match="checksum"):
        mn.load_result(path)


@pytest.mark.parametrize(
    "name", ["../../out.csv", "{root}/out.csv", "..\\out.csv", "a.b/../../out", ".."]
)
def test_stored_names_never_become_paths(name, stored, tmp_path, monkeypatch):
    path, name = stored[1], name.format(root=tmp_path)
    (scratch := tmp_path / "deep" / "scratch").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    content = json.loads(path.read_text())
    listing = content["problem"]
    listing["files"] = {name: listing["files"]["data/ceiling.csv"]}
    listing["text"] = listing["text"].replace("data/ceiling.csv", name)
    path.write_text(json.dumps(content | {"checksum": checksum(content)}))
    before = sorted(tmp_path.rglob("*"))
    assert mn.verify(path).rigor == "proved"
    assert sorted(tmp_path.rglob("*")) == before


def test_a_stored_problem_reads_no_file_of_this_machine(stored, tmp_path):
    path, outside = stored[1], tmp_path / "outside.csv"
    content = json.loads(path.read_text())
    outside.write_bytes(base64.b64decode(content["problem"]["files"].pop("data/ceiling.csv")))
    content["problem"]["text"] = LOADED.replace("data/ceiling.csv", str(outside))
    path.write_text(json.dumps(content | {"checksum": checksum(content)}))
    with pytest.raises(mn.InputError, match="is missing"):
        mn.verify(path)


def test_printed_json_plots_but_does_not_verify(stored, minorant):
    result, path = stored
    path.write_text(result.to_json())
    assert minorant("plot", path).exit_code == 0
    done = minorant("verify", path)
    assert done.exit_code == 2 and "--output" in done.stderr


def test_a_problem_that_no_file_can_say_is_still_stored(tmp_path):
    a = mn.variable("where")
    result = mn.minimize(a**2 - sympy.sqrt(2) * a).solve()
    result.save(tmp_path / "r.json")
    assert mn.load_result(tmp_path / "r.json").bound == result.bound
    with pytest.raises(mn.InputError, match=r"cannot be checked.*keyword"):
        mn.verify(tmp_path / "r.json")
