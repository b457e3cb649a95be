"""Tiny seeded studies: random components, solved in one of PyPSA's ways, perhaps saved and read."""

import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from support.cases import hourly_network
from support.runs import PYPSA_VERSION

WAYS = (
    "plain",
    "multi-period",
    "scenarios",
    "risk-averse",
    "line losses",
    "transformer losses",
    "linearised commitment",
    "integer commitment",
    "committable and extendable",
    "rolling horizon",
    "iterative expansion",
    "security-constrained",
)
FORMS = ("memory", "netCDF", "CSV")
INTEGER = ("integer commitment", "committable and extendable")
STOCHASTIC = ("scenarios", "risk-averse")
SOLVER = {"io_api": "direct", "progress": False, "output_flag": False, "mip_rel_gap": 0}
COUNT = 4


@dataclass
class Study:
    way: str
    form: str
    n: pypsa.Network
    part: dict  # the scenario or period to run
    cost: float  # of that part by PyPSA's tables, with emissions at their shadow price
    prices: pd.DataFrame


def way_and_form(seed):
    """Each dozen of seeds holds every way, and each three dozen every way in every form."""
    way = WAYS[seed % len(WAYS)]
    forms = FORMS[:2] if way in STOCHASTIC else FORMS  # PyPSA writes no scenarios to CSV
    return way, forms[(seed + seed // len(WAYS)) % len(forms)]


def study(seed):
    (way, form), rng = way_and_form(seed), np.random.default_rng(seed)
    with warnings.catch_warnings(), pypsa.option_context("general.allow_network_requests", False):
        warnings.simplefilter("ignore")
        n = _network(rng, way)
        part = _solve(n, rng, way)
        cost, prices = _answer(n, **part)
        return Study(way, form, _round_trip(n, form), part, cost, prices)


def _network(rng, way):
    n, u = hourly_network(COUNT), rng.uniform

    def chance(share=0.35):
        return rng.random() < share

    def series(low, high):
        return u(low, high, COUNT)

    def somewhere():
        return str(rng.choice(buses))

    if chance():
        n.snapshot_weightings = n.snapshot_weightings.mul(series(0.5, 3), axis=0)
    buses = ["a", "b", "c"]
    n.add("Bus", buses, v_nom=100.0)
    lines = ["ab", "bc"] if way == "transformer losses" or chance(0.2) else ["ab", "bc", "ca"]
    count = len(lines)
    rating = u(30, 90, count)
    grows = {"s_nom_extendable": True, "s_nom_min": rating, "capital_cost": u(5, 60, count)}
    grows["s_nom_opt"] = rating  # PyPSA 1.2 scales the first iteration's reactances by it
    n.add(
        "Line",
        lines,
        bus0=[name[0] for name in lines],
        bus1=[name[1] for name in lines],
        x=u(5, 20, count),
        r=u(1, 5, count),
        s_nom=rating,
        **(grows if way == "iterative expansion" else {}),
    )
    if count == 2:
        n.add("Transformer", "ca", bus0="c", bus1="a", x=u(0.05, 0.15), r=0.02, s_nom=u(40, 90))
    n.add("Load", buses, bus=buses, p_set=pd.DataFrame(u(15, 70, (COUNT, 3)), n.snapshots, buses))
    ramps = {"ramp_limit_up": u(0.15, 0.5), "ramp_limit_down": u(0.3, 0.6)}
    # Ramps that tie PyPSA's own windows together can leave a later one infeasible.
    ramped = chance(0.5) and way != "rolling horizon"
    ramped &= way not in STOCHASTIC or PYPSA_VERSION >= (1, 4)  # it fails on them before
    n.add(
        "Generator",
        ["coal", "oil", *(f"reserve {bus}" for bus in buses)],
        bus=[somewhere(), somewhere(), *buses],
        carrier=["coal", "oil", "", "", ""],
        p_nom=[u(60, 140), u(30, 80), 300, 300, 300],
        efficiency=u(0.3, 0.5, 5),
        marginal_cost=[u(10, 30), u(40, 80), *u(150, 250, 3)],
        **{name: [share if ramped else np.nan, *[np.nan] * 4] for name, share in ramps.items()},
    )
    if chance(0.5):
        sized = way != "rolling horizon" and chance()
        size = {"p_nom_extendable": True, "capital_cost": u(20, 150), "p_nom_max": 150}
        size = size if sized else {"p_nom": u(30, 120)}
        n.add("Generator", "wind", bus=somewhere(), p_max_pu=series(0, 1), **size)
    if chance(0.2):
        n.add("Generator", "must", bus=somewhere(), p_nom=10, p_min_pu=0.5, marginal_cost=u(60, 99))
    if chance():
        n.add(
            "StorageUnit",
            "pumped",
            bus=somewhere(),
            p_nom=u(10, 30),
            max_hours=2,
            efficiency_store=u(0.8, 1),
            efficiency_dispatch=u(0.8, 1),
            standing_loss=u(0, 0.03) * chance(),
            inflow=series(0, 10) * chance(),
            marginal_cost=u(0, 3),
            state_of_charge_initial=u(0, 20),
            cyclic_state_of_charge=chance(),
        )
    if chance():
        n.add("Bus", "gas", carrier="gas")
        fuel = {"e_nom": 500, "e_initial": u(50, 400), "marginal_cost": u(5, 25)}
        n.add("Store", "gas", bus="gas", **fuel)
        n.add("Link", "ccgt", bus0="gas", bus1=somewhere(), p_nom=u(30, 90), efficiency=u(0.4, 0.6))
    if way == "iterative expansion" or chance(0.2):
        size = {"p_nom_extendable": True, "capital_cost": u(10, 400)}
        size = size if way == "iterative expansion" else {"p_nom": u(5, 25)}
        n.add("Link", "hvdc", bus0="a", bus1="c", carrier="DC", p_min_pu=-1, **size)
    if way in (*INTEGER, "linearised commitment") or (way == "rolling horizon" and chance()):
        size = {"p_nom_extendable": True, "capital_cost": u(5, 40), "p_nom_max": u(50, 90)}
        sized = way == "committable and extendable" or (way == "linearised commitment" and chance())
        switches = {"ramp_limit_start_up": u(0.5, 0.9), "ramp_limit_shut_down": u(0.5, 0.9)}
        n.add(
            "Generator",
            "block",
            bus=somewhere(),
            committable=True,
            p_min_pu=u(0.1, 0.45),
            marginal_cost=np.where(rng.random(COUNT) < 0.3, 300.0, u(5, 40)),
            start_up_cost=u(0, 300) * chance(0.7),
            shut_down_cost=u(0, 100) * chance(),
            stand_by_cost=u(0, 100) * chance(),
            up_time_before=int(chance(0.5)),
            down_time_before=int(chance()),
            # Without it, PyPSA 1.2 charges a start-up at each piece of a rolling horizon.
            min_up_time=int(way == "rolling horizon"),
            **(size if sized else {"p_nom": u(40, 90)}),
            **(ramps if ramped else {}),
            **(switches if chance(0.5) and way != "rolling horizon" else {}),
        )
    # PyPSA gives these no price in a MILP or a scenario, and applies them anew in each window.
    if way not in (*INTEGER, *STOCHASTIC, "rolling horizon"):
        if chance(0.25):
            n.add("Carrier", ["coal", "oil"], co2_emissions=[0.34, 0.2])
            limit = {"carrier_attribute": "co2_emissions", "sense": "<=", "constant": u(100, 600)}
            n.add("GlobalConstraint", "cap", **limit)
        if chance(0.15):
            n.generators.loc["coal", "e_sum_max"] = u(100, 500)
    return n


def _solve(n, rng, way):
    """Solve the network, and return the part of it to run."""
    part, model = {}, {"include_objective_constant": False, "consistency_check": False}
    options = SOLVER | model | {"assign_all_duals": bool(rng.random() < 0.3)}
    if way == "multi-period":
        n.set_investment_periods([2030, 2040])
        n.investment_period_weightings.loc[:, "objective"] = rng.uniform(2, 9, 2)
        n.add("Generator", "new", bus="b", p_nom=30, marginal_cost=3, build_year=2040, lifetime=20)
        options["multi_investment_periods"] = True
        part = {"period": int(rng.choice(n.periods))}
    if way in STOCHASTIC:
        share = rng.uniform(0.2, 0.8)
        n.set_scenarios({"calm": share, "tight": 1 - share})
        n.generators.loc[("tight", "coal"), "marginal_cost"] *= rng.uniform(1.5, 4)
        part = {"scenario": str(rng.choice(n.scenarios))}
    if way == "risk-averse":
        n.set_risk_preference(alpha=rng.uniform(0.3, 0.9), omega=rng.uniform(0.1, 0.9))
    if way.endswith("losses"):
        options["transmission_losses"] = {"mode": "tangents", "segments": 2}
    options["linearized_unit_commitment"] = way == "linearised commitment"
    if way == "rolling horizon":
        n.optimize.optimize_with_rolling_horizon(horizon=COUNT // 2, **options)
    elif way == "iterative expansion":
        n.optimize.optimize_transmission_expansion_iteratively(max_iterations=1, **options)
    elif way == "security-constrained":
        n.optimize.optimize_security_constrained(
            branch_outages=["ab"], model_kwargs=model, **SOLVER
        )
    else:
        n.optimize(**options)
    assert n.model.termination_condition == "optimal"
    n.model.solver_model = None
    return part


def _answer(n, scenario=None, period=None):
    """Work out a part's operating cost and prices from PyPSA's own tables and model."""

    def of_part(table):
        table = table if period is None else table.loc[period]
        return table if scenario is None or not table.shape[1] else table[scenario]

    def given(component, attr):
        return of_part(n.get_switchable_as_dense(component, attr))

    def found(component, attr):
        return of_part(n.c[component].dynamic[attr])

    hours = n.snapshot_weightings.objective
    hours, cost = hours if period is None else hours.loc[period], 0.0
    for component, attr in (("Generator", "p"), ("Store", "p"), ("StorageUnit", "p_dispatch")):
        if len(n.c[component].static):
            cost += hours @ (found(component, attr) * given(component, "marginal_cost")).sum(axis=1)
    if "block" in n.generators.index:
        block, result = n.generators.loc["block"], n.generators_t
        cost += block.stand_by_cost * hours @ result.status["block"]
        cost += block.start_up_cost * result.start_up["block"].sum()
        cost += block.shut_down_cost * result.shut_down["block"].sum()
    if len(n.global_constraints):
        rate = n.generators.carrier.map(n.carriers.co2_emissions) / n.generators.efficiency
        price = abs(n.global_constraints.mu["cap"])
        if period is not None:
            weights = n.investment_period_weightings.loc[period]
            price *= weights.years / weights.objective
        cost += price * hours @ (found("Generator", "p") * rate).sum(axis=1)
    weight = 1.0 if scenario is None else n.scenario_weightings.weight[scenario]
    if n.has_risk_preference:
        tail = abs(n.model.constraints[f"CVaR-excess-{scenario}"].dual.item())
        weight = (1 - n.risk_preference["omega"]) * weight + tail
    return float(cost), found("Bus", "marginal_price") / weight


def _round_trip(n, form):
    if form == "memory":
        return n
    with tempfile.TemporaryDirectory() as folder:
        if form == "netCDF":
            n.export_to_netcdf(path := Path(folder) / "study.nc")
        else:
            n.export_to_csv_folder(path := Path(folder) / "study")
        return pypsa.Network(path)
