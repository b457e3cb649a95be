import re
from pathlib import Path

import pypsa
import pytest

import pypsa_lmpu as lmpu
from pypsa_lmpu.adapters.network.attributes import KNOWN

PAGE = Path(__file__).parents[3] / "docs" / "attributes.md"


def documented():
    table = {}
    for section in PAGE.read_text(encoding="utf-8").split("\n## ")[1:]:
        rows = re.findall(r"^\| (`.*?`) \| (?:modelled|irrelevant|refused) \|", section, re.M)
        table[section.split()[0]] = [name for row in rows for name in re.findall(r"`(\w+)`", row)]
    return table


def test_the_page_lists_every_input_of_the_installed_pypsa_once():
    n, table = pypsa.Network(), documented()
    for component in n.all_components:
        status = n.c[component].defaults.status
        inputs = status.index[status.str.contains("Input")]
        times_listed = {attr: table.get(component, []).count(attr) for attr in inputs}
        assert times_listed == dict.fromkeys(inputs, 1), component


def test_the_guard_knows_what_the_page_lists():
    assert {attr for attrs in documented().values() for attr in attrs} == KNOWN


def test_an_attribute_of_a_later_pypsa_is_refused_once_it_is_set():
    n = lmpu.examples.three_bus()
    c = n.c.generators
    defaults = c.defaults.copy()
    defaults.loc["reserve_share"] = defaults.loc["marginal_cost"]
    c.ctype = type(c.ctype)(**{**vars(c.ctype), "defaults": defaults})
    c.static["reserve_share"] = 0.0
    assert n.lmpu.optimize_rolling(n.snapshots[:1]).audit().ok
    c.static.loc["G2", "reserve_share"] = 0.1
    with pytest.raises(lmpu.InputError, match="Generator 'G2': reserve_share is newer"):
        n.lmpu.optimize_rolling(n.snapshots[:1])
