"""Synthetic values in operators' layouts. Each series counts 0, 1, 2, ... in order of time."""

import openpyxl
import pandas as pd
import pytest

from pypsa_lmpu.adapters.profiles import read_profile
from pypsa_lmpu.util.errors import InputError, LmpuWarning

LONDON, BERLIN = "Europe/London", "Europe/Berlin"
CHICAGO, NEW_YORK = "America/Chicago", "America/New_York"
HOUR = pd.Timedelta(hours=1)
US_CHANGES = ["2024-03-10", "2024-11-03"]
EU_CHANGES = ["2024-03-31", "2024-10-27"]


@pytest.fixture
def read(tmp_path):
    def read(headings, rows, *args, name="demand.csv", footer="", **options):
        lines = [row.format(count) for count, row in enumerate(rows)]
        (tmp_path / name).write_text("\n".join([headings, *lines, footer]), encoding="utf-8")
        return read_profile(tmp_path / name, *args, **options)

    return read


def days(first, count=1, freq="h", tz=None):
    last = pd.Timestamp(first) + pd.Timedelta(days=count)
    return pd.date_range(first, last, freq=freq, tz=tz, inclusive="left")


def numbered(index, spelling):
    numbers = index.to_series().groupby(index.date).cumcount() + 1
    return [time.strftime(spelling).replace("#", str(n)) for time, n in numbers.items()]


def assert_counts_along(series, index):
    assert [time.isoformat() for time in series.index] == [time.isoformat() for time in index]
    assert series.tolist() == list(range(len(index)))


@pytest.mark.parametrize("day", ["2024-07-01", *EU_CHANGES])
@pytest.mark.parametrize("tz", [None, "UTC"])
def test_neso_periods_count_from_midnight_in_london(read, day, tz):
    index = days(day, 2, "30min", LONDON)
    rows = numbered(index, "%d-%b-%Y,#,{},9")
    series = read("SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD", rows, "ND", tz=tz)
    assert_counts_along(series, index.tz_convert(tz or LONDON))


@pytest.mark.parametrize("day", EU_CHANGES)
@pytest.mark.parametrize(
    ("heading", "freq"), [("Trading period", "30min"), ("Period", "15min"), ("Hour", "h")]
)
def test_short_or_long_day_needs_its_zone_whatever_else_is_passed(read, day, heading, freq):
    index = days(day, 2, freq, BERLIN)
    table = f"Date,{heading},load", numbered(index, "%Y-%m-%d,#,{}")
    assert_counts_along(read(*table, tz=BERLIN), index)
    for tz in (None, "UTC"):
        with pytest.raises(InputError, match=f"row 2: {day} has .*Europe/Berlin.*tz="):
            read(*table, tz=tz, gaps="interpolate", duplicates="mean")
    assert read(*table, start=index[-1].date()).index[-1] == index[-1].tz_localize(None)


@pytest.mark.parametrize("freq", ["h", "5min"])
@pytest.mark.parametrize("mark", [",", ";"])
def test_year_month_day_and_period(read, freq, mark):
    index = days("2020-01-31", 2, freq)
    rows = [row.replace(",", mark) for row in numbered(index, "%Y,%m,%d,#,7,{}")]
    assert_counts_along(read("Year,Month,Day,Period,1,2".replace(",", mark), rows, "2"), index)


def test_year_month_and_day_in_a_workbook(tmp_path):
    book, index = openpyxl.Workbook(), days("2020-02-01")
    book.active.append(["Day", "Month", "Year", "Hour", "MW"])
    for count, time in enumerate(index):
        book.active.append([time.day, time.month, time.year, time.hour, count])
    book.save(tmp_path / "demand.xlsx")
    assert_counts_along(read_profile(tmp_path / "demand.xlsx"), index)


def test_periods_of_unclear_length_are_refused(read):
    with pytest.raises(InputError, match="runs to 6, which is no whole day"):
        read("Date,Period,load", numbered(days("2024-05-13")[:6], "%Y-%m-%d,#,{}"))
    index = days("2024-05-13", 2).append(days("2024-05-15", 1, "15min"))
    with pytest.raises(InputError, match="has 24 periods, and other days have 96"):
        read("Date,Period,load", numbered(index, "%Y-%m-%d,#,{}"), gaps="keep")


def test_part_of_a_day_of_settlement_periods_is_half_hours(read):
    index = days("2024-05-13", 1, "30min")[:24]
    assert_counts_along(read("Date,Settlement Period,MW", numbered(index, "%F,#,{}")), index)


def test_period_that_does_not_divide_days_is_no_time(read):
    index = days("2024-05-13", 3, "D")
    assert_counts_along(read("Date,Period,load", index.strftime("%F,2,{}")), index)


@pytest.mark.parametrize(
    ("heading", "parts"),
    [("Interval", [1, 2, 3, 4]), ("Minute", [0, 15, 30, 45]), ("Minute", [15, 30, 45, 60])],
)
def test_parts_of_numbered_hours(read, heading, parts):
    rows = [f"2024-05-13,{hour},{part},{{}}" for hour in range(1, 25) for part in parts]
    assert_counts_along(read(f"Date,Hour,{heading},load", rows), days("2024-05-13", 1, "15min"))


def test_hours_across_the_page(read):
    headings = "Date," + ",".join(f"HE{hour}" for hour in range(1, 25))
    rows = [f"2024-05-{13 + d}," + ",".join(str(24 * d + h) for h in range(24)) for d in (0, 1)]
    assert_counts_along(read(headings, rows), days("2024-05-13", 2))
    assert read(headings, rows, "HE2").tolist() == [1, 25]


def test_aemo_times_end_intervals_in_standard_time(read):
    index = days("2024-01-13", 1, "5min", "+10:00")
    rows = index.shift(1).strftime("NSW1,%Y/%m/%d %H:%M:%S,{},80")
    table = "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP", rows
    assert_counts_along(read(*table), index.tz_localize(None))
    assert_counts_along(read(*table, tz="Australia/Sydney"), index.tz_convert("Australia/Sydney"))


def test_each_end_moves_back_by_the_step_of_its_own_stretch(read):
    coarse, fine = days("2021-09-30", 1, "30min"), days("2021-10-01", 1, "5min")
    rows = coarse.shift(1).append(fine.shift(1)).strftime("%F %R,{}")
    assert_counts_along(read("SETTLEMENTDATE,TOTALDEMAND", rows, end="2021-09-30"), coarse)


def test_aemo_report_is_read_between_its_comments(read):
    index = days("2024-05-13", 1, "30min")
    headings = (
        "C,SYNTHETIC,REPORT,AEMO,PUBLIC,2024/05/14,04:40:01,1\n"
        "I,DEMAND,ACTUAL,3,REGIONID,INTERVAL_DATETIME,OPERATIONAL_DEMAND"
    )
    rows = index.shift(1).strftime('D,DEMAND,ACTUAL,3,SA1,"%Y/%m/%d %T",{}')
    assert_counts_along(read(headings, rows, "operational demand", footer="C,END,51"), index)
    with pytest.raises(InputError, match="row 51: a second table"):
        read(headings, rows, footer="I,PRICE,ACTUAL,1,REGIONID,INTERVAL_DATETIME,RRP")


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("03/10/2024", ["01:00", "02:00", "04:00"]),
        ("03/10/2024", ["01:00", "03:00", "04:00"]),
        ("11/03/2024", ["01:00", "02:00", "02:00 DST", "03:00", "04:00"]),
        ("11/03/2024", ["01:00", "01:00", "02:00", "03:00", "04:00"]),
    ],
)
@pytest.mark.parametrize(("headings", "gap"), [("Hour Ending", " "), ("OperDay,HourEnding", ",")])
def test_hours_ending_through_a_clock_change(read, day, hours, headings, gap):
    rows = [f"{day}{gap}{hour},{{}}" for hour in [*hours, *(f"{h}:00" for h in range(5, 25))]]
    table = f"{headings},ERCOT", rows
    assert_counts_along(read(*table, tz=CHICAGO, date_format="%m/%d/%Y"), days(day, tz=CHICAGO))
    with pytest.raises(InputError, match=r"America/Chicago.*tz=") as refusal:
        read(*table, date_format="%m/%d/%Y")
    assert "duplicates=" not in str(refusal.value)
    assert "gaps=" not in str(refusal.value)


@pytest.mark.parametrize("repeated", ["02X", "2*", "25"])
def test_iso_ne_report_with_a_marked_hour(read, repeated):
    headings = '"C","Synthetic"\n"H","Date","Hour Ending","Total Load"\n"H","Date","HE","MWh"'
    rows = [f'"D","2024-11-03","{hour}",{{}}' for hour in [1, 2, repeated, *range(3, 25)]]
    series = read(headings, rows, "Total Load", footer='"T","25 lines"', tz=NEW_YORK)
    assert_counts_along(series, days("2024-11-03", tz=NEW_YORK))


@pytest.mark.parametrize("day", US_CHANGES)
def test_ends_with_their_own_offsets_give_the_zone(read, day):
    index = days(day, tz=NEW_YORK)
    rows = index.shift(1).strftime("%F %I %p %Z,{}")
    assert_counts_along(read("Timestamp (Hour Ending),Demand (MWh)", rows), index)


@pytest.mark.parametrize("day", US_CHANGES)
def test_five_minute_ends_on_the_local_clock(read, day):
    index = days(day, 1, "5min", CHICAGO)
    rows = index.shift(1).strftime("%F %R,{}")
    assert_counts_along(read("INTERVALEND,load", rows, tz=CHICAGO), index)


def test_spp_local_interval_is_an_end_too(read):
    index = days("2024-05-13", 1, "5min", CHICAGO)
    rows = [f"{end:%F %T},{end.tz_convert('UTC'):%F %T},{{}}" for end in index.shift(1)]
    assert_counts_along(read("Interval,GMTIntervalEnd,Load", rows), index.tz_localize(None))
    assert_counts_along(read("Interval,GMTIntervalEnd,Load", rows, tz=CHICAGO), index)


def test_spp_market_hour_is_an_end_in_utc(read):
    index = days("2024-05-13", tz=CHICAGO)
    rows = index.shift(1).tz_convert("UTC").strftime("%m/%d/%Y %T,{},5")
    assert_counts_along(read("MarketHour, CSWS, EDE", rows, "CSWS", tz=CHICAGO), index)


def test_midnight_that_closes_its_day_is_24_00(read):
    rows = [f"2024-05-{day},{hour % 24:02}:00,{{}}" for day in (13, 14) for hour in range(1, 25)]
    assert_counts_along(read("Date,Hour ending,load", rows), days("2024-05-13", 2))
    with pytest.warns(LmpuWarning, match="Interval ending"):
        read("Date,Time,load", rows)


def test_whole_days_up_to_24_00_are_ends(read):
    rows = [f"2024-05-13,{hour:02}:00,{{}}" for hour in range(1, 25)]
    assert_counts_along(read("Date,Time,load", rows), days("2024-05-13"))


@pytest.mark.parametrize(
    "headings", ["Date,Hour,Ontario Demand", "Market Day,HourEnding,ActualLoad (MWh)"]
)
def test_ieso_and_miso_keep_standard_time(read, headings):
    index = days("2024-07-13", tz="-05:00")
    series = read(headings, numbered(index, "%F,#,{}"), tz=NEW_YORK)
    assert_counts_along(series, index.tz_convert(NEW_YORK))


def test_zone_that_differs_from_the_heading_is_queried(read):
    with pytest.warns(LmpuWarning, match="headed EST.*tz='-05:00'"):
        read("Time (EST),load", days("2024-07-13").strftime("%F %R,{}"), tz=NEW_YORK)


@pytest.mark.parametrize(("spelling", "tz"), [("%FT%H", None), ("%FT%H-04", "-04:00")])
def test_times_of_hours_alone(read, spelling, tz):
    index = days("2024-07-13", tz=tz)
    assert_counts_along(read("time,value", index.strftime(spelling + ",{}")), index)


def test_eia_periods_are_utc_and_come_with_a_caution(read):
    index = days("2024-07-13", tz="UTC")
    with pytest.warns(LmpuWarning, match="EIA reports by hour ending"):
        series = read("period,respondent,value", index.strftime("%FT%H,PJM,{}"), tz=NEW_YORK)
    assert_counts_along(series, index.tz_convert(NEW_YORK))


@pytest.mark.parametrize("day", EU_CHANGES)
def test_entsoe_ranges_name_the_zone_at_a_clock_change(read, day):
    def spell(time):
        return time.strftime("%d/%m/%Y %R" + (" (%Z)" if 1 <= time.hour <= 3 else ""))

    index = days(day, tz=BERLIN)
    rows = [f"{spell(time)} - {spell(time + HOUR)},9,{{}}" for time in index]
    headings = "MTU (CET/CEST),Day-ahead Total Load Forecast (MW),Actual Total Load (MW)"
    assert_counts_along(read(headings, rows), index)


def test_zone_of_the_heading_is_converted_from(read):
    index = days("2024-07-01", tz=BERLIN)
    series = read("Time (CET/CEST),load", index.strftime("%d.%m.%Y %R,{}"), tz="UTC")
    assert_counts_along(series, index.tz_convert("UTC"))


def test_time_of_publication_is_not_the_time_of_the_value(read):
    index = days("2024-05-13", tz="UTC")
    rows = [f"{time + HOUR},{time},{{}}" for time in index]
    assert_counts_along(read("PublishTime,StartTime,Demand", rows), index)


def test_smard_energy_of_quarter_hours_is_pointed_out(read):
    index = days("2024-02-01", 1, "15min")
    rows = [f"{time:%d.%m.%Y %R};{time + HOUR / 4:%d.%m.%Y %R};{{}},00;1,50" for time in index]
    headings = "Datum von;Datum bis;Netzlast [MWh] Original;Residuallast [MWh] Original"
    with pytest.warns(LmpuWarning, match="Multiply it by 4"):
        assert_counts_along(read(headings, rows, "Netzlast"), index)


def test_nyiso_readings_between_the_steps_are_left_out(read):
    index = days("2024-05-13", 1, "5min")
    table = "Time Stamp,Load", index.strftime("%F %T,{}")
    with pytest.warns(LmpuWarning, match="00:07:34.* left out, 1 in all"):
        assert_counts_along(read(*table, footer="2024-05-13 00:07:34,99"), index)
    with pytest.raises(InputError, match="off the step"):
        read(*table, footer="2024-05-14 00:00:02,99")


def test_rte_half_hours_among_blank_quarter_hours(read):
    times = days("2024-02-01", 1, "15min")
    rows = [f"France\t{t:%F\t%R}\t{'' if n % 2 else n // 2}\t9\t" for n, t in enumerate(times)]
    series = read("Périmètre\tDate\tHeures\tConsommation\tPrévision J", rows)
    assert_counts_along(series, times[::2])


@pytest.mark.parametrize("spelling", ["%m/%d/%Y %R,{}", "%d/%m/%Y %R,{}"])
def test_days_that_follow_one_another_settle_the_format(read, spelling):
    index = days("2024-02-01", 2)
    assert_counts_along(read("time,load", index.strftime(spelling)), index)


def test_range_past_midnight_or_the_files_name_settles_the_format(read):
    index = days("2024-02-01")
    ranges = [f"{time:%d/%m/%Y %R} - {time + HOUR:%d/%m/%Y %R},{{}}" for time in index]
    assert_counts_along(read("time,load", ranges), index)
    rows = index.strftime("%m/%d/%Y %R,{}")
    assert_counts_along(read("time,load", rows, name="20240201pal.csv"), index)


def test_days_that_could_be_months_still_need_the_format(read):
    with pytest.raises(InputError, match="more than one way"):
        read("day,load", ["01/01/2024,{}", "01/02/2024,{}", "01/03/2024,{}"])


@pytest.mark.parametrize(
    "heading", ["Actual Total Load (MW)", "Actual Total Load [MW] - BZN|FR", "ActualTotalLoad [pu]"]
)
def test_heading_matches_without_its_unit(read, heading):
    rows = days("2024-05-13").strftime("%F %R,9,{}")
    series = read(f"time,Total Load (forecast),{heading}", rows, "actual total load")
    assert (series.name, series.iloc[1]) == (heading, 1)


def test_forecast_in_brackets_is_not_taken_for_a_unit(read):
    with pytest.raises(InputError, match="no column is called 'Load'"):
        read("time,Load (forecast)", days("2024-05-13").strftime("%F %R,{}"), "Load")


def test_unread_numbering_is_not_called_duplicates(read):
    table = "Date,Block,load", numbered(days("2024-05-13", 2), "%F,#,{}")
    with pytest.raises(InputError, match="no time of day") as refusal:
        read(*table)
    assert "duplicates=" not in str(refusal.value)
    with pytest.warns(LmpuWarning, match="may be no duplicates"):
        assert read(*table, duplicates="mean").tolist() == [11.5, 35.5]
