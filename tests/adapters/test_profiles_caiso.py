"""CAISO's layouts: synthetic days first, then the published files."""

import pandas as pd
import pytest

from pypsa_lmpu.adapters.profiles import read_profile
from pypsa_lmpu.util.errors import InputError, LmpuWarning

PACIFIC = "America/Los_Angeles"
SERIES = {"Hour-ahead forecast": 3000, "Demand": 2000, "Net demand": 1000}


def synthetic_day(series=SERIES):
    """Return 24 hours and a closing midnight, each series rising by 1 MW an hour."""
    times = pd.Index([f"{hour % 24:02}:00" for hour in range(25)], name="Time")
    columns = {name: range(base, base + 25) for name, base in series.items()}
    return pd.DataFrame(columns, index=times, dtype="Int64")


def save_down(folder, day, table=None):
    table = synthetic_day() if table is None else table
    path = folder / f"netdemand_{day}.csv"
    table.rename(columns={"Demand": "Current demand"}).to_csv(path)
    return path


def save_across(path, day, series=SERIES):
    synthetic_day(series).T.to_csv(path, index_label=f"Net Demand {day}undefined")
    return path


def assert_is_day(series, day, base):
    assert list(series.index) == list(pd.date_range(day, periods=24, freq="h", tz=PACIFIC))
    assert str(series.index.tz) == PACIFIC
    assert series.tolist() == list(range(base, base + 24))


def test_day_in_columns_takes_its_date_from_its_name(tmp_path):
    assert_is_day(read_profile(save_down(tmp_path, "20240102")), "2024-01-02", 1000)


@pytest.mark.parametrize("order", [1, -1])
def test_day_across_is_read_month_first_in_any_row_order(tmp_path, order):
    path = save_across(tmp_path / "day.csv", "01/02/2024", dict(list(SERIES.items())[::order]))
    assert_is_day(read_profile(path), "2024-01-02", 1000)


def test_demand_only_day_gives_its_demand_not_a_forecast(tmp_path):
    series = {"Day-ahead forecast": 4000, "Hour-ahead forecast": 3000, "Demand": 2000}
    path = save_across(tmp_path / "day.csv", "01/02/2024", series)
    assert_is_day(read_profile(path), "2024-01-02", 2000)


def test_zone_option_converts_from_pacific_time(tmp_path):
    series = read_profile(save_down(tmp_path, "20240102"), tz="UTC")
    assert series.index[0].isoformat() == "2024-01-02T08:00:00+00:00"


def test_day_of_another_source_has_no_zone(tmp_path):
    series = read_profile(save_down(tmp_path, "2024-01-02", synthetic_day({"wind": 0})))
    assert series.index[0].isoformat() == "2024-01-02T00:00:00"


def test_spring_day_has_23_hours(tmp_path):
    table = synthetic_day()
    table.iloc[2] = pd.NA
    series = read_profile(save_down(tmp_path, "20240310", table))
    assert series.index.hour.tolist() == (series - 1000).tolist() == [0, 1, *range(3, 24)]


def test_autumn_day_of_24_hours_has_a_gap(tmp_path):
    path = save_down(tmp_path, "20241103")
    with pytest.raises(InputError, match="gap of 1 h from 2024-11-03 01:00:00-08:00"):
        read_profile(path)
    assert read_profile(path, gaps="interpolate").tolist()[:4] == [1000, 1001, 1001.5, 1002]


def test_day_that_is_missing_or_contradicted_is_refused(tmp_path):
    with pytest.raises(InputError, match="Put it in the name"):
        read_profile(save_down(tmp_path, "copy"))
    with pytest.raises(InputError, match="its name gives another day"):
        read_profile(save_across(tmp_path / "CAISO-netdemand-20240103.csv", "01/02/2024"))


def test_name_does_not_overrule_an_unreadable_date_column(tmp_path):
    with pytest.raises(InputError, match="row 2: '45293' under 'Date' is not a date"):
        read_profile(save_down(tmp_path, "20240601", synthetic_day().assign(Date=45293)))


@pytest.mark.parametrize("rows", [slice(1, None), slice(None, None, -1)])
def test_times_that_may_cross_midnight_are_not_sorted_into_one_day(tmp_path, rows):
    with pytest.raises(InputError, match="its day is unclear"):
        read_profile(save_down(tmp_path, "20240102", synthetic_day().iloc[rows]))


def test_folder_joins_both_layouts_in_order_of_time(tmp_path):
    save_down(tmp_path, "20240102")
    save_across(tmp_path / "a.csv", "01/03/2024", {**SERIES, "Demand": 2024})
    (tmp_path / "README.txt").write_text("Synthetic days")
    series = read_profile(tmp_path, "demand")
    assert series.tolist() == list(range(2000, 2048))
    assert series.index[-1] == pd.Timestamp("2024-01-03 23:00", tz=PACIFIC)


def test_folder_names_the_file_after_a_missing_day(tmp_path):
    save_down(tmp_path, "20240102")
    save_down(tmp_path, "20240104")
    with pytest.raises(InputError, match=r"netdemand_20240104.csv, row 2: .*gap of 1 d"):
        read_profile(tmp_path)


def test_folder_does_not_join_net_and_gross_demand(tmp_path):
    save_down(tmp_path, "20240102")
    save_across(tmp_path / "CAISO-demand-20240103.csv", "01/03/2024", {"Demand": 2000})
    with pytest.raises(InputError, match=r"'Demand', but .*'Net demand'. Pass a column="):
        read_profile(tmp_path)


def test_folder_warns_of_files_it_does_not_read(tmp_path):
    save_down(tmp_path, "20240102")
    (tmp_path / "netdemand_20240103.xls").touch()
    with pytest.warns(LmpuWarning, match=r"netdemand_20240103\.xls"):
        assert_is_day(read_profile(tmp_path), "2024-01-02", 1000)


@pytest.mark.parametrize(
    ("name", "day", "count", "first", "last"),
    [
        ("netdemand_20190310.csv", "2019-03-10", 276, 19908, 20622),
        ("CAISO-netdemand-20240905.csv", "2024-09-05", 288, 27893, 30063),
        ("CAISO-demand-20240107.csv", "2024-01-07", 288, 21831, 22467),
    ],
)
def test_published_days_run_from_midnight_to_23_55(data_folder, name, day, count, first, last):
    series = read_profile(data_folder / "caiso" / name)
    assert len(series) == count
    assert series.iloc[[0, -1]].to_dict() == {
        pd.Timestamp(day, tz=PACIFIC): first,
        pd.Timestamp(f"{day} 23:55", tz=PACIFIC): last,
    }


@pytest.mark.slow
def test_published_seasons_name_their_first_gap(data_folder):
    with pytest.raises(InputError, match=r"row 17662: .*first of 3 gaps.*start=.*gaps="):
        read_profile(data_folder / "caiso" / "caiso_net_demand_15min.csv")


@pytest.mark.slow
def test_published_seasons_give_a_hundred_local_days(data_folder):
    path = data_folder / "caiso" / "caiso_net_demand_15min.csv"
    series = read_profile(path, start="2020-04-01", end="2020-07-09")
    expected = pd.read_csv(path, index_col=0)["net_demand_mw"]["2020-04-01":"2020-07-10"]
    assert len(series) == 100 * 96
    assert str(series.index.tz) == PACIFIC
    assert [time.isoformat() for time in series.index] == list(expected.index)
    assert series.tolist() == expected.tolist()
