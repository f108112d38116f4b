"""The commands verify, plot and export."""

from pathlib import Path
from typing import Annotated

import typer

from minorant.cli import options
from minorant.cli.app import FAILED, app, command, say, showing_progress
from minorant.core.errors import InputError

Stored = Annotated[
    Path, typer.Argument(metavar="RESULT", help="A result that solve --output stored.")
]


@app.command()
def verify(file: Stored, as_json: options.Json = False) -> None:
    """Check a stored result from its problem and its certificate, with no solver."""
    with command():
        with showing_progress():
            from minorant.study import verify as verifying

            verification = verifying.verify(file)
        print(verification.to_json() if as_json else verification)
        if not verification.passed:
            raise typer.Exit(FAILED)


@app.command()
def plot(
    file: Stored,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "--plot",
            metavar="FILE",
            help="A .png, .pdf or .svg. By default, a .png beside the result.",
        ),
    ] = None,
) -> None:
    """Draw a stored result."""
    with command():
        from minorant.study.stored import load_result

        result, picture = load_result(file), output or file.with_suffix(".png")
        options.check_outputs(file, None, picture)
        result.plot(picture)
        say(f"wrote {picture}")


@app.command()
def export(
    file: options.File,
    output: Annotated[Path, typer.Option(metavar="FILE.dat-s", help="The file to write.")],
    assignments: options.Assignments = None,
    discretize: options.Discretize = None,
    relax: options.Relax = None,
) -> None:
    """Write the relaxation in SDPA's sparse format, for other solvers."""
    with command():
        with showing_progress():
            options.check_outputs(file, output, None)
            if output.suffix.lower() not in (".dat-s", ".dat", ".sdpa", ".txt", ""):
                raise InputError(
                    f'"{output}" is not the name of a sparse SDPA file', "End it in .dat-s."
                )
            from minorant.study.export import write_sdpa

            problem = options.read_problem(file, assignments)
            methods = options.read_methods(problem, ("discretize", discretize), ("relax", relax))
            compiled = problem.compile(*methods)
            used = compiled.inspect().methods
            comments = [f"Minorant: {file.name} {' '.join(assignments or ())}".strip()]
            comments += [f"discretize {used.discretize}", f"relax {used.relax}"]
            write_sdpa(compiled.cvxpy, output, comments)
        say(f"wrote {output}")
