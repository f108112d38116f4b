"""Vector, matrix and complex algebra, against NumPy and against the identities of calculus."""

import cmath
import pickle

import numpy as np
import pytest
import sympy

import minorant as mn
from minorant.language.reader import read_expression
from minorant.language.writer import written
from minorant.model.complex_parts import split
from minorant.model.expressions import Vector, scalars_of
from minorant.model.jets import with_jets

BOX = mn.parse("""domain (x, y, z) in box(0, 1, 0, 1, 0, 1)
    field m[1..3], f
    field psi in complex
    minimize integral(f)""")


def numbers(text):
    value = read_expression(text, BOX)
    return np.array([complex(entry) for entry in scalars_of(value)])


@pytest.mark.parametrize("seed", range(3))
def test_matrix_algebra_agrees_with_numpy(seed):
    rng = np.random.default_rng(seed)
    A, B, v, w = (rng.integers(-9, 10, shape) for shape in ((3, 3), (3, 2), 3, 3))
    A += 30 * np.eye(3, dtype=int)
    expected = {
        "{A}*{B}": A @ B,
        "{A}*{v}": A @ v,
        "{v}*{B}": v @ B,
        "{A}^3 - identity(3)": A @ A @ A - np.eye(3),
        "{A}^-2": np.linalg.inv(A @ A),
        "transpose({B})": B.T,
        "[det({A}), trace({A}), norm({B})]": [np.linalg.det(A), A.trace(), np.linalg.norm(B)],
        "cross({v}, {w})": np.cross(v, w),
        "dot({A}, transpose({A}))": (A * A.T).sum(),
        "{B}[3, 2] + {B}[1][2]": B[2, 1] + B[0, 1],
        "norm({v} + I*{w})": np.linalg.norm(v + 1j * w),
    }
    names = {"A": A.tolist(), "B": B.tolist(), "v": v.tolist(), "w": w.tolist()}
    for text, value in expected.items():
        np.testing.assert_allclose(numbers(text.format(**names)), np.ravel(value), err_msg=text)


@pytest.mark.parametrize(
    "text",
    [
        "curl(grad(f))",
        "div(curl(m))",
        "curl(curl(m)) - grad(div(m)) + laplacian(m)",
        "div(grad(m)) - laplacian(m)",
        "grad(m)[2] - grad(m[2])",
        "grad(m)[2, 3] - diff(m[2], z)",
        "sum(diff(m[k], x)^2, k in 1..3) - norm(diff(m, x))^2",
        "div(f*m) - f*div(m) - dot(grad(f), m)",
        "psi*conj(psi) - abs(psi)^2",
        "grad(abs(psi)^2) - 2*re(conj(psi)*grad(psi))",
    ],
)
def test_identities(text):
    assert all(entry.expand() == 0 for entry in scalars_of(read_expression(text, BOX)))


@pytest.mark.parametrize(
    "text",
    ["abs(psi)^4", "norm(grad(psi) - I*m*psi)^2", "norm(grad(m))^2", "abs(diff(psi, x))^2"],
)
def test_even_powers_of_norms_are_polynomial(text):
    plain = with_jets(read_expression(text, BOX))
    assert plain.is_polynomial(*plain.free_symbols)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (lambda z: z**5 / (z + 2) ** 2, None),
        (lambda z: sympy.exp(mn.I * z) * sympy.sin(z), lambda z: cmath.exp(1j * z) * cmath.sin(z)),
        (lambda z: sympy.cos(z) + sympy.sinh(z), lambda z: cmath.cos(z) + cmath.sinh(z)),
        (lambda z: sympy.cosh(z) * 2**z, lambda z: cmath.cosh(z) * 2**z),
        (lambda z: abs(z**2 + 1) * z.conjugate(), None),
    ],
)
def test_parts_of_a_complex_function(ours, theirs):
    z = mn.variable("z", complex=True)
    at = {mn.re(z): 0.3, mn.im(z): -1.7}
    real, imaginary = (float(part.subs(at)) for part in split(ours(z)))
    assert complex(real, imaginary) == pytest.approx((theirs or ours)(0.3 - 1.7j))


def test_python_and_a_file_build_the_same_problem():
    disk = mn.disk(1)
    (x, y), psi = disk.coordinates, mn.field("psi", disk, complex=True)
    m = mn.field("m", disk, range(1, 3))
    energy = mn.norm(mn.grad(psi) - 1j * m * psi) ** 2 + abs(psi) ** 4 + mn.curl(m) ** 2
    problem = mn.minimize(
        mn.integral(energy) + mn.boundary_integral(mn.dot(m, mn.normal(disk)) ** 2, x > 0),
        subject_to=[m <= 1, mn.Eq(mn.integral(psi), 1 + 2j)],
        boundary=[mn.fix(psi, x + mn.I * y), mn.fix(m, [-y, x], where=x < 0)],
    )
    read = mn.parse("""domain (x, y) in disk(1)
        field psi in complex
        field m[1..2]
        minimize (integral(norm(grad(psi) - I*m*psi)^2 + abs(psi)^4 + curl(m)^2)
                  + boundary_integral(dot(m, normal)^2, x > 0))
        subject to m <= 1, integral(psi) == 1 + 2*I
        boundary psi = x + I*y
        boundary m = [-y, x] where x < 0""")
    assert read == problem
    assert mn.parse(written(problem).text).boundary == problem.boundary
    assert pickle.loads(pickle.dumps(problem)) == problem
    assert [u.name for u in problem.unknowns] == ["im(psi)", "m[1]", "m[2]", "re(psi)"]


def test_vectors_in_python_count_from_zero_unless_declared():
    line = mn.interval(0, 1)
    m = mn.field("m", line, range(1, 3))
    assert (m[1].name, mn.field("v", line, 2)[0].name) == ("m[1]", "v[0]")
    assert Vector([4, 5])[0] == mn.vector([4, 5], first=1)[1] == 4
    assert np.array([[0, 1], [1, 0]]) @ m == Vector([m[2], m[1]])


@pytest.fixture(scope="module")
def wave():
    """psi = 1 + ix and m = (x, 2x) are linear, so the elements hold them exactly."""
    return mn.parse("""domain x in interval(0, 1)
        field psi in complex
        field m[1..2]
        variable z in complex
        minimize integral(abs(psi')^2 + norm(m')^2) + abs(z - 3 + 4*I)^2
        boundary psi = 1 + I*x, m = [x, 2*x]
        discretize lagrange(cells = 4)""").solve()


def test_the_solution_has_one_part_for_each_declared_name(wave, tmp_path):
    wave.save(tmp_path / "wave.json")
    stored = mn.load_result(tmp_path / "wave.json")
    for result in (wave, stored):
        psi, m = result.solution.psi, result.solution.m
        x = m.points[:, 0]
        assert sorted(result.solution) == ["m", "psi", "z"]
        np.testing.assert_allclose(m.values, np.column_stack([x, 2 * x]), atol=1e-6)
        np.testing.assert_allclose(psi.values, np.column_stack([1 + 0 * x, x]), atol=1e-6)
        assert result.solution.z == pytest.approx([3, -4], abs=1e-6)
        assert psi.summary().startswith("complex, of modulus from 1 to 1.41421")
    assert wave["psi"](0.3) == pytest.approx(1 + 0.3j)
    assert wave["m"]([0.1, 0.2, 0.3]).shape == (3, 2)
    assert wave[mn.field("psi", mn.interval(0, 1), complex=True)] is wave["psi"]
    assert mn.verify(stored).passed


def test_vtk_holds_vectors_and_the_parts_of_a_complex_field(wave, tmp_path):
    import meshio

    wave.to_vtk(tmp_path / "wave.vtu")
    grid = meshio.read(tmp_path / "wave.vtu")
    x, data = grid.points[:, 0], grid.point_data
    np.testing.assert_allclose(data["m"], np.outer(x, [1, 2, 0]), atol=1e-6)
    np.testing.assert_allclose(data["abs_psi"], np.hypot(1, x), atol=1e-6)
    np.testing.assert_allclose(data["arg_psi"], np.arctan(x), atol=1e-6)
    np.testing.assert_allclose(data["im_psi"], x, atol=1e-6)
