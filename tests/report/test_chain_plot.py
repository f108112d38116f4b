import numpy as np
import pytest

import minorant as mn


@pytest.mark.parametrize("spacing", ["3/8", "0", "-41/2", "sqrt(2)"])
def test_the_particles_are_drawn_on_the_potential(spacing, examples, tmp_path):
    result = mn.read(examples / "frenkel_kontorova.mnt", {"w": spacing}).solve()
    chain, cell, hull = result.plot(tmp_path / "chain.png").axes
    for axes in (chain, cell):
        places, heights = axes.lines[1].get_data()
        away = (places[:, None] - [0, 0.3, 0.65] + 0.5) % 1 - 0.5
        assert heights == pytest.approx((0.3 * away**2 + [0, 0.004, -0.003]).min(axis=1), abs=1e-4)
    assert chain.lines[1].get_xdata()[0] == result["x"].positions[0]
    levels = [segment[0, 1] for segment in hull.collections[0].get_segments()]
    assert np.array_equal(levels, result.details.hull.values)
