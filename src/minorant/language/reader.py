"""Statements to a declaration."""

import dataclasses
from collections import ChainMap
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

import sympy
from lark import Token, Tree

from minorant.core import limits
from minorant.core.errors import InputError, Location, TooLarge, did_you_mean
from minorant.core.registry import Method, Stage
from minorant.language.evaluator import Abbreviation, Evaluator
from minorant.language.syntax import KEYWORDS, Source
from minorant.model import unknowns
from minorant.model.constraints import Constraint, Fix, all_of, constraints_of, fix
from minorant.model.declaration import Declaration, Sense
from minorant.model.domains import Domain
from minorant.model.expressions import constant, scalar
from minorant.model.origin import Origin, pointing_into
from minorant.model.particles import particles
from minorant.model.starts import starts_of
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
        self.evaluator = Evaluator(source, self._resolve)
        self.files: dict[str, Path] = {}
        self.parameters: dict[str, sympy.Expr] = {}
        self.lines: dict[str, int | None] = {}  # of each name, and each statement that stands once
        self.domain: Domain | None = None
        self.objective: tuple[Sense, sympy.Expr] | None = None
        self.symbols: list[sympy.Expr] = []
        self.constraints: list[Constraint] = []
        self.boundary: list[Fix] = []
        self.methods: list[Method] = []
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

    def _declare_symbol(self, name: Token, symbol: sympy.Expr) -> None:
        self._declare(name, symbol)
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
            self._declare(name, Abbreviation(parameters, body, ChainMap(visible)))

    def _domain(self, statement: Tree, coordinates: Any, node: Tree) -> None:
        self._once("the domain", statement)
        self.domain = self.evaluator.domain(node, coordinates.children)
        self.evaluator.declared_domain = self.domain
        self.evaluator.remember(self.domain, node)
        for name, symbol in zip(coordinates.children, self.domain.coordinates, strict=True):
            self._declare_symbol(name, symbol)

    def _unknowns(self, _: Tree, keyword: Token, *names: Token) -> None:
        kind = keyword.lower()
        if kind != "variable" and self.domain is None:
            raise InputError(
                f"a {kind} needs a domain", 'Put a line such as "domain x in interval(0, 1)" above.'
            )
        on = () if kind == "variable" else (self.domain,)
        for name in names:
            self._declare_symbol(name, getattr(unknowns, kind)(str(name), *on))

    def _particles(self, _: Tree, *parts: Any) -> None:
        if self.domain is None:
            raise InputError(
                "particles need a domain",
                'Put a line such as "domain (x, y, z) in sphere(1)" above.',
            )
        for name, extent in zip(parts[::2], parts[1::2], strict=True):
            with self.evaluator.at(extent):
                first, last = map(self.evaluator.value, extent.children)
                if first != 1:
                    raise InputError("particles are numbered from 1", f"Write {name}[1..N].")
                self._declare_symbol(name, particles(str(name), last, self.domain))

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

    def _subject(self, _: Tree, *relations: Tree) -> None:
        for node in relations:
            with self.evaluator.at(node):
                for constraint in self._required(node):
                    self.constraints.append(constraint)
                    for thing in (constraint, *constraint.entries):
                        self.evaluator.remember(thing, node)

    def _required(self, relation: Tree) -> list[Constraint]:
        if len(relation.children) == 1:
            return constraints_of(self.evaluator.value(relation))
        return all_of(self.evaluator.links(self.evaluator.scope, *relation.children))

    def _starts(self, _: Tree, *guesses: Any) -> None:
        for node in guesses:
            target, symbol, value = node.children
            with self.evaluator.at(node):
                if symbol not in ("=", "=="):
                    raise InputError("a start is an equation", 'Write "=" here.')
                found = starts_of(self.evaluator.value(target), self.evaluator.value(value))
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
