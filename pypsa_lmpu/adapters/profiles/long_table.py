"""Sum a table that has a row for each zone, where a sum is what its rows mean."""

from __future__ import annotations

import re

import pandas as pd

from pypsa_lmpu.adapters.profiles.columns import FORECAST
from pypsa_lmpu.adapters.profiles.labels import labels_of, names_places, varying
from pypsa_lmpu.adapters.profiles.regular import without_duplicates
from pypsa_lmpu.adapters.profiles.selection import Choices, where_example
from pypsa_lmpu.adapters.profiles.spellings import UTC_HEADING, is_stamp, squashed, words
from pypsa_lmpu.util.errors import InputError, listed, warn

_TOTAL = {"total", "totals", "sum", "all", "system", "rto", "iso", "us48", "national", "gesamt"}
_QUANTITY = re.compile(r"forecast|actual|generation|interchange|price|^(?:net)?(?:demand|load)$")
_NOT_ADDITIVE = re.compile(
    r"price|preis|prix|lb?mp|rrp|cost|temperature|frequency|factor|[%$€£°]|/ ?[km]wh", re.IGNORECASE
)


def sum_zones(rows: pd.DataFrame, choices: Choices, duplicates: str) -> pd.DataFrame:
    """Give each time the sum of its zones; other rows are returned as they are."""
    labels = labels_of(rows)
    differing = varying(labels, rows.index)
    chosen = {squashed(heading) for heading in choices}
    asked = [name for name in differing if squashed(name) in chosen]
    places = [name for name in differing if names_places(name)]
    if not asked and not places:
        return rows
    # Of nested places, such as regions and their zones, the finest tells the rows apart.
    finest = sorted(places, key=lambda name: -labels[name].nunique())[:1]
    keys = list(dict.fromkeys([*finest, *asked]))
    parts = labels[keys[0]]
    for key in keys[1:]:
        if parts.groupby(labels[key].to_numpy()).nunique().sum() > parts.nunique():
            parts += " / " + labels[key]
    _refuse_mixed_clocks(rows, labels[differing])
    settled = [without_duplicates(part, duplicates) for _, part in rows.groupby(parts.to_numpy())]
    names = sorted(parts.unique())
    values = pd.concat([part["value"] for part in settled], axis=1, keys=names, sort=True)
    if not any(labels[name].nunique() == len(names) for name in asked):
        _check_sum(rows.iloc[0], keys[0], values, labels[differing])
    total = (
        rows[~rows.index.duplicated()].sort_index().assign(value=values.sum(axis=1, skipna=False))
    )
    lacking = values.isna()
    return total.assign(lacking=lacking.idxmax(axis=1).where(lacking.any(axis=1), ""))


def warn_of_forecasts(rows: pd.DataFrame) -> None:
    """Warn of a series that is measured in some rows and forecast in others."""
    for name, labels in labels_of(rows).items():
        kinds = labels.unique()
        says_so = FORECAST.search(name) and "actual" in name.casefold()
        if len(kinds) > 1 and (says_so or any(map(FORECAST.search, kinds))):
            warn(
                f"The profile mixes forecasts with other rows: {name!r} has {listed(kinds)}. Keep "
                f"one kind, as in {where_example(name, kinds[0])}."
            )
            return


def _refuse_mixed_clocks(rows: pd.DataFrame, labels: pd.DataFrame) -> None:
    if rows.index.tz is not None:
        return
    for name in labels:
        if UTC_HEADING.search(name) and is_stamp(labels[name].iloc[0]):
            raise InputError(
                f"{rows['place'].iloc[0]}: rows of one local time differ under {name!r}, so they "
                "cannot be summed. Pass <<tz=>>, which reads that column, or choose rows with "
                "<<where=>>."
            )


def _check_sum(first: pd.Series, key: str, values: pd.DataFrame, labels: pd.DataFrame) -> None:
    """Refuse a sum that nobody asked for if it may be no demand, and else warn of it."""
    names = list(values.columns)
    totals = [name for name in names if _TOTAL.intersection(words(name))] or _sums_of_rest(values)
    example = where_example(key, labels[key].iloc[0])
    if _NOT_ADDITIVE.search(first["heading"]):
        doubt = f"values of {first['heading']!r} do not add up"
    elif totals:
        doubt = f"{totals[0]!r} looks like a total of others"
        example = where_example(key, totals[0])
    elif any(_QUANTITY.search(squashed(name)) for name in names):
        doubt = "they look like different quantities"
    elif kinds := [name for name in labels if "type" in name.casefold()]:
        doubt = f"they differ under {kinds[0]!r} too"
    else:
        warn(
            f"{first['heading']!r} is summed over the {len(names)} labels under {key!r}: "
            f"{listed(names, 12)}. Choose one, as in {example}, <<or list those to sum|or repeat "
            "--where for those to sum>>."
        )
        return
    raise InputError(
        f"{first['place']}: each time has rows for {listed(names, 40)} under {key!r}. They are "
        f"not summed, as {doubt}. Choose one, as in {example}, <<or list those to sum|or repeat "
        "--where for those to sum>>."
    )


def _sums_of_rest(values: pd.DataFrame) -> list[str]:
    """Find the columns that equal the sum of the others at all times."""
    whole, count = values.dropna(), values.shape[1]
    if count < 3 or whole.empty:
        return []
    misfit = whole.mul(2).sub(whole.sum(axis=1), axis=0).abs()
    # Among a few zones, one may well be near the sum of the rest; among many, losses may differ.
    close = misfit <= (0.03 * whole.abs() if count > 4 else (0.002 * whole.abs()).clip(upper=1))
    return list(whole.columns[close.all()])
