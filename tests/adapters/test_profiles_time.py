"""Time zones, gaps, duplicates, periods and steps, on synthetic series."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pypsa_lmpu.adapters.profiles import read_profile
from pypsa_lmpu.util.errors import InputError, LmpuWarning

PACIFIC = "America/Los_Angeles"
SPRING = pd.date_range("2024-03-10", periods=12, freq="30min", tz=PACIFIC)
AUTUMN = pd.date_range("2024-11-03", periods=12, freq="30min", tz=PACIFIC)
HOURS = pd.date_range("2024-05-13", periods=72, freq="h")
CLOCK = "%Y-%m-%d %H:%M"


@pytest.fixture
def save(tmp_path):
    def save(times, values=None, heading="time"):
        values = range(len(times)) if values is None else values
        rows = [f"{time},{value}" for time, value in zip(times, values, strict=True)]
        path = tmp_path / "profile.csv"
        path.write_text("\n".join([f"{heading},load", *rows]))
        return path

    return save


def assert_counts_along(series, index):
    assert [time.isoformat() for time in series.index] == [time.isoformat() for time in index]
    assert series.tolist() == list(range(len(index)))


@pytest.mark.parametrize("index", [SPRING, AUTUMN], ids=["spring", "autumn"])
class TestClockChange:
    @pytest.mark.parametrize("zone", ["%z", " %Z"])
    def test_offsets_give_a_zone_with_the_same_clock(self, save, index, zone):
        series = read_profile(save(index.strftime(CLOCK + zone)))
        assert_counts_along(series, index)
        assert str(series.index.tz) == PACIFIC

    def test_zone_may_have_its_own_column(self, save, index):
        path = save(index.strftime(CLOCK + ",%Z"), heading="time,Time Zone")
        assert_counts_along(read_profile(path), index)

    def test_clock_times_need_the_zone(self, save, index):
        path = save(index.strftime(CLOCK))
        with pytest.raises(InputError, match=r"row 6: .*tz="):
            read_profile(path)
        assert_counts_along(read_profile(path, tz=PACIFIC), index)

    def test_newest_row_may_come_first(self, save, index):
        path = save(index.strftime(CLOCK)[::-1], range(12)[::-1])
        assert_counts_along(read_profile(path, tz=PACIFIC), index)

    @pytest.mark.parametrize("heading", ["Time (UTC)", "TimestampUTC", "utc_time"])
    def test_times_headed_utc_are_converted_not_relabelled(self, save, index, heading):
        path = save(index.tz_convert("UTC").strftime(CLOCK), heading=heading)
        assert_counts_along(read_profile(path, tz=PACIFIC), index)

    def test_hourly_means_follow_elapsed_time(self, save, index):
        series = read_profile(save(index), freq="1h")
        assert list(series.index) == list(index[::2])
        assert series.tolist() == [0.5, 2.5, 4.5, 6.5, 8.5, 10.5]


@pytest.mark.parametrize("zone", ["UTC", "Asia/Kolkata", "Australia/Adelaide"])
def test_any_places_offsets_keep_its_clock(save, zone):
    index = pd.date_range("2024-04-07", periods=6, freq="h", tz=zone)
    assert_counts_along(read_profile(save(index)), index)


def test_offsets_of_no_zone_need_one(save):
    path = save(["2024-05-13T00:00+00:00", "2024-05-13T04:00+03:00", "2024-05-13T09:00+07:00"])
    with pytest.raises(InputError, match=r"row 3: the UTC offset changes.*tz="):
        read_profile(path)
    assert_counts_along(read_profile(path, tz="UTC"), HOURS[:3].tz_localize("UTC"))


def test_row_without_an_offset_among_others_needs_the_zone(save):
    with pytest.raises(InputError, match=r"row 3: .* has no UTC offset.*tz="):
        read_profile(save(["2024-05-13 00:00Z", "2024-05-13 01:00"]))


def test_value_at_a_time_that_clocks_skip_is_refused(save):
    index = pd.date_range("2024-03-10", periods=5, freq="h")
    with pytest.raises(InputError, match=r"row 4: clocks in .* skip .*tz='-08:00'"):
        read_profile(save(index), tz=PACIFIC)
    assert_counts_along(read_profile(save(index), tz="-08:00"), index.tz_localize("Etc/GMT+8"))


def test_repeated_hour_in_sorted_rows_is_refused(save):
    with pytest.raises(InputError, match="which is which"):
        read_profile(save(sorted(AUTUMN.strftime(CLOCK))), tz=PACIFIC, duplicates="mean")


def test_missing_row_is_named_or_filled_or_kept(save):
    path = save(HOURS[:5].delete(2), [0, 1, 3, 4])
    with pytest.raises(InputError, match=r"profile.csv, row 4: rows are missing.*gaps='keep'"):
        read_profile(path)
    assert_counts_along(read_profile(path, gaps="interpolate"), HOURS[:5])
    assert_array_equal(read_profile(path, gaps="keep"), [0, 1, np.nan, 3, 4])


@pytest.mark.parametrize("blank", ["", "NaN", "n/a", "-"])
def test_blank_value_is_a_gap(save, blank):
    path = save(HOURS[:3], [0, blank, 2])
    with pytest.raises(InputError, match=r"row 3: the value at '2024-05-13 01:00:00' is"):
        read_profile(path)
    assert_counts_along(read_profile(path, gaps="interpolate"), HOURS[:3])


@pytest.mark.parametrize("values", [["", 1, 2], [0, 1, ""]])
def test_gap_at_an_end_is_not_extrapolated(save, values):
    with pytest.raises(InputError, match="cannot be interpolated"):
        read_profile(save(HOURS[:3], values), gaps="interpolate")


def test_filling_a_long_gap_warns(save):
    with pytest.warns(LmpuWarning, match="gap of 4 h"):
        series = read_profile(save(HOURS[[0, 1, 6, 7]], [0, 1, 6, 7]), gaps="interpolate")
    assert_counts_along(series, HOURS[:8])


def test_mistyped_year_does_not_fill_the_memory(save):
    path = save(["2024-05-13 00:00", "2024-05-13 00:01", "2124-05-13 00:02"])
    with pytest.raises(InputError, match=r"row 4: .*Check those dates"):
        read_profile(path, gaps="keep")


@pytest.mark.parametrize(("rule", "value"), [("first", 10), ("last", 30), ("mean", 20)])
def test_duplicate_is_named_or_settled(save, rule, value):
    path = save(HOURS[[0, 1, 2, 1]], [0, 10, 2, 30])
    with pytest.raises(InputError, match=r"row 5: .* '30'; .*row 3 has '10'. Pass duplicates="):
        read_profile(path)
    assert read_profile(path, duplicates=rule).tolist() == [0, value, 2]


@pytest.mark.parametrize("end", ["2024-05-14", dt.date(2024, 5, 14), HOURS[47]])
def test_period_includes_its_last_day_and_hides_faults_outside(save, end):
    times = HOURS.delete(3).append(HOURS[-1:])
    series = read_profile(save(times), start="2024-05-14", end=end)
    assert list(series.index) == list(HOURS[24:48])
    assert series.tolist() == list(range(23, 47))


@pytest.mark.parametrize(
    ("period", "message"),
    [
        ({"start": "2024-05-12"}, "row 2: rows are missing before .* gap of 1 d"),
        ({"end": "2024-05-17"}, "row 73: rows are missing after .* gap of 2 d"),
        ({"start": "2025"}, "It runs from 2024-05-13"),
    ],
)
def test_period_beyond_the_file_is_not_cut_short(save, period, message):
    with pytest.raises(InputError, match=message):
        read_profile(save(HOURS), **period)


def test_coarser_step_takes_means_and_keeps_gaps(save):
    series = read_profile(save(HOURS[:6], [1, 3, 5, "", 10, 20]), freq="2h", gaps="keep")
    assert list(series.index) == list(HOURS[:6:2])
    assert_array_equal(series, [2, np.nan, 15])


def test_coarser_step_warns_of_part_intervals(save):
    with pytest.warns(LmpuWarning, match="2 of the values"):
        series = read_profile(save(HOURS[1:7]), freq="2h")
    assert series.to_dict() == {HOURS[2]: 1.5, HOURS[4]: 3.5}


def test_finer_step_joins_the_middles_and_keeps_the_mean(save):
    series = read_profile(save(HOURS[:3], [100, 200, 600]), freq=dt.timedelta(minutes=30))
    assert list(series.index) == list(pd.date_range(HOURS[0], periods=6, freq="30min"))
    assert series.tolist() == [100, 125, 175, 300, 500, 600]
    assert series.mean() == 300


def test_finer_step_keeps_gaps_their_length(save):
    series = read_profile(save(HOURS[:3], [1, "", 3]), freq="30min", gaps="keep")
    assert_array_equal(series, [1, 1, np.nan, np.nan, 3, 3])


def test_step_that_does_not_divide_is_refused(save):
    with pytest.raises(InputError, match="neither a multiple nor a divisor"):
        read_profile(save(HOURS), freq="25min")


def test_daily_means_are_taken_unless_the_clocks_change(save):
    assert read_profile(save(HOURS), freq="1D").tolist() == [11.5, 35.5, 59.5]
    with pytest.raises(InputError, match="clocks change"):
        read_profile(save(pd.date_range(SPRING[0], periods=72, freq="h")), freq="1D")


def test_a_zone_column_that_cannot_be_read_is_named(save):
    stamps = ["2024-07-01 00:00,EDT", "2024-07-01 01:00,E?T", "2024-07-01 02:00,EDT"]
    path = save(stamps, heading="time,Time Zone")
    with pytest.warns(LmpuWarning, match=r"row 3: 'E\?T' under 'Time Zone'.*tz="):
        assert read_profile(path).index.tz is None
    assert read_profile(path, tz="America/New_York").index[0].isoformat()[-6:] == "-04:00"


@pytest.mark.parametrize("order", [1, -1])
def test_pjms_two_clocks_may_stand_in_any_order(save, order):
    rows = [("datetime_beginning_utc", "datetime_beginning_ept")]
    rows += [(f"2024-07-01 0{hour + 4}:00", f"2024-07-01 0{hour}:00") for hour in range(3)]
    heading, *stamps = (",".join(row[::order]) for row in rows)
    path, utc = (
        save(stamps, heading=heading),
        pd.date_range("2024-07-01 04:00Z", periods=3, freq="h"),
    )
    assert_counts_along(read_profile(path, tz="UTC"), utc)
    if order == 1:
        assert_counts_along(read_profile(path), utc)
    else:
        with pytest.warns(LmpuWarning, match="'datetime_beginning_ept'.*tz="):
            assert_counts_along(
                read_profile(path), pd.date_range("2024-07-01", periods=3, freq="h")
            )


@pytest.mark.parametrize("between", [" ", ","])
def test_times_without_leading_zeros(tmp_path, between):
    rows = "".join(f"2030-1-15{between}9:{minute}:0,{500 + minute}\n" for minute in (0, 5, 10))
    (tmp_path / "d.csv").write_text(f"date{between}time,MW\n{rows}")
    profile = read_profile(tmp_path / "d.csv")
    assert profile.index.tolist() == list(pd.date_range("2030-01-15 09:00", periods=3, freq="5min"))
    assert profile.tolist() == [500, 505, 510]


@pytest.mark.parametrize(
    ("heading", "encoding"),
    [("需要実績(万kW)", "shift_jis"), ("エリア需要", "cp932"), ("Réseau d\u2019été", "cp1252")],
)
def test_headings_in_old_encodings(tmp_path, heading, encoding):
    text = f"time,{heading}\n2030-01-15 00:00,5\n2030-01-15 01:00,6\n"
    (tmp_path / "d.csv").write_text(text, encoding)
    assert read_profile(tmp_path / "d.csv").name == heading
