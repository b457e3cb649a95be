"""Look-ahead, the ramping product and LMP+U side by side, on the paper's three buses."""

import warnings

import pandas as pd

import pypsa_lmpu as lmpu

DAYS, ERROR = 30, 0.03

shape = lmpu.examples.duck_curve(DAYS, seed=0)
demand = 500 * shape / shape.mean()
n = lmpu.examples.three_bus(demand)
uncertainty = 2 * ERROR * demand
# A shortfall costs less than a surplus, or the market would dump output to make room to fall.
flex = lmpu.RampProduct("flex", up=uncertainty, down=uncertainty, shortfall_price=100)
designs = {
    "window 1": {"window": 1},
    "window 1, ramping product": {"window": 1, "reserves": [flex]},
    "window 4": {"window": 4},
    "window 4, ramping product": {"window": 4, "reserves": [flex]},
}

rows = {}
for design, options in designs.items():
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", lmpu.LmpuWarning
        )  # the table shows the scarcity they tell of
        r = n.lmpu.optimize_rolling(
            forecast=lmpu.forecasts.Gaussian(ERROR),
            shortage_price=1000,
            surplus_price=150,
            **options,
        )
    assert r.audit().ok
    whole, calm = r.summary(), r.summary(scarcity=False)
    bill = ["demand_payment", "reserve_payment", "make_whole"]
    rows[design] = {
        "production cost": whole.production_cost["lmp"],
        "MWh shed or dumped": float(((r.data.shortage + r.data.surplus) * r.data.hours).sum()),
        "scarce intervals": int(r.data.scarcity.sum()),
        "reserve payment": whole.reserve_payment["lmp"],
        "make-whole, LMP": whole.make_whole["lmp"],
        "whole bill, LMP": whole.loc["lmp", bill].sum(),
        "whole bill, LMP+U": whole.loc["lmpu", bill].sum(),
        "make-whole outside scarcity, LMP": calm.make_whole["lmp"],
        "LMP+U's extra bill outside scarcity": calm[bill].sum(axis=1).diff()["lmpu"],
    }

print(f"Per day, over {DAYS} days of synthetic demand. Audit passed in every run.")
print((pd.DataFrame(rows) / DAYS).to_string(float_format="{:,.1f}".format))
