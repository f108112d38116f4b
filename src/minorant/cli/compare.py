"""The command compare."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from minorant.cli import options
from minorant.cli.app import app, command, showing_progress
from minorant.core.errors import InputError

Format = StrEnum("Format", ["text", "json", "csv", "latex", "html"])
Methods = Annotated[
    list[str] | None, typer.Option(metavar="METHOD", help="Give it once for each to compare.")
]


@app.command()
def compare(
    file: options.File,
    assignments: options.Assignments = None,
    discretize: Methods = None,
    relax: Methods = None,
    recover: Methods = None,
    solver: options.Solver = "builtin",
    seed: options.Seed = 0,
    time_limit: options.TimeLimit = None,
    gap: options.Gap = 1e-5,
    absolute_gap: options.AbsoluteGap = None,
    enclose: options.Enclose = None,
    as_json: options.Json = False,
    style: Annotated[
        Format | None, typer.Option("--format", case_sensitive=False, help="How to print it.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Store the table: .txt, .json, .csv, .tex or .html."),
    ] = None,
    plot: options.Plot = None,
) -> None:
    """Put methods side by side. With no --relax, try every relaxation that applies."""
    with command():
        if as_json and style not in (None, Format.json):
            raise InputError(f"--json contradicts --format {style}", "Keep one.")
        with showing_progress():
            from minorant.study import compare as study
            from minorant.study.compare.comparison import format_of

            options.check_outputs(file, output, plot)
            if output:
                format_of(output)
            problem = options.read_problem(file, assignments)
            methods = options.read_methods(
                problem,
                *(("discretize", text) for text in discretize or ()),
                *(("relax", text) for text in relax or ()),
                *(("recover", text) for text in recover or ()),
            )
            table = study.compare(
                problem,
                methods,
                solver=solver,
                seed=seed,
                time_limit=time_limit,
                gap=gap,
                absolute_gap=absolute_gap,
                enclose=enclose,
            )
        try:
            if output:
                table.save(output)
        finally:  # neither a full disk nor a closed pipe may cost the other copy
            print(table._written("json" if as_json else style or "text"), end="")
        if plot:
            table.plot(plot)
