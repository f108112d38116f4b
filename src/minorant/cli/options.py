"""Arguments that several commands share, and what they turn into."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from minorant.core.errors import InputError

if TYPE_CHECKING:
    from minorant.core.registry import Method, Stage
    from minorant.driver.problem import Problem

File = Annotated[Path, typer.Argument(metavar="FILE", help="A problem file (.mnt).")]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Override a parameter.")
]
Discretize = Annotated[
    str | None, typer.Option(metavar="METHOD", help='Such as "lagrange(cells = 32)".')
]
Relax = Annotated[str | None, typer.Option(metavar="METHOD", help='Such as "moment(order = 2)".')]
Recover = Annotated[str | None, typer.Option(metavar="METHOD", help='Such as "polish".')]
Solver = Annotated[str, typer.Option(metavar="NAME", help="builtin, or any CVXPY solver.")]
Seed = Annotated[int, typer.Option(metavar="N", help="Seed for the random starts of recovery.")]
TimeLimit = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="Stop then; the bound stays valid."),
]
Reduce = Annotated[
    list[str] | None,
    typer.Option(metavar="METHOD", help='A reduction to apply, such as "tighten". Repeatable.'),
]
Gap = Annotated[
    float, typer.Option(metavar="REL", help="The share of the value within which a gap is closed.")
]
AbsoluteGap = Annotated[
    float | None, typer.Option(metavar="ABS", help="A gap that is closed whatever the value is.")
]
Enclose = Annotated[
    float | None,
    typer.Option(metavar="REL", help="Refine until the true optimum is enclosed this narrowly."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw to a .png, .pdf or .svg.")]


def assignments(
    texts: list[str] | None, flag: str = "--set", form: str = "VALUE"
) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f'cannot read {flag} "{text}"', f"Write {flag} NAME={form}.")
        if name in found:
            raise InputError(f"{flag} names {name} twice", "Keep one.")
        found[name] = value
    return found


def read_problem(file: Path, texts: list[str] | None) -> "Problem":
    from minorant.driver.problem import read

    return read(file, assignments(texts))


def read_methods(problem: "Problem", *given: tuple["Stage", str | None]) -> list["Method"]:
    from minorant.language.reader import read_method

    parameters = problem.origin.parameters if problem.origin else {}
    return [read_method(stage, text, parameters) for stage, text in given if text is not None]


def check_outputs(source: Path, output: Path | None, plot: Path | None) -> None:
    """Refuse bad output paths before the work starts."""
    from minorant.core.files import check_writable

    paths = [path.resolve() for path in (source, output, plot) if path]
    if len(set(paths)) < len(paths):
        raise InputError("an output would overwrite the input or another output", "Rename it.")
    if output:
        check_writable(output)
    if plot:
        from minorant.report.plots.figure import check_path

        check_path(plot)
