import math

import pytest

import minorant as mn

GOLDSTEIN_PRICE = """minimize ((1 + (x + y + 1)^2*(19 - 14*x + 3*x^2 - 14*y + 6*x*y + 3*y^2))
    * (30 + (2*x - 3*y)^2*(18 - 32*x + 12*x^2 + 48*y - 36*x*y + 27*y^2)))"""
WELL = -0.3219193469  # the least of t^4 - t^2 + t/10

CHECKED = [
    ("minimize 4*x^2 - 2.1*x^4 + x^6/3 + x*y - 4*y^2 + 4*y^4", -1.0316284535),
    ("minimize (x^2 + y - 11)^2 + (x + y^2 - 7)^2 + 1", 1),
    ("minimize x^4*y^2 + x^2*y^4 - 3*x^2*y^2\nsubject to x^2 + y^2 <= 4", -1),
    (f"{GOLDSTEIN_PRICE}\nsubject to -2 <= x <= 2, -2 <= y <= 2", 3),
    ("minimize x + y\nsubject to x^2 + y^2 == 1", -math.sqrt(2)),
    ("minimize x + y\nsubject to x >= 0, y >= 1", 1),
    ("minimize x^2 + y^2\nsubject to x*y == 1", 2),
    ("minimize x^3 - x\nsubject to x >= 0", -2 / math.sqrt(27)),
    ("maximize x*y*(1 - x - y)\nsubject to x >= 0, y >= 0, x + y <= 1", 1 / 27),
    ("minimize 2*x^2 - y^2\nsubject to x + y == 1, psd([[1, x], [x, 1/4]])", -1.75),
    ("minimize -x^2 - y^2\nsubject to psd([[1 - 4*x*y, x], [x, 4 - x^2 - y^2]])", -4),
    ("maximize x + y\nsubject to psd([[1, complex(x, y)], [complex(x, -y), 1]])", math.sqrt(2)),
    ("minimize (x - 1000)^2 + 1", 1),
    ("minimize (1000*x)^4 - (1000*x)^2 + 100*x", WELL),
    ("minimize (x/1e4)^4 - (x/1e4)^2 + x/1e5", WELL),
    ("minimize 1e-9*(x^4 - x^2 + x/10)", 1e-9 * WELL),
    ("minimize x^4 - x^2 + x/10\nsubject to -1e6 <= x <= 1e6", WELL),
    ("minimize (x/1e4)^2*(x/1e4 - 2)^2 - (x/1e4)^2*(3 - x/1e4)/4", -1),
    ("minimize x^2\nsubject to 3 <= x <= 3", 9),
    ("minimize 5", 5),
]


@pytest.mark.parametrize(("text", "optimum"), CHECKED)
def test_the_optimum_is_found_and_checked(text, optimum):
    result = mn.parse(f"variable x, y\n{text}").solve(mn.moment())
    assert (result.status, result.rigor) == ("optimal", "checked")
    assert result.value == pytest.approx(optimum, rel=1e-8)
    assert result.bound == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize(
    ("cells", "order", "bound", "value"),
    [
        (16, 2, -4.9187147, -4.8999719),
        (16, 3, -4.8999719, -4.8999719),
        (32, 2, -25.1401571, -25.1401571),
        (64, 2, -35.2759324, -35.2360012),
        (128, 2, -37.624847, -35.3168830),
    ],
)
def test_swift_hohenberg(examples, cells, order, bound, value):
    result = mn.read(examples / "swift_hohenberg.mnt", {"n": cells, "d": order}).solve()
    assert result.bound == pytest.approx(bound, abs=1e-5)
    assert result.value == pytest.approx(value, abs=1e-6)
    assert result.continuum_bound is None


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "gap"), [(256, 1e-5), (512, 1e-3)])
def test_order_three_closes_the_gap_on_fine_meshes(examples, cells, gap):
    result = mn.read(examples / "swift_hohenberg.mnt", {"n": cells, "beta": 4}).solve()
    assert result.gap < gap * abs(result.value)


def test_the_least_eigenvalue_of_linear_elements(examples):
    result = mn.read(examples / "poincare.mnt").solve()
    c = math.cos(math.pi / 32)
    assert result.status == "optimal"
    assert result.value == pytest.approx(6 * 32**2 * (1 - c) / (2 + c), rel=1e-10)


@pytest.mark.parametrize("solver", ["builtin", "clarabel", "scs"])
@pytest.mark.parametrize(
    "constraints",
    [
        "x^2 <= 1, x >= 2",
        "x^2 + y^2 <= 1, x*y >= 1",
        "x^2 + y^2 == 1, x + y == 2",
        "x^2 <= 1, y^2 <= 1, x + y == 1, x + y == 1/2",
        "x^2 + 1 == 0",
        "x - x >= 1",
    ],
)
def test_infeasibility_is_certified(constraints, solver):
    problem = mn.parse(f"variable x, y\nminimize x\nsubject to {constraints}")
    result = problem.solve(mn.moment(), solver=solver)
    assert (result.status, result.rigor, result.value) == ("infeasible", "checked", None)


@pytest.mark.parametrize("solver", ["builtin", "clarabel", "scs"])
@pytest.mark.parametrize(
    "text",
    [
        "minimize x^3",
        "minimize x*y",
        "maximize x^2",
        "minimize x^2 - 1e-9*x^3",
        "minimize x^3\nsubject to x <= 1",
        "minimize x\nsubject to y == x^2",
    ],
)
def test_an_unbounded_problem_has_no_bound(text, solver):
    result = mn.parse(f"variable x, y\n{text}").solve(mn.moment(order=2), solver=solver)
    assert (result.status, result.bound) == ("no_bound", None)


def test_a_bound_that_cannot_be_checked_is_called_an_estimate():
    result = mn.parse("variable x, y\nminimize 100*(y - x^2)^2 + (1 - x)^2 + 1").solve()
    assert result.rigor == "estimate"
    assert 1 - 1e-5 < result.bound <= 1
    assert "NOT CHECKED" in str(result)
    assert any("estimate" in warning for warning in result.warnings)


def test_the_automatic_order_rises_until_the_gap_closes(examples):
    problem = mn.read(examples / "three_minimizers.mnt")
    assert problem.solve(mn.moment(order=1)).bound == pytest.approx(-3)
    result = problem.solve(mn.moment(order="auto"))
    assert (result.status, result.details.order) == ("optimal", 2)
    assert result.methods.relax.startswith("moment(order = 2")


def test_the_automatic_order_keeps_its_best_bound_when_memory_ends(examples, monkeypatch):
    compiled = mn.read(examples / "three_minimizers.mnt").compile(mn.moment())
    monkeypatch.setattr("minorant.core.memory.available", lambda: 1.2 * compiled.inspect().memory)
    result = compiled.solve()
    assert (result.status, result.details.order) == ("gap", 1)
    assert -3 - 1e-6 <= result.bound < -2  # order 1 gives -3, and the reductions add to that


def test_what_cannot_fit_is_refused_before_it_is_built(examples):
    with pytest.raises(mn.TooLarge, match=r"two_well.mnt.*memory.*Lower the order"):
        mn.read(examples / "two_well.mnt").compile(mn.moment(order=2, sparsity="dense"))


HAVERLY = """variable a, b, px, py, cx, cy, p
minimize 6*a + 16*b + 10*(cx + cy) - 9*(px + cx) - 15*(py + cy)
subject to px + py == a + b, px + cx <= 100, py + cy <= 200, p*(px + py) == 3*a + b
subject to p*px + 2*cx <= 2.5*(px + cx), p*py + 2*cy <= 1.5*(py + cy)
subject to 0 <= [a, b, px, py, cx, cy] <= 300, 1 <= p <= 3"""


def test_flows_that_vanish_at_the_optimum_keep_the_scale_of_their_box(tmp_path):
    """Haverly's pooling problem, whose optimum is -400."""
    result = mn.parse(HAVERLY).solve(mn.moment(order=2))
    assert result.status == "optimal"
    assert -400.001 < result.bound <= -400
    result.save(tmp_path / "pool.json")
    assert mn.verify(tmp_path / "pool.json").rigor == "proved"
