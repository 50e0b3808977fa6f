"""Tables of hours as people and programs write them: each is read rightly, or refused with its place."""

import io

import pandas as pd
import pytest

import isc_core as isc
from isc_core.formats.hours.hour_table import read_hour_table
from isc_core.formats.hours.times import joined

MIDNIGHT = ["2024-02-01 23:00", "2024-02-02 00:00"]
AUTUMN = ["2024-10-27 01:00", "2024-10-27 02:00", "2024-10-27 02:00", "2024-10-27 03:00"]


def table(header, *times):
    return read_hour_table("".join(f"{row},1\n" for row in (header, *times)).encode(), "load")


@pytest.mark.parametrize(
    "lines",
    [
        ("time", "2024-02-01T23:00:00", "2024-02-02T00:00:00.000"),
        ("", "2024/2/1 23:00", "2024/2/1 24:00"),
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
    assert table(*lines).times.names == MIDNIGHT


def test_a_spreadsheets_whole_days_and_dates_under_any_header():
    assert table("Date", "45323").times.names == table("日付", "2024-02-01").times.names == ["2024-02-01 00:00"]


def test_a_year_of_two_digits_may_be_of_the_last_century():
    assert table("Date", "31.12.99", "01.01.00").times.names == ["1999-12-31 00:00", "2000-01-01 00:00"]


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
    assert table(*lines).times.names == ["2024-11-03 04:00-05:00", "2024-11-03 05:00-05:00"]


def test_periods_shorter_than_an_hour():
    names = table("Year,Month,Day,Period", "2024,2,1,288", "2024,2,2,2").times.names
    assert names == ["2024-02-01 23:55", "2024-02-02 00:05"]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (("time", "01/02/2024 00:00", "01/02/2024 01:00"), "row 2: '01/02/2024' could be written day first or month"),
        (("time", "13/02/2024", "02/13/2024"), "row 3: '02/13/2024' is not a date like the others"),
        (("time", "2024-02-28", "2024-02-30"), "row 3: '2024-02-30' is not a date"),
        (("time", "2024-02-01 25:00"), "row 2: .* has no such time of day"),
        (("time", "2024-02-01 01:00Z", "2024-02-01 02:00"), "row 3 has no time zone"),
        (("time", "2024-02-01 01:00 XYZ"), "time zone 'XYZ' is not known"),
        (("time", MIDNIGHT[0], *MIDNIGHT), "rows 2 and 3 are both for 2024-02-01 23:00"),
        (("time", *AUTUMN[:3], AUTUMN[1]), "rows 4 and 5 are both"),
        (("time", MIDNIGHT[0], ""), "row 3 has no time"),
        (("Year,Month,Day,Period", "2024,10,27,25", "2024,10,28,1"), "row 2: Period is 25"),
        (("Date,Period", "2024-10-27,1", "2024-10-27,50"), "row 3: Period is 50"),
        (("Date,Time", "2024-02-01,0100", "2024-02-02,1300"), "row 3: Time is '1300'. Write times of day as 13:00"),
        (("time", "2024-02-01 12:00-18:00"), "row 2: the time zone '-18:00' is not known"),
        (("time,5", "a,1", "b,many"), "row 3: 5 is 'many', which is not a number"),
        (("time,5 (Mvar)", "a,1"), "the column '5' is in mvar"),
        (("time,5", 'a,"1,234"'), "row 2: 1,234 could hold a decimal mark"),
        (("time,", "a,1"), "column 2 has no header"),
        (MIDNIGHT, "no header row"),
        (("time",), "a header but no rows"),
    ],
)
def test_what_is_unclear_is_refused(lines, words):
    with pytest.raises(isc.InputError, match=f"^load: .*{words}"):
        table(*lines)


def workbook(frame):
    with pd.ExcelWriter(content := io.BytesIO()) as writer:
        frame.to_excel(writer, startrow=2)
    return content.getvalue()


FRAME = pd.DataFrame({"A": [1234.5, 0], "B": [2, 0.25]}, pd.to_datetime(MIDNIGHT))


@pytest.mark.parametrize(
    "source",
    [
        FRAME,
        FRAME.reset_index(names="snapshot"),
        FRAME.to_dict(),
        workbook(FRAME),
        FRAME.to_csv(sep="\t").encode("utf-16"),
        "Last, stündlich\n\nZeit;A;B\n01.02.2024 23:00;1.234,5;2\n;;\n02.02.2024 00:00;0;0,25\nSumme;1;2".encode(
            "cp1252"
        ),
        b"time,A [kW],B (GW),Total,Remarks\n2024-02-01 23:00,1234500,0.002,9,checked\n2024-02-02 00:00,0,0.00025,9,",
        b"time,A,B\n,kW,MW\n2024-02-01 23:00,1234500,2\ntime,A,B\n# checked\n2024-02-02 00:00,0,0.25",
    ],
    ids=range(8),
)
def test_ways_to_save_one_table(source):
    hours = read_hour_table(source, "load")
    assert (hours.times.names, hours.headers) == (MIDNIGHT, ["A", "B"])
    assert hours.megawatts == pytest.approx(FRAME.to_numpy())


def join(one, other):
    return joined({"one": table("time", *one).times, "other": table("time", *other).times}, []).names


def test_tables_are_joined_on_the_moment_whatever_their_zones_and_order():
    local = [time + offset for time, offset in zip(AUTUMN, ["+02:00", "+02:00", "+01:00", "+01:00"], strict=True)]
    assert join(local[::-1], ["2024-10-27 01:00Z", "2024-10-26 20:00 EDT", "2024-10-28 00:00Z"]) == local[1:3]


def test_tables_whose_headers_name_different_zones_are_refused():
    zones = {zone: table(f"time ({zone})", *MIDNIGHT).times for zone in ("CET", "EET")}
    with pytest.raises(isc.InputError, match="CET is in CET and EET in EET"):
        joined(zones, [])


def test_a_buss_column_of_words_is_not_taken_for_remarks(case39):
    with pytest.raises(isc.InputError, match="the column 'bus 4' holds words"):
        isc.load_states(case39, load=b"time,bus 3,bus 4 (MW)\nnight,300,Bad Input")


def test_the_repeated_hour_in_autumn_is_two_states():
    assert join(AUTUMN, AUTUMN[::-1]) == [*AUTUMN[:2], "2024-10-27 02:00 again", AUTUMN[3]]
    assert table("time", *AUTUMN[::-1]).times.names[1] == "2024-10-27 02:00 again"


@pytest.mark.parametrize(
    ("one", "other", "words"),
    [
        (AUTUMN, AUTUMN[:2] + AUTUMN[3:], "one has 2024-10-27 02:00 again and other has not"),
        (["2024-03-31 01:00", "2024-03-31 03:00"], ["2024-03-31 02:00", "2024-03-31 03:00"], "follow summer time"),
        (MIDNIGHT, [f"{time}Z" for time in MIDNIGHT], "other has a time zone and one has none"),
        (MIDNIGHT, ["1", "2"], "one has dates and other has none"),
        (["0", "1"], ["1", "2"], "one counts its rows from 0 and other from 1"),
        (MIDNIGHT, AUTUMN, "no time in common: one runs from 2024-02-01 23:00"),
    ],
)
def test_tables_by_different_clocks_are_refused(one, other, words):
    with pytest.raises(isc.InputError, match=words):
        join(one, other)
