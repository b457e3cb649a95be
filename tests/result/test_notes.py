import numpy as np
import pytest
from support.cases import one_bus, two_buses
from support.random_networks import mesh
from support.runs import assert_close, roll

import pypsa_lmpu as lmpu
from pypsa_lmpu import Reserve, cli
from pypsa_lmpu.cli.screen import first_screen
from pypsa_lmpu.plots.quantities import setters
from pypsa_lmpu.result import record
from pypsa_lmpu.util.brevity import is_brief, sentences
from pypsa_lmpu.util.errors import listed


def screen(r):
    return first_screen(r, r.audit(), [], False)


def test_rounding_error_is_no_adder():
    adder = np.abs(roll(mesh(0)).data.adder)
    assert (adder == 0).any()
    assert not ((adder > 0) & (adder < 1e-7)).any()


@pytest.mark.slow
def test_the_noise_of_a_stored_solve_is_not_told_as_an_adder():
    n = one_bus([10, 10, 10], x=50.0)
    n.optimize(log_to_console=False, include_objective_constant=False)
    n.model.solver_model = None
    n.buses_t.marginal_price.iloc[:, 0] = [49.98, 50.001, 49.999]
    assert "stays within 0.02 per MWh of 0" in screen(n.lmpu.price())
    n.buses_t.marginal_price.iloc[2, 0] = 49.0
    r = n.lmpu.price()
    assert "positive in 1 of 3 intervals: 1.00 per MWh on average" in screen(r)
    assert setters(r.data, r.options).ravel().tolist() == ["", "", "x"]


def test_the_overload_note_adds_up_to_the_penalty():
    n = two_buses([30_000, 20_000])
    n.generators["p_nom"] = [1e5, 0]
    n.lines[["s_nom", "s_nom_emergency"]] = 1e5, 5_000.0
    n.add("Line", "twin", **n.lines.iloc[0][["bus0", "bus1", "x", "s_nom", "s_nom_emergency"]])
    n.snapshot_weightings *= 0.5
    r = roll(n, branch_outages=["twin"], overload_price=100)
    assert "'l after twin' by 25,000 MW" in r.notes[0]
    assert "20,000 MWh, which at 100 per MWh is a penalty of 2,000,000." in r.notes[0]
    assert_close(r.summary().relief_cost, 2e6)


def test_a_market_whose_units_are_all_pinned_says_so():
    pinned = one_bus([30], x={"p_set": 10.0}, y={"p_set": 20.0})
    assert "fixed by p_set" in roll(pinned).notes[0]
    assert "p_set" not in roll(one_bus([30], x=10, y=20), eligible=["y"]).notes[0]


def test_only_real_full_stops_and_words_count_towards_a_notes_length():
    note = "PyPSA's bus 'St. Louis' costs 1.5 in loads.csv, e.g. at noon. p_set is 0. Run n.f()."
    assert len(sentences(note)) == 3
    assert is_brief(note)
    assert not is_brief(f"{note} Then stop.")
    assert is_brief("word " * 79 + listed(["a long name"] * 9))
    assert not is_brief("word " * 81)


def test_each_kind_of_penalty_has_one_note_and_their_weight_is_given_once():
    n = one_bus([130, 10, 50], x={"marginal_cost": 10, "p_min_pu": 0.3})
    relief, reserve = roll(n, reserves=[Reserve("spin", 5)]).notes
    assert "needed relief" in relief
    assert "with them and" in relief
    assert "'spin' fell short" in reserve
    assert "with them and" not in reserve


def test_repricing_replaces_a_note_in_the_words_of_an_earlier_release():
    r = roll(one_bus([130, 50], x=10))
    today = r.notes
    r.data.attrs.update(record.written_notes(["The dispatch needed relief: as once worded."]))
    with pytest.warns(lmpu.LmpuWarning, match="needed relief"):
        assert r.reprice().notes == today


def test_the_command_shows_an_event_of_both_markets_once(tmp_path, capsys):
    r = roll(one_bus([50, 120, 50], a=20), day_ahead=lmpu.DayAhead(), window=1)
    r.to_netcdf(tmp_path / "r.nc")
    assert cli.main(["reprice", str(tmp_path / "r.nc"), "--rules", "lmp"]) == 0
    shown = " ".join("".join(capsys.readouterr()).split())
    assert shown.count("needed relief") == 1
    assert "In the day-ahead market and in real time: The dispatch needed relief" in shown


def test_the_screen_tells_of_the_networks_own_shedding():
    shedding = {"carrier": "load", "sign": 1e-3, "p_nom": 1e9, "marginal_cost": 3}  # by the kW
    r = roll(one_bus([130, 50, 110], cheap=10, lost=shedding))
    assert "supply 40 MWh in 2 intervals, at offers of up to 3,000 per MWh" in screen(r)
    assert "shed" not in screen(roll(one_bus([50], cheap=10, lost=shedding)))
