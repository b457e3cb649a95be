import pytest
from support.runs import assert_audit, roll

import pypsa_lmpu as lmpu

pytestmark = pytest.mark.slow

PLEXOS = 1_921_913  # the data set's own day-ahead cost on this day


def test_a_day_in_both_markets():
    pytest.importorskip("dispatches_data.packages.rts_gmlc")
    n, options = lmpu.from_rts_gmlc(start="2020-07-10", freq="15min")
    r = roll(n, **options)
    assert_audit(r)
    assert r.day_ahead.data.mip_gap.max() <= 0.01
    # Alone, the day pays for no start of the units that it begins with, and it has the solar store.
    assert 0.95 * PLEXOS < r.day_ahead.summary().production_cost["lmp"] < PLEXOS
    assert r.summary().make_whole_real_time["lmpu"] == 0
