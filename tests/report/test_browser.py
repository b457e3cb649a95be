import html
import json
import os
import re
import shutil
import subprocess

import pytest
from plots import plotted_runs as runs

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(BROWSER is None, reason="chromium is not on PATH")

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--enable-logging=stderr",
    "--virtual-time-budget=5000",
    "--dump-dom",
]
if hasattr(os, "geteuid") and os.geteuid() == 0:
    FLAGS.append("--no-sandbox")  # Chromium will not start as root with it

# Appended to the report: hovers over each plot, then writes down what the browser shows.
# It ends with a request and an error of its own, to prove that both would reach the console.
PROBE = """<pre id="probe"></pre><script>setTimeout(() => {
  const plots = [...document.querySelectorAll(".plot")];
  const texts = (root, what) => [...root.querySelectorAll(what)].map((e) => e.textContent);
  for (const plot of plots.filter((p) => p.layout.hovermode === "x unified"))
    Plotly.Fx.hover(plot, {xval: plot.calcdata[0][1].x});
  document.getElementById("probe").textContent = JSON.stringify({
    traces: plots.map((p) => [p.querySelectorAll(".cartesianlayer .trace").length, p.data.length]),
    legends: texts(document, ".infolayer .legendtext"),
    labels: texts(document, ".cartesianlayer text"),
    tooltips: texts(document, ".hoverlayer text"),
    fetched: performance.getEntriesByType("resource").map((entry) => entry.name),
  });
  new Image().src = "probe.png";
  probeError();
}, 500)</script>"""


def opened(r, folder):
    """Return the report's console messages and the probe's findings."""
    path = folder / "study.html"
    r.report(path)
    with path.open("a", encoding="utf-8") as file:
        file.write(PROBE)
    done = subprocess.run(
        [BROWSER, *FLAGS, f"--user-data-dir={folder / 'profile'}", path.as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
        check=True,
    )
    console = [line for line in done.stderr.splitlines() if ":CONSOLE" in line]
    found = re.search(r'<pre id="probe">(.+?)</pre>', done.stdout)
    assert found, console
    own = [line for line in console if "probe.png" in line or "probeError" in line]
    assert len(own) == 2, console
    return [line for line in console if line not in own], json.loads(html.unescape(found[1]))


def test_every_plot_is_drawn_with_no_message_or_request(tmp_path):
    console, page = opened(runs.long(), tmp_path)
    assert (console, page["fetched"]) == ([], [])
    assert len(page["traces"]) == 9
    assert all(drawn == given > 0 for drawn, given in page["traces"])


def test_names_are_shown_as_they_are_written(tmp_path):
    console, page = opened(runs.awkward(), tmp_path)
    assert (console, page["fetched"]) == ([], [])
    assert {*runs.NAMES, runs.RULE} <= set(page["legends"])
    assert {*runs.NAMES, "$x$ h", "<b>&amp; h"} <= set(page["labels"])
    assert "=1+1 h" in page["tooltips"]
    assert all(any(name in text for text in page["tooltips"]) for name in runs.NAMES)
