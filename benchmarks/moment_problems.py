"""The polynomial problems on which the moment solver is measured."""

import sympy
from harness import EXAMPLES

import minorant as mn


def swift_hohenberg(cells, order, **params):
    return mn.read(EXAMPLES / "swift_hohenberg.mnt", {"n": cells, "d": order, **params}).compile()


def two_wells(cells):
    return mn.read(EXAMPLES / "two_well.mnt", {"k": cells}).compile()


def _in_box(terms, x, limit):
    limits = [relation for v in x for relation in (v >= -limit, v <= limit)]
    return mn.minimize(sympy.Add(*terms), subject_to=limits).compile(mn.moment(order=2))


def rosenbrock(size):
    """The chained Rosenbrock function plus 1, so that its minimum is 1."""
    x = [mn.variable(f"x{i}") for i in range(size)]
    terms = [100 * (x[i] - x[i - 1] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(1, size)]
    return _in_box([1, *terms], x, 2)


def broyden(size):
    """The Broyden tridiagonal function plus 1, so that its minimum is 1."""
    x = [mn.variable(f"x{i}") for i in range(size)]
    y = [0, *x, 0]
    terms = [((3 - 2 * y[i]) * y[i] - y[i - 1] - 2 * y[i + 1] + 1) ** 2 for i in range(1, size + 1)]
    return _in_box([1, *terms], x, 2)


PROBLEMS = {
    "Swift-Hohenberg, 64 cells, order 2": lambda: swift_hohenberg(64, 2),
    "Swift-Hohenberg, 64 cells, order 3": lambda: swift_hohenberg(64, 3),
    "Swift-Hohenberg, 256 cells, order 2": lambda: swift_hohenberg(256, 2),
    "two wells, 20 by 20": lambda: two_wells(20),
    "two wells, 40 by 40": lambda: two_wells(40),
    "chained Rosenbrock, 1,000 variables": lambda: rosenbrock(1000),
    "Broyden tridiagonal, 1,000 variables": lambda: broyden(1000),
}
