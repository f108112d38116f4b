import csv
import re
from html.parser import HTMLParser

from hypothesis import given
from hypothesis import strategies as st

import minorant as mn
from minorant.report.tables import Table, csv_cell, csv_line, latex_text, one_line

ODD = ["=1+1", "@SUM(A1)", "-x", "+1", " =x", "'quoted", "12", "true", 'a,"b"\nc', "<b>$x_1$ & 5%"]
CELLS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(allow_nan=False, allow_infinity=False),
    st.text(min_size=1),
    st.sampled_from(ODD),
)


@given(st.lists(CELLS, min_size=2))
def test_csv_keeps_values_and_their_types_and_holds_no_formula(cells):
    line = csv_line(cells)
    assert len(line.splitlines()) == 1
    for cell, text in zip(cells, next(csv.reader([line])), strict=True):
        wanted = one_line(cell) if isinstance(cell, str) else cell
        assert (csv_cell(text), type(csv_cell(text))) == (wanted, type(cell))
        assert not (isinstance(cell, str) and text.lstrip().startswith(tuple("=+-@")))


@given(st.one_of(st.text(), st.sampled_from([*ODD, r"\input{x} ^^5c [1] #~"])))
def test_latex_holds_only_our_own_commands(text):
    own = r"\\[#$%&_{}]|\\text[a-z]+\{\}|\$\\[A-Za-z]+\$|\{[][*]\}"
    assert not set(re.sub(own, "", latex_text(text))) & set("\\#$%&_{}^~<>|[]\n")


def test_latex_sets_numbers_and_greek_as_mathematics():
    table = Table(["σ", "gap"], [["a_1", "-1.5e-07"]], frozenset({"gap"})).latex()
    assert r"$\sigma$ & gap \\" in table
    assert r"a\_1 & $-1.5 \times 10^{-7}$ \\" in table


def parsed(markup):
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.add(tag)
    parser.handle_data = texts.append
    parser.feed(markup)
    return tags, texts


def test_html_shows_markup_as_text():
    text = '<script>alert("$x$")</script>&amp;'
    tags, texts = parsed(Table([text], [[text]], notes=[text]).html())
    assert texts == [text] * 3
    assert "script" not in tags


def test_a_terminal_gets_no_control_codes():
    assert Table(["a"], [["\x1b[2Jb"]], notes=["c\rd"]).text() == "a\n [2Jb\n\nc d"


def test_a_result_shows_in_a_notebook():
    result = mn.parse("variable σ\nminimize (σ - 2)^2 + 1").solve()
    tags, texts = parsed(result._repr_html_())
    assert "table" in tags
    assert {"optimal", "σ", "2"} <= set(map(str.strip, texts))
