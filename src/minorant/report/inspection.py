"""What a solve would do, before it runs."""

from dataclasses import dataclass

from minorant.core.memory import in_units
from minorant.report.result import Methods
from minorant.report.text import table


@dataclass(frozen=True, repr=False)
class Inspection:
    """The methods, a line on the size of each stage, and bytes for the built-in solver."""

    methods: Methods
    discretized: str
    form: str
    relaxed: str
    memory: float | None

    def __repr__(self) -> str:
        def method(stage: str) -> tuple[str, str]:
            note = "  (chosen)" if stage in self.methods.chosen else ""
            return stage, getattr(self.methods, stage) + note

        rows = [method("discretize"), ("", self.discretized), ("form", self.form)]
        rows += [method("relax"), ("", self.relaxed), method("recover")]
        rows.append(
            ("memory", f"about {in_units(self.memory)}" if self.memory else "not estimated")
        )
        return table(row for row in rows if row[1])
