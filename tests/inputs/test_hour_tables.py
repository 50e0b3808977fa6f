"""Tables of hours as people and programs write them: each is read rightly, or refused with its place."""

import io
from functools import cache

import openpyxl
import pandas as pd
import pytest

import isc_core as isc
from isc_core.formats.hours.catalogue import Catalogue
from isc_core.formats.hours.sheets import hour_tables, read_sheets
from isc_core.formats.hours.times import joined

MIDNIGHT = ["2024-02-01 23:00", "2024-02-02 00:00"]
AUTUMN = ["2024-10-27 01:00", "2024-10-27 02:00", "2024-10-27 02:00", "2024-10-27 03:00"]


@cache
def nine():
    return isc.load("case9")


def times(header, *cells):
    """As the reader takes them, in the order of their rows."""
    (sheet,) = read_sheets("".join(f"{row},5\n" for row in (header, *cells)).encode(), "load")
    ((_, own),) = hour_tables(sheet, Catalogue(nine()))
    return own


def names(*lines):
    return times(*lines).rows["name"].tolist()


@pytest.mark.parametrize(
    "lines",
    [
        ("time", "2024-02-01T23:00:00", "2024-02-02T00:00:00.000"),
        ("", "2024/2/1 24:00", "2024/2/2 1:00"),
        ("Hour Beginning", "2024/2/1 23:00", "2024/2/1 24:00"),
        ("Start,End", "2024-02-01 23:00,2024-02-02 00:00", "2024-02-02 00:00,2024-02-02 01:00"),
        ("End,Start", "2024-02-02 00:00,2024-02-01 23:00", "2024-02-02 01:00,2024-02-02 00:00"),
        ("MTU", "01/02/2024 23:00:00 - 02/02/2024 00:00:00", "02/02/2024 00:00:00 - 02/02/2024 01:00:00"),
        ("Zeitpunkt", "01.02.2024 23:00", "02.02.24 00:00"),
        ("Datetime", "01/02/2024 23:00", "02/02/2024"),
        ("Datetime", "2/1/2024 11:00:00 PM", "2/2/2024 12:00:00 AM"),
        ("time", "1-Feb-24 23:00", '"February 2, 2024 0:00"'),
        ("time", "20240201T2300", "20240202T0000"),
        ("time", "45323.958333", "45324"),
        ("Date,Time", "2024-02-01,23:00", "2024-02-02,00:00:00"),
        ("Date,Hour", "2024-02-01,23", "2024-02-02,0"),
        ("Date,Hour", "2024-02-01,24", "2024-02-02,1"),
        ("Date,Hour Ending", "2024-02-01,24:00", "2024-02-02,01:00"),
        ("Year,Month,Day,Period", "2024,2,1,24", "2024,2,2,1"),
        ("Date,Hour", "45323,24", "45324,1"),
        ("Date,Hour", "20240201,23", "20240202,0"),
        ("Date,Time", "45323,23:00", "45324,00:00"),
        ("Date,Time", "2024-02-01,23:00-24:00", "2024-02-02,00:00-01:00"),
        ("MTU", "01.02.2024 23:00 - 02.02.2024 00:00", "02.02.2024 00:00 - 02.02.2024 01:00"),
        (",time", "0,2024-02-01 23:00", "1,2024-02-02 00:00"),
    ],
)
def test_ways_to_write_two_hours(lines):
    assert names(*lines) == MIDNIGHT


def test_a_spreadsheets_whole_days_and_dates_under_any_header():
    assert names("Date", "45323") == names("日付", "2024-02-01") == ["2024-02-01 00:00"]


def test_a_year_of_two_digits_may_be_of_the_last_century():
    assert names("Date", "31.12.99", "01.01.00") == ["1999-12-31 00:00", "2000-01-01 00:00"]


@pytest.mark.parametrize(
    "lines",
    [
        ("time", "2024-11-03 04:00-05:00", "2024-11-03 05:00-05:00"),
        ("time (UTC-5)", "2024-11-03 04:00", "2024-11-03 05:00"),
        ("Time Stamp,Time Zone", "2024-11-03 04:00,EST", "2024-11-03 05:00,EST"),
        ("Date,Hour,UTC offset", "2024-11-03,4,-5", "2024-11-03,5,-5"),
    ],
)
def test_ways_to_state_a_time_zone(lines):
    assert names(*lines) == ["2024-11-03 04:00-05:00", "2024-11-03 05:00-05:00"]


def test_periods_shorter_than_an_hour():
    assert names("Year,Month,Day,Period", "2024,2,1,288", "2024,2,2,2") == ["2024-02-01 23:55", "2024-02-02 00:05"]


def test_the_repeated_hour_as_ercot_marks_it():
    suffixed = ["11/03/2024 02:00", "11/03/2024 02:00 DST", "11/03/2024 03:00", "11/04/2024 01:00"]
    flagged = ["11/03/2024,02:00,N", "11/03/2024,02:00,Y", "11/03/2024,03:00,N", "11/04/2024,01:00,N"]
    expected = ["2024-11-03 01:00", "2024-11-03 01:00 again", "2024-11-03 02:00", "2024-11-04 00:00"]
    assert names("Hour Ending", *suffixed) == names("OperDay,HourEnding,DSTFlag", *flagged) == expected


@pytest.mark.parametrize("shown_as", ["h:mm", "[h]:mm"])
def test_the_end_of_the_day_in_a_workbook(shown_as):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "bus 5"])
    for row, hour in enumerate((23, 24), 2):
        book.active.append([pd.Timestamp("2024-02-01").date(), hour / 24, 90])
        book.active.cell(row, 2).number_format = shown_as
    book.save(content := io.BytesIO())
    states = isc.load_states(nine(), load=content.getvalue())
    assert states.table["name"].tolist() == ["2024-02-01 22:00", "2024-02-01 23:00"]


def test_central_time_is_known_by_its_summer():
    assert names("time", "2024-11-03 01:00 CDT", "2024-11-03 01:00 CST")[1] == "2024-11-03 01:00-06:00"


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (("time", "01/02/2024 00:00", "01/02/2024 01:00"), "row 2: '01/02/2024' could be written day first or month"),
        (("time", "13/02/2024", "02/13/2024"), "row 3: '02/13/2024' is not a date like the others"),
        (("time", "2024-02-28", "2024-02-30"), "row 3: '2024-02-30' is not a date"),
        (("time", "2024-02-01 25:00"), "row 2: .* has no such time of day"),
        (("time", "2024-02-01 01:00Z", "2024-02-01 02:00"), "row 3 has no time zone"),
        (("time", "2024-02-01 01:00 XYZ"), "'XYZ' is not a known time zone"),
        (("time", "2024-02-01 01:00 CST"), "Chicago or of China"),
        (("time", "24-Jul-01 01:00", "24-Jul-01 02:00"), "row 2: '24-Jul-01' could be written day first or year"),
        (("time,2024-02-01 00:00,2024-02-01 01:00", "bus 7,1,2"), "its times run along a row"),
        (("time", MIDNIGHT[0], *MIDNIGHT), "rows 2 and 3 are both for 2024-02-01 23:00"),
        (("time", *AUTUMN[:3], AUTUMN[1]), "rows 4 and 5 are both"),
        (("time", MIDNIGHT[0], ""), "row 3 has no time"),
        (("Year,Month,Day,Period", "2024,10,27,25", "2024,10,28,1"), "row 2: '25' is no Period"),
        (("Date,Period", "2024-10-27,1", "2024-10-27,50"), "row 3: '50' is no Period"),
        (("Date,Time", "2024-02-01,0100", "2024-02-02,1300"), "row 2: '0100' could be hours or minutes"),
        (("time", "2024-02-01 12:00-18:00"), "row 2: '-18:00' is not a known time zone"),
        (("time,7 (%)", "a,1"), "the column '7' is in %"),
        (("time,5", 'a,"1,234"'), "row 2: 1,234 could hold a decimal mark"),
        (("time,", "a,1"), "column 2 has no header"),
        (MIDNIGHT, "no header row"),
        (("time",), "a header but no rows"),
    ],
)
def test_what_is_unclear_is_refused(lines, words):
    with pytest.raises(isc.InputError, match=f"^load: .*{words}"):
        isc.load_states(nine(), load="".join(f"{row},5\n" for row in lines).encode())


def test_the_hours_of_a_day_as_columns_are_not_taken_for_buses(case39):
    with pytest.raises(isc.InputError, match="24 hours of a day"):
        isc.load_states(case39, load=pd.DataFrame(200, ["2024-02-01"], range(1, 25)))


def workbook(frame):
    with pd.ExcelWriter(content := io.BytesIO()) as writer:
        frame.to_excel(writer, startrow=2)
    return content.getvalue()


FRAME = pd.DataFrame({"bus 5": [123.5, 0], "bus 7": [2, 0.25]}, pd.to_datetime(MIDNIGHT))


@pytest.mark.parametrize(
    "source",
    [
        FRAME,
        FRAME.reset_index(names="snapshot"),
        FRAME.to_dict(),
        workbook(FRAME),
        FRAME.to_csv(sep="\t").encode("utf-16"),
        "Last, stündlich\n\nZeit;5 (kW);7\n01.02.2024 23:00;123.500;2\n;;\n02.02.2024 00:00;0;0,25\nSumme;1;2".encode(
            "cp1252"
        ),
        b"time,5 [kW],7 (GW),Total,Notes\n2024-02-01 23:00,123500,0.002,9,checked\n2024-02-02 00:00,0,0.00025,9,",
        b"time,5,7\n,kW,MW\n2024-02-01 23:00,123500,2\ntime,5,7\n# checked\n2024-02-02 00:00,0,0.25",
    ],
    ids=range(8),
)
def test_ways_to_save_one_table(source):
    states = isc.load_states(nine(), load=source)
    assert states.table["name"].tolist() == MIDNIGHT
    assert [state.buses["pd"][[4, 6]].tolist() for state in states] == FRAME.to_numpy().tolist()


def join(one, other):
    return joined([("one", times("time", *one)), ("other", times("time", *other))], [])["name"].tolist()


def test_tables_are_joined_on_the_moment_whatever_their_zones_and_order():
    local = [time + offset for time, offset in zip(AUTUMN, ["+02:00", "+02:00", "+01:00", "+01:00"], strict=True)]
    assert join(local[::-1], ["2024-10-27 01:00Z", "2024-10-26 20:00 EDT", "2024-10-28 00:00Z"]) == local[1:3]


def test_tables_whose_headers_name_different_zones_are_refused():
    zones = {zone: times(f"time ({zone})", *MIDNIGHT) for zone in ("CET", "EET")}
    with pytest.raises(isc.InputError, match="CET is in CET and EET in EET"):
        joined(list(zones.items()), [])


def test_a_buss_column_of_words_is_not_taken_for_remarks(case39):
    with pytest.raises(isc.InputError, match=r"the column 'bus 4.*' holds words"):
        isc.load_states(case39, load=b"time,bus 3,bus 4 (MW)\nnight,300,Bad Input")


def test_the_repeated_hour_in_autumn_is_two_states():
    assert join(AUTUMN, AUTUMN[::-1]) == [*AUTUMN[:2], "2024-10-27 02:00 again", AUTUMN[3]]
    assert names("time", *AUTUMN[::-1])[1] == "2024-10-27 02:00 again"


@pytest.mark.parametrize(
    ("one", "other", "words"),
    [
        (AUTUMN, AUTUMN[:2] + AUTUMN[3:], "one has 2024-10-27 02:00 again and other has not"),
        (["2024-03-31 01:00", "2024-03-31 03:00"], ["2024-03-31 02:00", "2024-03-31 03:00"], "follow summer time"),
        (MIDNIGHT, [f"{time}Z" for time in MIDNIGHT], "other has a time zone and one has none"),
        (MIDNIGHT, ["1", "2"], "one has dates and other has none"),
        (["0", "1"], ["1", "2"], "one counts its rows from 0 and other from 1"),
        (pd.date_range("2024-02-01 01:00", periods=24, freq="h"), ["2024-02-01", MIDNIGHT[0]], "by its end"),
        (MIDNIGHT, AUTUMN, "no time in common: one runs from 2024-02-01 23:00"),
    ],
)
def test_tables_by_different_clocks_are_refused(one, other, words):
    with pytest.raises(isc.InputError, match=words):
        join(one, other)
