"""Dates, and tables of values in time."""

from datetime import UTC, datetime

import pytest

from groundwork.errors import InputError
from groundwork.tables.dates import Calendar, is_date, read_dates
from groundwork.tables.logs import Reading, read_log

HOURS = Calendar(datetime(2024, 3, 25), "hour")
WHEN = ("2024-03-25 06:00", "2024-03-25 18:30", "2024-03-26 00:00")


def log(tmp_path, text, calendar=HOURS, **keys):
    (path := tmp_path / "log.csv").write_text(text)
    return read_log(path, calendar, Reading(**keys))


def rows(template, when=WHEN, values=(1.5, -2, 30)):
    return "".join(template.format(*pair) + "\n" for pair in zip(when, values, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-25T14:30",
        "2024/3/25 14:30:00.000",
        "20240325T143000",
        "25.03.2024 14:30",
        "25. 3. 24 14:30",
        "25/03/2024  14:30",
        "3/25/24 2:30 PM",
        "24/03/25 14:30",
        "25-Mar-24 14:30",
        "25MAR2024 14:30",
        "Monday, March 25th, 2024 at 2:30 p.m.",
        "25. März 2024, 14:30",
        "2024年3月25日 14:30",
    ],
)
def test_spellings_of_a_date(text):
    assert read_dates([text], str, near=2024) == [datetime(2024, 3, 25, 14, 30)]


@pytest.mark.parametrize("text", ["5/60/1440", "2*pi", "1e-3", "10-2", "2024", "may", "3.14"])
def test_formulas_and_numbers_are_not_dates(text):
    assert not is_date(text)


def test_a_column_settles_the_order_of_its_dates():
    assert read_dates(["01/02/2024", "13/02/2024"], str)[0] == datetime(2024, 2, 1)
    assert read_dates(["01/02/2024", "02/13/2024"], str)[0] == datetime(2024, 1, 2)
    with pytest.raises(InputError, match="two ways, as 01 February 2024 or 02 January 2024"):
        read_dates(["01/01/2024", "01/02/2024"], str)
    with pytest.raises(InputError, match=r"^1: '02/13/2024' is not a date like the others"):
        read_dates(["13/02/2024", "02/13/2024"], str)


@pytest.mark.parametrize(
    "text",
    [
        "date,level\n" + rows("{},{}"),
        rows("{}\t{}"),
        rows("{} {}"),
        "# date time level (m)\n" + rows("{}  {}"),
        "Logger;4711\nStart;25.03.2024;06:00\n\nDatum;Uhrzeit;Pegel [m]\n"
        "25.03.2024;06:00;1,5\n25.03.2024;18:30;-2\n25.03.2024;24:00;30\nEND OF DATA\n",
        '"Plot Title: 7"\n"#","Date Time","Level, m",Event\n1,03/25/24 06:00:00 AM,1.5,\n'
        "2,03/25/24 06:30:00 PM,-2,Logged\n3,03/26/24 12:00:00 AM,30,\n",
        'TOA5,CR1000\nTIMESTAMP,RECORD,Lvl\nTS,RN,m\n,,Avg\n"2024-03-25 06:00:00",7,1.5\n'
        '"2024-03-25 18:30:00",8,-2\n"2024-03-26 00:00:00",9,30\n',
        "level,date\n" + rows("{1},{0}"),
        "date\tlevel\n" + rows("{}\t{}") + "2024-03-27 00:00\t\n2024-03-28 00:00\tNaN\n",
        "Date,level\n" + rows("{},{}", (45376.25, 45376.77083, 45377)),
        "date,level\n" + rows("{},{}", (202403250600, 202403251830, 202403260000)),
        "# time (min), head (m)\n" + rows("{} {}", (360, 1110, 1440)),
        "t;Q\ns;m3/d\n" + rows("{};{}", (21600, 66600, 86400)),
        "No,ElapsedTime_min,h\n1,360,1.5\n2,1110,-2\n3,1440,30\n",
        "time (minutes since 2024-03-25 06:00),h\n" + rows("{},{}", (0, 750, 1080)),
        "elapsed,s\n" + rows("{},{}", ("6:00:00", "18:30:00", "24:00:00")),
        rows("{},{}", (6, 18.5, 24)),
    ],
)
def test_layouts(tmp_path, text):
    (own,) = log(tmp_path, text).series.values()
    assert own.times.tolist() == [6, 18.5, 24]
    assert own.values.tolist() == [1.5, -2, 30]


def test_time_zones(tmp_path):
    zoned = Calendar(datetime(2024, 3, 25, tzinfo=UTC), "hour")
    for text in (
        rows("{},{}", ("2024-03-25T06:00Z", "2024-03-25T20:30+02:00", "2024-03-25 19:00 GMT-5")),
        '"Date Time, GMT-01:30",h\n'
        + rows("{},{}", ("2024-03-25 04:30", "2024-03-25 17:00", "2024-03-25 22:30")),
        "timestamp,h\n" + rows("{},{}", (1711346400, 1711391400, 1711411200)),
    ):
        (own,) = log(tmp_path, text, zoned).series.values()
        assert own.times.tolist() == [6, 18.5, 24]
        with pytest.raises(InputError, match=r"time\.start has none"):
            log(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "time,1,PW-2 (m3/d)\n0,5,7\n3,,8\n4,6,\n",
        "well,time,Q\n1,0,5\n1,4,6\nPW-2,0,7\nPW-2,3,8\n",
        "time,pump,Q,note\n0,PW-2,7,\n0,1,5,new\n3,PW-2,8,\n4,1,6,\n",
    ],
)
def test_a_series_for_each_well(tmp_path, text):
    series = log(tmp_path, text).series
    found = {name: (own.times.tolist(), own.values.tolist()) for name, own in series.items()}
    assert found == {"1": ([0, 4], [5, 6]), "PW-2": ([0, 3], [7, 8])}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,Q\n01/02/2024,1\n01/03/2024,2\n", "line 2.*two ways.*date_order"),
        ("date,Q\n2024-02-30,1\n2024-03-01,2\n", "line 2.*day is out of range|line 2.*day 30"),
        ("date,Q\n2024-03-01 10:00 CET,1\n", "offset such as"),
        ("date,Q\n2024-03-01,1\n2024-03-02,2\nTotal,3\n", "line 4: 'Total' is not a date"),
        ("time,Q\n0,1\n1,2\n2,off\n", "line 4.*'off'"),
        ("time,Q\n0,1\n,2\n3,4\n", "line 3.*empty"),
        ("time,Q\n0,1,5\n1,2,5\n", "more columns than the header"),
        ("time,Q\n45376.25,1\n45377,2\n", "serial number"),
        ("time,Q\n10:00,1\n11:00,2\n", "no dates"),
        ("month,Q\n1,5\n2,6\n", "no fixed length"),
        ("from,to,Q\n2024-03-01,2024-03-05,1\n2024-03-09,2024-03-12,2\n", "time_column"),
        ("date,hour,Q\n2024-03-01,5,1\n2024-03-01,6,2\n", "times of day"),
        ("time,A,B\nNaN,1,2\n1,3,4\n2,5,6\n", "line 2.*'NaN'"),
        ("n/a,1.5\n1,3\n2,5\n", "line 1.*'n/a'"),
        ("time,A,B\n0 min,1,2\n1 min,3,4\n", "line 2.*'0 min'"),
        ("date,A,B\n2024-W10,1,2\n2024-W11,3,4\n", "line 2: '2024-W10' is not a date"),
        ("time,Q\n", "no rows"),
        ("", "no rows"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        log(tmp_path, text)


def test_what_is_left_out_or_doubtful_gets_a_warning(tmp_path):
    text = "time,Q\n0,1\n1,#N/A\npump repaired\n2,-9999\n3,4\n"
    notes, sentinel, gaps = log(tmp_path, text).warnings
    assert ("line 4" in notes, "nodata = -9999" in sentinel, "line 3" in gaps) == (True,) * 3
    assert log(tmp_path, text, nodata=-9999).series["Q"].times.tolist() == [0, 3]
