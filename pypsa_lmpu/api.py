"""The result as users hold it: a settled run that can also be drawn and reported."""

from __future__ import annotations

from os import PathLike

from pypsa_lmpu.result import SettledRun, netcdf


class Result(SettledRun):
    """Dispatch, prices and settlement, from `optimize_rolling`, `price` or `open_result`.

    Attributes
    ----------
    data : xarray.Dataset
        Every quantity, price and payment, under the network's own names.
    """


def open_result(path: str | PathLike[str]) -> Result:
    """Open a file that `Result.to_netcdf` wrote, in this or any earlier release."""
    return Result(*netcdf.load(path))
