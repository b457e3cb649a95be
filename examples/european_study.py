"""Zones with redispatch, or nodal prices? Four day-ahead designs on a European network.

The plants get typical unit data. Finished runs are kept in --folder, so the study resumes.
"""

import argparse
from pathlib import Path

import pandas as pd
import pypsa

import pypsa_lmpu as lmpu

SPLIT_LATITUDE = 51  # between northern and southern Germany, as in PyPSA's example
GAP = 0.003  # the designs' costs can lie closer together than the usual 1%
ZONAL, SPLIT, NODAL = "Zonal", "Germany split", "Nodal"
NODAL_DESIGNS = {"fixed": "Nodal LMP", "lmpu_day": "Nodal LMP+U"}


def read(path):
    n = pypsa.Network(path)
    if n.name == "SciGrid-DE":  # PyPSA's example makes these changes, so that it can be solved
        n.buses["country"] = "DE"
        n.lines["s_max_pu"] = 0.7
        n.lines.loc[["316", "527", "602"], "s_nom"] = 1715
    half = (n.buses.y > SPLIT_LATITUDE).map({True: "DE north", False: "DE south"})
    n.buses["region"] = half.where(n.buses.country == "DE", n.buses.country)
    return n.lmpu.with_unit_data(committable=True)


def run(path, design, folder, nodal_gap):
    file = folder / f"{path.stem} {design}.nc"
    if not file.exists():
        if design == NODAL:
            ahead = lmpu.DayAhead(rules=list(NODAL_DESIGNS), mip_gap=nodal_gap)
        else:
            zones = lmpu.Zones("country" if design == ZONAL else "region")
            ahead = lmpu.DayAhead(zones=zones, mip_gap=GAP)
        read(path).lmpu.optimize_day_ahead(day_ahead=ahead).to_netcdf(file)
    r = lmpu.open_result(file)
    if not r.audit().ok:
        raise RuntimeError(r.audit())
    return r


def by_region(r, rule):
    """Return the money by region. Demand shares what is paid outside the market by its energy."""
    total = r.summary(by="region").loc[rule]
    outside = total.make_whole + total.get("redispatch_cost", 0)
    table = pd.DataFrame(
        {
            "demand pays in all": total.demand_payment
            + outside.sum() * total.demand / total.demand.sum(),
            "its units get outside the market": outside,
            "its units' profit": total.generator_net_revenue + total.storage_net_revenue,
        }
    )
    table.loc["all"] = table.sum()
    return table


def by_carrier(r, rule):
    total = r.summary(by="carrier").loc[rule]
    return total.make_whole + total.get("redispatch_cost", 0)


def overall(r, rule):
    total = r.summary().loc[rule]
    moved = total.get("redispatch_cost", 0)
    return {
        "demand pays for energy": total.demand_payment,
        "make-whole": total.make_whole,
        "redispatch": moved,
        "congestion rent": total.merchandising_surplus,
        "production cost, with redispatch": total.production_cost + moved,
        "MWh moved": total.get("redispatch_volume", 0),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", type=Path, help="a PyPSA-Eur file, or PyPSA's scigrid-de.nc")
    parser.add_argument("--folder", type=Path, default=Path("european-study"))
    parser.add_argument("--nodal-gap", type=float, default=GAP, help="widen it on a congested grid")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)

    runs = {
        name: run(args.network, name, args.folder, args.nodal_gap) for name in (ZONAL, SPLIT, NODAL)
    }
    designs = {name: (runs[name], "lmp") for name in (ZONAL, SPLIT)}
    designs |= {name: (runs[NODAL], rule) for rule, name in NODAL_DESIGNS.items()}
    print("Audit passed in every run. All figures are in thousands.")
    for table in (
        pd.DataFrame({name: overall(*each) for name, each in designs.items()}),
        pd.DataFrame({name: by_region(*each).T.stack() for name, each in designs.items()}),
        pd.DataFrame({name: by_carrier(*each) for name, each in designs.items()}),
    ):
        print(f"\n{(table / 1e3).to_string(float_format='{:z,.0f}'.format)}")
    for name, r in runs.items():
        gaps = {
            k: f"{r.data[k].max().item():.2%}" for k in ("mip_gap", "redispatch_gap") if k in r.data
        }
        print(f"\n{name}: {int(r.data.scarcity.any('market').sum())} scarce steps, gaps {gaps}")


if __name__ == "__main__":
    main()
