import pytest

import minorant as mn


@pytest.mark.parametrize("sign", ["minimize", "maximize"])
@pytest.mark.parametrize("names", ["x", "x, y", "x, y, z"])
def test_three_panels_in_each_dimension(names, sign, tmp_path):
    periods = ", ".join("1" for _ in names.split(","))
    result = mn.parse(
        f"domain ({names}) in torus({periods})\nmeasure rho\nlet r = norm([{names}])\n"
        f"{sign} interaction(rho, exp(-9*r) + 9*r^2)"
    ).solve(mn.grid(points=10))
    titles = [axes.get_title() for axes in result.plot(tmp_path / "rho.png").axes]
    assert any("autocorrelation" in title for title in titles)
    assert any("K + 2E" in title for title in titles)
