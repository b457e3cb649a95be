"""The window problem, the solvers that re-solve it, and the rolling loop."""

from pypsa_lmpu.dispatch.outcome import Dispatch
from pypsa_lmpu.dispatch.rolling import Dispatcher, Roll
from pypsa_lmpu.dispatch.settings import Settings

__all__ = ["Dispatch", "Dispatcher", "Roll", "Settings"]
