"""The contributing page's three additions, made to a copy of the package as the page says."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ADDITION = re.compile(r"```python\n# (\S+)\n(.*?)```\s+Add the line `(.*?)` to `(.*?)`", re.S)
CHECKS = """
import numpy as np
import pypsa_lmpu as lmpu
from pypsa_lmpu.cli import main
from support.cases import one_bus, two_buses
from support.runs import assert_audit, assert_close, roll

r = roll(two_buses([80]), rules=["lmp", "area"])
assert_close(r.data.price.sel(rule="area"), 30)
assert_close(r.reprice("area").summary().generator_revenue, 80 * 30)
assert main(["run", "three-bus", "--rules", "Area price", "--report", "r.html"]) == 0

gas = {"carrier": "gas", "marginal_cost": 10}
n = one_bus([100, 190, 190], x=gas, y=gas, oil=50)
for options in ({"window": 2}, {"window": 2, "io_api": "direct"}):
    r = roll(n, rules=["lmp", "pmp"], **options)
    assert_close(r.data.dispatch.sel(unit="oil"), [0, 30, 30])
    assert_close(r.data.price.squeeze(), [[10, 50, 50]] * 2)
assert list(r.audit().table.query("not passed").index) == ["LMP supports the dispatch"]
assert_close(r.lost_opportunity_cost().sel(rule="lmp").sum(), 2 * 40 * 40)
assert "pipeline" in n.lmpu.create_model().constraints

peaker = {"committable": True, "p_min_pu": 0.2, "marginal_cost": 50, "up_time_before": 0}
n = one_bus([60] * 24, base=10, peaker=peaker)
r = roll(n, n.snapshots[17:20], day_ahead=lmpu.DayAhead(fast_start=["peaker"]))
assert_close(r.data.dispatch.sel(unit="peaker"), [0, 20, 0])
assert_close(r.summary().make_whole["lmp"], 20 * (50 - 10))
assert_audit(r)
"""


@pytest.mark.slow
def test_each_takes_one_file_and_one_line(tmp_path):
    for folder in ("pypsa_lmpu", "tests/support"):
        shutil.copytree(ROOT / folder, tmp_path / Path(folder).name)
    additions = ADDITION.findall((ROOT / "docs" / "contributing.md").read_text(encoding="utf-8"))
    assert len(additions) == 3
    for path, code, line, registry in additions:
        (tmp_path / path).write_text(code, encoding="utf-8")
        lines = (tmp_path / registry).read_text(encoding="utf-8").splitlines()
        lines.insert(lines.index(")") - 1, line)
        (tmp_path / registry).write_text("\n".join(lines), encoding="utf-8")
    done = subprocess.run([sys.executable, "-c", CHECKS], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert "Area price" in (tmp_path / "r.html").read_text(encoding="utf-8")
