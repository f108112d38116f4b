"""Extensions of Griffe, which reads the docstrings for the API reference."""

import re
from typing import Any

import griffe


class Examples(griffe.Extension):
    """Griffe shows a doctest as code only under "Examples:". Ours stand under "Example:"."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)


class Defaults(griffe.Extension):
    """An option of a method is declared as `option(default, ...)`. Show the default alone."""

    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: Any) -> None:
        if isinstance(call := attr.value, griffe.ExprCall) and str(call.function) == "option":
            given = [each for each in call.arguments if not isinstance(each, griffe.ExprKeyword)]
            attr.value = given[0] if given else "None"
