"""A settled run: the dataset, and thin methods over it."""

from __future__ import annotations

import html
import json
from os import PathLike
from typing import Any, Literal

import pandas as pd
import pypsa
import xarray as xr

from pypsa_lmpu.adapters.writing.results import write_solution
from pypsa_lmpu.errors import InputError, listed, warn
from pypsa_lmpu.result import netcdf, reconciliation, tables
from pypsa_lmpu.result.dataset import ClearedMarket, from_dataset
from pypsa_lmpu.settlement import summary
from pypsa_lmpu.settlement.audit import Audit, run_audit
from pypsa_lmpu.settlement.opportunity import lost_opportunity
from pypsa_lmpu.settlement.selection import Selection

ALWAYS_SHOWN = 7  # columns of the summary; the others are printed only where they are not zero


class SettledRun:
    """Dispatch, prices and settlement.

    Attributes
    ----------
    data : xarray.Dataset
        Every quantity, price and payment, under the network's own names.
    """

    def __init__(
        self, data: xr.Dataset, cleared: ClearedMarket, network: pypsa.Network | None = None
    ) -> None:
        self.data, self._cleared, self._network = data, cleared, network

    @property
    def options(self) -> dict[str, Any]:
        """The options of the run, with its defaults worked out."""
        return json.loads(self.data.attrs["options"])

    @property
    def notes(self) -> list[str]:
        """The warnings that the run gave."""
        return json.loads(self.data.attrs["notes"])

    def summary(
        self,
        *,
        hours: tuple[float | str, float | str] | range | None = None,
        by: Literal["unit", "carrier"] | None = None,
        make_whole: Literal["interval", "day", "run"] = "interval",
        scarcity: bool | None = None,
    ) -> pd.DataFrame:
        """Return the money paid and earned, a row a rule.

        Parameters
        ----------
        hours : tuple, optional
            Count only the intervals that start in this span of the local day, its end left out:
            `(6, 11)` or `("14:30", "22:30")`.
        by : {"unit", "carrier"}, optional
            Give a row for each rule and unit, or each rule and carrier.
        make_whole : {"interval", "day", "run"}
            The span over which a unit's gains offset its shortfalls.
        scarcity : bool, optional
            False leaves out the intervals that `r.data.scarcity` marks, and True keeps only them.
        """
        if by not in (None, "unit", "carrier"):
            raise InputError(f"by must be 'unit' or 'carrier', not {by!r}.")
        clearing, prices = from_dataset(self.data, self._cleared)
        chosen = Selection.of(clearing.market, self.data, hours, scarcity)
        units = summary.unit_totals(clearing, self.data, prices, chosen, make_whole)
        if by == "carrier":
            carrier = units.index.get_level_values("unit").map(self.data.carrier.to_series())
            return units.groupby(["rule", carrier.rename("carrier")], sort=False).sum()
        return units if by else summary.rule_totals(clearing, self.data, units, chosen)

    def audit(self, obligations: float | pd.Series | None = None) -> Audit:
        """Check the result against the network's limits and Theorem 1, without the solver.

        Parameters
        ----------
        obligations : float or pandas.Series, optional
            Money that the merchandising surplus must cover in each interval. With it, the audit
            checks that LMP+U is revenue adequate.
        """
        clearing, prices = from_dataset(self.data, self._cleared)
        return run_audit(clearing, self.data, prices, obligations)

    def reconcile(self) -> pd.DataFrame:
        """Return the run's totals beside those of the solved study, over the same snapshots.

        The rows are cost, demand payment at the LMP, energy by carrier, relief, emissions and final
        storage. The columns are `run`, `study`, their `difference`, and its `share` of the study's.
        The table's `attrs` list the `edits` that were seen, and the `differences` warned of.
        """
        return reconciliation.table(self.data.attrs)

    def lost_opportunity_cost(self) -> xr.DataArray:
        """Return, by rule and unit, the most it could earn at these prices less what it did."""
        clearing, prices = from_dataset(self.data, self._cleared)
        lost = lost_opportunity(clearing, list(prices.values()))
        like = self.data.revenue.isel(snapshot=0, drop=True)
        named = like.copy(data=lost).rename("lost_opportunity_cost")
        return named.assign_attrs(long_name="Lost opportunity cost")

    def binding_limits(self) -> pd.DataFrame:
        """Return the flow limits that bind or are exceeded, a row for each snapshot and limit.

        The columns are `snapshot`, `branch`, `outage` (empty for the intact grid), `shadow_price`
        (per MWh, positive towards `bus1`) and `overload` (MW).
        """
        return tables.binding_limits(self.data)

    def volatility(self) -> xr.DataArray:
        """Return, by rule, hour and bus, the standard deviation of the hour's price across days."""
        return summary.volatility(self.data)

    def distortion(self, between: tuple[str, str] | None = None) -> xr.DataArray:
        """Return, by rule and hour of the day, the RMSE of price spreads against the LMP's.

        Parameters
        ----------
        between : tuple of str, optional
            Two buses. The default takes every pair of buses that share a market.
        """
        return summary.distortion(self.data, between)

    def to_network(
        self, rule: str = "lmpu", *, network: pypsa.Network | None = None
    ) -> pypsa.Network:
        """Return a copy of the network on the run's snapshots, with the results in its tables.

        Parameters
        ----------
        rule : str
            The rule whose prices go into `buses_t.marginal_price`.
        network : pypsa.Network, optional
            The network that was run. Only a reopened result needs it, since a file holds none.
        """
        if rule not in self.data.indexes["rule"]:
            raise InputError(
                f"The result has the rules {listed(self.data.indexes['rule'], 9)}, not {rule!r}."
            )
        scenario = None if network is None else self.options["scenario"]
        network = self._network if network is None else network
        if network is None:
            raise InputError(
                "A reopened result holds no network. Pass the one that was run as network=."
            )
        if rule == "tlmp":
            warn("PyPSA's tables hold one price a bus, so they get the LMP without TLMP's terms.")
        clearing, prices = from_dataset(self.data, self._cleared)
        run = clearing.dispatch
        return write_solution(
            network,
            clearing.market,
            scenario=scenario,
            level=run.level,
            energy=run.energy,
            flow=run.flow,
            shortage=run.shortage,
            price=prices[rule].bus,
            cost=float(self.data.production_cost.sum() + self.data.link_cost.sum()),
        )

    def to_netcdf(self, path: str | PathLike[str]) -> None:
        """Save the result for `open_result`. An existing file is replaced only on success."""
        netcdf.save(self.data, self._cleared, path)

    def to_csv(self, folder: str | PathLike[str]) -> None:
        """Write the summary and the main tables into a folder, as tidy CSV files."""
        tables.write_tables(self.data, self.summary(), folder)

    def __repr__(self) -> str:
        table = self._overview().to_string(float_format="{:,.0f}".format)
        return "\n".join([self._heading(), "", table, *(f"\nNote: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        table = self._overview().to_html(float_format="{:,.0f}".format)
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return f"<p><b>{html.escape(self._heading())}</b></p>{table}<ul>{notes}</ul>"

    def _heading(self) -> str:
        sizes, snapshots = self.data.sizes, self.data.indexes["snapshot"]
        window = f", window {self.options['window']}" if "window" in self.options else ""
        return (
            f"{self.data.attrs['method'].capitalize()}{window}: {sizes['bus']:,} buses, "
            f"{sizes['unit']:,} units, {len(snapshots):,} intervals from {snapshots[0]}"
        )

    def _overview(self) -> pd.DataFrame:
        table = self.summary().round().T + 0.0
        return table[(pd.RangeIndex(len(table)) < ALWAYS_SHOWN) | table.any(axis=1).to_numpy()]
