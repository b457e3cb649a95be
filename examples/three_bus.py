"""The paper's three-bus case for a synthetic day: who pays what under LMP and under LMP+U."""

import pypsa_lmpu as lmpu

n = lmpu.examples.three_bus(ramp=0.06, line_limit=200)
r = n.lmpu.optimize_rolling(window=4)
print(r, r.audit(), sep="\n\n")

print("\nWhere a generator runs below its offer, LMP+U lifts every bus by the same amount:")
intervals = r.data[["adder", "adder_setter"]].squeeze("market", drop=True)
intervals["lmp_at_bus_3"] = r.data.lmp.sel(bus="3", drop=True)
print(intervals.reset_coords(drop=True).to_dataframe().query("adder > 0"))
