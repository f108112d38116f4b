"""Parse trees of expressions to model objects. No text is ever run as Python."""

import inspect
import itertools
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import sympy
from lark import Token, Tree

from minorant.core import limits
from minorant.core import registry as methods
from minorant.core.errors import InputError, Location, TooLarge, brief, did_you_mean
from minorant.language import sizes
from minorant.language.syntax import UNBOUNDED, Source
from minorant.model import boundary, calculus, functions
from minorant.model.arrays import Array
from minorant.model.constraints import relations
from minorant.model.data_files import Quoted, Reading
from minorant.model.domains import Domain
from minorant.model.expressions import Element, Vector, checked_power, entry_of, operand, scalar
from minorant.model.functionals import depends_on_position
from minorant.model.indexed import Entry, Index
from minorant.model.particles import Particles
from minorant.model.sums import checked_index, index
from minorant.model.unknowns import Field
from minorant.model.vocabulary import words

Scope = ChainMap[str, Any]

_RELATIONS = {"==": sympy.Eq, "=": sympy.Eq, "<": sympy.Lt, ">": sympy.Gt}
_RELATIONS |= {"<=": sympy.Le, "≤": sympy.Le, ">=": sympy.Ge, "≥": sympy.Ge}
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_ALIASES = {"ln": "log", "int": "integral", "e": "exp", "lap": "laplacian", "d": "diff"}
_ALIASES |= {"tr": "trace", "prod": "product", "real": "re", "imag": "im", "eye": "identity"}
_ALIASES |= {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "rot": "curl", "T": "transpose"}
_INFINITIES = ("inf", "infinity", "infty", "oo")


@dataclass(frozen=True)
class Abbreviation:
    """`let f(t) = body`, with the names that were visible where it stands."""

    parameters: tuple[str, ...]
    body: Tree
    scope: Scope
    source: Source


class Evaluator:
    """Evaluates trees, and remembers where each value first appeared."""

    def __init__(
        self, source: Source, resolve: Callable[[str], Path] = Path, stored: bool = False
    ) -> None:
        self.source = source
        self.scope: Scope = ChainMap()
        self.places: dict[object, Location] = {}
        self.declared_domain: Domain | None = None
        self.readings: list[Reading] = []
        self._resolve, self._stored = resolve, stored
        self._sizes = sizes.Sizes()
        self._steps = self._depth = 0
        #: Where entries such as u[i + 1] last stood. A sum checks them once it has bound i.
        self._entries: dict[str, Location] = {}

    @contextmanager
    def at(self, node: Tree | Token) -> Iterator[None]:
        """Blame this node for a refusal that has no place yet."""
        try:
            yield
        except InputError as error:
            self._blame(error, node)
            raise

    def _blame(self, error: InputError, node: Tree | Token) -> None:
        if error.location is None and isinstance(error.about, Entry | Element):
            error.location = self._entries.get(_spelling(error.about))
        error.location = error.location or self.source.place(node)

    def remember(self, value: object, node: Tree | Token) -> None:
        if value not in self.places:
            self.places[value] = self.source.place(node)

    def value(self, node: Any, scope: Scope | None = None) -> Any:
        self._steps += 1
        self._depth += 1
        try:
            if self._steps > limits.EVALUATION_STEPS or self._depth > 2 * limits.NESTING:
                raise TooLarge(
                    "this expression nests or expands beyond the limit",
                    "Use fewer levels of abbreviations and operators.",
                )
            result = getattr(self, f"_{node.data}")(
                self.scope if scope is None else scope, *node.children
            )
            self._sizes.check(result)
        except InputError as error:
            self._blame(error, node)
            raise
        finally:
            self._depth -= 1
        if isinstance(result, sympy.Basic | Domain):
            self.remember(result, node)
        return result

    def method(self, stage: methods.Stage, node: Any) -> methods.Method:
        name, *arguments = node.children
        with self.at(name):
            kind = methods.find(stage, str(name))
        known, where = kind.options(), {}
        options: dict[str, Any] = {}
        listed = f"Its options are {', '.join(known)}." if known else "It takes no options."
        for argument in arguments:
            with self.at(argument):
                if argument.data != "assignment":
                    raise InputError(f"the options of {name} are written name = value", listed)
                key, _, given = argument.children
                if key not in known or key in options:
                    fault = "is given twice" if key in options else "does not exist"
                    hint = "" if key in options else did_you_mean(key, known)
                    raise InputError(f'the option "{key}" of {name} {fault}', hint + listed)
            bare = str(given.children[0]) if given.data == "name" else None
            if bare and (bare.lower() in known[key] or (known[key] and bare not in self.scope)):
                options[str(key)] = bare.lower()
            elif inner := self._inner_method(stage, given):
                options[str(key)] = inner
            else:
                value = self.value(given)
                with self.at(given):
                    options[str(key)] = Path(value) if isinstance(value, Quoted) else value
            where[str(key)] = given
        try:
            method = kind(**options)
        except InputError as error:
            error.location = self.source.place(where.get(str(error.about), node))
            raise
        self.remember(method, node)
        return method

    def _inner_method(self, stage: methods.Stage, node: Tree) -> methods.Method | None:
        """A method of the same stage that stands as an option, as in `branch(inner = moment)`."""
        if node.data not in ("name", "call") or (name := node.children[0]) in self.scope:
            return None
        known = [kind.name for kind in methods.registered(stage)]
        if str(name).lower() in known or (name not in words() and did_you_mean(str(name), known)):
            return self.method(stage, node)
        return None

    def _lookup(self, scope: Scope, name: Token) -> Any:
        found = scope.get(name, words().get(name))
        if found is None and name.lower() in _INFINITIES:
            raise InputError("infinity is not a number here", UNBOUNDED)
        if found is None and name in ("i", "j"):
            remedy = (
                f"Give an index its range first, as in sum(..., {name} in 1..N), or declare it."
            )
            raise InputError(f'the name "{name}" is unknown', f"{remedy} The imaginary unit is I.")
        if found is None:
            hint = did_you_mean(_ALIASES.get(name, name), [*words(), *scope])
            raise InputError(
                f'the name "{name}" is unknown',
                f"{hint}Declare it on an earlier line, with param, let, variable or field.",
            )
        return found

    def _number(self, _: Scope, digits: Token) -> sympy.Expr:
        return sizes.number(str(digits))

    def _string(self, _: Scope, text: Token) -> Quoted:
        return Quoted(self.source.spelling(text)[1:-1], self._resolve, self.readings, self._stored)

    def _name(self, scope: Scope, name: Token) -> Any:
        found = self._lookup(scope, name)
        if found is boundary.normal:
            if self.declared_domain is None:
                raise InputError("the normal needs a domain", "Declare one on an earlier line.")
            return boundary.normal(self.declared_domain)
        if isinstance(found, Abbreviation) or inspect.isfunction(found):
            raise InputError(f'"{name}" is a function', f"Call it, as in {name}(...).")
        return found

    def _tuple(self, scope: Scope, *items: Tree) -> tuple[Any, ...]:
        return tuple(self.value(item, scope) for item in items)

    def _vector(self, scope: Scope, *items: Tree) -> Vector:
        return Vector(self._tuple(scope, *items))

    def _operand(self, scope: Scope, node: Tree) -> Any:
        found = self.value(node, scope)
        if isinstance(found, sympy.Expr):
            return found
        with self.at(node):
            return operand(found)

    def _signed(self, scope: Scope, sign: Token, node: Tree) -> Any:
        found = self._operand(scope, node)
        return -found if sign == "-" else found

    def _sum(self, scope: Scope, first: Tree, *rest: Any) -> Any:
        terms = [self._operand(scope, first)]
        terms += [self._signed(scope, *pair) for pair in zip(rest[::2], rest[1::2], strict=True)]
        if any(isinstance(term, Vector) for term in terms):
            return sum(terms[1:], terms[0])
        return sympy.Add(*terms)

    def _product(self, scope: Scope, first: Tree, *rest: Any) -> Any:
        result = self._operand(scope, first)
        for symbol, node in zip(rest[::2], rest[1::2], strict=True):
            factor = self._operand(scope, node)
            result *= factor if symbol == "*" else 1 / scalar(factor, "a divisor", real=False)
            self._sizes.check(result)
        return result

    def _power(self, scope: Scope, base: Tree, exponent: Tree) -> Any:
        return _raised(self.value(base, scope), self.value(exponent, scope))

    def _superscript(self, scope: Scope, base: Tree, digits: Token) -> Any:
        return _raised(self.value(base, scope), sizes.number(digits.translate(_SUPERSCRIPTS)))

    def _primed(self, scope: Scope, node: Tree, primes: Token) -> Any:
        function = self._operand(scope, node)
        coordinates = calculus.coordinates_in(function)
        if len(coordinates) != 1 or next(iter(coordinates)).domain.dimension != 1:
            remedy = "Write diff(u, x), or transpose(A) for a matrix."
            raise InputError("a prime needs a function on a one-dimensional domain", remedy)
        return calculus.diff(function, coordinates.pop(), len(primes))

    def _entry(self, scope: Scope, node: Tree, *indices: Tree) -> Any:
        if isinstance(whole := self.value(node, scope), Particles):
            raise InputError(
                "particles appear only in interaction(p, W)",
                f'For single coordinates, declare "variable {whole.name}[1..N, 1..3]" instead.',
            )
        found = entry_of(whole, map(checked_index, self._tuple(scope, *indices)))
        for entry in _open_entries(found):
            self._entries[_spelling(entry)] = self.source.place(node)
        return found

    def _point_value(self, scope: Scope, node: Tree, *position: Tree) -> Any:
        if not _has_field(function := self.value(node, scope)):
            raise InputError(f"{brief(function)} is not a function", "Write a product with *.")
        return _applied(function, self._tuple(scope, *position))

    def _relation(self, scope: Scope, *parts: Any) -> Any:
        if len(parts) == 1:
            return self.value(parts[0], scope)
        links = self.links(scope, parts)
        return sympy.And(*links, evaluate=False) if len(links) != 1 else links[0]

    def links(
        self, scope: Scope, parts: Any, compare: Callable[..., list[Any]] = relations
    ) -> list[Any]:
        """The scalar relations in a chain such as `0 <= [a, b] <= 1`, in their written order."""
        sides = [self._operand(scope, node) for node in parts[::2]]
        links = []
        for (left, right), symbol in zip(itertools.pairwise(sides), parts[1::2], strict=True):
            links += compare(_RELATIONS[symbol], left, right)
        return links

    def _all_of(self, scope: Scope, *parts: Tree) -> Any:
        return sympy.And(*map(functions.condition, self._tuple(scope, *parts)))

    def _any_of(self, scope: Scope, *parts: Tree) -> Any:
        return sympy.Or(*map(functions.condition, self._tuple(scope, *parts)))

    def _call(self, scope: Scope, name: Token, *nodes: Any) -> Any:
        function = self._lookup(scope, name)
        arguments, options = self._arguments(scope, nodes)
        if isinstance(function, Abbreviation):
            if options or len(arguments) != len(function.parameters):
                wanted = ", ".join(function.parameters)
                raise InputError(f"wrong arguments for {name}", f"Write {name}({wanted}).")
            bound = dict(zip(function.parameters, arguments, strict=True))
            own, self.source = self.source, function.source  # which differ in `read_expression`
            try:
                return self.value(function.body, function.scope.new_child(bound))
            finally:
                self.source = own
        if _has_field(function) and not options:
            return _applied(function, arguments)
        if not inspect.isfunction(function):
            remedy = f"For an entry, write {name}[...]." if isinstance(function, Vector) else ""
            raise InputError(
                f'"{name}" is not a function', remedy or f"For a product, write {name}*(...)."
            )
        _check_call(name, function, arguments, options)
        return function(*arguments, **options)

    def bound(self, binders: Iterable[Tree], scope: Scope) -> tuple[Scope, dict[str, Any]]:
        """The scope within `i in 1..N` or `s in interval(a, b)`, and the names that these bind."""
        names: dict[str, Any] = {}
        scope = scope.new_child(names)
        for binder in binders:
            name, over = cast(list[Any], binder.children)
            with self.at(binder):
                if name in names:
                    raise InputError(f"{name} is given two ranges", "Rename one.")
                if over.data == "range":
                    names[str(name)] = index(str(name), *self._tuple(scope, *over.children))
                else:
                    (names[str(name)],) = self.domain(over, [name], scope).coordinates
        return scope, names

    def _arguments(self, scope: Scope, nodes: Any) -> tuple[list[Any], dict[str, Any]]:
        # A binder counts in the other arguments, also the earlier ones.
        scope, bound = self.bound((node for node in nodes if node.data == "binder"), scope)
        arguments, options = [], {}
        for node in nodes:
            if node.data == "binder":
                arguments.append(bound[node.children[0]])
            elif node.data != "assignment":
                arguments.append(self.value(node, scope))
            elif (key := str(node.children[0])) in options:
                raise InputError(f"{key} is given twice", "Remove one.", self.source.place(node))
            else:
                options[key] = self.value(node.children[-1], scope)
        return arguments, options

    def domain(self, node: Tree, names: list[Token], scope: Scope | None = None) -> Domain:
        found = self.value(node, scope)
        if not isinstance(found, Domain):
            raise InputError(f"{brief(found)} is not a domain", "Give one such as interval(0, 1).")
        return found.named(*map(str, names))


def _raised(base: Any, exponent: Any) -> Any:
    if isinstance(base, Vector):
        return base**exponent
    return checked_power(
        scalar(base, "the base of a power", real=False), scalar(exponent, "an exponent", real=False)
    )


def _open_entries(value: Any) -> Iterator[Entry | Element]:
    """The entries, at indices not yet known, that `value` is made of."""
    if isinstance(value, Array):
        yield from _open_entries(value.entry(value.first))
    elif isinstance(value, Vector):
        for entry in value:
            yield from _open_entries(entry)
    elif isinstance(value, sympy.Expr):
        yield from value.atoms(Entry, Element)


def _spelling(entry: Entry | Element) -> str:
    """What identifies an entry whether or not its indices are bound."""
    return str(entry) if isinstance(entry, Entry) else f"{len(entry.args[0])} {entry.position}"


def _has_field(value: Any) -> bool:
    if isinstance(value, Vector) and not isinstance(value, Array):
        return any(map(_has_field, value))
    return isinstance(value, sympy.Expr) and depends_on_position(value) and value.has(Field)


def _applied(function: Any, arguments: Sequence[Any]) -> Any:
    """`u(x)`, which is u itself, or a value at a point such as `u(1/2)`."""
    if tuple(arguments) == calculus.coordinates_of(function):
        return function
    fixed = (isinstance(a, sympy.Expr) and (a.is_number or a.has(Index)) for a in arguments)
    if not arguments or not all(fixed):
        raise InputError(
            "a field can be taken at its own coordinates or at a fixed point, but nowhere else",
            "Give a number, as in u(1/2). For a product, write u*(...).",
        )
    value = boundary.at(function, arguments[0])
    if len(arguments) > 1:
        raise InputError("a point of an interval has one coordinate", "Write u(1/2).")
    return value


def _check_call(
    name: str, function: Callable[..., Any], arguments: list[Any], options: Mapping[str, Any]
) -> None:
    signature = inspect.signature(function)
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        unknown = [key for key in options if key not in signature.parameters]
        cause = f'it has no option "{unknown[0]}"' if unknown else str(error)
        hint = did_you_mean(unknown[0], signature.parameters) if unknown else ""
        usage = f"{hint}Write {name}({', '.join(signature.parameters)})."
        raise InputError(f"wrong arguments for {name}: {cause}", usage) from None
