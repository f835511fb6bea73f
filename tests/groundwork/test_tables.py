import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import curved_darcy as cd
from groundwork.tables.points import read_table
from meshes.geometry.curves import distinct_points

ANGLES = np.linspace(0, 2 * np.pi, 12, endpoint=False)
POINTS = np.round([512400.125, 5403000.5] + np.c_[300 * np.cos(ANGLES), 200 * np.sin(ANGLES)], 3)


@settings(max_examples=150)
@given(
    dialect=st.sampled_from(
        [(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("  ", ".")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Relevé de la rive"], ["# survey 7", ""]]),
    header=st.sampled_from([None, ("x", "y"), ("Easting", "Northing"), ("a", "b")]),
    blank=st.integers(0, 12),
    start=st.integers(0, 11),
    backwards=st.booleans(),
    closed=st.booleans(),
)
def test_files_as_people_save_them(
    tmp_path_factory, dialect, encoding, newline, title, header, blank, start, backwards, closed
):
    delimiter, mark = dialect
    points = np.roll(POINTS, start, axis=0)[:: -1 if backwards else 1]
    rows = [delimiter.join(f"{v:.3f}".replace(".", mark) for v in p) for p in points]
    rows += rows[:1] * closed
    rows.insert(blank, delimiter)
    lines = [*title, *([delimiter.join(header)] if header else []), *rows, ""]
    path = tmp_path_factory.getbasetemp() / "shore.csv"
    path.write_bytes(newline.join(lines).encode(encoding))
    assert np.array_equal(
        distinct_points("s", read_table(path).points), distinct_points("s", POINTS)
    )


@pytest.mark.parametrize(
    "text",
    [
        "id,northing,easting\n1,0,0\n2,0,4\n3,3,0\n",
        "1,0,0\n2,4,0\n3,0,3\n",
        "Total: 3 points\nx y\n0 0\n4 0\n0 3\n",
        "0 0 7\n4 0 7\n0 3 7\n",
        'name,x,y\n"a, b",0,0\nc,"4",0\nd,0,3e0',
    ],
)
def test_other_columns_are_left_aside(tmp_path, text):
    (path := tmp_path / "points.csv").write_text(text)
    assert read_table(path).points.tolist() == [[0, 0], [4, 0], [0, 3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n0,0\n4,O\n0,3\n1,1\n", "line 3: 'O' is not a number"),
        ("x,y\nO,0\n4,0\n0,3\n1,1\n", "line 2: 'O' is not a number"),
        ("x,y\n#REF!,0\n4,0\n0,3\n1,1\n", "line 2: '#REF!' is not a number"),
        ("0,0\n4,0\n0,3\nend,\n", "line 4"),
        ("0,0\n4,0\n0,3\n5\n", "line 4"),
        ("0,5,1,5\n4,5,0,2\n0,7,3,5\n", "cannot tell which columns"),
        ("x,y\n0,5,1,5\n4,5,0,2\n0,7,3,5\n", "more columns than"),
        ("1,000\t2,000\n3,000\t2,000\n1,000\t4,000\n", "decimals or thousands"),
        ("x,y\n", "no table"),
        ("id,x,y\na,0,0\nb,4,0\nc,0,3\nTotal,4,3\n", "line 5: the row 'Total' holds totals"),
        ("x;y\n0;0\n4;0\n0;3\nSumme:;3\n", "line 5: the row 'Summe:' holds totals"),
        ("5,5\n6,5\n7,6\n6,7\n5,7\n29,30\n", "line 6: it is the sum of the rows above"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, text, message):
    (path := tmp_path / "points.csv").write_text(text)
    with pytest.raises(cd.InputError, match=message):
        read_table(path)


@pytest.mark.parametrize(
    ("header", "encoding", "warning"),
    [
        ("lon,lat", "utf-8", "'lon' suggests degrees"),
        ("X [°],Y [°]", "utf-8", "suggests degrees"),
        ("Easting (deg),Northing (deg)", "utf-8", "suggests degrees"),
        ("Relevé\nx,y", "cp1252", "code page is a guess"),
        ("Relevé\nx,y", "utf-16", None),
        ("A long latitude survey\nx,y", "cp1252", None),
    ],
)
def test_what_is_doubtful_gets_a_warning(tmp_path, header, encoding, warning):
    (path := tmp_path / "points.csv").write_bytes(f"{header}\n0,0\n4,0\n0,3\n".encode(encoding))
    table = read_table(path)
    assert table.points.tolist() == [[0, 0], [4, 0], [0, 3]]
    assert [warning in text for text in table.warnings] == [True] * bool(warning)


def test_lengths_go_before_degrees(tmp_path):
    (path := tmp_path / "points.csv").write_text("lon,lat,x,y\n9,50,0,0\n8,50,4,0\n9,51,0,3\n")
    table = read_table(path)
    assert (table.points.tolist(), table.warnings) == ([[0, 0], [4, 0], [0, 3]], ())
