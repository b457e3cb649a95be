"""Guards against inputs that would go unread: a newer PyPSA's, and series of no component."""

from __future__ import annotations

import re

import pandas as pd

from pypsa_lmpu.adapters.network.tables import Source
from pypsa_lmpu.util.errors import listed, warn

# Each is modelled, irrelevant or refused; docs/attributes.md says which.
_NAMES = """
    active b build_year bus bus0 bus1 c_per_length capital_cost carrier carrier_attribute
    co2_emissions color committable component constant control cross_section cyclic_delay
    cyclic_delay0 cyclic_delay1 cyclic_state_of_charge cyclic_state_of_charge_per_period delay
    delay0 delay1 discount_rate down_time_before e_cyclic e_cyclic_per_period e_initial
    e_initial_per_period e_max_pu e_min_pu e_nom e_nom_extendable e_nom_max e_nom_min e_nom_mod
    e_nom_set e_set e_sum_max e_sum_min efficiency efficiency_dispatch efficiency_store f_nom
    fom_cost g geometry i0 i_nom idx inflow investment_period length lifetime location
    maintainable maintenance_duration maintenance_events maintenance_pu marginal_cost
    marginal_cost_quadratic marginal_cost_storage max_growth max_hours max_relative_growth
    min_down_time min_up_time model mounting name nice_name num_parallel overnight_cost
    p_dispatch_set p_init p_max_pu p_min_pu p_nom p_nom_extendable p_nom_max p_nom_min p_nom_mod
    p_nom_set p_set p_store_set pfe phase_shift phase_shift_max phase_shift_min q_set r
    r_per_length ramp_limit_down ramp_limit_shut_down ramp_limit_start_up ramp_limit_up rate0
    rate1 references s_max_pu s_nom s_nom_extendable s_nom_max s_nom_min s_nom_mod s_nom_set
    sense shut_down_cost sign spill_cost stand_by_cost standing_loss start_up_cost
    state_of_charge_initial state_of_charge_initial_per_period state_of_charge_set tap_max
    tap_min tap_neutral tap_position tap_ratio tap_side tap_step terrain_factor type unit
    up_time_before v_ang_max v_ang_min v_mag_pu_max v_mag_pu_min v_mag_pu_set v_nom v_nom_0
    v_nom_1 vsc vscr weight x x_per_length y
"""
KNOWN = frozenset(_NAMES.split())
FURTHER_PORT = re.compile(r"(bus|efficiency|rate|delay|cyclic_delay)\d+")


def refuse_unknown_inputs(source: Source) -> None:
    """Raise where an input attribute outside `KNOWN` is not at its default."""
    for c in source.n.components:
        for attr in set(c.defaults.index) - KNOWN:
            if FURTHER_PORT.fullmatch(attr) or not c.defaults.at[attr, "status"].startswith(
                "Input"
            ):
                continue
            table, default = source[c.name], c.defaults.at[attr, "default"]
            static = table.static.get(attr, pd.Series(default, table.static.index))
            table.refuse(
                (static.notna() & (static != default)).to_numpy(bool) | table.varies(attr),
                f"{attr} is newer than this version of pypsa-lmpu, which does not model it. "
                "Reset it to its default, or upgrade pypsa-lmpu.",
            )


def warn_of_stray_series(source: Source) -> None:
    """Warn of input time series whose column names no component."""
    found = []
    for c in source.n.components:
        for attr, series in c.dynamic.items():
            given = series.shape[1] and c.defaults.status.get(attr, "").startswith("Input")
            if given and len(stray := series.columns[~series.columns.isin(c.static.index)]):
                found.append(f"n.{c.list_name}_t.{attr} for {listed(stray, 3)}")
    if found:
        told = ", ".join(found[:8]) + f" and {len(found) - 8} more tables" * (len(found) > 8)
        warn(
            f"Time series that belong to no component are left out: {told}. Correct "
            "the name, or drop the column."
        )
