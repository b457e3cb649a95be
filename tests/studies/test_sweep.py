import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pypsa_lmpu as lmpu
from pypsa_lmpu.studies import sweep
from pypsa_lmpu.studies.grid import Grid


@pytest.mark.slow
def test_each_cell_holds_the_summary_of_its_own_run(one_bus):
    def build(cost, window):
        return one_bus(cost), {"window": window, "shortage_price": 100}

    data = sweep(build, {"cost": [40, 30], "window": [2, 3]}, workers=1)
    assert data.make_whole.dims == ("cost", "window", "rule")
    assert data.cost.values.tolist() == [40, 30]
    # G2 runs at 40 MW in the first hour, when G1 sets the LMP at 25.
    np.testing.assert_allclose(data.make_whole.sel(rule="lmp"), [[600, 600], [200, 200]])
    direct = one_bus(40).lmpu.optimize_rolling(window=3, shortage_price=100).summary()
    cell = data.sel(cost=40, window=3).reset_coords(drop=True).to_pandas()
    np.testing.assert_array_equal(cell[direct.columns], direct)


def test_a_dict_labels_values_and_measures(one_bus, tmp_path):
    data = sweep(
        lambda forecast: (one_bus(), {"forecast": forecast}),
        {"forecast": {"perfect": None, "exact": lmpu.forecasts.Gaussian(0.0)}},
        measure=lambda r: {"adder": r.data.adder[0, 0], "paid": r.summary().make_whole, "one": 1},
        workers=1,
    )
    assert data.adder.sel(forecast="exact").item() == pytest.approx(5)
    assert data.paid.dims == ("forecast", "rule")
    data.to_netcdf(tmp_path / "sweep.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "sweep.nc"), data)


def test_runs_with_other_labels_are_aligned_by_label():
    grid = Grid({"limit": [None, 200], "day": pd.date_range("2025-01-01", periods=1)})
    parts = [pd.Series({"b": 1.0, "a": 2.0}), pd.Series({"a": 3.0, "c": 4.0})]
    data = grid.assemble({run: grid.fit(part) for run, part in enumerate(parts)})
    value = data.value.sel(day="2025-01-01", index=["a", "b", "c"])
    np.testing.assert_array_equal(value.sel(limit=None), [2, 1, np.nan])
    np.testing.assert_array_equal(value.sel(limit=200), [3, np.nan, 4])


def test_failed_runs_are_named_and_the_others_kept(one_bus):
    def build(case):
        if case == "typo":
            return one_bus(), {"windw": 2}
        # Without look-ahead G2 cannot reach the peak.
        return one_bus(), {"window": 1 if case == "blind" else 2, "relief": False}

    with pytest.raises(lmpu.SolveError, match=r"2 of 3 runs failed:\n  case=blind") as caught:
        sweep(build, {"case": ["blind", "sound", "typo"]}, workers=1)
    data = caught.value.result
    np.testing.assert_allclose(data.make_whole.sel(rule="lmp"), [np.nan, 200, np.nan])
    blind, sound, typo = data.failure.values
    assert blind.startswith("SolveError") and sound == "" and "'windw'" in typo


def test_warnings_of_build_run_and_measure_are_passed_on(one_bus):
    def build(price):
        if price == 200:
            warnings.warn("from build", stacklevel=1)
        return one_bus(), {"window": 1, "shortage_price": price}

    def measure(r):
        warnings.warn("from measure", stacklevel=1)
        return 0

    with pytest.warns(lmpu.LmpuWarning) as caught:
        data = sweep(build, {"price": [100, 200]}, measure=measure, workers=1)
    relief, measured, built = (str(warning.message) for warning in caught)
    assert relief.startswith("2 of 2 runs") and "needed relief" in relief
    assert measured.startswith("2 of 2 runs") and measured.endswith("from measure")
    assert built.startswith("1 of 2 runs") and "price=200" in built
    assert "at 200 per MWh" in data.notes.sel(price=200).item()


@pytest.mark.parametrize(
    ("grid", "options", "remedy"),
    [
        ([30], {}, "must map names"),
        ({"cost": 30}, {}, "list of values"),
        ({"cost": "30"}, {}, "list of values"),
        ({"cost": []}, {}, "is empty"),
        ({"cost": [30, 30.0]}, {}, "repeats"),
        ({"cost": [[30, 40]]}, {}, "Give anything else a label"),
        ({"notes": [1]}, {}, "Rename"),
        ({"price": [30]}, {}, "same parameters"),
        ({"cost": [30]}, {"workers": 0}, "at least 1"),
        ({"cost": [30]}, {"client": "cluster"}, "distributed.Client"),
        ({"cost": [30]}, {"client": object(), "workers": 2}, "not both"),
        ({"cost": [30]}, {"folder": __file__}, "another folder"),
        ({"cost": [30]}, {"measure": "summary"}, "function of a Result"),
        ({"cost": [30]}, {"measure": lambda r: r}, "must return a number"),
        ({"cost": [30]}, {"measure": lambda r: {"cost": 1}}, "Rename"),
    ],
)
def test_bad_input_is_refused(one_bus, grid, options, remedy):
    with pytest.raises(lmpu.InputError, match=remedy):
        sweep(lambda cost: (one_bus(cost), {}), grid, **options)


def test_build_must_return_a_network_and_options(one_bus):
    with pytest.raises(lmpu.SolveError, match=r"return n, \{\}") as caught:
        sweep(one_bus, {"cost": [30]})
    assert caught.value.result is None
