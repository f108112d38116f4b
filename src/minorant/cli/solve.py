"""The commands solve, inspect and list."""

import json
from pathlib import Path
from typing import Annotated, get_args

import typer

from minorant.cli import options
from minorant.cli.app import app, command, say, showing_progress
from minorant.core.errors import InputError


@app.command()
def solve(
    file: options.File,
    assignments: options.Assignments = None,
    discretize: options.Discretize = None,
    relax: options.Relax = None,
    recover: options.Recover = None,
    reduce: options.Reduce = None,
    solver: options.Solver = "builtin",
    seed: options.Seed = 0,
    time_limit: options.TimeLimit = None,
    gap: options.Gap = 1e-5,
    absolute_gap: options.AbsoluteGap = None,
    enclose: options.Enclose = None,
    as_json: options.Json = False,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Store the result.")] = None,
    plot: options.Plot = None,
    vtk: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the fields for ParaView, as .vtu or .vtk."),
    ] = None,
) -> None:
    """Find a candidate, a bound and the gap between them."""
    with command():
        with showing_progress():
            options.check_outputs(file, output, plot)
            if vtk:
                from minorant.core.vtk import check_path

                options.check_outputs(output or file, vtk, None)
                check_path(vtk)
            problem = options.read_problem(file, assignments)
            methods = options.read_methods(
                problem,
                ("discretize", discretize),
                ("relax", relax),
                ("recover", recover),
                *(("reduce", text) for text in reduce or ()),
            )
            result = problem.solve(
                *methods,
                solver=solver,
                seed=seed,
                time_limit=time_limit,
                gap=gap,
                absolute_gap=absolute_gap,
                enclose=enclose,
            )
        for warning in result.warnings:
            say(f"warning: {warning}")
        try:
            if output:
                result.save(output)
        finally:  # neither a full disk nor a closed pipe may cost the other copy
            print(result.to_json() if as_json else result)
        if plot:
            result.plot(plot)
        if vtk:
            try:
                result.to_vtk(vtk)
            except InputError as error:  # there is a result all the same
                say(f"warning: {vtk} was not written: {error.cause}.")


@app.command()
def inspect(
    file: options.File,
    assignments: options.Assignments = None,
    discretize: options.Discretize = None,
    relax: options.Relax = None,
    recover: options.Recover = None,
    reduce: options.Reduce = None,
    as_json: options.Json = False,
) -> None:
    """Show the stages, their sizes and the memory that a solve would need."""
    with command():
        with showing_progress():
            from minorant.report.plain import plain

            problem = options.read_problem(file, assignments)
            methods = options.read_methods(
                problem,
                ("discretize", discretize),
                ("relax", relax),
                ("recover", recover),
                *(("reduce", text) for text in reduce or ()),
            )
            inspection = problem.compile(*methods).inspect()
        print(json.dumps(plain(inspection)) if as_json else inspection)


@app.command(name="list")
def list_methods(as_json: options.Json = False) -> None:
    """Show the methods, their options and the installed solvers."""
    with command():
        from minorant.core.registry import Stage, registered
        from minorant.report.text import table
        from minorant.solvers import bridge

        stages = {
            stage: [
                {"name": kind.name, "options": list(kind.options()), "summary": kind.summary()}
                for kind in registered(stage)
            ]
            for stage in get_args(Stage)
        }
        solvers = ["builtin", *bridge.installed()]
        if as_json:
            print(json.dumps({**stages, "solvers": solvers}))
            return
        for stage, entries in stages.items():
            print(stage)
            for entry in entries:
                known = f" Options: {', '.join(entry['options'])}." if entry["options"] else ""
                print(table([(f"  {entry['name']} ", entry["summary"] + known)]))
        print(f"solvers\n  {', '.join(solvers)}")
