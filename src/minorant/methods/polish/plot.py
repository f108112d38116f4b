"""A candidate beside its refinement on a finer mesh."""

from typing import TYPE_CHECKING

from minorant.core.solution import FieldSolution, fields_in
from minorant.methods.polish.method import RefinedDetails
from minorant.report.plots.fields import draw_fields
from minorant.report.plots.figure import painter
from minorant.report.plots.sheet import Sheet

if TYPE_CHECKING:
    from minorant.report.result import Result


@painter(details=RefinedDetails, part=FieldSolution, rank=70)
def paint_refined(result: "Result", sheet: Sheet) -> None:
    refined = fields_in(result.details.refined_solution)
    note = f"refined: value {result.details.refined_value:.9g}" if refined else ""
    draw_fields(sheet, result, refined, note)
