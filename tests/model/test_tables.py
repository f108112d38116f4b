import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from minorant.core.errors import InputError
from minorant.model.tables import read_table

POINTS = [[0.5, -2], [1200.25, 3], [7, 4.75]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content, encoding="utf-8", names=("x", "y")):
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return read_table(path, 2, names)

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
    assert read("t,f\n0,5\n1,7\n2,6", names=()).values.tolist() == [[0, 5], [1, 7], [2, 6]]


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
    assert read(text, names=()).values.tolist() == values.tolist()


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
    for names in ((), ("x", "y")):
        with contextlib.suppress(InputError):
            table = read(content, names=names)
            assert table.values.shape == (len(table.lines), 2)
            assert np.isfinite(table.values).all()
