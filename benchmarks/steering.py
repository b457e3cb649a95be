"""Compare ways of steering storage by a solved study, with perfect forecasts and window 4."""

import sys

import pypsa
from cases import data_folder, quiet
from measure import print_header, print_row

NETWORKS = [
    "storage-hvdc.nc",
    "base_s_6_elec_lvopt_.nc",
    "elec_s_335_ec_lv1_1H.nc",
    "elec_s_37_ec_lcopt_Co2L_h100.nc",
    "model-energy-products.nc",
]


def compare(name):
    n = pypsa.Network(data_folder() / "networks" / name)
    if not n.is_solved:
        n.optimize(log_to_console=False, progress=False)
    study = n.lmpu.price()
    level, value = study.data.state_of_charge.to_pandas(), study.data.energy_value.to_pandas()
    ways = [
        {"storage_value": 0},
        {"storage_value": value.shift(-1).ffill()},
        {"storage_target": level},
        {},
    ]
    cells = []
    for options in ways:
        result = n.lmpu.optimize_rolling(progress=False, **options)
        totals = result.summary().loc["lmp"]
        cost = (totals.production_cost + totals.relief_cost) / study.summary().production_cost[
            "lmp"
        ]
        missed = abs(result.data.state_of_charge[-1].to_pandas() - level.iloc[-1]).sum()
        apart = float(
            abs(result.data.lmp - study.data.lmp).sel(bus=result.data.bus_market != "").mean()
        )
        cells.append(f"{cost - 1:+,.2%}, {missed / level.max().sum():.0%}, {apart:,.1f}")
    return cells


def main():
    if data_folder() is None:
        sys.exit("Set LMPU_TEST_DATA to the folder of public data.")
    quiet()
    print("Cost with relief against the study's, final charge off, mean LMP off\n")
    print_header("network", "none", "values", "trajectory", "both (the default)")
    for name in NETWORKS:
        print_row(name.removesuffix(".nc"), *compare(name))


if __name__ == "__main__":
    main()
