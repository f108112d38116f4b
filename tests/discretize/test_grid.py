import numpy as np
import pytest

import minorant as mn

HEAD = "domain x in torus(1)\nmeasure rho\nlet W = exp(-abs(x)/0.1) - 1.08*exp(-abs(x)/0.12)\n"


def solve(lines, points=30):
    return mn.parse(HEAD + lines).solve(mn.grid(points=points))


def test_multiples_sums_constants_and_maximization():
    plain = solve("minimize interaction(rho, W)")
    turned = solve("maximize 5 - 2*(interaction(rho, W - x^2) + interaction(rho, 2*x^2)/2)")
    for key in ("value", "bound", "continuum_bound"):
        assert getattr(turned, key) == pytest.approx(5 - 2 * getattr(plain, key), abs=1e-5)
    assert turned.value <= turned.bound <= turned.continuum_bound
    assert turned.details.alpha == pytest.approx(plain.details.alpha)
    assert turned.details.uniform_energy == pytest.approx(5 - 2 * plain.details.uniform_energy)


def test_the_value_is_the_declared_energy_on_any_periods():
    result = mn.parse(
        "domain (a, b) in torus(2*pi, 3)\nmeasure m\n"
        "minimize interaction(m, exp(-a^2 - b^2) + cos(2*a)/3 - b^2*abs(a)/9)"
    ).solve(mn.grid(points=(9, 6)))
    points, masses, periods = result["m"].points, result["m"].masses, np.array([2 * np.pi, 3])
    a, b = ((points[:, None] - points + periods / 2) % periods - periods / 2).T
    potential = np.exp(-(a**2) - b**2) + np.cos(2 * a) / 3 - b**2 * abs(a) / 9
    assert result.value == pytest.approx(masses @ potential @ masses / 2, abs=1e-13)


def test_an_odd_part_is_dropped_with_a_warning():
    uneven, even = (solve(f"minimize interaction(rho, {w})") for w in ("exp(-3*x)", "cosh(3*x)"))
    assert "x in [-1/2, 1/2]" in uneven.warnings[0]
    assert not even.warnings
    assert uneven.bound == pytest.approx(even.bound)


def test_a_table_file_is_the_same_potential(tmp_path):
    (tmp_path / "w.csv").write_text("r,W\n0,1\n0.1,-0.5\n0.3,0\n")
    (tmp_path / "p.mnt").write_text(HEAD + 'minimize interaction(rho, interp(abs(x), "w.csv"))')
    direct = solve("minimize interaction(rho, max(1 - 15*abs(x), min(2.5*abs(x) - 0.75, 0)))")
    tabled = mn.read(tmp_path / "p.mnt").solve(mn.grid(points=30))
    assert tabled.bound == pytest.approx(direct.bound)
    assert tabled.continuum_bound == pytest.approx(direct.continuum_bound, abs=1e-5)


def test_a_lattice_that_does_not_fit_names_a_grid(examples):
    def morse(n):
        return mn.read(examples / "morse.mnt", {"L": 0.5, "G": 1.7, "n": n}).solve()

    assert "grid(points = 102)" in morse(100).warnings[0]
    assert (morse(102).details.phase, morse(102).warnings) == ("lattice", ())


def test_convexity_on_the_support():
    result = solve("minimize interaction(rho, cos(2*pi*x) - cos(4*pi*x))", points=8)
    assert result.details.convex_on_support
    assert result.details.first_order_residual < 1e-12
    stopped = mn.parse(HEAD + "minimize interaction(rho, W)").solve(mn.schulz_snyder(steps=1))
    assert stopped.details.first_order_residual > 1e-3
    assert stopped.details.convex_on_support is False


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (
            "minimize interaction(rho, 1/abs(x))",
            r":4:27: .*singular.*not integrable.*particles rho",
        ),
        ("minimize interaction(rho, log(abs(x - 0.1)))", "undefined at x = 0.1"),
        ("minimize interaction(rho, sqrt(0.31 - abs(x)))", "undefined at x = 0.333"),
        ("minimize interaction(rho, periodize(x^2))", r":4:27: .*does not decay"),
        ("minimize interaction(rho, periodize(1))", "does not decay"),
        ("minimize interaction(rho, W)^2", "not an interaction energy"),
        ("minimize interaction(rho, W) + integral(rho^2)", "neither an external potential nor"),
        ("minimize interaction(rho, W) - integral(rho*log(rho))", "positive coefficient"),
        (
            "minimize interaction(rho, W) + integral(rho/x)",
            "singular or undefined at or near x = 0",
        ),
        ("minimize interaction(rho, log(abs(x)))", "collapses to a point"),
        ("minimize interaction(rho, sin(x)/x)", "undefined at x = 0.*piecewise"),
        ("minimize interaction(rho, W)\nsubject to rho <= 0.9", "mass of only 0.9"),
        ("minimize interaction(rho, rho*W)", "depends on an unknown"),
        ("minimize interaction(W, rho)", "not a measure"),
        ("minimize interaction(rho, W)\nsubject to rho <= 3 + x", ":5:.*cannot take constraints"),
        ("variable a\nminimize interaction(rho, W) + a^2", "no other unknown"),
    ],
)
def test_refusals(lines, message):
    with pytest.raises(mn.InputError, match=message):
        solve(lines)
