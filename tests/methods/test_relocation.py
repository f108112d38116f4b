import numpy as np
import pytest

import minorant as mn


@pytest.mark.parametrize(
    ("name", "params", "relaxed", "alpha", "phase"),
    [
        ("morse", {}, -0.0201089395, 0.99973, "density"),
        ("morse", {"n": 120, "G": 1.1}, -0.1018661734, 1, "atom"),
        ("morse", {"n": 120, "L": 0.5, "G": 0.5}, 0, 1, "uniform"),
        ("morse", {"n": 120, "L": 0.5, "G": 1.5}, -0.0101366611, 1, "lattice"),
        ("morse", {"n": 120, "L": 0.5, "G": 1.8}, -0.0269100486, 0.9878, "lattice"),
        ("local_potential", {}, -0.0403240741, 1, "lattice"),
        ("power_law", {}, -0.0269152777, 0.9955, "density"),
        ("power_law", {"c": "1/3.5"}, 0, 1, "uniform"),
        ("multi_scale", {}, -0.1073489646, 0.9904, "density"),
        ("swarm_2d", {}, -0.0337812368, 0.99999, "density"),
        ("swarm_2d_atoms", {}, -0.0180671552, 0.978, "atoms"),
    ],
)
def test_the_examples_of_the_paper(examples, name, params, relaxed, alpha, phase):
    result = mn.read(examples / f"{name}.mnt", params).solve()
    assert result.bound - result.details.uniform_energy == pytest.approx(relaxed, abs=1e-9)
    assert alpha - 1e-7 <= result.details.alpha <= 1
    assert result.details.phase == phase
    assert result.details.first_order_residual < 1e-9


def test_a_bump_on_a_few_points_is_a_density(examples):
    result = mn.read(examples / "morse.mnt", {"n": 120, "L": 1.8, "G": 0.96}).solve()
    assert 1 < np.count_nonzero(result["rho"].masses) < 4
    assert result.details.phase == "density"


def test_the_worst_case_does_not_depend_on_luck(examples):
    compiled = mn.read(examples / "swarm_2d_atoms.mnt").compile()
    results = [compiled.solve(seed=seed) for seed in (1, 2, 3, 3)]
    assert min(result.details.alpha for result in results) >= 0.978
    assert np.array_equal(results[-1]["rho"].masses, results[-2]["rho"].masses)


def test_schulz_snyder_reaches_the_published_guarantee(examples):
    compiled = mn.read(examples / "morse.mnt", {"n": 200}).compile
    few, many = (compiled(mn.schulz_snyder(steps=steps)).solve() for steps in (20, 1000))
    assert many.details.divergence < few.details.divergence
    assert many.details.alpha >= 0.99


def test_a_lattice_in_space():
    waves = " + ".join(
        f"cos(2*pi*({a} + {b})) + cos(2*pi*({a} - {b}))" for a, b in ("xy", "yz", "zx")
    )
    result = mn.parse(
        "domain (x, y, z) in torus(1, 1, 1)\nmeasure rho\n"
        f"minimize interaction(rho, cos(2*pi*x) + cos(2*pi*y) + cos(2*pi*z) - ({waves}))"
    ).solve(mn.grid(points=6))
    assert (result.status, result.details.phase) == ("optimal", "lattice")
    assert result.value == pytest.approx(-3)  # body-centred: the six waves at 1, the others at 0
