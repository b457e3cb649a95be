"""PyPSA's CSV folders and workbooks, as people and spreadsheets save them."""

import pandas as pd
import pypsa
import pytest

from pypsa_lmpu import InputError, LmpuWarning
from pypsa_lmpu.adapters.sources import open_network

# PyPSA's own, which pytest.warns passes on without the name of its module.
pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword in DataFrame.set_index")

FILES = {
    "buses.csv": "name,v_nom\nKöln,380\n01,380\nNA,380\n",
    "loads.csv": "name,bus\ntown,Köln\n",
    "generators.csv": "name,bus,p_nom,marginal_cost,committable\n"
    "gas,01,1250.5,45.25,True\nwind,NA,300,0,False\n",
    "snapshots.csv": ",snapshot,objective,stores,generators\n"
    "0,2030-03-01 00:00:00,12,12,12\n1,2030-03-01 12:00:00,12,12,12\n"
    "2,2030-03-02 00:00:00,12,12,12\n",
    "loads-p_set.csv": ",town\n0,1100.5\n1,950\n2,1200.25\n",
}
TIMES = pd.date_range("2030-03-01", periods=3, freq="12h")


@pytest.fixture
def read(tmp_path):
    def read(files):
        for name, text in (FILES | files).items():
            if text is not None:
                (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return open_network(str(tmp_path))

    return read


def edited(file, *changes):
    text = FILES[file]
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return {file: text}


def every(change):
    return {name: change(text) for name, text in FILES.items()}


def dates(first, second):
    return edited("snapshots.csv", "2030-03-01", first, "2030-03-02", second)


def assert_as_written(n):
    assert n.snapshots.tolist() == TIMES.tolist()
    assert (n.snapshot_weightings == 12).all(axis=None)
    assert n.loads_t.p_set.to_dict("list") == {"town": [1100.5, 950, 1200.25]}
    assert n.loads.bus.tolist() == ["Köln"]
    columns = ["bus", "p_nom", "marginal_cost", "committable"]
    assert n.generators[columns].T.to_dict("list") == {
        "gas": ["01", 1250.5, 45.25, True],
        "wind": ["NA", 300, 0, False],
    }


SAME = {
    "as written": {},
    "German": every(lambda t: t.replace(",", ";").replace(".", ",").encode("cp1252")),
    "Unicode text": every(lambda t: t.replace(",", "\t").replace("\n", "\r\n").encode("utf-16")),
    "titles and empty rows": every(lambda t: "My study\n\n" + t.replace("\n", ",\n") + ",,\n"),
    "thousands": edited("generators.csv", "1250.5", '"1,250.5"'),
    "words for switches": edited("generators.csv", "True", "WAHR", "False", "FALSCH"),
    "headings in capitals": edited(
        "generators.csv", "name,bus,p_nom,marginal_cost,committable",
        "Name,Bus,P Nom,Marginal Cost,Committable",
    ),
    "a name that lost its zero": edited("generators.csv", "gas,01", "gas,1"),
    "retyped names": edited("loads.csv", "Köln", "Ko\u0308ln ")
    | edited("loads-p_set.csv", "town", "Town"),
    "capitals in a file name": {"loads-p_set.csv": None}
    | {"Loads-P_set.CSV": FILES["loads-p_set.csv"]},
    "dates with points": dates("01.03.2030", "02.03.2030"),
    "a sorted series": {"loads-p_set.csv": ",town\n1,950\n0,1100.5\n2,1200.25\n"},
    "a series with the latest time first": {
        "loads-p_set.csv": "time,town\n2/3/2030 0:00,1200.25\n1/3/2030 12:00,950\n"
        "1/3/2030 0:00,1100.5"
    },
    "a series without labels": {"loads-p_set.csv": "town\n1100.5\n950\n1200.25\n"},
}  # fmt: skip


@pytest.mark.parametrize("files", SAME.values(), ids=SAME)
def test_other_ways_of_saving_read_the_same(read, files):
    assert_as_written(read(files))


def test_other_numbers_of_the_file_settle_a_point_between_thousands(read):
    n = read(edited("generators.csv", ",", ";", "1250.5", "1.250", "45.25", "45,25"))
    assert n.generators.p_nom.gas == 1250


@pytest.mark.parametrize("days", [("01/03/2030", "02/03/2030"), ("3/1/2030", "3/2/2030")])
def test_even_spacing_settles_the_order_of_day_and_month(read, days):
    with pytest.warns(LmpuWarning, match="snapshots.csv, line 2.*01 March 2030"):
        assert_as_written(read(dates(*days)))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (edited("generators.csv", "1250.5", ""), "generators.csv has no p_nom for 'gas'"),
        (edited("generators.csv", "_cost", "_costs"), "'marginal_costs', so it has no effect"),
        (edited("generators.csv", "p_nom", "P_nom"), "'P_nom' is read as 'p_nom'"),
        (edited("snapshots.csv", "stores", "storage"), "but not 'stores'"),
        (edited("buses.csv", "01,380", "01,"), "no v_nom for '01', so it is taken as 1"),
        ({"loads-p_set.csv": None}, "loads.csv has no p_set for 'town'"),
        ({"links-p_set.csv": FILES["loads-p_set.csv"]}, "'links-p_set.csv' is not read"),
        ({"loads.csv": "name,bus\n"}, "'loads-p_set.csv' is not read"),
        ({"generators_p_max_pu.csv": "x"}, "'generators_p_max_pu.csv' is not read"),
        ({"loads-p_set (2).csv": FILES["loads-p_set.csv"]}, r"\(2\).csv has no effect"),
        (edited("loads-p_set.csv", "\n2,", "\n7,"), "has '7' where the table 'snapshots' has '2'"),
    ],
)
def test_what_would_be_lost_is_warned_of(read, files, message):
    with pytest.warns(LmpuWarning, match=message):
        read(files)


@pytest.mark.slow
def test_a_series_of_no_component_is_named(read):
    files = edited("loads-p_set.csv", "town", "city") | {"loads.csv": "name,bus,p_set\ntown,01,5"}
    n = read(files | edited("generators.csv", "True", "False"))
    with pytest.warns(LmpuWarning, match="no component.*'city'"):
        n.lmpu.optimize_rolling(progress=False)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (
            edited("generators.csv", ",", ";", "1250.5", "1.250", "45.25", "45"),
            "line 2: '1.250' under 'p_nom' can be read as 1.25 or as 1250",
        ),
        (edited("generators.csv", "300", "300 MW"), "line 3: '300 MW' under 'p_nom' is no number"),
        (edited("generators.csv", "300", "#N/A"), "line 3: '#N/A'"),
        (edited("generators.csv", "45.25", "45,25"), "line 2 has 6 cells under 5 headings"),
        (edited("generators.csv", "False", "off"), "'off' under 'committable' is neither"),
        (edited("generators.csv", "p_nom", "p_nom (GW)"), "Head it 'p_nom'"),
        (edited("generators.csv", "wind", "gas"), "line 3: 'gas' under 'name' names an earlier"),
        (edited("generators.csv", "wind", '"wind'), "line 3: a quotation mark is not closed"),
        ({"loads.csv": "name,bus,p_set\na,01,2\nb,01,3\nTotal,01,5"}, "line 4.*row of totals"),
        (edited("loads-p_set.csv", "1,950\n", ""), "loads-p_set.csv has 2 rows of values"),
        (
            {"loads-p_set.csv": ";town\n01.03.2030;1.100\n01.03.2030 12:00;950\n02.03.2030;1.200"},
            "'1.100' under 'town' can be read as 1.1 or as 1100",
        ),
        (dates("01/03/2030", "05/03/2030"), "as 01 March 2030 or as 03 January 2030"),
        (dates("2030-03-01", "2030-02-31"), "line 4: '2030-02-31 00:00:00'.*is no time"),
        ({"snapshots.csv": "snapshot\n47543\n47543.5\n47544\n"}, "shows as a number"),
    ],
)
def test_what_is_in_doubt_is_refused(read, files, message):
    with pytest.raises(InputError, match=message):
        read(files)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:unclosed file:ResourceWarning")  # in PyPSA's CSV export
@pytest.mark.parametrize("name", ["n", "n.xlsx"])
def test_an_export_comes_back_whole(tmp_path, name):
    n = pypsa.Network(name="study")
    n.set_snapshots(TIMES)
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["years"] = 10.0
    n.add("Bus", ["1", "2", "3"])
    n.add("Load", "town", bus="1", p_set=pd.Series([1.5, 2, 3, 4, 5, 6], n.snapshots))
    n.add(
        "Link", ["chp", "cable"], bus0="1", bus1="2", bus2=["3", ""], efficiency2=[0.4, 1], p_nom=9
    )
    n.add("StorageUnit", "dam", bus="1", p_nom=5, active=False, owner="town")
    n.storage_units_t.efficiency_dispatch["dam"] = [0.9, 0.8, 0.7, 0.9, 0.8, 0.7]
    if name == "n":
        n.export_to_csv_folder(tmp_path / name)
    else:
        n.export_to_excel(tmp_path / name)
    back = open_network(str(tmp_path / name))
    assert (back.name, back.snapshots.tolist()) == ("study", n.snapshots.tolist())
    assert back.investment_period_weightings.years.tolist() == [10, 10]
    assert back.loads_t.p_set.town.tolist() == [1.5, 2, 3, 4, 5, 6]
    assert back.links[["bus2", "efficiency2"]].to_numpy().tolist() == [["3", 0.4], ["", 1]]
    assert back.storage_units.loc["dam", ["active", "owner"]].tolist() == [False, "town"]
    assert back.storage_units_t.efficiency_dispatch.dam.tolist() == [0.9, 0.8, 0.7] * 2
