import meshio
import numpy as np

import minorant as mn


def test_one_solve_writes_every_output(examples, minorant, tmp_path):
    paths = {"--output": "r.json", "--plot": "r.png", "--vtk": "r.vtu"}
    flags = [part for flag, name in paths.items() for part in (flag, tmp_path / name)]
    assert minorant("solve", examples / "two_well.mnt", "--set", "k=3", *flags).exit_code == 0
    stored = mn.load_result(tmp_path / "r.json")["u"].values
    np.testing.assert_array_equal(meshio.read(tmp_path / "r.vtu").point_data["u"], stored)
    assert (tmp_path / "r.png").stat().st_size


def test_a_result_without_fields_is_kept(examples, minorant, tmp_path):
    done = minorant("solve", examples / "three_minimizers.mnt", "--vtk", tmp_path / "r.vtu")
    assert done.exit_code == 0 and "optimal" in done.stdout and "no field" in done.stderr
