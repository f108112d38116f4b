"""A result as a notebook shows it."""

from typing import TYPE_CHECKING

from minorant.report import text
from minorant.report.tables import Table

if TYPE_CHECKING:
    from minorant.report.result import Result


def summary(result: "Result") -> str:
    warnings = [f"Warning: {warning}" for warning in result.warnings]
    return Table(("", ""), text.rows(result), notes=warnings).html()
