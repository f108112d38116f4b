"""Solves, plots, stores and verifies one example of each family, and of each kind of file."""

import sys
from pathlib import Path

from typer.testing import CliRunner

from minorant.cli import app

EXAMPLES = [
    "bolza_random",
    "bolza_enclosed",
    "holed_plate",
    "indefinite_quadratic",
    "local_potential",
    "obstacle",
    "rolls",
    "tabulated_chain",
    "three_minimizers",
    "two_well_disk",
    "wulff_snowflake",
]

failed = 0
for name in EXAMPLES:
    stored, picture = f"{name}.json", f"{name}.png"
    solve = ["solve", str(Path("examples", f"{name}.mnt")), "--output", stored, "--plot", picture]
    for command in (solve, ["verify", stored]):
        done = CliRunner().invoke(app, command)
        if done.exit_code:
            print(f"minorant {' '.join(command)}\n{done.output}{done.exception!r}")
            failed += 1
            break
print(f"{len(EXAMPLES) - failed} passed, {failed} failed")
sys.exit(failed > 0)
