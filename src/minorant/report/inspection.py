"""What a solve would do, before it runs."""

from dataclasses import dataclass

from minorant.core.memory import in_units
from minorant.report.result import Methods
from minorant.report.text import table


@dataclass(frozen=True)
class Step:
    """A reduction, its relation to the problem before it, and what it did."""

    method: str
    relation: str
    effect: str


@dataclass(frozen=True, repr=False)
class Inspection:
    """The methods, a line on the size of each stage, and bytes for the built-in solver."""

    methods: Methods
    discretized: str
    form: str
    relaxed: str
    memory: float | None
    relation: str  #: of the discretized problem to the declared one
    reductions: tuple[Step, ...]

    def __repr__(self) -> str:
        def method(stage: str) -> tuple[str, str]:
            note = "  (chosen)" if stage in self.methods.chosen else ""
            return stage, (getattr(self.methods, stage) or "none") + note

        rows = [method("discretize"), ("", f"{self.relation}: {self.discretized}".strip(": "))]
        for step in self.reductions:
            rows += [("reduce", step.method), ("", f"{step.relation}: {step.effect}".strip(": "))]
        rows += [("form", self.form), method("relax"), ("", self.relaxed), method("recover")]
        rows.append(
            ("memory", f"about {in_units(self.memory)}" if self.memory else "not estimated")
        )
        return table(row for row in rows if row[1])
