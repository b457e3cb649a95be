"""The headings of a table as PyPSA's attributes, and its cells in their types."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from collections.abc import Collection, Iterable

import pandas as pd

from pypsa_lmpu.adapters.sheets import MISSING, Sheet, heading_key, loosely, matcher, tidy
from pypsa_lmpu.util.errors import InputError, listed, warn

# As the spreadsheets of several languages write them.
_TRUE = "true 1 yes y t wahr vrai verdadero verdadeiro vero waar sant sand prawda истина"
_FALSE = "false 0 no n f falsch faux falso onwaar falskt falsk usann fałsz ложь"
_SWITCHES = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)
# As alike as "marginal_costs" is to "marginal_cost", and more than "e_nom_max" is to "p_nom_max".
_MISSPELT = 0.92


def attributes(sheet: Sheet, known: Collection[str]) -> list[str]:
    """Return each column's attribute, or its own heading where it is none of the `known`."""
    written = [tidy(heading) for heading in sheet.headings]
    absent = sorted(set(known) - set(written))
    match = matcher(absent, heading_key)
    found = [heading if heading in known else match(heading) for heading in written]
    refuse_repeats(sheet.name, found)
    # Among PyPSA's own spellings, a column such as "Efficiency" may be meant as a remark.
    respelled = {old: new for old, new in zip(written, found, strict=True) if old != new}
    if respelled and set(written) & set(known):
        warn(
            f"{sheet.name}: the column {listed(respelled)} is read as "
            f"{listed(respelled.values())}, although PyPSA would leave it out. Spell it as PyPSA "
            "does, or give it another heading."
        )
    absent = [name for name in absent if name not in found]
    for heading in (each for each in found if each not in known):
        if (stem := match(re.sub(r"\s*[(\[].*[)\]]$", "", heading))) in absent:
            raise InputError(
                f"{sheet.name}: PyPSA does not know the column {heading!r}. Head it {stem!r}, "
                "with values in PyPSA's unit."
            )
        if (near := misspelt(heading, absent)) and not heading[-1].isdigit():
            warn(
                f"{sheet.name}: PyPSA does not know the column {heading!r}, so it has no effect. "
                f"If {near!r} is meant, head it so."
            )
    return found


def misspelt(word: str, known: Iterable[str]) -> str | None:
    """Return the known word that this one looks like a slip for."""
    known = list(known)
    swapped = [each for each in known if len(word) > 4 and sorted(each) == sorted(word)]
    return next(iter(difflib.get_close_matches(word, known, 1, _MISSPELT) + swapped), None)


def refuse_repeats(file: str, headings: Iterable[str]) -> None:
    """Refuse a heading that stands twice, of which PyPSA would take only the first."""
    if twice := [name for name, count in Counter(headings).items() if name and count > 1]:
        raise InputError(f"{file} has the column {listed(twice)} twice. Delete one.")


def numbers(sheet: Sheet, column: int, others: Iterable[int]) -> pd.Series:
    """Return a column that must hold numbers, with NaN for blanks."""
    values, bad = sheet.numbers(column, others)
    if bad.any():
        raise sheet.error(bad.idxmax(), column, "is no number. Write the number alone.")
    return values


def switches(sheet: Sheet, column: int, default: bool) -> pd.Series:
    """Return a column of True and False. PyPSA would take any other word as True."""
    words = sheet.cells[column].map(loosely)
    blank = sheet.cells[column].map(tidy).isin(MISSING)
    if (bad := ~blank & ~words.isin(_SWITCHES)).any():
        raise sheet.error(bad.idxmax(), column, "is neither True nor False. Write one of them.")
    return words.map(lambda word: _SWITCHES.get(word, default)).astype(bool)


def inferred(sheet: Sheet, column: int, others: Iterable[int]) -> pd.Series:
    """Return a column that PyPSA does not define: as switches, as numbers, or else as text."""
    cells = sheet.cells[column].map(tidy)
    words = {word for word in map(loosely, cells) if word}
    if words and all(len(word) > 3 and word in _SWITCHES for word in words):
        return switches(sheet, column, False)
    values, bad = sheet.numbers(column, others)
    if bad.any():
        return cells.mask(cells.isin(MISSING), "")
    return values.astype(int) if cells.str.fullmatch(r"-?\d{1,15}").all() else values
