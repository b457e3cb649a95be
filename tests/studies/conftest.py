import pandas as pd
import pypsa
import pytest

from pypsa_lmpu.accessor import Accessor


@pytest.fixture(scope="session")
def one_bus():
    """Return a builder of three hours in which G2 starts early, at a loss, to reach a peak."""
    base = pypsa.Network()
    base.set_snapshots(pd.date_range("2025-01-01", periods=3, freq="h"))
    base.add("Bus", "bus")
    base.add(
        "Generator",
        ["G1", "G2"],
        bus="bus",
        p_nom=500.0,
        marginal_cost=[25.0, 30.0],
        ramp_limit_up=[1.0, 0.1],
        ramp_limit_down=[1.0, 0.1],
        p_init=[450.0, 20.0],
    )
    base.add("Load", "load", bus="bus", p_set=[420.0, 590.0, 580.0])

    def network(cost=30.0):
        n = base.copy()
        n.generators.loc["G2", "marginal_cost"] = cost
        return n

    return network


@pytest.fixture
def solves(monkeypatch):
    """Return a list that gains an entry whenever this process solves a run."""
    calls, original = [], Accessor.optimize_rolling

    def counted(self, *args, **options):
        calls.append(options)
        return original(self, *args, **options)

    counted.__wrapped__ = original
    monkeypatch.setattr(Accessor, "optimize_rolling", counted)
    return calls
