"""The built-in names of the language. Each is the very function that Python users call."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import sympy

from minorant.core import registry as methods

F = TypeVar("F", bound=Callable[..., Any])
_words: dict[str, Any] = {"pi": sympy.pi, "π": sympy.pi, "I": sympy.I}


def word(function: F) -> F:
    """Offer a function in problem files, under its own name less any trailing underscore.

    It is called with SymPy expressions, a `Vector` for `[...]`, a tuple for `(..., ...)`, a
    `Quoted` for a string, a coordinate for `s in interval(a, b)`, and an index for `i in 1..N`.
    """
    _words[function.__name__.rstrip("_")] = function
    return function


def words() -> Mapping[str, Any]:
    methods.load()
    return _words
