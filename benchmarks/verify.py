"""The time to verify a stored result, beside the time to solve its problem.

Run: python benchmarks/verify.py
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import EXAMPLES, print_machine, print_table, timed

import minorant as mn

CASES = [
    ("swift_hohenberg", {}),
    ("swift_hohenberg", {"n": 256, "d": 2}),
    ("two_well", {"k": 40}),
    ("morse", {"n": 4096}),
    ("swarm_2d", {"n": 128}),
]


def row(name: str, params: dict[str, int], path: Path) -> tuple[object, ...]:
    problem = mn.read(EXAMPLES / f"{name}.mnt", params)
    solving, result = timed(problem.solve, repeats=2)
    saving, _ = timed(lambda: result.save(path))
    verifying, found = timed(lambda: mn.verify(path), repeats=2)
    label = " ".join([name, *(f"{key}={value}" for key, value in params.items())])
    verdict = found.rigor if found.passed else "FAILED"
    return (
        label,
        solving,
        saving,
        verifying,
        verifying / solving,
        path.stat().st_size / 1e6,
        verdict,
    )


def rows() -> Iterator[tuple[object, ...]]:
    with tempfile.TemporaryDirectory() as folder:
        for name, params in CASES:
            yield row(name, params, Path(folder, "result.json"))


if __name__ == "__main__":
    print_machine()
    header = ["problem", "solve (s)", "save (s)", "verify (s)", "verify / solve", "MB", "verdict"]
    print_table(header, rows())
