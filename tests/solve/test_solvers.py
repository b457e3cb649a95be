import pytest
from support.cases import one_bus, two_buses
from support.random_networks import mesh
from support.runs import assert_audit, assert_close, roll

import pypsa_lmpu as lmpu


@pytest.mark.slow
@pytest.mark.parametrize("io_api", [None, "direct", "lp"])
def test_nothing_is_printed(capfd, io_api):
    r = two_buses([80, 40]).lmpu.optimize_rolling(io_api=io_api, rules="all")
    r.lost_opportunity_cost()
    assert capfd.readouterr() == ("", "")


def test_solver_speaks_when_asked(capfd):
    two_buses([80]).lmpu.optimize_rolling(log_to_console=True)
    assert "Optimal" in capfd.readouterr().out


@pytest.mark.parametrize("io_api", [None, "direct"])
def test_a_solver_that_stops_early_gives_no_prices(io_api):
    options = {"simplex_iteration_limit": 1}
    with pytest.raises(lmpu.SolveError, match=r"2025-01-01 00:00.*iteration.limit") as caught:
        roll(mesh(0), solver_options=options, io_api=io_api)
    assert caught.value.result is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver_name": "abacus"}, "'abacus' is not installed"),
        ({"solver_options": {"sped": 1}}, "does not accept sped"),
        ({"extra_functionality": "cap"}, "must be a function"),
    ],
)
def test_bad_solver_settings_are_refused(options, message):
    with pytest.raises(lmpu.InputError, match=message):
        two_buses([80]).lmpu.optimize_rolling(**options)


@pytest.mark.slow
def test_extra_functionality_is_written_as_for_pypsa():
    seen = []

    def cap_the_share_of_x(n, snapshots):
        seen.append(list(snapshots))
        most = 0.25 * n.loads_t.p_set.loc[snapshots, "d"]
        n.model.add_constraints(n.model["Generator-p"].sel(name="x") <= most, name="share")

    n = one_bus([40, 80, 60], x=10.0, y=30.0)
    r = n.lmpu.optimize_rolling(window=2, extra_functionality=cap_the_share_of_x)
    assert seen == [list(n.snapshots[t : t + 2]) for t in range(3)]
    assert_close(r.data.dispatch.sel(unit="x"), [10, 20, 15])
    assert_close(r.data.lmp, 30)
    assert_audit(r)


def test_extra_functionality_may_add_to_the_objective():
    def tax(n, snapshots):
        output = n.model["Generator-p"].sel(name="x")
        n.model.objective += (output * 5 * n.snapshot_weightings.objective[snapshots]).sum()

    n = one_bus([40], x=10.0, y=30.0)
    n.snapshot_weightings *= 3
    assert_close(n.lmpu.optimize_rolling(extra_functionality=tax).data.lmp, 15)


def test_extra_functionality_is_told_which_variables_there_are():
    def derate(n, snapshots):
        n.model.add_constraints(n.model["Line-s"].sel(name="l") <= 30, name="derate")

    with pytest.raises(lmpu.InputError, match=r"Line-s.*Generator-p"):
        two_buses([80]).lmpu.optimize_rolling(extra_functionality=derate)


def test_extra_functionality_may_not_add_integers():
    def switch(n, snapshots):
        n.model.add_variables(binary=True, name="on")

    with pytest.raises(lmpu.InputError, match="no reliable prices"):
        two_buses([80]).lmpu.optimize_rolling(extra_functionality=switch)
