"""How the windows are formed and solved."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import linopy

from pypsa_lmpu.errors import InputError
from pypsa_lmpu.market.arrays import Array
from pypsa_lmpu.market.outlook import Forecast

# Called with a window's model, the slots from the binding one on, and their snapshots' positions.
Extension = Callable[[linopy.Model, Array, Array], None]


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
        if self.solver_name != "highs" and self.solver_name not in linopy.available_solvers:
            raise InputError(
                f"The solver {self.solver_name!r} is not installed. "
                f"Choose from {list(linopy.available_solvers)}."
            )

    @property
    def tuned(self) -> bool:
        """Whether one model can stay in HiGHS for the whole run."""
        return self.solver_name == "highs" and self.io_api is None and self.extension is None
