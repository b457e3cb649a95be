"""Where runs are solved: in this process, in local processes or on a Dask cluster."""

from __future__ import annotations

from concurrent.futures import BrokenExecutor, Future
from typing import Any

import loky

from pypsa_lmpu.studies.solving import noting_all_warnings, solve
from pypsa_lmpu.util.checks import check_count
from pypsa_lmpu.util.errors import InputError


class Workers:
    """Solves each run at once, in this process."""

    def capacity(self) -> int:
        """Return how many runs may be under way together."""
        return 1

    def submit(self, packed: bytes) -> Future[bytes]:
        """Start a run."""
        future: Future[bytes] = Future()
        try:
            future.set_result(solve(packed))
        except Exception as error:
            future.set_exception(error)
        return future

    def close(self) -> None:
        """Drop the runs that are under way."""


class Processes(Workers):
    """Local processes, started when first needed.

    Each is a pool of one: a process that dies takes every run of its pool with it.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._latest: dict[loky.ProcessPoolExecutor, Future[bytes]] = {}

    def capacity(self) -> int:
        """Return the number of processes."""
        return self._count

    def submit(self, packed: bytes) -> Future[bytes]:
        """Give a run to an idle process, or else to a new one."""
        for pool in [pool for pool, latest in self._latest.items() if latest.done()]:
            try:
                return self._give(pool, packed)
            except BrokenExecutor:
                pool.shutdown()
                del self._latest[pool]
        return self._give(loky.ProcessPoolExecutor(max_workers=1), packed)

    def close(self) -> None:
        """End the processes."""
        for pool, latest in self._latest.items():
            pool.shutdown(kill_workers=not latest.done())

    def _give(self, pool: loky.ProcessPoolExecutor, packed: bytes) -> Future[bytes]:
        self._latest[pool] = pool.submit(solve, packed)
        return self._latest[pool]


class Cluster(Workers):
    """The workers of a Dask client, whose number may change during the sweep."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)

    def capacity(self) -> int:
        """Return more than the cluster can run, so that an adaptive one sees cause to grow."""
        return 2 * sum(self._client.nthreads().values()) + 2

    def submit(self, packed: bytes) -> Future[bytes]:
        """Queue a run with the scheduler."""
        # Dask advises scattering large inputs, but those would be lost along with a worker.
        with noting_all_warnings():
            return self._executor.submit(solve, packed)

    def close(self) -> None:
        """Cancel this sweep's runs, and leave the client open."""
        self._executor.shutdown(wait=False)


def choose_workers(workers: int | None, client: Any, runs: int) -> Workers:
    """Return what the options `workers` and `client` ask for."""
    if client is not None:
        if workers is not None:
            raise InputError("Give workers or client, not both: a cluster has its own workers.")
        if not hasattr(client, "get_executor"):
            raise InputError(
                f"client must be a distributed.Client, not {type(client).__name__}. "
                "Pass distributed.Client(cluster)."
            )
        return Cluster(client)
    if workers is not None:
        check_count("workers", workers, least=1)
    count = min(workers or loky.cpu_count(), runs)
    return Processes(count) if count > 1 else Workers()
