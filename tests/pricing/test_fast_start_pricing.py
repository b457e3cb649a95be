"""Fast-start pricing. The turbine is marginal once relaxed, so the prices are its whole offer."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support.cases import one_bus, ramp, spaced, two_buses
from support.kept import bus_prices, cleared
from support.runs import PYPSA_VERSION, assert_close

import pypsa_lmpu as lmpu

pytestmark = pytest.mark.slow

TURBINE = {"marginal_cost": 50, "committable": True, "p_min_pu": 0.3, "up_time_before": 0}


def planned(status, freq="h", **turbine):
    n = spaced(one_bus([80 + 60 * on for on in status], base=20, turbine=TURBINE | turbine), freq)
    return n, {"commitment": pd.DataFrame({"turbine": status}, n.snapshots), "window": 1}


def cold_start():
    """The start costs 600, and 300 more after three hours off. Three hours share that."""
    costs = {"start_up_cost": 600, "stand_by_cost": 100}
    n, options = planned([0, 0, 1, 1, 1, 1], min_up_time=3, down_time_before=1, **costs)
    n.generators["start_up_cost_steps"] = ["", "[[3, 300], [4, 5000]]"]
    return n, options, [20, 20, 54, 54, 54, 51]


def varying_cost():
    if PYPSA_VERSION < (1, 4):
        pytest.skip("a start-up cost could not vary")
    n, options = planned([0, 1, 1, 1], min_up_time=3)
    n.generators_t.start_up_cost["turbine"] = [9, 900, 9, 9.0]
    return n, options, [20, 53, 53, 53]


def started_before_the_network():
    return *planned([1, 1, 1], min_up_time=3, start_up_cost=900, up_time_before=1), [53, 53, 50]


def started_long_ago():
    return *planned([1] * 4, min_up_time=3, start_up_cost=900, up_time_before=4), [50] * 4


def an_hour_at_least():
    costs = {"start_up_cost": 900, "shut_down_cost": 50}
    return *planned([0, 1, 1, 1, 1], "20min", min_up_time=2, **costs), [20, 59, 59, 59, 50]


def a_stop_ends_it():
    costs = {"start_up_cost": 400, "shut_down_cost": 700}
    return *planned([1, 0, 1, 1], "15min", **costs), [54, 20, 54, 54]


def a_set_point_beyond_the_start_ramp():
    """The ramp yields. The turbine is pinned at 45 MW, so the base plant is marginal."""
    n, options = planned([0, 1, 1], ramp_limit_up=0.1, ramp_limit_start_up=0.3)
    n.generators_t.p_set["turbine"] = [np.nan, 45, np.nan]
    return n, options, [20, 20, 50]


def day_ahead():
    n, _ = planned([1, 1, 1], min_up_time=3, start_up_cost=900, up_time_before=1)
    return n, {"day_ahead": lmpu.DayAhead()}, [53, 53, 50]


def below_its_minimum():
    """The turbine runs at 30 MW and ramps by 10. Relaxed, it falls to the 5 MW that are needed."""
    limits = {"up_time_before": 9, "p_init": 30, "ramp_limit_shut_down": 0.3, **ramp(0.1)}
    n, options = planned([1, 1], stand_by_cost=200, ramp_limit_start_up=0.3, **limits)
    n.loads_t.p_set["d"] = 105.0
    return n, options, [52, 52]


def a_buyer_below_its_minimum():
    """It takes at least 30 MW, and ramps by 10. Relaxed, it takes the 5 MW below its bid."""
    bid = {"p_min_pu": -1, "p_max_pu": -0.3, "up_time_before": 9, "p_init": -30}
    n, options = planned([1, 1], ramp_limit_up=0.1, **bid)
    n.add("Generator", "peak", bus="a", p_nom=100, marginal_cost=90)
    n.loads_t.p_set["d"] = 95.0
    return n, options, [50, 50]


def only_the_named(fast_start=("fast",), price=20):
    slow = {"committable": True, "p_min_pu": 0.5, "marginal_cost": 40}
    n = one_bus([120], base=20, slow=slow, fast=slow | {"marginal_cost": 90})
    return n, {"day_ahead": lmpu.DayAhead(fast_start=fast_start)}, [price]


def all_if_none_is_named():
    return only_the_named(None, 40)


def seen_ahead():
    """`base` must ramp for the second hour, where each MW of it saves 50 - 20 once relaxed."""
    n, options = planned([0, 1], stand_by_cost=100)
    n.generators.loc["base", "ramp_limit_up"] = 0.1
    n.loads_t.p_set["d"] = [80.0, 100.0]
    return n, options | {"window": 2}, [20 - (51 - 20), 51]


def buses_out_of_order():
    n = two_buses([160]).copy()
    n.add("Generator", "turbine", bus="b", p_nom=100, **TURBINE)
    n.c.buses.static = n.c.buses.static.iloc[::-1]
    return n, {"commitment": pd.DataFrame({"turbine": 1}, n.snapshots)}, [[50, 10]]


def nothing_to_commit():
    return one_bus([50], base=20), {}, [20]


@cache
def kept(case, first):
    n, options, prices = case()
    return cleared(n, n.snapshots[first:], **options)[1], prices[first:]


CASES = [
    *((cold_start, first) for first in (0, 2, 3, 4, 5)),
    (varying_cost, 2),
    (a_set_point_beyond_the_start_ramp, 0),
    *((started_before_the_network, first) for first in (0, 1)),
    *((an_hour_at_least, first) for first in (0, 3)),
    *((case, 0) for case in (started_long_ago, a_stop_ends_it, day_ahead, seen_ahead)),
    *((case, 0) for case in (below_its_minimum, a_buyer_below_its_minimum, nothing_to_commit)),
    *((case, 0) for case in (only_the_named, all_if_none_is_named, buses_out_of_order)),
]


@pytest.fixture(params=CASES, ids=lambda case: f"{case[0].__name__} from {case[1]}")
def case(request):
    return kept(*request.param)


def test_prices_are_the_same_wherever_the_run_begins(case):
    clearing, expected = case
    assert_close(bus_prices("elmp", clearing).ravel(), np.ravel(expected))
