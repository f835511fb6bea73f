"""Tables of points with further columns, as spreadsheets save them."""

import pytest

from groundwork.errors import InputError
from groundwork.tables.records import read_records

CLEAN = "name,x,y,radius,Q\nA,1200,40,0.5,400\nB 2,-300,2.5,0.25,-1250\n"


def read(folder, text, encoding="utf-8", **select):
    (folder / "wells.csv").write_bytes(text.encode(encoding))
    return read_records(folder / "wells.csv", 2, select, None, 100, "")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("Q\n", "Q,note\n,m,m,m,l/s\n").replace("400", '400,"dry,\n1,2"'), "utf-8"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"), "utf-8"),
        ("Wells of 2024,,,,\n\n" + CLEAN.replace("\nB", "\n,,,,\nB"), "utf-8"),
        (CLEAN.replace("name,x,y,radius,Q", "Name,Easting,Northing,Radius [m],Q (m3/d)"), "utf-8"),
        ('# name x y radius Q\nA 1200 40 0.5 400\n"B 2" -300 2.5 0.25 -1250\n', "utf-8"),
        ('Q,n,y,x,name,radius\n400,0.3,40,1200,A,.5\n"-1,250",?,2.5,-300,B 2,.25\n', "utf-8"),
    ],
)
def test_every_form_reads_the_same(tmp_path, text, encoding):
    records = read(tmp_path, text, encoding)
    assert records.points.tolist() == [[1200, 40], [-300, 2.5]]
    assert records.columns["name"] == ["A", "B 2"]
    assert records.numbers("radius").tolist() == [0.5, 0.25]
    assert records.numbers("Q").tolist() == [400, -1250]
    assert records.warnings == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "A,0,0,1,1\n", "line 4: the name 'A' is repeated from line 2"),
        (CLEAN + ",0,0,1,1\n", "line 4: its name is empty"),
        (CLEAN + "C,0,,1,1\n", "line 4: its y is empty"),
        (CLEAN + "C,0,0,1,n/a\n", "line 4: its Q is 'n/a'"),
        (CLEAN + "C,0,0,0,5,1\n", "line 4: it has more columns"),
        (CLEAN + "Total,,,,-850\n", "line 4: the row 'Total'"),
        ('x,y,Q\n1,2,"1,200"\n', "line 2: the comma in '1,200' could mark"),
        ("x,y,Q,Q\n1,2,3,4\n", "two columns are headed 'Q'"),
        ("1,2,3\n4,5,6\n", "no header"),
        ("x,y,Q\n#1,2,3\n", "no rows"),
    ],
)
def test_what_is_doubtful_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text).numbers("Q")


def test_a_name_with_a_hash_is_never_lost_in_silence(tmp_path):
    records = read(tmp_path, CLEAN + "#7,0,0,1,1\n#old,5,5,1,1\n")
    assert records.columns["name"] == ["A", "B 2", "#7"]
    assert "line 5" in records.warnings[0]


def test_rows_are_selected(tmp_path):
    assert read(tmp_path, CLEAN, Q=[-1250]).labels == ["line 3"]
    with pytest.raises(InputError, match="The values are: 'A', 'B 2'"):
        read(tmp_path, CLEAN, name="C")
