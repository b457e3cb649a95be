"""The numbers behind the plot of make-whole against what the adder costs demand."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pypsa_lmpu.market.arrays import Array, ratio
from pypsa_lmpu.plots import quantities
from pypsa_lmpu.plots.chart import Curve
from pypsa_lmpu.plots.style import compact
from pypsa_lmpu.result import SettledRun

LABEL_GAP = 0.18  # of the plot, between named points
# The axis is cut if this share of its width would hold this share of the change in make-whole.
NARROW, TELLING = 0.1, 0.5


def frontier(
    run: SettledRun, caps: Iterable[float] | None = None, scarcity: bool | None = None
) -> Curve:
    """Return `r.frontier()`, a point for each cap."""
    table = run.frontier(caps, scarcity=scarcity)
    whole = table if caps is None else run.frontier([np.inf], scarcity=scarcity)
    points = table[["extra_payment", "make_whole"]].to_numpy().round(2) + 0.0
    names = ["no cap" if cap == np.inf else f"cap {_rounded(cap)}" for cap in table.index]
    shown = _before_outliers(points)
    named = _far_apart(points[:shown], np.ptp(points[:, 1]))
    labels = [name if k in named else "" for k, name in enumerate(names)]
    notes = ["Each point caps the adder's size, per MWh, whether it is positive or negative."]
    if np.allclose(table.iloc[-1], whole.iloc[-1], rtol=1e-9, atol=0.005):
        labels[-1] = "LMP+U" if run.options.get("adder_cap") is None else "no cap"
    if table.index[0] == 0:
        labels[0] = "LMP"
    if (len(points) > 1 or caps is None) and not np.ptp(points, axis=0).any():
        labels = labels[:1] + [""] * (len(labels) - 1)
        notes += ["No cap changes either total."]
    onward = ""
    if shown is not None:
        last, (paid, left) = labels[-1] or names[-1], points[-1]
        notes += [
            f"The axis is cut. Beyond it the curve goes on to {last}, where demand pays "
            f"{compact(abs(paid))} {'more' if paid > 0 else 'less'} than under the LMP and "
            f"{compact(left)} of make-whole is left."
        ]
        onward, labels[shown - 1 :] = f"to {last}", [""] * (len(labels) - shown + 1)
    if quantities.settles_twice(run.data):
        notes += ["Only deviations pay the adder, and it leaves day-ahead make-whole as it is."]
    notes += {
        None: quantities.scarcity_note(run.data),
        False: ["Without intervals of scarcity."],
        True: ["Intervals of scarcity only."],
    }[scarcity]
    return Curve(
        title="Make-whole against what the adder costs demand",
        notes=notes,
        x_label=f"Demand pays beyond the LMP ({run.data.revenue.units})",
        y_label=f"Make-whole left ({run.data.revenue.units})",
        x=points[:, 0],
        y=points[:, 1],
        names=names,
        labels=labels,
        shown=shown,
        onward=onward,
    )


def _rounded(cap: float) -> str:
    return compact(cap) if cap >= 1 else f"{cap:.2g}"


def _before_outliers(points: Array) -> int | None:
    """Return how many of the first points the others would squeeze into a corner, if any."""
    x, y = points.T
    count = int((np.abs(x - x[0]) > NARROW * abs(x[-1] - x[0])).argmax())
    if count < 2 or not np.ptp(x[:count]):
        return None
    return count if np.ptp(y[:count]) >= TELLING * np.ptp(y) > 0 else None


def _far_apart(points: Array, height: float) -> list[int]:
    """Choose both ends, and the points between whose labels would touch no other."""
    place = ratio(points, np.array([[np.ptp(points[:, 0]), height]]), 0.0)
    chosen = [0, len(points) - 1]
    for k in range(1, len(points) - 1):
        if np.abs(place[chosen] - place[k]).max(axis=1).min() >= LABEL_GAP:
            chosen.append(k)
    return chosen
