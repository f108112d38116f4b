"""What checking a stored result found. Its attributes are the keys of its JSON."""

import json
from dataclasses import dataclass
from typing import Literal

from minorant.model.declaration import Sense
from minorant.report.plain import plain
from minorant.report.text import interval, rounded_outward, table

_VERDICTS = {
    "proved": "proved, in exact and ball arithmetic",
    "checked": "checked, in floating point only",
    None: "no bound: the result claims none that a certificate supports",
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Verification:
    """It is true if nothing failed. Each number is one that was confirmed, or else None.

    `rigor` speaks of `bound` or `infeasible`, within any `restriction`. `continuum_rigor` speaks of
    `continuum_bound` and of both ends of `enclosure`. `statement` says what holds, for quoting.
    """

    passed: bool
    rigor: Literal["checked", "proved"] | None = None
    sense: Sense
    bound: float | None = None
    infeasible: bool = False
    continuum_bound: float | None = None
    value: float | None = None
    discretize: str | None
    relax: str | None
    notes: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()
    restriction: str | None = None
    continuum_rigor: Literal["checked", "proved"] | None = None
    enclosure: tuple[float, float] | None = None
    statement: str | None = None

    def __bool__(self) -> bool:
        return self.passed

    def to_json(self) -> str:
        return json.dumps(plain(self), allow_nan=False)

    def __repr__(self) -> str:
        verdict = _VERDICTS[self.rigor or self.continuum_rigor]
        verdict += f", where {self.restriction}" if self.restriction else ""
        rows = [("verdict", verdict if self.passed else "FAILED")]
        rows += [("failure", failure) for failure in self.failures]
        side = "lower" if self.sense == "minimize" else "upper"
        scope = "the problem" if self.discretize == "exact" else "the discretized problem"
        if self.infeasible:
            rows.append(("infeasible", f"no point of {scope} is feasible"))
        for label, bound, meaning in (
            ("bound", self.bound, scope),
            (
                "continuum bound",
                self.continuum_bound,
                f"the declared problem, {self.continuum_rigor}",
            ),
        ):
            if bound is not None:
                number = rounded_outward(bound, self.sense, 12)
                rows.append((label, f"{number}  ({side} bound for {meaning})"))
        if self.enclosure is not None:
            ends = interval(self.enclosure, 12)
            rows.append(("enclosure", f"{ends}  (both ends {self.continuum_rigor})"))
        if self.value is not None:
            rows.append(
                ("value", f"{self.value:.12g}  (of the stored solution, in floating point)")
            )
        rows += [("discretize", self.discretize or ""), ("relax", self.relax or "")]
        rows += [("note", note) for note in self.notes]
        rows.append(("statement", self.statement or ""))
        # A file's own text must not steer the terminal.
        return table((k, "".join(c if c.isprintable() else " " for c in v)) for k, v in rows if v)
