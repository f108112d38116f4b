"""The width of an enclosure against time, round by round.

Each time is also given as a multiple of an ordinary solve of the same problem, in the same run.

Run: python benchmarks/enclosure.py [NAME ...]
"""

import functools
import sys
from collections.abc import Iterator

from harness import EXAMPLES, print_machine, print_table, timed

import minorant as mn

LINE = "domain x in interval(0, 1)\nfield u\nboundary u = 0\n"
SQUARE = "domain (x, y) in rectangle(-0.5, 0.5, -0.5, 0.5)\nfield u\nboundary u = 0\n"
CASES = {
    "tilted": (LINE + "minimize integral(0.01*u'^2 + (u^2 - 1)^2 + (x - 1/2)*u)", 2e-5),
    "pendulum": (LINE + "minimize integral(u'^2/2 + 15*cos(u))", 1e-5),
    "swift_hohenberg": ((EXAMPLES / "swift_hohenberg_enclosed.mnt").read_text("utf-8"), 2e-5),
    "convex": (SQUARE + "minimize integral(norm(grad(u))^2 + u^4 - 30*u)", 2e-3),
    "two_wells": (SQUARE + "minimize integral(0.01*norm(grad(u))^2 + (u + 1)^2*(u - 2)^2)", 2e-2),
}


def rows(name: str) -> Iterator[tuple[object, ...]]:
    text, share = CASES[name]
    problem = mn.parse(text)
    ordinary, _ = timed(problem.solve, repeats=2)
    result = problem.solve(enclose=share)
    for one in result.details.enclosure_rounds:
        width = None if None in (one.low, one.high) else one.high - one.low
        relative = "" if width is None else f"{width / max(abs(one.low), abs(one.high)):.1e}"
        yield name, one.cells, relative, one.seconds, one.seconds / ordinary
    seconds, found = timed(functools.partial(mn.verify, result))
    yield name, "verify", found.continuum_rigor, seconds, seconds / ordinary


if __name__ == "__main__":
    print_machine()
    header = ["problem", "cells", "relative width", "seconds", "over an ordinary solve"]
    print_table(header, (row for name in sys.argv[1:] or CASES for row in rows(name)))
