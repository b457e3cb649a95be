import html
import json
import os
import re
import shutil
import subprocess

import pytest
from plots import plotted_runs as runs

import pypsa_lmpu as lmpu

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(BROWSER is None, reason="chromium is not on PATH"),
]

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


# A window cannot be as narrow as a phone, so the report goes into a frame that is.
PHONE = """<iframe src="study.html" style="width: 390px; height: 800px; border: 0"></iframe>
<pre id="probe"></pre><script>
onmessage = (event) => (document.getElementById("probe").textContent = event.data);
</script>"""

# Finds each piece of text with a digit that leaves the page or a box that would cut it off.
CLIPPING = """<script>
document.querySelectorAll("details").forEach((details) => (details.open = true));
setTimeout(() => {
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  const page = document.documentElement, found = {seen: 0, clipped: []};
  for (let node; (node = walker.nextNode()); ) {
    const range = document.createRange();
    range.selectNodeContents(node);
    const text = range.getBoundingClientRect();
    if (!/\\d/.test(node.data) || !text.width) continue;
    found.seen++;
    const boxes = ["td", ".cards div", ".scroll", "svg", "html"]
      .map((box) => node.parentElement.closest(box)?.getBoundingClientRect());
    const outside = (box) => text.left < box.left - 1 || text.right > box.right + 1
      || text.top < box.top - 1 || text.bottom > box.bottom + 1;
    if (boxes.some((box) => box && outside(box))) found.clipped.push(node.data);
  }
  found.widths = [innerWidth, page.scrollWidth - page.clientWidth];
  found.plots = document.querySelectorAll(".plot .cartesianlayer").length;
  parent.postMessage(JSON.stringify(found), "*");
}, 500)</script>"""


def browse(path):
    """Return a page's console messages and its probe's findings."""
    done = subprocess.run(
        [BROWSER, *FLAGS, f"--user-data-dir={path.parent / 'profile'}", path.as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
        check=True,
    )
    console = [line for line in done.stderr.splitlines() if ":CONSOLE" in line]
    found = re.search(r'<pre id="probe">(.+?)</pre>', done.stdout)
    assert found, console
    return console, json.loads(html.unescape(found[1]))


def with_probe(r, folder, probe):
    path = folder / "study.html"
    r.report(path)
    with path.open("a", encoding="utf-8") as file:
        file.write(probe)
    return path


def opened(r, folder):
    """Return the report's console messages and the probe's findings."""
    console, found = browse(with_probe(r, folder, PROBE))
    own = [line for line in console if "probe.png" in line or "probeError" in line]
    assert len(own) == 2, console
    return [line for line in console if line not in own], found


def test_every_plot_is_drawn_with_no_message_or_request(tmp_path):
    console, page = opened(runs.long(), tmp_path)
    assert (console, page["fetched"]) == ([], [])
    assert len(page["traces"]) == 9
    assert all(drawn == given > 0 for drawn, given in page["traces"])


def test_names_are_shown_as_they_are_written(tmp_path):
    r = runs.awkward()
    uneven = r.data.assign(price=r.data.price.copy(data=r.data.price + r.data.x))  # to get a map
    console, page = opened(lmpu.Result(uneven, r._cleared), tmp_path)
    assert (console, page["fetched"]) == ([], [])
    assert {*runs.NAMES, runs.RULE} <= set(page["legends"])
    assert {*runs.NAMES, "$x$ h", "<b>&amp; h"} <= set(page["labels"])
    assert "=1+1 h" in page["tooltips"]
    assert all(any(name in text for text in page["tooltips"]) for name in runs.NAMES)


@pytest.mark.parametrize("run", [runs.secured, runs.committed])
def test_no_number_is_clipped_on_a_phone(tmp_path, run):
    with_probe(run(), tmp_path, CLIPPING)
    (tmp_path / "phone.html").write_text(PHONE, encoding="utf-8")
    console, page = browse(tmp_path / "phone.html")
    assert (console, page["clipped"], page["widths"]) == ([], [], [390, 0])
    assert page["seen"] > 200
    assert page["plots"] >= 5
