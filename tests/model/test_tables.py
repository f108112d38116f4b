import contextlib

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import minorant as mn
from minorant.core.errors import InputError
from minorant.model.tables import read_table

POINTS = [[0.5, -2], [1200.25, 3], [7, 4.75]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content, encoding="utf-8", outline=True, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return read_table(path, outline=outline, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0.5,-2\n1200.25,3\n7,4.75",
        "Crystal 5, measured in 2024\n\nx;y\r\n0,5;-2\r\n1.200,25;3\r\n7;4,75\r\n;\r\n",
        'sep=,\n"0,5","-2"\n"1200,25","3"\n"7","4,75"',
        '0.5,−2\n"1,200.25",3\n7,4.75e0,,',
        "Crystal 5\n  0,5   -2\n1200,25    3\n    7 4,75",
        " \tArea\tY\tX\n1\t9\t-2\t0.5\n2\t8\t3\t1200.25\n3\t6\t4.75\t7",
        "X\tY\t \n0.5\t-2\t1\n1200.25\t3\t2\n7\t4.75\t3",
        ",0,1\n0,0.5,-2\n1,1200.25,3\n2,7,4.75",
        '"a" "b"\n"1" 0.5 -2\n"2" 1200.25 3\n"3" 7 4.75',
        "label,u,v,z\nA,0.5,-2,0\nB,1200.25,3,0\nC,7,4.75,0",
        "# y x\n-2 5D-1\n3 1200.25 # far\n4.75 7",
        "3\n0.5 -2\n1200.25 3\n7 4.75",
        "x,0.5,1200.25,7\ny,-2,3,4.75",
        "0.5 1200.25 7\n-2 3 4.75",
        "y,x\nmm,mm\n-2,0.5\n3,1200.25\n4.75,7",
        "2theta,1/cm\n0.5,-2\n1200.25,3\n7,4.75",
        "[[0.5, -2],\n [1200.25, 3],\n [7, 4.75]]",
        "(0.5 -2)\n(1200.25 3)\n(7 4.75)",
        "name,x,y\nleft,0.5,-2\nmax,1200.25,3\ntop,7,4.75",
        "| x | y |\n|---|---|\n| 0.5 | -2 |\n| 1200.25 | 3 |\n| 7 | 4.75 |",
        "(0.5, -2),\n(1200.25, 3),\n(7, 4.75)",
    ],
)
def test_dialects(read, text):
    assert read(text).values.tolist() == POINTS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings_keep_the_header_and_the_lines(read, encoding):
    table = read("Größe\nx (µm)\ty (µm)\n1\t2\n\n3\t5\n", encoding)
    assert (table.header, table.lines) == (("x (µm)", "y (µm)"), (3, 5))


def test_a_first_column_that_counts_is_data_if_it_is_needed(read):
    assert read("t,f\n0,5\n1,7\n2,6", outline=False).values.tolist() == [[0, 5], [1, 7], [2, 6]]


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("x,y\n", None, "no numbers"),
        ("0,5,1,5\n2,5,3,25\n7,5,1,75", 1, "decimal commas"),
        ("x,y\n0,1,5\n1,2,25\n2,0,75", 2, "decimal comma"),
        ("1.5;2\n2,5;3\n4;4", 2, "different decimal marks"),
        ("1,200\t5\n900\t7\n3\t1", 1, "thousands"),
        ("1.200;5\n900;7\n3;1", 1, "thousands"),
        ("1.O,2\n3,4\n5,7", 1, "not a number"),
        ("x,y\nabout 1,2\n3,4\n5,7", 2, "not a number"),
        ("1,2\n#N/A,4\n5,7", 2, "not a number"),
        ("1,2\n,4\n5,7", 2, "empty"),
        ("x,y\n,0\n2.5,1\n3,2\n1,4", 2, "empty"),
        (",0\n2.5,1\n3,2\n1,4", 1, "empty"),
        ("3,\n2.5,1\n3,2\n1,4", 1, "empty"),
        ("x y\n3\n2.5 1\n3 2\n1 4", 2, "empty"),
        ("x,y\nNaN,NaN\n2.5,1\n3,2\n1,4", 2, "not a number"),
        ("t,v\n(1.5),2\n0,1\n2,3", 2, "negative -1.5"),
        ("(1.5)\t(2)\n0\t1\n2\t3", 1, "negative -1.5"),
        ("0;(1,5)\n1;(2,5)\n2;(3)", 1, "negative -1,5"),
        ("500\t1.250\n1.000\t2.250\n1.500\t900", 1, "1.25 or, with .* thousands, 1250"),
        ("1,000;2,250\n2,000;3,500\n4,000;1,000", 1, "thousands"),
        ("1.000 2.250\n2.000 3.500\n4.000 1.000", 1, "thousands"),
        ("T,E,error\n300,1.5,.1\n301,2.5,.2\n302,.5,.1", 2, r'\["T", "E"\] if it is data'),
        ("p,x,y\na,0,0\nb,4,0\nc,4,3\nd,0,3\nMean,2,1.5", 6, "summary"),
        ("p,x,y\na,0,0\nb,4,0\nc,4,3\nd,0,3\nKeskiarvo,2,1.5", 6, "summary"),
        ("n,x,y\n1,0,0\n2,4,0\n3,4,3\nMax,4,3", 5, "summary"),
        ("x,y\n0,0\n4,0\n4,3\n8,3,Total", 5, "3 columns"),
        (",Label,X,Y\n1,,0,0\n2,,4,0\n3,,4,3\n4,SD,2.3,1.7", 5, "summary"),
        ("1,2\n3\n5,7", 2, "1 columns"),
        ("1,2\n3,4\nsecond\n5,7\n6,8\n9,9", 3, "one table"),
        ("1,2\n3,1e999\n5,7", 2, "too large"),
        ("5,2,3\n1,4,9\n7,7,2\n3,1,1", 1, "found 3"),
        (" \tX\tY\n1\t4\t\n2\t9\t\n3\t5\t", 1, '"Y" is empty'),
        (" \tX\n1\t4\n2\t9\n3\t5", 2, "found 1"),
    ],
)
def test_what_is_unclear_is_refused_with_its_line(read, text, line, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(text)
    assert refusal.value.location.line == line


@settings(max_examples=200)
@given(
    st.lists(st.tuples(*[st.integers(-(10**6), 10**6)] * 2), min_size=4, max_size=9),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    st.sampled_from([1, 2, 3, 4]),
    st.tuples(st.booleans(), st.booleans(), st.booleans()),
)
def test_a_written_table_is_read_back(read, points, marks, decimals, extras):
    (separator, mark), (title, header, index) = marks, extras
    values = np.array(points) / 10**decimals
    rows = [[f"{number:.{decimals}f}".replace(".", mark) for number in row] for row in values]
    rows = [["u", "v"]] * header + rows
    rows = [[str(k + (not header) or "n")] * index + row for k, row in enumerate(rows)]
    text = "An outline\n" * title + "\n".join(map(separator.join, rows))
    # With three decimals, 1.250 could also be a thousand and more.
    options = {"decimal": mark} if decimals == 3 else {}
    assert read(text, **options).values.tolist() == values.tolist()


PIECES = [
    *"0179,,;\t  \n\n\n.-e\"'#|(x",
    "1.5",
    "2,5",
    "1,234",
    "y",
    "nan",
    "\r",
    "²",
    "٣",
    "1e400",
]


@settings(max_examples=600)
@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join) | st.binary(max_size=40))
def test_any_file_gives_finite_numbers_or_a_refusal(read, content):
    for outline in (False, True):
        with contextlib.suppress(InputError):
            table = read(content, outline=outline)
            assert table.values.shape == (len(table.lines), 2)
            assert np.isfinite(table.values).all()


MEASURED = "T (K),energy,error\n300,1.5,0.1\n301,2.5,0.2\n302,0.5,0.15\n303,1,0.3\n"


@pytest.mark.parametrize("columns", [["T", "Energy"], [1, 2], ("T (K)", 2)])
def test_columns_are_named_by_title_or_number(read, columns):
    table = read(MEASURED, outline=False, columns=columns)
    assert table.values.T.tolist() == [[300, 301, 302, 303], [1.5, 2.5, 0.5, 1]]
    assert table.reading.summary == (
        "4 rows (lines 2 to 5); T (K) from 300 to 303, energy from 0.5 to 2.5"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["T", "enrgy"]}, 'Did you mean "energy"'),
        ({"columns": [1, 4]}, "no column 4"),
        ({"columns": "T"}, "two titles"),
        ({"columns": [0, 1]}, "from 1"),
        ({"columns": [1, 2], "sheet": 1}, "no sheets"),
        ({"columns": [1, 2], "decimal": ","}, "not a number with the decimal mark"),
        ({"decimal": ";"}, "decimal mark cannot be"),
    ],
)
def test_bad_options_are_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(MEASURED, **options)


@pytest.mark.parametrize("header", ["", "n,E,error\n", "year,a,b\n"])
def test_a_function_s_first_column_is_dropped_only_if_it_is_called_an_index(read, header):
    rows = "0,1.5,0.1\n1,2.5,0.2\n2,0.5,0.3\n3,1,0.4"
    with pytest.raises(InputError, match="data or an index"):
        read(header + rows, outline=False)
    assert read("index,t,v\n" + rows, outline=False).values[0].tolist() == [1.5, 0.1]


def test_the_option_decimal_settles_thousands(read):
    text = "500\t1.250\n1.000\t2.250\n1.500\t900"
    assert read(text, decimal=",").values[1].tolist() == [1000, 2250]
    assert read(text, decimal=".").values[1].tolist() == [1, 2.25]


def test_a_workbook_is_known_by_its_content(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Run 7"], [], [None, "t", "v"], [None, 1, 1.125], [None, 2, "2.250"]]:
        book.active.append(row)
    book.create_sheet("notes").append(["none"])
    book.save(path := tmp_path / "book.dat")
    table = read_table(path)
    assert (table.values.tolist(), table.lines) == ([[1, 1.125], [2, 2.25]], (4, 5))
    for row in [(0, 5), (1, 7)]:
        book["notes"].append(row)
    book.save(path)
    with pytest.raises(InputError, match="several sheets"):
        read_table(path)
    assert mn.interp(0.5, path, sheet="notes") == mn.interp(0.5, path, sheet=2) == 6
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="damaged"):
        read_table(path)
