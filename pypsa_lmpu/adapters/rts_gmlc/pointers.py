"""The time series that timeseries_pointers.csv names, in the steps of each market."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_lmpu.adapters.rts_gmlc.folder import Folder, Table
from pypsa_lmpu.adapters.rts_gmlc.period import DAY_AHEAD, MARKETS, REAL_TIME, Period
from pypsa_lmpu.adapters.rts_gmlc.series_file import UNNAMED, read_series_file
from pypsa_lmpu.adapters.sheets import matcher
from pypsa_lmpu.util.errors import InputError, listed

ByMarket = dict[str, pd.DataFrame]
_CATEGORIES = ("Generator", "Area", "Region", "Reserve")
_PARAMETERS = ("MW Load", "PMax MW", "PMin MW", "Natural_Inflow", "Requirement")
# A series that stays below this, beside a far larger Scaling Factor, looks like shares of it.
_LARGEST_SHARE = 1.5


class Pointers:
    """All series of a folder. Each part of the reader takes its own, and the rest is named."""

    def __init__(
        self, folder: Folder, period: Period, units: Mapping[str, str], objects: Iterable[str]
    ) -> None:
        """Read the files.

        `units` gives the unit of each reservoir, which may head its column. `objects` are the names
        that the other tables define.
        """
        self._folder, self._period = folder, period
        table = folder.table("timeseries_pointers.csv", "Simulation", by_line=True)
        markets = table.keyword("Simulation", MARKETS)
        table.refuse(~markets.isin(MARKETS), "'Simulation' must be DAY_AHEAD or REAL_TIME.")
        keys = pd.DataFrame(
            {
                "market": markets,
                "category": table.keyword("Category", _CATEGORIES).replace("Region", "Area"),
                "parameter": table.keyword("Parameter", _PARAMETERS),
                "name": table.text("Object").map(matcher(objects)),
            }
        )
        table.refuse(keys.duplicated(), "An earlier line points to the same series. Delete one.")
        files = self._read_files(table)
        self._series = {
            key: _column(*files[key[0], file], key[3], units.get(key[3]))
            for key, file in zip(
                keys.itertuples(index=False, name=None), table.text("Data File"), strict=True
            )
        }
        self._check_scale(table)
        ends = [
            values.index[-1] + period.resolution[market]
            for (market, _), (_, values) in files.items()
        ]
        end = min([period.horizon_end, *ends]).floor(period.step[DAY_AHEAD])
        self.times = {
            market: pd.date_range(period.start, end, freq=step, inclusive="left", name="snapshot")
            for market, step in period.step.items()
        }

    def _read_files(self, table: Table) -> dict[tuple[str, str], tuple[Path, pd.DataFrame]]:
        files = {}
        pairs = zip(table.keyword("Simulation", MARKETS), table.text("Data File"), strict=True)
        for market, file in dict.fromkeys(pairs):
            path = self._folder.find(file)
            if path is None:
                raise InputError(
                    f"{table.file} points to '{file}', which is not there, seen from "
                    f"{self._folder.path}. Add the file, or correct the pointer."
                )
            resolution = self._period.resolution[market]
            files[market, file] = path, read_series_file(path, self._period, resolution)
        return files

    def _check_scale(self, table: Table) -> None:
        factors = table.number("Scaling Factor", 1.0, least=-np.inf)
        self._folder.note(
            (
                name
                for ((_, category, _, name), values), factor in zip(
                    self._series.items(), factors, strict=True
                )
                if category == "Area" and 0 < values.max() <= _LARGEST_SHARE < factor / 10
            ),
            "The load of the areas {} looks like shares of its Scaling Factor, but all series are "
            "read as MW. Multiply them out.",
        )

    def names(self, category: str, parameter: str) -> list[str]:
        """Return the objects that have such a series in either market."""
        found = (key[3] for key in self._series if key[1:3] == (category, parameter))
        return list(dict.fromkeys(found))

    def take(self, market: str, category: str, parameter: str, name: str) -> pd.Series | None:
        """Return one market's own series, if it has one."""
        values = self._series.pop((market, category, parameter, name), None)
        return None if values is None else self._in_steps(values, market, market)

    def take_both(self, category: str, parameter: str, names: pd.Index) -> ByMarket:
        """Return the series of those names that have one. A market with none takes the other's."""
        columns: dict[str, dict[str, pd.Series]] = {market: {} for market in MARKETS}
        alone = []
        for name in names.intersection(self.names(category, parameter), sort=False):
            keys = {market: (market, category, parameter, name) for market in MARKETS}
            own = {m: self._series.pop(key) for m, key in keys.items() if key in self._series}
            alone += [name] if len(own) == 1 else []
            for market in MARKETS:
                source = market if market in own else next(iter(own))
                columns[market][name] = self._in_steps(own[source], source, market)
        self._folder.note(
            alone,
            f"'{parameter}' of {{}} has a series in one market only. The other uses it too, so it "
            "has no forecast error.",
        )
        return {m: pd.DataFrame(columns[m], self.times[m], dtype=float) for m in MARKETS}

    def note_unread(self) -> None:
        """Name the series that nothing took."""
        self._folder.note(
            (f"{category} {name}: {parameter}" for _, category, parameter, name in self._series),
            "The series {} are not read: the object is unknown, or the parameter is not modelled.",
        )

    def _in_steps(self, values: pd.Series, source: str, market: str) -> pd.Series:
        """Return the mean over each of a market's steps."""
        given, step = self._period.resolution[source], self._period.step[market]
        times, shortest = self.times[market], min(given, step)
        fine = values.to_numpy().repeat(given // shortest)[: len(times) * (step // shortest)]
        return pd.Series(fine.reshape(len(times), -1).mean(axis=1), times)

    @property
    def snapshots(self) -> pd.DatetimeIndex:
        """The network's snapshots."""
        return self.times[REAL_TIME]


def _column(path: Path, values: pd.DataFrame, name: str, alias: str | None) -> pd.Series:
    headings = map(matcher(values.columns), (name, alias or name, UNNAMED))
    column = next((each for each in headings if each in values), None)
    if column is None:
        raise InputError(
            f"{path.name} has no column '{name}', though timeseries_pointers.csv points to it. "
            "Add the column, or delete the pointer."
        )
    series = values[column]
    if not (finite := np.isfinite(series.to_numpy())).all():
        raise InputError(
            f"{path.name} has no number for '{name}' at {listed(series.index[~finite], 3)}. "
            "Fill the gap."
        )
    return series
