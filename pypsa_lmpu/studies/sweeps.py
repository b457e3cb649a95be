"""One study run over a grid of parameters."""

from __future__ import annotations

import inspect
import pickle
import re
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from os import PathLike
from typing import Any, NamedTuple

import pypsa
import xarray as xr
from tqdm import tqdm

from pypsa_lmpu.accessor import Accessor
from pypsa_lmpu.run.result import Result
from pypsa_lmpu.studies.archive import Archive, rules_agree
from pypsa_lmpu.studies.fingerprint import CODE
from pypsa_lmpu.studies.grid import Grid
from pypsa_lmpu.studies.solving import Solved, noting_all_warnings, pack
from pypsa_lmpu.studies.workers import Workers, choose_workers
from pypsa_lmpu.util.brevity import is_brief, sentences
from pypsa_lmpu.util.errors import InputError, Interrupted, SolveError, warn
from pypsa_lmpu.util.stopping import sigterm_as_interrupt

Build = Callable[..., tuple[pypsa.Network, Mapping[str, Any]]]
Measure = Callable[[Result], Any]

MOST_NAMED = 10  # failed runs in the message; the dataset names them all


def sweep(
    build: Build,
    grid: Mapping[str, Any],
    *,
    measure: Measure | None = None,
    folder: str | PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Run `optimize_rolling` for every combination of parameters.

    Workers only solve. `build` and `measure` run in this process, so they see its variables and
    files whatever the workers are.

    Parameters
    ----------
    build : callable
        Called with one value of each parameter, by name. It returns a network and a dict of
        options for `optimize_rolling`.
    grid : mapping
        Each parameter's values: a list, or a dict from labels to values of any kind.
    measure : callable, optional
        From a `Result` to what the dataset holds of it: a number, a pandas or xarray object, or a
        dict of these. The default is `Result.summary`.
    folder : path, optional
        Where finished runs are kept. A run is reused only if its network, options and the code
        that solves it are unchanged. The files are pickles: use no folder that you do not trust.
    workers : int, optional
        How many local processes; one per core by default. With 1, all runs in this process.
    client : distributed.Client, optional
        Solve on this Dask cluster instead.
    progress : bool
        Show a progress bar once the sweep has taken a few seconds.

    Returns
    -------
    xarray.Dataset
        The measures, with a dimension for each parameter. The coordinate `notes` holds each run's
        warnings.

    Raises
    ------
    SolveError, Interrupted
        Some runs failed, and the others have been finished; or Ctrl-C or SIGTERM stopped the
        sweep. The exception's `result` is the dataset with NaN for the missing runs, and the
        reason for each in the coordinate `failure`.
    """
    points = Grid(grid)
    _check_functions(build, measure, points)
    pool = choose_workers(workers, client, len(points))
    archive = None if folder is None else Archive(folder)
    bar = tqdm(total=len(points), desc="Sweep", unit="run", delay=3, disable=not progress)
    with bar, sigterm_as_interrupt():
        runs = _Sweep(build, measure or Result.summary, points, pool, archive, bar.update)
        try:
            runs.run()
        except KeyboardInterrupt:
            stop = Interrupted(
                f"The sweep was interrupted after {len(runs.measured)} of {len(points)} runs."
            )
            stop.result = runs.dataset()
            raise stop from None
        finally:
            pool.close()
    if runs.errors:
        raise runs.failure() from runs.errors[min(runs.errors)]
    runs.pass_on_warnings()
    return runs.dataset()


class _Job(NamedTuple):
    """A run that has to be solved."""

    run: int
    options: Mapping[str, Any]
    key: str | None


class _Sweep:
    """Builds runs one after another, keeps the workers fed, and measures what comes back."""

    def __init__(
        self,
        build: Build,
        measure: Measure,
        grid: Grid,
        workers: Workers,
        archive: Archive | None,
        tick: Callable[[], Any],
    ) -> None:
        self._build, self._measure, self._grid = build, measure, grid
        self._workers, self._archive, self._tick = workers, archive, tick
        self._under_way: dict[Future[bytes], _Job] = {}
        self._notes: list[list[str]] = [[] for _ in range(len(grid))]
        self.measured: dict[int, xr.Dataset] = {}
        self.errors: dict[int, Exception] = {}

    def run(self) -> None:
        for run in range(len(self._grid)):
            self._start(run)
            self._collect(patience=0)
        while self._under_way:
            self._collect(patience=1)

    def _start(self, run: int) -> None:
        with self._blaming(run):
            n, options = _checked(self._build(**self._grid.parameters(run)))
            key = self._archive.key(n, options) if self._archive else None
            kept = self._archive.load(key) if self._archive and key else None
            if kept and not rules_agree(kept.result, options):
                kept = None
            packed = b"" if kept else pack(n, options)
        if run in self.errors:
            return
        if kept:
            self._take(run, kept)
            return
        while len(self._under_way) >= self._workers.capacity():
            self._collect(patience=1)
        self._under_way[self._workers.submit(packed)] = _Job(run, options, key)

    def _collect(self, patience: float) -> None:
        for future in wait(self._under_way, patience, FIRST_COMPLETED).done:
            run, options, key = self._under_way.pop(future)
            with self._blaming(run):
                solved: Solved = pickle.loads(future.result())
                if not rules_agree(solved.result, options):
                    raise InputError(
                        "A rule of yours gives other prices here than it gave in the run. Let it "
                        "depend only on its argument and on values that build binds to it."
                    )
                if solved.code != CODE:
                    warn(
                        "The worker has another version of pypsa-lmpu or its libraries than this "
                        "process. Install the same on both, and restart them."
                    )
                if self._archive and key:
                    self._archive.save(key, solved.code, future.result())
            if run not in self.errors:
                self._take(run, solved)

    def _take(self, run: int, solved: Solved) -> None:
        self._notes[run] += solved.notes
        with self._blaming(run):
            measured = self._measure(solved.result)
        if run not in self.errors:
            # A measure of the wrong form would be wrong for every run, so it stops the sweep.
            self.measured[run] = self._grid.fit(measured)
            self._tick()

    @contextmanager
    def _blaming(self, run: int) -> Iterator[None]:
        """Put a block's warnings and its failure down to one run."""
        with noting_all_warnings() as notes:
            try:
                yield
            except Exception as error:
                self.errors[run] = error
                self._tick()
        self._notes[run] += notes

    def dataset(self) -> Any:
        """Return the measures on the grid, or None if there are none."""
        if not self.measured:
            return None
        texts = {"notes": ["\n".join(notes) for notes in self._notes]}
        if len(self.measured) < len(self._grid):
            texts["failure"] = [self._reason(run) for run in range(len(self._grid))]
        return self._grid.assemble(self.measured, **texts)

    def failure(self) -> SolveError:
        """Return the error that names the failed runs and holds the others."""
        lines = [f"{len(self.errors)} of {len(self._grid)} runs failed:"]
        for run in sorted(self.errors)[:MOST_NAMED]:
            lines.append(f"  {self._grid.describe(run)}: {self._reason(run)}")
        if self.measured:
            lines.append("The exception's .result holds the others, and .result.failure all these.")
        error = SolveError("\n".join(lines))
        error.result = self.dataset()
        return error

    def _reason(self, run: int) -> str:
        if run in self.errors:
            return f"{type(self.errors[run]).__name__}: {self.errors[run]}"
        return "" if run in self.measured else "Interrupted"

    def pass_on_warnings(self) -> None:
        """Warn once for each kind of message, counting those that differ in figures as one."""
        kinds: dict[str, dict[int, str]] = {}
        for run, notes in enumerate(self._notes):
            for note in notes:
                kinds.setdefault(_kind(note), {}).setdefault(run, note)
        for runs in kinds.values():
            run, note = next(iter(runs.items()))
            lead = (
                f"{len(runs)} of {len(self._grid)} runs warned like that of "
                f"{self._grid.describe(run)} (all are in the coordinate 'notes'): "
            )
            told = sentences(note)
            while len(told) > 1 and not is_brief(lead + " ".join(told)):
                del told[-2 if len(told) > 2 else -1]  # the event and the remedy matter most
            warn(lead + " ".join(told))


def _kind(note: str) -> str:
    """Return a note's opening without its figures, reading on past a mere place or market."""
    note = re.sub(r"^(In the day-ahead market|Reading .*?): ", r"\1 ", sentences(note)[0])
    return re.sub(r"[\d.,]*\d", "0", note).partition(":")[0]


def _check_functions(build: Any, measure: Any, grid: Grid) -> None:
    if not callable(build):
        raise InputError("build must be a function that returns a network and a dict of options.")
    if measure is not None and not callable(measure):
        raise InputError("measure must be a function of a Result, such as lambda r: r.summary().")
    try:
        inspect.signature(build).bind(**grid.parameters(0))
    except TypeError as error:
        raise InputError(
            f"build does not fit the grid: {error}. Give both the same parameters."
        ) from None


def _checked(built: Any) -> tuple[pypsa.Network, dict[str, Any]]:
    match built:
        case (pypsa.Network() as n, Mapping() as options):
            known = inspect.signature(Accessor(n).optimize_rolling).parameters
            if unknown := [name for name in options if name not in known]:
                raise InputError(f"optimize_rolling has no option {unknown[0]!r}. Leave it out.")
            return n, dict(options)
    raise InputError("build must return a network and a dict of options, as in: return n, {}")
