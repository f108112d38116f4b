"""A chain of indexed unknowns: the time to compile it against the time to solve it.

The peer is the same problem with its sums written out term by term. Times are of the processor.
"""

import time

from harness import isolated, print_machine, print_table

import minorant as mn

CHAIN = """param N = 100
variable u[1..N]
minimize (sum((u[i + 1] - u[i])^2/2, i in 1..N - 1)
          + sum((u[i]^2 - 1)^2 + 0.3*sin(i)*u[i], i in 1..N))"""
CAP = 600


def seconds(function):
    start = time.process_time()
    result = function()
    return time.process_time() - start, result


def chain(count):
    """Compiling is all that precedes the solver: reading, assembly and building the relaxation."""
    mn.parse(CHAIN).solve()  # so that imports and compiled kernels count on neither side
    compiling, compiled = seconds(lambda: mn.parse(CHAIN, {"N": count}).compile())
    solving, result = seconds(compiled.solve)
    unrolled, _ = seconds(lambda: mn.parse(CHAIN, {"N": count}).unrolled().compile())
    return count, result.status, compiling, solving, compiling / solving, unrolled / compiling


if __name__ == "__main__":
    print_machine()
    header = (
        "unknowns",
        "status",
        "compile (s)",
        "solve (s)",
        "compile / solve",
        "written out / sum",
    )
    runs = ((count, isolated(chain, count, cap=CAP).value) for count in (1_000, 10_000))
    print_table(header, (row or (count, f"stopped after {CAP} s", *"----") for count, row in runs))
