import numpy as np
import pytest
from matplotlib.figure import Figure

import minorant as mn


def test_a_sweep_shows_what_it_recorded_and_its_enclosures():
    text = "param c = 1\ndomain x in interval(0, 1)\nfield u\nminimize integral(u'^2/2 - c*u)"
    problem, options = mn.parse(text + "\nboundary u = 0"), {"workers": 1, "progress": False}
    table = mn.sweep(
        problem, {"c": [2, 1]}, mn.lagrange(cells=4), enclose=0.5, record="u(1/2)", **options
    )
    middle, value = table.plot().axes
    assert middle.lines[0].get_ydata() == pytest.approx([1 / 8, 2 / 8], abs=1e-6)
    (bars,) = value.collections
    c, ends = np.transpose(bars.get_segments(), (2, 0, 1))
    assert (ends[:, 0] <= -(c[:, 0] ** 2) / 24).all() and (-(c[:, 0] ** 2) / 24 <= ends[:, 1]).all()
    own = Figure().subplots()
    assert table.plot(show="value", ax=own, title="mine").axes == [own]
    assert own.get_title() == "mine"
