"""How the windows are formed and solved."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import linopy
from linopy.solvers import IO_APIS

from pypsa_lmpu.market import Market
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.market.forecast import Forecast
from pypsa_lmpu.util.checks import check_count, check_switch
from pypsa_lmpu.util.errors import InputError, listed

# Called with a window's model, and the positions of its snapshots from the binding one on.
Extension = Callable[[Market, linopy.Model, Array], None]
READ_FILES_ONLY = ("cbc", "cplex", "glpk", "scip")


@dataclass(frozen=True)
class Settings:
    """The options of `optimize_rolling` that dispatch needs."""

    window: int
    forecast: Forecast = field(default_factory=Forecast)
    relief: bool = True
    solver_name: str = "highs"
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    io_api: str | None = None
    log_to_console: bool = False
    extension: Extension | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        check_count("window", self.window, least=1)
        for name in ("relief", "log_to_console", "progress"):
            check_switch(name, getattr(self, name))
        if not isinstance(self.solver_options, Mapping):
            raise InputError("<<solver_options>> must be a dict of the solver's own option names.")
        if self.io_api not in (None, *IO_APIS):
            raise InputError(f"io_api must be one of {listed(IO_APIS)}, not {self.io_api!r}.")
        if self.solver_name != "highs" and self.solver_name not in linopy.available_solvers:
            raise InputError(
                f"The solver {self.solver_name!r} is not installed. "
                f"Choose from {list(linopy.available_solvers)}."
            )
        if self.io_api == "direct" and self.solver_name in READ_FILES_ONLY:
            raise InputError(
                f"The solver {self.solver_name!r} has no direct interface. Leave out io_api."
            )

    @property
    def tuned(self) -> bool:
        """Whether one model can stay in HiGHS for the whole run."""
        return self.solver_name == "highs" and self.io_api is None and self.extension is None
