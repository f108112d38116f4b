"""Jets: a field or one of its derivatives, as a plain symbol that algebra can work on."""

import sympy

from minorant.core.errors import InputError, brief
from minorant.model.symbols import Tagged
from minorant.model.unknowns import Field


class Jet(Tagged):
    """A derivative of a field. `orders` counts the differentiations along each axis."""

    @property
    def field(self) -> Field:
        return self.tag[0]

    @property
    def orders(self) -> tuple[int, ...]:
        return self.tag[1]

    @property
    def order(self) -> int:
        return sum(self.orders)

    @property
    def declared(self) -> sympy.Expr:
        """The field or derivative that this symbol stands for."""
        return self.field.diff(*zip(self.field.args, self.orders, strict=True))

    def _sympystr(self, _printer: object) -> str:
        text = self.name
        for coordinate, count in zip(self.field.args, self.orders, strict=True):
            if count:
                text = f"diff({text}, {coordinate}{f', {count}' if count > 1 else ''})"
        return text


def jet(field: Field, orders: tuple[int, ...] | None = None) -> Jet:
    return Jet(field.name, (field, orders or (0,) * len(field.args)))


def with_jets(expression: sympy.Basic) -> sympy.Basic:
    """The expression with every field and derivative replaced by its jet."""
    table = {field: jet(field) for field in expression.atoms(Field)}
    for derivative in expression.atoms(sympy.Derivative):
        field, counts = derivative.expr, derivative.variable_count
        if not isinstance(field, Field) or not {axis for axis, _ in counts} <= set(field.args):
            raise InputError(
                f"cannot take the derivative in {brief(derivative)}",
                "Differentiate smooth expressions only, or write the derivative out.",
                about=derivative,
            )
        orders = tuple(int(sum(n for axis, n in counts if axis == x)) for x in field.args)
        table[derivative] = jet(field, orders)
    return expression.xreplace(table)


def without_jets(expression: sympy.Basic) -> sympy.Basic:
    return expression.xreplace({symbol: symbol.declared for symbol in expression.atoms(Jet)})


def jets_in(expression: sympy.Basic) -> list[Jet]:
    """The jets of an expression made by `with_jets`, in a fixed order."""
    return sorted(expression.atoms(Jet), key=lambda symbol: (symbol.name, symbol.orders))
