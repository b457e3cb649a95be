import numpy as np
import pytest
import xarray as xr
from scipy import stats

import pypsa_lmpu as lmpu
from pypsa_lmpu.studies import compare


def trials(count, seeds, difference=3.0):
    """Both rules share a large error in each run, and differ by a known amount and a small one."""
    rng = np.random.default_rng(0)
    shared, own = rng.normal(1000, 200, (count, seeds, 1)), rng.normal(0, 2, (count, seeds, 2))
    paid = shared + own + [0, difference]
    return xr.Dataset({"paid": (("trial", "seed", "rule"), paid)}, {"rule": ["lmp", "lmpu"]})


@pytest.mark.parametrize("seeds", [3, 20])
def test_the_interval_covers_a_known_difference_95_percent_of_the_time(seeds):
    table = compare(trials(4000, seeds)).loc["lmpu", "paid"]
    assert ((table.lower < 3) & (table.upper > 3)).mean() == pytest.approx(0.95, abs=0.01)
    assert (table.upper - table.lower).mean() < 15


def test_it_is_the_paired_t_interval():
    data = trials(1, 8).squeeze("trial")
    row = compare(data, base="lmpu").loc["lmp", "paid"]
    expected = stats.ttest_rel(*data.paid.to_numpy().T).confidence_interval()
    assert (row.lower, row.upper, row["count"]) == pytest.approx((*expected, 8))


def test_a_missing_run_is_told():
    data = trials(1, 8)
    data.paid[0, 2] = np.nan
    with pytest.warns(lmpu.LmpuWarning, match="fewer than 8 runs"):
        assert compare(data)["count"].item() == 7


@pytest.mark.parametrize(
    ("seeds", "options", "message"),
    [
        (1, {}, "two or more runs"),
        (3, {"over": "sed"}, "'seed'.*not 'sed'"),
        (3, {"base": "pmp"}, "Run it with 'pmp'"),
    ],
)
def test_what_cannot_be_compared_is_refused(seeds, options, message):
    with pytest.raises(lmpu.InputError, match=message):
        compare(trials(1, seeds), **options)
