"""The rows of a comparison, each measured against the best candidate for its own problem."""

import dataclasses
import json
import os
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from minorant.core.errors import InputError
from minorant.core.files import replacing
from minorant.core.registry import STAGES
from minorant.driver.verdict import crosses
from minorant.report import text
from minorant.report.plain import plain
from minorant.report.result import Result
from minorant.report.tables import Table, csv_line
from minorant.report.text import rounded_outward

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = {".txt": "text", ".json": "json", ".csv": "csv", ".tex": "latex", ".html": "html"}
_KEYS = ("status", "bound", "continuum_bound", "rigor", "value")
_NUMERIC = frozenset(("row", "bound", "continuum bound", "value", "gap to best", "seconds"))
_ALWAYS = ("row", "relax", "status", "bound", "value", "gap to best", "seconds")


@dataclass(frozen=True)
class Trial:
    """One solve. Those with one `scope` bound the same finite problem; a failure has none.

    A scope is the discretization, and whether its points stand for minimizing sequences.
    """

    result: Result
    scope: tuple[str, bool] | None = None
    size: str | None = None


@dataclass(frozen=True)
class Standing:
    """How a row fares. `problem` numbers the distinct discretized problems from 1."""

    problem: int | None
    best_value: float | None
    gap_to_best: float | None
    size: str | None
    seconds: float | None


def format_of(path: Path) -> str:
    if path.suffix.lower() not in FORMATS:
        raise InputError(
            f'cannot tell the format of "{path}"', f"End its name in one of {', '.join(FORMATS)}."
        )
    return FORMATS[path.suffix.lower()]


class Comparison(Sequence[Result]):
    """A list of results that shows as one table. `standings` has an entry for each.

    Example:
        >>> problem = mn.parse("variable a\\nminimize a^4 - 2*a^2")
        >>> mn.compare(problem, mn.moment())[0].status
        'optimal'
    """

    def __init__(self, trials: Sequence[Trial], notes: Sequence[str] = ()) -> None:
        self._scopes = list(dict.fromkeys(trial.scope for trial in trials if trial.scope))
        self._notes = tuple(notes)
        rows = [self._measured(trial, trials) for trial in trials]
        self._results = [result for result, _ in rows]
        self.standings = tuple(standing for _, standing in rows)

    def _measured(self, trial: Trial, trials: Sequence[Trial]) -> tuple[Result, Standing]:
        result = trial.result
        if trial.scope is None:
            return result, Standing(None, None, None, None, None)
        sign = 1 if result.sense == "minimize" else -1
        values = (other.result.value for other in trials if other.scope == trial.scope)
        best = min((v for v in values if v is not None), key=lambda v: sign * v, default=None)
        if best is not None:
            result = _guarded(result, sign, best)
        gap = None if best is None or result.bound is None else abs(best - result.bound)
        number, seconds = self._scopes.index(trial.scope) + 1, sum(astuple(result.timings))
        return result, Standing(number, best, gap, trial.size, seconds)

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, index: Any) -> Any:
        return self._results[index]

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def to_json(self) -> str:
        """A list of results, each with its standing under the key `comparison`.

        Returns:
            JSON text.
        """
        rows = [plain(result) | {"comparison": plain(own)} for result, own in self._rows()]
        return json.dumps(rows, allow_nan=False)

    def to_csv(self) -> str:
        """The table as comma-separated values.

        Returns:
            A header, and a line for each row.

        Example:
            >>> problem = mn.parse("variable a\\nminimize a^4 - 2*a^2")
            >>> mn.compare(problem, mn.moment()).to_csv()[:16]
            'discretize,relax'
        """
        records = [
            {stage: getattr(result.methods, stage) for stage in STAGES}
            | {key: getattr(result, key) for key in _KEYS}
            | plain(standing)
            | {"reason": result.reason, "warnings": " ".join(result.warnings)}
            | dict(
                zip(
                    ("enclosure_low", "enclosure_high"),
                    result.enclosure or (None, None),
                    strict=True,
                )
            )
            for result, standing in self._rows()
        ]
        return csv_line(records[0]) + "".join(csv_line(record.values()) for record in records)

    def to_latex(self) -> str:
        """The table for a paper.

        Returns:
            LaTeX source.

        Example:
            >>> problem = mn.parse("variable a\\nminimize a^4 - 2*a^2")
            >>> "tabular" in mn.compare(problem, mn.moment()).to_latex()
            True
        """
        return self._table().latex()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table, whole or not at all, as .txt, .json, .csv, .tex or .html.

        Args:
            path: The file, whose ending gives the format.
        """
        content = self._written(format_of(Path(path)))
        with replacing(Path(path)) as scratch:
            scratch.write_text(content, encoding="utf-8")

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        ax: Any = None,
        title: str | None = None,
    ) -> "Figure":
        """Draw each row's bound, candidate and time.

        Args:
            path: A .png, .pdf or .svg file to write the figure to.
            ax: Matplotlib axes to draw on.
            title: A title in place of the usual one.

        Returns:
            The Matplotlib figure.
        """
        from minorant.study.compare.picture import draw  # Matplotlib is slow to import

        return draw(self._rows(), None if path is None else Path(path), ax=ax, title=title)

    def _written(self, kind: str) -> str:
        writers = {"text": self.__repr__, "html": self._repr_html_}
        return (writers.get(kind) or getattr(self, f"to_{kind}"))().rstrip("\n") + "\n"

    def _rows(self) -> list[tuple[Result, Standing]]:
        return list(zip(self._results, self.standings, strict=True))

    def _table(self) -> Table:
        cells = [_cells(k, *row) for k, row in enumerate(self._rows(), start=1)]
        recoveries = len({row["recover"] for row in cells} - {""})
        header = [
            key
            for key in cells[0]
            if key in _ALWAYS
            or (recoveries > 1 if key == "recover" else any(row[key] for row in cells))
        ]
        titles = [self._title(*row) for row in self._rows()]
        meshes = {result.methods.discretize for result in self} - {None}
        several = len(self._scopes) > 1 or len(meshes) > 1
        return Table(
            header,
            [[row[key] for key in header] for row in cells],
            _NUMERIC,
            [*self._scope_notes(), *self._row_notes(), *self._notes],
            {k: t for k, t in enumerate(titles) if several and (k == 0 or t != titles[k - 1])},
            {k: f"size: {own.size}" for k, own in enumerate(self.standings) if own.size},
        )

    def _title(self, result: Result, standing: Standing) -> str:
        """A row that was not solved stands with the others on its mesh, if there are any."""
        asked = result.methods.discretize
        alike = (k for k, (method, _) in enumerate(self._scopes, start=1) if method == asked)
        if (number := standing.problem or next(alike, None)) is None:
            return f"Not solved: {asked}" if asked else "Not solved"
        method, generalized = self._scopes[number - 1]
        return f"Problem {number}: {method}" + ", with minimizing sequences" * generalized

    def _scope_notes(self) -> list[str]:
        side = "lower" if self[0].sense == "minimize" else "upper"
        if not self._scopes:
            return []
        if len(self._scopes) > 1:
            notes = [
                f"These rows solve {len(self._scopes)} different discretized problems. Each {side} "
                "bound, and each gap, is for its own problem alone."
            ]
        elif self._scopes[0][0] == "exact":
            return [f"Each bound is a{'n' * (side == 'upper')} {side} bound."]
        else:
            notes = [f"Each {side} bound is for the problem discretized by {self._scopes[0][0]}."]
        if any(result.continuum_bound is not None for result in self):
            notes.append("Only a continuum bound holds for the declared problem.")
        return notes

    def _row_notes(self) -> list[str]:
        """Each remark once, with the rows that it concerns."""
        remarks: dict[str, list[str]] = {}
        for number, result in enumerate(self, start=1):
            # An open gap shows in the table, unless it comes from a solver's trouble.
            plain_gap = result.status == "gap" and "The bound holds" not in str(result.reason)
            reasons = [] if plain_gap or not result.reason else [result.reason]
            for remark in dict.fromkeys([*reasons, *result.warnings]):
                remarks.setdefault(remark, []).append(str(number))
        return [
            f"Row{'s' * (len(rows) > 1)} {', '.join(rows)}: {remark}"
            for remark, rows in remarks.items()
        ]


def _guarded(result: Result, sign: int, best: float) -> Result:
    """A claim that another row's candidate refutes is withdrawn aloud, never clipped."""
    rigor = result.rigor or "estimate"
    wrong = [
        key
        for key in ("bound", "continuum_bound")
        if (bound := getattr(result, key)) is not None and crosses(sign, bound, best, rigor)
    ]
    if not wrong and result.status != "infeasible":
        return result
    claim = f"bound {getattr(result, wrong[0]):.12g}" if wrong else "claim of infeasibility"
    reason = (
        f"Another row's feasible value {best:.12g} refutes the {claim}, so it was withdrawn."
        + ("" if rigor == "estimate" else " This is a fault in the relaxation: please report it.")
    )
    withdrawn: dict[str, Any] = dict.fromkeys(
        ("bound", "continuum_bound", "gap", "rigor", "enclosure")
    )
    return dataclasses.replace(
        result, status="no_bound", reason=reason, _certificate=None, **withdrawn
    )


def _cells(number: int, result: Result, standing: Standing) -> dict[str, str]:
    def spelled(value: float | None, style: str) -> str:
        return "" if value is None else format(value, style)

    def outward(bound: float | None) -> str:
        return "" if bound is None else rounded_outward(bound, result.sense)

    return {
        "row": str(number),
        "relax": result.methods.relax or "",
        "recover": result.methods.recover or "",
        "status": text.status(result),
        "enclosure": "" if result.enclosure is None else text.interval(result.enclosure),
        "bound": outward(result.bound),
        "continuum bound": outward(result.continuum_bound),
        "rigor": "ESTIMATE" if result.rigor == "estimate" else result.rigor or "",
        "value": spelled(result.value, ".10g"),
        "gap to best": spelled(standing.gap_to_best, ".2g"),
        "seconds": spelled(standing.seconds, ".2f"),
    }
