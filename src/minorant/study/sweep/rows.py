"""The rows of a finished sweep, and its columns as arrays."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from minorant.core.errors import InputError, did_you_mean
from minorant.study.sweep.grid import Grid, label
from minorant.study.sweep.job import Row
from minorant.study.sweep.ledger import Ledger


class Rows(Sequence[Row]):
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
        """A column over the grid.

        Args:
            name: The column. A detail or a variable may go by its bare name.

        Returns:
            An array with one axis for each parameter, and one more if the name is that of a list,
            such as `enclosure`. An absent number is NaN.

        Example:
            >>> problem = mn.parse("param c = 1\\nvariable a\\nminimize (a - c)^2")
            >>> table = mn.sweep(problem, {"c": [1, 2]}, workers=1, progress=False)
            >>> table.array("a").round(3).tolist()
            [1.0, 2.0]
        """
        key, keys = self._keys(name)
        cells = [[row[own] for own in keys] for row in self]
        numeric = not any(isinstance(cell, str | bool) for row in cells for cell in row)
        shape = [*map(len, self._grid.axes), *([] if keys == [key] else [len(keys)])]
        return np.array(cells, dtype=float if numeric else object).reshape(shape)

    def _keys(self, name: str) -> tuple[str, list[str]]:
        """The full name of a column or of a list, and its columns."""
        for key in (name, f"details.{name}", f"solution.{name}"):
            entry = re.compile(rf"{re.escape(key)}\[[-\d, ]+\]")
            if (
                found := [key]
                if key in self.columns
                else list(filter(entry.fullmatch, self.columns))
            ):
                return key, found
        short = (re.sub(r"^(details|solution)\.|\[[-\d, ]+\]$", "", key) for key in self.columns)
        bare = dict.fromkeys(short)
        raise InputError(
            f'the table has no column "{name}"',
            f"{did_you_mean(name, bare)}Choose from {', '.join(bare)}.",
        )
