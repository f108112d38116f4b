import re

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import minorant as mn

FIELD = "domain x in interval(0, 1)\nfield u\n"
ARRAY = "variable u[1..3]\n"
DOUBLING = "".join(f"let f{k + 1}(t) = f{k}(t) + f{k}(t + 1)\n" for k in range(40))
SQUARING = "".join(f"let a{k + 1} = a{k}*a{k} + a{k}\n" for k in range(60))
MANY = ", ".join(f"x{k}" for k in range(30))


@pytest.mark.parametrize(
    ("text", "place", "message"),
    [
        (FIELD + "minimize integral((u - 1)^2", "3:18", "never closed"),
        (FIELD + "minimize integral(u^2\nboundary u = 0", "3:18", "never closed"),
        (FIELD + "minimize integral(u))", "3:21", r'unexpected "\)"'),
        (FIELD + "minimize integral(2u)", "3:20", r"2\*x"),
        (FIELD + "minimize integral(u) +", "3:23", "ends too early"),
        (FIELD + "minimize integral(u)\n + 1", "4:2", "keep a bracket open"),
        (FIELD + "minimize integral(|u|)", "3:19", "abs"),
        (FIELD + "minimize integrl(u)", "3:10", 'Did you mean "integral"'),
        (FIELD + "minimize integral(ln(u))", "3:19", 'Did you mean "log"'),
        (FIELD + "minimze integral(u)", "3:1", 'Did you mean "minimize"'),
        (FIELD + "minimize u^2", "3:10", "Wrap it in integral"),
        (FIELD + "minimize integral(grad(u)^2)", "3:19", "dot or norm"),
        (FIELD + "minimize u(2)", "3:10", "outside interval"),
        (FIELD + "minimize integral(diff(u))", "3:19", r"diff\(f, x, n\)"),
        (FIELD + "minimize integral(u)\nsubject to u > 0", "4:12", "strict"),
        (FIELD + "minimize integral(u)\nsubject to u", "4:12", "not a constraint"),
        (FIELD + "minimize integral(u)\nboundary 2*u = 0", "4:10", "cannot fix"),
        (FIELD + "minimize integral(u)\nrelax moment(ordr = 2)", "4:14", 'Did you mean "order"'),
        (FIELD + "minimize integral(u)\nrelax moment(2)", "4:14", "name = value"),
        (FIELD + "minimize integral(u)\nrelax moment(order = 1.5)", "4:22", "whole number"),
        (FIELD + "minimize integral(u)\nrelax moment(sparsity = cordal)", "4:25", "chordal"),
        (FIELD + "minimize integral(u)\nrelax lagrange", "4:7", 'after "discretize"'),
        (FIELD + "minimize integral(u^4)\nrelax moment(order = 1)", "4:7", "order = 2"),
        (FIELD + "minimize integral(u''^2)\ndiscretize lagrange", "3:19", "smooth.*hermite"),
        (ARRAY + "minimize u[4]", "2:10", r"is u\[1..3\], but this asks for u\[4\]"),
        (ARRAY + "minimize sum(u[i]*u[i + 1], i in 1..3)", "2:19", r"u\[4\] at i = 3"),
        (ARRAY + "minimize product(2*u[i - 1], i in 1..3)", "2:20", r"asks for u\[0\]"),
        (ARRAY + "minimize u[1]\nsubject to 0 <= u[2*i] for i in 1..2", "3:17", r"u\[4\]"),
        (ARRAY + "minimize sum(u[i]*[1, 2][i], i in 1..3)", "2:19", "2 entries, but entry 3"),
        (ARRAY + "minimize sum(u[i/2], i in 1..3)", "2:10", "i/2 is 1/2 at i = 1"),
        (ARRAY + "minimize sum(u[i]/(i - 2), i in 1..3)", "2:10", "not a finite.* at i = 2"),
        (ARRAY + "minimize u[1, 1]", "2:10", "one index for each axis"),
        (ARRAY + "minimize u[u[1]]", "2:10", "an index cannot be"),
        (ARRAY + "minimize u(1)", "2:10", r"write u\[...\]"),
        (ARRAY + "minimize sum(u)", "2:10", "i in 1..N"),
        (ARRAY + "minimize sum(u[i] for i in 1..3)", "2:19", r"sum\(term, i in"),
        (ARRAY + "minimize sum(u[1], i in 1..inf)", "2:28", "large finite"),
        (ARRAY + "minimize sum(u[1]*u[1 + mod(i, 3)], i in 1..10^9)", "2:10", "limit"),
        (ARRAY + "minimize product(u[1] + i, i in 1..10^6)", "2:10", "limit"),
        (ARRAY + "minimize u[1]\nsubject to u[1] >= 0, i in 1..3", "3:23", 'Write "for"'),
        (ARRAY + "minimize u[1]\nsubject to u <= [1, 2]", "3:12", "lengths 3 and 2"),
        (ARRAY + "minimize dot(u, [[1, 2], [3, 4]]*u)", "2:17", "2 by 2 matrix by a vector"),
        (ARRAY + "minimize det([u, u])", "2:10", "square matrix, not a 2 by 3"),
        (ARRAY + "minimize norm([u, u, u] - I)", "2:15", r"identity\(n\)"),
        (ARRAY + "minimize u[1]\nstart u = 1, u[2] = 0", "3:14", "already declared"),
        ("variable u[1..10^6]", "1:10", "limits are 200,000"),
        ("variable a in [0, 1]", "1:15", "limits after"),
        ("variable a in interval(0, 1)", "1:23", "limits after"),
        ("variable u[3]", "1:13", r"u\[1..N\]"),
        ("variable u[3..1]", "1:10", "lower end first"),
        ("variable u[1..2.5]", "1:12", "whole number"),
        ("variable s in {0..10^9}", "1:10", "limit of 32"),
        ("variable z in complex\nminimize z^2", "2:10", "objective is complex"),
        ("variable z in complex\nminimize re(z)\nsubject to z >= 0", "3:12", "must be real"),
        ("variable z in complex\nminimize re(log(z))", "2:13", "must be real"),
        ("domain x in interval(0, inf)", "1:25", "unbounded domains"),
        ("domain x in space(1)\nfield u", "2:7", "large bounded domain"),
        ("domain x in torus(1)\nfield u\nminimize boundary_integral(u)", "3:10", "no boundary"),
        ("domain (x, y) in disk(1)\nfield u\nminimize u(0, 0)", "3:10", "needs an interval"),
        ("domain x in torus(1)\nparticles p[1..3]\nminimize p[1]", "3:10", "only in interaction"),
        (FIELD + "field s in {0, 1}", "3:12", "subject to"),
        (FIELD + "minimize integral(u(x + 1))", "3:19", "own coordinates"),
        (FIELD + "minimize integral(u*normal)", "3:10", "outside boundary_integral"),
        (FIELD + "minimize integral(div([u, u]))", "3:19", "length 2 on a domain of dimension 1"),
        (FIELD + "minimize integral(u)\nboundary u = I", "4:10", "must be real"),
        (FIELD + "minimize integral(u)\nstart u = u^2", "4:7", "depends on an unknown"),
        (FIELD + "field u", "3:7", "already declared on line 2"),
        (FIELD, "2:1", "no objective"),
        ("", "1:1", "no objective"),
        ("field u", "1:1", "needs a domain"),
        ("domain x in interval(1, 0)", "1:13", "empty"),
        ("domain x in rectangle(0, 1, 0, 1)", "1:1", "dimension 2"),
        ("variable in", "1:10", "keyword"),
        ("variable a\nparam b = a", "2:11", "finite real number"),
        ("variable a\nminimize a + 1/0", "2:14", "division by zero"),
        ("variable a\nminimize a + sqrt(-1)", "2:14", "real"),
        ("variable a\nminimize a\nsubject to psd([[1, a], [2, 1]])", "3:12", "symmetric"),
        ('variable a\nminimize __import__("os").system("id")', "2:26", "unexpected"),
        ("variable a\nminimize a + 9^9^9^9", "2:16", "too large"),
        ("variable a\nminimize (2*a)^(10^9)", "2:10", "too large"),
        ("variable a\nminimize a + exp(exp(exp(9)))", "2:18", "too large"),
        ("variable a\nminimize a + 1e99999999", "2:14", "too large"),
        ("variable a\nminimize a^5000", "2:10", "degree"),
        ("variable a\nminimize 1e200*a^2", "2:10", "Rescale"),
        ("variable a\nminimize " + "(" * 500 + "a" + ")" * 500, "2:70", "nest"),
        ("variable a\nminimize " + "-" * 5000 + "a", "2:130", "nests"),
        (f"variable a\nlet f0(t) = t\n{DOUBLING}minimize f40(a)", r"\d+:\d+", "limit"),
        (f"variable a0\n{SQUARING}minimize a60", r"\d+:\d+", "limit"),
        (f"variable {MANY}\nminimize ({MANY.replace(',', ' +')})^40", "2:10", "too large"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_refusal_names_the_place_and_the_cause(text, place, message):
    with pytest.raises(mn.InputError) as caught:
        mn.parse(text).compile()
    assert re.match(rf"<text>:{place}: .*{message}", str(caught.value))
    assert caught.value.remedy


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda a: mn.minimize("__import__('os')"), "scalar expression"),
        (lambda a: mn.minimize(a, subject_to=[a == 1]), r"Eq\(a, b\)"),
        (lambda a: mn.minimize(a * sympy.Symbol("k")), "symbol k"),
        (lambda a: mn.minimize(a * float("nan")), "not finite"),
        (lambda a: mn.minimize(a + mn.field("a", mn.interval(0, 1))), 'named "a"'),
        (lambda a: mn.minimize(a).solve("moment"), "not a method"),
        (lambda a: mn.minimize(a).solve(mn.moment(), mn.moment()), "two relax"),
        (lambda a: mn.minimize(a).solve(time_limit=-1), "time limit"),
        (lambda a: mn.parse("param n = 1\nvariable a\nminimize a", {"m": 2}), "no parameter m"),
    ],
)
def test_refusals_in_python(build, message):
    with pytest.raises(mn.InputError, match=message):
        build(mn.variable("a"))


LEAVES = [
    "x",
    "u",
    "a",
    "0",
    "1",
    "-2",
    "0.5",
    "1e200",
    "pi",
    "u'",
    "[1, x]",
    "[]",
    '"f.csv"',
    "(1, 2)",
    "I",
    "w",
    "w[2]",
    "[[1, a], [x, 2]]",
    "normal",
    "u(1)",
]


def expressions():
    from minorant.model.vocabulary import words

    def grow(inner):
        lists = st.lists(inner, max_size=3).map(", ".join)
        operators = st.sampled_from(["+", "-", "*", "/", "^", "<=", "==", " and ", "<"])
        return st.one_of(
            st.builds("({} {} {})".format, inner, operators, inner),
            st.builds("{}({})".format, st.sampled_from(sorted(words())), lists),
            st.builds("[{}]".format, lists),
            st.builds("({})[{}]".format, inner, inner),
            st.builds("sum(({})*w[i], i in 1..{})".format, inner, inner),
            st.builds("({}, {})".format, inner, inner),
        )

    return st.recursive(st.sampled_from(LEAVES), grow, max_leaves=6)


STATEMENTS = [
    "minimize {}",
    "minimize integral({})",
    "minimize integral(u^2)\nsubject to {}",
    "minimize integral(u^2)\nboundary u = {}",
    "minimize integral(u^2)\nboundary u = 0 where {}",
    "minimize integral(u^2)\nrelax moment(order = {})",
    "minimize a\nsubject to w[i] <= {} for i in 1..2",
    "minimize integral(u^2)\nstart w = {}",
    "curve c = {}",
    "chain z with spacing {}",
]


def read_or_refuse(text):
    try:
        problem = mn.parse(text)
        problem.compile(mn.lagrange(cells=2, bound=1), mn.moment())
    except mn.InputError as error:
        assert error.location is not None
    else:
        assert problem.unknowns


@settings(max_examples=600)
@given(st.sampled_from(STATEMENTS), st.deferred(expressions))
@pytest.mark.slow
def test_any_expression_is_read_or_refused(statement, expression):
    read_or_refuse(f"{FIELD}variable a, w[1..2]\n{statement.format(expression)}")


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, 200), st.integers(0, 5), st.text(max_size=3)), max_size=3))
@pytest.mark.slow
def test_any_damaged_file_is_read_or_refused(edits):
    text = f"param r = 0.3\n{FIELD}let f(t) = t^4 - r*t²\nminimize integral(u'^2 + f(u))\n"
    text += "subject to -1 <= u <= 2\nboundary u = 0 where x == 0\nrelax moment(order = 2)\n"
    for start, length, insert in edits:
        text = text[:start] + insert + text[start + length :]
    read_or_refuse(text)
