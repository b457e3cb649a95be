"""Opening a network from whatever the command line names."""

from __future__ import annotations

from pathlib import Path

import pypsa

from pypsa_lmpu.adapters.matpower import from_matpower, pglib_path
from pypsa_lmpu.adapters.pandapower import read_pandapower
from pypsa_lmpu.errors import InputError

SOURCES = (
    "a PyPSA .nc or .h5 file or CSV folder, a MATPOWER .m file, a pandapower .json or .xlsx file, "
    "pglib:NAME or three-bus"
)


def open_network(source: str) -> pypsa.Network:
    """Return the network in a file or folder, or the PGLib case `pglib:NAME`."""
    if source.startswith("pglib:"):
        return from_matpower(pglib_path(source.removeprefix("pglib:")))
    path = Path(source).expanduser()
    if not path.exists():
        raise InputError(f"There is no '{source}'. Give {SOURCES}.")
    suffix = "" if path.is_dir() else path.suffix.lower()
    if suffix == ".m":
        return from_matpower(path)
    if suffix in (".json", ".xlsx"):
        return read_pandapower(path)
    if not path.is_dir() and suffix not in (".nc", ".h5"):
        raise InputError(f"'{source}' is of no known kind. Give {SOURCES}.")
    try:
        n = pypsa.Network(path)
    except Exception as error:  # PyPSA's readers fail in many ways on a foreign file
        raise InputError(f"'{source}' cannot be read as a PyPSA network: {error}") from error
    if n.c.buses.static.empty:
        raise InputError(f"'{source}' holds no PyPSA network: it has no buses.")
    return n
