"""Opening a network from whatever the command line names."""

from __future__ import annotations

from pathlib import Path

import pandas as pd
import pypsa

from pypsa_lmpu.adapters.matpower import from_matpower, from_pglib
from pypsa_lmpu.adapters.pandapower import read_pandapower
from pypsa_lmpu.adapters.rts_gmlc.folder import open_folder
from pypsa_lmpu.errors import InputError

SOURCES = (
    "a PyPSA .nc or .h5 file or CSV folder, a MATPOWER .m file, a pandapower .json or .xlsx file, "
    "a folder in the RTS-GMLC format, rts-gmlc, pglib:NAME or three-bus"
)
THREE_BUS, RTS_GMLC = "three-bus", "rts-gmlc"
_ISO_TIME = r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?"


def is_matpower(source: str) -> bool:
    """Return whether the source is a MATPOWER case, in a file or from PGLib."""
    path = Path(source).expanduser()
    return source.startswith("pglib:") or (path.suffix.lower() == ".m" and not path.is_dir())


def is_rts_gmlc_folder(source: str) -> bool:
    """Return whether the source is a folder in the RTS-GMLC format, even an incomplete one."""
    path = Path(source).expanduser()
    if not path.is_dir() or _is_pypsa_folder(path):
        return False
    folder = open_folder(path)
    return any(folder.find(table) for table in ("bus.csv", "gen.csv"))


def is_built_in(source: str) -> bool:
    """Return whether the source is a name, and no path."""
    return source == THREE_BUS or (is_rts_gmlc(source) and not is_rts_gmlc_folder(source))


def is_rts_gmlc(source: str) -> bool:
    """Return whether the source is RTS-GMLC, or a folder in its format."""
    return (source == RTS_GMLC and not _is_pypsa_folder(Path(source))) or is_rts_gmlc_folder(source)


def _is_pypsa_folder(path: Path) -> bool:
    return (path / "buses.csv").exists() and not (path / "summary.csv").exists()  # --csv has both


def open_network(source: str, committable: bool = False) -> pypsa.Network:
    """Return the network in a file or folder, or the PGLib case `pglib:NAME`."""
    if source.startswith("pglib:"):
        return from_pglib(source.removeprefix("pglib:"), committable)
    path = Path(source).expanduser()
    if not path.exists():
        raise InputError(f"There is no '{source}'. Give {SOURCES}.")
    suffix = "" if path.is_dir() else path.suffix.lower()
    if suffix == ".m":
        return from_matpower(path, committable)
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
    _parse_times(n)
    return n


def _parse_times(n: pypsa.Network) -> None:
    """Turn ISO text into times, in place. PyPSA leaves the snapshots of old CSV folders as text."""
    labels = n.snapshots
    if labels.inferred_type != "string" or not labels.str.fullmatch(_ISO_TIME).all():
        return
    times = pd.to_datetime(labels, format="ISO8601", errors="coerce")
    if not (times.is_monotonic_increasing and times.is_unique) or times.hasnans:
        return
    # set_snapshots matches rows by label, so it would blank every series.
    weightings = n.snapshot_weightings.copy()
    series = [
        (c, attr, table.reindex(labels)) for c in n.components for attr, table in c.dynamic.items()
    ]
    n.set_snapshots(times)
    n.snapshot_weightings = weightings.set_axis(n.snapshots)
    for c, attr, table in series:
        c.dynamic[attr] = table.set_axis(n.snapshots)
