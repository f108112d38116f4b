"""Table 2 of Fantuzzi and Fuentes, recomputed, and the fine meshes with a fixed limit.

python benchmarks/swift_hohenberg.py
"""

from harness import print_machine, print_table
from moment_problems import swift_hohenberg

from minorant.report.text import rounded_outward

PUBLISHED = {
    16: (-4.9227, -4.9049, -4.9049),
    32: (-25.1396, -25.1396, -25.1396),
    64: (-35.2759, -35.2360, -35.2360),
    128: (-37.6287, -35.3169, -35.3172),
    256: (-41.7708, -37.0518, -36.3883),
    512: (-46.5460, -45.4016, -41.5053),
}


def row(cells, order, limit, published):
    result = swift_hohenberg(cells, order, beta=limit).solve()
    bound, gap = rounded_outward(result.bound, "minimize", 9), result.gap / abs(result.value)
    figures = bound, f"{result.value:.9g}", f"{gap:.0e}", result.timings.solve
    return cells, f"{limit:g}", order, published, *figures


def main():
    print_machine()
    swift_hohenberg(16, 2).solve()  # loads the kernels
    cases = [
        (cells, order, cells / 32, f"{published:.4f}")
        for cells, bounds in PUBLISHED.items()
        for order, published in enumerate(bounds, start=2)
    ]
    cases += [(256, 3, 4, ""), (512, 3, 4, "")]
    header = ["cells", "limit", "order", "published", "checked bound", "value", "gap", "seconds"]
    print_table(header, (row(*case) for case in cases))


if __name__ == "__main__":
    main()
