"""Synthetic long tables, with a row for each zone or kind."""

import pandas as pd
import pytest

from pypsa_lmpu.adapters.profiles import read_profile
from pypsa_lmpu.util.errors import InputError, LmpuWarning

NEW_YORK = "America/New_York"
HOURS = pd.date_range("2024-05-13", periods=4, freq="h")
AUTUMN = pd.date_range("2024-11-03", periods=5, freq="h", tz=NEW_YORK)
ZONES = {"CAPITL,1": 100, "N.Y.C.,2": 600, "WEST,3": 200}


@pytest.fixture
def save(tmp_path):
    def save(zones=ZONES, headings="Name,PTID,Load", times=HOURS, edit=list, name="long.csv"):
        rows = [
            f"{time:%F %R},{zone},{base + count}"
            for count, time in enumerate(times)
            for zone, base in zones.items()
        ]
        (tmp_path / name).write_text("\n".join([f"Time,{headings}", *edit(rows)]))
        return tmp_path / name

    return save


@pytest.mark.parametrize("duplicates", ["raise", "mean"])
def test_zones_are_summed_with_one_warning(save, duplicates):
    with pytest.warns(LmpuWarning, match="summed over the 3 labels under 'Name'.*where=") as seen:
        series = read_profile(save(), duplicates=duplicates)
    assert (series.tolist(), len(seen)) == ([900, 903, 906, 909], 1)


def test_numbered_zones_are_summed(save):
    with pytest.warns(LmpuWarning, match="under 'zone_id'"):
        assert read_profile(save({1: 10, 2: 30}, "zone_id,MW")).tolist() == [40, 42, 44, 46]


@pytest.mark.parametrize(
    ("where", "first"),
    [
        ({"Name": "N.Y.C."}, 600),
        ({"name": "n.y.c."}, 600),
        ({"PTID": 3}, 200),
        ({"Name": ["CAPITL", "WEST"]}, 300),
        ({"PTID": [1, 2]}, 700),
        ({"Name": ["CAPITL", "WEST"], "PTID": 1}, 100),
    ],
)
def test_where_chooses_without_a_warning(save, where, first):
    series = read_profile(save(), where=where)
    assert (list(series.index), series.iloc[0]) == (list(HOURS), first)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"Zone": "WEST"}, "names 'Zone'.*'Name'"),
        ({"Name": ["WEST", "NYC"]}, "no row with 'NYC'.*'N.Y.C.'"),
        ({"Name": []}, "^where="),
        ("Name=WEST", "^where="),
    ],
)
def test_wrong_where_is_named(save, where, message):
    with pytest.raises(InputError, match=message):
        read_profile(save(), where=where)


def test_missing_zone_is_a_gap_not_a_smaller_sum(save):
    path = save(edit=lambda rows: rows[:4] + rows[5:])
    where = {"Name": ["CAPITL", "N.Y.C."]}
    with pytest.raises(InputError, match=r"'N.Y.C.' has no value at '2024-05-13 01:00'"):
        read_profile(path, where=where)
    assert read_profile(path, where=where, gaps="interpolate").tolist() == [700, 702, 704, 706]


def test_repeated_row_is_not_counted_twice(save):
    path = save(edit=lambda rows: rows + rows[:1])
    with pytest.raises(InputError, match=r"row 14: .* comes again"):
        read_profile(path)
    with pytest.warns(LmpuWarning, match="summed"):
        assert read_profile(path, duplicates="first").iloc[0] == 900


@pytest.mark.parametrize(
    "edit", [list, reversed, lambda rows: sorted(rows, key=lambda row: row.split(",")[1])]
)
def test_each_zone_passes_the_repeated_hour_by_itself(save, edit):
    with pytest.warns(LmpuWarning, match="summed"):
        series = read_profile(save(times=AUTUMN, edit=edit), tz=NEW_YORK)
    assert series.to_dict() == dict(zip(AUTUMN, range(900, 915, 3), strict=True))


def test_repeated_hour_without_a_zone_is_not_summed(save):
    with pytest.raises(InputError, match=r"comes again.*tz="):
        read_profile(save(times=AUTUMN))


@pytest.mark.parametrize(
    ("zones", "headings", "message"),
    [
        ({"AE": 1, "RTO": 90}, "load_area,mw", "'RTO' looks like a total"),
        ({"N": 1000, "S": 2000, "Grid": 3000}, "zone,mw", "'Grid' looks like a total"),
        ({"NSW1": 50, "SA1": 90}, "REGION,RRP", "do not add up"),
        ({"Demand": 50, "Forecast": 90}, "name,value", "different quantities"),
        ({"PJM,D": 50, "PJM,NG": 90}, "area,type,value", "differ under 'type'"),
        ({"A,D": 5, "A,NG": 9, "B,D": 3, "B,NG": 8}, "area,type,value", "differ under 'type'"),
    ],
)
def test_rows_that_are_no_parts_of_a_whole_are_not_summed(save, zones, headings, message):
    with pytest.raises(InputError, match=f"{message}.*where=") as refusal:
        read_profile(save(zones, headings, HOURS[:2]))
    assert "duplicates=" not in str(refusal.value)


def test_finest_of_nested_places_tells_rows_apart(save):
    path = save({"East,A": 10, "East,B": 50, "West,C": 90}, "mkt_region,load_area,mw")
    with pytest.warns(LmpuWarning, match="2 labels under 'load_area'"):
        assert read_profile(path, where={"mkt_region": "East"}).iloc[0] == 60


def test_folder_with_a_file_for_each_region(save, tmp_path):
    save({"NSW1": 70}, "REGION,Demand", name="a.csv")
    save({"SA1": 20}, "REGION,Demand", name="b.csv")
    assert read_profile(tmp_path, where={"REGION": "SA1"}).iloc[0] == 20
    with pytest.warns(LmpuWarning, match="summed"):
        assert read_profile(tmp_path).iloc[0] == 90


def test_local_times_of_different_zones_are_summed_by_utc(tmp_path):
    rows = [
        f"{name},{end.tz_convert(zone):%F %R},{end:%F %R},{base + count}"
        for name, zone, base in [("E", NEW_YORK, 10), ("C", "America/Chicago", 50)]
        for count, end in enumerate(HOURS.shift(1).tz_localize("UTC"))
    ]
    headings = "Balancing Authority,Local Time at End of Hour,UTC Time at End of Hour,Demand (MW)"
    (tmp_path / "balance.csv").write_text("\n".join([headings, *rows]))
    with pytest.raises(InputError, match=r"cannot be summed. Pass tz="):
        read_profile(tmp_path)
    with pytest.warns(LmpuWarning, match="summed"):
        series = read_profile(tmp_path, tz="UTC")
    assert series.to_dict() == dict(zip(HOURS.tz_localize("UTC"), [60, 62, 64, 66], strict=True))


def test_revisions_are_settled_by_duplicates(save):
    path = save({"draft": 10}, "status,load", edit=lambda rows: [*rows, "2024-05-13 01:00,final,7"])
    assert read_profile(path, duplicates="last").tolist() == [10, 7, 12, 13]


def test_rows_of_forecasts_are_pointed_out(save):
    def edit(rows):
        return rows[:2] + [row.replace(",A,", ",F,") for row in rows[2:]]

    path = save({"A": 10}, "FORECAST_ACTUAL_INDICATOR,ND", edit=edit)
    with pytest.warns(LmpuWarning, match="mixes forecasts.*where="):
        read_profile(path)
    assert read_profile(path, where={"FORECAST_ACTUAL_INDICATOR": "A"}).tolist() == [10, 11]
