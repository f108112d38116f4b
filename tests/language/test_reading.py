import pickle

import pytest
import sympy

import minorant as mn
from minorant.language.writer import written


def objective(expression, prelude="variable x, y"):
    return mn.parse(f"{prelude}\nminimize {expression}").objective


def test_the_language_and_python_build_the_same_problem(examples):
    line = mn.interval(-32, 32)
    (x,) = line.coordinates
    u = mn.field("u", line)
    energy = mn.integral((u.diff(x, 2) + u) ** 2 - 0.3 * u**2 - 1.2 * u**3 + u**4 / 2)
    problem = mn.minimize(energy, boundary=[mn.fix(u, 0), mn.fix(u.diff(x), 0)])
    read = mn.read(examples / "swift_hohenberg.mnt")
    assert read == problem
    assert read.methods == (mn.hermite(cells=64, bound=2), mn.moment(order=3))
    assert pickle.loads(pickle.dumps(problem)) == problem


def test_constraints_and_partial_conditions_are_the_same_too():
    square = mn.rectangle(0, 1, 0, 2)
    (x, y), u, a = square.coordinates, mn.field("u", square), mn.variable("a")
    problem = mn.maximize(
        a - mn.integral(mn.norm(mn.grad(u) - [1, x]) ** 2 + sympy.sin(y) * mn.laplacian(u)),
        subject_to=[u >= -1, mn.Eq(mn.integral(u), a), mn.psd([[1, a], [a, 2]])],
        boundary=mn.fix(mn.grad(u), 0, where=x > 0.5),
    )
    assert problem == mn.parse("""
        domain (x, y) in rectangle(0, 1, 0, 2)
        field u
        variable a
        maximize a - integral(norm(grad(u) - [1, x])^2 + sin(y)*laplacian(u))
        subject to u >= -1, integral(u) == a, psd([[1, a],  # a comment inside a bracket
                                                   [a, 2]])
        boundary grad(u) = 0 where x > 1/2""")


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("-x^2", "0 - (x*x)"),
        ("2^3^2*x", "512*x"),
        ("x**2 + 2^-1", "x*x + 1/2"),
        ("x/2/4 - y - 1", "x/8 - (y + 1)"),
        ("0.1*x + 1.5e-2 + .5", "x/10 + 103/200"),
        ("x² − 2·y⁻¹ × π", "x^2 - 2*pi/y"),
        ("dot(2*[x, y] - [1, 0]/2, [1, -1])", "2*x - 1/2 - 2*y"),
        ("piecewise((x, 1 < 2 < 3), y)", "x"),
        ("piecewise((x, 1 > 2 or 2 > 3), y) + max(1, 2, 3) + floor(2.5)", "y + 5"),
        ("x*interp(1.5, [(0, 0), (1, 2), (2, 4)]) + interp(9, [(0, 0), (1, 2)])", "3*x + 2"),
    ],
)
def test_expressions(written, meant):
    assert objective(written) == objective(meant)


def test_declared_names_hide_built_in_ones():
    prelude = "param pi = 3, N = 2\nlet sin(t) = N*t\nvariable E, I, lambda, σ, gamma, and, total"
    names = {
        str(s) for s in objective("sin(E) + pi*I + lambda*σ*gamma*and*total", prelude).free_symbols
    }
    assert names == {"E", "I", "lambda", "σ", "gamma", "and", "total"}
    assert objective("sin(pi)*E", prelude) == 6 * mn.variable("E")


def test_an_abbreviation_sees_the_names_of_its_own_line():
    prelude = "variable x\nlet f(t) = exp(t) + x\nlet exp(t) = 0\nlet g(x) = f(x)"
    assert objective("g(0)", prelude) == 1 + mn.variable("x")


def test_parameters_are_exact_and_follow_their_overrides():
    text = "param a = 1, b = 2*a\nvariable x\nminimize b*x"
    for given in (0.375, "3/8", sympy.Rational(3, 8)):
        assert mn.parse(text, {"a": given}).objective == 3 * mn.variable("x") / 4


def test_common_slips_are_accepted():
    plain = """domain x in interval(0, 1)
        field u
        minimize integral(diff(u, x, 2)^2)
        subject to integral(u) == 1, u <= 2
        boundary u = 0 where x == 0
        discretize hermite"""
    sloppy = """Domain x IN interval(0,1)
        FIELD u
        minimise integral(u''²)
        Subject To integral(u(x)) = 1, u ≤ 2
        boundary u == 0 Where x = 0
        discretise Hermite()"""
    assert mn.parse(sloppy) == mn.parse(plain)
    assert mn.parse(sloppy).methods == mn.parse(plain).methods


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them(tmp_path, encoding, newline):
    text = "# Énergie\nvariable\té\nminimize\xa0(é – 1)²\n".replace("\n", newline)
    (tmp_path / "a.mnt").write_bytes(text.encode(encoding))
    assert mn.read(tmp_path / "a.mnt").objective == (mn.variable("é") - 1) ** 2


def test_like_named_fields_on_different_domains_stay_apart():
    for length in (1, 2):
        result = mn.parse(f"""domain x in interval(0, {length})
            field u
            minimize integral(u^2 + 1)
            discretize lagrange(cells = 2, bound = 1)""").solve()
        assert result.value == pytest.approx(length)


def test_new_words_and_keywords_are_still_good_names():
    names = "start, reduce, particles, for, sum, normal, I, re, complex"
    problem = mn.parse(f"""variable {names}
        minimize {names.replace(", ", " + ")}
        subject to for >= start, I >= 1.
        start start = 2""")
    assert problem.objective == sum(map(mn.variable, names.split(", ")))
    assert problem.starts == {"start": 2}


def test_point_values_and_the_normal():
    line = mn.interval(0, 1)
    (x,), u = line.coordinates, mn.field("u", line)
    read = objective(
        "u(1/2) + u'(0)^2 + at(x*u, 1) + boundary_integral(dot(grad(u), normal), x == 1)",
        "domain x in interval(0, 1)\nfield u",
    )
    flux = mn.boundary_integral(u.diff(x) * mn.normal(line), mn.Eq(x, 1))
    assert read == mn.at(u, 0.5) + mn.at(u.diff(x), 0) ** 2 + mn.at(u, 1) + flux


def test_constraints_know_the_order_in_which_they_were_written():
    problem = mn.parse("variable a, b\nminimize a\nsubject to 3 >= b >= a >= 1, norm([a, b]) <= 4")
    sides = [problem.constraints[k].written for k in problem.written_order()]
    a, b = problem.unknowns
    assert [side for side in sides if side] == [3 - b, b - a, a - 1, mn.norm([a, b]) - 4]


def test_problems_and_expressions_are_typeset(examples):
    u = mn.field("u", mn.interval(0, 1))
    assert mn.integral(u**2)._repr_latex_() == r"$\displaystyle \int u^{2}{\left(x \right)}\, dx$"
    chain = mn.parse("variable s[1..3] in {0, 1}\nminimize sum(s[i]*s[i + 1], i in 1..2)")
    assert r"\sum_{i = 1}^{2} {s}_{i} {s}_{i + 1}" in chain._repr_latex_()
    for problem in map(mn.read, sorted(examples.glob("*.mnt"))):
        for text in (problem._repr_latex_(), (problem.objective**2)._repr_latex_()):
            assert text.count("{") - text.count(r"\{") == text.count("}") - text.count(r"\}")
        assert sympy.pretty(problem.objective)


def test_functionals_may_stand_in_functionals_and_in_pointwise_constraints():
    """Without its constraint the minimizer is u = 3x/2 - 1/4, whose largest value is at 1."""
    line = mn.interval(0, 1)
    (x,), u = line.coordinates, mn.field("u", line)
    energy = mn.integral((u - mn.integral(u)) ** 2 + (u - 3 * x + 1) ** 2)
    problem = mn.minimize(energy, subject_to=u <= mn.at(u, 1))
    result = problem.solve(mn.lagrange(cells=2, bound=3))
    assert list(result.solution) == ["u"]
    assert result[u]([0, 1]) == pytest.approx([-0.25, 1.25], abs=1e-5)
    assert result.evaluate(problem.objective) == pytest.approx(3 / 8)
    assert mn.parse(written(problem).text) == problem


def test_reductions_repeat_and_a_method_may_be_an_option():
    problem = mn.parse("""variable a
        minimize a^2
        reduce tighten
        reduce presolve
        relax branch(inner = moment(order = 1), nodes = 100)""")
    branch = mn.branch(inner=mn.moment(order=1), nodes=100)
    assert problem.methods == (mn.tighten(), mn.presolve(), branch)
    assert mn.parse(written(problem).text).methods == problem.methods
