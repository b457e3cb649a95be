"""The outages that the dispatch must withstand, and the flows after each."""

from __future__ import annotations

from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from pypsa_lmpu.market.arrays import TIMED, Array, Frozen, batches
from pypsa_lmpu.market.grid import Grid


@dataclass(frozen=True)
class Security(Frozen):
    """After the loss of any one of `outages`, each branch stays within its emergency rating."""

    outages: Array  # branches
    rating: Array = field(metadata=TIMED)  # branch
    overload_price: float


def bridges(grid: Grid) -> Array:
    """Return which branches are the only path between their ends."""
    closed = np.flatnonzero(grid.susceptance != 0)
    ends = np.sort([grid.bus0[closed], grid.bus1[closed]], axis=0).T.tolist()
    alone = {tuple(sorted(pair)) for pair in nx.bridges(nx.MultiGraph(ends))} if ends else set()
    return np.isin(np.arange(len(grid.name)), closed[[tuple(pair) in alone for pair in ends]])


class OutageFactors:
    """Line outage distribution factors (branch, outage): where a lost branch's flow moves."""

    def __init__(self, grid: Grid, outages: Array) -> None:
        self.outages, self.lodf = outages, np.empty((len(grid.name), len(outages)))
        for part in batches(len(outages), len(grid.name)):
            lost = outages[part]
            moved, each = grid.transfer_flows(lost), np.arange(len(lost))
            moved /= 1 - moved[each, lost][:, None]
            moved[each, lost] = -1.0
            self.lodf[:, part] = moved.T

    def after(self, flow: Array, branch: Array, outage: Array) -> Array:
        """Return the flows (..., pair) of some branches after some outages, given by position."""
        return flow[..., branch] + self.lodf[branch, outage] * flow[..., self.outages[outage]]

    def overloads(self, flow: Array, rating: Array, margin: float) -> tuple[Array, Array]:
        """Return the branch and outage of every pair that flows (time, branch) overload."""
        room, lost = rating - np.abs(flow), flow[:, self.outages]
        most_lost, least_room = np.abs(lost).max(axis=0), room.min(axis=0)
        found = [np.zeros((2, 0), int)]
        for part in batches(len(self.lodf), len(self.outages)):
            # Few pairs could overload even at the worst of all these times.
            reach = np.abs(self.lodf[part]) * most_lost
            could = np.flatnonzero(reach > least_room[part, None] + margin)
            branch, outage = np.divmod(could, len(self.outages))
            branch += part.start
            for pairs in batches(len(branch), len(flow)):
                each = branch[pairs], outage[pairs]
                excess = np.abs(self.after(flow, *each)) - rating[..., each[0]]
                found.append(np.stack(each)[:, (excess > margin).any(axis=0)])
        branch, outage = np.hstack(found)
        return branch, outage
