"""A synthetic series, saved as people and spreadsheets save it."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pypsa_lmpu.adapters.profiles import read_profile
from pypsa_lmpu.util.errors import InputError, LmpuWarning

TIMES = pd.date_range("2024-05-13 22:00", periods=4, freq="h")
VALUES = [1234.5, 980.25, -12.0, 21000.0]


def sample(stamp="%Y-%m-%d %H:%M", delimiter=",", numbers=VALUES, headings=("time", "load")):
    rows = [headings, *zip(TIMES.strftime(stamp), map(str, numbers), strict=True)]
    return "".join(delimiter.join(row) + "\n" for row in rows if row)


def assert_is_sample(series):
    assert list(series.index) == list(TIMES)
    assert series.tolist() == VALUES
    assert series.dtype == float
    assert series.index.freq == "h"


@pytest.fixture
def read(tmp_path):
    def read(text, *args, encoding="utf-8", **options):
        path = tmp_path / "profile.csv"
        path.write_bytes(text.encode(encoding))
        return read_profile(path, *args, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "profile.xlsx")
        return tmp_path / "profile.xlsx"

    return workbook


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_keep_values_and_headings(read, encoding):
    series = read(sample(headings=("Zeit", "Süd")), "SÜD", encoding=encoding)
    assert_is_sample(series)
    assert series.name == "Süd"


def test_another_code_page_keeps_the_values(read):
    assert_is_sample(read(sample(headings=("時刻", "需要")), encoding="shift_jis"))


@pytest.mark.parametrize(
    "text",
    [
        sample(delimiter=";"),
        sample(delimiter="\t"),
        sample(delimiter=" | "),
        sample().replace("\n", "\r\n"),
        sample().replace("\n", "\r"),
        sample().replace("\n", "\n\n,\n"),
        sample().replace("\n", ",\n"),
        sample(headings=()),
        sample(headings=("", "0")),
        sample(headings=("time,load\n", "MW")),
        "sep=;\n" + sample(delimiter=";"),
        "Synthetic load, hourly\nExported,2024-06-01\nVersion,2\n\n" + sample(),
        "2024-06-01\n" + sample(),
        sample() + "Source: synthetic\n",
        sample().replace("2024-05-14 00:00", "time,load\n2024-05-14 00:00"),
        "time,load\n" + "".join(sample(headings=()).splitlines(keepends=True)[::-1]),
        pd.DataFrame({"time": TIMES, "mw": VALUES, "area": "north"}).to_csv(),
    ],
)
def test_layouts_give_the_same_series(read, text):
    assert_is_sample(read(text))


@pytest.mark.parametrize(
    ("delimiter", "numbers"),
    [
        (";", ["1234,5", "980,25", "-12", "21000"]),
        (";", ["1.234,5", "980,25", "-12", "21.000"]),
        (";", ["1\u00a0234,5", "980,25", "\u221212", "21\u202f000"]),
        (";", ["1'234.5", "980.25", "-12", "21'000"]),
        (",", ['"1,234.5"', "980.25", "-12", '"21,000"']),
        (",", ['"1234,5"', '"980,25"', "-12", "21000"]),
        (",", ["1.2345E+03", "+980.25", "-12.", "2.1e4"]),
    ],
)
def test_number_spellings_give_the_same_series(read, delimiter, numbers):
    assert_is_sample(read(sample(delimiter=delimiter, numbers=numbers)))


def test_number_with_two_readings_needs_the_decimal_mark(read):
    text = sample(numbers=["987", "1.234", "2.500", "999"])
    with pytest.raises(InputError, match=r"profile.csv, row 3: '1.234'.*decimal=',' for 1234"):
        read(text)
    assert read(text, decimal=".").tolist() == [987, 1.234, 2.5, 999]
    assert read(text, decimal=",").tolist() == [987, 1234, 2500, 999]


@pytest.mark.parametrize("cell", ["1,5", "12 MW", "inf", "1e999", "#DIV/0!", "1 5", "1.2.3"])
def test_cell_that_is_no_number_is_named(read, cell):
    with pytest.raises(InputError, match=f"row 4: '{cell}' under 'load' is not a number"):
        read(sample(delimiter=";", numbers=[1.5, 2.5, cell, 4.5]), gaps="keep")


@pytest.mark.parametrize(
    "text",
    [
        sample(numbers=["1", "1,234", "3", "4"]),
        sample(numbers=["1,", "1,234,", "3,", "4,"], headings=("time", "load", "note")),
    ],
)
def test_unquoted_comma_in_a_number_is_refused(read, text):
    with pytest.raises(InputError, match=r"row 3: \d cells .* Quote numbers"):
        read(text)


def test_open_quotation_mark_does_not_swallow_rows(read):
    text = sample(numbers=["1,", "2,", '3,"late', "4,"], headings=("time", "load", "note"))
    with pytest.raises(InputError, match=r"row 4: .*quotation mark"):
        read(text)


@pytest.mark.parametrize(
    "stamp",
    [
        "%Y-%m-%dT%H:%M:%S.000",
        "%Y/%m/%d %H:%M",
        "%Y%m%dT%H%M",
        "%d.%m.%Y %H.%M",
        "%d.%m.%y, %H:%M",
        "%y-%m-%d %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %I %p",
        "%d-%b-%y %H:%M",
        "%d%b%Y:%H:%M:%S",
        "%A, %B %dth, %Y %H:%M",
        "%d.%m.%Y %H:%M - %d.%m.%Y %H:59",
    ],
)
def test_date_spellings_give_the_same_series(read, stamp):
    assert_is_sample(read(sample(stamp, ";")))


def test_date_with_two_readings_needs_its_format(read):
    text = "time,load\n01/02/2024 00:00,1\n01/02/2024 01:00,2\n"
    with pytest.raises(InputError, match=r"row 2: '01/02/2024'.*date_format='%d/%m/%Y' for 01 Feb"):
        read(text)
    assert read(text, date_format="%d/%m/%Y").index[0] == pd.Timestamp("2024-02-01")
    assert read(text, date_format="%m/%d/%Y %H:%M").index[0] == pd.Timestamp("2024-01-02")


def test_two_digit_year_that_could_be_the_day_needs_its_format(read):
    with pytest.raises(InputError, match=r"15 January 2024 or .* 24 January 2015"):
        read("time,load\n15/01/24 00:00,1\n15/01/24 01:00,2\n")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2024-05-14 00:00", "14/05/2024 00:00", "row 4: '14/05/2024' is not a date in"),
        ("2024-05-14 01:00", "2024-02-30 01:00", "row 5: '2024-02-30' is not a date in"),
        ("2024-05-14 01:00", "2024-05-14 25:00", "row 5: '2024-05-14 25:00' is not a date and"),
        ("2024-05-13 22:00", "2024-05-1x 22:00", "row 2: '2024-05-1x 22:00' is not a date and"),
        ("2024-05-13 22:00", "unknown", "row 2: 'unknown' is not a date"),
        ("2024-05-13 22:00", "", "row 2: the time is blank"),
        ("2024-05-14 01:00", "Total", "row 5: 'Total' is not a date"),
        ("2024-05-14 01:00", "2024-05-14 01:07", "row 5: '2024-05-14 01:07' is off the step"),
    ],
)
def test_row_with_a_wrong_time_is_named_not_dropped(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(sample().replace(old, new))


@pytest.mark.parametrize(
    ("headings", "stamp"),
    [
        ("Date,Time", "%Y-%m-%d,%H:%M"),
        ("TIME,DATE", "%I:%M %p,%m/%d/%Y"),
        ("Date,Time", "%Y-%m-%d 00:00:00,%H:%M:%S"),
        ("Date,Hour", "%Y%m%d,%H"),
    ],
)
def test_date_and_time_columns_are_joined(read, headings, stamp):
    assert_is_sample(read(sample(stamp, headings=(headings, "load"))))


@pytest.mark.parametrize(("heading", "hour"), [("Hour", "{}"), ("Hour Ending", "{}:00")])
def test_hours_ending_become_interval_starts(read, heading, hour):
    rows = [f"2024-05-13,{hour.format(number)},{number}" for number in range(1, 25)]
    series = read("\n".join([f"Date,{heading},load", *rows]))
    assert (series["2024-05-13 00:00"], series["2024-05-13 23:00"]) == (1, 24)


def test_hours_that_could_count_from_zero_or_one_are_refused(read):
    with pytest.raises(InputError, match="Head them 'Hour ending'"):
        read("Date,Hour,load\n2024-05-13,1,500\n2024-05-13,2,600\n")


def test_start_column_wins_over_end_column(read):
    table = {"Interval end": TIMES + pd.Timedelta(hours=1), "Interval start": TIMES, "MW": VALUES}
    assert_is_sample(read(pd.DataFrame(table).to_csv(index=False)))


def test_midnight_as_24_00_starts_the_next_day_with_a_warning(read):
    with pytest.warns(LmpuWarning, match="Interval ending"):
        assert_is_sample(read(sample().replace("2024-05-14 00:00", "2024-05-13 24:00")))


def test_range_of_times_is_not_taken_for_an_offset(read):
    rows = [f"2024-05-13,0{hour}:00-0{hour + 1}:00,{hour}" for hour in range(4)]
    with pytest.raises(InputError, match="range of times"):
        read("\n".join(["Date,Time,load", *rows]), tz="UTC", gaps="keep")


def with_columns(*headings):
    values = {heading: [10 * number] * 4 for number, heading in enumerate(headings, 1)}
    return pd.DataFrame(values, index=TIMES.rename("time")).to_csv()


@pytest.mark.parametrize(
    ("headings", "column", "chosen"),
    [
        (["Demand", "Net demand forecast", "NetLoad (MW)"], None, "NetLoad (MW)"),
        (["Demand forecast", "price", "ACTUAL_DEMAND"], None, "ACTUAL_DEMAND"),
        (["net_demand_mw", "demand_mw"], "Demand", "demand_mw"),
        (["Demand", "Hour-ahead forecast"], "hour ahead forecast", "Hour-ahead forecast"),
    ],
)
def test_column_is_the_named_one_or_the_net_demand_or_the_demand(read, headings, column, chosen):
    series = read(with_columns(*headings), column)
    assert (series.name, series.iloc[0]) == (chosen, 10 * (headings.index(chosen) + 1))


@pytest.mark.parametrize(
    ("headings", "column"),
    [
        (["wind", "solar"], None),
        (["Demand forecast"], None),
        (["Demand", "Demand net of solar"], None),
        (["Load (MW)", "Load (kW)"], "load"),
        (["Load (MW)"], "Load (kW)"),
    ],
)
def test_doubtful_column_is_not_guessed(read, headings, column):
    with pytest.raises(InputError, match="Pass column= with one of"):
        read(with_columns(*headings), column)


@pytest.mark.parametrize(("heading", "message"), [("net demand", "blank"), ("wind", "column=")])
def test_blank_column_does_not_yield_to_its_neighbour(read, heading, message):
    with pytest.raises(InputError, match=message):
        read(sample(numbers=[",1"] * 4, headings=("time", heading, "other")))


def test_workbook_is_read_past_titles_and_other_sheets(workbook):
    drifted = TIMES - pd.Timedelta(milliseconds=2)
    rows = [[None, time, value] for time, value in zip(drifted, VALUES, strict=True)]
    path = workbook(
        About=[["Made", dt.date(2024, 6, 1)]], Data=[["Title"], [], [None, "t", "MW"], *rows]
    )
    assert_is_sample(read_profile(path))


def test_workbook_joins_date_and_time_cells_and_trusts_its_numbers(workbook):
    rows = [[time.date(), time.time(), 1.234] for time in TIMES]
    series = read_profile(workbook(Data=[["Date", "Time", "MW"], *rows]))
    assert series.to_dict() == dict.fromkeys(TIMES, 1.234)


def test_workbook_with_several_series_needs_a_sheet(workbook):
    north = list(zip(TIMES, np.ones(4), strict=True))
    path = workbook(North=north, South=list(zip(TIMES, VALUES, strict=True)))
    with pytest.raises(InputError, match=r"'North', 'South'.*sheet="):
        read_profile(path)
    with pytest.raises(InputError, match="no sheet='East'"):
        read_profile(path, sheet="East")
    assert_is_sample(read_profile(path, sheet="South"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("time,load\n", "no column holds dates"),
        ("time,load\n2024-05-13 00:00,1\n", "fewer than two rows"),
        ("time\n2024-05-13 00:00\n2024-05-13 01:00\n", "no column of values"),
        ("PK\x03\x04 cut short", "not a readable workbook"),
        ("an old workbook\0\0", "neither text nor an .xlsx workbook"),
    ],
)
def test_file_without_a_series_says_what_it_lacks(read, text, message):
    with pytest.raises(InputError, match=f"profile.csv.*{message}"):
        read(text)


def test_missing_file_and_empty_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv does not exist"):
        read_profile(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="holds no file"):
        read_profile(tmp_path)


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("gaps", "fill"),
        ("duplicates", "sum"),
        ("decimal", ";"),
        ("tz", "Pacific"),
        ("freq", "MS"),
        ("freq", 15),
        ("freq", "0min"),
        ("start", "01/02/2024"),
        ("end", "2024-13-01"),
        ("start", "2024-05-13 22:00+02:00"),
    ],
)
def test_wrong_option_is_named(read, option, value):
    with pytest.raises(InputError, match=f"^{option}="):
        read(sample(), **{option: value})
