"""The command sweep."""

from pathlib import Path
from typing import Annotated

import typer

from minorant.cli import options
from minorant.cli.app import app, command, say
from minorant.core.errors import InputError
from minorant.core.settings import RELATIVE_GAP, Settings


@app.command()
def sweep(
    file: options.File,
    vary: Annotated[
        list[str],
        typer.Option(metavar="NAME=START:STOP:COUNT", help="Or NAME=A,B,C. Repeat for a grid."),
    ],
    output: Annotated[
        Path, typer.Option(metavar="TABLE.csv", help="Each point is saved here as it ends.")
    ],
    assignments: options.Assignments = None,
    discretize: options.Discretize = None,
    relax: options.Relax = None,
    recover: options.Recover = None,
    reduce: options.Reduce = None,
    solver: options.Solver = "builtin",
    seed: options.Seed = 0,
    time_limit: options.TimeLimit = None,
    gap: options.Gap = RELATIVE_GAP,
    absolute_gap: options.AbsoluteGap = None,
    enclose: options.Enclose = None,
    record: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]EXPRESSION", help='A column such as "integral(u^2)". Repeatable.'
        ),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes; by default one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    as_json: options.Json = False,
    plot: options.Plot = None,
    show: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="What --plot draws, such as phase.")
    ] = None,
) -> None:
    """Solve over a grid of parameters. The same command resumes a sweep that was stopped."""
    with command():
        from minorant.study.sweep.grid import Grid
        from minorant.study.sweep.run import plan, run

        options.check_outputs(file, output, plot)
        grid = Grid(options.assignments(vary, "--vary", "START:STOP:COUNT"))
        if show and not plot:
            raise InputError("--show says what to draw, but there is no plot", "Add --plot FILE.")
        if plot:
            from minorant.study.sweep.picture import require_drawable

            require_drawable(list(map(len, grid.axes)))
        given = ("discretize", discretize), ("relax", relax), ("recover", recover)
        spelled: list = [(stage, text) for stage, text in given if text is not None]
        spelled += [("reduce", text) for text in reduce or ()]
        settings = Settings(solver, seed, time_limit, gap, absolute_gap, enclose)
        params = options.assignments(assignments)
        job = plan(file, grid, params, (), spelled, settings, record or ())
        try:
            table = run(job, grid, output, workers, scheduler, shown=True)
        except KeyboardInterrupt:
            say(f'The points that ended are in "{output}". The same command resumes.')
            raise
        print(table.to_json() if as_json else table)
        if plot:
            table.plot(plot, show)
