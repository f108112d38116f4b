"""Statements to a declaration."""

import dataclasses
import itertools
from collections import ChainMap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

import sympy
from lark import Token, Tree

from minorant.core import limits
from minorant.core.errors import InputError, Location, TooLarge, did_you_mean
from minorant.core.registry import Method, Stage
from minorant.language.evaluator import Abbreviation, Evaluator, Scope
from minorant.language.syntax import KEYWORDS, Source
from minorant.model import arrays, unknowns
from minorant.model.constraints import Constraint, Fix, constraints_of, fix, relations
from minorant.model.declaration import Declaration, Sense
from minorant.model.domains import Domain
from minorant.model.expressions import Vector, constant, operand, scalar
from minorant.model.families import compared, for_all
from minorant.model.origin import Origin, pointing_into
from minorant.model.particles import particles
from minorant.model.starts import starts_of
from minorant.model.sums import checked_index
from minorant.model.vocabulary import words

D = TypeVar("D", bound=Declaration)


def read_declaration(
    kind: type[D],
    text: str,
    name: str,
    folder: Path | Mapping[str, Path],
    params: Mapping[str, Any],
) -> D:
    """Read a problem. Data files are looked for in `folder`, or by name if it is a mapping."""
    if len(text) > limits.FILE_BYTES:
        raise TooLarge("the text is larger than the limit", "Put data in tables.", Location(name))
    overrides = {key: read_number(value, key) for key, value in params.items()}
    return _Reader(Source(name, text), folder, overrides).read(kind)


def read_number(value: Any, name: str) -> sympy.Expr:
    """A parameter's value: a number, or text in the language such as "3/8"."""
    if not isinstance(value, str):
        return constant(value, f"the parameter {name}")
    evaluator = Evaluator(Source(f"<value of {name}>", value))
    (tree,) = cast(list[Tree], evaluator.source.parse("lone_expression").children)
    with evaluator.at(tree):
        return constant(evaluator.value(tree), f"the parameter {name}")


def read_expression(text: str, problem: Declaration) -> Any:
    """A scalar, vector or matrix in a problem's names, its parameters and abbreviations too."""
    evaluator = Evaluator(Source("<expression>", text))
    evaluator.declared_domain = problem.domain
    evaluator.scope.update(
        {x.name: x for x in problem.domain.coordinates} if problem.domain else {}
    )
    evaluator.scope.update(problem.origin.names if problem.origin else problem.names())
    (tree,) = cast(list[Tree], evaluator.source.parse("lone_expression").children)
    with evaluator.at(tree):
        return operand(evaluator.value(tree), "the expression")


def read_method(stage: Stage, text: str, parameters: Mapping[str, sympy.Expr]) -> Method:
    """A method as the command line gives it. Its options may use the problem's parameters."""
    evaluator = Evaluator(Source(f"<{stage}>", text))
    evaluator.scope.update(parameters)
    return evaluator.method(stage, evaluator.source.parse("lone_method").children[0])


class _Reader:
    def __init__(
        self, source: Source, folder: Path | Mapping[str, Path], overrides: dict[str, sympy.Expr]
    ) -> None:
        self.source, self.folder, self.overrides = source, folder, overrides
        self.evaluator = Evaluator(source, self._resolve, stored=not isinstance(folder, Path))
        self.files: dict[str, Path] = {}
        self.parameters: dict[str, sympy.Expr] = {}
        self.lines: dict[str, int | None] = {}  # of each name, and each statement that stands once
        self.domain: Domain | None = None
        self.objective: tuple[Sense, sympy.Expr] | None = None
        self.symbols: list[sympy.Expr] = []
        self.constraints: list[Constraint] = []
        self.boundary: list[Fix] = []
        self.methods: list[Method] = []
        self.entries = 0  # of all arrays together
        self.starts: dict[str, sympy.Expr] = {}

    def read(self, kind: type[D]) -> D:
        statements = cast(list[Tree], self.source.parse().children)
        self._check_overrides(statements)
        for statement in statements:
            with self.evaluator.at(statement):
                getattr(self, f"_{statement.data}")(statement, *statement.children)
        if self.objective is None:
            end = self.source.place(statements[-1]) if statements else self.source.at(1, 1)
            raise InputError(
                "the problem has no objective", "Add a minimize or maximize line.", end
            )
        origin = Origin(
            self.source.name,
            self.source.text,
            self.overrides,
            self.parameters,
            self.files,
            self.evaluator.places,
            tuple(self.evaluator.readings),
            dict(self.evaluator.scope),
        )
        with pointing_into(origin, self.objective[1]):
            declared = kind.of(*self.objective, self.constraints, self.boundary, self.symbols)
        return dataclasses.replace(
            declared, methods=tuple(self.methods), origin=origin, starts=self.starts
        )

    def _check_overrides(self, statements: list[Any]) -> None:
        known = [str(a.children[0]) for s in statements if s.data == "param" for a in s.children]
        for name in self.overrides:
            if name not in known:
                listed = f"It has {', '.join(known)}." if known else "Declare it with param."
                raise InputError(
                    f"the problem has no parameter {name}",
                    did_you_mean(name, known) + listed,
                    Location(self.source.name),
                )

    def _resolve(self, name: str) -> Path:
        if isinstance(self.folder, Path):
            self.files[name] = self.folder / name
        elif name in self.folder:
            self.files[name] = self.folder[name]
        else:
            raise InputError(f'the data file "{name}" is missing', "Supply it with the problem.")
        return self.files[name]

    def _once(self, what: str, node: Tree | Token) -> None:
        place = self.source.place(node)
        if what in self.lines:
            cause = f"{what} is already declared on line {self.lines[what]}"
            raise InputError(cause, "Keep one of the two.", place)
        self.lines[what] = place.line

    def _declare(self, name: Token, value: Any) -> None:
        if name in KEYWORDS:
            raise InputError(
                f'"{name}" is a keyword', "Choose another name.", self.source.place(name)
            )
        self._once(f'"{name}"', name)
        self.evaluator.scope[str(name)] = value

    def _declare_symbol(self, name: Token, symbol: Any) -> None:
        self._declare(name, symbol)
        while isinstance(symbol, Vector):  # any member brings its whole group into the problem
            symbol = symbol[symbol.first]
        self.symbols.append(symbol)
        self.evaluator.remember(symbol, name)

    def _param(self, _: Tree, *assignments: Any) -> None:
        for name, _equals, node in (assignment.children for assignment in assignments):
            with self.evaluator.at(node):
                value = self.overrides.get(name)
                value = self.evaluator.value(node) if value is None else value
                self.parameters[str(name)] = constant(value, f"the parameter {name}")
            self._declare(name, self.parameters[name])

    def _let(self, _: Tree, *definitions: Any) -> None:
        for definition in definitions:
            name, *_rest, body = definition.children
            if definition.data == "assignment":
                self._declare(name, self.evaluator.value(body))
                continue
            parameters = tuple(map(str, definition.children[1].children))
            if len(set(parameters)) < len(parameters):
                raise InputError(f"two arguments of {name} have one name", "Rename one.")
            used = {str(token) for token in body.scan_values(lambda t: t.type == "NAME")}
            visible = {
                key: self.evaluator.scope[key] for key in used if key in self.evaluator.scope
            }
            self._declare(name, Abbreviation(parameters, body, ChainMap(visible), self.source))

    def _domain(self, statement: Tree, coordinates: Any, node: Tree) -> None:
        self._once("the domain", statement)
        self.domain = self.evaluator.domain(node, coordinates.children)
        self.evaluator.declared_domain = self.domain
        self.evaluator.remember(self.domain, node)
        for name, symbol in zip(coordinates.children, self.domain.coordinates, strict=True):
            self._declare_symbol(name, symbol)

    def _unknowns(self, _: Tree, keyword: Token, *parts: Any) -> None:
        *names, within = parts
        kind = keyword.lower()
        if kind != "variable" and self.domain is None:
            raise InputError(
                f"a {kind} needs a domain", 'Put a line such as "domain x in interval(0, 1)" above.'
            )
        with self.evaluator.at(within or keyword):
            options = self._values(kind, within)
        for declared in names:
            name, *extents = declared.children
            with self.evaluator.at(declared):
                axes = list(map(self._range, extents))
                if kind == "variable":
                    unknown = arrays.variable(str(name), *axes, **options)
                elif kind == "field":
                    unknown = arrays.field(str(name), cast(Domain, self.domain), *axes, **options)
                elif axes:
                    raise InputError("measures form no arrays", "Name each, as in measure rho, mu.")
                else:
                    unknown = unknowns.measure(str(name), cast(Domain, self.domain))
                self._count(unknown)
                self._declare_symbol(name, unknown)

    def _values(self, kind: str, within: Any) -> dict[str, Any]:
        """What follows `in` in the declaration of unknowns."""
        if within is None:
            return {}
        if isinstance(within, Token) and within.lower() == "complex" and kind != "measure":
            return {"complex": True}
        if isinstance(within, Token) or kind != "variable":
            raise InputError(
                f"a {kind} cannot take its values in this set",
                'Variables and fields may be "in complex", and variables in a set such as {-1, 1}. '
                'Put limits after "subject to".',
            )
        each = (
            self._range(item) if item.data == "range" else [self.evaluator.value(item)]
            for item in within.children
        )
        return {"values": list(itertools.islice(itertools.chain(*each), limits.FINITE_VALUES + 1))}

    def _range(self, node: Any) -> range:
        with self.evaluator.at(node):
            ends = map(self.evaluator.value, node.children)
            first, last = (int(checked_index(end, "the end of a range")) for end in ends)
        return range(first, last + 1)

    def _count(self, unknown: Any) -> None:
        self.entries += unknown.group.size if isinstance(unknown, arrays.Array) else 0
        if self.entries > limits.ARRAY_ENTRIES:
            raise TooLarge(
                f"the arrays have more entries than the limit of {limits.ARRAY_ENTRIES:,}",
                "Shorten their ranges.",
            )

    def _particles(self, _: Tree, *names: Any) -> None:
        if self.domain is None:
            raise InputError(
                "particles need a domain",
                'Put a line such as "domain (x, y, z) in sphere(1)" above.',
            )
        for declared in names:
            name, *extents = declared.children
            with self.evaluator.at(declared):
                if len(extents) != 1 or (numbers := self._range(extents[0])).start != 1:
                    raise InputError("particles are numbered from 1", f"Write {name}[1..N].")
                self._declare_symbol(name, particles(str(name), numbers.stop - 1, self.domain))

    def _chain(self, _: Tree, name: Token, spacing: Tree) -> None:
        with self.evaluator.at(spacing):
            self._declare_symbol(name, unknowns.chain(str(name), self.evaluator.value(spacing)))

    def _curve(self, _: Tree, assignment: Any) -> None:
        name, _equals, node = assignment.children
        with self.evaluator.at(node):
            self._declare(name, words()["curve"](self.evaluator.value(node)))

    def _objective(self, statement: Tree, keyword: Token, node: Tree) -> None:
        self._once("the objective", statement)
        sense: Sense = "minimize" if keyword.lower().startswith("min") else "maximize"
        with self.evaluator.at(node):
            self.objective = sense, scalar(self.evaluator.value(node), "the objective")

    def _families(self, items: Any) -> Iterator[tuple[Any, Scope, list[Any]]]:
        """Each item of a statement, with the scope and the indices that its `for` gives it."""
        grouped: list[list[Tree]] = []
        for item in items:
            if item.data != "binder":
                grouped.append([child for child in item.children if child is not None])
            elif len(grouped[-1]) > 1:
                grouped[-1].append(item)
            else:
                remedy = 'Write "for" before the first range, as in u[i] >= 0 for i in 1..N.'
                raise InputError("this range belongs to nothing", remedy, self.source.place(item))
        for node, *binders in grouped:
            scope, indices = self.evaluator.bound(binders, self.evaluator.scope)
            yield node, scope, list(indices.values())

    def _subject(self, _: Tree, *items: Tree) -> None:
        for node, scope, indices in self._families(items):
            with self.evaluator.at(node):
                if len(node.children) == 1:
                    required = self.evaluator.value(node, scope)
                else:
                    compare = relations if indices else compared
                    required = self.evaluator.links(scope, node.children, compare)
                found = for_all(required, *indices) if indices else constraints_of(required)
            self.constraints += found
            for constraint in found:
                for thing in (constraint, *constraint.entries):
                    self.evaluator.remember(thing, node)

    def _starts(self, _: Tree, *items: Tree) -> None:
        for node, scope, indices in self._families(items):
            target, symbol, value = node.children
            with self.evaluator.at(node):
                if symbol not in ("=", "=="):
                    raise InputError("a start is an equation", 'Write "=" here.')
                sides = (self.evaluator.value(side, scope) for side in (target, value))
                found = starts_of(next(sides), next(sides), indices)
            for name in found:
                self._once(f"the start of {name}", node)
            self.starts |= found

    def _boundary(self, _: Tree, *parts: Any) -> None:
        *conditions, where = parts
        part = None if where is None else self.evaluator.value(where)
        for node in conditions:
            target, symbol, value = node.children
            with self.evaluator.at(node):
                if symbol not in ("=", "=="):
                    remedy = 'Write "=" here, and put inequalities after "subject to".'
                    raise InputError("a boundary condition is an equation", remedy)
                condition = fix(self.evaluator.value(target), self.evaluator.value(value), part)
            self.boundary.append(condition)
            self.evaluator.remember(condition, node)

    def _stage(self, statement: Tree, keyword: Token, node: Tree) -> None:
        stage = cast(Stage, keyword.lower().replace("discretise", "discretize"))
        if stage != "reduce":
            self._once(f"the {stage} method", statement)
        self.methods.append(self.evaluator.method(stage, node))
