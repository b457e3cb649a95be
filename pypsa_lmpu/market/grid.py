"""The passive grid: linear power flow and shift factors from one sparse factorisation."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from pypsa_lmpu.market.arrays import TIMED, Array, Frozen, at
from pypsa_lmpu.util.errors import InputError, listed

# Up to this many shift factors, a dense product beats the sparse solve.
DENSE_CELLS = 100_000


def connected(count: int, first: Array, second: Array) -> Array:
    """Give each of `count` buses the number of the part that the given pairs join it to."""
    pairs = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    return connected_components(pairs, directed=False)[1]


@dataclass(frozen=True)
class Grid(Frozen):
    """Lines and transformers. Flows are in MW from `bus0` to `bus1`."""

    bus_count: int
    name: Array
    component: Array
    bus0: Array
    bus1: Array
    susceptance: Array
    phase_shift: Array = field(metadata=TIMED)  # radians
    lower: Array = field(metadata=TIMED)
    upper: Array = field(metadata=TIMED)

    @cached_property
    def area(self) -> Array:
        """The synchronous area of each bus."""
        closed = self.susceptance != 0
        return connected(self.bus_count, self.bus0[closed], self.bus1[closed])

    @cached_property
    def area_count(self) -> int:
        """The number of synchronous areas."""
        return int(self.area.max()) + 1

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """The matrix (branch, bus) with +1 where a branch starts and -1 where it ends."""
        count = len(self.name)
        ends = (np.tile(np.arange(count), 2), np.concatenate([self.bus0, self.bus1]))
        return sparse.csr_array((np.repeat([1.0, -1.0], count), ends), (count, self.bus_count))

    @cached_property
    def loop_flow(self) -> Array:
        """The timed flows that phase shifts drive with no injection at all."""
        forced = -self.susceptance * self.phase_shift
        return forced - self._solved_flows(forced @ self.incidence)

    def flows(self, injection: Array, times: Any) -> Array:
        """Return flows (time, branch) for balanced net injections (time, bus)."""
        if len(self.name) * self.bus_count <= DENSE_CELLS:
            return injection @ self._dense_factors + at(self.loop_flow, times)
        return self._solved_flows(injection) + at(self.loop_flow, times)

    def shift_factors(self, branches: Array) -> Array:
        """Return the rows (branch, bus) of S, with the first bus of each area as reference."""
        return self._angles(self._flow_per_angle[branches].toarray())

    def transfer_flows(self, branches: Array) -> Array:
        """Return the flows (transfer, branch) of one MW sent between the ends of some branches."""
        return self._solved_flows(self.incidence[branches].toarray())

    def congestion_component(self, congestion_price: Array) -> Array:
        """Return S'phi, (time, bus), for shadow prices phi (time, branch)."""
        return self._angles(congestion_price @ self._flow_per_angle)

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        """The matrix that turns voltage angles into net injections."""
        return sparse.csr_array(self.incidence.T @ self._flow_per_angle)

    @cached_property
    def _flow_per_angle(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.diags_array(self.susceptance) @ self.incidence)

    @cached_property
    def _dense_factors(self) -> Array:
        return self.shift_factors(np.arange(len(self.name))).T.copy()

    @cached_property
    def references(self) -> Array:
        """The first bus of each area."""
        return np.unique(self.area, return_index=True)[1]

    @cached_property
    def _factors(self) -> SuperLU:
        """Factorise the Laplacian, with each reference bus cut loose from the others."""
        is_reference = np.isin(np.arange(self.bus_count), self.references)
        free, loose = (sparse.diags_array(each * 1.0) for each in (~is_reference, is_reference))
        try:
            return splu(
                sparse.csc_array(free @ self.laplacian @ free + loose),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.01,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise InputError(
                "The grid has no unique power flow: the negative reactance x of "
                f"{listed(self.name[self.susceptance < 0])} cancels that of other branches. "
                "Change one of them."
            ) from error

    def _angles(self, injection: Array) -> Array:
        angles = self._factors.solve(injection.T)
        angles[self.references] = 0.0
        return angles.T

    def _solved_flows(self, injection: Array) -> Array:
        angle = self._angles(injection)
        return self.susceptance * (angle.take(self.bus0, axis=1) - angle.take(self.bus1, axis=1))

    def __getstate__(self) -> dict[str, Any]:
        # A factorisation cannot be pickled; it is made again on demand.
        return {item.name: getattr(self, item.name) for item in fields(self)}
