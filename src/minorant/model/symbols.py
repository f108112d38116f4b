"""SymPy symbols that know what they stand for."""

import hashlib
from typing import Any, Self

import sympy

from minorant.core.errors import InputError


def checked_name(name: Any) -> str:
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"{name!r} cannot be a name", "Use letters, digits and underscores.")
    return name


def _spelled(tag: Any) -> str:
    """Text that determines a tag. Tagged symbols inside it print only their names."""
    if isinstance(tag, tuple):
        return repr([_spelled(part) for part in tag])
    inner = tag.atoms(Tagged) if isinstance(tag, sympy.Basic) else ()
    return repr((tag, sorted(symbol._digest for symbol in inner)))


class Tagged(sympy.Symbol):
    """A real symbol with data attached. Two are equal if class, name and tag are."""

    __slots__ = ("_digest", "tag")

    def __new__(cls, name: str, tag: Any = None) -> Self:
        if not (isinstance(name, str) and name.endswith(("]", ")")) and tag is not None):
            checked_name(name)  # which the member of an array or a complex unknown does not have
        symbol = sympy.Symbol.__xnew__(cls, name, real=True)
        symbol.tag = tag
        symbol._digest = hashlib.sha256(_spelled(tag).encode()).hexdigest()
        return symbol

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*super()._hashable_content(), self._digest)

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.name, self.tag), {}
