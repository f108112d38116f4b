"""A finished sweep: its rows, its columns as arrays, and its picture."""

import json
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from minorant.core.errors import InputError, did_you_mean
from minorant.report.tables import Cell, Table
from minorant.report.text import rounded_outward
from minorant.study.sweep.grid import Grid, label
from minorant.study.sweep.job import Row, column
from minorant.study.sweep.ledger import Ledger

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 20
_BOUNDS = ("bound", "continuum_bound")


class Sweep(Sequence[Row]):
    """One dictionary for each point, in the grid's order, with the CSV file's columns as keys."""

    def __init__(self, grid: Grid, ledger: Ledger) -> None:
        self._grid, self._ledger, self._labels = grid, ledger, list(map(label, grid))
        #: The values of each parameter that was varied.
        self.axes = {a[0].name: np.array([value.number for value in a]) for a in grid.axes}
        self.columns = tuple(ledger.columns)

    def __len__(self) -> int:
        return len(self._labels)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self._ledger.get(name) for name in self._labels[index]]
        return self._ledger.get(self._labels[index])

    def array(self, name: str) -> np.ndarray:
        """A column with one axis for each parameter; a list of details has one axis more.

        A detail or a variable may go by its bare name. An absent number is NaN.
        """
        keys = self._keys(name)
        cells = [[row[key] for key in keys] for row in self]
        numeric = not any(isinstance(cell, str | bool) for row in cells for cell in row)
        shape = [*map(len, self._grid.axes), *([len(keys)] if keys[0].endswith("[0]") else [])]
        if name.endswith("[0]"):
            shape.pop()
        return np.array(cells, dtype=float if numeric else object).reshape(shape)

    def _keys(self, name: str) -> list[str]:
        for key in (name, f"details.{name}", f"solution.{name}"):
            if found := [c for c in self.columns if c == key or c.startswith(f"{key}[")]:
                return found
        bare = dict.fromkeys(key.rpartition(".")[2].partition("[")[0] for key in self.columns)
        raise InputError(
            f'the table has no column "{name}"',
            f"{did_you_mean(name, bare)}Choose from {', '.join(bare)}.",
        )

    def plot(self, path: str | os.PathLike[str] | None = None, show: str | None = None) -> "Figure":
        """Draw the column `show` against one parameter, or as a map over two."""
        from minorant.study.sweep.picture import draw  # Matplotlib is slow to import

        return draw(self, show, None if path is None else Path(path))

    def to_json(self) -> str:
        return json.dumps(list(self), allow_nan=False)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        rows = list(self) if len(self) <= _SHOWN else [*self[: _SHOWN // 2], *self[-_SHOWN // 2 :]]
        keys = [*map(column, self.axes), "status", "value", *_BOUNDS, "gap", "rigor"]
        keys = [key for key in keys if any(row[key] is not None for row in rows)]
        cells = [[_spelled(key, row) for key in keys] for row in rows]
        if len(rows) < len(self):
            cells.insert(_SHOWN // 2, ["..."] * len(keys))
        statuses, reasons = Counter[Cell](), dict[Cell, Cell]()
        for row in self:
            statuses[row["status"]] += 1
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
