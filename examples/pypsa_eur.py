"""Settle a solved PyPSA-Eur network as it stands, then again with ramps and forecast error."""

import argparse
from pathlib import Path

import pypsa

import pypsa_lmpu as lmpu

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("network", type=Path, help="a solved network, as in results/networks")
parser.add_argument("--ramp", type=float, default=0.3, help="share of capacity a snapshot")
parser.add_argument("--out", type=Path, default=Path("lmpu"))
args = parser.parse_args()

n = pypsa.Network(args.network)
print(n.lmpu.price(adder_floor=0), end="\n\n")

follows_weather = n.generators.index.isin(n.generators_t.p_max_pu.columns)
thermal = ~follows_weather & (n.generators.carrier != "load")
n.generators.loc[thermal, ["ramp_limit_up", "ramp_limit_down"]] = args.ramp
forecast = lmpu.forecasts.Gaussian(sigma=0.02, availability_sigma=0.05, seed=0)
r = n.lmpu.optimize_rolling(forecast=forecast)
print(r, r.audit(), r.summary(by="carrier").net_revenue.unstack("rule").round(), sep="\n\n")

args.out.mkdir(parents=True, exist_ok=True)
r.to_netcdf(args.out / "result.nc")
r.report(args.out / "report.html")
