"""PyPSA's private attributes, which any release may rename."""

import re
from pathlib import Path

from support.cases import one_bus
from support.runs import solve

from pypsa_lmpu.adapters.network import private


def test_pypsa_still_has_each_private_attribute():
    n = solve(one_bus([50], g=10.0))
    assert [name for name in private.ATTRIBUTES if name not in vars(n)] == []
    assert private.objective(n) == 500
    assert private.model(n) is n.model


def test_no_other_module_uses_one():
    own = Path(private.__file__)
    used = re.compile(r"\bn\.(_[a-z]\w*)")
    assert set(used.findall(own.read_text())) <= set(private.ATTRIBUTES)
    others = [path for path in own.parents[2].rglob("*.py") if path != own]
    assert [path.name for path in others if used.search(path.read_text())] == []
