import pytest

import minorant as mn


@pytest.mark.parametrize("sign", ["minimize", "maximize"])
@pytest.mark.parametrize("names", ["x", "x, y", "x, y, z"])
def test_three_panels_in_each_dimension(names, sign, tmp_path):
    periods = ", ".join("1" for _ in names.split(","))
    result = mn.parse(
        f"domain ({names}) in torus({periods})\nmeasure rho\nlet r = norm([{names}])\n"
        f"{sign} interaction(rho, exp(-9*r) + r^2)"
    ).solve(mn.grid(points=10))
    titles = [axes.get_title() for axes in result.plot(tmp_path / "rho.png").axes]
    structured = result.details.phase != "uniform"
    assert any("autocorrelation" in title for title in titles) == structured
    assert any("K + 2E" in title for title in titles) == structured


@pytest.mark.parametrize(
    ("domain", "lines", "title"),
    [
        ("(x, y) in disk(1)", "measure a\nminimize interaction(a, exp(-x^2 - y^2))", "a and its"),
        ("(x, y, z) in sphere(1)", "measure a\nminimize interaction(a, x^2 + y^2 + z^2)", "K + c"),
        ("x in torus(1)", "particles a[1..3]\nminimize interaction(a, -x^2)", "3 particles"),
    ],
)
def test_the_other_settings(domain, lines, title):
    result = mn.parse(f"domain {domain}\n{lines}").solve(mn.grid(points=8))
    assert any(title in axes.get_title() for axes in result.plot().axes)
