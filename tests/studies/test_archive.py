import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pypsa_lmpu as lmpu
from pypsa_lmpu.studies import archive, solving, sweep
from pypsa_lmpu.studies.fingerprint import fingerprint

COST = 30.0


def make_whole(data):
    return data.make_whole.sel(rule="lmp").values.tolist()


@pytest.mark.slow
def test_an_interrupted_sweep_resumes(one_bus, solves, tmp_path):
    stop_at = [50]

    def build(cost):
        if cost in stop_at:
            raise KeyboardInterrupt
        return one_bus(cost), {}

    grid = {"cost": [30, 40, 50]}
    with pytest.raises(lmpu.Interrupted, match="after 2 of 3") as caught:
        sweep(build, grid, folder=tmp_path, workers=1)
    np.testing.assert_allclose(make_whole(caught.value.result), [200, 600, np.nan])
    assert caught.value.result.failure.values.tolist() == ["", "", "Interrupted"]
    stop_at.clear()
    data = sweep(build, grid, folder=tmp_path, workers=1)
    assert make_whole(data) == pytest.approx([200, 600, 1000])
    assert len(solves) == len(list(tmp_path.iterdir())) == 3


@pytest.mark.slow
def test_a_changed_global_closure_or_data_file_is_never_reused(
    one_bus, solves, tmp_path, monkeypatch
):
    file, closure = tmp_path / "markup.txt", [0.0]
    file.write_text("0")

    def run():
        def build(case):
            return one_bus(COST + closure[0] + float(file.read_text())), {}

        return make_whole(sweep(build, {"case": [1]}, folder=tmp_path / "runs"))[0]

    assert run() == run() == pytest.approx(200)
    assert len(solves) == 1
    monkeypatch.setitem(globals(), "COST", 31.0)
    assert run() == pytest.approx(240)
    closure[0] = 1.0
    assert run() == pytest.approx(280)
    file.write_text("1")
    assert run() == pytest.approx(320)


def test_another_measure_is_taken_from_the_kept_run(one_bus, solves, tmp_path):
    def run(measure):
        return sweep(lambda case: (one_bus(), {}), {"case": [1]}, measure=measure, folder=tmp_path)

    assert run(lambda r: r.data.adder.max()).adder.item() == pytest.approx(5)
    assert run(lambda r: r.to_network().generators_t.p.G2.max()).value.item() == pytest.approx(90)
    assert len(solves) == 1


def test_a_users_rule_is_reused_only_while_it_gives_the_same_prices(one_bus, solves, tmp_path):
    markup = [1.0]

    def run():
        options = {"rules": {"marked_up": lambda data: data.lmp + markup[0]}}
        data = sweep(lambda case: (one_bus(), options), {"case": [1]}, folder=tmp_path)
        return data.make_whole.item()

    assert run() == run() == pytest.approx(160)
    assert len(solves) == 1
    markup[0] = 2.0
    assert run() == pytest.approx(120)


@pytest.mark.slow
def test_a_solved_network_is_run_and_kept(one_bus, solves, tmp_path):
    n = one_bus()
    n.optimize(include_objective_constant=False, log_to_console=False)
    for _ in range(2):
        data = sweep(lambda case: (n, {}), {"case": [1]}, folder=tmp_path)
        assert make_whole(data) == pytest.approx([200])
    assert len(solves) == 1


def test_a_run_with_extra_functionality_is_not_kept(one_bus, tmp_path):
    options = {"snapshots": one_bus().snapshots[:1], "extra_functionality": lambda n, sns: None}
    with pytest.warns(lmpu.LmpuWarning, match="not kept on disk"):
        data = sweep(lambda case: (one_bus(), options), {"case": [1]}, folder=tmp_path)
    assert make_whole(data) == pytest.approx([200])
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_kept_run_warns_again_and_a_damaged_one_is_solved_again(one_bus, solves, tmp_path):
    def run():
        with pytest.warns(lmpu.LmpuWarning):
            return sweep(lambda case: (one_bus(), {"window": 1}), {"case": [1]}, folder=tmp_path)

    first = run()
    assert "needed relief" in first.notes.item()
    xr.testing.assert_identical(run(), first)
    assert len(solves) == 1
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-20])
    again = run()
    assert "could not be read" in again.notes.item()
    xr.testing.assert_identical(again.drop_vars("notes"), first.drop_vars("notes"))


def test_a_run_solved_by_other_code_is_flagged_and_not_reused(
    one_bus, solves, tmp_path, monkeypatch
):
    def run():
        return sweep(lambda case: (one_bus(), {}), {"case": [1]}, folder=tmp_path)

    monkeypatch.setattr(solving, "CODE", "another release")
    with pytest.warns(lmpu.LmpuWarning, match="another version"):
        run()
    monkeypatch.setattr(solving, "CODE", archive.CODE)
    run()
    assert len(solves) == 2


def test_the_fingerprint_sees_every_part_of_a_network(one_bus):
    networks = [one_bus() for _ in range(6)]
    networks[1].loads_t.p_set.iloc[1, 0] = np.nextafter(590, 600)
    networks[2].snapshot_weightings *= 0.25
    networks[3].meta["lmpu_time_zone"] = {"name": "UTC"}
    networks[4].generators["marginal_cost_steps"] = ["", "[[100, 5]]"]
    networks[5].generators.loc["G1", "active"] = False
    assert len({fingerprint(n) for n in networks}) == len(networks)
    assert fingerprint(one_bus()) == fingerprint(networks[0])


def test_the_fingerprint_tells_options_apart():
    hours, long = pd.date_range("2025-01-01", periods=2, freq="h"), np.zeros(5000)
    values = [
        *(None, 1, True, "1", ["ab", "c"], ["a", "bc"], [["a"], "b"], [["a", "b"]]),
        *(lmpu.forecasts.Gaussian(seed=seed) for seed in (0, 1)),
        lmpu.forecasts.Persistence(),
        *(hours, hours + hours.freq, hours.tz_localize("UTC"), hours.tz_localize("CET")),
        *(pd.Series([1.0], [name]) for name in "ab"),
        *(xr.Dataset({"p_set": ("lead", np.insert(long, 2500, x))}) for x in (0, 1)),
    ]
    assert len({fingerprint(value) for value in values}) == len(values)
