"""The CSV file of a sweep, which is also all that is needed to resume it.

A row is appended and flushed to disk as its point ends, so a kill can tear only the last line,
which is then dropped. Every other change replaces the whole file at once. Each row carries the
fingerprint of its problem, by which a table from another one is recognized and left alone.
"""

import contextlib
import csv
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NoReturn

from minorant.core import memory
from minorant.core.errors import InputError, Location
from minorant.core.files import check_writable, naming, read_bytes, replacing
from minorant.report.tables import csv_cell, csv_line
from minorant.study.sweep.job import LEADING, TRAILING, Row, column

_ELSEWHERE = "Give another output, or delete this one to start again."


class Ledger:
    """Rows by their points' labels, kept as lines of text. With no path, only in memory."""

    def __init__(self, path: Path | None, names: Sequence[str], fingerprint: str) -> None:
        self._path, self._fingerprint = path, fingerprint
        self.columns = [*map(column, names), *LEADING, *TRAILING]
        self._lines: dict[str, str] = {}
        self._appendable = False
        if path is not None and path.exists():
            self._read(path)

    def __iter__(self) -> Iterator[str]:
        return iter(self._lines)

    def get(self, label: str) -> Row | None:
        if (line := self._lines.get(label)) is None:
            return None
        return dict(zip(self.columns, map(csv_cell, _split(line)), strict=True))

    def add(self, row: Row) -> None:
        if fresh := [key for key in row if key not in self.columns]:
            old = {label: self.get(label) or {} for label in self}
            self.columns[-len(TRAILING) : -len(TRAILING)] = fresh
            self._lines = {label: self._line(kept) for label, kept in old.items()}
            self._appendable = False
        self._lines[str(row["point"])] = line = self._line(row)
        if self._path is not None and self._appendable:
            _write(self._path, "a", [line])
        else:
            self._replace()

    def arrange(self, labels: Iterable[str]) -> None:
        """Put these rows first, in this order. Rows from another grid stay, after them."""
        first = {label: self._lines[label] for label in labels if label in self._lines}
        self._lines = first | self._lines
        self._replace()

    def refuse(self) -> NoReturn:
        raise InputError(
            "this table is from another problem, or from other methods, settings or recorded "
            "expressions, and will not be overwritten",
            _ELSEWHERE,
            Location(str(self._path)),
        )

    def _line(self, row: Row) -> str:
        return csv_line(map(row.get, self.columns))

    def _replace(self) -> None:
        if self._path is not None:
            with replacing(self._path) as scratch:
                _write(scratch, "w", [csv_line(self.columns), *self._lines.values()])
            self._appendable = True

    def _read(self, path: Path) -> None:
        data = read_bytes(path, int(memory.available() / 8))
        if not data:
            return
        header, *lines = data.decode("utf-8-sig", errors="replace").split("\n")
        columns = _split(header)
        if tuple(columns[-len(TRAILING) :]) != TRAILING or len(set(columns)) < len(columns):
            raise InputError(
                "this file is not the table of a sweep, and will not be overwritten",
                _ELSEWHERE,
                Location(str(path)),
            )
        if not set(self.columns) <= set(columns):
            self.refuse()
        self.columns = columns
        torn = _split(lines.pop()) if lines else []
        if len(torn) == len(columns) and not self._fingerprint.startswith(_shared(torn[-1])):
            self.refuse()
        for number, line in enumerate(lines, start=2):
            if not (cells := _split(line)) and not line.strip():
                continue
            if len(cells) != len(columns):
                raise InputError(
                    "this row is damaged",
                    "Delete the line, and its point will be solved again.",
                    Location(str(path), number),
                )
            if _shared(cells[-1]) != self._fingerprint:
                self.refuse()
            self._lines[str(csv_cell(cells[-2]))] = line.rstrip("\r") + "\n"


def _shared(fingerprint: str) -> str:
    """The part that all rows of a table have in common."""
    return fingerprint.rstrip("\0").partition("-")[0]


def _split(line: str) -> list[str]:
    try:
        return next(csv.reader([line]))
    except csv.Error:
        return []


def _write(path: Path, mode: str, lines: Iterable[str]) -> None:
    with naming(path), open(path, mode, encoding="utf-8", newline="") as stream:
        stream.writelines(lines)
        stream.flush()
        os.fsync(stream.fileno())


@contextlib.contextmanager
def sole_writer(path: Path | None) -> Iterator[None]:
    """Keep a second sweep off the table. The system frees the lock of a process that is killed."""
    if path is not None:
        check_writable(path)
        if path.exists() and not path.is_file():
            raise InputError(f'"{path}" is not a file, so no sweep could resume', "Name a file.")
    if path is None or sys.platform == "win32":
        yield
        return
    import fcntl

    # The table itself cannot hold the lock, because it is replaced.
    lock = path.resolve().with_name(f".{path.resolve().name}.lock")
    with open(lock, "a") as stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.path.samestat(os.fstat(stream.fileno()), lock.stat()):
                raise BlockingIOError
        except (BlockingIOError, FileNotFoundError):
            raise InputError(
                f'another sweep is writing "{path}"', "Wait for it, or give another output."
            ) from None
        except OSError:  # some network file systems have no locks
            pass
        try:
            yield
        finally:
            lock.unlink(missing_ok=True)
