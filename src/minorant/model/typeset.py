"""The parts of a problem as LaTeX, for notebooks."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter

from minorant.model.constraints import Constraint, Fix, side_of
from minorant.model.domains import Box, Domain
from minorant.model.groups import Group, entry_latex, member_of
from minorant.model.unknowns import Field

Row = tuple[str, str]
_ROWS = 8  # of one kind
_NODES = 2_000  # of one expression: a browser is slow to typeset more


class _Printer(LatexPrinter):
    """Fields go without their arguments, and derivatives as on paper."""

    def _print_Function(self, node: sympy.Function, exp: str | None = None) -> str:
        if isinstance(node, Field):
            name = entry_latex(node.name, [], "")
        elif hasattr(node, "_sympystr"):  # a word of the language, whose data is left out
            shown = (
                r"\dots" if part.is_Atom and hasattr(part, "numeric") else self._print(part)
                for part in node.args
            )
            name = rf"\operatorname{{{str(node).partition('(')[0]}}}\left({', '.join(shown)}\right)"
        else:
            return super()._print_Function(node, exp)
        return name if exp is None else f"{{{name}}}^{{{exp}}}"

    def _print_Derivative(self, node: sympy.Derivative) -> str:
        if not isinstance(node.expr, Field):
            return super()._print_Derivative(node)
        field = self._print(node.expr)
        if len(node.expr.args) == 1:
            return (
                "{"
                + (f"{{{field}}}" if member_of(node.expr) else field)
                + "'" * node.derivative_count
                + "}"
            )
        return rf"\partial_{{{' '.join(map(self._print, node.variables))}}} {field}"


def typeset(expression: sympy.Basic) -> str:
    if any(itertools.islice(map(id, sympy.preorder_traversal(expression)), _NODES, None)):
        return r"\text{(a long expression)}"
    return _Printer().doprint(expression)


def typeset_constraint(constraint: Constraint) -> str:
    side = side_of(constraint)
    if side > 1:
        text = typeset(sympy.ImmutableMatrix(side, side, constraint.entries)) + r" \succeq 0"
    else:
        text = typeset(constraint.entries[0]) + (r" \geq 0" if side else " = 0")
    ends = (map(typeset, each) for each in constraint.ranges)
    return text + "".join(rf", \quad {i} = {first}, \dots, {last}" for i, first, last in ends)


def typeset_condition(condition: Fix) -> str:
    equations = (f"{typeset(jet.declared)} = {typeset(value)}" for jet, value in condition.values)
    part = "" if condition.where is sympy.true else rf" \text{{ where }} {typeset(condition.where)}"
    return r", \quad ".join(equations) + part


def typeset_ranges(domain: Domain | None, groups: Iterable[Group]) -> Iterator[str]:
    """Where the coordinates lie, and the unknowns that take a finite set of values."""
    if domain is not None:
        names = ", ".join(map(typeset, domain.coordinates))
        yield rf"{names if domain.dimension == 1 else f'({names})'} \in {_region(domain)}"
    for group in groups:
        if group.values:
            name = entry_latex(group.name, list("ijklmn"[: len(group.ranges)]), "")
            yield rf"{name} \in \{{{', '.join(map(typeset, group.values))}\}}"


def _region(domain: Domain) -> str:
    if isinstance(domain, Box):
        return r" \times ".join(
            rf"\left[{typeset(a)}, {typeset(b)}\right]" for a, b in domain.sides
        )
    name, _, arguments = str(domain).partition("(")
    plain = len(arguments) < 40 and not set(arguments) & set('"\\_{}$%&#^~')
    return rf"\text{{{name}({arguments}}}" if plain else rf"\text{{a {name}}}"


def labelled(label: str, lines: Iterable[Any]) -> list[Row]:
    """The first few lines, with the label before the first."""
    shown = list(itertools.islice(lines, _ROWS + 1))
    shown[_ROWS:] = [r"\vdots"] * (len(shown) > _ROWS)
    return [("" if k else label, line) for k, line in enumerate(shown)]


def aligned(rows: Iterable[Row]) -> str:
    lines = r" \\ ".join(rf"&\text{{{label}}} && {line}" for label, line in rows)
    return rf"$\displaystyle \begin{{aligned}} {lines} \end{{aligned}}$"
