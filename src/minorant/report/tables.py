"""Tables as text, LaTeX, HTML and CSV. In each of them a user's text stays text."""

import csv
import html
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

Cell = str | float | int | bool | None

_LATEX = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    # After \\ or \midrule, these would be read as the command's own argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_NUMBER = re.compile(r"(-?\d+\.?\d*)(?:e([-+]\d+))?", re.ASCII)
# A spreadsheet takes text that starts so for a formula, unless an apostrophe stands first.
_FORMULA = re.compile(r"\s*[-+=@'＝＋－＠]")


def one_line(text: str) -> str:
    """Text without line breaks, or codes that a terminal would obey."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


@dataclass(frozen=True)
class Table:
    """Cells that are already spelled out, with notes to stand below them.

    Columns whose heading is in `numeric` are aligned to the right. By the number of a row,
    `titles` has a line to stand above it and `asides` one to stand below it.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: frozenset[str] = frozenset()
    notes: Sequence[str] = ()
    titles: Mapping[int, str] = field(default_factory=dict)
    asides: Mapping[int, str] = field(default_factory=dict)

    @property
    def _right(self) -> list[bool]:
        return [heading in self.numeric for heading in self.header]

    def _body(
        self,
        line: Callable[[Sequence[str]], str],
        title: Callable[[str], str],
        aside: Callable[[str], str],
    ) -> list[str]:
        lines = []
        for number, row in enumerate(self.rows):
            lines += [title(self.titles[number])] if number in self.titles else []
            lines += [line(row), *([aside(self.asides[number])] if number in self.asides else [])]
        return lines

    def text(self) -> str:
        def line(row: Sequence[str]) -> str:
            cells = zip(map(one_line, row), widths, self._right, strict=True)
            return "  ".join(c.rjust(n) if right else c.ljust(n) for c, n, right in cells).rstrip()

        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        indent = " " * (widths[0] + 4)
        body = self._body(line, lambda t: f"\n{one_line(t)}", lambda t: indent + one_line(t))
        return "\n".join(
            [line(self.header), *body, *[""] * bool(self.notes), *map(one_line, self.notes)]
        )

    def latex(self) -> str:
        """A tabular that needs no package. Long texts wrap."""

        def line(row: Sequence[str]) -> str:
            cells = zip(row, self._right, strict=True)
            spelled = (_latex_number(cell) if right else latex_text(cell) for cell, right in cells)
            return " & ".join(spelled) + r" \\"

        def title(text: str) -> str:
            return rf"\multicolumn{{{len(longest)}}}{{l}}{{\itshape {latex_text(text)}}} \\"

        def aside(text: str) -> str:
            span = rf"\multicolumn{{{len(longest) - 1}}}{{p{{0.8\linewidth}}}}"
            return rf"& {span}{{\scriptsize {latex_text(text)}}} \\"

        longest = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        layout = "".join(
            "r" if right else "l" if length <= 24 else "p{9em}"
            for right, length in zip(self._right, longest, strict=True)
        )
        # At the normal size, eight columns would run off the page.
        lines = [r"\noindent{\footnotesize\setlength{\tabcolsep}{3pt}%"]
        lines += [rf"\begin{{tabular}}{{{layout}}}", r"\hline", line(self.header), r"\hline"]
        lines += [*self._body(line, title, aside), r"\hline", r"\end{tabular}}"]
        return "\n".join(lines + [rf"\par{{\footnotesize {latex_text(n)}}}" for n in self.notes])

    def html(self) -> str:
        def cell(text: str, tag: str, right: bool = False, span: int = 1) -> str:
            style = f'colspan="{span}" style="text-align:{"right" if right else "left"}"'
            return f"<{tag} {style}>{html.escape(one_line(text))}</{tag}>"

        def line(row: Sequence[str], tag: str = "td") -> str:
            cells = (cell(text, tag, right) for text, right in zip(row, self._right, strict=True))
            return f"<tr>{''.join(cells)}</tr>"

        count = len(self.header)
        head = f"<thead>{line(self.header, 'th')}</thead>" if any(self.header) else ""
        body = self._body(
            line,
            lambda text: f"<tr>{cell(text, 'th', span=count)}</tr>",
            lambda text: (
                f'<tr style="opacity:0.7"><td></td>{cell(text, "td", span=count - 1)}</tr>'
            ),
        )
        notes = "".join(f"<p>{html.escape(one_line(note))}</p>" for note in self.notes)
        # Without these classes a notebook would typeset whatever stands between dollar signs.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<table>{head}<tbody>{''.join(body)}</tbody></table>{notes}</div>"
        )


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(c) or _latex_letter(c) for c in one_line(text))


def _latex_letter(character: str) -> str:
    """pdfLaTeX knows Latin letters with their accents, and Greek ones only as mathematics."""
    if ord(character) < 0x100:
        return character
    name = unicodedata.name(character, "").replace("LAMDA", "LAMBDA")
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?!OMICRON)([A-Z]+)", name):
        if greek[1] == "SMALL" and "α" <= character <= "ω":
            return rf"$\{greek[2].lower()}$"
        if character in "ΓΔΘΛΞΠΣΥΦΨΩ":
            return rf"$\{greek[2].title()}$"
    return f"(U+{ord(character):04X})"


def _latex_number(text: str) -> str:
    if not (number := _NUMBER.fullmatch(text)):
        return latex_text(text)
    return rf"${number[1]} \times 10^{{{int(number[2])}}}$" if number[2] else f"${text}$"


def csv_line(cells: Iterable[Cell]) -> str:
    """One record on one line. Numbers keep every digit."""
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerow(map(_spelled, cells))
    return stream.getvalue()


def _spelled(cell: Cell) -> str:
    if isinstance(cell, str):
        text = one_line(cell)
        guarded = _FORMULA.match(text) or (text and csv_cell(text) != text)
        return f"'{text}" if guarded else text
    if isinstance(cell, bool):
        return str(cell).lower()
    return "" if cell is None else str(cell)


def csv_cell(text: str) -> Cell:
    """The value that `csv_line` wrote as this text."""
    if number := _NUMBER.fullmatch(text):
        return float(text) if number[2] or "." in text or len(text) > 100 else int(text)
    return {"": None, "true": True, "false": False}.get(text, text.removeprefix("'"))
