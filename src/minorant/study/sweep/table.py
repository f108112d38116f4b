"""A finished sweep: its rows, its columns as arrays, and its picture."""

import json
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from minorant.report.tables import Cell, Table
from minorant.report.text import rounded_outward
from minorant.study.sweep.grid import Grid
from minorant.study.sweep.job import Row, column
from minorant.study.sweep.ledger import Ledger
from minorant.study.sweep.rows import Rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 20
_BOUNDS = ("bound", "continuum_bound")


class Sweep(Rows):
    """The table of a sweep, which `sweep` returns.

    It is a sequence with one dictionary for each point, in the grid's order, whose keys are
    `columns`. `axes` holds the values of each parameter that was varied.

    Example:
        >>> problem = mn.parse("param c = 1\\nvariable a\\nminimize a^2 + c")
        >>> table = mn.sweep(problem, {"c": [1, 2]}, workers=1, progress=False)
        >>> [row["status"] for row in table]
        ['optimal', 'optimal']
    """

    def __init__(self, grid: Grid, ledger: Ledger, recorded: Sequence[str] = ()) -> None:
        super().__init__(grid, ledger)
        self._recorded = [name for name in recorded if name in self.columns]

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        show: str | None = None,
        *,
        ax: Any = None,
        title: str | None = None,
    ) -> "Figure":
        """Draw a column against one parameter, or as a map over two.

        Args:
            path: A .png, .pdf or .svg file to write the figure to.
            show: The column. By default there is a panel for each recorded column and the value.
            ax: Matplotlib axes to draw the first panel on.
            title: A title for the figure.

        Returns:
            The Matplotlib figure.
        """
        from minorant.study.sweep.picture import draw  # Matplotlib is slow to import

        return draw(
            self,
            show,
            None if path is None else Path(path),
            recorded=self._recorded,
            ax=ax,
            title=title,
        )

    def to_json(self) -> str:
        """All rows, with every digit.

        Returns:
            A JSON list of objects.
        """
        return json.dumps(list(self), allow_nan=False)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        rows = list(self) if len(self) <= _SHOWN else [*self[: _SHOWN // 2], *self[-_SHOWN // 2 :]]
        keys = [
            *map(column, self.axes),
            "status",
            "value",
            *_BOUNDS,
            "gap",
            "rigor",
            *self._recorded,
        ]
        keys = [key for key in keys if any(row[key] is not None for row in rows)]
        cells = [[_spelled(key, row) for key in keys] for row in rows]
        if len(rows) < len(self):
            cells.insert(_SHOWN // 2, ["..."] * len(keys))
        statuses, reasons = Counter[Cell](), dict[Cell, Cell]()
        for row in self:
            limited = row.get("details.limit_proved") is False and row.get("bound") is not None
            statuses[f"{row['status']}{' within a limit that is not proved' * limited}"] += 1
            if row["status"] in ("failed", "not_applicable") and len(reasons) < 3:
                reasons.setdefault(row["reason"], row["point"])
        notes = [f"{len(self):,} points: {', '.join(f'{n:,} {s}' for s, n in statuses.items())}."]
        if "bound" in keys and any(row["discretize"] not in (None, "exact") for row in rows):
            notes.append("Each bound is for that point's discretized problem.")
        notes += [f"At {point}: {reason}" for reason, point in reasons.items()]
        return Table(keys, cells, frozenset(keys) - {"status", "rigor"}, notes)


def _spelled(key: str, row: Row) -> str:
    cell = row[key]
    if not isinstance(cell, float):
        return "" if cell is None else "ESTIMATE" if cell == "estimate" else str(cell)
    if key in _BOUNDS:
        return rounded_outward(cell, str(row["sense"]))
    return format(cell, ".2g" if key == "gap" else ".10g")
