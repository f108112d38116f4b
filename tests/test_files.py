import errno
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import minorant as mn
from minorant.core.files import replacing

FORMAT_1 = Path(__file__).parent / "model" / "format1"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_an_overwritten_file_keeps_its_mode(tmp_path, mode):
    (path := tmp_path / "a.txt").touch()
    path.chmod(mode)
    with replacing(path) as scratch:
        scratch.write_bytes(b"new")
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"new", mode)


def test_a_full_disk_names_the_file_and_leaves_the_old_one(tmp_path):
    (path := tmp_path / "a.txt").write_bytes(b"old")
    refused = pytest.raises(mn.InputError, match=r'a\.txt": the disk is full')
    with refused as failure, replacing(path) as scratch:
        scratch.write_bytes(b"ne")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert isinstance(failure.value, OSError)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_the_result_says_what_was_read(tmp_path):
    (tmp_path / "a.csv").write_text("T,E,error\n300,1.5,0.1\n301,2.5,0.2\n", encoding="utf-8")
    text = 'variable a\nminimize a^2 + interp(300.5, "a.csv", columns = ["T", "E"])'
    (tmp_path / "a.mnt").write_text(text, encoding="utf-8")
    result = mn.read(tmp_path / "a.mnt").solve()
    (read,) = result.details.files
    assert result.value == pytest.approx(2)
    assert (read.rows, read.columns, read.ranges) == (2, ["T", "E"], [[300, 301], [1.5, 2.5]])
    assert "T from 300 to 301" in repr(result)


@pytest.mark.parametrize("name", ["table", "picture"])
def test_results_of_format_1_with_data_files_still_verify(name):
    """The table has two readings today: its first column counts, and 1.250 may be 1250."""
    assert mn.verify(FORMAT_1 / f"{name}.json").passed


def test_a_greek_name_is_written_in_any_locale(tmp_path):
    script = (
        "import numpy as np, meshio\n"
        "from minorant.extend import FieldSolution\n"
        "field = FieldSolution(np.array([[0.0], [1.0]]), np.array([2.0, 3.0]))\n"
        "for name in ('a.vtu', 'a.vtk'):\n"
        "    field.to_vtk(name, '\\u03c3')\n"
        "    assert list(meshio.read(name).point_data) == ['\\u03c3']\n"
    )
    narrow = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=narrow, check=True)
