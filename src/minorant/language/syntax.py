"""Text to parse tree, with a hint for each common slip."""

import functools
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import lark
from lark.lark import PostLex

from minorant.core import limits
from minorant.core.errors import InputError, Location, TooLarge, did_you_mean

_RESERVED_STATEMENTS = (
    *("param", "let", "domain", "variable", "field", "measure", "chain", "curve"),
    *("minimize", "maximize", "subject", "boundary", "discretize", "relax", "recover"),
)
STATEMENTS = (*_RESERVED_STATEMENTS, "particles", "start", "reduce")
#: What cannot be a name. This set never grows: a later keyword counts only where no name can stand.
KEYWORDS = frozenset((*_RESERVED_STATEMENTS, "to", "in", "with", "spacing", "where"))

# What word processors and PDF readers put in place of ASCII. One for one, to keep the columns.
_PASTED = str.maketrans(
    dict.fromkeys("\t\f\v\xa0\u2002\u2003\u2007\u2009\u200a\u200b\u202f\u3000\ufeff", " ")
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("′’", "'")
    | {"ˆ": "^", "÷": "/", "µ": "μ"}
)
_CLOSES = {"(": ")", "[": "]", "{": "}"}


class Source:
    """A named text that can point at its own parts."""

    def __init__(self, name: str, text: str) -> None:
        self.name = name
        self.text = unicodedata.normalize("NFC", text.replace("\r\n", "\n"))
        self._lines = self.text.split("\n")

    def at(self, line: int, column: int) -> Location:
        line = min(max(line, 1), len(self._lines))
        return Location(self.name, line, max(column, 1), self._lines[line - 1])

    def place(self, node: lark.Tree | lark.Token) -> Location:
        start = node if isinstance(node, lark.Token) else node.meta
        return self.at(start.line or 1, start.column or 1)

    def spelling(self, token: lark.Token) -> str:
        """A token as it was typed, before look-alike characters were replaced."""
        return self.text[token.start_pos : token.end_pos]

    def parse(self, start: str = "start") -> lark.Tree:
        try:
            return _parser().parse(self.text.translate(_PASTED) + "\n", start=start)
        except _BracketFault as fault:
            fault.error.location = self.place(fault.token)
            raise fault.error from None
        except lark.UnexpectedInput as error:
            raise self._explained(error) from None

    def _explained(self, error: lark.UnexpectedInput) -> InputError:
        token = getattr(error, "token", None)
        place = self.at(error.line, error.column)
        if token is None:
            found = getattr(error, "char", "")
            remedy = _CHARACTER_HINTS.get(found, "Remove it, or save the file as UTF-8.")
            return InputError(f"unexpected character {found!r}", remedy, place)
        expected = error.interactive_parser.accepts()
        if token.type in ("_NEWLINE", "$END"):
            wanted = _wanted(expected)
            remedy = f"Add {wanted}. A statement continues only while a bracket is open."
            return InputError("the statement ends too early", remedy, place)
        if "SENSE" in expected:
            hint = did_you_mean(token.rstrip("s"), STATEMENTS)
            if token.type == "ADD":
                hint = "To continue the line above, keep a bracket open. "
            remedy = f"{hint}A statement starts with one of: {', '.join(STATEMENTS)}."
            return InputError(f'"{token}" cannot start a statement', remedy, place)
        if "MULTIPLY" in expected and token.type in ("NAME", "NUMBER", "LPAR"):
            hint = did_you_mean(token, ["where"] if "_WHERE" in expected else [])
            remedy = (
                hint.strip() or "Write products with *, as in 2*x, and separate items by commas."
            )
            return InputError(f'an operator is missing before "{token}"', remedy, place)
        remedy = _TOKEN_HINTS.get(token) or f"Expected {_wanted(expected)}."
        if place.text.lower().lstrip().startswith(("variable", "field")):
            remedy = _DECLARING
        return InputError(f'unexpected "{token}"', remedy, place)


#: What to do instead of writing infinity.
UNBOUNDED = (
    "Fields on unbounded domains and infinite sums are not supported. Use a large finite number, "
    "as in interval(-20, 20), and check that a larger one changes little."
)
_CHARACTER_HINTS = {
    "|": "Write abs(t) or norm(v).",
    "∞": UNBOUNDED,
    ":": "Write a range as 1..N.",
    ";": "Put each statement on its own line.",
    '"': "Close the quotation marks on the same line.",
    "%": "Start a comment with #.",
    "&": 'Join conditions with "and".',
    "!": "The relations are ==, <= and >=.",
    ".": "A dot belongs in a number only; write dot(a, b) for a scalar product.",
    "∇": "Write grad(u).",
    "∫": "Write integral(f).",
}


_DECLARING = (
    'Declare names such as a or u[1..N], perhaps "in complex" or "in {-1, 1}". '
    'Put limits after "subject to".'
)
_TOKEN_HINTS = {
    "=": "Compare with ==.",
    "{": "Use round brackets. Braces only list the values of a variable.",
    "}": "Use round brackets. Braces only list the values of a variable.",
    "for": 'Write sum(term, i in 1..N). "for" only follows a whole constraint or start.',
    "..": "A range stands in a declaration, as in u[1..N], or after an index, as in i in 1..N.",
}


def _wanted(expected: set[str]) -> str:
    if "NUMBER" in expected:
        return "an expression"
    names = {"NAME": "a name", "EQUALS": '"="', "COMMA": '","', "RPAR": '")"', "RSQB": '"]"'}
    names |= {f"_{word.upper()}": f'"{word}"' for word in ("to", "in", "with", "spacing")}
    names |= {"_DOTS": '".."', "RBRACE": '"}"'}
    names["_NEWLINE"] = "the end of the line"
    return " or ".join(text for kind, text in names.items() if kind in expected) or "an operator"


class _BracketFault(Exception):
    def __init__(self, token: lark.Token, error: InputError) -> None:
        self.token, self.error = token, error


class _Brackets(PostLex):
    """Joins lines while a bracket is open, and checks that brackets pair up."""

    always_accept = ("_NEWLINE",)

    def process(self, stream: Iterator[lark.Token]) -> Iterator[lark.Token]:
        opened: list[lark.Token] = []
        try:
            for token in stream:
                if token in _CLOSES:
                    opened.append(token)
                    if len(opened) > limits.NESTING:
                        cause = f"brackets nest deeper than the limit of {limits.NESTING}"
                        raise _BracketFault(token, TooLarge(cause, "Flatten the expression."))
                elif token in _CLOSES.values() and opened:
                    opened.pop()
                if not (opened and token.type == "_NEWLINE"):
                    yield token
        except lark.UnexpectedToken as error:
            # A keyword inside a bracket means that the next statement has begun.
            if not (opened and error.token.lower() in STATEMENTS):
                raise
        if opened:
            remedy = f'Add "{_CLOSES[opened[-1]]}".'
            raise _BracketFault(opened[-1], InputError("this bracket is never closed", remedy))


def grammar() -> str:
    """The grammar: beside this file once installed, at the top of a checkout otherwise."""
    here = Path(__file__).resolve()
    installed = here.with_name("minorant.lark")
    path = installed if installed.exists() else here.parents[3] / "grammar" / "minorant.lark"
    return path.read_text(encoding="utf-8")


@functools.cache
def _parser() -> lark.Lark:
    return lark.Lark(
        grammar(),
        parser="lalr",
        start=["start", "lone_expression", "lone_method"],
        postlex=_Brackets(),
        propagate_positions=True,
    )
