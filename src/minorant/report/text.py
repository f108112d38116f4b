"""A result as a readable summary."""

import decimal
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from minorant.core import solution
from minorant.report.plain import plain

if TYPE_CHECKING:
    from minorant.report.result import Result

_DIGITS = 10
_LISTED = 12
_SAID_ELSEWHERE = (
    "enclosure_reason",
    "enclosure_relax",
    "refined_values",
    "files",
    "limits",
    "relative_gap",
    "restriction",
)
_RIGOR = {"estimate": "AN ESTIMATE, NOT CHECKED", "checked": "checked", "proved": "proved"}


def rounded_outward(bound: float, sense: str, digits: int = _DIGITS) -> str:
    """A bound in decimals, rounded so that the printed number is still a bound."""
    rounding = decimal.ROUND_FLOOR if sense == "minimize" else decimal.ROUND_CEILING
    return f"{float(decimal.Context(digits, rounding).create_decimal(bound)):.{digits}g}"


def table(rows: Iterable[tuple[str, str]]) -> str:
    """Labels in one column, and their wrapped texts in another."""
    lines = (
        textwrap.fill(text, 100, initial_indent=f"{label:<17}", subsequent_indent=" " * 17)
        for label, text in rows
    )
    return "\n".join(lines)


def bounds(result: "Result") -> list[tuple[str, float, str]]:
    """Each distinct bound, with its label and the problem for which it holds."""
    whole = result.methods.discretize == "exact" or result.bound == result.continuum_bound
    scope = "restricted" if getattr(result.details, "restriction", None) else "declared"
    both = [("bound", result.bound, scope if whole else "discretized")]
    both += [] if whole else [("continuum bound", result.continuum_bound, "declared")]
    return [(label, bound, scope) for label, bound, scope in both if bound is not None]


def interval(ends: tuple[float, float], digits: int = _DIGITS) -> str:
    """Rounded outward at both ends."""
    low, high = map(rounded_outward, ends, ("minimize", "maximize"), (digits, digits))
    return f"[{low}, {high}]"


def status(result: "Result") -> str:
    """The status, with a chosen limit that it depends on."""
    details = result.details
    if result.bound is None or getattr(details, "limit_proved", False):
        return result.status
    if getattr(details, "limit_chosen", False):
        return f"{result.status} within {chosen_limits(details)}"
    restriction = getattr(details, "restriction", None)
    return f"{result.status} where {restriction}" if restriction else result.status


def chosen_limits(details: Any) -> str:
    ends = dict.fromkeys(map(tuple, getattr(details, "limits", ())))
    if ends.keys() <= {(-details.limit, details.limit)}:
        return f"the limit {details.limit:g}"
    return "the limits " + ", ".join(f"[{low:g}, {high:g}]" for low, high in ends)


def headline(result: "Result") -> str:
    """The result in a line, as above a plot."""
    if result.enclosure is not None:
        optimum = "infimum" if result.sense == "minimize" else "supremum"
        return f"{optimum} in {interval(result.enclosure, 9)}"
    parts = [] if result.value is None else [f"value {result.value:.9g}"]
    for label, bound, scope in bounds(result):
        name = "discrete bound" if scope == "discretized" else label
        name = "unchecked estimate" if result.rigor == "estimate" else name
        parts.append(f"{name} {rounded_outward(bound, result.sense, 9)}")
    return f"{status(result)}: {', '.join(parts)}".rstrip(": ")


def summary(result: "Result") -> str:
    return table(rows(result))


def rows(result: "Result") -> list[tuple[str, str]]:
    """The summary's labels and texts."""
    rows = [("status", status(result) + (f": {result.reason}" if result.reason else ""))]
    if result.enclosure is not None:
        rows.insert(
            0, ("enclosure", f"{interval(result.enclosure)}  (holds the declared optimum, checked)")
        )
    if result.value is not None:
        rows.append(("value", f"{result.value:.{_DIGITS}g}"))
    side = "lower" if result.sense == "minimize" else "upper"
    for label, bound, scope in bounds(result):
        note = f"{side} bound for the {scope} problem, {_RIGOR[result.rigor or 'estimate']}"
        rows.append((label, f"{rounded_outward(bound, result.sense)}  ({note})"))
    if result.gap is not None:
        share = f"  ({result.gap / abs(result.value):.1e} of the value)" if result.value else ""
        closed = "  closed" if result.status == "optimal" else ""
        rows.append(("gap", f"{result.gap:.2g}{share}{closed}"))
    names = list(result.solution)
    rows += [(f"{name} ", solution.summary(result.solution[name])) for name in names[:_LISTED]]
    rows += [("", f"and {len(names) - _LISTED} more unknowns")] if names[_LISTED:] else []
    for stage in ("discretize", "relax", "recover"):
        if method := getattr(result.methods, stage):
            rows.append((stage, method + ("  (chosen)" if stage in result.methods.chosen else "")))
        if stage == "discretize" and result.methods.reduce:
            rows.append(("reduce", ", ".join(result.methods.reduce)))
    rows.append(("solver", result.methods.solver))
    rows += [("read", f"{r.file}: {r.summary}") for r in getattr(result.details, "files", ())]
    details = {k: v for k, v in plain(result.details).items() if k not in _SAID_ELSEWHERE}
    if shown := [f"{k}={text}" for k, v in details.items() if (text := _detail(v))]:
        rows.append(("details", ", ".join(shown)))
    seconds = {k: t for k, t in plain(result.timings).items() if t or k != "compile"}
    rows.append(("seconds", ", ".join(f"{stage} {time:.2f}" for stage, time in seconds.items())))
    return rows


def _detail(value: Any) -> str:
    """A detail that fits in a few words, or nothing."""
    if isinstance(value, float):
        return f"{value:.8g}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return f"({len(value)})"
    if isinstance(value, list) and 0 < len(value) <= 6:
        items = [_detail(item) for item in value]
        return f"[{', '.join(items)}]" if all(items) else ""
    return str(value) if isinstance(value, int | str) and len(str(value)) < 40 else ""
